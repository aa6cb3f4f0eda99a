"""The numbering of the unknowns that live on vertices and edges, which cells share."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from polyds.common.arrays import Array
from polyds.discrete.space import Space
from polyds.elements import polynomials
from polyds.elements.quadrature import gauss
from polyds.linalg.structure import CellGraph


class Skeleton:
    """For DS, the vertex values and the edge modes; for mixed methods, the multipliers on edges.

    Vertex unknowns come first, then those of each edge. An edge runs from its lower vertex to its
    higher one, and modes of odd degree change sign in a cell that runs along it the other way.

    Attributes:
        traces: the functions on one edge, as rows of Legendre coefficients.
        alias: for each unknown, itself or the one that it is tied to.
    """

    def __init__(self, space: Space, levels: Sequence[Array] = ()) -> None:
        """On the sides of each of `levels`, the unknowns of the function 1 become one unknown."""
        mesh, order = space.mesh, space.order
        self.mesh, self.space = mesh, space
        self.traces = np.eye(order + 1) if space.is_mixed else polynomials.traces(order)
        self.mode_degrees = np.arange(0 if space.is_mixed else 2, order + 1)
        self.vertex_count = 0 if space.is_mixed else len(mesh.points)
        self.size = self.vertex_count + len(mesh.edges) * len(self.mode_degrees)
        self.alias = np.arange(self.size)
        for corners in levels:
            tied = self.of_sides(corners)[0][:, : 1 if space.is_mixed else 2]
            self.alias[tied] = tied.min()

    def constant(self) -> Array:
        """The unknowns of the function 1. A cell's first unknown is always among its ones."""
        modes = np.tile(self.mode_degrees == 0, len(self.mesh.edges))
        return np.append(np.ones(self.vertex_count), modes)

    def modes(self, edges: Array) -> Array:
        """(...) -> (..., modes)."""
        count = len(self.mode_degrees)
        return self.vertex_count + edges[..., None] * count + np.arange(count)

    def of_cells(self, corners: Array) -> tuple[Array, Array]:
        """Unknowns and signs of the local functions, each (cells, functions)."""
        return self._unknowns(corners, self.mesh.indices[corners])

    def of_sides(self, corners: Array) -> tuple[Array, Array]:
        """Unknowns and signs of the `traces` on the side of each corner: two of (n, order + 1)."""
        return self._unknowns(corners[:, None], self.mesh.side_pairs(corners))

    def _unknowns(self, corners: Array, vertices: Array) -> tuple[Array, Array]:
        mesh, shape = self.mesh, (len(corners), corners.shape[1] * len(self.mode_degrees))
        backwards = mesh.indices[corners] > mesh.side_ends[corners]
        # Those of all cells are kept through a solve, so they take a byte each.
        if_backwards = ((-1) ** self.mode_degrees).astype(np.int8)
        signs = np.where(backwards[..., None], if_backwards, np.int8(1)).reshape(shape)
        modes = self.modes(mesh.corner_edges[corners]).reshape(shape)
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

    def coarse_functions(self) -> sparse.csr_array:
        """The hat of each vertex, which is linear on each edge."""
        edges, count = self.mesh.edges, len(self.mesh.points)
        if not self.space.is_mixed:
            return sparse.eye_array(self.size, count, format="csr")
        if self.space.order == 0:
            # Edge means of hats are not independent, and the system is as small as a coarse one.
            return sparse.eye_array(self.size, format="csr")
        rows = np.repeat(self.modes(np.arange(len(edges)))[:, :2], 2, axis=1).ravel()
        values = np.tile([0.5, 0.5, -0.5, 0.5], len(edges))
        return sparse.csr_array((values, (rows, np.tile(edges, 2).ravel())), (self.size, count))

    def patches(self) -> tuple[Array, Array]:
        """Each vertex, with its own unknown and those of its edges."""
        edges, own = self.mesh.edges, np.arange(self.vertex_count)
        modes = self.modes(np.arange(len(edges)))
        vertices = np.concatenate([own, *(np.repeat(ends, modes.shape[1]) for ends in edges.T)])
        return vertices, np.concatenate([own, modes.ravel(), modes.ravel()])
