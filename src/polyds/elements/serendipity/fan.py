"""Continuous piecewise polynomials on the fan of triangles about a polygon's centre.

It stands in for DS_r where rounding defeats the rational basis. It has the same vertex and edge
functions on the polygon's boundary, and more functions inside, so its neighbours notice nothing.
"""

from functools import cache

import numpy as np
from scipy.special import eval_jacobi

from polyds.common.arrays import Array
from polyds.elements.batch import PolygonBatch
from polyds.elements.serendipity.basis import Potentials, edge_functions
from polyds.elements.shape import fan_dimension


class FanBasis(Potentials):
    """The functions of the vertices and edges, then those of the centre, spokes and triangles."""

    def __init__(self, batch: PolygonBatch, order: int) -> None:
        self.batch, self.order = batch, order
        self.size = fan_dimension(batch.sides, order)
        # A point of triangle k is a v_k + b v_{k+1}; these are ∇a and ∇b: (cells, N, 2, 2).
        start, end = batch.vertices, np.roll(batch.vertices, -1, axis=1)
        normals = np.stack([end[..., ::-1] * [1, -1], start[..., ::-1] * [-1, 1]], axis=2)
        self._slopes = normals / (2 * batch.fan_areas[:, :, None, None])

    def tabulate(self, points: Array) -> tuple[Array, Array]:
        functions, jets = self._nonzero(points)
        table = np.zeros((3, self.batch.count, self.size, points.shape[2]))
        np.put_along_axis(table, functions[None], jets, axis=2)
        return table[0], np.ascontiguousarray(np.moveaxis(table[1:], 0, 2))

    def evaluate(self, coefficients: Array, points: Array) -> tuple[Array, Array]:
        # The level would cost digits in the steep functions of a thin triangle.
        sides, level = self.batch.sides, coefficients[:, :1]
        varying = coefficients.copy()
        varying[:, [*range(sides), sides * self.order]] -= level
        functions, jets = self._nonzero(points)
        sums = (np.take_along_axis(varying[:, :, None], functions, axis=1) * jets).sum(axis=2)
        return sums[0] + level, np.moveaxis(sums[1:], 0, 1)

    def _nonzero(self, points: Array) -> tuple[Array, Array]:
        """The functions (cells, m, points) of each point's triangle, and their jets (3, ...)."""
        coordinates = self._slopes @ points[:, None]
        triangles = coordinates.min(axis=2).argmax(axis=1)
        cells = np.arange(len(points))[:, None]
        own = coordinates[cells, triangles, :, np.arange(points.shape[2])]
        slopes = self._slopes[cells, triangles]
        a, b = (np.stack([own[..., i], slopes[..., i, 0], slopes[..., i, 1]]) for i in range(2))
        functions = _functions(self.batch.sides, self.order)[triangles]
        return functions.transpose(0, 2, 1), np.stack(_triangle_basis(a, b, self.order), axis=2)


def rounding_defect(batch: PolygonBatch) -> Array:
    """About what rounding costs a fan: its thinnest triangle has entries this much too large."""
    reach = (batch.vertices**2).sum(axis=2).max(axis=1)
    return np.finfo(float).eps * reach / batch.fan_areas.min(axis=1)


@cache
def _functions(sides: int, order: int) -> Array:
    """For each triangle, the number of each function of `_triangle_basis`: (N, m)."""
    k, centre = np.arange(sides)[:, None], sides * order
    per_triangle = (order - 1) * (order - 2) // 2
    spokes = centre + 1 + k * (order - 1) + np.arange(order - 1)
    bubbles = centre + 1 + spokes.size + k * per_triangle + np.arange(per_triangle)
    parts = [edge_functions(sides, order), 0 * k + centre, spokes, np.roll(spokes, -1, 0), bubbles]
    return np.hstack(parts)


def _triangle_basis(a: Array, b: Array, order: int) -> list[Array]:
    """From the jets of two barycentric coordinates; a jet is a value, ∂/∂x and ∂/∂y."""
    c = -a - b
    c[0] += 1
    on_edge = _modes(a, b, order)
    bubbles = [
        _times(mode, _times(c, _jacobi(j, 2 * i - 1, c)))
        for i, mode in enumerate(on_edge, start=2)
        for j in range(order - i)
    ]
    return [a, b, *on_edge, c, *_modes(c, a, order), *_modes(c, b, order), *bubbles]


def _modes(start: Array, end: Array, order: int) -> list[Array]:
    """The modes of `polynomials.traces` on one side, made homogeneous to vanish on the others."""
    z, squared = end - start, _times(start + end, start + end)
    one = np.zeros_like(z)
    one[0] = 1
    legendre, modes = [one, z], []
    for j in range(2, order + 1):
        lower = _times(squared, legendre[-2])
        legendre.append(((2 * j - 1) * _times(z, legendre[-1]) - (j - 1) * lower) / j)
        modes.append((legendre[-1] - lower) / (2 * j - 1))
    return modes


def _jacobi(degree: int, alpha: int, c: Array) -> Array:
    """P^(α, 0)(2c − 1), with which the bubbles are nearly orthogonal."""
    t = 2 * c[0] - 1
    slope = (degree + alpha + 1) * eval_jacobi(degree - 1, alpha + 1, 1, t) if degree else 0.0
    return np.stack([eval_jacobi(degree, alpha, 0, t), slope * c[1], slope * c[2]])


def _times(f: Array, g: Array) -> Array:
    product = f[0] * g
    product[1:] += f[1:] * g[0]
    return product
