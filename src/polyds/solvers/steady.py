"""A steady solve."""

import numpy as np

from polyds.common.threads import serial_blas
from polyds.discrete.assembler import Assembler
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization, State, factorize
from polyds.discrete.operator import Operator
from polyds.discrete.options import Options
from polyds.mesh.mesh import Mesh
from polyds.problem.problem import Problem
from polyds.solution.result import Result
from polyds.solution.solution import Solution
from polyds.solvers.nonlinear import nonlinear_steady
from polyds.solvers.setup import discretize, watched

# A level is taken out if the data stay within this share of it.
_SMALL_RANGE = 0.1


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
    split_bad_cells: bool = True,
) -> Solution:
    """Solve a steady problem on a mesh; a nonlinear one by Newton's method.

    Args:
        method: "ds" (orders 1 to 10), "mixed_full" (0 to 9) or "mixed_reduced" (1 to 9).
        formulation: "hybrid" or "conforming", for the mixed methods; both give one solution.
        lines: the lines λ_ij, "simple" or "midpoint".
        s: the index of DS_r^(s) on cells with N > r + 2 sides, "N-2" or "N-1".
        solver: "auto", "direct", "superlu" or "cg".
        threads: for assembly and errors; the result does not depend on it.
        split_bad_cells: treat a cell on which rounding would spoil the paper's basis as a fan of
            triangles. The mesh and all results per cell keep their cells.
    """
    options = Options(formulation, lines, s, solver, threads, split_bad_cells)
    discretization = discretize(mesh, problem, method, order, options)
    if not problem.using("p"):
        with watched(discretization):
            return Solution(steady(discretization))
    with serial_blas():
        result = steady(discretization)
    # The coefficients can be judged only once p is known.
    with watched(discretization.at(0.0, result.p_at), steady=False):
        return Solution(result)


def steady(discretization: Discretization) -> Result:
    return steady_and_factors(discretization)[0]


def steady_and_factors(discretization: Discretization) -> tuple[Result, Factorization | None]:
    """A linear problem's factorisation can serve other data."""
    if discretization.problem.using("p"):
        return nonlinear_steady(discretization), None
    operator = Assembler(discretization).operator()
    load, given, level = operator.loads[0], discretization.boundary_values(), _level(operator)
    if level == 0:
        state = (factors := factorize(operator)).solve(load, given)
        return Result.of(discretization, state), factors
    # Solving for p less its level keeps the digits of the small differences that drive the flow.
    conditions, skeleton = discretization.conditions, discretization.skeleton
    one, load = skeleton.constant(), load.copy()
    load[: skeleton.size] += conditions.load(skeleton, level * conditions.alpha)
    state = (factors := factorize(operator)).solve(load, given - level * one)
    values = state.values + level * operator.expand(one, 0 * load)
    return Result.of(discretization, State(values, state.residual)), factors


def _level(operator: Operator) -> float:
    """A constant that solves the equation and is far larger than the range of the data, or 0."""
    conditions = operator.discretization.conditions
    if not operator.matrix.floating_parts:
        return 0.0
    level, held = conditions.typical_value(), conditions.alpha > 0
    values = conditions.pressures(conditions.z)[conditions.is_dirichlet]
    values = np.append(values, -conditions.beta[held] / conditions.alpha[held])
    return level if np.abs(values - level).max(initial=0.0) < _SMALL_RANGE * abs(level) else 0.0
