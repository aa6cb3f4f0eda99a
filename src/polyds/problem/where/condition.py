"""A condition in `where`, as it is read on the edges of one mesh."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy

from polyds.common.arrays import Array
from polyds.problem.fields import Places
from polyds.problem.formulas.enclosure import Enclosure
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import Expression, apply
from polyds.problem.formulas.tracing import trace
from polyds.problem.function_field import FunctionField
from polyds.problem.where.edges import Edges
from polyds.problem.where.margins import Margin, find_margins
from polyds.problem.where.ranges import (
    COMPARISONS,
    EQUAL,
    LESS,
    SAMPLES,
    gap_of,
    range_of,
    values_at,
)

# An edge runs along the level lines of a function if it crosses them at a slope under this.
_PARALLEL = 0.1
# The share of the domain over which a curve must follow a line, so as not just to touch it.
_FOLLOWED = 0.01
# The middle, and other places at which a function must agree with its trace.
_CHECKS = np.array([0.0, -0.9137, -0.4721, 0.3819, 0.8854])
# A function that has only samples to show is sampled no nearer to a vertex.
_LAST_SAMPLE = 0.998

# For z (rows, samples): on which of these pieces of edges it surely holds, and on which it may.
Test = Callable[[Array, Array], tuple[Array, Array]]


def holds_at(where: Any, key: str, points: Array, slack: float = 0.0) -> Array:
    """Word for word, at points (n, samples, 2). `<=` and `==` in text allow the `slack`."""
    x, y = points[..., 0], points[..., 1]
    if callable(where):
        return FunctionField(key, where, ()).values(Places(x, y, np.zeros(len(x), int))) != 0
    return Formula.parse(where, key)(x, y, slack) > 0


def read_condition(where: Any, key: str, edges: Edges) -> tuple[Test, bool]:
    """Its test, and whether that sees all of a piece, and not only samples."""
    if not callable(where):
        return _Condition(Formula.parse(where, key).expression, edges, edges.slack.min()).test, True
    points = edges.at(_CHECKS)
    found, expression = holds_at(where, key, points), trace(where, ())
    if expression is not None and np.array_equal(values_at(expression, points) != 0, found):
        return _Condition(apply("not", apply("not", expression)), edges, 0.0).test, True

    def sampled(rows: Array, z: Array) -> tuple[Array, Array]:
        found = holds_at(where, key, edges.points(rows, np.clip(z, -_LAST_SAMPLE, _LAST_SAMPLE)))
        return found.min(axis=1), found.max(axis=1)

    return sampled, False


class _Comparison:
    """What is settled about one comparison before any piece of an edge is looked at.

    Attributes:
        is_along: for each edge, whether the two sides of the comparison keep their distance on it.
        noise: for each edge, the gap between them whose sign a piece's range cannot tell.
        settled: spans of z (edges, 2), empty on most edges, each with the answer that holds there.
    """

    def __init__(self, node: Expression, edges: Edges, gap: Enclosure, slack: float) -> None:
        self._edges, self.settled = edges, list[tuple[Array, bool]]()
        points = edges.at(2 * SAMPLES - 1)
        values, middle = values_at(gap_of(node), points), len(SAMPLES) // 2
        normals = np.diff(edges.ends, axis=1)[..., ::-1] * [1, -1]
        beside = points[:, middle, None] + normals * [[-0.5], [0.5]]
        across = np.abs(values_at(gap_of(node), beside) - values[:, middle, None])
        along, across = np.ptp(values, axis=1), 2 * np.fmax(*across.T)
        noise = 8 * edges.rounding * np.fmax(along, across) / edges.lengths
        # However short, an edge is not on a line that its curve touches, or that its side leaves.
        bend = np.abs(values[:, 0] - 2 * values[:, middle] + values[:, -1])
        shares = edges.lengths / (_FOLLOWED * np.ptp(edges.bounds, axis=0).max())
        touches = edges.is_curved & (bend > 4 * slack * shares**2 + 4 * noise)
        leaves = along > 4 * slack * edges.lengths / edges.straight_lengths + 4 * noise
        self.is_along = (along == 0) | (along <= _PARALLEL * across)
        self.noise = np.where((gap.rough == 0) & (along > 100 * noise), noise, 0.0)
        at_middle, is_flush = values[:, middle], self.is_along & ~touches & ~leaves
        if isinstance(node, LESS):
            # It stays exact, so that `x < 1e-12` holds on x = 0.
            self._settle(is_flush & (gap.largest <= noise) & (at_middle >= 0), 1.0, False)
            return
        # The slack is for an edge on the line. Across it, it would move a switch off its vertex.
        size = np.abs if isinstance(node, EQUAL) else np.positive
        self._settle(is_flush & (np.maximum(size(gap.low), size(gap.high)) <= slack), 1.0, True)
        near = np.where(is_flush, slack, np.minimum(slack, 1e-4 * along))
        self._settle(size(at_middle) <= near, 0.0, True)

    def _settle(self, mask: Array, reach: float, answer: bool) -> None:
        self.settle(np.flatnonzero(mask), np.array([-reach, reach]), answer)

    def settle(self, rows: Array, spans: Array, answer: bool) -> None:
        if len(rows):
            self.settled.append((np.full((len(self._edges), 2), np.nan), answer))
            self.settled[-1][0][rows] = spans


class _Condition:
    def __init__(self, expression: Expression, edges: Edges, slack: float) -> None:
        self._expression, self._edges = expression, edges
        self._comparisons: dict[Expression, _Comparison] = {}
        rows, z = np.arange(len(edges)), np.tile(2 * SAMPLES - 1, (len(edges), 1))
        points = edges.points(rows, z)
        with np.errstate(all="ignore"):
            # Inner comparisons come first.
            for node in sympy.postorder_traversal(expression):
                if isinstance(node, COMPARISONS) and node not in self._comparisons:
                    gap = range_of(gap_of(node), points, partial(self._compare, rows, z, points))
                    self._comparisons[node] = _Comparison(node, edges, gap, slack)
            inequalities = [node for node in self._comparisons if not isinstance(node, EQUAL)]
            margins = list(filter(self._selects_a_side, find_margins(edges, inequalities)))
        for margin in margins:
            self._comparisons[margin.comparison].settle(margin.rows, margin.spans, margin.holds)

    def _selects_a_side(self, margin: Margin) -> bool:
        """Whether the side round the corner is parallel to the switch, and is told apart by it.

        In `x == 0 and y < 0.995` it is not: the top is left out anyway, so 0.995 is meant.
        """
        rows, z = margin.probe
        without, given = (self._with(margin.comparison, a, rows, z[:, None]) for a in (0.0, 1.0))
        return bool(self._comparisons[margin.comparison].is_along[rows[0]]) and without != given

    def _with(self, comparison: Expression, answer: float, rows: Array, z: Array) -> bool:
        """Whether it holds at one place, if the comparison has this answer there."""
        points = self._edges.points(rows, z)

        def compare(node: Expression) -> Enclosure:
            if node == comparison:
                return Enclosure(np.array([answer]), np.array([answer]))
            return self._compare(rows, z, points, node)

        return bool(np.all(range_of(self._expression, points, compare).low > 0))

    def test(self, rows: Array, z: Array) -> tuple[Array, Array]:
        points = self._edges.points(rows, z)
        with np.errstate(all="ignore"):
            found = range_of(self._expression, points, partial(self._compare, rows, z, points))
        return np.broadcast_to(found.low > 0, len(z)), np.broadcast_to(found.high > 0, len(z))

    def _compare(self, rows: Array, z: Array, points: Array, node: Expression) -> Enclosure:
        known = self._comparisons[node]
        gap = range_of(gap_of(node), points, partial(self._compare, rows, z, points))
        noise = known.noise[rows] * (z.shape[1] > 1)
        low, high = gap.low - noise, gap.high + noise
        if isinstance(node, LESS):
            surely, possibly = high < 0, low < 0
        elif isinstance(node, EQUAL):
            surely, possibly = (low == 0) & (high == 0), (low <= 0) & (high >= 0)
        else:
            surely, possibly = high <= 0, low <= 0
        # Ranges leave out where a root or a logarithm is undefined. No comparison holds there.
        surely = surely & ~np.isnan(values_at(gap_of(node), points)).any(axis=1)
        for spans, answer in known.settled:
            inside = (spans[rows, 0] <= z[:, 0]) & (z[:, -1] <= spans[rows, 1])
            surely, possibly = np.where(inside, answer, surely), np.where(inside, answer, possibly)
        return Enclosure(1.0 * surely, 1.0 * possibly, 1.0 * (surely != possibly))
