"""Polynomials on edges and in cells."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre as legendre_series

from polyds.common.arrays import Array
from polyds.common.jit import simd_kernel
from polyds.elements.quadrature import gauss


def dimension(degree: int) -> int:
    """dim P_degree in two variables; 0 for a negative degree."""
    return (degree + 1) * (degree + 2) // 2 if degree >= 0 else 0


@cache
def exponents(degree: int) -> Array:
    """The powers of ξ and η in each monomial, by rising degree: (dimension, 2)."""
    pairs = [(total - b, b) for total in range(degree + 1) for b in range(total + 1)]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


@simd_kernel
def monomials(frames: Array, points: Array, degree: int) -> Array:
    """ξ^a η^b with (ξ, η) = frame · point, at (cells, 2, points): (cells, m, points)."""
    cells, _, count = points.shape
    out = np.empty((cells, (degree + 1) * (degree + 2) // 2, count))
    for cell in range(cells):
        for p in range(count):
            out[cell, 0, p] = 1.0
        for total in range(1, degree + 1):
            first = total * (total + 1) // 2
            for b in range(total + 1):
                axis = 1 if b == total else 0
                lower = first - total + b - axis
                fx, fy = frames[cell, axis, 0], frames[cell, axis, 1]
                for p in range(count):
                    coordinate = fx * points[cell, 0, p] + fy * points[cell, 1, p]
                    out[cell, first + b, p] = coordinate * out[cell, lower, p]
    return out


@simd_kernel
def edge_moments(frames: Array, vertices: Array, degree: int) -> Array:
    """The mean of each monomial times P_j, j ≤ degree, on each edge: (cells, m, N, degree + 1).

    On an edge of relative length ε, moment j is of size ε^j, and the basis magnifies it by ε^−j.
    Quadrature would bury it in rounding; this recurrence keeps its relative accuracy.
    """
    cells, sides = vertices.shape[:2]
    out = np.zeros((cells, (degree + 1) * (degree + 2) // 2, sides, degree + 1))
    for cell in range(cells):
        v, f = vertices[cell], frames[cell]
        for k in range(sides):
            end = (k + 1) % sides
            out[cell, 0, k, 0] = 1.0
            for total in range(1, degree + 1):
                first = total * (total + 1) // 2
                for b in range(total + 1):
                    axis = 1 if b == total else 0
                    lower, fx, fy = first - total + b - axis, f[axis, 0] / 2, f[axis, 1] / 2
                    middle = fx * (v[end, 0] + v[k, 0]) + fy * (v[end, 1] + v[k, 1])
                    slope = fx * (v[end, 0] - v[k, 0]) + fy * (v[end, 1] - v[k, 1])
                    for j in range(total + 1):
                        # z P_j = ((j + 1) P_{j+1} + j P_{j−1}) / (2j + 1)
                        above = (j + 1) * out[cell, lower, k, j + 1] if j < degree else 0.0
                        below = j * out[cell, lower, k, j - 1] if j > 0 else 0.0
                        times_z = (above + below) / (2 * j + 1)
                        out[cell, first + b, k, j] = (
                            middle * out[cell, lower, k, j] + slope * times_z
                        )
    return out


@cache
def differentiation(degree: int) -> Array:
    """∂/∂ξ and ∂/∂η of each monomial, in the monomials of one degree less: (2, m, m')."""
    matrices = np.zeros((2, dimension(degree), dimension(degree - 1)))
    for index, (a, b) in enumerate(exponents(degree)):
        lower = dimension(a + b - 2) + b
        if a:
            matrices[0, index, lower] = a
        if b:
            matrices[1, index, lower - 1] = b
    return matrices


def legendre(z: Array, degree: int) -> Array:
    """P_0 … P_degree at z: (degree + 1, points)."""
    return np.ascontiguousarray(legendre_series.legvander(z, degree).T)


@cache
def traces(order: int) -> Array:
    """The traces of DS_order on an edge, as Legendre coefficients: (order + 1, order + 1).

    Rows: the hat of the edge's start, that of its end, and the modes ∫P_{j−1} for j = 2 … order.
    """
    matrix = np.zeros((order + 1, order + 1))
    matrix[:2, :2] = [[0.5, -0.5], [0.5, 0.5]]
    for j in range(2, order + 1):
        matrix[j, j], matrix[j, j - 2] = 1 / (2 * j - 1), -1 / (2 * j - 1)
    return matrix


@cache
def trace_projection(order: int, points: int) -> Array:
    """Maps values at the ends and the Gauss points to the edge modes: (points + 2, order − 1).

    The result is the best fit in the H¹ seminorm of the edge that keeps the end values. Mode j has
    derivative P_{j−1}, so its coefficient is (2j − 1)/2 ∫ g' P_{j−1}, here integrated by parts.
    """
    z, weights = gauss(points)
    matrix = np.empty((points + 2, order - 1))
    for j in range(2, order + 1):
        slope = legendre_series.Legendre.basis(j - 1).deriv()(z)
        matrix[:, j - 2] = (j - 0.5) * np.concatenate([[(-1) ** j, 1], -2 * weights * slope])
    return matrix
