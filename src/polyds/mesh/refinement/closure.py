"""The conforming mesh of a tree's leaves. It is made anew each time, so its faults never add up.

A hanging node becomes a vertex of the larger leaf, where it is a flat corner. If nothing ties it to
its edge, it moves outwards and leaves that cell convex. Otherwise the cell is cut there.
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.limits import MAX_SIDES
from polyds.mesh.curved import CurvedPolygons
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons
from polyds.mesh.refinement.tree import LEAST_TURN, THIN, Tree
from polyds.mesh.regularity import sigma_of
from polyds.mesh.repair.splitting import split_cells

# How far a hanging node moves towards the smaller cells' centroids, and the σ that it must leave.
_SHIFT, _LEAST_SIGMA = 0.6, 0.1
_MOST_ROUNDS = 8


def close(tree: Tree) -> tuple[Tree, Draft]:
    """The cells, whose `parents` are leaves, and the tree, which may have had to grow."""
    draft = _conforming(tree)
    for _ in range(_MOST_ROUNDS if len(tree.curves) else 0):
        # A cut may run into a curve. Smaller cells are straighter.
        cells = CurvedPolygons(draft.polygons, tree.curves)
        is_piece = np.bincount(draft.parents)[draft.parents] > 1
        spoilt = np.unique(draft.parents[is_piece & (cells.visibility < THIN / 3)])
        if not tree.can_split[spoilt].any():
            break
        tree = tree.refined(spoilt[tree.can_split[spoilt]])
        draft = _conforming(tree)
    return tree, draft


def _conforming(tree: Tree) -> Draft:
    leaves, corners = tree.polygons, np.flatnonzero(tree.hanging >= 0)
    nodes, owners = tree.hanging[corners], leaves.corner_cells[corners]
    cells = leaves.with_nodes(corners, nodes)
    points, has_moved = _move_nodes(tree, cells, nodes, owners)
    draft = Draft(Polygons(points, cells.offsets, cells.indices), np.arange(leaves.cell_count))
    draft = split_cells(draft, LEAST_TURN, np.unique(owners[~has_moved]))[0]
    # The half of a flat triangle may have its flat corner.
    is_new = draft.polygons.per_cell(np.maximum, draft.polygons.indices) >= tree.first_new_vertex
    return split_cells(draft, among=np.flatnonzero(is_new))[0]


def _move_nodes(tree: Tree, cells: Polygons, nodes: Array, owners: Array) -> tuple[Array, Array]:
    """All points, and a mask of the `nodes` that have moved out of the leaves that they hang on."""
    leaves, count = tree.polygons, len(cells.points)
    arms = leaves.centroids[leaves.corner_cells] - leaves.points[leaves.indices]
    around = np.bincount(leaves.indices, minlength=count)[nodes, None]
    sums = np.column_stack([np.bincount(leaves.indices, arm, count)[nodes] for arm in arms.T])
    # The edges of the first mesh stay where they are: they may part materials, or be named.
    root_beyond = np.zeros(count, dtype=np.int64)
    root_beyond[leaves.indices] = tree.roots[leaves.corner_cells]
    moves = (root_beyond[nodes] == tree.roots[owners]) & ~np.isin(nodes, tree.curves.pairs)
    while True:
        # A cell that is cut anyway gains nothing from a move.
        moves &= ~np.isin(owners, owners[~moves])
        points = cells.points.copy()
        points[nodes[moves]] += _SHIFT * (sums / around)[moves]
        if not moves.any():
            return points, moves
        touched = np.unique(cells.corner_cells[np.isin(cells.indices, nodes[moves])])
        moved = Polygons(points, cells.offsets, cells.indices).take(touched)
        poor = (sigma_of(moved) < _LEAST_SIGMA) | (moved.sides > MAX_SIDES)
        if len(tree.curves):
            poor |= CurvedPolygons(moved, tree.curves).visibility < THIN
        if not poor.any():
            return points, moves
        moves &= ~np.isin(nodes, moved.indices[poor[moved.corner_cells]])
