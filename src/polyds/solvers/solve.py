"""From a mesh and a problem to a solution."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from polyds.common.arrays import Array
from polyds.common.limits import is_integer
from polyds.common.names import suggest
from polyds.common.progress import stage
from polyds.elements.serendipity import Choices
from polyds.errors import ElementError, PolydsWarning, SolverError
from polyds.mesh.core import Mesh
from polyds.problem.problem import Problem
from polyds.solvers import floating, measures
from polyds.solvers.assembly import CondensedSystem, GlobalSystem
from polyds.solvers.conditions import Conditions
from polyds.solvers.conforming import ConformingSystem
from polyds.solvers.diagnostics import find_troubles
from polyds.solvers.linear import LinearSolver
from polyds.solvers.options import FORMULATIONS, check_solver
from polyds.solvers.skeleton import Skeleton
from polyds.solvers.solution import Solution
from polyds.solvers.space import Space

# A mode that is this much larger in the cell than on its edge would magnify rounding in the data.
_LARGEST_MODE = 1e7


def solve(
    mesh: Mesh,
    problem: Problem,
    method: str = "ds",
    order: int = 2,
    *,
    formulation: str = "hybrid",
    lines: str = "simple",
    s: str = "N-2",
    solver: str = "auto",
    threads: int = 1,
) -> Solution:
    """Solve a problem on a mesh.

    Args:
        method: "ds" (orders 1 to 10), "mixed_full" (0 to 9) or "mixed_reduced" (1 to 9).
        formulation: "hybrid" or "conforming", for the mixed methods; both give one solution.
        lines: the lines λ_ij, "simple" or "midpoint".
        s: the index of DS_r^(s) on cells with N > r + 2 sides, "N-2" or "N-1".
        solver: "auto", "direct", "superlu" or "cg".
        threads: for assembly and errors; the result does not depend on it.
    """
    if not (isinstance(mesh, Mesh) and isinstance(problem, Problem)):
        given = f"{type(mesh).__name__} and {type(problem).__name__}"
        raise TypeError(f"solve takes a polyds.Mesh and then a polyds.Problem, not {given}")
    space = Space(method, order, Choices(lines, s))
    if formulation not in FORMULATIONS:
        raise ElementError(
            f"unknown formulation '{formulation}'. {suggest(formulation, FORMULATIONS)}"
        )
    if not is_integer(threads) or threads < 1:
        raise SolverError(f"threads: expected a whole number from 1, not {threads!r}")
    blank = Solution(mesh, problem, space, np.empty(0), threads=threads)
    conforming = space.is_mixed and formulation == "conforming"
    check_solver(solver, blank.equation.is_symmetric and not conforming)
    with stage("checks"):
        conditions = Conditions(mesh, problem, blank.equation, space.potential_order + 3)
        troubles = find_troubles(mesh, space, blank.equation)
    for trouble in troubles:
        warnings.warn(trouble, PolydsWarning, stacklevel=2)
    # The matrices that BLAS sees are too small for its own threads to help.
    with _thread_pools().limit(limits=1, user_api="blas"):
        try:
            return _solve(blank, conditions, conforming, solver)
        except SolverError as error:
            raise SolverError(". A likely cause: ".join([str(error), *troubles[:1]])) from None


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _solve(blank: Solution, conditions: Conditions, conforming: bool, solver_name: str) -> Solution:
    mesh, space, equation = blank.mesh, blank.space, blank.equation
    skeleton = Skeleton(mesh, space)
    reactions = floating.reaction_range(mesh, space, equation)
    balance = None
    if floating.is_floating(mesh, equation, conditions, reactions):
        balance = floating.Balance(mesh, space, blank.problem, equation)
    floating.check_anchor(mesh, equation, conditions, reactions)
    # With a velocity, solutions differ by more than a constant, so the exact one picks ours.
    zero_mean = balance is not None and not (equation.has_velocity and equation.has_exact)

    with stage("assembly"):
        build = ConformingSystem if conforming else CondensedSystem
        system: GlobalSystem = build(skeleton, equation, conditions, blank.threads)
    with stage("linear solve"):
        free, given = _constraints(system, skeleton, conditions, conforming)
        pinned = int(skeleton.of_sides(conditions.corners[[conditions.lengths.argmax()]])[0][0, 0])
        free[pinned] &= balance is None
        definite = equation.is_symmetric and reactions.min() >= 0
        kind = "saddle" if conforming else "definite" if definite else "general"
        solver = LinearSolver(system.matrix, free, kind, solver_name, skeleton)
        if balance is None:
            values, load_weights = solver.solve(system.loads[:, 0], given), np.array([1.0, 0.0])
        else:
            integral = 0.0 if zero_mean else measures.exact_mean(blank) * mesh.area
            values, load_weights = floating.solve_with_integral(
                system, solver, pinned, blank, integral
            )
            balance.check_removed_source(-load_weights[1])
    with stage("recovery"):
        solution = blank.with_coefficients(system.recover(values, load_weights))
        if not np.isfinite(solution.coefficients).all():
            raise SolverError("the system is singular within a cell, or the solution overflows")
        outflows = system.loads @ load_weights - system.matrix @ values
        fluxes = _edge_fluxes(solution, skeleton, conditions, values, outflows)
    return replace(solution, edge_fluxes=fluxes, has_zero_mean=zero_mean)


def _constraints(
    system: GlobalSystem, skeleton: Skeleton, conditions: Conditions, conforming: bool
) -> tuple[Array, Array]:
    """A mask of the unknowns to solve for, and the values of the others."""
    mesh = skeleton.mesh
    fixed, values = conditions.dirichlet_values(skeleton)
    if not skeleton.space.is_mixed:
        fixed[: len(mesh.points)] |= np.bincount(mesh.indices, minlength=len(mesh.points)) == 0
    if conforming:
        inner_edges = np.delete(np.arange(len(mesh.edges)), mesh.corner_edges[conditions.corners])
        fixed[skeleton.modes(inner_edges)] = True
    else:
        # Such a mode is all but invisible on its edge, so it may go without its condition.
        unresolved = _unresolved_modes(system.matrix.diagonal(), skeleton, conditions)
        if not skeleton.space.is_mixed:
            values[unresolved] = 0
        fixed[unresolved] = skeleton.space.is_mixed
    others = len(system.loads) - skeleton.size
    return np.append(~fixed, np.ones(others, dtype=bool)), np.append(values, np.zeros(others))


def _unresolved_modes(diagonal: Array, skeleton: Skeleton, conditions: Conditions) -> Array:
    """High modes on very short boundary edges. The diagonal tells their size, or its inverse."""
    mesh = skeleton.mesh
    modes = skeleton.modes(mesh.corner_edges[conditions.corners])
    energies = np.abs(diagonal[modes])
    if skeleton.space.is_mixed:
        return modes[energies * _LARGEST_MODE**2 < energies[:, :1]]
    cells = mesh.take(conditions.cells)
    ordinary = cells.per_cell(np.minimum, np.abs(diagonal[cells.indices]))
    return modes[energies > _LARGEST_MODE**2 * ordinary[:, None]]


def _edge_fluxes(
    solution: Solution, skeleton: Skeleton, conditions: Conditions, values: Array, outflows: Array
) -> Array:
    """∫ u·ν on each boundary edge, from the data or the residual, so that the total balances.

    `outflows` holds ∫ u·ν φ over the Dirichlet edges for each skeleton function φ. For DS this
    converges twice as fast as the gradient on the boundary, which only shares it out at a vertex.
    """
    given = conditions.alpha * conditions.trace(skeleton, values) + conditions.beta
    fluxes = (given * conditions.weights).sum(axis=1)
    rows = np.flatnonzero(conditions.is_dirichlet)
    unknowns = skeleton.of_sides(conditions.corners[rows])[0]
    if solution.space.is_mixed:
        fluxes[rows] = outflows[unknowns[:, 0]]
    elif len(rows):
        ends, size = unknowns[:, :2], skeleton.vertex_count
        guesses = measures.side_fluxes(solution, conditions.corners[rows])
        lengths = np.repeat(conditions.lengths[rows], 2).reshape(-1, 2)
        missing = outflows[:size] - np.bincount(ends.ravel(), guesses.ravel(), size)
        shares = lengths / np.bincount(ends.ravel(), lengths.ravel(), size)[ends]
        fluxes[rows] = (guesses + missing[ends] * shares).sum(axis=1)
    return fluxes
