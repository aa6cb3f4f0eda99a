"""The leaves of a tree of cells. They meet in hanging nodes, and their shapes do not decay.

An N-gon's children are N quadrilaterals, each of a vertex, two midpoints and the centre. Theirs
tend to parallelograms. A triangle's children are four triangles of its own shape. A long leaf is
only cut in two, across its length, so that it becomes rounder.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from polyds.common.arrays import Array, cross, offsets_of
from polyds.common.edge_modes import reversed_bulges
from polyds.mesh.curved import CurvedPolygons
from polyds.mesh.curves import Curves
from polyds.mesh.polygons import Polygons
from polyds.mesh.refinement.bisection import LONG, Axes, Cuts, children
from polyds.mesh.seams import cell_widths

# A flatter corner gets an edge of its own, or each corner child would keep its angle.
LEAST_TURN = float(np.radians(15))
# Below this `visibility`, a cell is thin beside the bulge of its curves.
THIN = 0.3
# The narrowest leaf that is split: in steps of its coordinates, and as a share of the mesh.
_STEPS_ACROSS, _LEAST_SHARE = 2.0**12, 1e-60
# A cut goes on through leaves of this aspect ratio, where closing the gap would make flat
# triangles. It stops after so many, since it could circle a vertex for ever.
_NEEDLE, _MOST_NEEDLES = 12.0, 64


def _keys(pairs: Array) -> Array:
    return (pairs.min(axis=1) << 32) + pairs.max(axis=1)


@dataclass(frozen=True)
class Midpoints:
    """The vertex at or near the middle of each edge that was ever halved, by rising key."""

    keys: Array = field(default_factory=lambda: np.array([np.iinfo(np.int64).max]))
    vertices: Array = field(default_factory=lambda: np.array([-1]))

    def of(self, pairs: Array) -> Array:
        """For vertex pairs (n, 2); −1 where there is none."""
        wanted = _keys(pairs)
        rows = np.searchsorted(self.keys, wanted)
        return np.where(self.keys[rows] == wanted, self.vertices[rows], -1)

    def plus(self, pairs: Array, vertices: Array) -> "Midpoints":
        keys = np.append(self.keys, _keys(pairs))
        order = np.argsort(keys, kind="stable")
        return Midpoints(keys[order], np.append(self.vertices, vertices)[order])

    def pieces(self, pairs: Array) -> Array:
        """The edges into which these have been cut, in their order and direction."""
        while len(halved := np.flatnonzero((middles := self.of(pairs)) >= 0)):
            seconds = np.column_stack([middles[halved], pairs[halved, 1]])
            firsts = np.column_stack([pairs[:, 0], np.where(middles < 0, pairs[:, 1], middles)])
            pairs = np.insert(firsts, halved + 1, seconds, axis=0)
        return pairs


@dataclass(frozen=True)
class Tree:
    """Points keep their numbers as it grows.

    Attributes:
        roots: for each leaf, the cell of the first mesh that it lies in.
        first_new_vertex: the number of points in the first mesh.
        curves: of every curved edge that there has been.
    """

    polygons: Polygons
    roots: Array
    curves: Curves
    first_new_vertex: int
    midpoints: Midpoints = field(default_factory=Midpoints)

    @staticmethod
    def rooted_in(mesh: CurvedPolygons) -> "Tree":
        chords = Polygons(mesh.points, mesh.offsets, mesh.indices)
        return Tree(chords, np.arange(mesh.cell_count), mesh.curves, len(mesh.points))

    @cached_property
    def hanging(self) -> Array:
        """For each corner of the leaves, the vertex in the middle of its side, or −1."""
        return self.midpoints.of(np.column_stack([self.polygons.indices, self.polygons.side_ends]))

    @cached_property
    def can_split(self) -> Array:
        """For each leaf, whether coordinates have digits enough for its children."""
        leaves = self.polygons
        least = np.maximum(_STEPS_ACROSS * leaves.cell_rounding, _LEAST_SHARE * leaves.extent)
        return np.asarray(cell_widths(leaves) > least)

    def refined(self, leaves: Array, thinning: Array | None = None) -> "Tree":
        """With these leaves split, and as many more as leave one hanging node on a side.

        A long leaf in the mask `thinning` is cut along its length if it can be, or else in four.
        """
        tree, rounds = self, 0
        cut_across = np.ones(len(leaves), dtype=bool) if thinning is None else ~thinning
        while len(leaves):
            tree, others = tree._bisected(leaves, cut_across)
            tree, rounds = tree._split(others) if len(others) else tree, rounds + 1
            leaves, cut_across = tree._crowded(rounds < _MOST_NEEDLES)
        return tree

    def curved(self, leaves: Array) -> CurvedPolygons:
        return CurvedPolygons(self.polygons.take(leaves), self.curves)

    def _crowded(self, with_needles: bool) -> tuple[Array, Array]:
        """Leaves with hanging nodes on most of their sides, or with several on one.

        The mask marks the long ones with such a node on a long side.
        """
        cells = np.unique(self.polygons.corner_cells[self.hanging >= 0])
        if len(cells) == 0:
            return cells, cells > 0
        leaves, middles = self.curved(cells), self.hanging[self.polygons.corners_of(cells)]
        has_node, has_more, axes = middles >= 0, np.zeros(len(middles), bool), Axes.of(leaves)
        for ends in (leaves.indices, leaves.side_ends):
            has_more[has_node] |= self.midpoints.of(np.column_stack([ends, middles])[has_node]) >= 0
        is_long = axes.long_sides(leaves)
        cut_across = leaves.per_cell(np.logical_or, has_node & is_long)
        is_crowded = 2 * leaves.per_cell(np.add, 1 * has_node) > leaves.sides
        is_crowded |= leaves.per_cell(np.logical_or, has_more)
        is_crowded |= cut_across & (axes.aspects > _NEEDLE) & with_needles
        # No cut from a hanging node stays inside a thin curved cell.
        is_crowded |= leaves.visibility < THIN
        return cells[is_crowded], cut_across[is_crowded]

    def _bisected(self, leaves: Array, cut_across: Array) -> tuple["Tree", Array]:
        """With the long ones of these leaves cut in two, and the new numbers of the others."""
        is_long = Axes.of(self.curved(leaves)).aspects > LONG
        long, across = leaves[is_long], cut_across[is_long]
        tree, places, waiting = self, np.full((len(long), 2), -1), np.arange(len(long))
        while len(waiting):
            tree, places[waiting], must_wait = tree._with_ends_of_cuts(
                long[waiting], across[waiting]
            )
            waiting = waiting[must_wait]
        long, places = long[places[:, 0] >= 0], places[places[:, 0] >= 0]
        if len(long) == 0:
            return tree, leaves
        groups = tree._halves(long, places)
        # Where a side is curved, the chords of a half may fail to be convex.
        bad = [rows[~_are_convex(tree.polygons.points, loops)] for loops, rows in groups]
        if len(bad_rows := np.concatenate(bad)):
            long, places = np.delete(long, bad_rows), np.delete(places, bad_rows, axis=0)
            groups = tree._halves(long, places) if len(long) else []
        others = np.setdiff1d(leaves, long)
        others -= np.searchsorted(np.sort(long), others)
        return tree._replaced(long, np.empty((0, 2)), groups), others

    def _halves(self, leaves: Array, places: Array) -> list[tuple[Array, Array]]:
        return children(self.curved(leaves), self.hanging[self.polygons.corners_of(leaves)], places)

    def _with_ends_of_cuts(self, leaves: Array, across: Array) -> tuple["Tree", Array, Array]:
        """With the nodes that cuts of these leaves need, those cuts, and the leaves that must wait.

        A leaf waits if an earlier one wants its node elsewhere on a side that they share.
        """
        parents, hanging = self.curved(leaves), self.hanging[self.polygons.corners_of(leaves)]
        cuts = Cuts.of(parents, hanging, across)
        rows, ends = np.nonzero((cuts.places >= 0) & (cuts.places % 2 == 1))
        corners, z = parents.offsets[rows] + cuts.places[rows, ends] // 2, cuts.z[rows, ends]
        rows, corners, z = (values[hanging[corners] < 0] for values in (rows, corners, z))
        _, first, edges = np.unique(parents.corner_edges[corners], True, True)
        # Two leaves run along their common side in opposite directions.
        gaps = np.abs(z + z[first][edges]) * (first[edges] != np.arange(len(z)))
        differs = gaps * parents.side_lengths[corners] > Axes.of(parents).widths[rows]
        must_wait = np.bincount(rows[differs], minlength=len(leaves)) > 0
        corners, z = corners[~must_wait[rows]], z[~must_wait[rows]]
        first = np.unique(parents.corner_edges[corners], return_index=True)[1]
        return self._with_nodes(parents, corners[first], z[first]), cuts.places, must_wait

    def _split(self, leaves: Array) -> "Tree":
        parents = self.curved(leaves)
        if len(flat := np.flatnonzero(_needs_spokes(parents))):
            fanned = self._fanned(leaves[flat])
            others = np.delete(leaves, flat)
            others = others - np.searchsorted(np.sort(leaves[flat]), others)
            triangles = np.arange(len(self.roots) - len(flat), len(fanned.roots))
            leaves, tree = np.append(others, triangles), fanned
            parents = tree.curved(leaves)
        else:
            tree = self
        return tree._halved(parents)._quartered(leaves, parents)

    def _fanned(self, leaves: Array) -> "Tree":
        """With triangles about their centroids in the place of these leaves."""
        parents = self.polygons.take(leaves)
        centres = len(parents.points) + parents.corner_cells
        triangles = np.column_stack([parents.indices, parents.side_ends, centres])
        return self._replaced(leaves, parents.centroids, [(triangles, parents.corner_cells)])

    def _halved(self, parents: CurvedPolygons) -> "Tree":
        """With a midpoint on every side of these leaves."""
        corners = parents.edge_corners[:, 0]
        corners = corners[self.midpoints.of(parents.side_pairs(corners)) < 0]
        return self._with_nodes(parents, corners, np.zeros(len(corners)))

    def _with_nodes(self, parents: CurvedPolygons, corners: Array, z: Array) -> "Tree":
        """With a new vertex at z on the side of each of these corners."""
        old, pairs = self.polygons, parents.side_pairs(corners)
        vertices = len(old.points) + np.arange(len(corners))
        points = np.vstack([old.points, parents.side_points(corners, z[:, None])[0][:, 0]])
        is_curved, bulges = parents.side_bulges.find(corners)
        halves = Curves(pairs[is_curved], bulges).halves(vertices[is_curved], z[is_curved])
        return Tree(
            Polygons(points, old.offsets, old.indices),
            self.roots,
            Curves.joined([self.curves, halves]),
            self.first_new_vertex,
            self.midpoints.plus(pairs, vertices),
        )

    def _quartered(self, leaves: Array, parents: CurvedPolygons) -> "Tree":
        """With children in the place of these leaves, whose sides have their midpoints."""
        points, cells = self.polygons.points, parents.corner_cells
        after = self.midpoints.of(np.column_stack([parents.indices, parents.side_ends]))
        before, has_centre = after[parents.previous_corners], parents.sides > 3
        centres = len(points) + np.cumsum(has_centre) - 1
        # The middle of a Coons patch, which follows the curves of a quadrilateral.
        coons = parents.per_cell(np.add, points[after] / 2 - points[parents.indices] / 4)
        places = np.where(parents.sides[:, None] == 4, coons, parents.centroids)
        children, own = (
            np.column_stack([before, parents.indices, after, centres[cells]]),
            has_centre[cells],
        )
        groups = [
            (children[own], cells[own]),
            (children[~own, :3], cells[~own]),
            (after[~own].reshape(-1, 3), cells[~own][::3]),
        ]
        tree = self._replaced(leaves, places[has_centre], groups)
        return replace(tree, curves=Curves.joined([self.curves, *_bent(parents, after, centres)]))

    def _replaced(self, leaves: Array, points: Array, groups: list[tuple[Array, Array]]) -> "Tree":
        """Each group has children (n, sides) and their parents in `leaves`; they come last."""
        kept = np.delete(np.arange(len(self.roots)), leaves)
        old = self.polygons.take(kept)
        sides = [old.sides, *(np.full(len(loops), loops.shape[1]) for loops, _ in groups)]
        polygons = Polygons(
            np.vstack([old.points, points]),
            offsets_of(np.concatenate(sides)),
            np.concatenate([old.indices, *(loops.ravel() for loops, _ in groups)]),
        )
        sources = np.concatenate([kept, *(leaves[parents] for _, parents in groups)])
        return replace(self, polygons=polygons, roots=self.roots[sources])


def _are_convex(points: Array, loops: Array) -> Array:
    steps = points[np.roll(loops, -1, axis=1)] - points[loops]
    return np.asarray((cross(steps, np.roll(steps, -1, axis=1)) > 0).all(axis=1))


def _needs_spokes(parents: CurvedPolygons) -> Array:
    """A flat corner in a straight triangle does no harm, but between two arcs it gets flatter."""
    turns = parents.per_cell(np.minimum, parents.true_turns(np.arange(len(parents.indices))))
    curved = np.bincount(parents.corner_cells[parents.side_bulges.corners], minlength=len(turns))
    may_decay = (parents.sides > 4) | (curved > (parents.sides == 3))
    return np.asarray((turns < LEAST_TURN) & may_decay & (parents.visibility > 0))


def _bent(parents: CurvedPolygons, middles: Array, centres: Array) -> list[Curves]:
    """The new edges in thin curved cells, which follow the sides that they run along."""
    found = []
    for sides in (3, 4):
        cells = np.flatnonzero((parents.visibility < THIN) & (parents.sides == sides))
        if len(cells) == 0:
            continue
        corners = parents.offsets[cells, None] + np.arange(sides)
        is_curved, own = parents.side_bulges.find(corners)
        bulges, ends = np.zeros((*corners.shape, *own.shape[1:])), middles[corners]
        bulges[is_curved] = own
        for side in range(3 if sides == 3 else 2):
            pairs, mean = ends[:, [side - 1, (side + 1) % sides]], bulges[:, side] / 2
            if sides == 4:
                mean = mean + reversed_bulges(bulges[:, side + 2]) / 2
            bent = np.flatnonzero(mean.any(axis=(1, 2)))
            line = Curves(pairs, mean)[bent]
            found.append(line.halves(centres[cells[bent]]) if sides == 4 else line)
    return found
