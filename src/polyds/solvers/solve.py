"""`solve`, for a steady problem."""

from polyds.common.progress import warn
from polyds.common.threads import serial_blas
from polyds.discrete.options import Options
from polyds.mesh.mesh import Mesh
from polyds.problem.problem import Problem
from polyds.solution.solution import Solution
from polyds.solvers.setup import discretize, watched
from polyds.solvers.steady import steady
from polyds.solvers.undershoot import steady_undershoot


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
        formulation: "hybrid" or "conforming", for the mixed methods. Both give one solution,
            but only the hybrid form upwinds a velocity.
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
            result = steady(discretization)
            if discretization.is_upwinded and (
                message := steady_undershoot(discretization, result)
            ):
                warn(message)
            return Solution(result)
    with serial_blas():
        result = steady(discretization)
    # The coefficients can be judged only once p is known.
    with watched(discretization.at(0.0, result.p_at), steady=False):
        return Solution(result)
