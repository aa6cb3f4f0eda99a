"""The weak forms on a batch of cells: all the physics of the three methods."""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.rough.source import Source
from polyds.discrete.space import Space
from polyds.elements.mixed.basis import MixedBasis
from polyds.linalg.dense import inner, solve_definite
from polyds.problem.equation import Equation
from polyds.problem.tensor import Tensor


class LocalSystem(NamedTuple):
    """The unknowns inside the cell come first.

    Attributes:
        matrices: (cells, n, n).
        loads: (cells, 2, n): (f, w), and (1, w), which gives constant sources.
        first_loaded: no load, now or later, acts on the rows before this one.
    """

    matrices: Array
    loads: Array
    first_loaded: int = 0


def serendipity_form(
    space: Space, equation: Equation, source: Source, batch: CellBatch
) -> LocalSystem:
    """(D∇p − b p, ∇w) + (c·∇p + a p, w) = (f, w)."""
    basis = space.serendipity(batch)
    points, weights = batch.polygons.quadrature(space.form_degree)
    at = batch.places(points)
    sources = _sources(source, batch, points)
    if is_plain_diffusion(equation):
        matrix, loads = basis.stiffness(points, weights, equation.diffusion(at).xx, sources)
    else:
        values, gradients = basis.tabulate_corrected(points, weights)
        matrix = _tensor_inner(gradients, equation.diffusion(at), weights)
        if equation.has_velocity:
            matrix -= inner(_along(equation.velocity(at), gradients), values, weights)
        if equation.has_advection:
            matrix += inner(values, _along(equation.advection(at), gradients), weights)
        if equation.has_reaction:
            matrix += inner(values, values, weights * equation.reaction(at))
        loads = inner(sources, values, weights)

    bubbles = basis.size - batch.polygons.sides * space.order
    if bubbles:
        first = np.roll(np.arange(basis.size), bubbles)
        matrix, loads = matrix.take(first, axis=1).take(first, axis=2), loads.take(first, axis=2)
    return LocalSystem(matrix, loads)


def is_plain_diffusion(equation: Equation) -> bool:
    """Then the DS form needs no tables in memory."""
    return equation.is_isotropic and equation.is_symmetric and not equation.has_reaction


def mixed_form(space: Space, equation: Equation, source: Source, batch: CellBatch) -> LocalSystem:
    """The hybrid form in (u, p, λ).

    (D⁻¹(u − b p), v) − (p, div v) + ⟨λ, v·ν⟩ = 0
    (div u + c·∇p + a p, w) = (f, w),    where ∇p = D⁻¹(b p − u)
    −⟨u·ν, μ⟩ = 0
    """
    basis = space.mixed(batch)
    points, weights = batch.polygons.quadrature(space.form_degree)
    at = batch.places(points)
    vectors, scalars = basis.tabulate(points, weights)
    resistance = equation.diffusion(at).inverse()
    moments = basis.edge_moments()
    mass = inner(scalars, scalars, weights)

    inner_count = basis.size + scalars.shape[1]
    u, p = slice(0, basis.size), slice(basis.size, inner_count)
    radial = slice(basis.curl_count, basis.size)
    lam = slice(inner_count, inner_count + moments.shape[1])
    system, loads = (
        np.zeros((len(moments), lam.stop, lam.stop)),
        np.zeros((len(moments), 2, lam.stop)),
    )
    system[:, u, u] = _tensor_inner(vectors, resistance, weights)
    system[:, p, radial] = mass * basis.divergence_factors
    system[:, radial, p] = -system[:, p, radial].transpose(0, 2, 1)
    system[:, u, lam], system[:, lam, u] = moments.transpose(0, 2, 1), -moments
    loads[:, :, p] = inner(_sources(source, batch, points), scalars, weights)
    if equation.has_reaction:
        system[:, p, p] = inner(scalars, scalars, weights * equation.reaction(at))
    if not equation.is_symmetric:
        drift = resistance @ equation.velocity(at)
        # ∇p for each basis function of u and of p.
        slopes = np.concatenate(
            [-(resistance @ vectors), drift[:, None] * scalars[:, :, None]], axis=1
        )
        system[:, p, :inner_count] += inner(
            scalars, _along(equation.advection(at), slopes), weights
        )
        if equation.has_velocity:
            carried = _carried_pressure(basis, points, weights, scalars, slopes)
            system[:, u, :inner_count] -= inner(_along(drift, vectors), carried, weights)
    return LocalSystem(system, loads, p.start)


def _carried_pressure(
    basis: MixedBasis, points: Array, weights: Array, scalars: Array, slopes: Array
) -> Array:
    """The p in the term b p, for each basis function of u and of p: (cells, functions, points).

    A reduced method's p has degree r − 1, and in b p it would cost u one order. So it is lifted to
    the polynomial of degree r with the same mean whose gradient best fits D⁻¹(b p − u).
    """
    own = np.concatenate([np.zeros((len(weights), basis.size, weights.shape[1])), scalars], axis=1)
    if basis.degree == basis.order:
        return own
    shares = (weights / weights.sum(axis=1, keepdims=True))[:, :, None]
    lifts = basis.batch.monomials(points, basis.order)[:, 1:]
    gradients = basis.batch.monomial_gradients(points, basis.order)[:, 1:]
    fit = solve_definite(inner(gradients, gradients, weights), inner(gradients, slopes, weights))
    return own @ shares + fit.transpose(0, 2, 1) @ (lifts - lifts @ shares)


def _tensor_inner(vectors: Array, tensor: Tensor, weights: Array) -> Array:
    if tensor.xy is None:
        return inner(vectors, vectors, weights * tensor.xx)
    return inner(vectors, tensor @ vectors, weights)


def _along(direction: Array, vectors: Array) -> Array:
    """(cells, 2, points) · (cells, functions, 2, points) -> (cells, functions, points)."""
    return direction[:, None, 0] * vectors[:, :, 0] + direction[:, None, 1] * vectors[:, :, 1]


def _sources(source: Source, batch: CellBatch, points: Array) -> Array:
    sources = np.ones((len(points), 2, points.shape[2]))
    sources[:, 0] = source(batch, points)
    return sources
