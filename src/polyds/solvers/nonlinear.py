"""Newton's method, with damping."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from polyds.common.arrays import Array
from polyds.common.progress import Progress, log
from polyds.discrete.assembler import Assembler
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization, State
from polyds.discrete.repeated.data_range import DataRange
from polyds.discrete.repeated.stage import Stage
from polyds.errors import ProblemError, SolverError
from polyds.problem.fields import Places
from polyds.solution.result import Result

_MOST_STEPS, _LEAST_DAMPING, _LEAST_DAMPING_WITH_STORING = 60, 2.0**-7, 2.0**-2
# Shares of the greatest |p|: the change at which a solve ends, and one that may be rounding.
ACCURACY, _NOISE = 1e-12, 1e-8
# An old Jacobian is kept while it shrinks the change by this factor.
_GOOD_CONTRACTION = 0.15
# A line search ends when it has removed all but this share of the residual along the step.
_LINE_SEARCH = 1e-2
# A change under this share of the greatest |p| leaves that as it was.
_SMALL = 0.1


class _Step(NamedTuple):
    state: State
    size: float


# The unknowns, their residual, and the step from there if it is known.
_Iterate = tuple[Array, Array, _Step | None]


@dataclass
class Newton:
    """With `keeps`, one Jacobian serves several steps and solves.

    Attributes:
        changes: the greatest change of p in each step of the last solve.
        capacity: that of the stage when the Jacobian was made, if s depends on p.
        weigh: from that capacity to the weights with which changes of p count.
        last: the last iterate, from which the result is one linear step.
    """

    keeps: bool = False
    most_steps: int = _MOST_STEPS
    jacobian: Factorization | None = None
    changes: list[float] = field(default_factory=list)
    capacity: Array | None = None
    weigh: Callable[[Array], Array] | None = None
    last: Array | None = None

    def size(self, assembler: Assembler, step: Array) -> float:
        """Within a peak of s, a tiny change of p is a large change of the stored amount."""
        if self.capacity is None or self.weigh is None:
            return assembler.size(step)
        return float(np.abs(self.weigh(self.capacity) * assembler.p(step)).max())

    def solve(self, stage: Stage, data_load: Array, guess: Array, accuracy: float) -> State:
        """Until p changes by under `accuracy`, or by rounding. `guess` meets Dirichlet rules."""
        values, residual, level = guess, stage.residual(guess, data_load), 0.0
        following, is_fresh, progress = None, False, Progress("Newton's method")
        self.changes, self._obstacle = [], ""
        while len(self.changes) < self.most_steps:
            if self.jacobian is None:
                self.jacobian, is_fresh, following = stage.factorize_jacobian(values), True, None
                self.capacity = stage.capacity(values)
            step, change = following = following or self._step(stage, residual)
            if not self.changes or self.changes[-1] > _SMALL * level:
                level = stage.assembler.size(values)
            self.last = values
            if change <= max(accuracy, ACCURACY * level):
                return State(values + step.values, step.residual)
            found = self._damped(stage, data_load, values, following, is_fresh)
            if found is None and is_fresh and change <= _NOISE * level:
                return State(values + step.values, step.residual)
            if found is None and is_fresh and stage.storing:
                # With other terms in p, a shorter time step is the better cure for growing changes.
                if _is_convex(stage) or change <= max(self.changes[-1:], default=change):
                    found = self._searched(stage, data_load, values, residual, step.values)
            elif found is None and is_fresh:
                found = self._lagged(stage, data_load, values, residual)
            if found is None:
                self.jacobian = None
                if is_fresh:
                    self.changes.append(change)
                    break
                continue
            values, residual, following = found
            self.changes.append(change)
            log.debug("Newton step %d: p changes by %.3e", len(self.changes), change)
            progress.update(f"step {len(self.changes)}, change {change:.1e}")
            left, is_fresh = following.size if following else np.inf, False
            is_fast = self.keeps and left < _GOOD_CONTRACTION * change
            # What the following step leaves is smaller again by about the same factor.
            if following and is_fast and not stage.storing and 2 * left**2 <= accuracy * change:
                self.last = values
                return State(values + following.state.values, following.state.residual)
            is_done = left <= max(accuracy, ACCURACY * level)
            if not (is_done or is_fast):
                self.jacobian = None
        history = ", ".join(f"{change:.1e}" for change in self.changes[-12:])
        raise SolverError(
            f"Newton's method did not converge; in the last of its {len(self.changes)} step(s), p "
            f"changed by {history}{self._obstacle}. The problem may have no solution; if it has, "
            "give an `initial` nearer to it, or reach it in time with `times`"
        )

    def _step(self, stage: Stage, residual: Array) -> _Step:
        assert self.jacobian is not None
        state = self.jacobian.solve(residual, np.zeros(stage.now.numbering.shared_size))
        return _Step(state, self.size(stage.assembler, state.values))

    def _damped(
        self, stage: Stage, data_load: Array, values: Array, step: _Step, is_fresh: bool
    ) -> _Iterate | None:
        """The longest part of the step after which the next one is shorter (Deuflhard's test)."""
        damping = 1.0
        least = _LEAST_DAMPING_WITH_STORING if stage.storing else _LEAST_DAMPING
        while damping >= (least if is_fresh and not _is_convex(stage) else 1):
            trial = values + damping * step.state.values
            if (residual := self._residual(stage, trial, data_load)) is not None:
                following = self._step(stage, residual)
                if following.size <= (1 - damping / 4) * step.size:
                    return trial, residual, following
            damping /= 2
        return None

    def _searched(
        self, stage: Stage, data_load: Array, values: Array, residual: Array, step: Array
    ) -> _Iterate | None:
        """The point on the step at which the residual is normal to it, or else its end.

        The stored amount rises with p, so this is the least of a convex function. It lies within a
        peak of s that the step would cross, however narrow that is, and halving would miss it.
        """
        found, first = {0.0: residual}, float(step @ residual)

        def along(share: float) -> float:
            if share not in found:
                trial = self._residual(stage, values + share * step, data_load)
                if trial is None:
                    return -1.0
                found[share] = trial
            slope = float(step @ found[share]) / first
            return 0.0 if abs(slope) < _LINE_SEARCH else max(slope, -1.0)

        if not first > 0:
            share = next((s for s in (0.5, 0.1) if self._is_valid(stage, values + s * step)), 0.0)
            found[share] = stage.residual(values + share * step, data_load)
        else:
            share = 1.0 if along(1.0) >= 0 else brentq(along, 0, 1, xtol=1e-15, disp=False)
        return (values + share * step, found[share], None) if share and share in found else None

    def _is_valid(self, stage: Stage, trial: Array) -> bool:
        return self._residual(stage, trial, np.zeros(len(trial))) is not None

    def _lagged(
        self, stage: Stage, data_load: Array, values: Array, residual: Array
    ) -> _Iterate | None:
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


def _is_convex(stage: Stage) -> bool:
    """Whether the storage is all that depends on p in the cells, so that a line search suffices."""
    return stage.storing is not None and stage.now.equation.in_p == {"storage"}


def nonlinear_steady(discretization: Discretization) -> Result:
    start = discretization.at(0.0)
    assembler = Assembler(start)
    if not {"initial", "exact"} & start.problem.arguments.keys():
        level = _first_level(start)
        start = start.at(0.0, lambda at: np.full(at.x.shape, level))
    bounds = DataRange(assembler, None)
    bounds.include(start)
    stage = Stage(assembler, start).within(bounds.at(0.0))
    try:
        guess = _within_range(stage)
    except ProblemError as error:
        raise ProblemError(
            f"{error}. That p is the first guess, or near it; give `initial`"
        ) from None
    state = Newton().solve(stage, stage.data_load(), guess, 0.0)
    return Result.of(stage.now.with_conditions(stage.conditions(state.values)), state)


def _first_level(start: Discretization) -> float:
    """That of the boundary data, since at p = 0 a radiating wall would be singular.

    If D vanishes just there, as K p does beside a drain, it is one nearby.
    """
    level, at = start.conditions.typical_value(), Places.centroids_of(start.mesh)
    tensor = start.equation.unchecked_diffusion(at.with_p(np.array(level)))
    if not np.all(tensor.xx * tensor.yy):
        for nearby in (level + shift for shift in (1.0, -1.0, 1e-3, -1e-3)):
            with suppress(ProblemError):
                start.equation.diffusion(at.with_p(np.array(nearby)))
                return nearby
    return level


def _within_range(stage: Stage) -> Array:
    """The first state; if its sources drive p out of the coefficients' range, one without them."""
    guess, load = stage.first_state().values, stage.data_load()
    try:
        stage.residual(guess, load)
    except ProblemError:
        guess = stage.first_state(is_driven=False).values
        stage.residual(guess, load)
    return guess
