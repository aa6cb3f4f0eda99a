"""Polygons as a PyVista dataset. Importing this module loads VTK."""

from collections.abc import Mapping

import numpy as np
import pyvista
from vtkmodules.vtkCommonCore import vtkStringArray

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
        if values.dtype.kind in "USO":
            grid.GetCellData().AddArray(_text_array(str(name), values))
        else:
            flat = values.reshape(len(values), -1) if values.ndim > 2 else values
            grid.cell_data[str(name)] = np.array(flat)
    return grid


def _text_array(name: str, values: Array) -> vtkStringArray:
    """PyVista refuses text that is not ASCII; VTK holds it as UTF-8."""
    array = vtkStringArray()
    array.SetName(name)
    array.SetNumberOfComponents(values[0].size if values.ndim > 1 else 1)
    for value in values.ravel().tolist():
        array.InsertNextValue(
            value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
        )
    return array


def _padded(vectors: Array) -> Array:
    """(n, 2) -> (n, 3), as VTK wants points and vectors."""
    return np.column_stack([vectors, np.zeros(len(vectors))])
