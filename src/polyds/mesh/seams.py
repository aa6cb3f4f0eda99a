"""Seams: places where boundary edges lie along each other, by mistake or as a real slit."""

import numpy as np
import shapely

from polyds.common.arrays import Array, cross, dot
from polyds.common.graphs import components
from polyds.mesh.polygons import Polygons

# Coordinates printed with six digits can differ by this share of the mesh's extent.
NEAR = 2e-6


def cell_widths(polygons: Polygons) -> Array:
    return 2 * np.abs(polygons.areas) / polygons.per_cell(np.add, polygons.side_lengths)


def cell_tolerances(polygons: Polygons, near: float = NEAR) -> Array:
    """How close two points of each cell must be to count as one; never much of the cell's width."""
    limit = max(near * polygons.extent, 8 * polygons.rounding)
    return np.minimum(limit, (1e-3 if near <= NEAR else 0.1) * cell_widths(polygons))


def free_corners(polygons: Polygons, lips: Array | None) -> Array:
    """The boundary corners, less those whose side is one of the vertex pairs `lips`."""
    corners = polygons.boundary_corners
    if lips is None or len(lips) == 0:
        return corners
    return corners[~np.isin(polygons.corner_edges[corners], polygons.find_edges(lips))]


def find_seams(
    polygons: Polygons, per_cell: Array, lips: Array | None = None
) -> tuple[Array, Array, Array]:
    """Pairs (n, 2) of boundary corners whose sides face each other within a cell's tolerance.

    Also returns which pairs are in a slit, and which are in a seam that is closed at both ends.
    A slit has two distinct points at one place, with both lips in one connected piece of the mesh.
    A seam without such twins comes from hanging nodes. The vertex pairs `lips` are meant to be
    open, and are in no seam.
    """
    corners = free_corners(polygons, lips)
    starts, steps = polygons.coordinates(corners), polygons.side_vectors[corners]
    lengths, cells = polygons.side_lengths[corners], polygons.corner_cells[corners]
    tolerances = per_cell[cells]
    segments = shapely.linestrings(np.stack([starts, starts + steps], axis=1))
    long, short = shapely.STRtree(segments).query(segments, "dwithin", distance=tolerances)
    rank = np.argsort(np.argsort(lengths))
    keep = (rank[long] > rank[short]) & (dot(steps[long], steps[short]) < 0)
    keep &= cells[long] != cells[short]
    long, short = long[keep], short[keep]

    # The shorter side runs backwards: its end is the nearer to the start of the longer one.
    tangents = steps[long] / lengths[long, None]
    tail = starts[short] - starts[long]
    head = tail + steps[short]
    tolerance = np.minimum(tolerances[long], tolerances[short])
    low, high = dot(head, tangents), dot(tail, tangents)
    gap = np.maximum(np.abs(cross(head, tangents)), np.abs(cross(tail, tangents)))
    shared_length = np.minimum(high, lengths[long]) - np.maximum(low, 0)
    facing = (gap <= tolerance) & (shared_length > tolerance)

    first, second = corners[long], corners[short]
    twin_starts = (np.abs(low) <= tolerance) & (
        polygons.indices[first] != polygons.side_ends[second]
    )
    twin_ends = np.abs(high - lengths[long]) <= tolerance
    twin_ends &= polygons.side_ends[first] != polygons.indices[second]
    twins = (twin_starts | twin_ends)[facing]
    links = np.column_stack([long, short])[facing]
    if twins.any():
        pieces = polygons.pieces[cells[links]]
        twins &= pieces[:, 0] == pieces[:, 1]
    seam_of = components(links, len(corners))
    # In a closed seam, each vertex at which one of its sides starts is the end of another.
    keys = seam_of * len(polygons.points)
    loose = ~np.isin(keys + polygons.indices[corners], keys + polygons.side_ends[corners])
    seams = seam_of[links[:, 0]]
    return corners[links], np.isin(seams, seams[twins]), ~np.isin(seams, seam_of[loose])
