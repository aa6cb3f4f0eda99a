"""A coefficient from a table of pixels over a rectangle."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.common.names import check_keys, shorten
from polyds.common.progress import warn
from polyds.errors import ProblemError
from polyds.problem.fields import Field, MeshLike
from polyds.problem.rasters.field import RasterField
from polyds.problem.rasters.geotiff import is_geotiff
from polyds.problem.rasters.pixels import Pixels, read_pixels

_KEYS = ("raster", "extent", "first_row", "band", "crs")


class Raster:
    """`{raster: file or array, extent: [xmin, xmax, ymin, ymax], first_row: top or bottom}`.

    A GeoTIFF may also have a `band`, and the mesh's system as `crs`.
    """

    def __init__(self, options: Mapping[str, Any], key: str) -> None:
        self._key = key
        check_keys(options, _KEYS, key, ProblemError)
        for name in ("band", "crs"):
            if options.get(name) is not None and not is_geotiff(options["raster"]):
                raise ProblemError(f"{key}.{name}: only a GeoTIFF (.tif) takes this key")
        self._first_row = options.get("first_row") or "top"
        if self._first_row not in ("top", "bottom"):
            raise ProblemError(f"{key}.first_row: expected top or bottom, not {self._first_row!r}")
        given = options.get("extent")
        self.pixels, own = self._load(options["raster"], options.get("band"), options.get("crs"))
        self._bounds = self._checked_bounds(own if given is None else given)
        if own is not None:
            self._warn_if_moved(own, options["raster"])

    def _load(self, source: Any, band: Any, crs: Any) -> Pixels:
        try:
            if isinstance(source, str | os.PathLike):
                pixels, extent = read_pixels(source, band, crs)
            else:
                pixels, extent = np.ma.array(source, dtype=float, copy=True).filled(np.nan), None
        except (TypeError, ValueError) as error:
            raise ProblemError(f"{self._key}.raster: {error}") from None
        if pixels.ndim < 2 or pixels.size == 0:
            raise ProblemError(
                f"{self._key}.raster: expected rows and columns, not shape {pixels.shape}"
            )
        return pixels, extent

    def _checked_bounds(self, extent: Any) -> Array:
        """The lower left and the upper right corner (2, 2)."""
        try:
            bounds = np.array(extent, dtype=float).reshape(2, 2).T
        except (TypeError, ValueError):
            bounds = np.zeros((2, 2))
        if not (np.isfinite(bounds).all() and (bounds[0] < bounds[1]).all()):
            found = (
                "as the raster gives no position" if extent is None else f"not {shorten(extent)}"
            )
            raise ProblemError(
                f"{self._key}.extent: expected [xmin, xmax, ymin, ymax] with xmin < xmax and "
                f"ymin < ymax, {found}"
            )
        return bounds

    def _warn_if_moved(self, own: Array, path: Any) -> None:
        low, high = bounds = own.reshape(2, 2).T
        pixel = (high - low) / self.pixels.shape[1::-1]
        if (np.abs(self._bounds - bounds) > 0.05 * pixel).any():
            warn(
                f"{self._key}.extent: it moves the raster, which {path} itself puts from "
                f"{format_point(low)} to {format_point(high)}; leave out `extent` to use that"
            )
        if self._first_row == "bottom":
            warn(f"{self._key}.first_row: {path} gives its own position, so this mirrors it")

    def options(self) -> dict[str, Any]:
        """What gives the same raster without any file."""
        extent = self._bounds.T.ravel().tolist()
        return {"raster": self.pixels, "extent": extent, "first_row": self._first_row}

    def per_cell(self, mesh: MeshLike) -> Array:
        """The pixel under each cell's centroid; NaN where there is no data."""
        return self.pixels[self._pixel_of_cells(mesh)]

    @property
    def components(self) -> int:
        """How many numbers a pixel has."""
        return int(np.prod(self.pixels.shape[2:]))

    def field(self, mesh: MeshLike, component: int) -> Field:
        """It is NaN in a cell whose centroid has no data."""
        pixels = self.pixels.reshape(*self.pixels.shape[:2], -1)[..., component]
        upwards = pixels[::-1] if self._first_row == "top" else pixels
        values = self.per_cell(mesh).reshape(mesh.cell_count, -1)[:, component]
        return RasterField(self._key, values, upwards, self._bounds)

    def check_data(self, mesh: MeshLike, cells: Array) -> None:
        """Refuse if one of these cells lies on a pixel without data."""
        row, column = (index[cells] for index in self._pixel_of_cells(mesh))
        values = self.pixels[row, column]
        bad = np.flatnonzero(np.isnan(values).any(axis=tuple(range(1, values.ndim))))
        if len(bad):
            first = bad[0]
            raise ProblemError(
                f"{self._key}.raster: {len(bad)} cell(s) lie on NODATA or NaN pixels, such as cell "
                f"{cells[first]} at {format_point(mesh.centroids[cells[first]])} on row "
                f"{row[first] + 1}, column {column[first] + 1}; fill those pixels, or keep the "
                "domain off them"
            )

    def _pixel_of_cells(self, mesh: MeshLike) -> tuple[Array, Array]:
        """The row (cells,) and the column (cells,)."""
        low, high = self._bounds
        slack = 1e-6 * (high - low)
        if ((mesh.bounds[0] < low - slack) | (mesh.bounds[1] > high + slack)).any():
            beyond = np.maximum(low - mesh.points, mesh.points - high) / (high - low)
            raise ProblemError(
                f"{self._key}.extent: the raster, from {format_point(low)} to "
                f"{format_point(high)}, does not cover the mesh point "
                f"{format_point(mesh.points[beyond.max(axis=1).argmax()])}; the extent is "
                "[xmin, xmax, ymin, ymax], and a GeoTIFF in another system needs the mesh's `crs`"
            )
        shape = np.array(self.pixels.shape[1::-1])
        pixels = ((mesh.centroids - low) / (high - low) * shape).astype(int)
        column, row = np.clip(pixels, 0, shape - 1).T
        return (shape[1] - 1 - row if self._first_row == "top" else row), column


def with_pixels(value: Any, key: str) -> Any:
    """A coefficient or boundary rules, with each raster in them as pixels and an extent."""
    if isinstance(value, list | tuple):
        items = [with_pixels(item, f"{key}[{index}]") for index, item in enumerate(value)]
        return items if isinstance(value, list) else tuple(items)
    if not isinstance(value, Mapping):
        return value
    if "raster" in value:
        return Raster(value, key).options()
    return {
        name: {region: with_pixels(part, f"{key}.{region}") for region, part in item.items()}
        if name == "regions" and isinstance(item, Mapping)
        else with_pixels(item, f"{key}.{name}")
        for name, item in value.items()
    }


def check_pixels(value: Any, key: str, mesh: MeshLike, cells: Array) -> None:
    """Refuse a valid coefficient that needs a pixel without data in one of `cells`.

    A raster given for a region needs data only there.
    """
    if isinstance(value, list | tuple):
        # Longer lists have one number for each cell.
        for index, item in enumerate(value[:2]):
            check_pixels(item, f"{key}[{index}]", mesh, cells)
    elif isinstance(value, Mapping) and "raster" in value:
        Raster(value, key).check_data(mesh, cells)
    elif isinstance(value, Mapping):
        regions = value["regions"] if isinstance(value.get("regions"), Mapping) else value
        for name, part in regions.items():
            if str(name) in mesh.regions:
                inside = np.isin(cells, mesh.regions[str(name)])
                check_pixels(part, f"{key}.{name}", mesh, cells[inside])
                cells = cells[~inside]
        check_pixels(value.get("default"), f"{key}.default", mesh, cells)
