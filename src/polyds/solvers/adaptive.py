"""Refining until the error bound meets a tolerance, or until answers are near enough."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.limits import ORDERS, check_order, is_integer
from polyds.common.progress import log, warn
from polyds.common.threads import serial_blas
from polyds.discrete.checks.troubles import find_troubles
from polyds.discrete.discretization import Discretization
from polyds.discrete.options import Options
from polyds.discrete.switches import with_vertices_at_switches
from polyds.errors import PolydsError, SolverError
from polyds.mesh.mesh import Mesh
from polyds.mesh.refinement.refine import Refinement
from polyds.problem.answers import Part, Question, parse_answers
from polyds.problem.problem import Problem
from polyds.problem.where.outline import has_condition
from polyds.solution.bound.infinite import infinite_energy
from polyds.solution.bound.total import ErrorBound, with_error
from polyds.solution.solution import Solution
from polyds.solvers.answers import Answer
from polyds.solvers.goals import Goal
from polyds.solvers.marking import BulkMarker, Marker
from polyds.solvers.setup import (
    check_arguments,
    check_tolerance,
    discretize,
    watched,
    with_likely_cause,
)
from polyds.solvers.snapshots import Run, in_time, of_steady
from polyds.solvers.stopping import Noise
from polyds.solvers.transient import checked_times

# With infinite energy, no cell is small enough; they stop at this share of the mesh's extent.
_FLOOR_IF_INFINITE = 1e-8
# The time tolerance on the first mesh, and the least.
_LOOSEST, _TIGHTEST = 1e-3, 1e-12
# Once the goal is met, so many more steps may go to layers that matter to no answer.
_STEPS_FOR_LAYERS = 3
# The flux jumps at a free surface, so the error in energy falls as the root of the cells' size.
_TOLERANCE_OF_A_FREE_SURFACE = 0.03


@dataclass(frozen=True, eq=False)
class Adaptation:
    """What `adapt` returns.

    Attributes:
        solution, mixed: those of ds and mixed_full on the last mesh, at the last time.
        converged: whether each answer is `within` what was asked, and `bound.total` is at most any
            tolerance times the energy norm of p.
        reason: why it stopped.
        history: for each solve, its step, cells, dofs, bound, relative_bound and kind.
        answers: by name, each with its interval.
        solutions, mixed_solutions, series: the solutions and the answers of each output time; for
            a steady problem, lists of one.
    """

    solution: Solution
    mixed: Solution
    bound: ErrorBound
    converged: bool
    reason: str
    history: list[dict[str, Any]]
    answers: dict[str, Answer] = field(default_factory=dict)
    solutions: list[Solution] = field(default_factory=list)
    mixed_solutions: list[Solution] = field(default_factory=list)
    series: list[dict[str, Answer]] = field(default_factory=list)


class _Default(float):
    """A default that can be told from the same number when a caller gives it."""


_TOLERANCE = _Default(1e-6)


@dataclass(frozen=True)
class _Step:
    """The solves on one mesh; `discretization` is that of ds."""

    state: Refinement
    discretization: Discretization
    run: Run
    time_tolerance: float


def adapt(
    mesh: Mesh,
    problem: Problem,
    order: int = 4,
    tolerance: float = _TOLERANCE,
    max_cells: int = 200_000,
    *,
    answers: Any = None,
    times: Any = None,
    time_tolerance: float | None = None,
    formulation: str = "hybrid",
    lines: str = "simple",
    s: str = "N-2",
    solver: str = "auto",
    threads: int = 1,
    split_bad_cells: bool = True,
) -> Adaptation:
    """Refine the mesh until the bound on the energy error, relative to p's norm, meets `tolerance`.

    If one of the `answers`, such as `{"loss": {"flux": "inside", "within": 1e-4}}`, has a `within`,
    it refines for those instead, and for a tolerance only if one is given too. With a free
    surface, the default tolerance is 0.03.

    With `times`, it finds one mesh on which all this holds at each of them after 0. It chooses the
    `time_tolerance` of `evolve` too, unless that is given.

    If it stops short, as when a later refinement or solve fails, it warns and returns the
    last good step. The keywords are those of `solve`.
    """
    check_arguments(mesh, problem)
    check_order("ds", order)
    check_tolerance("tolerance", tolerance)
    if not is_integer(max_cells) or max_cells < 1:
        raise SolverError(f"max_cells: expected a whole number from 1, not {max_cells!r}")
    times = _output_times(times, time_tolerance)
    methods = [("ds", order), ("mixed_full", min(order, ORDERS["mixed_full"][-1]))]
    options = Options(formulation, lines, s, solver, threads, split_bad_cells)
    mesh, problem = with_vertices_at_switches(mesh, problem, max_cells)
    questions = parse_answers({} if answers is None else answers, problem.names)
    for question in questions.values():
        if isinstance(question.subject, Part) and has_condition(question.subject.names):
            wheres = {f"{question.key}.{question.kind}": question.subject.names}
            mesh, problem = with_vertices_at_switches(mesh, problem, max_cells, wheres)
    has_within = any(question.within for question in questions.values())
    if is_default := tolerance is _TOLERANCE:
        tolerance = _TOLERANCE_OF_A_FREE_SURFACE if problem.has_free_surface else tolerance
    goal = Goal(None if has_within and is_default else float(tolerance), questions)
    problem.on(mesh)
    first = Refinement.of(mesh, problem.arrays())

    def solved(state: Refinement, time_tolerance: float, last: Run | None = None) -> _Step:
        cells = np.arange(mesh.cell_count) if state is first else first.kin(state)
        carried, caller = problem.for_children(cells), "solve" if times is None else "evolve"
        pair = [discretize(state.mesh, carried, name, r, options, caller) for name, r in methods]
        pair[1].subdivision = pair[0].subdivision
        with serial_blas():
            try:
                if times is None:
                    run = of_steady(pair, questions, last)
                else:
                    run = in_time(pair, questions, times, time_tolerance)
            except SolverError as error:
                raise with_likely_cause(error, find_troubles(pair[0], times is not None)) from None
        return _Step(state, pair[0], run, time_tolerance)

    step, history = solved(first, time_tolerance or _LOOSEST), list[dict[str, Any]]()
    marker = (BulkMarker if problem.has_free_surface else Marker)(order, first, max_cells)
    noise, spare = Noise(), _STEPS_FOR_LAYERS
    unproven = (own.terms.ds for own in step.run.judged if not own.bound.guaranteed)
    infinite = next(filter(None, map(infinite_energy, unproven)), None)
    floor, tightest = _FLOOR_IF_INFINITE * mesh.extent * bool(infinite), time_tolerance or _TIGHTEST
    while True:
        status = goal.judge(step.run, infinite, spare > 0)
        spare -= status.is_met
        history.append(_entry(len(history), step.run))
        worst = status.worst.terms
        if reason := status.end or noise.reason(worst, history, status.energy_target):
            break
        if status.is_fine and step.time_tolerance <= tightest:
            reason = f"the time steps cost too much accuracy at a time_tolerance of {tightest:g}"
            break
        task, finer = "refinement", step.state
        try:
            if not status.is_fine:
                marked = marker.step(finer, worst.mixed, status.per_cell, status.target, floor)
                if isinstance(marked, str):
                    reason = marked
                    break
                finer = marked
            task, slowing = "solve", 3 * status.slowing if status.slowing > 1 else 1
            step = solved(finer, max(step.time_tolerance / slowing, tightest), step.run)
        except Warning:
            raise
        # Whatever went wrong, the steps so far are worth more than a traceback.
        except Exception as error:
            cause = str(error) if isinstance(error, PolydsError) else repr(error)
            reason = f"the next {task} failed, so this is the last good step: {cause}"
            break
    if status.is_met:
        reason = goal.judge(step.run, infinite, False).end
    else:
        reason = "; ".join(dict.fromkeys([*status.faults, reason]))
    return _outcome(step, questions, status.is_met, reason, history)


def _output_times(times: Any, time_tolerance: float | None) -> Array | None:
    if time_tolerance is not None:
        check_tolerance("time_tolerance", time_tolerance)
        if times is None:
            raise SolverError("time_tolerance: it needs `times`")
    if times is not None and not (times := checked_times(times)).any():
        raise SolverError("times: adapt needs one after 0")
    return times


def _outcome(
    step: _Step,
    questions: Mapping[str, Question],
    is_met: bool,
    reason: str,
    history: list[dict[str, Any]],
) -> Adaptation:
    """It gives the warnings of the last step."""
    bound, ds = step.run.snapshots[-1].bound, step.run.snapshots[-1].terms.ds
    last = step.discretization.at(ds.equation.moment.time, ds.p_at)
    # What may cost accuracy is no concern where the accuracy is proven.
    is_proven = is_met and bound.guaranteed
    with serial_blas() if is_proven else watched(last, False, with_storage=ds.time is not None):
        bound = with_error(bound, ds)
    for message in step.run.warnings:
        warn(message)
    if not is_met:
        warn(f"adapt stopped at a relative bound of {history[-1]['relative_bound']:.2g}: {reason}")
    series = [{name: own.answer for name, own in at.found.items()} for at in step.run.snapshots]
    for name, answer in series[-1].items():
        if not (np.isfinite(answer.value) or answer.reason in reason):
            warn(f"{questions[name].key}: {answer.reason}")
    solutions = [Solution(at.terms.ds) for at in step.run.snapshots]
    mixed = [Solution(at.terms.mixed) for at in step.run.snapshots]
    return Adaptation(
        solutions[-1],
        mixed[-1],
        bound,
        is_met,
        reason,
        history,
        series[-1],
        solutions,
        mixed,
        series,
    )


def _entry(step: int, run: Run) -> dict[str, Any]:
    """One line of the history, which is logged too. In time, it has the worst bound."""
    snapshot = max(run.judged, key=lambda own: own.relative_bound)
    ds, bound, relative = snapshot.terms.ds, snapshot.bound, snapshot.relative_bound
    cells, dofs = ds.mesh.cell_count, ds.space.dimension
    found = "".join(
        f"; {name} {own.answer.value:.6g} ± {own.error:.1e}" for name, own in snapshot.found.items()
    )
    log.info(
        "%s", f"adapt: step {step}, {cells:,} cells, {dofs:,} unknowns, bound {relative:.2e}{found}"
    )
    return {
        "step": step,
        "cells": cells,
        "dofs": dofs,
        "bound": bound.total,
        "relative_bound": relative,
        "kind": "guaranteed" if bound.guaranteed else "estimate",
    }
