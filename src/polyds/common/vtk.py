"""Polygons as a PyVista dataset. Importing this module loads VTK."""

import numpy as np
import pyvista

from polyds.common.arrays import Array


def padded(vectors: Array) -> Array:
    """(n, 2) -> (n, 3), as VTK wants points and vectors."""
    return np.column_stack([vectors, np.zeros(len(vectors))])


def polygon_grid(
    points: Array, offsets: Array, indices: Array, triangles: bool = False
) -> pyvista.UnstructuredGrid:
    """A grid whose cells are all VTK polygons, or all VTK triangles."""
    cells = np.insert(indices, offsets[:-1], np.diff(offsets))
    kind = pyvista.CellType.TRIANGLE if triangles else pyvista.CellType.POLYGON
    return pyvista.UnstructuredGrid(cells, np.full(len(offsets) - 1, kind, np.uint8), padded(points))
