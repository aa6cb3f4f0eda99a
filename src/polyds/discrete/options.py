"""The ways to solve a system, and which problems each can take. Cheap to import."""

from typing import Literal, get_args

from polyds.common.names import suggest
from polyds.errors import SolverError

Formulation = Literal["hybrid", "conforming"]
Solver = Literal["auto", "direct", "superlu", "cg"]
FORMULATIONS, SOLVERS = get_args(Formulation), get_args(Solver)


def check_solver(solver: str, symmetric: bool) -> None:
    """`symmetric` is false with velocity, with advection and for the conforming formulation."""
    if solver not in SOLVERS:
        raise SolverError(f"unknown solver '{solver}'. {suggest(solver, SOLVERS)}")
    if solver == "cg" and not symmetric:
        raise SolverError(
            f"solver '{solver}' needs a symmetric definite system, so it cannot take `velocity`, "
            "`advection`, a diffusion in p or `formulation: conforming`; use `solver: auto`"
        )


def check_formulation(formulation: str, is_repeated: bool) -> None:
    """For a mixed method; `is_repeated` is true in time and for a nonlinear problem."""
    if formulation == "conforming" and is_repeated:
        raise SolverError(
            "formulation 'conforming' is for steady, linear problems; use `formulation: hybrid`"
        )
