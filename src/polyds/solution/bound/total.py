"""The Prager–Synge bound on the energy error of a DS solution, from a mixed one."""

from dataclasses import dataclass, replace

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.discrete.batches import CellBatch
from polyds.discrete.conditions import Conditions
from polyds.discrete.function import Sample
from polyds.discrete.rough import coefficients
from polyds.elements.polynomials import legendre
from polyds.errors import ProblemError
from polyds.solution.measures import energy_error, energy_norm, on_patches, squared_norm
from polyds.solution.result import Result
from polyds.solution.solution import Solution, result_of

_ROUNDING = 1e-11
_NEGLIGIBLE_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """A bound on ‖D^(1/2) ∇(p − p_h)‖.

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


def error_bound(ds_solution: Solution, mixed_solution: Solution) -> ErrorBound:
    """‖D^(−1/2)(u_h + D∇p_h)‖ + (h_E/π) ‖f − ∇·u_h‖ / √(least eigenvalue of D) on each cell.

    With lower-order terms, these two are the residuals of the full equations.
    """
    return bound_of(result_of(ds_solution), result_of(mixed_solution))


def bound_of(ds: Result, mixed: Result) -> ErrorBound:
    bound = bound_and_norm(ds, mixed)[0]
    return replace(bound, error=energy_error(ds)) if ds.equation.has_exact else bound


def bound_and_norm(ds: Result, mixed: Result) -> tuple[ErrorBound, float]:
    """The bound without the true error, and the energy norm of p_h."""
    _check_pair(ds, mixed)
    mesh, equation = ds.mesh, ds.equation
    other, finer = sorted([ds.space, mixed.space], key=lambda space: space.potential_order)

    def integrals(primal: Sample, dual: Sample, weights: Array) -> Array:
        diffusion = equation.diffusion(primal.at)
        mismatch = energy_norm(dual.u - primal.u, diffusion.inverse(), weights)
        sink = equation.lower_order_terms(primal.at, primal.p, primal.gradient)
        residual = equation.source(primal.at) - sink - dual.divergence
        rows = [mismatch, squared_norm(residual, weights), (residual * weights).sum(axis=1)]
        return np.array([*rows, energy_norm(primal.gradient, diffusion, weights)])

    def integrate(batch: CellBatch) -> Array:
        points, weights = batch.polygons.quadrature(finer.accurate_degree)
        primal = ds.sample(batch, points)
        least = np.broadcast_to(equation.diffusion(primal.at).smallest_eigenvalue(), weights.shape)
        rows = integrals(primal, mixed.sample(batch, points), weights)
        return np.vstack([rows, least.min(axis=1)])

    table = finer.per_cell(integrate, "error bound", other)
    mismatch, residual, imbalance, energy, least = table
    sampled = residual.copy()
    if survey := mixed.source.survey:
        cells, finely = on_patches([ds, mixed], survey.patches, integrals)
        table[:-1, cells] = finely
    poincare = mesh.diameters / np.pi / np.sqrt(least)
    per_cell = np.sqrt(mismatch) + poincare * np.sqrt(residual)
    total = float(np.linalg.norm(per_cell))
    reason = _why_no_guarantee(ds, mixed)
    # Poincaré's inequality needs f − ∇·u_h to have no mean; a mean acts across the whole domain.
    allowed = _NEGLIGIBLE_SHARE * total + _ROUNDING * np.sqrt(energy.sum())
    doubts = mesh.extent * np.abs(imbalance) / np.sqrt(mesh.areas * least)
    doubts += poincare * np.abs(np.sqrt(residual) - np.sqrt(sampled))
    if survey:
        unseen = np.bincount(survey.patches.cells, survey.doubts, mesh.cell_count)
        doubts += poincare * unseen / np.sqrt(mesh.areas)
    if not reason and not np.linalg.norm(doubts) <= allowed:
        place = format_point(mesh.centroids[doubts.argmax()])
        reason = f"the source is too rough for the quadrature on this mesh, most near {place}"
    return ErrorBound(total, per_cell, not reason, reason, None), float(np.sqrt(energy.sum()))


def _check_pair(primal: Result, dual: Result) -> None:
    if primal.space.is_mixed or not dual.space.is_mixed:
        raise ProblemError(
            f"error_bound takes a ds solution and then a mixed one, not {primal.space.method} and "
            f"{dual.space.method}"
        )
    parts = ("points", "offsets", "indices")
    if not all(np.array_equal(getattr(primal.mesh, p), getattr(dual.mesh, p)) for p in parts):
        raise ProblemError("error_bound needs two solutions on the same mesh")
    if primal.problem != dual.problem:
        raise ProblemError("error_bound needs two solutions of the same problem")


def _why_no_guarantee(primal: Result, dual: Result) -> str:
    equation = primal.equation
    if primal.problem.point_sources:
        return "a point source has infinite energy"
    if len(primal.mesh.curves):
        return "the mesh has curved edges"
    if equation.has_reaction or not equation.is_symmetric:
        return "the problem is not pure diffusion"
    for misfit in coefficients.in_cells(primal.space, equation.fields("diffusion"), True):
        if misfit.share > _NEGLIGIBLE_SHARE:
            return f"the diffusion is too rough for the quadrature, most near {misfit.place}"
    conditions = Conditions(
        primal.mesh, primal.problem, equation, max(primal.space.order, dual.space.order) + 6
    )
    if conditions.alpha.any():
        return "the problem has a Robin condition"
    for number, rule in enumerate(primal.problem.rules):
        for field in rule.fields(primal.mesh, equation):
            for misfit in coefficients.on_sides(primal.space, field, conditions.edges_of(number)):
                if misfit.share > _NEGLIGIBLE_SHARE:
                    return f"the boundary data are too rough, most near {misfit.place}"
    if not _holds_pressures(primal, conditions):
        return (
            f"the Dirichlet data are not continuous and of degree {primal.space.order} on each edge"
        )
    modes = legendre(conditions.z, dual.space.order).T
    fitted = modes @ np.linalg.lstsq(modes, conditions.beta.T, rcond=None)[0]
    # A flux that is zero but for rounding is small beside the flow elsewhere.
    typical = _largest_flux(dual, conditions)
    if np.abs(fitted - conditions.beta.T).max() > _ROUNDING * typical:
        return f"the flux data are not of degree {dual.space.order} on each edge"
    return ""


def _largest_flux(dual: Result, conditions: Conditions) -> float:
    inside = dual.evaluate(conditions.cells, dual.mesh.centroids[conditions.cells, :, None], "u")
    return max(np.abs(conditions.beta).max(), np.abs(inside).max())


def _holds_pressures(primal: Result, conditions: Conditions) -> bool:
    rows = np.flatnonzero(conditions.is_dirichlet)
    if len(rows) == 0:
        return True
    at = conditions.places(conditions.z)[rows]
    held = primal.evaluate(at.cells, np.stack([at.x, at.y], axis=1), "p")
    inside = primal.evaluate(at.cells, primal.mesh.centroids[at.cells, :, None], "p")
    scale = max(np.abs(held).max(), np.abs(inside).max())
    return bool(np.abs(held - conditions.pressures(conditions.z)[rows]).max() <= _ROUNDING * scale)
