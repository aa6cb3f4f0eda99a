"""The amount ∫ s dp that a storage takes up between two values of p.

A latent heat may be a peak of s that no quadrature rule would notice. So the p axis is first cut
where s stops being smooth, and an adaptive rule then takes each piece.
"""

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from polyds.common.arrays import Array, offsets_of
from polyds.problem.equation import Equation
from polyds.problem.fields import Places
from polyds.problem.formulas.enclosure import is_always_smooth
from polyds.problem.formulas.functions import Expression, P
from polyds.problem.smoothness import (
    Course,
    FormulaCourse,
    SampledCourse,
    along_x,
    enclose_along,
    mixed_parts,
    parts_in,
)

_GAUSS = np.polynomial.legendre.leggauss(6)
_LOBATTO = (
    np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1]),
    np.array([9, 49, 64, 49, 9]) / 90,
)
# Nodes on [0, 1], and weights (2, nodes) of a rule and of its check, which sees the ends. Away from
# fronts p hardly moves, and Simpson's rule will do. The other is Gauss's, checked by Lobatto's.
_RULES = (
    (np.array([0, 0.5, 1]), np.array([[1, 4, 1], [3, 0, 3]]) / 6),
    ((np.append(_GAUSS[0], _LOBATTO[0]) + 1) / 2, block_diag(_GAUSS[1], _LOBATTO[1]) / 2),
)
# The share of an integral by which the rules may differ. The result is then far closer.
_AGREEMENT = 1e-9
# The share of a part's range under which its roughness does not count.
_NEGLIGIBLE = 1e-10
# A piece that fails is cut into so many, unless it is under this share of |p|, which is rounding.
_PARTS, _SHORTEST = 8, 1e-15
# These bound the memory, and the work that a noisy function causes.
_POINTS_AT_ONCE, _MOST_PIECES = 20_000, 1_000_000
# For a function that cannot be traced: its samples over each new range of p, at so many places.
_SAMPLES, _PLACES = 8193, 4


class StoredAmount:
    """For the `expressions` of the storage that depend on p; None is a function without one."""

    def __init__(self, expressions: list[Expression | None]) -> None:
        wholes = [whole for whole in expressions if whole is not None]
        self._is_opaque = len(wholes) < len(expressions)
        alone = dict.fromkeys(part for whole in wholes for part in parts_in(whole, P))
        self._alone = [part for part in alone if not is_always_smooth(along_x(part, P))]
        mixed = dict.fromkeys(along_x(part, P) for e in wholes for part in mixed_parts(e, P))
        self._mixed = [part for part in mixed if not is_always_smooth(part)]
        self._breakpoints = np.empty(0)

    def between(self, equation: Equation, at: Places, start: Array, end: Array) -> Array:
        """∫ s dp from `start` to `end` (n,), at places (n, 1)."""
        low, high = np.minimum(start, end), np.maximum(start, end)
        self._cover(equation, at, *np.clip([low.min(), high.max()], *equation.p_range).tolist())
        blocks = np.array_split(np.arange(len(low)), -(-len(low) // _POINTS_AT_ONCE))
        amounts = [self._integrate(equation, at[rows], low[rows], high[rows]) for rows in blocks]
        return np.asarray(np.sign(end - start) * np.concatenate(amounts))

    def _cover(self, equation: Equation, at: Places, low: float, high: float) -> None:
        """Have breakpoints over this range of p. It grows by doubling, so that is seldom work."""
        if not (self._alone or self._is_opaque):
            return
        known = self._breakpoints if len(self._breakpoints) else np.array([low])
        first, last = float(known[0]), float(known[-1])
        margin = max(last - first, 1e-2 * max(abs(low), abs(high)))
        for edge, needed, sign in ((first, low, -1), (last, high, 1)):
            if sign * (needed - edge) > 0:
                try:
                    found = self._scan(equation, at, edge, needed + sign * margin)
                except (ArithmeticError, LookupError, ValueError):
                    # A user's table need not reach beyond the p that occurs.
                    found = self._scan(equation, at, edge, needed)
                known = np.union1d(known, np.clip(found, found[0], found[1]))
        self._breakpoints = known

    def _scan(self, equation: Equation, at: Places, one: float, other: float) -> list[float]:
        """The two ends, and the breakpoints between them."""
        span = min(one, other), max(one, other)
        courses: list[Course] = [FormulaCourse(self._alone, P, np.zeros((1, 2)), span, _NEGLIGIBLE)]
        if self._is_opaque:
            grid = np.linspace(*span, _SAMPLES)
            for row in _of_each_kind(equation, at, one):
                courses.append(SampledCourse(partial(_at_place, equation, at, row), grid, 0.0))
        return [*span, *(point for course in courses for point in course.breakpoints())]

    def _integrate(self, equation: Equation, at: Places, low: Array, high: Array) -> Array:
        total, shortest = np.zeros(len(low)), _SHORTEST * np.maximum(np.abs(low), np.abs(high))
        rows, low, high = _cut(low, high, np.union1d(self._breakpoints, equation.p_range))
        while len(rows):
            own, lengths = at[rows], high - low
            amounts, fails = np.zeros(len(rows)), np.ones(len(rows), bool)
            for nodes, weights in _RULES:
                tried = np.flatnonzero(fails)
                if not len(tried):
                    break
                p = np.minimum(low[tried, None] + lengths[tried, None] * nodes, high[tried, None])
                values = equation.storage(_spread(own[tried], p))
                amounts[tried], checks = lengths[tried] * (weights @ values.T)
                allowed = _AGREEMENT * (total + np.bincount(rows, amounts, len(total)))[rows[tried]]
                # Rounding in p itself blurs the amount, in a steep peak by more than that.
                blur = shortest[rows[tried]] * (values.max(axis=1) - values.min(axis=1))
                fails[tried] = np.abs(amounts[tried] - checks) > allowed + blur
            fails |= self._may_hide(equation, own, np.column_stack([low, high]))
            fails &= (lengths > shortest[rows]) & (_PARTS * fails.sum() <= _MOST_PIECES)
            total += np.bincount(rows[~fails], amounts[~fails], len(total))
            ends = np.linspace(low[fails], high[fails], _PARTS + 1, axis=1)
            rows, low, high = rows[fails].repeat(_PARTS), ends[:, :-1].ravel(), ends[:, 1:].ravel()
        return total

    def _may_hide(self, equation: Equation, at: Places, spans: Array) -> Array:
        """Whether a peak that moves with x, y or t may lie in each span (n, 2) of p."""
        found = np.zeros(len(spans), bool)
        for part in self._mixed:
            enclosure = enclose_along(part, spans, at.x[:, 0], at.y[:, 0], equation.moment.time)
            found |= enclosure.rough > _NEGLIGIBLE
        return found


def _cut(low: Array, high: Array, breakpoints: Array) -> tuple[Array, Array, Array]:
    """The pieces of intervals (n,): the interval that each belongs to, its start and its end."""
    ends = np.union1d(breakpoints, [-np.inf, np.inf])
    first = ends.searchsorted(low, "right") - 1
    counts = np.maximum(ends.searchsorted(high) - first, 1)
    rows = np.repeat(np.arange(len(low)), counts)
    numbers = np.arange(len(rows)) + (first - offsets_of(counts)[:-1])[rows]
    return rows, np.maximum(ends[numbers], low[rows]), np.minimum(ends[numbers + 1], high[rows])


def _spread(at: Places, p: Array) -> Places:
    """Places (n, 1), each with several values of p (n, k)."""
    return Places(np.broadcast_to(at.x, p.shape), np.broadcast_to(at.y, p.shape), at.cells, p)


def _at_place(equation: Equation, at: Places, row: int, p: Array) -> Array:
    (field,) = equation.fields("storage")
    return np.broadcast_to(field.values(_spread(at[np.array([row])], p[None])), (1, len(p)))[0]


def _of_each_kind(equation: Equation, at: Places, p: float) -> Array:
    """A few rows of the places: far apart, and with different storages, as materials have."""
    (field,) = equation.fields("storage")
    values = np.broadcast_to(field.values(at.with_p(np.array(p))), at.x.shape)
    kinds = np.unique(values, return_index=True)[1]
    chosen = np.linspace(0, len(kinds) - 1, 2 * _PLACES).astype(int)
    return np.union1d(kinds[chosen], np.linspace(0, len(values) - 1, _PLACES).astype(int))
