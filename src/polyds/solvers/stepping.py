"""One time step.

Both schemes have order 4 with an estimate of order 3, are L-stable, and end on their last stage.
Every implicit stage has the same matrix. The usual one (Kennedy and Carpenter's ESDIRK) starts from
the last rate of change, and loses less order to data that vary. The other (Hairer and Wanner's
SDIRK) needs no such rate, so it takes the first step, and that after a switch.
"""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization, State
from polyds.discrete.repeated.assembler import Assembler
from polyds.discrete.repeated.stage import Stage
from polyds.errors import ProblemError, SolverError
from polyds.solution.result import Result
from polyds.solvers.nonlinear import Newton

DIAGONAL = 1 / 4
# Newton's share of a step's tolerance, and the share of |p| that rounding blurs.
_NEWTON_SHARE, _ROUNDING = 3e-3, 1e-12
# Shares of the first output time. A stage so short only fits the initial p to the space.
_INSTANT, _MOMENT = 1e-13, 1e-7


class Scheme(NamedTuple):
    """For each implicit stage, the weights of the rates before it; and those of the estimate."""

    rows: list[list[float]]
    embedded: list[float]


ESDIRK = Scheme(
    [
        [1 / 4],
        [8611 / 62500, -1743 / 31250],
        [5012029 / 34652500, -654441 / 2922500, 174375 / 388108],
        [
            15267082809 / 155376265600,
            -71443401 / 120774400,
            730878875 / 902184768,
            2285395 / 8070912,
        ],
        [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211],
    ],
    [
        4586570599 / 29645900160,
        0,
        178811875 / 945068544,
        814220225 / 1159782912,
        -3700637 / 11593932,
        61727 / 225920,
    ],
)
SDIRK = Scheme(
    [
        [],
        [1 / 2],
        [17 / 50, -1 / 25],
        [371 / 1360, -137 / 2720, 15 / 544],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12],
    ],
    [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0],
)


class Stepper:
    """The solution at `time`, and the means to take it further.

    Attributes:
        has_rate: whether the last step tells the rate of change from here on.
    """

    def __init__(self, base: Discretization, tolerance: float, first: float, end: float) -> None:
        self.time, self.has_rate = 0.0, False
        self.timeline, self._coefficients = base.problem.timelines(end, 1e-2 * tolerance)
        self._assembler, self._tolerance, self._first = Assembler(base), tolerance, first
        self._newton = Newton(keeps=True, most_steps=15) if base.problem.using("p") else None
        self._now, self._data_key = base, self.timeline.signature(0.0)
        self._stage = Stage(self._assembler, base, 1 / (_INSTANT * first))
        self._data = self._stage.data_load(), base.boundary_values()
        self._factorization: Factorization | None = None
        self._matrix_key: tuple[float, ...] = ()
        self._state, self._range = self._stage.first_state(), (np.inf, -np.inf)
        self._widen(self._state.values)

    def restart(self, time: float) -> None:
        """Go on just after a switch in the data."""
        self.time, self.has_rate = time, False

    def look_ahead(self, time: float) -> None:
        """Learn the range of p from one crude step: from rest, there is none to measure against."""
        values = self._state.values
        try:
            self._widen(self._solve(time, 1 / (time - self.time), values, values)[1].values)
        except (ProblemError, SolverError):
            return

    def attempt(self, step: float, end: float, must: bool) -> float:
        """The step's error over the tolerance. It is taken if that is up to 1, or it `must`."""
        start, pace = self._state.values, 1 / (DIAGONAL * step)
        scheme, rates = (
            (ESDIRK, [self._rate(self._stage, self._state)]) if self.has_rate else (SDIRK, [])
        )
        for row in scheme.rows:
            past = start + step * _sum(row, rates)
            time = end if row is scheme.rows[-1] else self.time + step * (sum(row) + DIAGONAL)
            guess = past + rates[-1] / pace if rates else past
            stage, state = self._solve(time, pace, past, guess)
            rates.append(self._rate(stage, state))
        gap = step * _sum(np.subtract([*row, DIAGONAL], scheme.embedded), rates)
        # Stiff components die out, so the estimate goes through the stage's own solve (Shampine).
        factorization = self._newton.jacobian if self._newton else self._factorization
        assert factorization is not None
        gap = factorization.solve(stage.stored(gap, state.values), 0 * self._data[1]).values
        before = self._range
        self._widen(state.values)
        error = self._assembler.size(gap) / self._allowed
        if error <= 1 or must:
            self.time, self._stage, self._state, self.has_rate = end, stage, state, True
        else:
            self._range = before
        return error

    def result(self) -> Result:
        stage, state = self._stage, self._state
        values = state.values
        if stage.past is None:
            # The initial p has no rate of change, and so no fluxes, until it has moved a little.
            stage, state = self._solve(self.time, 1 / (_MOMENT * self._first), values, values)
        if self._newton and self.time:
            # To rounding, so that the budget closes.
            state = Newton(True, jacobian=self._newton.jacobian).solve(
                stage, stage.data_load(), values, 0.0
            )
        now = stage.now.with_conditions(stage.conditions(state.values))
        shown = state if self.time else State(values, state.residual)
        return Result.of(now, shown, self._rate(stage, state))

    @property
    def level(self) -> float:
        """The greatest |p| so far."""
        return float(np.abs(self._range).max())

    @property
    def _allowed(self) -> float:
        spread = self._range[1] - self._range[0]
        return max(self._tolerance * spread, _ROUNDING * self.level, 1e-300)

    def _widen(self, vector: Array) -> None:
        low, high = self._assembler.extremes(vector)
        self._range = min(low, self._range[0]), max(high, self._range[1])

    @staticmethod
    def _rate(stage: Stage, state: State) -> Array:
        assert stage.past is not None
        return stage.pace * (state.values - stage.past)

    def _solve(self, time: float, pace: float, past: Array, guess: Array) -> tuple[Stage, State]:
        """Data and the factorisation are made again only if they differ from the last."""
        if (key := self.timeline.signature(time)) != self._data_key:
            now = self._now.at(time)
            self._data = Stage(self._assembler, now).data_load(), now.boundary_values()
            self._now, self._data_key = now, key
        stage, (load, given) = Stage(self._assembler, self._now, pace, past), self._data
        if self._newton:
            if self._matrix_key != (pace,):
                self._newton.jacobian, self._matrix_key = None, (pace,)
            guess = self._now.with_given(guess, given)
            return stage, self._newton.solve(stage, load, guess, _NEWTON_SHARE * self._allowed)
        if (key := (pace, *self._coefficients.signature(time))) != self._matrix_key:
            self._factorization, self._matrix_key = None, ()
            self._factorization, self._matrix_key = stage.factorize_linear(), key
        assert self._factorization is not None
        return stage, self._factorization.solve(load + stage.stored(past, past), given)


def _sum(weights: Array | list[float], rates: list[Array]) -> Array:
    return np.asarray(sum(weight * rate for weight, rate in zip(weights, rates, strict=True)))
