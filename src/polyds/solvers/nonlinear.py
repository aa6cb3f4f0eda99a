"""Newton's method, with damping."""

from dataclasses import dataclass, field

import numpy as np

from polyds.common.arrays import Array
from polyds.common.progress import Progress, log
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization, State
from polyds.discrete.repeated.assembler import Assembler
from polyds.discrete.repeated.stage import Stage
from polyds.errors import ProblemError, SolverError
from polyds.solution.result import Result

_MOST_STEPS, _LEAST_DAMPING = 60, 2.0**-7
# Shares of the greatest |p|: the change at which a solve ends, and one that may be rounding.
ACCURACY, _NOISE = 1e-12, 1e-8
# An old Jacobian is kept while it shrinks the change by this factor.
_GOOD_CONTRACTION = 0.15


@dataclass
class Newton:
    """With `keeps`, one Jacobian serves several steps and solves.

    Attributes:
        changes: the greatest change of p in each step of the last solve.
    """

    keeps: bool = False
    most_steps: int = _MOST_STEPS
    jacobian: Factorization | None = None
    changes: list[float] = field(default_factory=list)

    def solve(self, stage: Stage, data_load: Array, guess: Array, accuracy: float) -> State:
        """Until p changes by under `accuracy`, or by rounding. `guess` meets Dirichlet rules."""
        size, zero = stage.assembler.size, np.zeros(stage.now.numbering.shared_size)
        values, residual = guess, stage.residual(guess, data_load)
        step, is_fresh, progress = None, False, Progress("Newton's method")
        self.changes, self._obstacle = [], ""
        while len(self.changes) < self.most_steps:
            if self.jacobian is None:
                self.jacobian, is_fresh, step = stage.factorize_jacobian(values), True, None
            step = step or self.jacobian.solve(residual, zero)
            change, level = size(step.values), size(values)
            if change <= max(accuracy, ACCURACY * level):
                return State(values + step.values, step.residual)
            found = self._damped(stage, data_load, values, step.values, is_fresh)
            if found is None and is_fresh and change <= _NOISE * level:
                return State(values + step.values, step.residual)
            if found is None and is_fresh:
                found = self._lagged(stage, data_load, values, residual)
            if found is None:
                self.jacobian = None
                if is_fresh:
                    self.changes.append(change)
                    break
                continue
            values, residual, step = found
            self.changes.append(change)
            log.debug("Newton step %d: p changes by %.3e", len(self.changes), change)
            progress.update(f"step {len(self.changes)}, change {change:.1e}")
            left, is_fresh = size(step.values) if step else np.inf, False
            is_done = left <= max(accuracy, ACCURACY * level)
            if not (is_done or (self.keeps and left < _GOOD_CONTRACTION * change)):
                self.jacobian = None
        history = ", ".join(f"{change:.1e}" for change in self.changes[-12:])
        raise SolverError(
            f"Newton's method did not converge; in the last of its {len(self.changes)} step(s), p "
            f"changed by {history}{self._obstacle}. The problem may have no solution; if it has, "
            "give an `initial` nearer to it, or reach it in time with `times`"
        )

    def _damped(
        self, stage: Stage, data_load: Array, values: Array, step: Array, is_fresh: bool
    ) -> tuple[Array, Array, State | None] | None:
        """The longest part of the step after which the next one is shorter (Deuflhard's test)."""
        assert self.jacobian is not None
        size, zero = stage.assembler.size, np.zeros(stage.now.numbering.shared_size)
        damping, change = 1.0, size(step)
        while damping >= (_LEAST_DAMPING if is_fresh else 1):
            trial = values + damping * step
            if (residual := self._residual(stage, trial, data_load)) is not None:
                following = self.jacobian.solve(residual, zero)
                if size(following.values) <= (1 - damping / 4) * change:
                    return trial, residual, following
            damping /= 2
        return None

    def _lagged(
        self, stage: Stage, data_load: Array, values: Array, residual: Array
    ) -> tuple[Array, Array, State | None] | None:
        """Half a fixed-point step, which often leads on from where Newton's has no direction."""
        if self.keeps or not stage.now.equation.in_p & {"diffusion", "velocity"}:
            return None
        zero = np.zeros(stage.now.numbering.shared_size)
        step = stage.factorize_jacobian(values, lagged=True).solve(residual, zero)
        trial = values + step.values / 2
        found = self._residual(stage, trial, data_load)
        return None if found is None else (trial, found, None)

    def _residual(self, stage: Stage, trial: Array, data_load: Array) -> Array | None:
        """None if the trial leaves the range in which the coefficients make sense."""
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                residual = stage.residual(trial, data_load)
        except ProblemError as error:
            self._obstacle = f", and longer steps met this: {error}"
            return None
        return residual if np.abs(residual).max() < 1e100 else None


def nonlinear_steady(discretization: Discretization) -> Result:
    start = discretization.at(0.0)
    if not {"initial", "exact"} & start.problem.arguments.keys():
        # At p = 0, a diffusion such as K p or a radiating wall would be singular.
        level = start.conditions.typical_level()
        start = start.at(0.0, lambda at: np.full(at.x.shape, level))
    stage = Stage(Assembler(start), start)
    try:
        guess = _within_range(stage)
    except ProblemError as error:
        raise ProblemError(
            f"{error}. That p is the first guess, or near it; give `initial`"
        ) from None
    state = Newton().solve(stage, stage.data_load(), guess, 0.0)
    return Result.of(start.with_conditions(stage.conditions(state.values)), state)


def _within_range(stage: Stage) -> Array:
    """The first state; if its sources drive p out of the coefficients' range, one without them."""
    guess, load = stage.first_state().values, stage.data_load()
    try:
        stage.residual(guess, load)
    except ProblemError:
        guess = stage.first_state(is_driven=False).values
        stage.residual(guess, load)
    return guess
