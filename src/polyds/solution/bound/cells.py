"""The terms of the bound that are integrals over cells."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.function import Sample
from polyds.discrete.rough.patches import cell_outlines
from polyds.mesh.mesh import Mesh
from polyds.problem.equation import Equation
from polyds.problem.tensor import Tensor
from polyds.solution.bound.eigenvalues import EigenvalueRange, inner_hulls
from polyds.solution.bound.quadrature import DiffusionBounds, Quadrature, with_norms
from polyds.solution.bound.wedges import poincare_constants
from polyds.solution.measures import energy_norm, squared_norm
from polyds.solution.result import Result
from polyds.solution.water_table import blur

# The residual is divided by a reaction or a Robin coefficient only if it varies by less than this.
GREATEST_VARIATION = 10.0


@dataclass(frozen=True)
class CellTerms:
    """Arrays (cells,).

    Attributes:
        flux: the norm that is paired with ‖D^½ ∇v‖.
        reaction: the square of the one that is paired with ‖a^½ v‖.
        imbalance: the integral of the residual that neither of them takes.
        change: of `flux`, from the usual rule to that on the patches of a rough f or a.
        energy: ‖D^½ ∇p_h‖² + ‖|a|^½ p_h‖².
        least, greatest: the eigenvalues of D.
        conductance: `least` times the greatest density.
        poincare: C in ‖v − mean‖ ≤ C ‖∇v‖.
        capacity, squared_capacity: ∫ a and ∫ a².
        levels: the root mean square of p_h.
        gap: the greatest root mean square in a cell of the gap from p_h to the mixed p.
    """

    flux: Array
    reaction: Array
    imbalance: Array
    change: Array
    energy: Array
    least: Array
    greatest: Array
    conductance: Array
    poincare: Array
    capacity: Array
    squared_capacity: Array
    levels: Array
    gap: float
    has_negative_reaction: bool
    has_source: bool
    quadrature: Quadrature
    diffusion: DiffusionBounds

    @property
    def contrast(self) -> Array:
        """By what factor a lift's energy may pass that at its few samples of D."""
        return np.where(self.diffusion.is_rough, self.greatest / self.least, 1.0)


def offsets(imbalance: Array, capacity: Array, least: Array, gap: float) -> Array:
    """The constant q for which ∫ a q or ∫ α q is the imbalance, given ∫ a or ∫ α as `capacity`.

    It is 0 where so small a capacity would only magnify rounding and errors of quadrature.
    """
    takes = (capacity > 1e-6 * least) | (np.abs(imbalance) < 10 * gap * capacity)
    return np.where(takes, imbalance, 0) / np.where(takes, capacity, 1)


def cell_terms(ds: Result, mixed: Result) -> CellTerms:
    mesh, equation, volumes = ds.mesh, ds.equation, ds.space.volumes
    on_cells, least, greatest = _on_whole_cells(ds, mixed)
    sampled, level = on_cells[2].copy(), float(_root(on_cells[4] / volumes).max())
    quadrature = Quadrature(ds, mixed, level)
    table, diffusion = quadrature.integrate(partial(_integrals, quadrature.equation), on_cells)
    mismatch, energy, residual, imbalance, squares, gaps, source, *with_reaction = table
    mismatch = mismatch + diffusion.mismatch
    is_known = diffusion.is_bounded & (diffusion.low < np.inf)
    least, greatest = np.where(is_known, [diffusion.low, diffusion.high], [least, greatest])
    gap, constants = float(_root(gaps / volumes).max()), poincare_constants(ds.space)
    poincare = constants / np.sqrt(least)
    change = poincare * np.abs(_root(residual) - _root(sampled)) * quadrature.is_subdivided
    flux, negative = _root(mismatch) + poincare * _root(residual), False
    reaction, capacity, a_a = np.zeros((3, mesh.cell_count))
    if equation.has_reaction:
        capacity, a_a, a_residual, a_gap, a_gap_gap, whole, negatives = with_reaction
        q = offsets(imbalance, capacity, least * ds.space.densities, gap)
        flux = _root(mismatch) + poincare * _root(residual - 2 * q * a_residual + q**2 * a_a)
        reaction = np.maximum(a_gap_gap + 2 * q * a_gap + q**2 * capacity, 0)
        # Where the reaction is strong, it is better to pair all the residual with it.
        strong = _is_even(mesh, quadrature.equation) & (mismatch + whole < flux**2 + reaction)
        flux, reaction = np.where(strong, _root(mismatch), flux), np.where(strong, whole, reaction)
        imbalance, negative = np.where(strong | (q != 0), 0, imbalance), bool(negatives.any())
    return CellTerms(
        flux=flux,
        reaction=reaction,
        imbalance=imbalance,
        change=change,
        energy=energy,
        least=least,
        greatest=greatest,
        conductance=least * ds.space.densities,
        poincare=constants,
        capacity=capacity,
        squared_capacity=a_a,
        levels=_root(squares / volumes),
        gap=gap,
        has_negative_reaction=negative,
        has_source=bool(source.any()),
        quadrature=quadrature,
        diffusion=diffusion,
    )


def _on_whole_cells(ds: Result, mixed: Result) -> tuple[Array, Array, Array]:
    """The integrals by the usual rule, and the least and the greatest eigenvalue that it meets."""
    other, finer = sorted([ds.space, mixed.space], key=lambda space: space.potential_order)
    integrals = with_norms(partial(_integrals, ds.equation))

    def integrate(batch: CellBatch) -> Array:
        points, weights = batch.quadrature(finer.accurate_degree)
        primal, dual = ds.sample(batch, points), mixed.sample(batch, points)
        if mixed.rate is not None and dual.divergence is not None:
            dual = replace(dual, divergence=mixed.storing(dual, batch, points) + dual.divergence)
        tensor = _metric(ds.equation, primal)
        least, greatest = tensor.smallest_eigenvalue(), tensor.largest_eigenvalue()
        extremes = np.broadcast_arrays(least.min(axis=1), greatest.max(axis=1), batch.cells)[:2]
        return np.vstack([integrals(primal, dual, weights), *extremes])

    table = finer.per_cell(integrate, "error bound", other)
    return table[:-2], table[-2], table[-1]


def _is_even(mesh: Mesh, equation: Equation) -> Array:
    """Whether the reaction is positive all over each cell, and varies little there."""
    is_even = np.ones(mesh.cell_count, dtype=bool)
    for outlines, areas in cell_outlines(mesh):
        hulls = inner_hulls(outlines, areas, mesh.rounding)[0]
        found = EigenvalueRange.of(equation.fields("reaction"), hulls)
        is_even[hulls.cells[~((found.low > 0) & (found.high < GREATEST_VARIATION * found.low))]] = (
            False
        )
    return is_even


def _root(squares: Array) -> Array:
    return np.sqrt(np.maximum(squares, 0))


def _metric(equation: Equation, primal: Sample) -> Tensor:
    """The D that weighs errors in the flux. That of dry ground would magnify them without end."""
    return equation.saturated(primal.at) if equation.has_free_surface else primal.diffusion


def _integrals(equation: Equation, primal: Sample, dual: Sample, weights: Array) -> Array:
    """The residual is f − c·∇p_h − a p_h − ∇·u_h, less a times the gap from p_h to the mixed p."""
    at, gap = primal.at, dual.p - primal.p
    diffusion, source = primal.diffusion, equation.source(at)
    losses = equation.losses(at, primal.p, primal.gradient)
    residual = whole = source - dual.divergence - sum(losses.values())
    energy, integrands = energy_norm(primal.gradient, diffusion, weights), []
    metric = _metric(equation, primal)
    mismatch = energy_norm(dual.u - primal.u, metric.inverse(), weights)
    if equation.has_free_surface:
        share, gradient = blur(equation, primal)
        mismatch += energy_norm(gradient, metric, weights * share**2)
    if equation.has_reaction:
        reaction = equation.reaction(at)
        a = np.maximum(reaction, 0)
        residual = whole - a * gap
        energy += squared_norm(primal.p, np.abs(reaction) * weights)
        integrands = [a, a * a, a * residual, a * gap, a * gap**2]
        integrands += [whole**2 / np.where(a < 1e-100, 1, a), reaction < 0]
    return np.array(
        [
            mismatch,
            energy,
            squared_norm(residual, weights),
            (residual * weights).sum(axis=1),
            *(squared_norm(values, weights) for values in (primal.p, gap, source)),
            *((values * weights).sum(axis=1) for values in integrands),
        ]
    )
