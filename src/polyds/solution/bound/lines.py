"""The terms of the bound on lines with a resistance or a conductance."""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.graphs import flows_to_ground, grounded_tree
from polyds.discrete.conditions import Conditions
from polyds.elements.polynomials import legendre
from polyds.elements.quadrature import gauss
from polyds.problem.fields import Places
from polyds.solution.bound.wedges import antiderivative, on_sides
from polyds.solution.result import Result

# The share of an edge's length at which an exact solution is taken beside it.
_BESIDE = 1e-11


class LineTraces(NamedTuple):
    """[p] on the cut edges, and ∂p/∂z on the conductive ones, at the conditions' points."""

    jumps: Array
    slopes: Array

    @staticmethod
    def of(ds: Result, conditions: Conditions) -> "LineTraces":
        lines, z = conditions.lines, conditions.z
        first, second = lines.cut.T
        jumps = on_sides(ds, first, z) - on_sides(ds, second, -z)
        return LineTraces(jumps, on_sides(ds, conditions.corners[lines.is_conductive], z, True))

    def product(self, other: "LineTraces", conditions: Conditions) -> float:
        """The lines' part of the bilinear form."""
        across = self.jumps * other.jumps * conditions.lines.across()
        return float(across.sum() + (self.slopes * other.slopes * conditions.lines.along()).sum())


def squared_line_error(ds: Result, conditions: Conditions) -> float:
    """The lines' part of the energy of p − p_h."""
    lines, z, mesh, own = conditions.lines, conditions.z, ds.mesh, LineTraces.of(ds, conditions)

    def beside(corners: Array, z: Array) -> tuple[Places, Array]:
        points, tangents = mesh.side_points(corners, z)
        x, y = np.moveaxis(points + _BESIDE * tangents[..., ::-1] * [-1, 1], 2, 0)
        return Places(x, y, mesh.corner_cells[corners]), tangents.transpose(0, 2, 1)

    jumps, slopes = own
    if len(jumps):
        first, second = lines.cut.T
        here, there = (ds.equation.exact(beside(*side)[0]) for side in ((first, z), (second, -z)))
        jumps = jumps - (here - there)
    if len(slopes):
        at, tangents = beside(conditions.corners[lines.is_conductive], z)
        slopes = slopes - (ds.equation.exact_gradient(at) * tangents).sum(axis=1)
    return LineTraces(jumps, slopes).product(LineTraces(jumps, slopes), conditions)


class LineTerms:
    """Arrays have a row for each ruled edge.

    Attributes:
        traces: those of p_h.
        squares: of the norms that are paired with ‖R^(−½) [v]‖ and with ‖T^½ ∂v/∂s‖.
        taken: (edges, z); q′, which is what a conductive line takes of the residual, per dz.
        into_wells: what such lines bring to the edges of a `total_flux` rule.
        stiffness: a bound on the line's energy of a function of size 1.
    """

    def __init__(self, ds: Result, mixed: Result, conditions: Conditions, diffusion: Array) -> None:
        """`diffusion` is the size of D in each cell."""
        self._conditions, self._mixed, lines = conditions, mixed, conditions.lines
        self._ground = diffusion[conditions.cells[lines.is_conductive]]
        self.traces, self._dz = LineTraces.of(ds, conditions), 2 * gauss(len(conditions.z))[1]
        self.squares, self.into_wells, self.stiffness = np.zeros((3, len(conditions.corners)))
        self.taken = np.zeros(conditions.weights.shape)
        self.stiffness[lines.is_cut] = 4 * lines.across().sum(axis=1)
        self.stiffness[lines.is_conductive] = ds.space.order**2 * lines.along().sum(axis=1)
        if (rows := lines.is_resistive).any():
            # The sum of the two sides' fluxes is mended on the first, so the second's counts here.
            second = ds.mesh.corners_across(conditions.corners[rows])
            misfits = -on_sides(mixed, second, -conditions.z) / lines.speeds(rows)
            misfits[lines.is_cut[rows]] -= self.traces.jumps / lines.values[lines.is_cut]
            self.squares[rows] = (misfits**2 * (lines.values * conditions.weights)[rows]).sum(
                axis=1
            )
        if (rows := lines.is_conductive).any():
            flows, self.taken[rows] = self._flows(rows)
            misfits = flows * self._dz + lines.along() * self.traces.slopes
            self.squares[rows] = (misfits**2 / lines.along()).sum(axis=1)

    def _flows(self, rows: Array) -> tuple[Array, Array]:
        """q and q′, such that the flows balance at each node where p is not held."""
        conditions, mixed, dz = self._conditions, self._mixed, self._dz
        corners, z, speeds = conditions.corners[rows], conditions.z, conditions.lines.speeds(rows)
        inflow = on_sides(mixed, corners, z) - conditions.beta[rows] * speeds
        inflow += on_sides(mixed, mixed.mesh.corners_across(corners), -z)
        # On a curve, the modes above the mixed method's order are left to the edge's residual.
        modes, density = legendre(z, mixed.space.order), conditions.weights[rows] / (dz * speeds)
        tests = (density * dz)[:, None] * modes
        fit = np.linalg.solve(tests @ modes.T, tests @ inflow[..., None])[..., 0]
        gains = density * (fit @ modes)
        starts = np.zeros(len(corners)) if mixed.line_flows is None else mixed.line_flows[rows]
        changes = self._balancing(np.column_stack([-starts, starts + gains @ dz]))
        gains += (changes.sum(axis=1) / (density @ dz))[:, None] * density
        return (starts - changes[:, 0])[:, None] + gains @ antiderivative(len(z)), gains

    def _balancing(self, arriving: Array) -> Array:
        """For the flows (edges, 2) into the nodes, the changes that take away what is left over.

        That is rounding, but much of it on a short edge. It is passed on along the edges that
        conduct better than their cells, and what none takes goes back to the edge's residual.
        """
        conditions, lines = self._conditions, self._conditions.lines
        (sectors, nodes), tied = lines.nodes, np.flatnonzero(conditions.is_tied)
        is_held = np.isin(sectors, lines.ends[conditions.is_tied | conditions.is_dirichlet])
        resistances = (self._dz**2 / lines.along()).sum(axis=1)
        good = np.flatnonzero(resistances * self._ground < 1)
        grounding = np.where(is_held, resistances.min() / 2, np.inf)
        parents, links = grounded_tree(nodes[good], resistances[good], grounding)
        left = flows_to_ground(parents, np.bincount(nodes.ravel(), arriving.ravel()))
        changes, passing = np.zeros(nodes.shape), np.flatnonzero(parents < len(parents))
        edges = good[links[passing]]
        changes[edges] = np.where(nodes[edges] == passing[:, None], -1, 1) * left[passing, None]
        left[passing] = 0
        changes.flat[np.unique(nodes, return_index=True)[1]] -= left * ~is_held
        ends, firsts = np.unique(lines.ends[tied], return_index=True)
        at_wells = np.isin(sectors, ends)
        wells = tied[firsts[np.searchsorted(ends, sectors[at_wells])] // 2]
        np.add.at(self.into_wells, wells, left[at_wells])
        return changes
