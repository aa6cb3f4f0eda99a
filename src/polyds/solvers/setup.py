"""What comes before and around every way to solve: the user's arguments, and warnings."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real

from polyds.common.progress import log, stage, warn
from polyds.common.threads import serial_blas
from polyds.discrete.bad_cells import describe_fans
from polyds.discrete.checks.troubles import find_troubles
from polyds.discrete.discretization import Discretization
from polyds.discrete.options import Options, check_formulation
from polyds.discrete.space import Space
from polyds.elements.serendipity.basis import Choices
from polyds.errors import SolverError
from polyds.mesh.mesh import Mesh
from polyds.problem.problem import Problem
from polyds.solution.result import Result
from polyds.solvers.chains import resolved
from polyds.solvers.steady import steady


def check_arguments(mesh: Mesh, problem: Problem) -> None:
    if not (isinstance(mesh, Mesh) and isinstance(problem, Problem)):
        given = f"{type(mesh).__name__} and {type(problem).__name__}"
        raise TypeError(f"expected a polyds.Mesh and then a polyds.Problem, not {given}")


def check_tolerance(key: str, tolerance: float) -> None:
    if not isinstance(tolerance, Real) or isinstance(tolerance, bool) or not 0 < tolerance < 1:
        raise SolverError(f"{key}: expected a number between 0 and 1, not {tolerance!r}")


def discretize(
    mesh: Mesh,
    problem: Problem,
    method: str,
    order: int,
    options: Options,
    caller: str = "solve",
) -> Discretization:
    """From the arguments of `solve`. The `caller` decides what the problem may depend on."""
    check_arguments(mesh, problem)
    if caller in ("assemble", "eigenmodes"):
        problem.check_constant(caller)
    elif caller == "evolve":
        problem.check_in_time()
    else:
        problem.check_steady("so it needs `evolve`, or `times` in a study")
    if method != "ds":
        check_formulation(options.formulation, caller == "evolve" or bool(problem.using("p")))
    space = Space(mesh, method, order, Choices(options.lines, options.s), options.threads)

    def solved(other: Problem, method: str, order: int) -> Result:
        # The choice of a solver is for the problem itself, and may not suit the other.
        own = discretize(
            mesh, other, method, order, replace(options, solver="auto", formulation="hybrid")
        )
        with serial_blas() if other.using("p") else watched(own):
            return steady(own)

    problem = resolved(mesh, problem, method, order, solved)
    with stage("checks"):
        return Discretization(space, problem, options)


@contextmanager
def watched(
    discretization: Discretization, steady: bool = True, with_storage: bool = False
) -> Iterator[None]:
    """Warn of what may cost accuracy, and name it as the likely cause if the solver fails."""
    with stage("checks"):
        # A problem that has no solution is refused before anything else is said of it.
        _ = steady and discretization.balance
        troubles = find_troubles(discretization, with_storage)
    if note := describe_fans(discretization.space):
        log.warning("%s", note)
    for trouble in troubles:
        warn(trouble)
    with serial_blas():
        try:
            yield
        except SolverError as error:
            raise with_likely_cause(error, troubles) from None


def with_likely_cause(error: SolverError, troubles: list[str]) -> SolverError:
    return SolverError(". A likely cause: ".join([str(error), *troubles[:1]]))
