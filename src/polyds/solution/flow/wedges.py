"""The flux as a polynomial on each wedge: the triangle between a cell's centre and one side.

It is pulled back by Piola's map, which keeps fluxes through lines. So the polynomials of two wedges
agree on what crosses between them, and a curved side is a straight one. `centres` (n, 2) has the
centre for each of n wedges or points, or (2,) one for all.
"""

from functools import cache
from math import comb

import numpy as np
from numpy.polynomial.legendre import legder, legval

from polyds.common.arrays import Array, cross, offsets_of
from polyds.common.edge_modes import BULGE_MODES
from polyds.discrete.batches import CellBatch
from polyds.discrete.function import DiscreteFunction
from polyds.errors import ProblemError
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import Field, Places

# The rational terms of a basis need a few degrees more than its order.
_EXTRA_DEGREES = 3
_NEWTON_STEPS = 8
# The flux is a difference of values of D p, so it has their rounding, which a solve amplifies.
_NOISE = 1e4 * np.finfo(float).eps


def wedge_map(
    mesh: Mesh, centres: Array, corners: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """x − centre, and its derivatives in the weights (n, points, 2) of a side's start and end.

    If no side is curved, the derivatives are (n, 1, 2).
    """
    by_start = (mesh.coordinates(corners) - centres)[:, None]
    by_end = by_start + mesh.side_vectors.take(corners, axis=0)[:, None]
    a, b = weights[..., 0], weights[..., 1]
    arms = np.stack([a * by_start[..., k] + b * by_end[..., k] for k in range(2)], axis=-1)
    is_curved, bulges = mesh.side_bulges.find(corners)
    if is_curved.any():
        by_start, by_end = by_start + 0 * arms, by_end + 0 * arms
        # On the side, 4 a b = 1 − z², which divides every mode of a bulge.
        a, b = weights[is_curved, :, :1], weights[is_curved, :, 1:]
        j = np.arange(2, BULGE_MODES + 2)
        quotients = legder(np.eye(BULGE_MODES + 1)[:, 1:]) / (j * (1 - j))
        value, slope = (
            np.moveaxis(legval((b - a)[..., 0], series), 0, -1) @ bulges
            for series in (quotients, legder(quotients))
        )
        arms[is_curved] += 4 * a * b * value
        by_start[is_curved] += 4 * b * (value - a * slope)
        by_end[is_curved] += 4 * a * (value + b * slope)
    return arms, by_start, by_end


def positions(mesh: Mesh, centres: Array, corners: Array, weights: Array) -> Array:
    """The points (n, 2) with these weights (n, 2)."""
    return centres + wedge_map(mesh, centres, corners, weights[:, None])[0][:, 0]


def find_wedges(
    mesh: Mesh, centres: Array, candidates: list[Array], points: Array
) -> tuple[Array, Array]:
    """The corner and the weights of points (n, 2), each among its candidate corners."""
    corners, counts = np.concatenate(candidates), np.array([len(own) for own in candidates])
    owners = np.repeat(np.arange(len(points)), counts)
    centres = centres[owners]
    wanted = (points[owners] - centres)[:, None]
    weights = np.zeros((len(corners), 1, 2))
    for _ in range(_NEWTON_STEPS if len(mesh.curves) else 1):
        arms, by_start, by_end = wedge_map(mesh, centres, corners, weights)
        steps = [cross(wanted - arms, by_end), cross(by_start, wanted - arms)]
        weights = np.maximum(weights + np.stack(steps, -1) / cross(by_start, by_end)[..., None], 0)
        weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1)
    misses = np.abs(wedge_map(mesh, centres, corners, weights)[0] - wanted).sum(axis=(1, 2))
    best = np.lexsort((misses, owners))[offsets_of(counts)[:-1]]
    return corners[best], weights[best, 0]


def powers_of(degree: int) -> Array:
    """Those (terms, 3) of the weights of the centre, the start and the end in each term."""
    return np.array(
        [(degree - i - j, i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    )


@cache
def interpolation(degree: int) -> tuple[Array, Array]:
    """Nodes (n, 2), and the matrix from values there to the coefficients of Bernstein's terms."""
    from modepy import warp_and_blend_nodes

    # A hair inside, since the flux of a fan jumps along its spokes.
    nodes = 1 / 3 + (1 - 1e-10) * ((warp_and_blend_nodes(2, degree).T + 1) / 2 - 1 / 3)
    powers = powers_of(degree)
    scales = np.array([comb(degree, i) * comb(degree - i, j) for _, i, j in powers])
    weights = np.column_stack([1 - nodes.sum(axis=1), nodes])
    return nodes, np.linalg.inv((weights[:, None] ** powers).prod(axis=2) * scales).T * scales


def wedge_rates(
    function: DiscreteFunction, porosity: Field, sign: float
) -> tuple[Array, int, Array]:
    """The `coefficients`, `degree` and `noise` of `Velocities`, for the flux times `sign`."""
    space, mesh = function.space, function.mesh
    centroids = (mesh.chords or mesh).centroids
    nodes, fit = interpolation(degree := space.order + _EXTRA_DEGREES)
    coefficients, noise = np.empty((len(mesh.indices), 3, len(nodes))), np.empty(mesh.cell_count)

    def interpolate(batch: CellBatch) -> tuple[Array, Array]:
        corners, count = batch.corners.ravel(), len(batch.cells)
        centres = centroids[mesh.corner_cells[corners]]
        arms, by_start, by_end = wedge_map(
            mesh, centres, corners, np.tile(nodes, (len(corners), 1, 1))
        )
        shift = centroids[batch.cells] - batch.polygons.centers
        sample = function.sample(
            batch, (arms.reshape(count, -1, 2) + shift[:, None]).transpose(0, 2, 1)
        )
        u = sign * sample.u.transpose(0, 2, 1).reshape(arms.shape)
        pores = np.broadcast_to(porosity(sample.at), sample.p.shape)
        if (pores <= 0).any():
            raise ProblemError(f"porosity: is not positive at {sample.at.first(pores <= 0)}")
        volumes = pores.reshape(len(corners), -1) * cross(by_start, by_end)
        values = np.stack([cross(u, by_end), cross(by_start, u), volumes], axis=1)
        middles = places_in(batch.cells, centroids[batch.cells])
        diffusion = np.abs(diffusion_entries(function, middles)).max(axis=1)
        level = diffusion * np.abs(sample.p).max(axis=1)
        return (values.reshape(-1, len(fit)) @ fit).reshape(values.shape), _NOISE * level

    groups = list(space.groups(np.arange(mesh.cell_count), len(nodes) / 4))
    for cells, found in space.map(interpolate, groups, "paths"):
        coefficients[mesh.corners_of(cells)], noise[cells] = found
    return coefficients, degree, noise[mesh.corner_cells]


def places_in(cells: Array, points: Array) -> Places:
    """One of the points (cells, 2) in each cell."""
    return Places(points[:, :1], points[:, 1:], cells)


def diffusion_entries(function: DiscreteFunction, at: Places) -> Array:
    """Those (cells, 4) of D at one place in each cell."""
    equation = function.equation
    diffusion = equation.diffusion(at.with_p(function.p_at(at)) if equation.in_p else at)
    columns = [diffusion @ np.tile(axis[:, None], (len(at.cells), 1, 1)) for axis in np.eye(2)]
    return np.concatenate(columns, axis=1)[..., 0]
