"""The degrees of freedom of the mixed elements (section 6.1), and the projection π (section 7)."""

from collections.abc import Callable

import numpy as np

from polyds.common.arrays import Array
from polyds.elements.mixed.basis import MixedBasis
from polyds.elements.polynomials import legendre
from polyds.elements.quadrature import gauss
from polyds.linalg.dense import inner

# Local points (cells, 2, points) -> vectors (cells, 2, points).
VectorField = Callable[[Array], Array]
# Over 2r; enough for the rational members of the space, too.
_EXTRA_DEGREE = 24


def degrees_of_freedom(basis: MixedBasis, field: VectorField) -> Array:
    """∫_e v·ν P_j edge by edge, ∫ v·∇q for q ∈ P_s, and ∫ v·curl b for bubbles b: (cells, n)."""
    batch = basis.batch
    z, edge_weights = gauss(basis.order + _EXTRA_DEGREE // 2)
    on_edges = field(batch.edge_points(z)).reshape(batch.count, 2, batch.sides, len(z))
    fluxes = (on_edges * batch.edge_normals(z)).sum(axis=1)
    edge_part = fluxes * edge_weights @ legendre(z, basis.order).T
    points, weights = batch.quadrature(2 * basis.order + _EXTRA_DEGREE)
    cell_part = inner(_cell_tests(basis, points), field(points)[:, None], weights)
    return np.hstack([edge_part.reshape(batch.count, -1), cell_part[:, :, 0]])


def projection(basis: MixedBasis, field: VectorField) -> Array:
    """The coefficients of π v, the member of V_r^s with v's degrees of freedom: (cells, n)."""
    points, weights = basis.batch.quadrature(2 * basis.order + _EXTRA_DEGREE)
    # Against gradients of polynomials, corrected curls integrate exactly.
    cell_part = inner(_cell_tests(basis, points), basis.tabulate(points, weights)[0], weights)
    matrix = np.concatenate([basis.edge_moments(), cell_part], axis=1)
    scale = 1 / np.abs(matrix).max(axis=2, keepdims=True)
    wanted = degrees_of_freedom(basis, field)[:, :, None]
    return np.linalg.solve(scale * matrix, scale * wanted)[:, :, 0]


def _cell_tests(basis: MixedBasis, points: Array) -> Array:
    gradients = basis.batch.monomial_gradients(points, basis.degree)[:, 1:]
    bubbles = slice(basis.batch.sides * (basis.order + 1) - 1, basis.curl_count)
    return np.concatenate([gradients, basis.tabulate(points)[0][:, bubbles]], axis=1)
