"""A coefficient from a table of pixels over a rectangle."""

import os
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.common.gis_extra import are_different, target_system, title
from polyds.common.names import check_keys, shorten
from polyds.common.progress import warn
from polyds.errors import ProblemError
from polyds.problem.fields import Field, MeshLike
from polyds.problem.rasters.geotiff import Band, is_geotiff
from polyds.problem.rasters.grid import PixelGrid
from polyds.problem.rasters.maps import MapRaster
from polyds.problem.rasters.pixels import read_pixels

_KEYS = ("raster", "extent", "first_row", "band", "crs")


class Raster:
    """`{raster: file or array, extent: [xmin, xmax, ymin, ymax], first_row: top or bottom}`.

    A GeoTIFF may also have a `band`. It, and a grid that names its system, is a map: a mesh takes
    the part over its site, in its own system or else in `crs`.
    """

    def __init__(self, options: Mapping[str, Any], key: str) -> None:
        self._key, source = key, options["raster"]
        check_keys(options, _KEYS, key, ProblemError)
        self._first_row = options.get("first_row") or "top"
        if self._first_row not in ("top", "bottom"):
            raise ProblemError(f"{key}.first_row: expected top or bottom, not {self._first_row!r}")
        self.map = source if isinstance(source, MapRaster) else None
        if self.map is not None:
            return
        if options.get("band") is not None and not is_geotiff(source):
            raise ProblemError(f"{key}.band: only a GeoTIFF (.tif) takes this key")
        given, crs = options.get("extent"), _checked_crs(options.get("crs"), key)
        self._pixels, own, system = self._load(source, options.get("band"))
        self._bounds = self._checked_bounds(own if given is None else given)
        is_moved = own is None or self._warn_if_moved(own, source)
        if is_geotiff(source) or (system and own is not None):
            pixels = self._pixels
            if self._first_row == "bottom":
                pixels = pixels.flipped() if isinstance(pixels, Band) else pixels[::-1]
            self.map = MapRaster(
                str(source), pixels, self._bounds, None if is_moved else system, crs
            )
        elif crs is not None:
            raise ProblemError(
                f"{key}.crs: only a GeoTIFF (.tif), or a grid with a .prj file, takes this key"
            )

    def _load(self, source: Any, band: Any) -> tuple[Any, Array | None, str | None]:
        extent = system = None
        try:
            if isinstance(source, str | os.PathLike):
                pixels, extent, system = read_pixels(source, band)
            else:
                pixels = np.ma.array(source, dtype=float, copy=True).filled(np.nan)
        except (TypeError, ValueError) as error:
            raise ProblemError(f"{self._key}.raster: {error}") from None
        if pixels.ndim < 2 or pixels.size == 0:
            raise ProblemError(
                f"{self._key}.raster: expected rows and columns, not shape {pixels.shape}"
            )
        return pixels, extent, system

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

    def _warn_if_moved(self, own: Array, path: Any) -> bool:
        """Returns whether `extent` moves it."""
        low, high = bounds = own.reshape(2, 2).T
        pixel = (high - low) / self._pixels.shape[1::-1]
        if is_moved := bool((np.abs(self._bounds - bounds) > 0.05 * pixel).any()):
            warn(
                f"{self._key}.extent: it moves the raster, which {path} itself puts from "
                f"{format_point(low)} to {format_point(high)}; leave out `extent` to use that"
            )
        if self._first_row == "bottom":
            warn(f"{self._key}.first_row: {path} gives its own position, so this mirrors it")
        return is_moved

    def on(self, mesh: MeshLike) -> "PixelGrid":
        """The pixels that this mesh takes."""
        if self.map is None:
            return PixelGrid(self._key, self._pixels, self._bounds, self._first_row)
        try:
            pixels, bounds = self.map.over(mesh.bounds, mesh.crs)
        except (MemoryError, ValueError) as error:
            reason = "the part over the mesh does not fit in memory; resample it to larger pixels"
            reason = str(error) if isinstance(error, ValueError) else reason
            raise ProblemError(f"{self._key}.raster: {self.map.path}: {reason}") from None
        return PixelGrid(self._key, pixels, bounds, "top", is_part=True)

    def options(self) -> dict[str, Any]:
        """What gives the same raster. Only a large map still needs its file."""
        if self.map is not None:
            return {"raster": self.map}
        return PixelGrid(self._key, self._pixels, self._bounds, self._first_row).options()

    @property
    def components(self) -> int:
        """How many numbers a pixel has."""
        return 1 if self.map else int(np.prod(self._pixels.shape[2:]))

    def field(self, mesh: MeshLike, component: int) -> Field:
        """It is NaN in a cell whose centroid has no data."""
        return self.on(mesh).field(mesh, component)


def _checked_crs(crs: Any, key: str) -> str | None:
    if crs is None:
        return None
    try:
        if str(crs).lower() == "utm":
            raise ValueError("needs the code of the zone; leave it out if the mesh has a `crs`")
        target_system(str(crs), ValueError)
    except ValueError as error:
        raise ProblemError(f"{key}.crs: {error}") from None
    return str(crs)


def with_pixels(value: Any, key: str) -> Any:
    """A coefficient or boundary rules, with each raster in them as its `options`."""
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


def without_maps(value: Any, key: str, mesh: MeshLike) -> Any:
    """A nest from `with_pixels`, with each map as the pixels that this mesh takes from it."""
    if not _maps(value):
        return value
    if not isinstance(value, Mapping):
        return [without_maps(item, key, mesh) for item in value]
    if isinstance(value.get("raster"), MapRaster):
        return Raster(value, key).on(mesh).options()
    return {name: without_maps(item, f"{key}.{name}", mesh) for name, item in value.items()}


def check_systems(value: Any, mesh: MeshLike) -> None:
    """Refuse maps in two systems, in a nest from `with_pixels`, if the mesh names none."""
    if mesh.crs is not None:
        return
    stated = [(own.path, name) for own in _maps(value) if (name := own.given_system or own.system)]
    for (first, a), (second, b) in pairwise(stated):
        if are_different(a, b):
            raise ProblemError(
                f"the raster {first} is taken in {title(a)}, but {second} in {title(b)}; give the "
                "mesh's system as `crs`, in the mesh or in each raster"
            )


def _maps(value: Any) -> list[MapRaster]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [own for item in value for own in _maps(item)]
    return [value] if isinstance(value, MapRaster) else []


def check_pixels(value: Any, key: str, mesh: MeshLike, cells: Array) -> None:
    """Refuse a valid coefficient that needs a pixel without data in one of `cells`.

    A raster given for a region needs data only there.
    """
    if isinstance(value, list | tuple):
        # Longer lists have one number for each cell.
        for index, item in enumerate(value[:2]):
            check_pixels(item, f"{key}[{index}]", mesh, cells)
    elif isinstance(value, Mapping) and "raster" in value:
        Raster(value, key).on(mesh).check_data(mesh, cells)
    elif isinstance(value, Mapping):
        regions = value["regions"] if isinstance(value.get("regions"), Mapping) else value
        for name, part in regions.items():
            if str(name) in mesh.regions:
                inside = np.isin(cells, mesh.regions[str(name)])
                check_pixels(part, f"{key}.{name}", mesh, cells[inside])
                cells = cells[~inside]
        check_pixels(value.get("default"), f"{key}.default", mesh, cells)
