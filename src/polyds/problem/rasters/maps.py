"""A raster on a map, of which a mesh takes the part over its site, in its own system."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.gis_extra import are_different, system_named, title
from polyds.common.progress import warn
from polyds.problem.rasters.geotiff import Band
from polyds.problem.rasters.pixels import nodata_doubts
from polyds.problem.rasters.warping import warped


@dataclass(eq=False)
class MapRaster:
    """Its methods raise ValueError.

    Attributes:
        pixels: (rows, columns) from the top left: an array, or a `Band` that is read in slices.
        bounds: the lower left and the upper right corner (2, 2).
        system: that of `bounds`, if the file names one.
        given_system: the mesh's, by the raster's key `crs`.
    """

    path: str
    pixels: Any = field(repr=False)
    bounds: Array
    system: str | None
    given_system: str | None
    _latest: tuple[str | None, Array, Array, Array] | None = field(default=None, repr=False)

    def over(self, site: Array, crs: str | None) -> tuple[Array, Array]:
        """The pixels over a box (2, 2) of a mesh in the system `crs`, and their corners (2, 2)."""
        if self._latest is not None:
            latest_crs, latest_site, pixels, bounds = self._latest
            # Refining a curved mesh changes its box a little.
            is_near = np.abs(site - latest_site).max() <= 1e-3 * np.ptp(site, axis=0).min()
            is_covered = (bounds[0] <= site[0]).all() and (site[1] <= bounds[1]).all()
            if latest_crs == crs and is_near and is_covered:
                return pixels, bounds
        systems = self._systems(crs)
        if systems is None:
            pixels, bounds = self._window(site)
        else:
            pixels, bounds = warped(self.pixels, self.bounds, *systems, site)
        if isinstance(self.pixels, Band):
            for doubt in nodata_doubts(pixels):
                warn(f"{self.path}: {doubt}")
        self._latest = crs, site, pixels, bounds
        return pixels, bounds

    def _systems(self, crs: str | None) -> tuple[Any, Any] | None:
        """The pyproj systems to warp from and to, or None if its coordinates are the mesh's."""
        if crs and self.given_system and are_different(crs, self.given_system):
            raise ValueError(
                f"its `crs` says that the mesh is in {title(self.given_system)}, but that is in "
                f"{title(crs)}; leave out the raster's `crs`"
            )
        crs = crs or self.given_system
        if self.system is None or crs is None:
            if self.system and self.system.startswith("GEOGC"):
                warn(f"{self.path}: its position is in degrees; give the mesh's system as `crs`")
            return None
        if not are_different(self.system, crs):
            return None
        source, target = system_named(self.system, ValueError), system_named(crs, ValueError)
        if source is None or target is None:
            raise ValueError(
                f"it is in {title(self.system)} and the mesh in {title(crs)}, but the "
                f"{'first' if source is None else 'second'} is no known system; save that file "
                "with a known one, or with none"
            )
        return source, target

    def _window(self, site: Array) -> tuple[Array, Array]:
        """With one more pixel on each side."""
        counts = np.array(self.pixels.shape[::-1])
        size = np.ptp(self.bounds, axis=0) / counts
        places = (site - self.bounds[0]) / size
        if (places[0] < -1e-6 * counts).any() or (places[1] > (1 + 1e-6) * counts).any():
            # The caller refuses these bounds, and names the point that they miss.
            return np.full((1, 1), np.nan), self.bounds
        first = np.clip(np.floor(places[0]) - 1, 0, counts - 1).astype(int)
        last = np.clip(np.ceil(places[1]) + 1, 1, counts).astype(int)
        pixels = self.pixels[counts[1] - last[1] : counts[1] - first[1], first[0] : last[0]]
        return pixels, self.bounds + np.array([first, last - counts]) * size
