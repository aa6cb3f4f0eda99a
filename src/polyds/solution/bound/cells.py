"""The terms of the bound that are integrals over cells."""

from dataclasses import dataclass, replace

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.function import Sample
from polyds.discrete.rough.patches import Survey, survey_cells
from polyds.discrete.rough.source import NEGLIGIBLE
from polyds.problem.equation import Equation
from polyds.problem.fields import Places
from polyds.problem.formulas.enclosure import Enclosure
from polyds.solution.bound.wedges import poincare_constants
from polyds.solution.measures import energy_norm, on_patches, squared_norm
from polyds.solution.result import Result

_CANCELLATION = 1e-11


@dataclass(frozen=True)
class CellTerms:
    """Arrays (cells,).

    Attributes:
        flux: the norm that is paired with ‖D^½ ∇v‖.
        reaction: the square of the one that is paired with ‖a^½ v‖.
        imbalance: the integral of the residual that neither of them takes.
        doubts: what the quadrature may have missed of `flux`.
        energy: ‖D^½ ∇p_h‖² + ‖|a|^½ p_h‖².
        least: the least eigenvalue of D.
        level, gap: the greatest root mean square in a cell of p_h, and of its gap to the mixed p.
    """

    flux: Array
    reaction: Array
    imbalance: Array
    doubts: Array
    energy: Array
    least: Array
    level: float
    gap: float
    has_negative_reaction: bool
    has_source: bool
    has_rough_data: bool


def offsets(imbalance: Array, capacity: Array, least: Array, gap: float) -> Array:
    """The constant q for which ∫ a q or ∫ α q is the imbalance, given ∫ a or ∫ α as `capacity`.

    It is 0 where so small a capacity would only magnify rounding and errors of quadrature.
    """
    takes = (capacity > 1e-6 * least) | (np.abs(imbalance) < 10 * gap * capacity)
    return np.where(takes, imbalance, 0) / np.where(takes, capacity, 1)


def cell_terms(ds: Result, mixed: Result) -> CellTerms:
    mesh, equation = ds.mesh, ds.equation
    other, finer = sorted([ds.space, mixed.space], key=lambda space: space.potential_order)

    def integrate(batch: CellBatch) -> Array:
        points, weights = batch.polygons.quadrature(finer.accurate_degree)
        primal = ds.sample(batch, points)
        least = np.broadcast_to(equation.diffusion(primal.at).smallest_eigenvalue(), weights.shape)
        dual = mixed.sample(batch, points)
        if mixed.rate is not None and dual.divergence is not None:
            dual = replace(dual, divergence=mixed.storing(dual, batch, points) + dual.divergence)
        rows = _integrals(equation, primal, dual, weights)
        return np.vstack([rows, least.min(axis=1)])

    table = finer.per_cell(integrate, "error bound", other)
    mismatch, residual, imbalance, energy, squares, gaps, source, *with_reaction, least = table
    sampled = residual.copy()
    unseen: Array = np.zeros(mesh.cell_count)
    level, gap = (float(np.sqrt(np.abs(row / mesh.areas).max())) for row in (squares, gaps))
    if survey := _survey(mixed, level):
        cells, finely = on_patches(
            [ds, mixed], survey.patches, lambda *samples: _integrals(equation, *samples)
        )
        table[:-1, cells] = finely
        unseen = np.bincount(survey.patches.cells, survey.doubts, mesh.cell_count)
    poincare = poincare_constants(mesh) / np.sqrt(least)
    doubts = poincare * (np.abs(_root(residual) - _root(sampled)) + unseen / np.sqrt(mesh.areas))
    flux, reaction, negative = _root(mismatch) + poincare * _root(residual), 0 * least, False
    if equation.has_reaction:
        capacity, a_a, a_residual, a_gap, a_gap_gap, whole, zeros, negatives = with_reaction
        q = offsets(imbalance, capacity, least, gap)
        flux = _root(mismatch) + poincare * _root(residual - 2 * q * a_residual + q**2 * a_a)
        reaction = np.maximum(a_gap_gap + 2 * q * a_gap + q**2 * capacity, 0)
        # Where the reaction is strong, it is better to pair all the residual with it.
        strong = (zeros == 0) & (mismatch + whole < flux**2 + reaction)
        flux, reaction = np.where(strong, _root(mismatch), flux), np.where(strong, whole, reaction)
        imbalance, negative = np.where(strong | (q != 0), 0, imbalance), bool(negatives.any())
    flags = negative, bool(source.any()), survey is not None
    return CellTerms(flux, reaction, imbalance, doubts, energy, least, level, gap, *flags)


def _root(squares: Array) -> Array:
    return np.sqrt(np.maximum(squares, 0))


def _integrals(equation: Equation, primal: Sample, dual: Sample, weights: Array) -> Array:
    """The residual is f − c·∇p_h − a p_h − ∇·u_h, less a times the gap from p_h to the mixed p."""
    at, gap = primal.at, dual.p - primal.p
    diffusion, source = equation.diffusion(at), equation.source(at)
    residual = whole = source - dual.divergence
    energy, integrands = energy_norm(primal.gradient, diffusion, weights), []
    if equation.has_reaction or equation.has_advection:
        residual = whole = whole - equation.lower_order_terms(at, primal.p, primal.gradient)
    if equation.has_reaction:
        reaction = equation.reaction(at)
        a, vanishes = np.maximum(reaction, 0), reaction < 1e-100
        residual = whole - a * gap
        energy += squared_norm(primal.p, np.abs(reaction) * weights)
        integrands = [a, a * a, a * residual, a * gap, a * gap**2]
        integrands += [whole**2 / np.where(vanishes, 1, a), vanishes, reaction < 0]
    return np.array(
        [
            energy_norm(dual.u - primal.u, diffusion.inverse(), weights),
            squared_norm(residual, weights),
            (residual * weights).sum(axis=1),
            energy,
            *(squared_norm(values, weights) for values in (primal.p, gap, source)),
            *((values * weights).sum(axis=1) for values in integrands),
        ]
    )


def _survey(mixed: Result, level: float) -> Survey | None:
    """The cells in which f or a is rough, but for those in which the terms of f cancel."""
    equation = mixed.equation
    if not all(field.is_always_smooth for field in equation.fields("reaction")):
        (reaction,) = equation.fields("reaction")

        def enclose(at: Places) -> Enclosure:
            return equation.enclose_source(at) + reaction.enclose(at) * Enclosure(level, level)

        return survey_cells(mixed.mesh, enclose, NEGLIGIBLE)
    survey = mixed.source.survey
    if survey is None or equation.fields("source"):
        return survey
    patches = survey.patches
    kept = np.isin(patches.cells, patches.cells[~source_cancels(equation, patches.rule(3)[0])])
    return Survey(patches[kept], survey.doubts[kept], survey.scale) if kept.any() else None


def source_cancels(equation: Equation, at: Places) -> Array:
    """For each row, whether the source that is derived from `exact` is only rounding there."""
    diffusion, (by_x, by_y) = equation.diffusion(at), equation.fields("exact_gradient")
    second = [by_x.derivative(0), by_x.derivative(1), by_y.derivative(1)]
    terms = diffusion.smallest_eigenvalue() * sum(np.abs(field(at)) for field in second)
    return np.abs(equation.source(at)).max(axis=1) <= _CANCELLATION * terms.max(axis=1)
