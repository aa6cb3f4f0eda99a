"""The linear functions λ_i and λ_ij (sections 2 and 3.1 of the paper).

A linear function a + b x + c y of the local point is the row (a, b, c).
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, subroutine

LINE_CHOICES = ("simple", "midpoint")


def evaluate(lines: Array, points: Array) -> Array:
    """(cells, n, 3) at (cells, 2, points) -> (cells, n, points)."""
    return lines[..., :1] + lines[..., 1:] @ points


@subroutine
def _through(x1: float, y1: float, x2: float, y2: float) -> tuple[float, float, float]:
    """λ[y₁, y₂]: the distance to the line through two points, positive on its left."""
    size = np.sqrt((x2 - x1) ** 2 + (y2 - y1) ** 2)
    b, c = (y1 - y2) / size, (x2 - x1) / size
    return -(b * (x1 + x2) + c * (y1 + y2)) / 2, b, c


@subroutine
def _radius(v: Array) -> float:
    squared = 0.0
    for k in range(len(v)):
        squared = max(squared, v[k, 0] ** 2 + v[k, 1] ** 2)
    return np.sqrt(squared)


@kernel
def edge_lines(vertices: Array) -> Array:
    """λ_k, the distance to edge k in units of the cell's radius: (cells, N, 3)."""
    cells, sides = vertices.shape[:2]
    out = np.empty((cells, sides, 3))
    for cell in range(cells):
        v = vertices[cell]
        radius = _radius(v)
        for k in range(sides):
            end = (k + 1) % sides
            a, b, c = _through(v[k, 0], v[k, 1], v[end, 0], v[end, 1])
            out[cell, k, 0], out[cell, k, 1], out[cell, k, 2] = a / radius, b / radius, c / radius
    return out


@kernel
def pair_lines(vertices: Array, through_midpoints: bool) -> Array:
    """λ_kl for l = k + 2 + j, the edges not adjacent to edge k: (cells, N, N − 3, 3).

    Its scale and sign do not change the space.
    """
    cells, sides = vertices.shape[:2]
    out = np.empty((cells, sides, sides - 3, 3))
    for cell in range(cells):
        v = vertices[cell]
        radius = _radius(v)
        for k in range(sides):
            for j in range(sides - 3):
                k1, l0, l1 = (k + 1) % sides, (k + j + 2) % sides, (k + j + 3) % sides
                if through_midpoints:
                    x1, y1 = (v[k, 0] + v[k1, 0]) / 2, (v[k, 1] + v[k1, 1]) / 2
                    x2, y2 = (v[l0, 0] + v[l1, 0]) / 2, (v[l0, 1] + v[l1, 1]) / 2
                    line = _through(x1, y1, x2, y2)
                else:
                    one = _through(v[l1, 0], v[l1, 1], v[k, 0], v[k, 1])
                    two = _through(v[k1, 0], v[k1, 1], v[l0, 0], v[l0, 1])
                    line = (one[0] - two[0], one[1] - two[1], one[2] - two[2])
                scale = radius * np.sqrt(line[1] ** 2 + line[2] ** 2)
                for i in range(3):
                    out[cell, k, j, i] = line[i] / scale
    return out


@kernel
def edge_coordinates(vertices: Array, frames: Array) -> Array:
    """t_k, the coordinate along edge k in the frame where the cell is round: (cells, N, 3)."""
    cells, sides = vertices.shape[:2]
    out = np.zeros((cells, sides, 3))
    for cell in range(cells):
        f = frames[cell]
        for k in range(sides):
            dx = vertices[cell, (k + 1) % sides, 0] - vertices[cell, k, 0]
            dy = vertices[cell, (k + 1) % sides, 1] - vertices[cell, k, 1]
            xi, eta = f[0, 0] * dx + f[0, 1] * dy, f[1, 0] * dx + f[1, 1] * dy
            size = np.sqrt(xi * xi + eta * eta)
            out[cell, k, 1] = (xi * f[0, 0] + eta * f[1, 0]) / size
            out[cell, k, 2] = (xi * f[0, 1] + eta * f[1, 1]) / size
    return out
