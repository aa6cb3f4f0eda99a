"""Coordinates in which a domain has size about 1."""

import numpy as np
import shapely

from polyds.common.arrays import Array
from polyds.geometry.conics import Conic


class Frame:
    """Coordinates in which a domain has size about 1 and lies at the origin.

    Attributes:
        noise: what rounding in the user's coordinates amounts to in this frame.
        tolerance: points this close are one point.
    """

    def __init__(self, domain: shapely.Geometry) -> None:
        bounds = np.reshape(domain.bounds, (2, 2))
        self._origin = bounds[0]
        self.scale = 2.0 ** np.ceil(np.log2(np.ptp(bounds, axis=0).max()))
        self.noise = max(1e-14, 4 * np.spacing(np.abs(bounds).max()) / self.scale)
        self.tolerance = max(1e-11, 8 * self.noise)

    def to_local(self, points: Array) -> Array:
        return (points - self._origin) / self.scale

    def to_global(self, points: Array) -> Array:
        return points * self.scale + self._origin

    def local_conic(self, conic: Conic) -> Conic:
        x, y = self.to_local(np.array(conic.center)).tolist()
        return Conic((x, y), (conic.radii[0] / self.scale, conic.radii[1] / self.scale), conic.tilt)

    def restore(self, points: Array, given: Array) -> Array:
        """`to_global`, but corners and sides parallel to an axis keep their exact coordinates."""
        out = self.to_global(points)
        for axis in range(2):
            values = np.unique(given[:, axis])
            nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, out[:, axis])]
            close = np.abs(nearest - out[:, axis]) <= self.noise * self.scale
            out[close, axis] = nearest[close]
        return out
