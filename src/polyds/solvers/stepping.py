"""One time step.

Both schemes have order 4 with an estimate of order 3, are L-stable, and end on their last stage.
Every implicit stage has the same matrix. The usual one (Kennedy and Carpenter's ESDIRK) starts from
the last rate of change, and loses less order to data that vary. The other (Hairer and Wanner's
SDIRK) needs no such rate, so it takes the first step, and that after a switch.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.assembler import Assembler
from polyds.discrete.checks.layers import cells_of_layer, crossing_time, unresolved_layer
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization, State
from polyds.discrete.repeated.data_range import DataRange
from polyds.discrete.repeated.stage import Stage
from polyds.discrete.repeated.storing import Storing
from polyds.errors import ProblemError, SolverError
from polyds.problem.fields import Places
from polyds.solution.result import Result
from polyds.solvers.nonlinear import Newton
from polyds.solvers.predictor import Predictor

DIAGONAL = 1 / 4
# Newton's share of a step's tolerance, and the share of |p| that rounding blurs.
_NEWTON_SHARE, _ROUNDING = 3e-3, 1e-12
# Shares of the first output time. A stage so short only fits the initial p to the space.
_INSTANT, _MOMENT = 1e-13, 1e-7
# A guess that moves p by over this share of its range is at a front, and worse than none.
_LEAP = 0.05
# Data within this share of a straight line over a step count as linear in t.
_STRAIGHT = 1e-10
# The most Newton steps in a stage. Each may bring only one point into a narrow peak of s.
_NEWTON_STEPS, _NEWTON_STEPS_WITH_PEAKS = 15, 50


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


class Stored(NamedTuple):
    """What a stage finds of a storage that depends on p, at the assembler's places.

    Attributes:
        p, surplus: the stored amount is that of this p, plus what Newton's last step adds.
        storing, total: the `Storing.rates`, with that surplus.
    """

    p: Array
    surplus: Array
    storing: Array
    total: Array


class Taken(NamedTuple):
    """A step: for each stage, its weight in time, and what it has found.

    `data` are the loads and boundary values of the implicit stages.
    """

    weights: Array
    stages: list[Stage]
    states: list[State]
    rates: list[Array]
    storing: list[Array]
    data: list[tuple[Array, Array]]


class Stepper:
    """The solution at `time`, and the means to take it further.

    Attributes:
        has_rate: whether the last step tells the rate of change from here on.
        on_step: if set, it is given the `_quadrature` of each step that is taken.
    """

    def __init__(self, base: Discretization, tolerance: float, first: float) -> None:
        self.time, self.has_rate, self._restarted = 0.0, False, 0.0
        self.timeline, self._coefficients = base.problem.timelines()
        self._assembler = Assembler(base, in_time=True)
        self._tolerance, self._first = tolerance, first
        self._amount = base.problem.stored_amount()
        most = _NEWTON_STEPS_WITH_PEAKS if self._amount else _NEWTON_STEPS
        self._newton = Newton(True, most, weigh=self._weigh) if base.problem.using("p") else None
        self._now, self._data_key = base, self.timeline.signature(0.0)
        self._stage = Stage(self._assembler, base, 1 / (_INSTANT * first))
        self._data = self._stage.data_load(), base.boundary_values()
        self._factorization: Factorization | None = None
        self._matrix_key: tuple[float, ...] = ()
        self._state, self._range = self._stage.first_state(), (np.inf, -np.inf)
        self._widen(self._state.values)
        source = self._stage.initial()
        initial = self._assembler.at_points(lambda tables, _: source(tables.batch, tables.points))
        self._bounds = DataRange(self._assembler, initial)
        self._bounds.include(base)
        self._excused: Exception | None = None
        self._predictor = Predictor()
        self.on_step: Callable[[Iterator[tuple[float, Result]]], None] | None = None
        # The amount taken up since t = 0, the greatest so far, and the least s so far.
        self._taken_up, self._most_taken_up, self._least_storage = np.zeros(1), 0.0, 0.0
        if self._amount:
            at = self._assembler.places.with_p(initial[:, None])
            self._least_storage = float(base.equation.within(self._bounds.levels).storage(at).min())
        self._stored = Stored(initial, *np.zeros((3, len(initial)))) if self._amount else None

    def restart(self, time: float) -> None:
        """Go on just after a switch in the data."""
        self.time, self.has_rate, self._restarted = time, False, time
        self._predictor = Predictor()

    def look_ahead(self, time: float) -> None:
        """Learn the range of p from one crude step: from rest, there is none to measure against."""
        values, surplus = self._state.values, self._stored.surplus if self._stored else None
        try:
            stage, state = self._solve(time, 1 / (time - self.time), values, values, surplus)
        except (ProblemError, SolverError):
            conditions = self._now.conditions
            given = conditions.pressures(conditions.z)[conditions.is_dirichlet]
            self._range = given.min(initial=self._range[0]), given.max(initial=self._range[1])
            return
        self._widen(state.values)
        if self._newton and stage.storing:
            self._note(_stored(self._newton, stage, state).total / stage.inverse_step)

    def attempt(self, step: float, end: float, must: bool) -> float:
        """The step's error over the tolerance. It is taken if that is up to 1, or it `must`."""
        start, inverse_step = self._state.values, 1 / (DIAGONAL * step)
        scheme = ESDIRK if self.has_rate else SDIRK
        rates = [self._rate(self._stage, self._state)] if self.has_rate else []
        # If s depends on p, the scheme advances the stored amount, and `rates` only give guesses.
        stored = self._stored
        totals = [stored.storing] if stored and self.has_rate else []
        reached, data = start, []
        stages, states = [self._stage] * self.has_rate, [self._state] * self.has_rate
        for row in scheme.rows:
            past = start + step * _sum(row, rates)
            time = end if row is scheme.rows[-1] else self.time + step * (sum(row) + DIAGONAL)
            guess = past + self._predictor.rate(time, rates[-1]) / inverse_step if rates else past
            if stored and self._assembler.size(guess - reached) > _LEAP * np.ptp(self._range):
                guess = reached
            amount = self._stored.surplus + step * _sum(row, totals) if self._stored else None
            stage, state = self._solve(time, inverse_step, past, guess, amount)
            rates.append(self._rate(stage, state))
            if self._newton and not stored:
                self._predictor.learn(time, rates[-1])
            reached = state.values
            if self.on_step:
                stages, states = [*stages, stage], [*states, state]
                data.append(self._data)
            if self._newton and stored:
                stored = _stored(self._newton, stage, state)
                totals.append(stored.total)
        weights = [*row, DIAGONAL]
        gap = step * _sum(np.subtract(weights, scheme.embedded), totals or rates)
        before = self._range, self._most_taken_up
        self._widen(state.values)
        taken_up = self._note(step * _sum(weights, totals)) if stored else self._taken_up
        error = self._size_of_error(stage, gap) / self._allowed
        if error <= 1 or must:
            self.time, self._stage, self._state, self.has_rate = end, stage, state, True
            self._stored, self._taken_up = stored, taken_up
            if self._newton and self._newton.capacity is not None:
                self._least_storage = min(self._least_storage, float(self._newton.capacity.min()))
            if self.on_step:
                taken = Taken(step * np.array(weights), stages, states, rates, totals, data)
                self.on_step(self._quadrature(taken, end - step / 2))
        else:
            self._range, self._most_taken_up = before
        return error

    def _quadrature(self, taken: Taken, middle: float) -> Iterator[tuple[float, Result]]:
        """The weights and results by which the scheme itself integrates any flux over the step."""
        weights, stages, states, rates, storing, data = taken
        times = np.array([stage.now.equation.moment.time for stage in stages])
        if self._is_linear_over(times, data):
            # The mean of the stages then solves the equation with mean data, so it serves for all.
            shares = weights / weights.sum()
            mean = State(
                _sum(shares, [state.values for state in states]),
                _sum(shares, [state.residual for state in states]),
            )
            now = stages[np.abs(times - middle).argmin()].now
            conditions = copy(now.conditions)
            conditions.beta = _sum(shares, [stage.now.conditions.beta for stage in stages])
            yield (
                weights.sum(),
                Result.of(now.with_conditions(conditions), mean, _sum(shares, rates)),
            )
            return
        for k in np.flatnonzero(weights):
            now = stages[k].now.with_conditions(stages[k].conditions(states[k].values))
            result = Result.of(now, states[k], rates[k])
            if storing:
                result = replace(result, storage_rate=self._assembler.polynomials(storing[k]))
            yield weights[k], result

    def _is_linear_over(self, times: Array, data: list[tuple[Array, Array]]) -> bool:
        """Whether the matrix is constant, and the sources in the middle are their mean."""
        if self._newton or len({self._coefficients.signature(time) for time in times}) > 1:
            return False
        times = times[-len(data) :]
        keys = self._now.problem.using("t")
        if all(key.startswith(("boundary", "initial")) for key in keys):
            return True
        shares = (times - times[0]) / (times[-1] - times[0] or 1)
        for values in map(np.array, zip(*data, strict=True)):
            gaps = values - values[0] - np.multiply.outer(shares, values[-1] - values[0])
            if np.abs(gaps).max(initial=0) > _STRAIGHT * np.abs(values).max(initial=0):
                return False
        return True

    def _size_of_error(self, stage: Stage, gap: Array) -> float:
        """Stiff components die out, so the estimate goes through the stage's solve (Shampine)."""
        assembler = self._assembler
        if stage.storing:
            load = assembler.load(
                lambda tables, _: stage.inverse_step * assembler.part(gap, tables)
            )
        else:
            load = stage.stored(gap)
        factorization = self._newton.jacobian if self._newton else self._factorization
        assert factorization is not None
        gap = factorization.solve(load, 0 * self._data[1]).values
        return self._newton.size(assembler, gap) if self._newton else assembler.size(gap)

    def excuse(self, failure: Exception) -> bool:
        """Whether to try again with p held to the levels of the data, though sinks may pass them.

        That is for the overshoot of a sudden start, until its layer has crossed the first cells.
        """
        if self._excused or not self._is_starting():
            return False
        self._excused = failure
        return True

    def review(self, is_output: bool) -> None:
        """End an excuse that is no longer needed. If it has run out, its failure stands."""
        if self._excused is None:
            return
        stage = self._stage.within(self._bounds.at(self.time))
        try:
            stage.residual(self._state.values, self._data[0])
        except ProblemError:
            if is_output or not self._is_starting():
                raise self._excused from None
        else:
            self._excused, self._stage = None, stage

    def _is_starting(self) -> bool:
        now, levels = self._now, self._bounds.levels
        cells = now.conditions.cells[now.conditions.is_dirichlet]
        if not (now.equation.in_p & {"diffusion", "storage"} and len(cells) and np.ptp(levels)):
            return False
        at = Places.centroids_of(now.mesh)[cells].with_p(levels.mean())
        try:
            duration = crossing_time(now.equation, at, now.mesh.diameters[cells])
        except ProblemError:
            return False
        return self.time - self._restarted < duration

    def result(self) -> Result:
        stage, state = self._stage, self._state
        values, newton = state.values, self._newton
        if stage.past is None:
            # The initial p has no rate of change, and so no fluxes, until it has moved a little.
            stage, state = self._first_moment()
        elif newton:
            # To rounding, so that the budget closes.
            self.review(is_output=True)
            stage = self._stage
            newton = Newton(True, jacobian=newton.jacobian, capacity=newton.capacity)
            state = newton.solve(stage, stage.data_load(), values, 0.0)
        now = stage.now.with_conditions(stage.conditions(state.values))
        shown = state if self.time else State(values, state.residual)
        result = replace(Result.of(now, shown, self._rate(stage, state)), time_error=self._allowed)
        if newton and stage.storing:
            storing = _stored(newton, stage, state).storing
            return replace(result, storage_rate=self._assembler.polynomials(storing))
        return result

    def _first_moment(self) -> tuple[Stage, State]:
        values, stored = self._state.values, self._stored
        if stored:
            self._stored = stored._replace(p=self._assembler.p(values))
        try:
            surplus = stored.surplus if stored else None
            return self._solve(self.time, 1 / (_MOMENT * self._first), values, values, surplus)
        except (ProblemError, SolverError) as failure:
            if not self.excuse(failure):
                raise
            return self._first_moment()
        finally:
            self._stored = stored

    def layer(self) -> tuple[str, Array] | None:
        """If the mesh does not resolve p just now, a warning and a mask of those cells."""
        equation = self._stage.now.equation.within(self._bounds.at(self.time))
        if self._stage.past is None or not np.isfinite(equation.p_range).any():
            return None
        p = self._assembler.p(self._state.values)
        spread = max(np.ptp(self._bounds.levels), np.ptp(p))
        fastest = self._assembler.size(self._rate(self._stage, self._state))
        age = min(self.time - self._restarted, spread / fastest if fastest else np.inf)
        layer = self._assembler, equation, p, spread
        warning = unresolved_layer(*layer, age)
        return (warning, cells_of_layer(*layer)) if warning else None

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

    def _note(self, amount: Array) -> Array:
        """All that is taken up, with this amount more."""
        total = self._taken_up + amount
        self._most_taken_up = max(self._most_taken_up, float(np.abs(total).max()))
        return total

    def _weigh(self, capacity: Array) -> Array:
        """s over its mean on the range of p, so that the tolerance holds for the amount too."""
        spread = self._range[1] - self._range[0]
        mean = max(self._least_storage, self._most_taken_up / spread if spread else 0.0)
        # No weight may ask for a change of p that is lost in rounding.
        most = 10 * _NEWTON_SHARE * self._allowed / max(_ROUNDING * self.level, 1e-300)
        return np.clip(capacity / mean, 1, max(most, 1)) if mean else np.ones(1)

    @staticmethod
    def _rate(stage: Stage, state: State) -> Array:
        assert stage.past is not None
        return stage.inverse_step * (state.values - stage.past)

    def _solve(
        self, time: float, inverse_step: float, past: Array, guess: Array, amount: Array | None
    ) -> tuple[Stage, State]:
        """Data and the factorisation are made again only if they differ from the last.

        If s depends on p, `amount` is the G̃ of `Storing`.
        """
        if (key := self.timeline.signature(time)) != self._data_key:
            now = self._now.at(time)
            self._data = Stage(self._assembler, now).data_load(), now.boundary_values()
            self._now, self._data_key = now, key
            self._bounds.include(now)
        stage, (load, given) = Stage(self._assembler, self._now, inverse_step, past), self._data
        if self._newton:
            if self._matrix_key != (inverse_step,):
                self._newton.jacobian, self._matrix_key = None, (inverse_step,)
            stage = stage.within(self._bounds.levels if self._excused else self._bounds.at(time))
            if self._amount and self._stored and amount is not None:
                at, start = self._assembler.places, self._stored.p
                stage = replace(
                    stage, storing=Storing(self._amount, at, start, amount, inverse_step)
                )
            guess = self._now.constraints.imposed(guess, given)
            return stage, self._newton.solve(stage, load, guess, _NEWTON_SHARE * self._allowed)
        if (key := (inverse_step, *self._coefficients.signature(time))) != self._matrix_key:
            self._factorization, self._matrix_key = None, ()
            self._factorization, self._matrix_key = stage.factorize_linear(), key
        assert self._factorization is not None
        return stage, self._factorization.solve(load + stage.stored(past), given)


def _stored(newton: Newton, stage: Stage, state: State) -> Stored:
    """As Newton's last linear system has it, which balances to rounding at any tolerance."""
    assert stage.storing and newton.last is not None and newton.capacity is not None
    p = stage.assembler.p(newton.last)
    surplus = newton.capacity * stage.assembler.p(state.values - newton.last)
    storing, total = stage.storing.rates(stage.now.equation, p)
    return Stored(
        p, surplus, storing + stage.inverse_step * surplus, total + stage.inverse_step * surplus
    )


def _sum(weights: Array | list[float], rates: list[Array]) -> Array:
    return np.asarray(sum(weight * rate for weight, rate in zip(weights, rates, strict=True)))
