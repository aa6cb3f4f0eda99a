"""A batch of convex polygons with the same number of sides."""

from copy import copy
from functools import cached_property

import numpy as np

from polyds.common.arrays import Array, cross, length
from polyds.common.edge_modes import modes_at
from polyds.common.jit import kernel, subroutine
from polyds.common.revolution import density
from polyds.elements import polynomials
from polyds.elements.quadrature import EXTRA_POINTS, fan_rule, gauss, triangle_rule


class PolygonBatch:
    """Polygons in coordinates centred on each cell, so that their position costs no digits.

    Edge k runs from vertex k to vertex k + 1, counter-clockwise. Every point that a method takes or
    returns is such a local point, in an array (cells, 2, points).

    Attributes:
        centers: the centroids, (cells, 2).
        vertices: local vertices, (cells, N, 2).
        frames: (cells, 2, 2); maps a local point to coordinates (ξ, η) in which the cell is round
            and fits the unit disc. Polynomials written in them stay independent on thin cells.
        on_axis: a mask (cells, N) of the edges on the axis. Giving one makes a body of revolution.
    """

    def __init__(
        self, vertices: Array, bulges: Array | None = None, on_axis: Array | None = None
    ) -> None:
        """`bulges` (cells, N, modes, 2) bend the sides, as `common/edge_modes.py` says."""
        self.bulges, self.is_axisymmetric = bulges, on_axis is not None
        self.on_axis = np.zeros((1, 1), dtype=bool) if on_axis is None else on_axis
        self.centers, self.vertices, self.frames = _center(np.array(vertices, float, order="C"))
        self.count, self.sides = self.vertices.shape[:2]

    @cached_property
    def edge_vectors(self) -> Array:
        """(cells, N, 2)."""
        return np.roll(self.vertices, -1, axis=1) - self.vertices

    @cached_property
    def edge_lengths(self) -> Array:
        """(cells, N)."""
        return length(self.edge_vectors)

    @cached_property
    def fan_areas(self) -> Array:
        """Area of the triangle between each edge and the centre: (cells, N)."""
        return cross(self.vertices, self.edge_vectors) / 2

    @cached_property
    def curved_sides(self) -> Array:
        """A mask (cells, N)."""
        if self.bulges is None:
            return np.zeros((self.count, self.sides), dtype=bool)
        return np.asarray(self.bulges.any(axis=(2, 3)))

    def to_global(self, points: Array) -> tuple[Array, Array]:
        """x and y of local points, each (cells, points)."""
        return points[:, 0] + self.centers[:, :1], points[:, 1] + self.centers[:, 1:]

    def in_plane(self) -> "PolygonBatch":
        """The same polygons with no density."""
        if not self.is_axisymmetric:
            return self
        plane = copy(self)
        plane.is_axisymmetric = False
        return plane

    def radii(self, points: Array) -> Array:
        """x at local points, kept off 0."""
        return np.maximum(points[:, 0] + self.centers[:, :1], 1e-100)

    def density(self, points: Array) -> Array:
        """That of integrals, at local points. It broadcasts to (cells, points)."""
        return density(True, self.radii(points)) if self.is_axisymmetric else np.ones((1, 1))

    def quadrature(self, degree: int) -> tuple[Array, Array]:
        """Points and weights (cells, points) of a rule exact to this degree, with the density."""
        if not self.is_axisymmetric:
            return self._plane_rule(degree)
        points, weights = self._plane_rule(degree + 1)
        return points, weights * self.density(points)

    def _plane_rule(self, degree: int) -> tuple[Array, Array]:
        if self.bulges is None:
            return fan_rule(self.vertices, triangle_rule(degree))
        # The triangle on a side γ(z) is x = s γ(z), with the weight s γ × γ′.
        (s, s_weights), (z, z_weights) = (
            gauss((degree + 3) // 2),
            gauss(degree // 2 + EXTRA_POINTS // 2),
        )
        s, rim = (s + 1) / 2, self.edge_points(z)
        swept = (rim * (self.edge_normals(z) * z_weights).reshape(rim.shape)).sum(axis=1)
        points, weights = rim[..., None] * s, swept[..., None] * s * s_weights
        return points.reshape(self.count, 2, -1), weights.reshape(self.count, -1)

    def edge_points(self, z: Array) -> Array:
        """The points with parameter z in [−1, 1] on edge 0, then on edge 1, and so on."""
        start = self.vertices.transpose(0, 2, 1)[..., None]
        step = self.edge_vectors.transpose(0, 2, 1)[..., None]
        points = start + step * ((z + 1) / 2)
        if self.bulges is not None:
            points += np.moveaxis(modes_at(z)[0] @ self.bulges, 3, 1)
        return np.ascontiguousarray(points).reshape(self.count, 2, -1)

    def edge_normals(self, z: Array) -> Array:
        """The outer normal times 2 |γ′|, which is a straight edge's length: (cells, 2, N, z)."""
        tangents = np.repeat(self.edge_vectors[:, :, None], len(z), axis=2)
        if self.bulges is not None:
            tangents += 2 * modes_at(z)[1] @ self.bulges
        return np.stack([tangents[..., 1], -tangents[..., 0]], axis=1)

    def monomials(self, points: Array, degree: int) -> Array:
        """A basis of P_degree, by rising degree: (cells, m, points)."""
        return polynomials.monomials(self.frames, np.ascontiguousarray(points), degree)

    def differentiation(self, degree: int) -> Array:
        """∂/∂x and ∂/∂y of each monomial, in those of one degree less: (cells, m, 2, m')."""
        by_xi, by_eta = polynomials.differentiation(degree)[:, :, None, :]
        return by_xi * self.frames[:, None, 0, :, None] + by_eta * self.frames[:, None, 1, :, None]

    def monomial_gradients(self, points: Array, degree: int) -> Array:
        """(cells, m, 2, points)."""
        if degree == 0:
            return np.zeros((self.count, 1, *points.shape[1:]))
        return self.differentiation(degree) @ self.monomials(points, degree - 1)[:, None]

    def edge_moments(self, degree: int) -> Array:
        """The mean of each monomial times P_j on each edge: (cells, m, N, degree + 1)."""
        return polynomials.edge_moments(self.frames, self.vertices, degree)


@kernel
def _center(vertices: Array) -> tuple[Array, Array, Array]:
    cells, sides = vertices.shape[:2]
    centers = np.empty((cells, 2))
    local = np.empty_like(vertices)
    frames = np.zeros((cells, 2, 2))
    for cell in range(cells):
        dx, dy = _centroid_from_first_vertex(vertices[cell])
        centers[cell, 0], centers[cell, 1] = vertices[cell, 0, 0] + dx, vertices[cell, 0, 1] + dy
        for k in range(sides):
            local[cell, k, 0] = vertices[cell, k, 0] - centers[cell, 0]
            local[cell, k, 1] = vertices[cell, k, 1] - centers[cell, 1]
        _rounding_frame(local[cell], frames[cell])
    return centers, local, frames


@subroutine
def _centroid_from_first_vertex(v: Array) -> tuple[float, float]:
    area = x = y = 0.0
    for k in range(1, len(v) - 1):
        ax, ay = v[k, 0] - v[0, 0], v[k, 1] - v[0, 1]
        bx, by = v[k + 1, 0] - v[0, 0], v[k + 1, 1] - v[0, 1]
        weight = ax * by - ay * bx
        area, x, y = area + weight, x + weight * (ax + bx), y + weight * (ay + by)
    return x / (3 * area), y / (3 * area)


@subroutine
def _rounding_frame(v: Array, frame: Array) -> None:
    """The inverse Cholesky factor of the polygon's second moments, scaled to radius 1."""
    xx = xy = yy = 0.0
    for k in range(len(v)):
        ax, ay, bx, by = v[k - 1, 0], v[k - 1, 1], v[k, 0], v[k, 1]
        weight = ax * by - ay * bx
        xx += weight * (ax * ax + ax * bx + bx * bx)
        yy += weight * (ay * ay + ay * by + by * by)
        xy += weight * (ax * ay + bx * by + (ax * by + ay * bx) / 2)
    shear = xy / xx
    xi_x, eta_y = 1 / np.sqrt(xx), 1 / np.sqrt(max(yy - shear * xy, 1e-15 * yy))
    radius = 0.0
    for k in range(len(v)):
        xi, eta = xi_x * v[k, 0], eta_y * (v[k, 1] - shear * v[k, 0])
        radius = max(radius, np.sqrt(xi * xi + eta * eta))
    frame[0, 0], frame[1, 0], frame[1, 1] = xi_x / radius, -shear * eta_y / radius, eta_y / radius
