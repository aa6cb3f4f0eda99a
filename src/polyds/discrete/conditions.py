"""The boundary conditions of a problem on a mesh, as terms on the skeleton.

DS and the multipliers of the mixed methods both stand for p on the edges, so one code serves both.
"""

from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from polyds.common.arrays import Array
from polyds.discrete.rough.patches import survey_sides
from polyds.discrete.rough.source import NEGLIGIBLE
from polyds.discrete.skeleton import Skeleton
from polyds.elements.polynomials import legendre
from polyds.elements.quadrature import gauss
from polyds.mesh.mesh import Mesh
from polyds.problem.boundary import Outline, Rule, assign_rules
from polyds.problem.equation import Equation
from polyds.problem.fields import Places, enclose_size
from polyds.problem.problem import Problem


def outline_of(mesh: Mesh) -> Outline:
    """The boundary edges, in the order of `mesh.boundary_corners`."""
    corners = mesh.boundary_corners
    ends = mesh.points[np.column_stack([mesh.indices[corners], mesh.side_ends[corners]])]
    edges = mesh.corner_edges[corners]
    named = {
        name: np.isin(edges, mesh.find_edges(pairs)) for name, pairs in mesh.boundaries.items()
    }
    inside = {
        name: len(np.setdiff1d(mesh.find_edges(pairs), edges))
        for name, pairs in mesh.boundaries.items()
    }
    return Outline(ends, named, inside)


class Conditions:
    """Arrays here have one row per boundary edge, and columns at the Gauss points `z`.

    Attributes:
        is_dirichlet: on these edges p is given; on the others, u·ν = α p + β.
        weights: of the Gauss points, times the edge length.
    """

    def __init__(self, mesh: Mesh, problem: Problem, equation: Equation, points: int) -> None:
        self._mesh, self._equation, self._rules = mesh, equation, problem.rules
        self.corners = mesh.boundary_corners
        self.cells = mesh.corner_cells[self.corners]
        self.outline = outline_of(mesh)
        self._owners = assign_rules(problem.rules, self.outline)
        kinds = np.array([rule.kind for rule in problem.rules] + ["flux"])
        self.is_dirichlet = kinds[self._owners] == "dirichlet"
        self.lengths = mesh.side_lengths[self.corners]
        self.normals = mesh.side_vectors[self.corners, ::-1] * [1, -1] / self.lengths[:, None]
        self.z, weights = gauss(points)
        self.weights = self.lengths[:, None] * weights
        self.alpha, self.beta = np.zeros((2, *self.weights.shape))
        at = self.places(self.z)
        for number, rule in enumerate(problem.rules):
            rows = np.flatnonzero(self._owners == number)
            if rule.kind != "dirichlet" and len(rows):
                outflow = rule.outflow(mesh, equation, at[rows], self.normals[rows])
                self.alpha[rows], self.beta[rows] = outflow
            if rule.kind == "flux" and len(rows):
                self._fit_rough_flux(rule, rows)

    def _fit_rough_flux(self, rule: Rule, rows: Array) -> None:
        """Where it jumps or peaks on an edge, a polynomial with its moments takes its place."""
        mesh, equation, degree = self._mesh, self._equation, len(self.z) - 1
        fields = [field for field in rule.fields(mesh, equation) if not field.is_always_smooth]
        survey = fields and survey_sides(
            mesh, self.corners[rows], partial(enclose_size, fields), NEGLIGIBLE
        )
        if not survey:
            return
        patches = survey.patches
        order = np.argsort(self.corners)
        owners = order[np.searchsorted(self.corners, patches.corners, sorter=order)]
        at, weights = patches.rule(degree + 1)
        z = patches.parameters((self.z + 1) / 2)[:, 1]
        # The Lagrange polynomials of the edge's Gauss points, at the points of each patch.
        lagrange = legvander(z, degree) @ np.linalg.inv(legvander(self.z, degree))
        moments = np.einsum(
            "ep,epq->eq",
            rule.outflow(mesh, equation, at, self.normals[owners])[1] * weights,
            lagrange,
        )
        self.beta[owners] = 0
        np.add.at(self.beta, owners, moments / self.weights[owners])

    def edges_of(self, number: int) -> Array:
        """The corners of one rule's edges."""
        return self.corners[self._owners == number]

    def places(self, z: Array) -> Places:
        points = self._mesh.side_points(self.corners, z)[0]
        return Places(points[..., 0], points[..., 1], self.cells)

    def pressures(self, z: Array) -> Array:
        """The Dirichlet data at these points; zero on other edges."""
        at, values = self.places(z), np.zeros((len(self.corners), len(z)))
        for number, rule in enumerate(self._rules):
            rows = np.flatnonzero(self._owners == number)
            if rule.kind == "dirichlet" and len(rows):
                values[rows] = rule.pressure(self._mesh, self._equation, at[rows])
        return values

    def dirichlet_values(self, skeleton: Skeleton) -> Array:
        """The unknowns that are given, and zero for the others.

        Where two Dirichlet rules meet at a vertex, the earlier rule sets it.
        """
        z, projection = skeleton.projection(len(self.z))
        rows = np.flatnonzero(self.is_dirichlet)
        rows = rows[np.argsort(-self._owners[rows], kind="stable")]
        unknowns, signs = skeleton.of_sides(self.corners[rows])
        values = np.zeros(skeleton.size)
        values[unknowns] = self.pressures(z)[rows] @ projection * signs
        return values

    def edge_matrices(self, skeleton: Skeleton) -> tuple[Array, Array, Array]:
        """∫ α p φ on each edge: unknowns and signs (edges, n), and matrices (edges, n, n)."""
        traces = skeleton.traces @ legendre(self.z, skeleton.space.order)
        matrices = (self.alpha * self.weights)[:, None, :] * traces @ traces.T
        return *skeleton.of_sides(self.corners), matrices

    def load(self, skeleton: Skeleton) -> Array:
        """−∫ β φ for each function φ of the skeleton."""
        traces = skeleton.traces @ legendre(self.z, skeleton.space.order)
        unknowns, signs = skeleton.of_sides(self.corners)
        local = -(self.beta * self.weights) @ traces.T * signs
        return np.bincount(unknowns.ravel(), local.ravel(), skeleton.size)

    def trace(self, skeleton: Skeleton, values: Array) -> Array:
        """The function with these unknowns, at the Gauss points."""
        unknowns, signs = skeleton.of_sides(self.corners)
        return values[unknowns] * signs @ skeleton.traces @ legendre(self.z, skeleton.space.order)
