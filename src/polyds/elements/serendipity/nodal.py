"""The nodes of DS_r (section 3.2), and the way from nodal values to hierarchical coefficients."""

from functools import cache
from itertools import combinations

import numpy as np

from polyds.common.arrays import Array, cross
from polyds.elements import polynomials
from polyds.elements.batch import PolygonBatch
from polyds.elements.serendipity.basis import Potentials, edge_functions


def nodes(batch: PolygonBatch, order: int) -> Array:
    """The vertices, order − 1 even steps along each edge, and the cell nodes: (cells, 2, nodes)."""
    on_edges = batch.edge_points(np.linspace(-1, 1, order + 1)[1:-1])
    inside = _cell_nodes(batch, order - batch.sides)
    return np.concatenate([batch.vertices.transpose(0, 2, 1), on_edges, inside], axis=2)


def _cell_nodes(batch: PolygonBatch, degree: int) -> Array:
    """Lagrange nodes of this degree, strictly inside the largest triangle of three vertices."""
    triples = np.array(list(combinations(range(batch.sides), 3)))
    a, b, c = (batch.vertices[:, corner] for corner in triples.T)
    largest = triples[cross(b - a, c - a).argmax(axis=1)]
    triangles = np.take_along_axis(batch.vertices, largest[:, :, None], axis=1)
    powers = polynomials.exponents(degree)
    barycentric = (np.column_stack([powers, degree - powers.sum(axis=1)]) + 1) / max(degree + 3, 1)
    return triangles.transpose(0, 2, 1) @ barycentric.T


def from_nodal_values(basis: Potentials, values: Array) -> Array:
    """Coefficients of the functions with these values at the nodes: (cells, k, nodes) for both."""
    sides, order = basis.batch.sides, basis.order
    on_rim = sides * order
    coefficients = np.array(values, dtype=float)
    owners = edge_functions(sides, order)
    coefficients[..., owners[:, 2:]] = values[..., owners] @ _modes_from_values(order)
    if basis.size > on_rim:
        table = basis.tabulate(_cell_nodes(basis.batch, order - sides))[0]
        missing = values[..., on_rim:] - coefficients[..., :on_rim] @ table[:, :on_rim]
        bubbles = np.linalg.solve(table[:, on_rim:].swapaxes(1, 2), missing.swapaxes(1, 2))
        coefficients[..., on_rim:] = bubbles.swapaxes(1, 2)
    return coefficients


@cache
def _modes_from_values(order: int) -> Array:
    """From values at an edge's start, end and inner nodes to its modes: (order + 1, order − 1)."""
    z = np.append([-1, 1], np.linspace(-1, 1, order + 1)[1:-1])
    return np.linalg.inv(polynomials.traces(order) @ polynomials.legendre(z, order))[:, 2:]
