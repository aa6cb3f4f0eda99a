"""Meshes given in 3D that lie in a plane parallel to two axes."""

from collections.abc import Mapping

import numpy as np

from polyds.common.arrays import Array
from polyds.errors import MeshError
from polyds.mesh.polygons import Polygons

# Where each entry of a symmetric tensor is in VTK's order xx, yy, zz, xy, yz, xz.
_SYMMETRIC = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])


def axes_of(polygons: Polygons) -> list[int]:
    """The axes that become x and y, and the constant one. Only the cells' own points count."""
    points, indices = polygons.points, polygons.indices
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise MeshError(f"points must be an (n, 2) array, not one of shape {points.shape}")
    if points.shape[1] == 2:
        return [0, 1, 2]
    is_used = np.zeros(len(points), dtype=bool)
    is_used[indices[(indices >= 0) & (indices < len(points))]] = True
    used = np.flatnonzero(is_used)
    if not len(used):
        return [0, 1, 2]
    if not (finite := np.isfinite(points[used]).all(axis=1)).all():
        raise MeshError(f"point {used[finite.argmin()]} has a NaN or infinite coordinate")
    spans = np.ptp(points[used], axis=0)
    for axes in ([0, 1, 2], [0, 2, 1], [1, 2, 0]):
        if spans[axes[2]] <= 1e-9 * spans.max():
            return axes
    # A flat mesh with a stray point has most points at one height.
    axis = 2 - int((points[used] == points[used[0]]).sum(axis=0)[::-1].argmax())
    heights, name = points[used, axis], "xyz"[axis]
    far = np.abs(heights - heights[0]).argmax()
    raise MeshError(
        f"the mesh is not planar: point {used[far]} has {name} = {heights[far]:.9g} and point "
        f"{used[0]} has {name} = {heights[0]:.9g}; polyds takes 2D meshes in a plane parallel to "
        "two axes"
    )


def describe(axes: list[int]) -> str:
    changes = "z became y" if axes[0] == 0 else "y became x, and z became y"
    return f"the mesh is in a plane {'xyz'[axes[2]]} = constant: {changes}"


def turned_data(data: Mapping[str, Array], axes: list[int]) -> dict[str, Array]:
    """The vectors (n, 3) and tensors (n, 6 or 9) among the data, in the new axes."""
    columns = {
        (3,): np.array(axes),
        (6,): _SYMMETRIC[np.ix_(axes, axes)][[0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]],
        (9,): np.arange(9).reshape(3, 3)[np.ix_(axes, axes)].ravel(),
    }
    # Bytes are colours.
    return {
        name: values[:, columns[values.shape[1:]]]
        for name, values in data.items()
        if values.shape[1:] in columns and values.dtype.kind in "fi"
    }
