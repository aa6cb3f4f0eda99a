"""The bound on the energy error of a DS solution, from a mixed one. See docs/method.md."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.conditions import Conditions
from polyds.errors import ProblemError
from polyds.solution.bound import reasons
from polyds.solution.bound.cells import cell_terms
from polyds.solution.bound.conformity import Lifts
from polyds.solution.bound.edges import EDGE_POINTS, EdgeTerms, edge_terms
from polyds.solution.bound.imbalance import Network, flux_jumps
from polyds.solution.bound.lines import LineTerms, squared_line_error
from polyds.solution.bound.rough_edges import missed_outflow
from polyds.solution.bound.wedges import on_sides
from polyds.solution.measures import energy_error
from polyds.solution.panels import DirichletData
from polyds.solution.result import Result
from polyds.solution.solution import Solution, result_of

# The relative error with which p_h is stored and evaluated.
_NOISE = 4 * float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """A bound on the energy norm of e = p − p_h.

    Its square is ‖D^½ ∇e‖² + ‖a^½ e‖², plus ‖α^½ e‖² on Robin edges, ‖R^(−½) [e]‖² across
    resistances and ‖T^½ ∂e/∂s‖² along conductive lines.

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


class BoundTerms:
    """The parts of the bound, for two solutions that belong together.

    Attributes:
        residual: (cells,); its sum bounds the square of the residual's dual norm.
        norm: (‖D^½ ∇p_h‖² + ‖|a|^½ p_h‖² + the same for the lines)^½.
        rounding: the part of the bound that comes from the precision of p_h.
        imbalance: the part that comes from what u_h does not balance.
        missed: what the edges' rule may miss of the outflow through each ruled edge.
    """

    def __init__(self, ds: Result, mixed: Result, conditions: Conditions) -> None:
        mesh, self.ds, self.mixed, self.conditions = ds.mesh, ds, mixed, conditions
        self.cells = cells = cell_terms(ds, mixed)
        greatest = cells.greatest * ds.space.densities
        self.lines = lines = LineTerms(ds, mixed, conditions, greatest)
        edges = edge_terms(ds, mixed, conditions, cells, lines)
        self.residual = (cells.flux + np.sqrt(edges.flux)) ** 2 + cells.reaction + edges.robin
        # Both sides of a line should be refined.
        beside = mesh.corner_cells[mesh.edge_corners[mesh.corner_edges[conditions.corners]]].ravel()
        self.residual += np.bincount(beside, lines.squares.repeat(2) / 2, mesh.cell_count)
        self.line_energy = lines.traces.product(lines.traces, conditions)
        self.norm = float(np.sqrt(cells.energy.sum() + self.line_energy))
        # A bump of some height in the data has an energy of about D times its square.
        unseen = np.sqrt(self.residual.sum() / greatest[conditions.cells])
        self.data = DirichletData(ds, conditions, reasons.NEGLIGIBLE_SHARE * unseen)
        self.lifts = lifts = Lifts(ds, conditions, self.data, cells.contrast)
        owners = mesh.corner_cells[lifts.corners]
        distance = np.bincount(owners, lifts.norms**2, mesh.cell_count)
        noise = _NOISE * cells.levels
        np.maximum.at(noise, owners, np.minimum(lifts.missed, self.data.greatest_miss))
        rounding = noise * np.sqrt(greatest / mesh.areas) * mesh.diameters
        rounding += noise * np.sqrt(np.bincount(conditions.cells, lines.stiffness, mesh.cell_count))
        self.rounding, self.imbalance = float(np.linalg.norm(rounding)), 0.0
        self.missed = np.zeros(len(conditions.corners))
        reason = reasons.of_problem(ds, conditions, cells)
        reason = reason or reasons.of_dirichlet_data(ds, conditions, self.data, lifts)
        if not reason:
            self._add(rounding)
            reason = self._add_imbalances(ds, mixed, conditions, edges, distance.sum())
        per_cell = np.sqrt(self.residual + distance)
        self.bound = ErrorBound(float(np.linalg.norm(per_cell)), per_cell, not reason, reason, None)

    def _add_imbalances(
        self, ds: Result, mixed: Result, conditions: Conditions, edges: EdgeTerms, distance: float
    ) -> str:
        """Returns the reason, if what rough data may hide is too much to call the bound proven."""
        cells, network = self.cells, Network(ds.space, conditions, self.cells)
        corners, means, rest = flux_jumps(mixed, np.append(conditions.corners, edges.corners))
        known = network.cost(
            cells.imbalance,
            np.append(corners, edges.corners),
            np.append(means, edges.imbalance),
            np.append(rest, 0.0 * edges.corners),
        )
        self._add(known)
        self.imbalance, total = (
            float(np.linalg.norm(known)),
            np.sqrt(self.residual.sum() + distance),
        )
        self.missed = on_edges = missed_outflow(ds, conditions)
        in_cells = cells.quadrature.unseen
        in_cells, finite = (np.where(np.isfinite(a), a, 0.0) for a in (in_cells, on_edges))
        self._add(network.cost_of_unknown(in_cells, conditions.corners, finite))
        return reasons.of_unseen(ds, conditions, cells, network, on_edges, total)

    def _add(self, norms: Array) -> None:
        """Add the dual norm of one more part of the residual, by the triangle inequality."""
        if size := np.linalg.norm(norms):
            self.residual += (norms / size) ** 2 * size * (size + 2 * np.sqrt(self.residual.sum()))


_LAST_TERMS: WeakKeyDictionary[Solution, BoundTerms] = WeakKeyDictionary()


def error_bound(ds_solution: Solution, mixed_solution: Solution) -> ErrorBound:
    """A bound on the energy error of the ds solution, with no unknown constant.

    It is an estimate unless the proof is known to cover all the data; `reason` then says why.
    """
    terms = terms_of_solutions(ds_solution, mixed_solution, "error_bound")
    return with_error(terms.bound, terms.ds)


def terms_of_solutions(ds_solution: Solution, mixed_solution: Solution, caller: str) -> BoundTerms:
    """They are kept while the ds solution lives, since each of its answers rests on them."""
    ds, mixed = result_of(ds_solution), result_of(mixed_solution)
    check_pair(ds, mixed, caller)
    if (terms := _LAST_TERMS.get(ds_solution)) is None or terms.mixed is not mixed:
        _LAST_TERMS[ds_solution] = terms = terms_of(ds, mixed)
    return terms


def with_error(bound: ErrorBound, ds: Result) -> ErrorBound:
    """With the true error, if it is known."""
    if not ds.equation.has_exact:
        return bound
    conditions = conditions_of(ds)
    rows = np.flatnonzero(conditions.alpha.any(axis=1))
    on_edges = squared_line_error(ds, conditions)
    if len(rows):
        exact = ds.equation.exact(conditions.places(conditions.z)[rows])
        gaps = exact - on_sides(ds, conditions.corners[rows], conditions.z)
        on_edges += (gaps**2 * (conditions.alpha * conditions.weights)[rows]).sum()
    return replace(bound, error=float(np.sqrt(energy_error(ds) ** 2 + on_edges)))


def terms_of(ds: Result, mixed: Result) -> BoundTerms:
    return BoundTerms(ds, mixed, conditions_of(ds))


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
