"""Upwinding in the hybrid mixed form: b p is replaced by its projection π into the space of u.

On an edge, π takes the cell's own p where the flow leaves, and λ where it enters. This is Egger
and Schöberl's hybrid mixed DG method, written for the total flux.
"""

import numpy as np

from polyds.common.arrays import Array, length
from polyds.discrete.batches import CellBatch
from polyds.elements.mixed.basis import MixedBasis
from polyds.elements.polynomials import legendre
from polyds.elements.quadrature import EXTRA_POINTS, gauss
from polyds.linalg.dense import inner
from polyds.problem.computed import FlowField
from polyds.problem.equation import Equation
from polyds.problem.fields import EdgePlaces
from polyds.problem.terms import Values


def bubbles_of(basis: MixedBasis) -> slice:
    """The curls that have no flux through any edge."""
    return slice(basis.batch.sides * (basis.order + 1) - 1, basis.curl_count)


def needs_upwinding(basis: MixedBasis, equation: Equation, values: Values, weights: Array) -> Array:
    """A mask of the cells whose Péclet number is over 1; under that, the plain form is better.

    In a computed flow it is all cells, since only π keeps a constant constant there.
    """
    if isinstance(equation.fields("velocity")[0], FlowField):
        return np.ones(len(weights), dtype=bool)
    drift = np.hypot(*(values["diffusion"].inverse() @ values["velocity"]).transpose(1, 0, 2))
    radii = length(basis.batch.vertices).max(axis=1)
    return np.asarray(np.average(drift, axis=1, weights=weights) * radii > basis.order + 1)


def projected_flux(
    basis: MixedBasis,
    batch: CellBatch,
    equation: Equation,
    rule: tuple[Array, Array, Array],
) -> Array:
    """From the unknowns (p, λ) to the coefficients of π(b p): (cells, fluxes, unknowns).

    `rule` has the points, the weights and the basis of u there.
    """
    (points, weights, vectors), polygons, order = rule, batch.polygons, basis.order
    z, dz = gauss(order + 3 + EXTRA_POINTS // 2 * (polygons.bulges is not None))
    shape, rim = (polygons.count, polygons.sides, len(z)), polygons.edge_points(z)
    x, y = (values.reshape(-1, len(z)) for values in polygons.to_global(rim))
    normals = polygons.edge_normals(z).transpose(0, 2, 1, 3).reshape(-1, 2, len(z)) / 2
    at = EdgePlaces(
        x, y, batch.cells.repeat(polygons.sides), None, batch.corners.ravel(), z, normals
    )
    water, modes = 2 * dz * equation.outflow_of_water(at).reshape(shape), legendre(z, order)
    if polygons.is_axisymmetric:
        water *= polygons.density(rim).reshape(shape)
    p = polygons.monomials(rim, basis.degree).reshape(polygons.count, -1, *shape[1:])
    leaving = np.einsum("cnkz,ckz,jz->ckjn", p, np.maximum(water, 0), modes, optimize=True)
    entering = np.minimum(water, 0)[:, :, None] * modes @ modes.T
    entering = entering[:, :, :, None] * np.eye(polygons.sides)[:, None, :, None]
    size = polygons.sides * (order + 1)
    on_edges = np.concatenate(
        [part.reshape(polygons.count, size, -1) for part in (leaving, entering)], 2
    )

    gradients, bubbles = polygons.monomial_gradients(points, basis.degree)[:, 1:], bubbles_of(basis)
    tests = np.concatenate([gradients, vectors[:, bubbles]], axis=1)
    along = (tests * equation.velocity(batch.places(points))[:, None]).sum(axis=2)
    inside = inner(along, polygons.monomials(points, basis.degree), weights)
    moments = inner(tests, vectors, weights)
    # In the plane this is zero but for high modes on a curve, which must not reach the divergence.
    moments[:, : gradients.shape[1], bubbles] *= polygons.is_axisymmetric
    matrix = np.concatenate([basis.weighted_moments(), moments], axis=1)
    wanted = np.concatenate([on_edges, np.pad(inside, [(0, 0), (0, 0), (0, size)])], axis=1)
    scale = 1 / np.abs(matrix).max(axis=2, keepdims=True)
    return np.linalg.solve(scale * matrix, scale * wanted)
