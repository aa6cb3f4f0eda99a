"""Pixels over a rectangle in the mesh's coordinates, and the pixel of each cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.errors import ProblemError
from polyds.problem.fields import Field, MeshLike
from polyds.problem.rasters.field import RasterField


@dataclass(frozen=True, eq=False)
class PixelGrid:
    """`pixels` (rows, columns, ...) between the lower left and upper right `bounds` (2, 2).

    If it `is_part` of a file, its rows and columns mean nothing to the user.
    """

    key: str
    pixels: Array
    bounds: Array
    first_row: str
    is_part: bool = False

    def options(self) -> dict[str, Any]:
        extent = self.bounds.T.ravel().tolist()
        return {"raster": self.pixels, "extent": extent, "first_row": self.first_row}

    def per_cell(self, mesh: MeshLike) -> Array:
        """The pixel under each cell's centroid; NaN where there is no data."""
        return self.pixels[self._pixel_of_cells(mesh)]

    def field(self, mesh: MeshLike, component: int) -> Field:
        """It is NaN in a cell whose centroid has no data."""
        pixels = self.pixels.reshape(*self.pixels.shape[:2], -1)[..., component]
        upwards = pixels[::-1] if self.first_row == "top" else pixels
        values = self.per_cell(mesh).reshape(mesh.cell_count, -1)[:, component]
        return RasterField(self.key, values, upwards, self.bounds)

    def check_data(self, mesh: MeshLike, cells: Array) -> None:
        """Refuse if one of these cells lies on a pixel without data."""
        row, column = (index[cells] for index in self._pixel_of_cells(mesh))
        values = self.pixels[row, column]
        bad = np.flatnonzero(np.isnan(values).any(axis=tuple(range(1, values.ndim))))
        if len(bad):
            first = bad[0]
            place = "" if self.is_part else f" on row {row[first] + 1}, column {column[first] + 1}"
            raise ProblemError(
                f"{self.key}.raster: {len(bad)} cell(s) lie on NODATA or NaN pixels, such as cell "
                f"{cells[first]} at {format_point(mesh.centroids[cells[first]])}{place}; fill "
                "those pixels, or keep the domain off them"
            )

    def _pixel_of_cells(self, mesh: MeshLike) -> tuple[Array, Array]:
        """The row (cells,) and the column (cells,)."""
        low, high = self.bounds
        slack = 1e-6 * (high - low)
        if ((mesh.bounds[0] < low - slack) | (mesh.bounds[1] > high + slack)).any():
            beyond = np.maximum(low - mesh.points, mesh.points - high) / (high - low)
            raise ProblemError(
                f"{self.key}.extent: the raster, from {format_point(low)} to "
                f"{format_point(high)}, does not cover the mesh point "
                f"{format_point(mesh.points[beyond.max(axis=1).argmax()])}; the extent is "
                "[xmin, xmax, ymin, ymax], and a map in another system needs the mesh's `crs`"
            )
        shape = np.array(self.pixels.shape[1::-1])
        pixels = ((mesh.centroids - low) / (high - low) * shape).astype(int)
        column, row = np.clip(pixels, 0, shape - 1).T
        return (shape[1] - 1 - row if self.first_row == "top" else row), column
