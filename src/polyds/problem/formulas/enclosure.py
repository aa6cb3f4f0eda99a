"""Interval arithmetic on formulas: what a formula may do between the points where it is sampled.

Samples cannot show that a narrow peak or a small jump is absent, but ranges can. Beside its range
on a convex patch, each part of a formula carries the size of what is not smooth there.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial, reduce
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.formulas.functions import FUNCTIONS, VARIABLES, Expression, X, Y, bracket
from polyds.problem.formulas.interpolants import Interpolant, InterpolantCall

# Over this much of their argument, exp and sin are still close to a polynomial of low degree.
_SMOOTH_WIDTH = 4.0
_SMOOTH_POWER = 16
_DISCONTINUOUS = ("where", "<", "<=", "==", "not", "sign", "floor", "ceil", "heaviside", "mod")


@dataclass(frozen=True)
class Enclosure:
    """For each patch: bounds on a function, and on its part that no polynomial follows."""

    low: Any
    high: Any
    rough: Any = 0.0

    @cached_property
    def width(self) -> Any:
        return np.fmin(self.high - self.low, np.inf)

    @cached_property
    def largest(self) -> Any:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    @cached_property
    def least(self) -> Any:
        """The least absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)

    def __add__(self, other: "Enclosure") -> "Enclosure":
        return Enclosure(self.low + other.low, self.high + other.high, self.rough + other.rough)

    def __neg__(self) -> "Enclosure":
        return Enclosure(-self.high, -self.low, self.rough)

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        ends = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        if np.isnan(sum(ends)).any():
            ends = [np.where(np.isnan(end), 0.0, end) for end in ends]
        rough = _times(self.rough, other.largest) + _times(other.rough, self.largest)
        return Enclosure(reduce(np.minimum, ends), reduce(np.maximum, ends), rough)

    def squared(self) -> "Enclosure":
        return Enclosure(self.least**2, self.largest**2, 2 * _times(self.rough, self.largest))


def is_always_smooth(node: Expression) -> bool:
    """Whether it is a polynomial of low degree in x and y."""
    return _degree(node) <= _SMOOTH_POWER


@lru_cache(maxsize=4096)
def _degree(node: Expression) -> float:
    """In x and y; infinite if it is no polynomial."""
    if not node.has(X, Y):
        return 0
    if node.is_Pow:
        return (
            _degree(node.args[0]) * float(node.args[1]) if _is_low_power(node.args[1]) else np.inf
        )
    if node.is_Mul:
        return sum(map(_degree, node.args))
    if node.is_Add or node.func is bracket:
        return max(map(_degree, node.args))
    return 1 if node.is_Atom else np.inf


def may_jump(node: Expression) -> bool:
    """Whether it has a condition or a step. The cut of atan2 is too large a jump to hide."""
    has_steps = any(call.interpolant.steps for call in node.atoms(InterpolantCall))
    return has_steps or bool(node.has(*(FUNCTIONS[name] for name in _DISCONTINUOUS)))


def enclose(
    expression: Expression, x: Array, y: Array, t: float = 0.0, p: Array | float = 0.0
) -> Enclosure:
    """On the convex hull of each row of the points (patches, points), with one p for each."""
    known: list[Any] = [x, y, np.full((1, 1), t), np.reshape(p, (-1, 1))]
    with np.errstate(all="ignore"):
        for rule, inputs in _plan(expression):
            known.append(rule(*[known[i] for i in inputs]))
    return known[-1]


def enclose_on_box(expression: Expression, ranges: dict[Expression, Enclosure]) -> Enclosure:
    """For any values of its symbols within their ranges."""

    @cache
    def enclosed(node: Expression) -> Enclosure:
        if node.is_Atom:
            value = np.float64(float(node) if node.is_Number else np.nan)
            return ranges.get(node, Enclosure(value, value))
        return rule_of(node)(*map(enclosed, node.args))

    with np.errstate(all="ignore"):
        return enclosed(expression)


@lru_cache(maxsize=1024)
def _plan(expression: Expression) -> list[tuple[Callable[..., Any], list[int]]]:
    """Steps that each add a result to x, y, t and p, from earlier ones. The last is the whole.

    A linear part stays its values at the points, so a jump along an edge is seen exactly.
    """
    steps: list[tuple[Callable[..., Any], list[int]]] = []

    def add(rule: Callable[..., Any], *inputs: int) -> int:
        steps.append((rule, list(inputs)))
        return len(VARIABLES) + len(steps) - 1

    @cache
    def linear(node: Expression) -> int | None:
        if node in VARIABLES:
            return VARIABLES.index(node)
        if node.is_Atom:
            return add(np.full((1, 1), float(node) if node.is_Number else np.nan).copy)
        is_scaled = node.is_Mul and sum(not part.is_Number for part in node.args) <= 1
        parts = linear_parts(node) if node.is_Add or is_scaled else []
        return add(rule_of(node), *parts) if parts else None

    def linear_parts(node: Expression) -> list[int]:
        """Its arguments, if all of them are linear."""
        parts = [part for part in map(linear, node.args) if part is not None]
        return parts if len(parts) == len(node.args) else []

    @cache
    def enclosed(node: Expression) -> int:
        if (values := linear(node)) is not None:
            return add(_bounds, values)
        if _NAMES.get(node.func) in ("<", "<=", "==") and (parts := linear_parts(node)):
            gap = add(_bounds, add(np.subtract, *parts))
            return add(rule_of(node), gap, add(lambda: Enclosure(0.0, 0.0)))
        return add(rule_of(node), *map(enclosed, node.args))

    enclosed(expression)
    return steps


def _bounds(values: Array) -> Enclosure:
    return Enclosure(reduce(np.minimum, values.T), reduce(np.maximum, values.T))


def _sum(*parts: Any) -> Any:
    return reduce(operator.add, parts)


def _product(*parts: Any) -> Any:
    return reduce(operator.mul, parts)


def rule_of(node: Expression) -> Callable[..., Enclosure]:
    """From the enclosures of its arguments to its own. A sum or a product takes values too."""
    if node.is_Add or node.is_Mul:
        return _sum if node.is_Add else _product
    if isinstance(node, InterpolantCall):
        return partial(_interpolated, node.interpolant)
    if not node.is_Pow:
        return RULES[_NAMES[node.func]]
    if node.args[1].is_Number:
        # A low power of a power is not low.
        power, is_low = float(node.args[1]), not _SMOOTH_POWER < _degree(node) < np.inf
        return lambda base, _: _power(base, power, is_low)
    return lambda base, power: RULES["exp"](RULES["log"](base) * power)


def _times(a: Any, b: Any) -> Any:
    """For sizes, with 0 × ∞ = 0."""
    return np.fmax(a * b, 0.0)


def _image(a: Enclosure, low: Any, high: Any, is_smooth: Any) -> Enclosure:
    """A function's range, and its own roughness or else that which it takes from `a`."""
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    share = np.where(a.rough > 0, np.fmin(4 * a.rough / a.width, 1.0), 0.0)
    return Enclosure(low, high, _times(np.where(is_smooth, share, 1.0), Enclosure(low, high).width))


def _monotone(
    name: str, reach: Callable[[Enclosure], Any], domain: tuple[float, float] = (-np.inf, np.inf)
) -> Callable[[Enclosure], Enclosure]:
    """It is smooth on a range no wider than `reach`, about twice the way to its singularities."""

    def rule(a: Enclosure) -> Enclosure:
        ends = [FUNCTIONS[name].value(np.clip(end, *domain)) for end in (a.low, a.high)]
        return _image(a, np.minimum(*ends), np.maximum(*ends), a.width <= reach(a))

    return rule


def _is_low_power(power: Any) -> bool:
    is_number = isinstance(power, float) or power.is_Number
    return is_number and float(power).is_integer() and 0 <= power <= _SMOOTH_POWER


def _power(a: Enclosure, power: float, may_be_low: bool = True) -> Enclosure:
    if power.is_integer() and power % 2 == 1:
        ends = np.power(a.low, power), np.power(a.high, power)
        if power < 0:
            ends = np.where(a.least > 0, ends[0], -np.inf), np.where(a.least > 0, ends[1], np.inf)
    else:
        ends = np.power(a.least, power), np.power(a.largest, power)
    size = a.largest if power.is_integer() and power > 0 else a.least
    is_low = may_be_low and _is_low_power(power)
    is_smooth = is_low | (a.width * max(abs(power), 2) <= _SMOOTH_WIDTH * size)
    return _image(a, np.minimum(*ends), np.maximum(*ends), is_smooth)


def _passes(a: Enclosure, phase: float, period: float) -> Any:
    return ~(np.floor((a.low - phase) / period) == np.floor((a.high - phase) / period))


def _wave(function: Callable[[Any], Any], crest: float) -> Callable[[Enclosure], Enclosure]:
    def rule(a: Enclosure) -> Enclosure:
        ends = function(a.low), function(a.high)
        low = np.where(_passes(a, crest + np.pi, 2 * np.pi), -1.0, np.minimum(*ends))
        high = np.where(_passes(a, crest, 2 * np.pi), 1.0, np.maximum(*ends))
        return _image(a, low, high, a.width <= _SMOOTH_WIDTH)

    return rule


def _steps(name: str) -> Callable[[Enclosure], Enclosure]:
    def rule(a: Enclosure) -> Enclosure:
        low, high = FUNCTIONS[name].value(a.low), FUNCTIONS[name].value(a.high)
        return Enclosure(low, high, Enclosure(low, high).width)

    return rule


def _condition(surely: Any, possibly: Any) -> Enclosure:
    return Enclosure(1.0 * surely, 1.0 * possibly, 1.0 * (possibly != surely))


def _where(test: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    hull = Enclosure(np.minimum(a.low, b.low), np.maximum(a.high, b.high))
    is_a, is_b = test.least > 0, test.largest == 0
    choices = [
        (a.low, b.low, hull.low),
        (a.high, b.high, hull.high),
        (a.rough, b.rough, hull.width),
    ]
    return Enclosure(*(np.where(is_a, p, np.where(is_b, q, both)) for p, q, both in choices))


def _abs(a: Enclosure) -> Enclosure:
    return Enclosure(a.least, a.largest, a.rough + np.maximum(np.minimum(a.high, -a.low), 0.0))


def _max(a: Enclosure, b: Enclosure) -> Enclosure:
    kink = np.maximum(np.minimum(a.high - b.low, b.high - a.low), 0.0)
    rough = np.where(a.high > b.low, a.rough, 0.0) + np.where(b.high > a.low, b.rough, 0.0)
    hull = Enclosure(np.maximum(a.low, b.low), np.maximum(a.high, b.high))
    return Enclosure(hull.low, hull.high, np.minimum(kink + rough, hull.width))


def _hypot(a: Enclosure, b: Enclosure) -> Enclosure:
    low, spread = np.hypot(a.least, b.least), a + b
    return _image(spread, low, np.hypot(a.largest, b.largest), spread.width <= 2 * low)


def _atan2(a: Enclosure, b: Enclosure) -> Enclosure:
    angles = [np.arctan2(p, q) for p in (a.low, a.high) for q in (b.low, b.high)]
    cut = (a.low < 0) & (a.high >= 0) & (b.low < 0)
    low = np.where(cut, -np.pi, reduce(np.minimum, angles))
    high = np.where(cut, np.pi, reduce(np.maximum, angles))
    return _image(a + b, low, high, ~cut & ((a + b).width <= 2 * np.hypot(a.least, b.least)))


def _mod(a: Enclosure, b: Enclosure) -> Enclosure:
    whole = RULES["floor"](a * _power(b, -1.0))
    rest, period = a + -(b * whole), Enclosure(np.minimum(b.low, 0.0), np.maximum(b.high, 0.0))
    found = _where(_condition(whole.rough == 0, True), rest, period)
    low, high = np.maximum(found.low, period.low), np.minimum(found.high, period.high)
    return Enclosure(low, high, np.minimum(found.rough, period.width))


def _interpolated(function: Interpolant, a: Enclosure) -> Enclosure:
    start, end = np.fmax(a.low, -np.inf), np.fmin(a.high, np.inf)
    low, high = function.extremes(start, end)
    if function.steps:
        return Enclosure(low, high, high - low)
    # It leaves the line of its middle piece only outside that piece, and as its slopes allow.
    slope = function.slope
    slopes, piece = Enclosure(*slope.extremes(start, end)), slope.piece_of(start / 2 + end / 2)
    following = slope.arguments[np.minimum(piece + 1, len(slope.arguments) - 1)]
    outside = np.fmax(slope.arguments[piece] - start, 0.0)
    outside = outside + np.where(piece + 1 < len(slope.arguments), np.fmax(end - following, 0.0), 0)
    rough = _times(slopes.width, outside) + _times(slopes.largest, a.rough)
    return Enclosure(
        low, high, np.where(np.isfinite(end - start), np.fmin(rough, high - low), high - low)
    )


def _constant_reach(_: Enclosure) -> float:
    return _SMOOTH_WIDTH


def _from_zero(a: Enclosure) -> Any:
    return 2 * a.least


def _from_zero_or_i(a: Enclosure) -> Any:
    return 2 * np.maximum(a.least, 1.0)


def _from_one(a: Enclosure) -> Any:
    return 2 * np.maximum(1 - a.largest, a.least - 1)


RULES: dict[str, Callable[..., Enclosure]] = {
    **{name: _monotone(name, _constant_reach) for name in ("exp", "sinh", "erf", "erfc")},
    **{name: _monotone(name, _from_zero_or_i) for name in ("tanh", "atan", "asinh")},
    **{name: _monotone(name, _from_zero, (0, np.inf)) for name in ("log", "log2", "log10", "sqrt")},
    **{name: _monotone(name, _from_one, (-1, 1)) for name in ("asin", "acos", "atanh")},
    **{name: _steps(name) for name in ("sign", "floor", "ceil", "heaviside")},
    "acosh": _monotone("acosh", _from_one, (1, np.inf)),
    "cbrt": _monotone("cbrt", _from_zero),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": lambda a: RULES["sin"](a) * _power(RULES["cos"](a), -1.0),
    "cosh": lambda a: _image(a, np.cosh(a.least), np.cosh(a.largest), a.width <= _SMOOTH_WIDTH),
    "hypot": _hypot,
    "atan2": _atan2,
    "()": lambda a: a,
    "abs": _abs,
    "max": _max,
    "min": lambda a, b: -_max(-a, -b),
    "mod": _mod,
    "where": _where,
    "<": lambda a, b: _condition(a.high < b.low, a.low < b.high),
    "<=": lambda a, b: _condition(a.high <= b.low, a.low <= b.high),
    # Two functions that are equal only along a curve are equal on no area.
    "==": lambda a, b: _condition(*[(a + -b).largest == 0] * 2),
    "not": lambda a: _condition(a.largest == 0, a.least == 0),
    "and": lambda a, b: _condition((a * b).least > 0, (a * b).largest > 0),
    "or": lambda a, b: _condition(a.least + b.least > 0, a.largest + b.largest > 0),
}
_NAMES = {function: name for name, function in FUNCTIONS.items()}
