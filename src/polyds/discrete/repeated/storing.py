"""A storage that depends on p, within one time step.

The step advances the amount G = ∫ s dp taken up since its start, as Celia, Bouloutas and Zarba do,
so it conserves that amount whatever s does in between. Arrays here are at the assembler's places.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.equation import Equation
from polyds.problem.fields import Places
from polyds.problem.stored_amount import StoredAmount

# The share of τ over which differences in t are taken. They are of second order.
_DELAY = 1e-3


class Storing:
    """s ∂p/∂t = (G − G̃)/τ − ∂G/∂t in one stage, with `inverse_step` 1/τ and `past` G̃."""

    def __init__(
        self, amount: StoredAmount, at: Places, start: Array, past: Array, inverse_step: float
    ) -> None:
        self._amount, self._at, self._start, self._past, self._inverse_step = (
            amount,
            at,
            start,
            past,
            inverse_step,
        )
        self._last: tuple[Array, Array, Array] | None = None

    def rates(self, equation: Equation, p: Array) -> tuple[Array, Array]:
        """s ∂p/∂t, and dG/dt. They differ if s depends on t."""
        if self._last is None or not np.array_equal(p, self._last[0]):
            amount, ageing = self._with_slope(
                equation, lambda then: self._amount.between(then, self._at, self._start, p)
            )
            total = self._inverse_step * (amount - self._past)
            self._last = p, total - ageing, total
        return self._last[1:]

    def capacity(self, equation: Equation, p: Array) -> Array:
        """τ times the slope of s ∂p/∂t in p: s itself, unless that depends on t."""
        at = self._at.with_p(p[:, None])
        storage, ageing = self._with_slope(equation, lambda then: then.storage(at)[:, 0])
        return np.maximum(storage - ageing / self._inverse_step, storage / 2)

    def _with_slope(
        self, equation: Equation, function: Callable[[Equation], Array]
    ) -> tuple[Array, Array]:
        """Its value, and its derivative in t by a difference that stays within the step."""
        value, moment = function(equation), equation.moment
        delay = moment.time - (moment.time - _DELAY / self._inverse_step)
        if "t" not in equation.fields("storage")[0].variables or not 0 < 2 * delay < moment.time:
            return value, np.zeros(len(value))
        one, two = (
            function(equation.at(replace(moment, time=moment.time - k * delay))) for k in (1, 2)
        )
        return value, (4 * (value - one) - (value - two)) / (2 * delay)
