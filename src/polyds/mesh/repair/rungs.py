"""Cutting cells square across narrow gaps, like the rungs of a ladder.

A flat or re-entrant corner that faces a near side has no good diagonal: each leaves a triangle with
an angle of almost 180°. So that side gets a vertex opposite the corner.
"""

from dataclasses import replace

import numpy as np
import shapely

from polyds.common.arrays import Array, angle_between, cross, dot, length
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons
from polyds.mesh.repair.welding import with_nodes

_FLAT, _LEAST_ANGLE = np.radians(25), np.radians(30)
# A gap is narrow under this share of the length of the side beyond it.
_NARROW = 0.1
# A rung ends at a vertex that is within so many of its own lengths from its foot.
_SLANT = 1.5
# A new vertex is a flat corner of the next cell, which may be thin too.
_MOST_LAYERS = 32


def cut_rungs(draft: Draft, faces: Array, only_from: Array | None = None) -> tuple[Draft, Array]:
    """The draft, and the ends (n, 2) of its new edges, which join the borders of `faces`.

    Args:
        faces: a label for each original cell.
        only_from: the points (n, 2) at which a rung may start; by default, any.
    """
    ends = np.empty((0, 2))
    for _ in range(_MOST_LAYERS):
        polygons = draft.polygons
        starts = polygons.turns < _FLAT
        if only_from is not None:
            allowed = np.vstack([only_from, ends]) @ [1, 1j]
            starts[starts] = np.isin(
                polygons.coordinates(np.flatnonzero(starts)) @ [1, 1j], allowed
            )
        corners, sides, shares = _feet(polygons, faces[draft.parents], starts)
        if len(corners) == 0:
            break
        cells, first = polygons.corner_cells[corners], polygons.indices[corners]
        draft, second = _with_feet(draft, sides, shares)
        count, draft = polygons.cell_count, _cut(draft, cells, np.column_stack([first, second]))
        ends = np.vstack([ends, draft.polygons.points[np.append(first, second)]])
        if draft.polygons.cell_count == count:
            break
    return draft, ends


def _feet(polygons: Polygons, faces: Array, starts: Array) -> tuple[Array, Array, Array]:
    """The corners that need a rung, the side at which each ends, and at which share of it."""
    cells, (one, other) = polygons.corner_cells, polygons.edge_corners.T
    on_border = ((one == other) | (faces[cells[one]] != faces[cells[other]]))[polygons.corner_edges]
    corners = np.flatnonzero(starts & (on_border | on_border[polygons.previous_corners]))
    sides = np.flatnonzero(on_border & np.isin(cells, cells[corners]))
    lines = shapely.linestrings(polygons.points[polygons.side_pairs(sides)])
    tree = shapely.STRtree(shapely.points(polygons.coordinates(corners)))
    rows, near = tree.query(lines, "dwithin", _NARROW * polygons.side_lengths[sides])
    is_own = cells[sides[rows]] == cells[corners[near]]
    sides, corners = sides[rows[is_own]], corners[near[is_own]]

    arms = polygons.coordinates(corners) - polygons.coordinates(sides)
    steps = polygons.side_vectors[sides]
    shares = np.clip(dot(arms, steps) / dot(steps, steps), 0, 1)
    gaps, nearer_end = length(shares[:, None] * steps - arms), np.rint(shares)
    shares = np.where(
        np.abs(shares - nearer_end) * length(steps) < _SLANT * gaps, nearer_end, shares
    )
    rungs = shares[:, None] * steps - arms
    angles = angle_between(polygons.side_vectors[corners], rungs) % (2 * np.pi)
    is_inside = (angles > _LEAST_ANGLE) & (angles < np.pi - polygons.turns[corners] - _LEAST_ANGLE)
    is_apart = (sides != corners) & (polygons.next_corners[sides] != corners)
    valid = np.flatnonzero(is_apart & is_inside & (cross(steps, arms) > 0))
    valid = valid[np.argsort(gaps[valid], kind="stable")]
    nearest = valid[np.unique(corners[valid], return_index=True)[1]]
    return corners[nearest], sides[nearest], shares[nearest]


def _with_feet(draft: Draft, sides: Array, shares: Array) -> tuple[Draft, Array]:
    """With a vertex at these shares of these sides, in the cells on both banks; and its number."""
    old = draft.polygons
    vertices = np.where(shares == 0, old.indices[sides], old.side_ends[sides])
    new = np.flatnonzero((shares > 0) & (shares < 1))
    if len(new) == 0:
        return draft, vertices
    points = old.coordinates(sides[new]) + shares[new, None] * old.side_vectors[sides[new]]
    # Corners on both banks of an edge may ask for the same foot.
    keys = np.column_stack([old.corner_edges[sides[new]], np.round(points, 12)])
    _, once, same = np.unique(keys, True, True, axis=0)
    vertices[new], points = len(old.points) + same.ravel(), np.vstack([old.points, points[once]])
    banks = old.edge_corners[old.corner_edges[sides[new[once]]]]
    pairs = np.column_stack([banks.ravel(), np.repeat(vertices[new[once]], 2)])
    corners, nodes = np.unique(pairs, axis=0).T
    order = np.lexsort((length(points[nodes] - old.coordinates(corners)), corners))
    grown = replace(draft, polygons=Polygons(points, old.offsets, old.indices))
    return with_nodes(grown, corners[order], nodes[order]), vertices


def _cut(draft: Draft, cells: Array, rungs: Array) -> Draft:
    """Split the cells along these pairs of their vertices; one that crosses another is left out."""
    loops: dict[int, list[Array]] = {}
    for cell in np.unique(cells).tolist():
        loop = draft.polygons.loop(cell)
        order = np.argsort(loop)
        places = np.sort(order[np.searchsorted(loop, rungs[cells == cell], sorter=order)], axis=1)
        is_left, loops[cell] = np.ones(len(loop), dtype=bool), []
        for i, j in places[np.argsort(places[:, 1] - places[:, 0], kind="stable")].tolist():
            piece = loop[i : j + 1][is_left[i : j + 1]]
            if is_left[i] and is_left[j] and 3 <= len(piece) < np.count_nonzero(is_left):
                loops[cell].append(piece)
                is_left[i + 1 : j] = False
        loops[cell].append(loop[is_left])
    return draft.replace_cells(loops, draft.polygons.points)
