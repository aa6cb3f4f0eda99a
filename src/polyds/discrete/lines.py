"""Inner lines with a resistance R across them, or a conductance T along them.

The unknowns of p are doubled along a resistance, which adds ⟨[p], [w]⟩ / R. A conductance adds
⟨T ∂p/∂s, ∂w/∂s⟩. In the mixed methods that is in hybrid form too: λ is the line's pressure, each
edge eliminates a flow q of degree r + 1, and each node has a multiplier that balances the flows.
"""

from copy import copy
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legder, legvander

from polyds.common.arrays import Array, length
from polyds.discrete.integration import EdgeMeasure
from polyds.elements.polynomials import legendre
from polyds.elements.quadrature import gauss
from polyds.mesh.axis import is_on_axis
from polyds.mesh.mesh import Mesh
from polyds.problem.boundary import BoundaryCondition, Conductance, Resistance
from polyds.problem.equation import Equation
from polyds.problem.fields import Places

# A resistance under this share of a cell's own would cost more in rounding than it changes p.
_LEAST_RESISTANCE = 1e-9


class Lines:
    """Masks and values have a row for each ruled edge; values are at the points of `ds`.

    Attributes:
        values: R or T, and 0 on other edges.
        is_cut: the resistive edges on which p has two values.
    """

    def __init__(
        self,
        mesh: Mesh,
        bcs: list[BoundaryCondition],
        equation: Equation,
        ruled: tuple[Array, Array],
        ds: EdgeMeasure,
    ) -> None:
        """`ruled` has the corner of each ruled edge, and the number of its condition."""
        self._mesh, (self._corners, owners), self._ds = mesh, ruled, ds
        self._rules = [(bc, np.flatnonzero(owners == k)) for k, bc in enumerate(bcs) if bc.is_line]
        self.values, self._is_axisymmetric = (
            self._sampled(equation, ds.places),
            equation.is_axisymmetric,
        )
        kinds = np.array([*(bc.kind for bc in bcs), ""])[owners]
        self.is_resistive, self.is_conductive = (
            (kinds == line.kind) & self.values.any(axis=1) for line in (Resistance, Conductance)
        )
        self.is_cut = self.is_resistive.copy()
        if self.is_cut.any() and not any("t" in bc.variables for bc, _ in self._rules):
            self.is_cut[self.is_cut] = self._resists(equation)

    def _sampled(self, equation: Equation, at: Places) -> Array:
        values = np.zeros(at.x.shape)
        for bc, rows in self._rules:
            values[rows] = bc.value(self._mesh, equation, at[rows])
        return values

    def _resists(self, equation: Equation) -> Array:
        """Whether R counts on each resistive edge. That must not depend on the rule or on p."""
        mesh, rows = self._mesh, self.is_resistive
        resistance = self._sampled(equation, EdgeMeasure.on(mesh, self._corners, 3).places)[rows]
        if equation.fields("diffusion")[0].variables:
            return np.ones(len(resistance), dtype=bool)
        cells = mesh.corner_cells[mesh.edge_corners[mesh.corner_edges[self._corners[rows]]]].ravel()
        diffusion = equation.diffusion(Places.centroids_of(mesh)[cells]).largest_eigenvalue()
        conductance = (diffusion[:, 0] / mesh.diameters[cells]).reshape(-1, 2).max(axis=1)
        return np.asarray(resistance.max(axis=1) * conductance > _LEAST_RESISTANCE)

    def of(self, equation: Equation) -> "Lines":
        """At another moment."""
        if not any(bc.variables for bc, _ in self._rules):
            return self
        other = copy(self)
        other.values = self._sampled(equation, self._ds.places)
        return other

    @property
    def cut(self) -> Array:
        """The corners (n, 2) of the two sides of each cut edge."""
        corners = self._corners[self.is_cut]
        return np.column_stack([corners, self._mesh.corners_across(corners)])

    @cached_property
    def sectors(self) -> Array:
        """For each corner of the mesh, its vertex, or the copy that the cuts give it."""
        mesh = self._mesh
        if not self.is_cut.any():
            return mesh.indices
        return mesh.sectors(np.isin(np.arange(len(mesh.edges)), mesh.corner_edges[self.cut]))

    @cached_property
    def sector_count(self) -> int:
        return max(len(self._mesh.points), int(self.sectors.max()) + 1)

    @cached_property
    def ends(self) -> Array:
        """The `sectors` at the start and at the end of each ruled edge: (edges, 2)."""
        return self.sectors[
            np.column_stack([self._corners, self._mesh.next_corners[self._corners]])
        ]

    @cached_property
    def nodes(self) -> tuple[Array, Array]:
        """A key for each node of the conductive lines, and the nodes (n, 2) of their edges.

        The key is its sector, modulo `sector_count`.
        """
        ends = self.ends[self.is_conductive].ravel()
        if self._is_axisymmetric:
            # A point of the axis passes no flow, so each end there is a node of its own.
            x = self._mesh.points[self._mesh.side_pairs(self._corners[self.is_conductive]), 0]
            ends = ends + self.sector_count * (1 + np.arange(len(ends))) * is_on_axis(
                self._mesh, x.ravel()
            )
        keys, nodes = np.unique(ends, return_inverse=True)
        return keys, nodes.reshape(-1, 2)

    def speeds(self, rows: Array) -> Array:
        """ds/dz."""
        return length(self._mesh.side_points(self._corners[rows], self._ds.z)[1])

    def across(self) -> Array:
        """The weights (cut edges, z) of [p] [w] in the form."""
        return np.asarray(self._ds.weights[self.is_cut] / self.values[self.is_cut])

    def along(self) -> Array:
        """The weights (conductive edges, z) of ∂p/∂z ∂w/∂z in the form."""
        rows = self.is_conductive
        return np.asarray(self._ds.weights[rows] * self.values[rows] / self.speeds(rows) ** 2)

    def resistance_matrices(self, traces: Array) -> Array:
        """On the `traces` of the first side, and then those of the second."""
        z, order = self._ds.z, len(traces) - 1
        jumps = np.vstack([traces @ legendre(z, order), -traces @ legendre(-z, order)])
        return np.asarray(self.across()[:, None] * jumps @ jumps.T)

    def conductance_matrices(self, traces: Array) -> Array:
        """For ds."""
        slopes = legder(traces, axis=1) @ legendre(self._ds.z, len(traces) - 2)
        return np.asarray(self.along()[:, None] * slopes @ slopes.T)

    def hybrid_matrices(self, order: int) -> Array:
        """On the multipliers at the start and at the end, and then λ.

        (q/T, v) = (λ, v′) − [μ v] gives q. The rows are then q(−1), −q(1) and the moments of q′.
        """
        z, dz = self._ds.z, 2 * gauss(len(self._ds.z))[1]
        flows, slopes = legendre(z, order + 1), legvander(z, order) @ legder(np.eye(order + 2))
        at_ends = legvander(np.array([-1.0, 1.0]), order + 1) * [[-1], [1]]
        gradient = np.vstack([at_ends, -(legendre(z, order) * dz) @ slopes])
        mass = (dz**2 / self.along())[:, None] * flows @ flows.T
        return np.asarray(gradient @ np.linalg.solve(mass, gradient.T[None]))
