"""The edges of a mesh on which a problem's conditions can act."""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.names import suggest
from polyds.errors import ProblemError
from polyds.mesh.axis import lies_on_axis
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import EdgePlaces
from polyds.problem.problem import Problem
from polyds.problem.where.outline import Between, Outline


def ruled_corners(mesh: Mesh, problem: Problem) -> Array:
    """A corner for each: the boundary's, then named inner ones, then those `between` regions."""
    pairs = np.concatenate([np.empty((0, 2), dtype=np.int64), *mesh.boundaries.values()])
    named = np.unique(mesh.find_edges(pairs))
    others = np.setdiff1d(np.concatenate([named, *_between(mesh, problem).values()]), named)
    first, second = mesh.edge_corners[np.append(named, others)].T
    return np.append(mesh.boundary_corners, first[first != second])


def _between(mesh: Mesh, problem: Problem) -> dict[str, Array]:
    return {
        where: _shared_edges(mesh, where, f"{bc.key}.where")
        for bc in problem.bcs
        for where in bc.between
    }


def _shared_edges(mesh: Mesh, where: Between, key: str) -> Array:
    regions = {"default": np.flatnonzero(mesh.region_numbers().get("region", np.zeros(0)) < 0)}
    regions |= mesh.regions
    for name in where.regions:
        if name not in regions:
            raise ProblemError(f"{key}: the mesh has no region '{name}'. {suggest(name, regions)}")
    cells = mesh.corner_cells[mesh.edge_corners]
    one, other = (np.isin(cells, regions[name]) for name in where.regions)
    # One region may lie within the other.
    is_shared = (one & other[:, ::-1]).any(axis=1) & ~(one & other).all(axis=1)
    if not is_shared.any():
        raise ProblemError(
            "{}: the regions '{}' and '{}' share no edge".format(key, *where.regions)
        )
    return np.flatnonzero(is_shared)


def outline_of(mesh: Mesh, problem: Problem) -> Outline:
    """In the order of `ruled_corners`."""
    corners = ruled_corners(mesh, problem)
    edges = mesh.corner_edges[corners]
    named = {
        name: np.isin(edges, mesh.find_edges(pairs)) for name, pairs in mesh.boundaries.items()
    }
    named |= {name: np.isin(edges, own) for name, own in _between(mesh, problem).items()}
    is_inner = np.arange(len(corners)) >= len(mesh.boundary_corners)
    exposed = ~is_inner
    for name in mesh.features:
        exposed &= ~named[name]
    pairs, (is_curved, own) = mesh.side_pairs(corners), mesh.side_bulges.find(corners)
    bulges = np.zeros((len(corners), *own.shape[1:]))
    bulges[is_curved] = own
    # Where the boundary touches itself, two edges start at one vertex, and neither follows.
    starts, starting = pairs[exposed, 0], np.full(len(mesh.points), -1)
    starting[starts] = np.flatnonzero(exposed)
    for ends in pairs[exposed].T:
        starting[np.flatnonzero(np.bincount(ends) > 1)] = -1
    following = np.where(exposed, starting[pairs[:, 1]], -1)
    on_axis = lies_on_axis(mesh, corners) if problem.is_axisymmetric else np.zeros_like(exposed)
    shape = mesh.points[pairs], bulges, mesh.bounds, exposed, following
    return Outline(*shape, named, is_inner, on_axis)


def edge_places(mesh: Mesh, corners: Array, z: Array) -> EdgePlaces:
    (points, tangents), twins = mesh.side_points(corners, z), mesh.corners_across(corners)
    x, y, normals = (
        points[..., 0],
        points[..., 1],
        np.stack([tangents[..., 1], -tangents[..., 0]], 1),
    )
    inward = -normals * (twins != corners)[:, None, None]
    across = EdgePlaces(x, y, mesh.corner_cells[twins], None, twins, -z, inward)
    return EdgePlaces(x, y, mesh.corner_cells[corners], None, corners, z, normals, across)
