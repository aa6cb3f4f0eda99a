"""Refining until the error bound meets a tolerance."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.limits import ORDERS, check_order, is_integer
from polyds.common.progress import log, warn
from polyds.common.threads import serial_blas
from polyds.discrete.switches import with_vertices_at_switches
from polyds.errors import SolverError
from polyds.mesh.mesh import Mesh
from polyds.mesh.refinement.refine import Refinement
from polyds.problem.problem import Problem
from polyds.solution.bound.infinite import infinite_energy
from polyds.solution.bound.total import ErrorBound, Terms, terms_of, with_error
from polyds.solution.result import Result
from polyds.solution.solution import Solution
from polyds.solvers.marking import Marker
from polyds.solvers.setup import check_arguments, check_tolerance, discretize, watched
from polyds.solvers.steady import steady

# With infinite energy, no cell is small enough; they stop at this share of the mesh's extent.
_FLOOR_IF_INFINITE = 1e-8
_NEAR_ROUNDING, _NOISE_OF_A_CONSTANT = 1e-7, 1e-9
# A ratio of level to range, or of two conductivities, that is worth naming as a cause of noise.
_LARGE_RATIO = 1e4
# Where noise is this share of the bound, refining follows the noise.
_SHARE_OF_NOISE = 0.3


@dataclass(frozen=True, eq=False)
class Adaptation:
    """What `adapt` returns.

    Attributes:
        solution, mixed: those of ds and mixed_full on the last mesh.
        converged: whether `bound.total` is at most the tolerance times the energy norm of p.
        reason: why it stopped.
        history: for each solve, its step, cells, dofs, bound, relative_bound and kind.
    """

    solution: Solution
    mixed: Solution
    bound: ErrorBound
    converged: bool
    reason: str
    history: list[dict[str, Any]]


def adapt(
    mesh: Mesh,
    problem: Problem,
    order: int = 4,
    tolerance: float = 1e-6,
    max_cells: int = 200_000,
    *,
    formulation: str = "hybrid",
    lines: str = "simple",
    s: str = "N-2",
    solver: str = "auto",
    threads: int = 1,
    split_bad_cells: bool = True,
) -> Adaptation:
    """Refine the mesh until the bound on the energy error, relative to p's norm, meets `tolerance`.

    It warns if it stops short of that. The keywords are those of `solve`.
    """
    check_arguments(mesh, problem)
    check_order("ds", order)
    check_tolerance("tolerance", tolerance)
    if not is_integer(max_cells) or max_cells < 1:
        raise SolverError(f"max_cells: expected a whole number from 1, not {max_cells!r}")
    methods = [("ds", order), ("mixed_full", min(order, ORDERS["mixed_full"][-1]))]
    options = formulation, lines, s, solver, threads, split_bad_cells
    mesh, problem = with_vertices_at_switches(mesh, problem, max_cells)
    state = first = Refinement.of(mesh, _arrays_of(problem, mesh))
    marker, history = Marker(order, state, max_cells), list[dict[str, Any]]()
    noises: list[float] = []
    while True:
        cells = first.kin(state) if history else np.arange(mesh.cell_count)
        carried = problem._with_arrays(partial(np.take, indices=cells, axis=0))
        pair = [discretize(state.mesh, carried, name, r, *options) for name, r in methods]
        pair[1].survey = pair[0].survey
        with serial_blas():
            ds, mixed = map(steady, pair)
            terms = terms_of(ds, mixed)
        if not history:
            infinite = infinite_energy(ds)
        # The true norm is at least the computed one less the error.
        bound, norm = terms.bound, max(terms.norm - terms.bound.total, terms.norm / 2)
        is_met = bound.total <= tolerance * norm or _is_constant(terms)
        history.append(_entry(len(history), ds, bound, norm))
        noises.append(terms.rounding + terms.imbalance)
        if is_met and not infinite:
            reason = f"the {'bound' if bound.guaranteed else 'estimate'} meets the tolerance"
            break
        if _is_stalled(history) or _is_in_noise(noises, bound.total, tolerance * norm):
            reason = (
                f"rounding keeps the bound from falling{_cause_of_noise(terms)}, so it is at the "
                "limit of precision"
            )
            break
        floor = _FLOOR_IF_INFINITE * mesh.extent * bool(infinite)
        outcome = marker.step(state, bound.per_cell, tolerance * norm, floor)
        if isinstance(outcome, str):
            reason = outcome
            break
        state = outcome
    converged = bool(is_met and not infinite)
    # What may cost accuracy is no concern where the accuracy is proven.
    is_proven = converged and bound.guaranteed
    with serial_blas() if is_proven else watched(pair[0].at(0.0, ds.p_at), steady=False):
        bound = with_error(bound, ds)
    if infinite:
        reason = f"{infinite}. No mesh meets a tolerance in energy; {reason}"
    if not converged:
        warn(f"adapt stopped at a relative bound of {history[-1]['relative_bound']:.2g}: {reason}")
    return Adaptation(Solution(ds), Solution(mixed), bound, converged, reason, history)


def _arrays_of(problem: Problem, mesh: Mesh) -> list[Array]:
    problem.on(mesh)
    found: list[Array] = []

    def note(values: Array) -> Array:
        found.append(values)
        return values

    problem._with_arrays(note)
    return found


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


def _is_constant(terms: Terms) -> bool:
    """Whether the data make p a constant, which has no energy to measure the bound against."""
    cells, conditions = terms.cells, terms.conditions
    noise = _NOISE_OF_A_CONSTANT * cells.levels.max() * np.sqrt(cells.greatest.max())
    if max(terms.bound.total, terms.norm) > noise or cells.has_source:
        return False
    is_robin = conditions.alpha > 0
    given = [level.values.ravel() for level in terms.data.levels]
    values = np.concatenate([*given, -conditions.beta[is_robin] / conditions.alpha[is_robin]])
    is_uniform = len(values) == 0 or np.ptp(values) <= 4 * np.spacing(np.abs(values).max())
    return bool(is_uniform and not conditions.beta[~is_robin].any())


def _is_in_noise(noises: list[float], total: float, target: float) -> bool:
    """Whether rounding is much of the bound, is over the target, and has twice not fallen."""
    is_large = noises[-1] > max(target, _SHARE_OF_NOISE * total)
    return is_large and len(noises) > 2 and noises[-1] >= noises[-2] >= noises[-3]


def _cause_of_noise(terms: Terms) -> str:
    cells = terms.cells
    level, anisotropy = cells.levels.max(), (cells.greatest / cells.least).max()
    ratios = {
        f"the level of p, {level:.3g}, is large beside its differences": level
        / max(np.ptp(cells.levels), np.spacing(level)),
        "the diffusion has a contrast of {:.1e}": cells.least.max() / cells.least.min(),
        "the diffusion has an anisotropy of {:.1e}": anisotropy,
    }
    causes = [cause.format(ratio) for cause, ratio in ratios.items() if ratio > _LARGE_RATIO]
    return f" ({' and '.join(causes)})" if causes else ""


def _is_stalled(history: list[dict[str, Any]]) -> bool:
    """Whether a small bound has not halved since the mesh had a tenth of its cells."""
    last = history[-1]
    earlier = [entry["bound"] for entry in history if 10 * entry["cells"] <= last["cells"]]
    is_small = last["relative_bound"] < _NEAR_ROUNDING
    return is_small and last["bound"] > min(earlier, default=math.inf) / 2
