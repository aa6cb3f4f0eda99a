"""Quadrature rules on the interval [−1, 1] and on the fan of a convex polygon."""

from functools import cache

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import simd_kernel
from polyds.common.simd import padded

# On a curve, so many more Gauss points than on a straight edge reach rounding.
EXTRA_POINTS = 10


@cache
def gauss(points: int) -> tuple[Array, Array]:
    """Gauss–Legendre points on [−1, 1], with weights that sum to 1."""
    z, weights = np.polynomial.legendre.leggauss(points)
    return z, weights / 2


@cache
def triangle_rule(degree: int) -> Array:
    """Xiao and Gimbutas's rule: rows of two barycentric coordinates and weights that sum to 1."""
    from modepy import XiaoGimbutasSimplexQuadrature

    rule = XiaoGimbutasSimplexQuadrature(max(degree, 2), 2)
    return np.ascontiguousarray(np.vstack([(rule.nodes + 1) / 2, rule.weights / 2]))


@simd_kernel
def fan_rule(vertices: Array, rule: Array) -> tuple[Array, Array]:
    """A triangle rule on each triangle between an edge and the origin.

    vertices (cells, N, 2) -> points (cells, 2, points) and weights (cells, points). A few points
    are repeated with weight 0, so that they fill whole packs.
    """
    cells, sides = vertices.shape[:2]
    count = rule.shape[1]
    size = padded(sides * count)
    points, weights = np.empty((cells, 2, size)), np.zeros((cells, size))
    for cell in range(cells):
        for k in range(sides):
            ax, ay = vertices[cell, k, 0], vertices[cell, k, 1]
            bx, by = vertices[cell, (k + 1) % sides, 0], vertices[cell, (k + 1) % sides, 1]
            area = (ax * by - ay * bx) / 2
            for p in range(count):
                points[cell, 0, k * count + p] = rule[0, p] * ax + rule[1, p] * bx
                points[cell, 1, k * count + p] = rule[0, p] * ay + rule[1, p] * by
                weights[cell, k * count + p] = rule[2, p] * area
        for p in range(sides * count, size):
            points[cell, 0, p], points[cell, 1, p] = points[cell, 0, 0], points[cell, 1, 0]
    return points, weights
