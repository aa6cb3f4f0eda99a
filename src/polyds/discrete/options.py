"""The ways to solve a system, and which problems each can take. Cheap to import."""

from dataclasses import dataclass
from typing import Literal, get_args

from polyds.common.names import suggest
from polyds.errors import ElementError, SolverError

Formulation = Literal["hybrid", "conforming"]
Solver = Literal["auto", "direct", "superlu", "cg"]
FORMULATIONS, SOLVERS = get_args(Formulation), get_args(Solver)


@dataclass(frozen=True)
class Options:
    """The keywords that all ways to solve take; `solve` describes them."""

    formulation: str = "hybrid"
    lines: str = "simple"
    s: str = "N-2"
    solver: str = "auto"
    threads: int = 1
    split_bad_cells: bool = True

    def __post_init__(self) -> None:
        if self.formulation not in FORMULATIONS:
            hint = suggest(self.formulation, FORMULATIONS)
            raise ElementError(f"unknown formulation '{self.formulation}'. {hint}")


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
