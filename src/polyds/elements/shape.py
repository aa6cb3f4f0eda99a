"""Which polygons carry an element, and how large its space is. Cheap to import."""

from math import comb
from typing import Any

import numpy as np

from polyds.common.arrays import Array, cross, dot, length
from polyds.common.limits import MAX_SIDES
from polyds.errors import ElementError


def serendipity_dimension(sides: int, order: int) -> int:
    """dim DS_order: `order` for each side, and the bubbles P_{order − sides}."""
    return int(sides * order) + comb(max(order - sides + 2, 0), 2)


def fan_dimension(sides: int, order: int) -> int:
    """That of continuous P_order on the triangles between each side and the centre."""
    return 1 + sides * comb(order + 1, 2)


def convex_polygon(vertices: Any) -> Array:
    corners = as_points(vertices, "vertices")
    if not 3 <= len(corners) <= MAX_SIDES or not np.isfinite(corners).all():
        raise ElementError(f"vertices: expected 3 to {MAX_SIDES} points with finite coordinates")
    after = np.roll(corners, -1, axis=0) - corners
    before = np.roll(after, 1, axis=0)
    turns = cross(before, after)
    convex = turns > 1e-8 * length(before) * length(after)
    if not convex.all():
        raise ElementError(
            f"vertices: the polygon must be strictly convex and counter-clockwise, "
            f"but is not at vertex {convex.argmin()}"
        )
    if np.arctan2(turns, dot(before, after)).sum() > 3 * np.pi:
        raise ElementError("vertices: the polygon intersects itself")
    return corners


def as_points(points: Any, key: str) -> Array:
    try:
        array = np.atleast_2d(np.array(points, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape[1:] != (2,):
        raise ElementError(f"{key}: expected an (n, 2) array of numbers")
    return array
