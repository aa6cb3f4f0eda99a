"""Mechanical dispersion, after Scheidegger and Bear."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from polyds.common.arrays import Array
from polyds.errors import ProblemError
from polyds.problem.fields import Field, Moment, Places
from polyds.problem.formulas.formula import Formula


def dispersion(velocity: list[Field], dispersivity: list[Field]) -> list[Field]:
    """The entries of αT |b| I + (αL − αT) b bᵀ / |b|, row by row."""
    return [_Entry(_formula(i, j), [*velocity, *dispersivity]) for i, j in np.ndindex(2, 2)]


@cache
def _formula(i: int, j: int) -> Formula:
    """Its variables x, y, t and p stand for the two components of b, and for αL and αT."""
    speed, (first, second) = "hypot(hypot(x, y), 1e-150)", ("xy"[k] for k in sorted((i, j)))
    return Formula.parse(
        f"{int(i == j)}*p*{speed} + (t - p)*{first}*({second}/{speed})", "", "xytp"
    )


class _Entry(Field):
    """A formula of four fields or, with an `axis`, its derivative along that."""

    def __init__(self, formula: Formula, fields: Sequence[Field], axis: int | None = None) -> None:
        super().__init__("dispersivity")
        self._formula, self._fields, self._axis = formula, fields, axis
        self.variables = frozenset().union(*(field.variables for field in fields))

    def at(self, moment: Moment) -> Field:
        return _Entry(self._formula, [field.at(moment) for field in self._fields], self._axis)

    def derivative(self, axis: int) -> Field:
        return _Entry(self._formula, self._fields, axis)

    def values(self, at: Places) -> Array:
        bx, by, along, across = (np.broadcast_to(field(at), at.x.shape) for field in self._fields)
        if (negative := np.minimum(along, across) < 0).any():
            raise ProblemError(f"dispersivity: is negative at {at.first(negative)}")
        if self._axis is None:
            return self._formula(bx, by, t=along, p=across)
        return np.sum(
            [
                self._formula.derivative(k)(bx, by, t=along, p=across)
                * field.derivative(self._axis)(at)
                for k, field in enumerate(self._fields)
            ],
            axis=0,
        )
