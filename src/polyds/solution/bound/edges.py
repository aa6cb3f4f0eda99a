"""The terms of the bound for what the normal flux misses: flux data, Robin rules and curves."""

from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.conditions import Conditions
from polyds.elements.quadrature import gauss
from polyds.mesh.mesh import Mesh
from polyds.solution.bound.cells import GREATEST_VARIATION, CellTerms, offsets
from polyds.solution.bound.lines import LineTerms
from polyds.solution.bound.wedges import Wedges, antiderivative, on_sides
from polyds.solution.result import Result

EDGE_POINTS = 32


@dataclass(frozen=True)
class EdgeTerms:
    """Sums over the edges of each cell (cells,), and what is left on each of some edges.

    Attributes:
        flux: the energy of the curls that mend u_h.
        robin: the square of the norm that is paired with ‖α^½ v‖.
        corners, imbalance: the edges, and the residual's integral that neither of those takes.
    """

    flux: Array
    robin: Array
    corners: Array
    imbalance: Array


def unruled_curves(mesh: Mesh, conditions: Conditions) -> Array:
    """A corner for each curved edge between two cells on which no rule can act."""
    corners = mesh.side_bulges.corners
    is_ruled = np.isin(mesh.corner_edges[corners], mesh.corner_edges[conditions.corners])
    return corners[~is_ruled & (corners < mesh.corners_across(corners))]


def edge_terms(
    ds: Result, mixed: Result, conditions: Conditions, cells: CellTerms, lines: LineTerms
) -> EdgeTerms:
    mesh, z, dz = ds.mesh, conditions.z, 2 * gauss(len(conditions.z))[1]
    rows = np.flatnonzero(~conditions.is_dirichlet & ~conditions.outline.on_axis)
    corners = np.append(conditions.corners[rows], unruled_curves(mesh, conditions))
    if len(corners) == 0:
        return EdgeTerms(
            np.zeros(mesh.cell_count), np.zeros(mesh.cell_count), corners, 0.0 * corners
        )
    across, owners = mesh.corners_across(corners), mesh.corner_cells[corners]
    inner, speeds = across != corners, conditions.weights[rows] / dz
    # The residual u_h·ν − α p_h − β, and α, are per dz, and have the density.
    residual, alpha = on_sides(mixed, corners, z), np.zeros((len(corners), len(z)))
    residual[inner] += on_sides(mixed, across[inner], -z)
    density = ds.equation.density(mesh.side_points(corners, z)[0][..., 0]) + 0 * residual
    residual *= density
    spread = density / (density @ dz)[:, None]
    residual[: len(rows)] -= conditions.beta[rows] * speeds + lines.taken[rows]
    alpha[: len(rows)] = conditions.alpha[rows] * speeds
    is_robin = alpha.any(axis=1)
    residual[is_robin] -= alpha[is_robin] * on_sides(ds, corners[is_robin], z)
    # Test functions are constant on a well, so only its total counts.
    for number in np.unique(conditions.owners[conditions.is_tied]):
        own = np.flatnonzero(conditions.owners[rows] == number)
        residual[own] = (residual[own] @ dz + lines.into_wells[rows[own]]).mean() * spread[own]

    q = offsets(residual @ dz, alpha @ dz, cells.conductance[owners], cells.gap)
    rest, robin = residual - q[:, None] * alpha, q**2 * (alpha @ dz)
    imbalance = rest @ dz
    rest -= imbalance[:, None] * spread
    stream = rest @ antiderivative(len(z))
    here = Wedges.of(mesh, corners, z).lift_energy(ds.equation, stream, rest, dz, as_flux=True)
    there = np.zeros(len(corners))
    if inner.any():
        beyond = Wedges.of(mesh, across[inner], -z)
        there[inner] = beyond.lift_energy(ds.equation, stream[inner], -rest[inner], dz, True)
    here, there = here * cells.contrast[owners], there * cells.contrast[mesh.corner_cells[across]]
    is_shared = inner & ~np.isin(corners, conditions.corners[conditions.lines.is_cut])
    share = np.where(is_shared, there / (here + there + 1e-300), 1)
    here, there = share**2 * here, (1 - share) ** 2 * there
    # Where α is large, it is better to pair all the residual with it.
    whole = residual**2 / np.maximum(alpha, 1e-100) @ dz
    cost = robin + here + there + 2 * cells.flux[owners] * np.sqrt(here)
    is_even = GREATEST_VARIATION * alpha.min(axis=1) > np.maximum(alpha.max(axis=1), 1e-100)
    weak = ~(is_even & (whole < cost))

    def per_cell(sides: Array, values: Array) -> Array:
        return np.bincount(mesh.corner_cells[sides], values, mesh.cell_count)

    return EdgeTerms(
        per_cell(corners, here * weak) + per_cell(across, there * weak),
        per_cell(corners, np.where(weak, robin, whole)),
        corners,
        imbalance * weak,
    )
