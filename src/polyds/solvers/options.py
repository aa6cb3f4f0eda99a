"""The ways to solve a system, and which problems each can take. Cheap to import."""

import importlib.util
from typing import Literal, get_args

from polyds.common.names import suggest
from polyds.errors import SolverError

Formulation = Literal["hybrid", "conforming"]
Solver = Literal["auto", "direct", "cholmod", "superlu", "cg"]
FORMULATIONS, SOLVERS = get_args(Formulation), get_args(Solver)


def has_cholmod() -> bool:
    return importlib.util.find_spec("cvxopt") is not None


def check_solver(solver: str, symmetric: bool) -> None:
    """`symmetric` is false with velocity, with advection and for the conforming formulation."""
    if solver not in SOLVERS:
        raise SolverError(f"unknown solver '{solver}'. {suggest(solver, SOLVERS)}")
    if solver in ("cholmod", "cg") and not symmetric:
        raise SolverError(
            f"solver '{solver}' needs a symmetric definite system, so it cannot take `velocity`, "
            "`advection` or `formulation: conforming`; use `solver: auto`"
        )
    if solver == "cholmod" and not has_cholmod():
        raise SolverError("solver 'cholmod' needs the package cvxopt: pip install cvxopt")
