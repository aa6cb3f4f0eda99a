"""A steady solve."""

from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import factorize
from polyds.discrete.operator import form_operator
from polyds.mesh.mesh import Mesh
from polyds.problem.problem import Problem
from polyds.solution.result import Result
from polyds.solution.solution import Solution
from polyds.solvers.setup import discretize, watched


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
    """Solve a problem on a mesh.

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
    discretization = discretize(
        mesh, problem, method, order, formulation, lines, s, solver, threads, split_bad_cells
    )
    with watched(discretization):
        return Solution(steady(discretization))


def steady(discretization: Discretization) -> Result:
    operator = form_operator(discretization)
    state = factorize(operator).solve(operator.loads[0], discretization.boundary_values())
    return Result.of(discretization, state)
