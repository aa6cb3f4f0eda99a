"""How far a function of one variable, t or p, stays close to a polynomial.

Interval arithmetic shows that for a formula. A function that cannot be traced is sampled.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev

from polyds.common.arrays import Array
from polyds.problem.formulas.enclosure import Enclosure, enclose, is_always_smooth
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import Expression, P, X, Y
from polyds.problem.formulas.interpolants import calls_in

# Trouble on each of several stretches this short, as shares of the variable, is noise. It is
# passed over in so many strides.
_NOISE, _STRIDES = 1e-12 * np.arange(5), 1000
# At this share of its argument from a jump, rounding leaves no doubt of the side.
_BESIDE = 2e-15
# Of a sampled function's interpolant, the terms above this degree must be negligible.
_DEGREE = 8
_NODES = chebyshev.chebpts2(_DEGREE + 3)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
# The share of a function's values that single precision may blur.
_BLUR = 3e-7
# A spike rises by over this share of the range, and so many times as fast as what is beside it.
_LEAST_SPIKE, _SPIKE_RATIO = 1e-3, 3


class Course:
    """The course of a function from `low` to `high`. Subclasses say where it is rough."""

    # Into how many parts each round of a search cuts its bracket.
    parts = 64

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def is_rough(self, starts: Array | float, ends: Array) -> Array:
        raise NotImplementedError

    def smooth_until(self, start: float, stop: float) -> tuple[float, float | None]:
        """The value up to which all is smooth, and if a switch follows, one just after that."""
        if not self.is_rough(start, np.array([stop]))[0]:
            return stop, None
        size = max(abs(start), abs(stop))
        probes = np.minimum(start + size * _NOISE, stop)
        if self.is_rough(probes[:-1], probes[1:]).all():
            return min(start + (self.high - self.low) / _STRIDES, stop), None
        low, high, shares = start, stop, np.arange(1, self.parts) / self.parts
        while high - low > max(4 * np.spacing(abs(high)), 1e-30 * size):
            ends = np.append(low + (high - low) * shares, high)
            first = int(np.append(self.is_rough(start, ends[:-1]), True).argmax())
            low, high = float(ends[first - 1]) if first else low, float(ends[first])
            if self._is_near_enough(start, low, high):
                return low, None
        after = high + 8 * float(np.spacing(abs(high)))
        return low, after if low == start or self.is_rough(low, np.array([after]))[0] else None

    def _is_near_enough(self, start: float, low: float, high: float) -> bool:
        return False

    def breakpoints(self) -> Iterator[float]:
        """They cut the whole course into pieces that are smooth, or as short as rounding."""
        start = self.low
        while start < self.high:
            stop, after = self.smooth_until(start, self.high)
            start = stop if after is None else after
            yield from (stop, start)


class FormulaCourse(Course):
    """That of some expressions in `variable`, each at the places (n, 2).

    What is not smooth counts if it exceeds this `share` of its expression's range.
    """

    def __init__(
        self,
        parts: list[Expression],
        variable: Expression,
        places: Array,
        span: tuple[float, float],
        share: float,
    ) -> None:
        super().__init__(*span)
        self._watched = []
        for part in parts:
            along, own = along_x(part, variable), places if part.has(X, Y) else places[:1]
            self._watched.append((along, own, share * self._range(along, own)))
        self._breaks = _known_breaks([along for along, _, _ in self._watched])

    def smooth_until(self, start: float, stop: float) -> tuple[float, float | None]:
        """The breaks of interpolants need no search, so steps end on them exactly."""
        resume = None
        for befores, afters in self._breaks:
            k = int(afters.searchsorted(start, "right"))
            if k < len(afters) and befores[k] < stop:
                stop = max(float(befores[k]), start)
                resume = float(afters[k]) if afters[k] > befores[k] else None
        found = super().smooth_until(start, stop) if start < stop else (stop, None)
        return (stop, resume) if found == (stop, None) else found

    def is_rough(self, starts: Array | float, ends: Array) -> Array:
        spans = np.column_stack(np.broadcast_arrays(starts, ends))
        found = np.zeros(len(spans), bool)
        for part, places, negligible in self._watched:
            x, y = np.tile(places, (len(spans), 1)).T
            rough = enclose_along(part, spans.repeat(len(places), axis=0), x, y).rough
            found |= np.broadcast_to(rough > negligible, x.shape).reshape(len(spans), -1).any(1)
        return found

    def _range(self, part: Expression, places: Array) -> float:
        """By samples, or by the enclosure where they see next to nothing of a short pulse."""
        x, y = places.T
        grid = np.tile(np.linspace(self.low, self.high, 1001), (len(x), 1))
        values = Formula(part)(grid, y[:, None], p=x[:, None])
        sampled = float(np.ptp(values[np.isfinite(values)])) if np.isfinite(values).any() else 0.0
        with np.errstate(invalid="ignore"):
            enclosed = float(np.max(enclose_along(part, grid[:, [0, -1]], x, y).width))
        return max(sampled, 1e-3 * enclosed) if np.isfinite(enclosed) else sampled


class SampledCourse(Course):
    """That of a function of an array. It is known only at the `grid`, and near what shows there."""

    parts = 2

    def __init__(self, function: Callable[[Array], Array], grid: Array, share: float) -> None:
        super().__init__(float(grid[0]), float(grid[-1]))
        self._function, self._grid = function, grid
        self._values = self._sample(grid)
        self._range = float(np.ptp(self._values))
        self._negligible = max(share * self._range, _BLUR * np.abs(self._values).max())

    @property
    def is_constant(self) -> bool:
        return self._range <= self._negligible

    def first_spike(self) -> float | None:
        """Where a pulse shows in only one or two samples, so that others may show in none."""
        rises, least = np.diff(self._values), max(_LEAST_SPIKE * self._range, self._negligible)
        beside = np.abs(np.pad(rises, 1))
        for width in (1, 2):
            up, down = rises[:-width], rises[width:]
            around = np.maximum(beside[: len(up)], beside[width + 2 :])
            height = np.minimum(np.abs(up), np.abs(down)) * (np.sign(up) != np.sign(down))
            if (spikes := height > np.maximum(least, _SPIKE_RATIO * around)).any():
                return float(self._grid[spikes.argmax() + 1])
        return None

    def is_rough(self, starts: Array | float, ends: Array) -> Array:
        spans = zip(*np.broadcast_arrays(starts, ends), strict=True)
        return np.array([self._misfit(*span) > self._negligible for span in spans])

    def _sample(self, at: Array) -> Array:
        # A value that is not finite is refused, with its place, if a solve ever meets it.
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._function(at), posinf=0.0, neginf=0.0)

    def _misfit(self, start: float, end: float) -> float:
        nodes = np.append(start + (end - start) * (_NODES[:-1] + 1) / 2, end)
        series = _FIT @ self._sample(nodes)
        inside = slice(self._grid.searchsorted(start, "right"), self._grid.searchsorted(end))
        z = 2 * (self._grid[inside] - start) / (end - start) - 1
        gaps = chebyshev.chebval(z, series) - self._values[inside]
        return float(np.abs(np.append(gaps, series[_DEGREE + 1 :])).max())

    def _is_near_enough(self, start: float, low: float, high: float) -> bool:
        """Samples are dear, so only a switch is searched to its end."""
        return 8 * (high - low) < low - start and not self.is_rough(low, np.array([high]))[0]


def _known_breaks(parts: list[Expression]) -> list[tuple[Array, Array]]:
    """For each interpolant of a x + b: the x just before and after its jumps, or at its kinks."""
    found = []
    for call in dict.fromkeys(call for part in parts for call in calls_in(part)):
        argument = Formula(call.args[0])
        # A slope can be constant between jumps too.
        is_linear = argument.variables == {"x"} and is_always_smooth(argument.expression)
        if is_linear and (a := argument.derivative(0).constant):
            b = float(argument(np.zeros(1), np.zeros(1))[0])
            breaks = np.sort((call.interpolant.breaks - b) / a)
            margins = call.interpolant.steps * np.maximum(
                _BESIDE * (abs(breaks) + abs(b / a)), 1e-290
            )
            found.append((breaks - margins, breaks + margins))
    return found


def along_x(expression: Expression, variable: Expression) -> Expression:
    """Enclosures are over ranges of x, so the variable takes its name, and x that of p."""
    return expression.xreplace({variable: X, X: P})


def enclose_along(part: Expression, spans: Array, x: Array, y: Array, t: float = 0.0) -> Enclosure:
    """For a result of `along_x`: over each of the spans (n, 2), at its own place x, y (n,)."""
    return enclose(part, spans, y[:, None], t, x)


def parts_in(node: Expression, variable: Expression) -> Iterator[Expression]:
    """The largest ones that depend on nothing else."""
    if node.free_symbols == {variable}:
        yield node
    elif variable in node.free_symbols:
        for argument in node.args:
            yield from parts_in(argument, variable)


def mixed_parts(node: Expression, variable: Expression) -> Iterator[Expression]:
    """The functions and powers, at any depth, whose arguments mix the variable with others."""
    if node.free_symbols > {variable}:
        if not (node.is_Add or node.is_Mul):
            yield node
        for argument in node.args:
            yield from mixed_parts(argument, variable)
