"""How a problem's data vary in time: where they switch, and how far one step may reach.

Samples could miss a pump that runs for a minute in a year. So each part of a formula that depends
on t is followed by interval arithmetic.
"""

from collections.abc import Iterable

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.formulas.enclosure import is_always_smooth
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import Expression, P, T
from polyds.problem.smoothness import FormulaCourse, along_x, mixed_parts, parts_in

# Times that differ by less than this share are one.
SAME_TIME = 1e-13


class Timeline:
    """For some expressions; None stands for a function that hides its own."""

    def __init__(self, expressions: Iterable[Expression | None]) -> None:
        given = list(expressions)
        self._is_opaque = any(expression is None for expression in given)
        self._wholes = [whole for whole in given if whole is not None]
        self._parts = list(dict.fromkeys(part for e in self._wholes for part in parts_in(e, T)))
        self._formulas = [Formula(along_x(part, T)) for part in self._parts]
        self.varies = bool(self._parts) or self._is_opaque

    def signature(self, time: float) -> tuple[float, ...]:
        """At two times with one signature, the expressions are the same."""
        at = np.array([time])
        return (time * self._is_opaque, *(float(part(at, at)[0]) for part in self._formulas))

    def course(self, end: float, share: float, places: Array) -> FormulaCourse:
        """From t = 0. Parts that mix t with x or y are followed at the places (n, 2)."""
        mixed = (part for e in self._wholes for part in mixed_parts(e, T) if not part.has(P))
        parts = dict.fromkeys([*self._parts, *mixed])
        watched = [part for part in parts if not is_always_smooth(along_x(part, T))]
        return FormulaCourse(watched, T, places, (0.0, end), share)
