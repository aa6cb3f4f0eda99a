"""Giving a mesh of chords what its borders stand for: names, true curves and open slits."""

from dataclasses import replace

import numpy as np
import shapely

from polyds.common.arrays import Array, length
from polyds.common.edge_modes import bulge_nodes, fit_bulges
from polyds.errors import MeshError
from polyds.geometry.borders import Border
from polyds.geometry.conics import Conic
from polyds.mesh.curved import CurvedPolygons
from polyds.mesh.curves import Curves
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons
from polyds.mesh.repair.splitting import split_cells

# A curve that faces its cell's centroid less squarely than this asks for shorter chords.
_LEAST_VISIBILITY = 0.25


def mark_borders(draft: Draft, faces: Array, borders: list[Border]) -> Draft:
    """Put the edges of each named or curved border into `boundaries`, under its position."""
    if not any(border.conic or border.names for border in borders):
        return draft
    polygons = draft.polygons
    first, second = polygons.edge_corners.T
    sides = faces[draft.parents][polygons.corner_cells]
    pairs = polygons.edges[(first == second) | (sides[first] != sides[second])]
    ends = np.concatenate([np.stack([b.points[:-1], b.points[1:]], axis=1) for b in borders])
    owners = np.repeat(np.arange(len(borders)), [len(border.points) - 1 for border in borders])
    middles = shapely.points(polygons.points[pairs].mean(axis=1))
    nearest = owners[shapely.STRtree(shapely.linestrings(ends)).nearest(middles)]
    marked = [number for number, border in enumerate(borders) if border.conic or border.names]
    return replace(draft, boundaries={str(number): pairs[nearest == number] for number in marked})


def _edges_of(draft: Draft, borders: list[Border]) -> list[tuple[Border, Array]]:
    """Each marked border with its edges, but for those that were collapsed."""
    return [
        (borders[int(number)], pairs[draft.polygons.find_edges(pairs) >= 0])
        for number, pairs in draft.boundaries.items()
    ]


def bend(draft: Draft, borders: list[Border], min_turn: float) -> tuple[Draft | None, Array]:
    """The draft with its true curves, or None if they tangle its cells.

    Also returns the places (x, y, r) that would do better with shorter chords.
    """
    arcs = [(border.conic, pairs) for border, pairs in _edges_of(draft, borders) if border.conic]
    if not arcs:
        return draft, np.empty((0, 3))
    points = draft.polygons.points.copy()
    for conic, pairs in arcs:
        # Clipping leaves an odd vertex on a chord, and one alone would cap the accuracy.
        vertices = np.unique(pairs)
        vertices = vertices[conic.distances(points[vertices]) > 1e-13]
        points[vertices] = conic.points(np.angle(conic.to_unit(points[vertices])))
    polygons, moved = draft.polygons.moved(points), (points != draft.polygons.points).any(axis=1)
    touched = np.flatnonzero(polygons.per_cell(np.logical_or, moved[polygons.indices]))
    if len(touched):
        shapes = polygons.take(touched)
        folded = touched[(shapes.areas <= 0) | ~shapely.is_valid(shapes.to_shapely())]
        if len(folded):
            pairs = np.concatenate([pairs for _, pairs in arcs])
            near = np.isin(pairs, polygons.take(folded).indices) & moved[pairs]
            return None, _places(points[pairs[near.any(axis=1)]], 2.0)
    curves = Curves.joined([_arcs(conic, points, pairs) for conic, pairs in arcs])
    draft = split_cells(replace(draft, polygons=polygons, curves=curves), min_turn)[0]
    curved = CurvedPolygons(draft.polygons, curves)
    corners, tangled = curved.side_bulges.corners, curved.tangled_cells()
    is_tight = (curved.visibility < _LEAST_VISIBILITY) & ~curved.is_cusp
    if len(tangled):
        is_tight = np.isin(np.arange(curved.cell_count), tangled)
    ends = curved.side_pairs(corners[is_tight[curved.corner_cells[corners]]])
    return None if len(tangled) else draft, _places(curved.points[ends], 1.0)


def _places(ends: Array, reach: float) -> Array:
    return np.column_stack([ends.mean(axis=1), reach * length(ends[:, 1] - ends[:, 0])])


def _arcs(conic: Conic, points: Array, pairs: Array) -> Curves:
    start, end = conic.to_unit(points[pairs]).T
    shares = np.append((bulge_nodes() + 1) / 2, [0, 1])
    arms = conic.arms(np.angle(start)[:, None] + np.angle(end / start)[:, None] * shares)
    chords = arms[:, -2:-1] + (arms[:, -1:] - arms[:, -2:-1]) * shares[:, None]
    return Curves(pairs, fit_bulges(bulge_nodes(), (arms - chords)[:, :-2]))


def name_borders(draft: Draft, borders: list[Border], names: list[str]) -> Draft:
    """Replace the marks with the users' names."""
    marked, none = _edges_of(draft, borders), np.empty((0, 2), dtype=np.int64)
    edges = {
        name: np.concatenate([none, *(pairs for border, pairs in marked if name in border.names)])
        for name in names
    }
    return replace(draft, boundaries=edges)


def open_barriers(draft: Draft, barriers: list[str]) -> Draft:
    """Give a vertex one copy for each sector of cells that the barriers part around it."""
    if not barriers:
        return draft
    old = draft.polygons
    is_cut = np.zeros(len(old.edges), dtype=bool)
    for name in barriers:
        is_cut[old.find_edges(draft.boundaries[name])] = True
    _, first, indices = np.unique(old.sectors(is_cut), return_index=True, return_inverse=True)
    new = Polygons(old.points[old.indices[first]], old.offsets, indices)

    def lips(pairs: Array) -> tuple[Array, Array]:
        """The new pairs of these edges, in the same direction, and the row that each is of."""
        corners = old.edge_corners[old.find_edges(pairs)]
        found = np.stack([new.indices[corners], new.side_ends[corners]], axis=2)
        backwards = old.indices[corners] != pairs[:, :1]
        found[backwards] = found[backwards][:, ::-1]
        found, once = np.unique(found.reshape(-1, 2), axis=0, return_index=True)
        return found, once // 2

    boundaries = {name: lips(pairs)[0] for name, pairs in draft.boundaries.items()}
    for name in barriers:
        if (np.diff(new.edge_corners[new.find_edges(boundaries[name])]) != 0).any():
            raise MeshError(f"barriers.{name}: it is too short for these cells; ask for more")
    pairs, rows = lips(draft.curves.pairs)
    curves = Curves(pairs, draft.curves.bulges[rows])
    return replace(draft, polygons=new, boundaries=boundaries, curves=curves)
