"""Making neighbours that meet only up to rounding share their vertices exactly."""

import numpy as np
import shapely

from polyds.common.arrays import Array, dot, length


def close_gaps(polygons: Array, owners: Array, tolerance: float) -> tuple[Array, Array]:
    """The polygons (n,), joined where those of different `owners` (n,) nearly meet.

    Nothing is joined within one owner, so its thin notches and short edges stay.
    Also returns x, y and the width (gaps, 3) of each gap or overlap that was closed.
    """
    rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
    coordinates, ring_of = shapely.get_coordinates(rings, return_index=True)
    points, vertices = np.unique(coordinates, axis=0, return_inverse=True)
    vertices, owner_of = vertices.ravel(), owners[polygon_of_ring[ring_of]]
    users: list[set[int]] = [set() for _ in points]
    for vertex, owner in zip(vertices.tolist(), owner_of.tolist(), strict=True):
        users[vertex].add(owner)

    targets = _merge_twins(points, users, tolerance)
    vertices = targets[vertices]
    starts = np.flatnonzero((ring_of[:-1] == ring_of[1:]) & (vertices[:-1] != vertices[1:]))
    sides = points[np.column_stack([vertices[starts], vertices[starts + 1]])]
    side, added, distances = _points_on_sides(points, users, sides, owner_of[starts], tolerance)

    after = starts[side] + 1
    rings = shapely.linearrings(
        points[np.insert(vertices, after, added)], indices=np.insert(ring_of, after, ring_of[after])
    )
    widths = length(points[targets] - points)
    np.maximum.at(widths, added, distances)
    gaps = np.column_stack([points, widths])[widths > 0]
    return shapely.polygons(rings, indices=polygon_of_ring), gaps


def _merge_twins(points: Array, users: list[set[int]], tolerance: float) -> Array:
    """The point that each point becomes, nearest pairs first; `users` is kept up to date."""
    # Every run checks its domains, and most have no gaps to load this for.
    from scipy.spatial import KDTree

    pairs = KDTree(points).query_pairs(tolerance, output_type="ndarray")
    pairs = pairs[np.argsort(length(points[pairs[:, 0]] - points[pairs[:, 1]]), kind="stable")]
    targets = np.arange(len(points))
    for pair in pairs:
        kept, moved = sorted(targets[pair].tolist(), key=lambda point: min(users[point]))
        if users[kept].isdisjoint(users[moved]):
            users[kept] |= users[moved]
            users[moved] = set()
            targets[targets == moved] = kept
    return targets


def _points_on_sides(
    points: Array, users: list[set[int]], sides: Array, owners: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Sides, the points of other owners that belong on them in order, and their distances.

    `sides` is (n, 2 ends, 2), and `owners` (n,).
    """
    lines, corners = shapely.linestrings(sides), shapely.points(points)
    point, side = shapely.STRtree(lines).query(corners, "dwithin", tolerance)
    pairs = zip(point.tolist(), owners[side].tolist(), strict=True)
    foreign = np.array([bool(users[p]) and owner not in users[p] for p, owner in pairs], dtype=bool)
    point, side = point[foreign], side[foreign]
    distances = shapely.distance(corners[point], lines[side])
    steps = sides[side, 1] - sides[side, 0]
    along = dot(points[point] - sides[side, 0], steps) / dot(steps, steps)
    # A point joins each owner once, on the nearest side.
    order = np.argsort(distances, kind="stable")
    joins = np.column_stack([point, owners[side]])[order]
    chosen = order[np.unique(joins, axis=0, return_index=True)[1]]
    chosen = chosen[(along[chosen] > 0) & (along[chosen] < 1)]
    chosen = chosen[np.lexsort([along[chosen], side[chosen]])]
    return side[chosen], point[chosen], distances[chosen]
