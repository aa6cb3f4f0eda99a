"""Polygons over shared points, with their geometry and topology. Nothing here is validated."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from polyds.common.arrays import (
    Array,
    angle_between,
    cross,
    format_point,
    length,
    offsets_of,
    ranges,
)
from polyds.common.graphs import components

_CHUNK = 8192


class Polygons:
    """Cell c has the vertices `indices[offsets[c]:offsets[c + 1]]`.

    A corner is a position in `indices`. It also stands for the half-edge that leaves it.
    """

    def __init__(self, points: Array, offsets: Array, indices: Array) -> None:
        self.points = np.ascontiguousarray(points, dtype=float)
        self.offsets = np.ascontiguousarray(offsets, dtype=np.int64)
        self.indices = np.ascontiguousarray(indices, dtype=np.int64)
        self.cell_count = len(self.offsets) - 1

    @staticmethod
    def from_loops(points: Array, loops: Sequence[Any]) -> "Polygons":
        offsets = offsets_of(np.array([len(loop) for loop in loops], dtype=np.int64))
        return Polygons(points, offsets, np.concatenate(loops) if len(loops) else np.empty(0))

    def loop(self, cell: int) -> Array:
        return self.indices[self.offsets[cell] : self.offsets[cell + 1]]

    def corners_of(self, cells: Array) -> Array:
        return ranges(self.offsets[cells], self.sides[cells])

    def take(self, cells: Array) -> "Polygons":
        """These cells, over the same points."""
        offsets = offsets_of(self.sides[cells])
        return Polygons(self.points, offsets, self.indices[self.corners_of(cells)])

    def moved(self, points: Array) -> "Polygons":
        """The same cells over other coordinates, keeping the edges that are already found."""
        result = Polygons(points, self.offsets, self.indices)
        result._edge_table = self._edge_table
        return result

    def keep_corners(self, keep: Array) -> "Polygons":
        """The same cells with only the marked corners."""
        return Polygons(self.points, offsets_of(keep)[self.offsets], self.indices[keep])

    def with_nodes(self, corners: Array, vertices: Array) -> "Polygons":
        """With each vertex in the side of its corner; those of one side are in order along it."""
        added = np.bincount(self.corner_cells[corners], minlength=self.cell_count)
        indices = np.insert(self.indices, corners + 1, vertices)
        return Polygons(self.points, offsets_of(self.sides + added), indices)

    def by_sides(self, chunk: int = _CHUNK) -> Iterator[tuple[Array, Array]]:
        """Chunks of cells with one number of sides: the cells (n,) and their corners (n, sides)."""
        for sides in np.flatnonzero(np.bincount(self.sides)):
            group = np.flatnonzero(self.sides == sides)
            for start in range(0, len(group), chunk):
                cells = group[start : start + chunk]
                yield cells, self.offsets[cells, None] + np.arange(sides)

    def coordinates(self, corners: Array | np.integer) -> Array:
        """The points at these corners: (..., 2)."""
        return np.take(self.points, self.indices[corners], axis=0)

    def name_cell(self, cell: int | np.integer) -> str:
        return f"cell {cell} at {format_point(self.centroids[cell])}"

    def to_shapely(self) -> Array:
        rings = shapely.linearrings(self.points[self.indices], indices=self.corner_cells)
        return shapely.polygons(rings)

    # Topology

    @cached_property
    def sides(self) -> Array:
        return np.diff(self.offsets)

    @cached_property
    def corner_cells(self) -> Array:
        return np.repeat(np.arange(self.cell_count), self.sides)

    @cached_property
    def next_corners(self) -> Array:
        following = np.arange(1, len(self.indices) + 1)
        following[self.offsets[1:] - 1] = self.offsets[:-1]
        return following

    @cached_property
    def previous_corners(self) -> Array:
        previous = np.arange(-1, len(self.indices) - 1)
        previous[self.offsets[:-1]] = self.offsets[1:] - 1
        return previous

    def reversed_corners(self) -> Array:
        """The corners of each cell, from its last to its first."""
        ends = (self.offsets[1:] + self.offsets[:-1] - 1)[self.corner_cells]
        return ends - np.arange(len(self.indices))

    @cached_property
    def side_ends(self) -> Array:
        """The vertex at which each corner's side ends."""
        return self.indices[self.next_corners]

    def side_pairs(self, corners: Array) -> Array:
        """The vertices at the start and the end of each corner's side: (corners, 2)."""
        return np.column_stack([self.indices[corners], self.side_ends[corners]])

    def corners_across(self, corners: Array) -> Array:
        """The other corner of the same edge; on the boundary, the corner itself."""
        return self.edge_corners[self.corner_edges[corners]].sum(axis=-1) - corners

    def edge_keys(self, starts: Array, ends: Array) -> Array:
        """One number per vertex pair, the same in both directions."""
        return np.minimum(starts, ends) * len(self.points) + np.maximum(starts, ends)

    @cached_property
    def _edge_table(self) -> tuple[Array, Array]:
        keys = self.edge_keys(self.indices, self.side_ends)
        order = np.argsort(keys, kind="stable")
        is_first = np.diff(keys[order], prepend=-1) != 0
        corner_edges = np.empty_like(order)
        corner_edges[order] = np.cumsum(is_first) - 1
        first = np.flatnonzero(is_first)
        last = np.append(first[1:], len(order)) - 1
        return corner_edges, np.column_stack([order[first], order[last]])

    @property
    def corner_edges(self) -> Array:
        return self._edge_table[0]

    @property
    def edge_corners(self) -> Array:
        """The two corners whose side is each edge, (edges, 2); on the boundary, one twice."""
        return self._edge_table[1]

    @cached_property
    def edges(self) -> Array:
        """Vertex pairs, lower index first, in lexical order: (edges, 2)."""
        starts = self.indices[self.edge_corners[:, 0]]
        ends = self.side_ends[self.edge_corners[:, 0]]
        return np.column_stack([np.minimum(starts, ends), np.maximum(starts, ends)])

    def find_edges(self, pairs: Array) -> Array:
        """The edge that joins each vertex pair, or −1."""
        if len(pairs) == 0:
            return np.empty(0, dtype=np.int64)
        keys, wanted = self.edge_keys(*self.edges.T), self.edge_keys(*pairs.T)
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, found, -1)

    @cached_property
    def boundary_corners(self) -> Array:
        """The corners whose side belongs to one cell only."""
        first, second = self.edge_corners.T
        return first[first == second]

    @cached_property
    def pieces(self) -> Array:
        """For each cell, which edge-connected piece of the mesh it is in."""
        return components(self.corner_cells[self.edge_corners], self.cell_count)

    def sectors(self, is_cut: Array) -> Array:
        """The vertex of each corner, if the mesh were cut open along a mask of edges.

        A vertex gets a further number, after all points, for each further sector around it.
        """
        one, other = self.edge_corners[~is_cut & (np.diff(self.edge_corners)[:, 0] != 0)].T
        links = np.column_stack([np.append(one, other), self.next_corners[np.append(other, one)]])
        # Away from the cut, cells that meet only at a vertex go on sharing it.
        corners = np.flatnonzero(np.isin(self.indices, self.edges[is_cut]))
        _, firsts, owners = np.unique(
            components(links, len(self.indices))[corners], return_index=True, return_inverse=True
        )
        vertices = self.indices[corners[firsts]]
        further = np.delete(np.arange(len(firsts)), np.unique(vertices, return_index=True)[1])
        vertices[further] = len(self.points) + np.arange(len(further))
        sectors = self.indices.copy()
        sectors[corners] = vertices[owners]
        return sectors

    # Geometry

    @cached_property
    def side_vectors(self) -> Array:
        return np.take(self.points, self.side_ends, 0) - np.take(self.points, self.indices, 0)

    @cached_property
    def side_lengths(self) -> Array:
        return length(self.side_vectors)

    def side_points(self, corners: Array, z: Array) -> tuple[Array, Array]:
        """γ(z) and γ′(z) on the side of each corner, for z in [−1, 1]: two of (corners, points, 2).

        `z` is (points,) or (corners, points).
        """
        start, step = self.coordinates(corners)[:, None], self.side_vectors[corners, None]
        # Exact at both ends, and on sides parallel to an axis: a branch cut may lie there.
        end, z = self.points[self.side_ends[corners], None], z[..., None]
        points = np.where(z == 1, end, start + step * (z + 1) / 2)
        return points, np.broadcast_to(step / 2, points.shape)

    @cached_property
    def turns(self) -> Array:
        """The exterior angle at each corner: positive where a counter-clockwise cell is convex."""
        arriving = np.take(self.side_vectors, self.previous_corners, 0)
        return angle_between(arriving, self.side_vectors)

    def per_cell(self, reduction: np.ufunc, corner_values: Array) -> Array:
        return reduction.reduceat(corner_values, self.offsets[:-1])

    def _from_first_vertex(self) -> Array:
        first = np.repeat(self.indices[self.offsets[:-1]], self.sides)
        return np.take(self.points, self.indices, 0) - np.take(self.points, first, 0)

    @cached_property
    def areas(self) -> Array:
        """Signed: negative for a clockwise cell."""
        return self.per_cell(np.add, cross(self._from_first_vertex(), self.side_vectors)) / 2

    @cached_property
    def centroids(self) -> Array:
        starts = self._from_first_vertex()
        weighted = cross(starts, self.side_vectors)[:, None] * (2 * starts + self.side_vectors)
        shifts = self.per_cell(np.add, weighted) / (6 * self.areas[:, None])
        return self.coordinates(self.offsets[:-1]) + shifts

    @cached_property
    def diameters(self) -> Array:
        squares = np.zeros(self.cell_count)
        for cells, corners in self.by_sides():
            x, y = np.ascontiguousarray(self.coordinates(corners).T)
            for step in range(1, len(x) // 2 + 1):
                chords = (x - np.roll(x, step, 0)) ** 2 + (y - np.roll(y, step, 0)) ** 2
                squares[cells] = np.maximum(squares[cells], chords.max(axis=0))
        return np.sqrt(squares)

    @cached_property
    def bounds(self) -> Array:
        """[[xmin, ymin], [xmax, ymax]] of the points in use."""
        used = np.zeros(len(self.points), dtype=bool)
        used[self.indices] = True
        x, y = self.points[used].T
        return np.array([[x.min(), y.min()], [x.max(), y.max()]])

    @property
    def extent(self) -> float:
        """The longer side of the bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())

    @property
    def rounding(self) -> float:
        """The spacing of floating-point numbers at the largest coordinate."""
        return float(np.spacing(np.abs(self.bounds).max()))

    @cached_property
    def cell_rounding(self) -> Array:
        """The same for each cell: near the origin, far smaller cells are possible."""
        sizes = np.abs(self.points).max(axis=1)
        return np.spacing(self.per_cell(np.maximum, sizes[self.indices]))

    @property
    def area(self) -> float:
        return float(self.areas.sum())

    @property
    def cell_size(self) -> float:
        """The h of convergence rates."""
        return float(np.sqrt(self.area / self.cell_count))

    @property
    def boundary_length(self) -> float:
        return float(self.side_lengths[self.boundary_corners].sum())
