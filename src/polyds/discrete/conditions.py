"""The rules of a problem on a mesh, as terms on the skeleton.

DS and the multipliers of the mixed methods both stand for p on the edges, so one code serves both.
It serves inner lines too, where u·ν is what both sides lose to the line.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from polyds.common.arrays import Array, dot, length
from polyds.discrete.integration import EdgeMeasure
from polyds.discrete.lines import Lines
from polyds.discrete.outline import edge_places, outline_of, ruled_corners
from polyds.discrete.rough.patches import subdivide_sides
from polyds.discrete.rough.source import NEGLIGIBLE
from polyds.discrete.skeleton import Skeleton
from polyds.elements.polynomials import legendre
from polyds.elements.quadrature import EXTRA_POINTS
from polyds.mesh.mesh import Mesh
from polyds.problem.boundary import BoundaryCondition, Neumann, assign_conditions
from polyds.problem.equation import Equation
from polyds.problem.fields import Places, enclose_size
from polyds.problem.problem import Problem


class Conditions:
    """Arrays here have one row for each of `ruled_corners`, and columns at the Gauss points `z`.

    Attributes:
        owners: the number of each edge's rule, or −1.
        is_dirichlet: on these edges p is given; on the others, u·ν = α p + β.
        is_tied: on these p is one unknown for each rule, and β is its total flux, spread evenly.
        weights: of the Gauss points, for integrals along the edges.
        lengths: their sums; in a body of revolution, the areas that the edges sweep.
    """

    def __init__(self, mesh: Mesh, problem: Problem, equation: Equation, points: int) -> None:
        self._mesh, self._equation, self.bcs = mesh, equation, problem.bcs
        self.corners = ruled_corners(mesh, problem)
        self.cells = mesh.corner_cells[self.corners]
        self.outline = outline_of(mesh, problem)
        self.owners = assign_conditions(problem.bcs, self.outline)
        self.is_tied = np.array([*(bc.ties_p for bc in problem.bcs), False])[self.owners]
        self.is_dirichlet, at = np.zeros_like(self.is_tied), self.places(np.linspace(-1, 1, 3))
        for number, bc in enumerate(problem.bcs):
            rows = np.flatnonzero(self.owners == number)
            self.is_dirichlet[rows] = bc.gives_p_on(mesh, equation, at[rows])
        points += EXTRA_POINTS // 2 * bool(len(mesh.curves))
        ds = EdgeMeasure.on(mesh, self.corners, points, equation.is_axisymmetric)
        self.z, self.weights, self.lengths = ds.z, ds.weights, ds.weights.sum(axis=1)
        self.lines = Lines(mesh, problem.bcs, equation, (self.corners, self.owners), ds)
        self.is_nonlinear = any("p" in bc.variables for bc in problem.bcs)
        self.alpha, self.beta = np.zeros((2, *self.weights.shape))
        for bc, rows in self._with_outflow():
            self._fill(bc, rows)

    def _with_outflow(self) -> Iterator[tuple[BoundaryCondition, Array]]:
        for number, bc in enumerate(self.bcs):
            if len(rows := np.flatnonzero((self.owners == number) & ~self.is_dirichlet)):
                yield bc, rows

    def _fill(self, bc: BoundaryCondition, rows: Array, p: Array | None = None) -> None:
        self.alpha[rows], self.beta[rows] = self.outflow(bc, self.corners[rows], self.z, p)
        if isinstance(bc, Neumann) and "p" not in bc.variables:
            self._fit_rough_flux(bc, rows)
        if bc.ties_p:
            self.beta[rows] /= self.lengths[rows].sum()

    def _copy(self) -> "Conditions":
        other = copy(self)
        other.alpha, other.beta = self.alpha.copy(), self.beta.copy()
        return other

    def of(self, equation: Equation) -> "Conditions":
        """Those of the same problem at another moment."""
        other = self._copy()
        other._equation, other.lines = equation, self.lines.of(equation)
        for bc, rows in self._with_outflow():
            if bc.variables or bc.from_exact or bc.follows_flow:
                other._fill(bc, rows)
        return other

    def about(self, p: Array | None, as_tangent: bool) -> "Conditions":
        """With the data at this p, or the moment's. If `as_tangent`, α is the slope of u·ν."""
        if not self.is_nonlinear:
            return self
        other, at = self._copy(), self.places(self.z)
        p = self._equation.moment.p(at) if p is None else p
        for bc, rows in self._with_outflow():
            if "p" in bc.variables:
                other._fill(bc, rows, p[rows])
            if "p" in bc.variables and as_tangent:
                growth = bc.slope(self._mesh, self._equation, at.with_p(p)[rows])
                other.alpha[rows] += growth
                other.beta[rows] -= growth * p[rows]
        return other

    def typical_value(self) -> float:
        """The mean Dirichlet value, or else the mean value of the Robin rules."""
        values, weights = self.pressures(self.z), self.weights * self.is_dirichlet[:, None]
        for bc, rows in [] if weights.any() else self._with_outflow():
            if bc.has_level:
                values[rows] = bc.value(self._mesh, self._equation, self.places(self.z)[rows])
                weights[rows] = self.weights[rows]
        return float(np.average(values, weights=weights)) if weights.any() else 0.0

    def outflow(
        self, bc: BoundaryCondition, corners: Array, z: Array, p: Array | None = None
    ) -> tuple[Array, Array]:
        """A rule's α and β at any points z of the sides of these corners."""
        mesh = self._mesh
        points, tangents = mesh.side_points(corners, z)
        alpha, beta = bc.outflow(mesh, self._equation, replace(edge_places(mesh, corners, z), p=p))
        if not bc.from_exact:
            return alpha, beta
        normals = tangents[..., ::-1] * [1, -1] / length(tangents)[..., None]
        across = mesh.corners_across(corners)
        inner = np.flatnonzero(across != corners)
        # The exact flux may jump on an inner line, so each side's is taken just beside it.
        rounding = mesh.cell_rounding[mesh.corner_cells[corners]]
        step = (1e-12 * mesh.side_lengths[corners] + 4 * rounding) * (across != corners)
        beside = step[:, None, None] * normals
        beta = beta + self._exact_outflow(points - beside, normals, corners)
        beta[inner] += self._exact_outflow((points + beside)[inner], -normals[inner], across[inner])
        return alpha, beta

    def _exact_outflow(self, points: Array, normals: Array, corners: Array) -> Array:
        if len(corners) == 0:
            return np.zeros(points.shape[:2])
        at = Places(points[..., 0], points[..., 1], self._mesh.corner_cells[corners])
        return dot(self._equation.exact_flux(at).transpose(0, 2, 1), normals)

    def _fit_rough_flux(self, bc: BoundaryCondition, rows: Array) -> None:
        """Where it jumps or peaks on an edge, a polynomial with its moments takes its place."""
        mesh, degree = self._mesh, len(self.z) - 1
        fields = [f for f in bc.fields(mesh, self._equation) if not f.is_always_smooth]
        enclose = partial(enclose_size, fields)
        if not fields or not (
            subdivision := subdivide_sides(mesh, self.corners[rows], enclose, NEGLIGIBLE)
        ):
            return
        patches, order = subdivision.patches, np.argsort(self.corners)
        owners = order[np.searchsorted(self.corners, patches.corners, sorter=order)]
        z = patches.parameters((self.z + 1) / 2)[:, 1]
        # The Lagrange polynomials of the edge's Gauss points, at the points of each patch.
        lagrange = legvander(z, degree) @ np.linalg.inv(legvander(self.z, degree))
        at, weights = patches.rule(degree + 1)
        fluxes = self.outflow(bc, patches.corners, z)[1] * weights * self._equation.density(at.x)
        self.beta[owners] = 0
        np.add.at(
            self.beta, owners, np.einsum("ep,epq->eq", fluxes, lagrange) / self.weights[owners]
        )

    def edges_of(self, number: int) -> Array:
        """The corners of one rule's edges."""
        return self.corners[self.owners == number]

    def places(self, z: Array) -> Places:
        points = self._mesh.side_points(self.corners, z)[0]
        return Places(points[..., 0], points[..., 1], self.cells)

    def pressures(self, z: Array) -> Array:
        """The Dirichlet data at these points; zero on other edges."""
        at, values = self.places(z), np.zeros((len(self.corners), len(z)))
        for number, bc in enumerate(self.bcs):
            if len(rows := np.flatnonzero((self.owners == number) & self.is_dirichlet)):
                values[rows] = bc.value(self._mesh, self._equation, at[rows])
        return values

    def edge_matrices(self, skeleton: Skeleton) -> tuple[Array, Array, Array]:
        """∫ α p φ on each edge: unknowns and signs (edges, n), and matrices (edges, n, n)."""
        traces = skeleton.traces @ legendre(self.z, skeleton.space.order)
        matrices = (self.alpha * self.weights)[:, None, :] * traces @ traces.T
        return *skeleton.of_sides(self.corners), matrices

    def line_matrices(self, skeleton: Skeleton) -> list[tuple[Array, Array, Array, Array]]:
        """The same for each kind of line, after its rows. They map a constant to zero."""
        lines, found = self.lines, []
        if lines.is_cut.any():
            unknowns, signs = map(np.hstack, zip(*map(skeleton.of_sides, lines.cut.T), strict=True))
            matrices = lines.resistance_matrices(skeleton.traces)
            found.append((np.flatnonzero(lines.is_cut), unknowns, signs, matrices))
        if len(rows := np.flatnonzero(lines.is_conductive)):
            unknowns, signs = skeleton.of_sides(self.corners[rows])
            if skeleton.space.is_mixed:
                unknowns = np.hstack([skeleton.of_nodes(lines.nodes[1]), unknowns])
                signs = np.pad(signs, [(0, 0), (2, 0)], constant_values=1)
                found.append((rows, unknowns, signs, lines.hybrid_matrices(skeleton.space.order)))
            else:
                found.append((rows, unknowns, signs, lines.conductance_matrices(skeleton.traces)))
        return found

    def through_lines(self, skeleton: Skeleton, values: Array) -> tuple[Array, Array]:
        """The product of the `line_matrices` with these unknowns, and the flow on each ruled edge.

        That is what leaves a cut edge's first side, or enters a conductive edge at its start.
        """
        product, flows = np.zeros(skeleton.size), np.zeros(len(self.corners))
        for rows, unknowns, signs, matrices in self.line_matrices(skeleton):
            ones = skeleton.constant()[unknowns]
            varying = values[unknowns] * signs - values[unknowns[:, :1]] * ones
            local = np.einsum("eij,ej->ei", matrices, varying)
            product += np.bincount(unknowns.ravel(), (local * signs).ravel(), skeleton.size)
            first = unknowns.shape[1] // 2 if self.lines.is_cut[rows[0]] else 1
            flows[rows] = (local * ones)[:, :first].sum(axis=1)
        return product, flows

    def load(self, skeleton: Skeleton, outflow: Array | None = None) -> Array:
        """−∫ β φ for each function φ of the skeleton, or the same for another `outflow`."""
        outflow = self.beta if outflow is None else outflow
        traces = skeleton.traces @ legendre(self.z, skeleton.space.order)
        unknowns, signs = skeleton.of_sides(self.corners)
        local = -(outflow * self.weights) @ traces.T * signs
        return np.bincount(unknowns.ravel(), local.ravel(), skeleton.size)

    def trace(self, skeleton: Skeleton, values: Array) -> Array:
        """The function with these unknowns, at the Gauss points."""
        unknowns, signs = skeleton.of_sides(self.corners)
        return values[unknowns] * signs @ skeleton.traces @ legendre(self.z, skeleton.space.order)
