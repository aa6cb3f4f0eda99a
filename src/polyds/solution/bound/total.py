"""The bound on the energy error of a DS solution, from a mixed one. See docs/method.md."""

from dataclasses import dataclass, replace

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.conditions import Conditions
from polyds.errors import ProblemError
from polyds.solution.bound import reasons
from polyds.solution.bound.cells import cell_terms
from polyds.solution.bound.conformity import Lifts
from polyds.solution.bound.edges import EDGE_POINTS, edge_terms
from polyds.solution.bound.panels import DirichletData
from polyds.solution.bound.wedges import on_sides
from polyds.solution.measures import energy_error
from polyds.solution.result import Result
from polyds.solution.solution import Solution, result_of


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """A bound on the energy norm of e = p − p_h.

    Its square is ‖D^½ ∇e‖² + ‖a^½ e‖², plus ‖α^½ e‖² on Robin edges.

    Attributes:
        total: the root of the sum of the squares of `per_cell`.
        per_cell: (cells,); large where the mesh should be finer.
        guaranteed: whether `total` is proven not to be under the error, or is an estimate.
        reason: why it is only an estimate; empty if it is guaranteed.
        error: the true error in the same norm, if the problem has an `exact`.
    """

    total: float
    per_cell: Array
    guaranteed: bool
    reason: str
    error: float | None


class Terms:
    """The parts of the bound, for two solutions that belong together.

    Attributes:
        residual: (cells,); its sum bounds the square of the residual's dual norm.
    """

    def __init__(self, ds: Result, mixed: Result, conditions: Conditions) -> None:
        self.cells = cells = cell_terms(ds, mixed)
        edges = edge_terms(ds, mixed, conditions, cells)
        self.residual = (cells.flux + np.sqrt(edges.flux)) ** 2 + cells.reaction + edges.robin
        # A bump of some height in the data has an energy of about D times its square.
        unseen = np.sqrt(self.residual.sum() / cells.least[conditions.cells])
        self.data = DirichletData(ds, conditions, reasons.NEGLIGIBLE_SHARE * unseen)
        self.lifts = lifts = Lifts(ds, conditions, self.data)
        distance = np.bincount(
            ds.mesh.corner_cells[lifts.corners], lifts.norms**2, ds.mesh.cell_count
        )
        per_cell = np.sqrt(self.residual + distance)
        total = float(np.linalg.norm(per_cell))
        reason = (
            reasons.of_problem(ds, cells)
            or reasons.of_dirichlet_data(ds, conditions, self.data, lifts)
            or reasons.of_flux_data(ds, conditions)
            or reasons.of_quadrature(ds, cells, edges, total)
        )
        self.bound = ErrorBound(total, per_cell, not reason, reason, None)


def error_bound(ds_solution: Solution, mixed_solution: Solution) -> ErrorBound:
    """A bound on the energy error of the ds solution, with no unknown constant.

    With convection, a negative reaction, point sources or rough data it is an estimate.
    """
    return bound_of(result_of(ds_solution), result_of(mixed_solution))


def bound_of(ds: Result, mixed: Result) -> ErrorBound:
    return with_error(bound_and_norm(ds, mixed)[0], ds)


def with_error(bound: ErrorBound, ds: Result) -> ErrorBound:
    """With the true error, if it is known."""
    if not ds.equation.has_exact:
        return bound
    conditions = conditions_of(ds)
    rows = np.flatnonzero(conditions.alpha.any(axis=1))
    on_robin = 0.0
    if len(rows):
        exact = ds.equation.exact(conditions.places(conditions.z)[rows])
        gaps = exact - on_sides(ds, conditions.corners[rows], conditions.z)
        on_robin = (gaps**2 * (conditions.alpha * conditions.weights)[rows]).sum()
    return replace(bound, error=float(np.sqrt(energy_error(ds) ** 2 + on_robin)))


def bound_and_norm(ds: Result, mixed: Result) -> tuple[ErrorBound, float]:
    """The bound without the true error, and (‖D^½ ∇p_h‖² + ‖|a|^½ p_h‖²)^½."""
    check_pair(ds, mixed, "error_bound")
    terms = Terms(ds, mixed, conditions_of(ds))
    return terms.bound, float(np.sqrt(terms.cells.energy.sum()))


def conditions_of(ds: Result) -> Conditions:
    return Conditions(ds.mesh, ds.problem, ds.equation, EDGE_POINTS)


def check_pair(primal: Result, dual: Result, caller: str) -> None:
    if primal.space.is_mixed or not dual.space.is_mixed:
        raise ProblemError(
            f"{caller} takes a ds solution and then a mixed one, not {primal.space.method} and "
            f"{dual.space.method}"
        )
    parts = ("points", "offsets", "indices")
    if not all(np.array_equal(getattr(primal.mesh, p), getattr(dual.mesh, p)) for p in parts):
        raise ProblemError(f"{caller} needs two solutions on the same mesh")
    if primal.time != dual.time:
        raise ProblemError(f"{caller} needs two solutions at the same time")
    if primal.problem != dual.problem:
        raise ProblemError(f"{caller} needs two solutions of the same problem")
