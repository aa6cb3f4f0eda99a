"""Margins: `y > 9.99` means the side y = 10, and not also the last 0.01 of the sides beside it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.formulas.functions import Expression
from polyds.problem.where.edges import Edges
from polyds.problem.where.ranges import SAMPLES, gap_of, values_at

# Of the shorter side at a corner, with room for `y > 0.99` on the unit square.
_WIDEST = 0.0101
# Shares of a margin's width: how near to its switch a vertex is at it, and how far the probe is.
_AT_VERTEX, _PROBE = 1e-6, 1e-2


@dataclass(frozen=True)
class Margin:
    """The end of a side, on which one comparison switches.

    Attributes:
        rows, spans: its edges, and the z between which it lies on each, (edges, 2).
        holds: whether the comparison holds beyond the switch.
        probe: the row and the z of a place just round the corner.
    """

    comparison: Expression
    rows: Array
    spans: Array
    holds: bool
    probe: tuple[Array, Array]


def find_margins(edges: Edges, comparisons: Sequence[Expression]) -> Iterator[Margin]:
    """The ends on which just one of these inequalities switches, once, and not at a vertex."""
    sides = edges.sides
    if not comparisons or len(sides.rows) == 0:
        return
    starts, ends = sides.marks[sides.first], sides.marks[sides.last + 1]
    for inward, corners, others, beyond in (
        (1, starts, sides.before, ends),
        (-1, ends, sides.after, starts),
    ):
        shorter = np.minimum(ends - starts, (ends - starts)[others])
        marks = corners[:, None] + inward * _WIDEST * shorter[:, None] * SAMPLES
        rows, z = sides.places(np.arange(len(starts))[:, None], marks)
        points = edges.points(rows.ravel(), z.reshape(-1, 1)).reshape(*z.shape, 2)
        gaps = np.array([values_at(gap_of(node), points) for node in comparisons])
        switches = np.sign(gaps[..., 0]) * np.sign(gaps[..., -1]) < 0
        for side in np.flatnonzero((switches.sum(axis=0) == 1) & (others >= 0)):
            number = switches[:, side].argmax()
            node, gap = comparisons[number], gaps[number, side]
            own = np.arange(sides.first[side], sides.last[side] + 1)
            limits = np.sort(marks[side, [0, -1]])
            own = own[(sides.marks[own + 1] >= limits[0]) & (sides.marks[own] <= limits[1])]
            at_vertices = values_at(gap_of(node), edges.ends[sides.rows[own]])
            is_monotone = (np.diff(gap) * np.sign(gap[-1]) >= 0).all()
            if not is_monotone or (np.abs(at_vertices) <= _AT_VERTEX * abs(gap[0])).any():
                continue
            # It reaches past the corner, so that no rounding leaves out the first of its edges.
            limits[(1 - inward) // 2] = -inward * np.inf
            spans = 2 * (limits - sides.marks[own, None]) / edges.lengths[sides.rows[own], None] - 1
            width = (marks[side, -1] - marks[side, 0]) * gap[0] / (gap[0] - gap[-1])
            other = others[side, None]
            probe = sides.places(other, beyond[other] - _PROBE * width)
            yield Margin(node, sides.rows[own], spans, bool(gap[-1] < 0), probe)
