"""The leaves of a tree of cells. They meet in hanging nodes, and their shapes do not decay.

An N-gon's children are N quadrilaterals, each of a vertex, two midpoints and the centre. Theirs
tend to parallelograms. A triangle's children are four triangles of its own shape.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.common.edge_modes import reversed_bulges
from polyds.mesh.curved import CurvedPolygons
from polyds.mesh.curves import Curves
from polyds.mesh.polygons import Polygons
from polyds.mesh.seams import cell_widths

# A flatter corner gets an edge of its own, or each corner child would keep its angle.
LEAST_TURN = float(np.radians(15))
# Below this `visibility`, a cell is thin beside the bulge of its curves.
THIN = 0.3
# The narrowest leaf that is split: in steps of its coordinates, and as a share of the mesh.
_STEPS_ACROSS, _LEAST_SHARE = 2.0**12, 1e-60


def _keys(pairs: Array) -> Array:
    return (pairs.min(axis=1) << 32) + pairs.max(axis=1)


@dataclass(frozen=True)
class Midpoints:
    """The vertex in the middle of each edge that was ever halved, by rising key."""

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
        curves: of every curved edge that there has been.
    """

    polygons: Polygons
    roots: Array
    curves: Curves
    midpoints: Midpoints = field(default_factory=Midpoints)

    @staticmethod
    def rooted_in(mesh: CurvedPolygons) -> "Tree":
        chords = Polygons(mesh.points, mesh.offsets, mesh.indices)
        return Tree(chords, np.arange(mesh.cell_count), mesh.curves)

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

    def refined(self, leaves: Array) -> "Tree":
        """With these leaves split, and as many more as leave one hanging node on a side."""
        tree = self
        while len(leaves):
            tree = tree._split(leaves)
            leaves = tree._crowded()
        return tree

    def _crowded(self) -> Array:
        """Leaves with hanging nodes on most of their sides, or with several on one."""
        leaves, corners = self.polygons, np.flatnonzero(self.hanging >= 0)
        cells, middles = leaves.corner_cells[corners], self.hanging[corners]
        is_crowded = 2 * np.bincount(cells, minlength=leaves.cell_count) > leaves.sides
        for ends in leaves.side_pairs(corners).T:
            is_crowded[cells[self.midpoints.of(np.column_stack([ends, middles])) >= 0]] = True
        if len(self.curves) and len(cells := np.unique(cells)):
            # No cut from a hanging node stays inside a thin curved cell.
            is_crowded[cells] |= CurvedPolygons(leaves.take(cells), self.curves).visibility < THIN
        return np.flatnonzero(is_crowded)

    def _split(self, leaves: Array) -> "Tree":
        parents = CurvedPolygons(self.polygons.take(leaves), self.curves)
        if len(flat := np.flatnonzero(_needs_spokes(parents))):
            fanned = self._fanned(leaves[flat])
            others = np.delete(leaves, flat)
            others = others - np.searchsorted(np.sort(leaves[flat]), others)
            triangles = np.arange(len(self.roots) - len(flat), len(fanned.roots))
            leaves, tree = np.append(others, triangles), fanned
            parents = CurvedPolygons(tree.polygons.take(leaves), tree.curves)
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
        old, pairs = self.polygons, parents.side_pairs(corners)
        vertices = len(old.points) + np.arange(len(corners))
        points = np.vstack([old.points, parents.side_points(corners, np.zeros(1))[0][:, 0]])
        is_curved, bulges = parents.side_bulges.find(corners)
        halves = Curves(pairs[is_curved], bulges).halves(vertices[is_curved])
        return Tree(
            Polygons(points, old.offsets, old.indices),
            self.roots,
            Curves.joined([self.curves, halves]),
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
