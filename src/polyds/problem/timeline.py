"""How a problem's data vary in time: where they switch, and how far one step may reach.

Samples could miss a pump that runs for a minute in a year. So each part of a formula that depends
on t alone is followed by interval arithmetic.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.formulas.enclosure import enclose, is_always_smooth
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import Expression, T, X

_CANDIDATES = np.linspace(0, 1, 65)[1:]
# Times that differ by less than this share are one.
SAME_TIME = 1e-13


class Timeline:
    """For some expressions, from t = 0 to `end`; None stands for a function that hides its own."""

    def __init__(self, expressions: Iterable[Expression | None], end: float, share: float) -> None:
        """What is not smooth counts if it exceeds this `share` of its part's range."""
        given = list(expressions)
        self._is_opaque = any(expression is None for expression in given)
        found = (part for whole in given if whole is not None for part in _parts_in_time(whole))
        self._parts = [Formula(part.xreplace({T: X})) for part in dict.fromkeys(found)]
        self.varies = bool(self._parts) or self._is_opaque
        self._watched = [
            (part.expression, share * _range(part, end))
            for part in self._parts
            if not is_always_smooth(part.expression)
        ]

    def signature(self, time: float) -> tuple[float, ...]:
        """At two times with one signature, the expressions are the same."""
        at = np.array([time])
        return (time * self._is_opaque, *(float(part(at, at)[0]) for part in self._parts))

    def smooth_until(self, start: float, stop: float) -> tuple[float, float | None]:
        """The time up to which all is smooth, and if a switch follows, one just after that."""
        if not self._is_rough(start, np.array([stop]))[0]:
            return stop, None
        low, high = start, stop
        while high - low > max(4 * np.spacing(high), 1e-30 * stop):
            ends = np.append(low + (high - low) * _CANDIDATES[:-1], high)
            first = int(self._is_rough(start, ends).argmax())
            low, high = float(ends[first - 1]) if first else low, float(ends[first])
        after = high + 8 * float(np.spacing(high))
        return low, after if self._is_rough(low, np.array([after]))[0] else None

    def _is_rough(self, start: float, ends: Array) -> Array:
        spans, found = np.column_stack([np.full(len(ends), start), ends]), np.zeros(len(ends), bool)
        for expression, negligible in self._watched:
            found |= enclose(expression, spans, spans).rough > negligible
        return found


def _parts_in_time(node: Expression) -> Iterator[Expression]:
    """The largest ones that depend on nothing else."""
    if node.free_symbols == {T}:
        yield node
    elif T in node.free_symbols:
        for argument in node.args:
            yield from _parts_in_time(argument)


def _range(part: Formula, end: float) -> float:
    """By samples, or by the enclosure where they see next to nothing of a short pulse."""
    times, span = np.linspace(0, end, 1001), np.array([[0, end]])
    values = part(times, times)
    sampled = float(np.ptp(values[np.isfinite(values)])) if np.isfinite(values).any() else 0.0
    enclosed = float(np.max(enclose(part.expression, span, span).width))
    return max(sampled, 1e-3 * enclosed) if np.isfinite(enclosed) else sampled
