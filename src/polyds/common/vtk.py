"""Polygons as a PyVista dataset. Importing this module loads VTK."""

from collections.abc import Mapping

import numpy as np
import pyvista

from polyds.common.arrays import Array


def polygon_grid(
    points: Array,
    offsets: Array,
    indices: Array,
    cell_data: Mapping[str, Array],
    point_data: Mapping[str, Array] | None = None,
) -> pyvista.UnstructuredGrid:
    """A grid of VTK polygons; one with point data is of triangles, which VTK interpolates on."""
    cells = np.insert(indices, offsets[:-1], np.diff(offsets))
    kind = pyvista.CellType.TRIANGLE if point_data else pyvista.CellType.POLYGON
    grid = pyvista.UnstructuredGrid(
        cells, np.full(len(offsets) - 1, kind, np.uint8), _padded(points)
    )
    for name, values in (point_data or {}).items():
        grid.point_data[name] = _padded(values) if values.ndim == 2 else values
    for name, values in cell_data.items():
        grid.cell_data[name] = np.array(
            values.reshape(len(values), -1) if values.ndim > 2 else values
        )
    return grid


def _padded(vectors: Array) -> Array:
    """(n, 2) -> (n, 3), as VTK wants points and vectors."""
    return np.column_stack([vectors, np.zeros(len(vectors))])
