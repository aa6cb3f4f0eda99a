"""GeoTIFF files as pixels, through rasterio."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.files import PathLike
from polyds.common.gis_extra import library
from polyds.common.limits import check_pixel_count
from polyds.common.names import shorten


def is_geotiff(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in (
        ".tif",
        ".tiff",
    )


class Band:
    """One band of a GeoTIFF, from its top left. A slice of it is read from the file.

    Attributes:
        shape: rows and columns.
        extent: [xmin, xmax, ymin, ymax], if the file gives a position.
        system: as WKT, if the file names one.
    """

    ndim = 2

    def __init__(self, path: PathLike, band: Any) -> None:
        """Raises ValueError, and so does slicing."""
        self._path = Path(path).absolute()
        self._state = self._current_state()
        with self._opened() as file:
            self._index, self.shape = _index(file, band), file.shape
            grid, own = file.transform, file.crs
            has_control_points = bool(file.gcps[0] or file.rpcs)
        self.size, self.extent, self._steps = self.shape[0] * self.shape[1], None, (1, 1)
        self.system = own.to_wkt() if own and (own.is_projected or own.is_geographic) else None
        if grid.is_identity and not own and not has_control_points:
            return
        rows, columns = self.shape
        is_turned = abs(grid.b) * rows > 1e-3 * abs(grid.a)
        is_turned |= abs(grid.d) * columns > 1e-3 * abs(grid.e)
        if is_turned or (grid.is_identity and has_control_points):
            raise ValueError("its grid is rotated or skewed; warp it to north-up, as with gdalwarp")
        x, y = sorted([grid.c, grid.c + columns * grid.a]), sorted([grid.f, grid.f + rows * grid.e])
        self.extent, self._steps = np.array(x + y), (-int(np.sign(grid.e)), int(np.sign(grid.a)))

    def flipped(self) -> "Band":
        """With the last row on top."""
        other = copy(self)
        other._steps = (-self._steps[0], self._steps[1])
        return other

    def __getitem__(self, slices: tuple[slice, slice]) -> Array:
        """With NaN for no data."""
        rows, columns = (
            range(count)[::step][part]
            for count, step, part in zip(self.shape, self._steps, slices, strict=True)
        )
        check_pixel_count(len(rows), len(columns))
        if self._current_state() != self._state:
            raise ValueError("has changed since the problem was made; make the problem again")
        window = tuple((min(own), max(own) + 1) for own in (rows, columns))
        with self._opened() as file:
            stored = file.read(self._index + 1, window=window, masked=True)
            pixels = stored.astype(float).filled(np.nan)
            # GDAL's mask is a mask band alone, where there is one, whatever the NODATA value.
            if (nodata := file.nodatavals[self._index]) is not None:
                pixels[pixels == nodata] = np.nan
            pixels *= file.scales[self._index]
            pixels += file.offsets[self._index]
        return np.asarray(pixels[:: self._steps[0], :: self._steps[1]])

    def _current_state(self) -> tuple[int, int]:
        if not self._path.is_file():
            raise ValueError("cannot be read: there is no such file")
        status = self._path.stat()
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        rasterio = library("rasterio", "reading a GeoTIFF", ValueError)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                with rasterio.open(self._path, driver="GTiff") as file:
                    yield file
        except rasterio.errors.RasterioError as error:
            raise ValueError(f"cannot be read as a GeoTIFF: {error.__cause__ or error}") from None


def _index(file: Any, band: Any) -> int:
    if band is None and file.count > 1:
        raise ValueError(f"has {file.count} bands; give `band`, from 1 to {file.count}")
    number = 1 if band is None else band
    if isinstance(number, bool) or number not in range(1, file.count + 1):
        raise ValueError(f"has no band {shorten(band)}; give `band`, from 1 to {file.count}")
    if "complex" in file.dtypes[int(number) - 1]:
        raise ValueError("its pixels are complex numbers")
    return int(number) - 1
