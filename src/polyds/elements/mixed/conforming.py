"""The four kinds of function that merge into an H(div)-conforming basis (section 6.2.2)."""

import numpy as np

from polyds.common.arrays import Array
from polyds.elements.mixed.basis import MixedBasis
from polyds.elements.serendipity.basis import edge_functions


def conforming_basis(basis: MixedBasis) -> Array:
    """Its functions as rows of coefficients in the given basis: (cells, functions, functions).

    In order: for each edge, the function with constant flux and the r curls of its edge functions;
    the curls of the bubbles; the functions with non-constant divergence and no flux. The flux of
    an edge's function j is P_j / |e| on that edge, and zero on the others.
    """
    sides, order = basis.batch.sides, basis.order
    on_edges = np.empty((basis.batch.count, sides, order + 1, basis.size))
    # A function's flux is Σ_j (2j + 1) (∫ v·ν P_j) P_j / |e| on each edge.
    fluxes = basis.edge_moments() * np.tile(2 * np.arange(order + 1) + 1, sides)[:, None]
    of_x = fluxes[:, :, basis.curl_count].reshape(-1, sides, order + 1)
    on_edges[:, :, 0] = _constant_flux(basis, of_x[:, :, 0])
    on_edges[:, :, 1:] = np.eye(basis.size)[edge_functions(sides, order + 1)[:, 2:] - 1] / 2
    # Only on a curve does x have higher moments, which are taken off.
    higher = np.einsum("ckj,ckjf->cf", of_x[:, :, 1:], on_edges[:, :, 1:])
    on_edges[:, :, 0] -= (higher / of_x[:, :, :1].sum(axis=1))[:, None]
    edge_rows = on_edges.reshape(-1, sides * (order + 1), basis.size)

    bubbles = np.arange(sides * (order + 1) - 1, basis.curl_count)
    radial = np.arange(basis.curl_count + 1, basis.size)
    inside = np.tile(np.eye(basis.size)[np.append(bubbles, radial)], (basis.batch.count, 1, 1))
    inside[:, len(bubbles) :] -= fluxes[:, :, radial].transpose(0, 2, 1) @ edge_rows
    return np.concatenate([edge_rows, inside], axis=1)


def _constant_flux(basis: MixedBasis, outflows: Array) -> Array:
    """ψ_{e,0}: x, less the curls of vertex functions that pass its flux on round the cell to e.

    The paper centres x at a vertex and this at the centroid; the two differ by a curl.
    """
    batch, sides = basis.batch, basis.batch.sides
    rows = np.zeros((batch.count, sides, basis.size + 1))
    for edge in range(sides):
        # The curl of vertex function i has flux 1 out of edge i − 1, and 1 into edge i.
        others = (edge + np.arange(1, sides)) % sides
        rows[:, edge, (others + 1) % sides] = -np.cumsum(outflows[:, others], axis=1)
    rows[:, :, 1 + basis.curl_count] = 1
    # The vertex functions sum to 1 on the boundary, so shifting all their weights changes no flux.
    rows[:, :, :sides] -= rows[:, :, :1].copy()
    return rows[:, :, 1:] / outflows.sum(axis=1)[:, None, None]
