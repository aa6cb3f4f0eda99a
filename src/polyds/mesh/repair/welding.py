"""Joining cells that meet without sharing points: duplicate points and hanging nodes."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, dot, length
from polyds.common.graphs import representatives
from polyds.mesh.curved import CurvedPolygons
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons
from polyds.mesh.seams import cell_tolerances, cell_widths, find_seams, free_corners

# Points that differ, but by less than this share of the mesh's extent, differ by rounding.
_ROUNDING_NOISE = 1e-8
# As a share of the cells' width.
_SLIVER = 1e-3


def weld(draft: Draft, near: float, keep_slits: bool) -> tuple[Draft, int]:
    """Merge near-duplicate points; returns the draft and how many points went."""
    polygons = draft.polygons
    tolerances = cell_tolerances(polygons, near)
    # Only boundary points can have a duplicate that no edge joins them to.
    corners = polygons.boundary_corners
    vertices, first = np.unique(polygons.indices[corners], return_index=True)
    cells = polygons.corner_cells[corners[first]]
    points = polygons.points[vertices]
    neighbours = KDTree(points).query_ball_point(points, tolerances[cells])
    counts = np.array([len(found) for found in neighbours])
    pairs = np.column_stack([np.repeat(np.arange(len(points)), counts), np.concatenate(neighbours)])
    gaps = length(points[pairs[:, 0]] - points[pairs[:, 1]])
    close = (pairs[:, 0] < pairs[:, 1]) & (gaps <= tolerances[cells[pairs[:, 1]]])
    pairs, gaps = pairs[close], gaps[close]
    links = vertices[pairs]
    if keep_slits and len(pairs):
        pieces = polygons.pieces[cells[pairs]]
        by_rounding = (gaps > 0) & (gaps <= _ROUNDING_NOISE * polygons.extent)
        links = links[(pieces[:, 0] != pieces[:, 1]) | by_rounding | _strays(polygons, links)]
    links = links[~np.isin(links, draft.feature_pairs).all(axis=1)]
    tiny = polygons.side_lengths <= tolerances[polygons.corner_cells]
    tiny &= polygons.side_lengths <= _ROUNDING_NOISE * polygons.extent
    links = np.vstack([links, polygons.side_pairs(np.flatnonzero(tiny))])
    alias = representatives(links, len(polygons.points))
    merged = np.count_nonzero(alias != np.arange(len(alias)))
    return (draft.merge_vertices(alias, polygons.points) if merged else draft), int(merged)


def _strays(polygons: Polygons, links: Array) -> Array:
    """Pairs in which one point is a single cell's private copy of an interior vertex."""
    uses = np.bincount(polygons.indices, minlength=len(polygons.points))
    corner_of = np.zeros(len(polygons.points), dtype=np.int64)
    corner_of[polygons.indices] = np.arange(len(polygons.indices))
    stray = np.zeros(len(links), dtype=bool)
    for copy, original in (links.T, links.T[::-1]):
        corners = corner_of[copy]
        enclosed = uses[copy] == 1
        for neighbour in (polygons.previous_corners[corners], polygons.next_corners[corners]):
            joined = np.column_stack([original, polygons.indices[neighbour]])
            enclosed &= polygons.find_edges(joined) >= 0
        stray |= enclosed
    return stray


def share_hanging_nodes(draft: Draft, near: float, keep_slits: bool) -> tuple[Draft, int]:
    """Add each vertex that lies inside another cell's edge to that cell; also returns the count."""
    tolerances = cell_tolerances(draft.polygons, near)
    facing, is_slit, _ = find_seams(draft.polygons, tolerances, draft.feature_pairs)
    return _insert_nodes(draft, facing[~is_slit] if keep_slits else facing, tolerances)


def close_slivers(draft: Draft) -> tuple[Draft, int]:
    """The same for nodes that few digits left just off a slanted edge, beside a sliver."""
    tolerances = _SLIVER * cell_widths(draft.polygons)
    facing, is_slit, is_closed = find_seams(draft.polygons, tolerances, draft.feature_pairs)
    return _insert_nodes(draft, facing[is_closed & ~is_slit], tolerances)


def share_nodes_on_curves(draft: Draft) -> tuple[Draft, int]:
    """The same for nodes on a curved edge, which gives way to the shorter edges that face it."""
    if len(draft.curves) == 0:
        return draft, 0
    polygons = CurvedPolygons(draft.polygons, draft.curves)
    outer = free_corners(polygons, draft.feature_pairs)
    hosts = outer[polygons.side_bulges.find(outer)[0]]
    if len(hosts) == 0:
        return draft, 0
    rims = shapely.linestrings(polygons.side_points(hosts, np.linspace(-1, 1, 129))[0])
    starts = shapely.points(polygons.coordinates(outer))
    tolerances = _SLIVER * cell_widths(draft.polygons)[polygons.corner_cells[hosts]]
    rows, near = shapely.STRtree(starts).query(rims, "dwithin", distance=tolerances)
    vertices = polygons.indices[outer[near]]
    inner = (vertices != polygons.indices[hosts[rows]]) & (
        vertices != polygons.side_ends[hosts[rows]]
    )
    corners, nodes = list[Array](), list[Array]()
    for row in np.unique(rows[inner]):
        own, first = np.unique(vertices[inner & (rows == row)], return_index=True)
        along = shapely.line_locate_point(rims[row], starts[near[inner & (rows == row)][first]])
        host = hosts[row]
        chain = [polygons.indices[host], *own[np.argsort(along)], polygons.side_ends[host]]
        # The other lip of a slit has ends of its own, so it closes no such chain.
        if (polygons.find_edges(np.array(list(pairwise(chain)))) >= 0).all():
            corners += [host] * len(own)
            nodes += chain[1:-1]
    if not nodes:
        return draft, 0
    return with_nodes(draft, np.array(corners), np.array(nodes)), len(nodes)


def _insert_nodes(draft: Draft, facing: Array, tolerances: Array) -> tuple[Draft, int]:
    polygons = draft.polygons
    hosts, guests = np.concatenate([facing, facing[:, ::-1]]).T
    corners = np.tile(hosts, 2)
    vertices = np.append(polygons.indices[guests], polygons.side_ends[guests])
    lengths = polygons.side_lengths[corners]
    arms = polygons.points[vertices] - polygons.coordinates(corners)
    along = dot(arms, polygons.side_vectors[corners]) / lengths
    margin = tolerances[polygons.corner_cells[corners]]
    inside = (along > margin) & (along < lengths - margin)
    if not inside.any():
        return draft, 0
    rows = np.unique(np.column_stack([corners, along, vertices])[inside], axis=0)
    corners, vertices = rows[:, 0].astype(np.int64), rows[:, 2].astype(np.int64)
    return with_nodes(draft, corners, vertices), len(vertices)


def with_nodes(draft: Draft, corners: Array, vertices: Array) -> Draft:
    """`Polygons.with_nodes`, with the named edges split too."""
    boundaries = _split_named_edges(draft, corners, vertices)
    return replace(
        draft, polygons=draft.polygons.with_nodes(corners, vertices), boundaries=boundaries
    )


def _split_named_edges(draft: Draft, corners: Array, vertices: Array) -> dict[str, Array]:
    if not draft.boundaries:
        return {}
    polygons, inserted = draft.polygons, defaultdict(list)
    for corner, vertex in zip(corners, vertices, strict=True):
        inserted[polygons.indices[corner], polygons.side_ends[corner]].append(vertex)

    def chain(a: int, b: int) -> list[int]:
        return [a, *(inserted.get((a, b)) or inserted.get((b, a), [])[::-1]), b]

    return {
        name: np.array([part for a, b in pairs for part in pairwise(chain(a, b))], int).reshape(
            -1, 2
        )
        for name, pairs in draft.boundaries.items()
    }
