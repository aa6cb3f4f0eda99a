"""Helping lines, with which every inner line has a different face on each side.

Each face is meshed by itself, so edges follow its borders. A line that ends inside the domain, or
that only joins a hole to the outline, is the border of no face until a cut carries it on.
"""

import numpy as np
import shapely

from polyds.common.arrays import Array, cross, length
from polyds.geometry.borders import CellSize
from polyds.geometry.features import segments_of

_TURNS = np.radians([0, 15, -15, 30, -30, 45, -45, 60, -60])


def cuts_for(
    loose: Array, faces: Array, linework: shapely.Geometry, size: CellSize
) -> list[shapely.LineString]:
    """For the `loose` lines, which border none of the `faces` that `linework` makes."""
    segments, cuts = segments_of([linework]), []
    ends, counts = np.unique(segments.reshape(-1, 2) @ [1, 1j], return_counts=True)
    own = segments_of(list(loose))
    own = np.concatenate([own, own[:, ::-1]])
    tips = own[np.isin(own[:, 1] @ [1, 1j], ends[counts == 1])]
    starts = [(tip, tip - before) for before, tip in tips] or _far_sides(own[:, 0], faces)
    for start, direction in starts:
        cut = np.array([start, _best_end(start, direction, segments, size)])
        cuts.append(shapely.LineString(cut))
        segments = np.concatenate([segments, cut[None]])
    return cuts


def _far_sides(loose: Array, faces: Array) -> list[tuple[Array, Array]]:
    """On each hole that loose lines touch, the point farthest from them, and the way out."""
    starts = []
    for ring in (ring for face in faces for ring in face.interiors):
        points = shapely.get_coordinates(ring)
        touches = points[np.isin(points @ [1, 1j], loose @ [1, 1j])]
        if len(touches):
            hull = shapely.get_coordinates(ring.convex_hull)
            gaps = length(hull[:, None] - touches).min(axis=1)
            start = hull[gaps.argmax()]
            starts.append((start, start - shapely.get_coordinates(ring.convex_hull.centroid)[0]))
    return starts


def _best_end(start: Array, direction: Array, segments: Array, size: CellSize) -> Array:
    """A short way that goes on nearly straight, and meets another line squarely."""
    angles = np.arctan2(direction[1], direction[0]) + _TURNS
    rays = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
    segments = segments[~(segments == start).all(axis=2).any(axis=1)]
    arms, steps = segments[:, 0] - start, segments[:, 1] - segments[:, 0]
    with np.errstate(all="ignore"):
        sines = cross(rays, steps)
        reaches, shares = cross(arms, steps) / sines, cross(arms, rays) / sines
    reaches[~((reaches > 0) & (shares >= -1e-9) & (shares <= 1 + 1e-9))] = np.inf
    rows, hits = np.arange(len(rays)), reaches.argmin(axis=1)
    reaches, squareness = reaches[rows, hits], np.abs(sines[rows, hits]) / length(steps[hits])
    best = (reaches * (1 + 2 * _TURNS**2) / np.maximum(squareness, 1e-3) ** 2).argmin()
    end, corners = start + reaches[best] * rays[best, 0], segments[hits[best]]
    # Ending at a vertex makes no short edge, and on a curve only the samples are on it.
    gaps = length(corners - end)
    return (
        corners[gaps.argmin()] if gaps.min() < 0.3 * min(size(end[None])[0], reaches[best]) else end
    )
