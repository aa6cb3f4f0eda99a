"""The numbering of the unknowns that live on vertices and edges, which cells share."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from polyds.common.arrays import Array
from polyds.discrete.lines import Lines
from polyds.discrete.space import Space
from polyds.elements import polynomials
from polyds.elements.quadrature import gauss
from polyds.linalg.structure import CellGraph


class Skeleton:
    """For DS, the vertex values and the edge modes; for mixed methods, the multipliers on edges.

    Vertex unknowns come first, then those of each edge. An edge runs from its lower vertex to its
    higher one, and modes of odd degree change sign in a cell that runs along it the other way.
    Where a resistance cuts the mesh, further vertices and edges follow those of the mesh. Last come
    the mixed methods' multipliers at the nodes of conductive lines.

    Attributes:
        traces: the functions on one edge, as rows of Legendre coefficients.
        alias: for each unknown, itself or the one that it is tied to.
    """

    def __init__(self, space: Space, lines: Lines, levels: Sequence[Array] = ()) -> None:
        """On the sides of each of `levels`, the unknowns of the function 1 become one unknown."""
        mesh, order = space.mesh, space.order
        self.mesh, self.space = mesh, space
        self.traces = np.eye(order + 1) if space.is_mixed else polynomials.traces(order)
        self.mode_degrees = np.arange(0 if space.is_mixed else 2, order + 1)
        self._sectors, self._second_sides = lines.sectors, lines.cut[:, 1]
        self._sector_count = lines.sector_count
        self._edge_count = len(mesh.edges) + len(self._second_sides)
        self._corner_edges = mesh.corner_edges
        if len(self._second_sides):
            self._corner_edges = mesh.corner_edges.copy()
            self._corner_edges[self._second_sides] = np.arange(len(mesh.edges), self._edge_count)
        self.vertex_count = 0 if space.is_mixed else self._sector_count
        self._nodes = lines.nodes[0] if space.is_mixed else np.empty(0, dtype=np.int64)
        self._first_node = self.vertex_count + self._edge_count * len(self.mode_degrees)
        self.size = self._first_node + len(self._nodes)
        self.alias = np.arange(self.size)
        for corners in levels:
            tied = self.of_sides(corners)[0][:, : 1 if space.is_mixed else 2]
            self.alias[np.append(tied, self.nodes_at(self._ends(corners))[0])] = tied.min()

    def constant(self) -> Array:
        """The unknowns of the function 1. A cell's first unknown is always among its ones."""
        modes = np.tile(self.mode_degrees == 0, self._edge_count)
        return np.concatenate([np.ones(self.vertex_count), modes, np.ones(len(self._nodes))])

    def modes(self, edges: Array) -> Array:
        """(...) -> (..., modes)."""
        count = len(self.mode_degrees)
        return self.vertex_count + edges[..., None] * count + np.arange(count)

    def of_cells(self, corners: Array) -> tuple[Array, Array]:
        """Unknowns and signs of the local functions, each (cells, functions)."""
        return self._unknowns(corners, self._sectors[corners])

    def of_sides(self, corners: Array) -> tuple[Array, Array]:
        """Unknowns and signs of the `traces` on the side of each corner: two of (n, order + 1)."""
        return self._unknowns(corners[:, None], self._ends(corners))

    def of_nodes(self, nodes: Array) -> Array:
        return np.asarray(self.alias[self._first_node + nodes])

    def nodes_at(self, sectors: Array) -> tuple[Array, Array]:
        """The multipliers of the nodes at any of these sectors, and their places among them."""
        places = np.flatnonzero(np.isin(sectors, self._nodes))
        return self._first_node + np.searchsorted(self._nodes, sectors.ravel()[places]), places

    def _ends(self, corners: Array) -> Array:
        return np.asarray(
            self._sectors[np.column_stack([corners, self.mesh.next_corners[corners]])]
        )

    def _unknowns(self, corners: Array, vertices: Array) -> tuple[Array, Array]:
        mesh, shape = self.mesh, (len(corners), corners.shape[1] * len(self.mode_degrees))
        backwards = mesh.indices[corners] > mesh.side_ends[corners]
        # Those of all cells are kept through a solve, so they take a byte each.
        if_backwards = ((-1) ** self.mode_degrees).astype(np.int8)
        signs = np.where(backwards[..., None], if_backwards, np.int8(1)).reshape(shape)
        modes = self.modes(self._corner_edges[corners]).reshape(shape)
        if self.space.is_mixed:
            return self.alias[modes], signs
        ones = np.ones(vertices.shape, dtype=np.int8)
        return np.hstack([self.alias[vertices], modes]), np.hstack([ones, signs])

    def projection(self, points: int) -> tuple[Array, Array]:
        """Points z on an edge, and the matrix from values there to coefficients of the `traces`.

        Multipliers take the L² projection. DS keeps the end values, and fits in the H¹ seminorm.
        """
        z, weights = gauss(points)
        order = self.space.order
        if self.space.is_mixed:
            return z, (polynomials.legendre(z, order) * weights).T * (2 * self.mode_degrees + 1)
        ends = np.eye(points + 2, 2)
        return np.append([-1, 1], z), np.hstack([ends, polynomials.trace_projection(order, points)])

    # The `Structure` that linear solvers ask for

    def cell_graph(self) -> CellGraph:
        mesh = self.mesh
        across = mesh.corners_across(np.arange(len(mesh.indices)))
        return CellGraph(mesh.centroids, mesh.offsets, mesh.corner_cells[across])

    def _edges(self) -> Array:
        """The vertices (edges, 2) of each edge, in its direction."""
        corners = np.append(self.mesh.edge_corners[:, 0], self._second_sides)
        ends, backwards = self._ends(corners), np.diff(self.mesh.side_pairs(corners)) < 0
        return np.where(backwards, ends[:, ::-1], ends)

    def coarse_functions(self) -> sparse.csr_array:
        """The hat of each vertex, which is linear on each edge."""
        edges, count = self._edges(), self._sector_count
        if not self.space.is_mixed:
            return sparse.eye_array(self.size, count, format="csr")
        if self.space.order == 0:
            # Edge means of hats are not independent, and the system is as small as a coarse one.
            return sparse.eye_array(self.size, format="csr")
        rows = np.repeat(self.modes(np.arange(len(edges)))[:, :2], 2, axis=1).ravel()
        values = np.tile([0.5, 0.5, -0.5, 0.5], len(edges))
        rows = np.append(rows, np.arange(self._first_node, self.size))
        values = np.append(values, np.ones(len(self._nodes)))
        columns = np.append(np.tile(edges, 2), self._nodes % count)
        return sparse.csr_array((values, (rows, columns)), (self.size, count))

    def patches(self) -> tuple[Array, Array]:
        """Each vertex, with its own unknown and those of its edges."""
        edges, own = self._edges(), np.arange(self.vertex_count)
        modes = self.modes(np.arange(len(edges)))
        vertices = np.concatenate([own, *(np.repeat(ends, modes.shape[1]) for ends in edges.T)])
        members = [own, modes.ravel(), modes.ravel(), np.arange(self._first_node, self.size)]
        return np.append(vertices, self._nodes % self._sector_count), np.concatenate(members)
