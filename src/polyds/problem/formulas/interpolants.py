"""A function that is given by points. In a formula it is one node, however many it has."""

import hashlib
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy

from polyds.common.arrays import Array, RangeExtremes
from polyds.problem.formulas.functions import Expression, number

_ROUNDING = 4 * float(np.finfo(float).eps)


class Interpolant:
    """Linear between rising `arguments`, or with `steps` constant from each to the next.

    It keeps its end values beyond them. One without a `name` is not a user's series.
    """

    def __init__(
        self, arguments: Array, values: Array, steps: bool = False, name: str = ""
    ) -> None:
        self.arguments, self.values = np.array(arguments, float), np.array(values, float)
        self.steps, self.name = steps, name
        content = f"{name} {steps}".encode() + self.arguments.tobytes() + self.values.tobytes()
        self.digest = hashlib.sha256(content).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Interpolant) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __call__(self, at: Any) -> Array:
        at = np.asarray(at, float)
        if not self.steps:
            return np.asarray(np.interp(at, self.arguments, self.values))
        return np.where(np.isnan(at), np.nan, self.values[self.piece_of(at)])

    def of(self, argument: Expression) -> Expression:
        """Its call in a formula."""
        if argument.is_Number:
            return number(float(self(float(argument))))
        return _call_class(self)(argument)

    def piece_of(self, at: Array) -> Array:
        """The number of the last point at or before each argument, or of the first."""
        return np.maximum(self.arguments.searchsorted(at, "right") - 1, 0)

    @cached_property
    def slope(self) -> "Interpolant":
        """The derivative of one that is linear. Its first piece is that before all points."""
        slopes = np.diff(self.values) / np.diff(self.arguments)
        return Interpolant(np.r_[-np.inf, self.arguments], np.r_[0, slopes, 0], steps=True)

    @cached_property
    def breaks(self) -> Array:
        """The arguments at which it jumps, or at which its slope does by more than rounding."""
        if self.steps:
            return self.arguments[1:][np.diff(self.values) != 0]
        slopes = self.slope.values
        return self.arguments[np.abs(np.diff(slopes)) > _ROUNDING * np.abs(slopes[1:])]

    def extremes(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Its least and greatest value on each of these intervals."""
        inside = (
            self.arguments.searchsorted(low, "right"),
            self.arguments.searchsorted(high, "right"),
        )
        least, greatest = self._extremes.between(*inside)
        ends = self(low), self(high)
        return np.minimum(least, np.minimum(*ends)), np.maximum(greatest, np.maximum(*ends))

    @cached_property
    def _extremes(self) -> RangeExtremes:
        return RangeExtremes(self.values)


class InterpolantCall(sympy.Function):
    """Each interpolant has a subclass, as each function of `functions` has."""

    interpolant: Interpolant

    def value(self, at: Any) -> Array:
        return self.interpolant(at)

    def fdiff(self, argindex: int = 1) -> Expression:
        return sympy.S.Zero if self.interpolant.steps else self.interpolant.slope.of(self.args[0])

    @classmethod
    def _should_evalf(cls, argument: Expression) -> int:
        return -1

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.interpolant.of, self.args


@lru_cache(maxsize=256)
def _call_class(interpolant: Interpolant) -> Any:
    # SymPy orders the terms of a sum by this name, so it must not depend on the process.
    name = f"polyds_{interpolant.name}_{interpolant.digest[:12]}"
    return type(name, (InterpolantCall,), {"interpolant": interpolant})


def calls_in(expression: Expression) -> list[InterpolantCall]:
    return sorted(expression.atoms(InterpolantCall), key=str)
