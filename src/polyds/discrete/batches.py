"""Some cells of a mesh, as the elements see them."""

from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.elements.batch import PolygonBatch
from polyds.mesh.axis import lies_on_axis
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import Places


@dataclass(frozen=True)
class CellBatch:
    """Cells (n,) with one number of sides, their corners (n, sides) and their geometry."""

    cells: Array
    corners: Array
    polygons: PolygonBatch

    @staticmethod
    def of(mesh: Mesh, cells: Array, is_axisymmetric: bool) -> "CellBatch":
        corners = mesh.offsets[cells, None] + np.arange(mesh.sides[cells[0]])
        bulges = None
        if mesh.is_curved[cells].any():
            is_curved, own = mesh.side_bulges.find(corners)
            bulges = np.zeros((*corners.shape, *own.shape[1:]))
            bulges[is_curved] = own
        on_axis = lies_on_axis(mesh, corners) if is_axisymmetric else None
        return CellBatch(cells, corners, PolygonBatch(mesh.coordinates(corners), bulges, on_axis))

    def chords(self) -> "CellBatch":
        if self.polygons.bulges is None:
            return self
        vertices = self.polygons.vertices + self.polygons.centers[:, None]
        return CellBatch(self.cells, self.corners, PolygonBatch(vertices))

    def quadrature(self, degree: int) -> tuple[Array, Array]:
        """Local points (cells, 2, points) and their weights."""
        return self.polygons.quadrature(degree)

    def places(self, points: Array) -> Places:
        return Places(*self.polygons.to_global(points), self.cells)
