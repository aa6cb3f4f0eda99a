"""From a mesh and a problem to a solution."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from polyds.common.limits import is_integer
from polyds.common.names import suggest
from polyds.common.progress import stage
from polyds.discrete import floating
from polyds.discrete.conditions import Conditions
from polyds.discrete.constraints import constraints
from polyds.discrete.diagnostics import find_troubles
from polyds.discrete.numbering import ConformingSystem
from polyds.discrete.operator import CondensedSystem, GlobalSystem
from polyds.discrete.options import FORMULATIONS, check_solver
from polyds.discrete.skeleton import Skeleton
from polyds.discrete.space import Space
from polyds.elements.serendipity.basis import Choices
from polyds.errors import ElementError, PolydsWarning, SolverError
from polyds.linalg.solver import LinearSolver
from polyds.mesh.mesh import Mesh
from polyds.problem.problem import Problem
from polyds.solution import measures
from polyds.solution.fluxes import edge_fluxes
from polyds.solution.solution import Solution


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
    # Most matrices that BLAS sees are too small for its threads, which would also change digits.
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
        free, given = constraints(system, skeleton, conditions, conforming)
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
        fluxes = edge_fluxes(solution, skeleton, conditions, values, outflows)
    return replace(solution, edge_fluxes=fluxes, has_zero_mean=zero_mean)
