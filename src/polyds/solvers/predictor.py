"""The rate of change in a stage, guessed from those before, to start Newton's method."""

from math import prod

import numpy as np

from polyds.common.arrays import Array

_POINTS = 3


class Predictor:
    """A parabola through the last rates, as long as that does better than the last rate alone."""

    def __init__(self) -> None:
        self._rates: dict[float, Array] = {}
        self._is_better = False

    def rate(self, time: float, last: Array) -> Array:
        return self._extrapolated(time) if self._is_better else last

    def learn(self, time: float, rate: Array) -> None:
        if len(self._rates) == _POINTS:
            guesses = self._extrapolated(time), [*self._rates.values()][-1]
            own, plain = (np.linalg.norm(guess - rate) for guess in guesses)
            self._is_better = bool(own < plain / 2)
        self._rates.pop(time, None)
        self._rates = dict([*self._rates.items(), (time, rate)][-_POINTS:])

    def _extrapolated(self, time: float) -> Array:
        """By Lagrange's formula."""
        rates = self._rates
        shares = [prod((time - b) / (a - b) for b in rates if b != a) for a in rates]
        return np.asarray(np.array(shares) @ [*rates.values()])
