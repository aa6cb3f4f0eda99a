"""GeoTIFF files as pixels, through rasterio."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.files import PathLike
from polyds.common.gis_extra import library, system_named, target_system
from polyds.common.names import shorten
from polyds.common.progress import warn

# Warping moves a border between pixels by up to half a new pixel, so those are made smaller.
_FINEST_SPLIT, _MANY_PIXELS = 4, 1_000_000


def is_geotiff(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in (
        ".tif",
        ".tiff",
    )


def read_geotiff(path: PathLike, band: Any, crs: Any) -> tuple[Array, Array | None]:
    """Pixels (rows, columns) from the top left, and the extent in `crs`. Raises ValueError."""
    rasterio = library("rasterio", "reading a GeoTIFF", ValueError)
    if str(crs).lower() == "utm":
        raise ValueError("its `crs` needs the code of the zone, which the mesh's notes give")
    target = None if crs is None else target_system(str(crs), ValueError)
    if not Path(path).is_file():
        raise ValueError("cannot be read: there is no such file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(Path(path).absolute(), driver="GTiff") as file:
                pixels, grid, own = _band(file, band), file.transform, file.crs
                has_control_points = bool(file.gcps[0] or file.rpcs)
    except rasterio.errors.RasterioError as error:
        raise ValueError(f"cannot be read as a GeoTIFF: {error.__cause__ or error}") from None
    if grid.is_identity and not own and not has_control_points:
        return pixels, None
    rows, columns = pixels.shape
    is_turned = abs(grid.b) * rows > 1e-3 * abs(grid.a) or abs(grid.d) * columns > 1e-3 * abs(
        grid.e
    )
    if is_turned or (grid.is_identity and has_control_points):
        raise ValueError("its grid is rotated or skewed; warp it to north-up, as with gdalwarp")
    x, y = sorted([grid.c, grid.c + columns * grid.a]), sorted([grid.f, grid.f + rows * grid.e])
    pixels, extent = pixels[:: -int(np.sign(grid.e)), :: int(np.sign(grid.a))], np.array(x + y)
    if own and (own.is_projected or own.is_geographic):
        if target is None:
            if own.is_geographic:
                warn(f"{path}: its position is in degrees; give the mesh's system as its `crs`")
        elif not target.equals(system_named(own.to_wkt(), ValueError), ignore_axis_order=True):
            return _warped(pixels, extent, own, rasterio.CRS.from_wkt(target.to_wkt()))
    return pixels, extent


def _band(file: Any, band: Any) -> Array:
    if band is None and file.count > 1:
        raise ValueError(f"has {file.count} bands; give `band`, from 1 to {file.count}")
    number = 1 if band is None else band
    if isinstance(number, bool) or number not in range(1, file.count + 1):
        raise ValueError(f"has no band {shorten(band)}; give `band`, from 1 to {file.count}")
    index = int(number) - 1
    if "complex" in file.dtypes[index]:
        raise ValueError("its pixels are complex numbers")
    stored = file.read(index + 1, masked=True).astype(float).filled(np.nan)
    # GDAL's mask is a mask band alone, where there is one, whatever the NODATA value.
    if (nodata := file.nodatavals[index]) is not None:
        stored[stored == nodata] = np.nan
    return stored * file.scales[index] + file.offsets[index]


def _warped(pixels: Array, extent: Array, source: Any, target: Any) -> tuple[Array, Array]:
    """By nearest neighbour, which makes up no values between two materials."""
    warp, transform, errors = (
        library(f"rasterio.{name}", "warping a GeoTIFF", ValueError)
        for name in ("warp", "transform", "_err")
    )
    size, bounds = pixels.shape[::-1], extent[[0, 2, 1, 3]].tolist()
    split = int(np.clip(np.sqrt(_MANY_PIXELS / pixels.size), 1, _FINEST_SPLIT))
    try:
        box = warp.transform_bounds(source, target, *bounds)
        if not np.isfinite(box).all():
            raise ValueError("it reaches beyond what its `crs` can show; crop it to the site")
        _, columns, rows = warp.calculate_default_transform(source, target, *size, *bounds)
        warped = np.full((rows * split, columns * split), np.nan)
        warp.reproject(
            np.ascontiguousarray(pixels),
            warped,
            src_transform=transform.from_bounds(*bounds, *size),
            src_crs=source,
            src_nodata=np.nan,
            dst_transform=transform.from_bounds(*box, *warped.shape[::-1]),
            dst_crs=target,
            dst_nodata=np.nan,
            resampling=warp.Resampling.nearest,
        )
    except errors.CPLE_BaseError as error:
        raise ValueError(f"cannot be warped to its `crs`: {error}") from None
    return warped, np.array(box)[[0, 2, 1, 3]]
