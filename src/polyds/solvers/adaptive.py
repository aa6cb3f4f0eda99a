"""Refining until the error bound meets a tolerance, or until answers are near enough."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polyds.common.arrays import format_point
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
from polyds.problem.answers import Part, parse_answers
from polyds.problem.problem import Problem
from polyds.problem.where.outline import has_condition
from polyds.solution.bound.infinite import infinite_energy
from polyds.solution.bound.total import BoundTerms, ErrorBound, terms_of, with_error
from polyds.solution.result import Result
from polyds.solution.solution import Solution
from polyds.solvers.answers import Answer, Assessment, Assessor
from polyds.solvers.goals import Goal
from polyds.solvers.marking import Marker
from polyds.solvers.setup import (
    check_arguments,
    check_tolerance,
    discretize,
    watched,
    with_likely_cause,
)
from polyds.solvers.steady import steady, steady_and_factors
from polyds.solvers.stopping import Noise

# With infinite energy, no cell is small enough; they stop at this share of the mesh's extent.
_FLOOR_IF_INFINITE = 1e-8


@dataclass(frozen=True, eq=False)
class Adaptation:
    """What `adapt` returns.

    Attributes:
        solution, mixed: those of ds and mixed_full on the last mesh.
        converged: whether each answer is `within` what was asked, and `bound.total` is at most any
            tolerance times the energy norm of p.
        reason: why it stopped.
        history: for each solve, its step, cells, dofs, bound, relative_bound and kind.
        answers: by name, each with its interval.
    """

    solution: Solution
    mixed: Solution
    bound: ErrorBound
    converged: bool
    reason: str
    history: list[dict[str, Any]]
    answers: dict[str, Answer] = field(default_factory=dict)


class _Default(float):
    """A default that can be told from the same number when a caller gives it."""


_TOLERANCE = _Default(1e-6)


@dataclass(frozen=True)
class _Step:
    """The solves on one mesh; `discretization` is that of ds."""

    state: Refinement
    discretization: Discretization
    ds: Result
    mixed: Result
    terms: BoundTerms
    found: dict[str, Assessment]

    @property
    def norm(self) -> float:
        """The true norm of p is at least the computed one less the error."""
        return max(self.terms.norm - self.terms.bound.total, self.terms.norm / 2)


def adapt(
    mesh: Mesh,
    problem: Problem,
    order: int = 4,
    tolerance: float = _TOLERANCE,
    max_cells: int = 200_000,
    *,
    answers: Any = None,
    formulation: str = "hybrid",
    lines: str = "simple",
    s: str = "N-2",
    solver: str = "auto",
    threads: int = 1,
    split_bad_cells: bool = True,
) -> Adaptation:
    """Refine the mesh until the bound on the energy error, relative to p's norm, meets `tolerance`.

    If one of the `answers`, such as `{"loss": {"flux": "inside", "within": 1e-4}}`, has a `within`,
    it refines for those instead, and for a tolerance only if one is given too.

    If it stops short, as when a later refinement or solve fails, it warns and returns the
    last good step. The keywords are those of `solve`.
    """
    check_arguments(mesh, problem)
    check_order("ds", order)
    check_tolerance("tolerance", tolerance)
    if not is_integer(max_cells) or max_cells < 1:
        raise SolverError(f"max_cells: expected a whole number from 1, not {max_cells!r}")
    methods = [("ds", order), ("mixed_full", min(order, ORDERS["mixed_full"][-1]))]
    options = Options(formulation, lines, s, solver, threads, split_bad_cells)
    mesh, problem = with_vertices_at_switches(mesh, problem, max_cells)
    questions = parse_answers(
        {} if answers is None else answers, problem.arguments.get("parameters", {})
    )
    for question in questions.values():
        if isinstance(question.subject, Part) and has_condition(question.subject.names):
            wheres = {f"{question.key}.{question.kind}": question.subject.names}
            mesh, problem = with_vertices_at_switches(mesh, problem, max_cells, wheres)
    has_within = any(question.within for question in questions.values())
    goal = Goal(None if has_within and tolerance is _TOLERANCE else float(tolerance), questions)
    problem.on(mesh)
    first = Refinement.of(mesh, problem.arrays())

    def solved(state: Refinement) -> _Step:
        cells = np.arange(mesh.cell_count) if state is first else first.kin(state)
        carried = problem.for_children(cells)
        pair = [discretize(state.mesh, carried, name, r, options) for name, r in methods]
        pair[1].subdivision = pair[0].subdivision
        with serial_blas():
            try:
                # Factorisations are large, so they are kept only for the adjoints.
                solves = [steady_and_factors(d) if questions else (steady(d), None) for d in pair]
            except SolverError as error:
                raise with_likely_cause(error, find_troubles(pair[0], False)) from None
            (ds, mixed), factors = zip(*solves, strict=True)
            terms = terms_of(ds, mixed)
        if not math.isfinite(terms.bound.total):
            place = format_point(state.mesh.centroids[np.isfinite(terms.bound.per_cell).argmin()])
            raise SolverError(f"the error bound is not finite near {place}")
        with serial_blas():
            found = Assessor(terms, factors).assess(questions)
        return _Step(state, pair[0], ds, mixed, terms, found)

    step, history = solved(first), list[dict[str, Any]]()
    marker, noise, infinite = Marker(order, first, max_cells), Noise(), infinite_energy(step.ds)
    floor = _FLOOR_IF_INFINITE * mesh.extent * bool(infinite)
    while True:
        bound, verdict = step.terms.bound, goal.judge(step.terms, step.norm, step.found, infinite)
        history.append(_entry(len(history), step.ds, bound, step.norm))
        if reason := verdict.end or noise.reason(step.terms, history, verdict.energy_target):
            break
        task = "refinement"
        try:
            finer = marker.step(step.state, step.mixed, verdict.per_cell, verdict.target, floor)
            if isinstance(finer, str):
                reason = finer
                break
            task = "solve"
            step = solved(finer)
        except Warning:
            raise
        # Whatever went wrong, the steps so far are worth more than a traceback.
        except Exception as error:
            cause = str(error) if isinstance(error, PolydsError) else repr(error)
            reason = f"the next {task} failed, so this is the last good step: {cause}"
            break
    found = {name: assessment.answer for name, assessment in step.found.items()}
    # What may cost accuracy is no concern where the accuracy is proven.
    is_proven, last = verdict.is_met and bound.guaranteed, step.discretization
    with serial_blas() if is_proven else watched(last.at(0.0, step.ds.p_at), steady=False):
        bound = with_error(bound, step.ds)
    if not verdict.is_met:
        reason = "; ".join(dict.fromkeys([*verdict.faults, reason]))
        warn(f"adapt stopped at a relative bound of {history[-1]['relative_bound']:.2g}: {reason}")
    for name, answer in found.items():
        if not (np.isfinite(answer.value) or answer.reason in reason):
            warn(f"{questions[name].key}: {answer.reason}")
    solutions = Solution(step.ds), Solution(step.mixed)
    return Adaptation(*solutions, bound, verdict.is_met, reason, history, found)


def _entry(step: int, ds: Result, bound: ErrorBound, norm: float) -> dict[str, Any]:
    """One line of the history, which is logged too."""
    cells, dofs = ds.mesh.cell_count, ds.space.dimension
    relative = bound.total / norm if norm else math.inf if bound.total else 0.0
    log.info("%s", f"adapt: step {step}, {cells:,} cells, {dofs:,} unknowns, bound {relative:.2e}")
    return {
        "step": step,
        "cells": cells,
        "dofs": dofs,
        "bound": bound.total,
        "relative_bound": relative,
        "kind": "guaranteed" if bound.guaranteed else "estimate",
    }
