"""Time stepping with error control, by L-stable Runge–Kutta schemes of order 4."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.names import shorten
from polyds.common.progress import Progress, warn
from polyds.discrete.discretization import Discretization
from polyds.discrete.neumann import check_anchor
from polyds.discrete.options import Options
from polyds.discrete.repeated.courses import courses
from polyds.errors import ProblemError, SolverError
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import Places
from polyds.problem.problem import Problem
from polyds.problem.smoothness import Course
from polyds.problem.timeline import SAME_TIME
from polyds.solution.budget import Totals
from polyds.solution.result import Result
from polyds.solution.solution import Solution
from polyds.solvers.setup import check_tolerance, discretize, watched
from polyds.solvers.stepping import Stepper

_SAFETY, _MOST_GROWTH = 0.8, 10.0
# A longer step needs a new factorisation, so it must be this much longer.
_WORTHWHILE_GROWTH = 2.0
# As shares of the time to the next output: the first step after a switch, and the least.
_FIRST_STEP, _LEAST_STEP = 1e-2, 1e-11
_MOST_LEAST_STEPS = 60
# For so many steps after Newton's method has failed, a step at most doubles.
_WARY_STEPS = 10
# The share of the tolerance under which a switch or a kink in the data does not count.
_NEGLIGIBLE = 1e-2


def evolve(
    mesh: Mesh,
    problem: Problem,
    times: Any,
    method: str = "ds",
    order: int = 2,
    tolerance: float = 1e-6,
    *,
    formulation: str = "hybrid",
    lines: str = "simple",
    s: str = "N-2",
    solver: str = "auto",
    threads: int = 1,
    split_bad_cells: bool = True,
) -> list[Solution]:
    """The solutions at these rising `times`, from the problem's `initial` p at t = 0.

    `tolerance` is for the error in p of each step, as a share of the range of p over space and
    time. The keywords are those of `solve`.
    """
    options = Options(formulation, lines, s, solver, threads, split_bad_cells)
    discretization = discretize(mesh, problem, method, order, options, caller="evolve")
    return [Solution(result) for result in results_at(discretization, times, tolerance)]


def results_at(
    discretization: Discretization, times: Any, tolerance: float, totals: Totals | None = None
) -> Iterator[Result]:
    """One at a time, so that a caller need not keep them. Each step is added to `totals`."""
    check_tolerance("tolerance", tolerance)
    times = checked_times(times)
    with watched(discretization, steady=False, with_storage=True):
        yield from Evolution(discretization, times, tolerance, totals=totals)


class Evolution:
    """The results at these times, one by one. With a `plan`, the steps end at its times.

    Attributes:
        ends: the time at which each step so far has ended.
        on_the_way: the results so far at the rising times `between`, where there are any.
        unresolved: a mask of the cells that have not resolved a layer at an output time.
    """

    def __init__(
        self,
        discretization: Discretization,
        times: Array,
        tolerance: float,
        plan: Sequence[float] | None = None,
        between: Sequence[float] = (),
        totals: Totals | None = None,
    ) -> None:
        self._times, end = times, float(times[-1]) or 1.0
        mesh, equation = discretization.mesh, discretization.equation
        held = discretization.reactions + equation.storage(Places.centroids_of(mesh))[:, 0] / end
        check_anchor(mesh, equation, discretization.conditions, held, in_time=True)
        stepper = Stepper(discretization, tolerance, float(times[times > 0].min(initial=end)))
        stepper.on_step = totals.add if totals else None
        found = courses(discretization, times, _NEGLIGIBLE * tolerance)
        self._clock = _Clock(stepper, found, end, plan)
        self.ends, self._between = self._clock.ends, between
        self.on_the_way: dict[float, Result] = {}
        self.unresolved = np.zeros(mesh.cell_count, dtype=bool)

    def __iter__(self) -> Iterator[Result]:
        stepper = self._clock.stepper
        for last, time in pairwise([0.0, *self._times.tolist()]):
            for sample in (sample for sample in self._between if last < sample < time):
                self._clock.advance(sample)
                # Just after a sudden start, p may still be out of the coefficients' range.
                with suppress(ProblemError, SolverError):
                    self.on_the_way[sample] = replace(stepper.result(), time=sample)
            self._clock.advance(time)
            if layer := stepper.layer():
                if not self.unresolved.any():
                    warn(f"at t = {time:.6g}, {layer[0]}")
                self.unresolved |= layer[1]
            yield replace(stepper.result(), time=time)

    def halves(self) -> list[float]:
        """The plan that takes each step in two."""
        return sorted([*self.ends, *((a + b) / 2 for a, b in pairwise([0.0, *self.ends]))])


def checked_times(times: Any) -> Array:
    try:
        found = np.atleast_1d(np.array(times, dtype=float))
    except (TypeError, ValueError):
        found = np.empty(0)
    if found.ndim != 1 or not len(found) or not np.isfinite(found).all():
        raise SolverError(f"times: expected a list of numbers, not {shorten(times)}")
    if found[0] < 0 or (np.diff(found) <= 0).any():
        raise SolverError(f"times: they must rise from 0 or later, unlike {shorten(times)}")
    return found


class _Clock:
    """It chooses the steps: as long as the tolerance allows, but seldom a new one."""

    def __init__(
        self, stepper: Stepper, courses: list[Course], end: float, plan: Sequence[float] | None
    ) -> None:
        self.stepper, self._courses, self._end, self._plan = stepper, courses, end, plan
        self.ends: list[float] = []
        self._wanted, self._last, self._progress = np.inf, 0.0, Progress("time")
        self._steps = self._least_steps = self._wary_steps = 0
        # The first step of the next stretch, if that of the last had to be short.
        self._opening = np.inf

    def advance(self, target: float) -> None:
        stepper, span = self.stepper, target - self.stepper.time
        while target - stepper.time > SAME_TIME * target:
            stop, resume = self._smooth_until(target)
            if stop - stepper.time > SAME_TIME * stop and not stepper.has_rate:
                stepper.look_ahead(stop)
                self._wanted = _FIRST_STEP * (stop - stepper.time)
            elif not self._plan:
                self._open(stop, span)
            while stop - stepper.time > SAME_TIME * stop:
                self._step(stop, max(_LEAST_STEP * span, 10 * SAME_TIME * stepper.time))
            # At an output time, the solution is that from before a switch.
            if resume is not None and target - stop > SAME_TIME * target:
                stepper.restart(resume)
            elif stop < target and resume is None:
                stepper.time = max(stepper.time, float(np.nextafter(stop, np.inf)))

    def _open(self, stop: float, span: float) -> None:
        """Take a stretch's first step. Each kink of a series needs about the same short one."""
        stepper, start, tries = self.stepper, self.stepper.time, 0
        is_held, self._wanted = self._opening < self._wanted, min(self._wanted, self._opening)
        while stepper.time == start and stop - start > SAME_TIME * stop:
            self._step(stop, max(_LEAST_STEP * span, 10 * SAME_TIME * start))
            tries += 1
        if tries:
            self._opening = self._wanted if is_held or tries > 1 else np.inf

    def _smooth_until(self, target: float) -> tuple[float, float | None]:
        stop, resume = target, None
        for course in self._courses:
            if (found := course.smooth_until(self.stepper.time, stop)) != (stop, None):
                stop, resume = found
        return stop, resume

    def _follow(self, plan: Sequence[float], stop: float) -> bool:
        """Take the plan's next step. If that fails, the tolerance rules for a while."""
        stepper = self.stepper
        number = bisect(plan, stepper.time * (1 + SAME_TIME))
        end = plan[number] if number < len(plan) and plan[number] < stop * (1 - SAME_TIME) else stop
        step = end - stepper.time
        self._last = step = self._last if abs(step - self._last) < 1e-9 * step else step
        try:
            stepper.attempt(step, end, must=True)
        except (ProblemError, SolverError):
            self._wanted, self._wary_steps = step / 4, _WARY_STEPS
            return False
        stepper.review(is_output=False)
        self._progress.update(f"t = {stepper.time:.4g} of {self._end:.4g}")
        return True

    def _step(self, stop: float, least: float) -> None:
        """Try one."""
        stepper, left = self.stepper, stop - self.stepper.time
        if self._plan and not self._wary_steps and self._follow(self._plan, stop):
            return
        # Data that vary in ways that no enclosure sees are at least sampled often.
        wanted = max(min(self._wanted, self._end / (10 if stepper.timeline.varies else 1)), least)
        step, count = self._last, left / (self._last or left)
        fits = count > 20 or (count > 0.5 and abs(count - round(count)) < 1e-9)
        if not (fits and step <= wanted < _WORTHWHILE_GROWTH * step):
            step = left / ceil(left / wanted - 1e-9)
            step = self._last if abs(step - self._last) < 1e-9 * step else step
        is_least, self._last = wanted <= least, step
        try:
            error = stepper.attempt(
                step, stop if left < 1.5 * step else stepper.time + step, is_least
            )
        except (ProblemError, SolverError) as cause:
            failure = type(cause)(f"at t = {stepper.time:.9g}: {cause}")
            if is_least and not stepper.excuse(failure):
                raise failure from None
            self._wanted, self._wary_steps = step / 4, _WARY_STEPS
            return
        stepper.review(is_output=False)
        if error <= 1 or is_least:
            self.ends.append(stepper.time)
        factor = _SAFETY * max(error, 1e-12) ** -0.25
        # A step that passed is kept for the next, even if it only just did.
        most = _WORTHWHILE_GROWTH if self._wary_steps else _MOST_GROWTH
        self._wanted = step * (max(factor, 0.1) if error > 1 else np.clip(factor, 1, most))
        self._wary_steps = max(self._wary_steps - 1, 0)
        self._steps, self._least_steps = self._steps + 1, (self._least_steps + 1) * is_least
        self._progress.update(f"t = {stepper.time:.4g} of {self._end:.4g}, step {self._steps:,}")
        if self._least_steps > _MOST_LEAST_STEPS:
            raise SolverError(
                f"at t = {stepper.time:.9g}, steps of {step:.1e} still miss the tolerance, and |p| "
                f"is up to {stepper.level:.3g}. The solution may blow up; if not, raise `tolerance`"
            )
