"""Where a mesh meets the axis x = 0 of a body of revolution."""

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.errors import MeshError
from polyds.mesh.mesh import Mesh

# A point this share of the mesh's extent from the axis is on it, but for rounding.
_ROUNDING = 1e-11


def is_on_axis(mesh: Mesh, x: Array) -> Array:
    return np.asarray(np.abs(x) <= _ROUNDING * mesh.extent)


def lies_on_axis(mesh: Mesh, corners: Array) -> Array:
    """A mask of the corners whose side does."""
    start, step = mesh.coordinates(corners)[..., 0], np.abs(mesh.side_vectors[corners])
    is_along = (step[..., 0] < 1e-3 * step[..., 1]) & ~mesh.side_bulges.find(corners)[0]
    is_outer = mesh.corners_across(corners) == corners
    return np.asarray(is_on_axis(mesh, np.abs(start) + step[..., 0]) & is_along & is_outer)


def check_half_plane(mesh: Mesh) -> None:
    if mesh.bounds[0, 0] < 0 and not is_on_axis(mesh, mesh.bounds[0, 0]):
        points = mesh.side_points(mesh.boundary_corners, np.linspace(-1, 1, 65))[0].reshape(-1, 2)
        place = format_point(points[points[:, 0].argmin()])
        raise MeshError(
            f"axisymmetric: the mesh crosses the axis and reaches {place}. x is the radius, so "
            "mesh only the half with x ≥ 0"
        )
