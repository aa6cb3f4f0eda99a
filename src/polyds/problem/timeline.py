"""How a problem's data vary in time: where they switch, and how far one step may reach.

Samples could miss a pump that runs for a minute in a year. So each part of a formula that depends
on t is followed by interval arithmetic.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.formulas.enclosure import is_always_smooth
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import Expression, P, T
from polyds.problem.formulas.interpolants import Interpolant, calls_in
from polyds.problem.smoothness import FormulaCourse, along_x, mixed_parts, parts_in

# Times that differ by less than this share are one.
SAME_TIME = 1e-13
# A run may pass the end of a series by this share of its arguments, which is rounding.
_SLACK = 1e-9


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

    def overruns(self, end: float, places: Array) -> Iterator[str]:
        """A warning for each end of a series that a run to `end` passes, at the places (n, 2)."""
        x, y, t = np.broadcast_arrays(places[:, :1], places[:, 1:], np.linspace(0, end, 1001))
        asked: dict[Interpolant, list[Array]] = {}
        for call in (call for whole in self._wholes for call in calls_in(whole)):
            if call.interpolant.name and call.has(T) and not call.has(P):
                values = Formula(along_x(call.args[0], T))(t, y, p=x)
                asked.setdefault(call.interpolant, []).append(values[np.isfinite(values)])
        for series, parts in asked.items():
            arguments, (first, last) = np.concatenate(parts), series.arguments[[0, -1]]
            least, greatest = arguments.min(initial=first), arguments.max(initial=last)
            slack, name = _SLACK * max(abs(first), abs(last)), series.name
            if greatest > last + slack:
                yield (
                    f"functions.{name}: the run goes past the end of this series, at {last:.9g}, "
                    f"up to {name}({greatest:.9g}). Its last value, {series.values[-1]:.9g}, is "
                    "kept; if that is meant, add a point there"
                )
            # A delay, as in stage(t - 3), is meant to reach back before t = 0.
            if max(least, 0.0) < first - slack:
                yield (
                    f"functions.{name}: this series begins at {first:.9g}, but the run needs "
                    f"{name}({least:.9g}). Its first value, {series.values[0]:.9g}, is taken until "
                    "then; if that is meant, add a point there"
                )


def rates_of_series(expressions: Iterable[Expression | None]) -> list[Expression]:
    """The slopes of the interpolants in these, which jump where those have kinks."""
    wholes = [whole for whole in expressions if whole is not None]
    return [call.fdiff() for whole in wholes for call in calls_in(whole) if call.has(T)]
