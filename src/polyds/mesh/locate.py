"""Which cell holds a point."""

import numpy as np
import shapely

from polyds.common.arrays import Array, cross, offsets_of
from polyds.mesh.polygons import Polygons

_CHUNK = 100_000


class CellLocator:
    """An R-tree of bounding boxes. Points on an edge or a vertex get one of the adjacent cells."""

    def __init__(self, polygons: Polygons) -> None:
        self._polygons = polygons
        # Files often give boundary points to 8 or 9 digits; the true boundary should still count.
        noise = np.minimum(1e-8 * polygons.extent, 1e-6 * polygons.areas / polygons.diameters)
        self._slack = noise + 4 * polygons.rounding
        corners = polygons.points[polygons.indices]
        low = polygons.per_cell(np.minimum, corners) - self._slack[:, None]
        high = polygons.per_cell(np.maximum, corners) + self._slack[:, None]
        self._tree = shapely.STRtree(shapely.box(*low.T, *high.T))

    def __call__(self, points: Array) -> Array:
        """(n, 2) -> (n,), with −1 outside the mesh."""
        found = np.full(len(points), -1)
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        for start in range(0, len(finite), _CHUNK):
            chosen = finite[start : start + _CHUNK]
            candidate, cells = self._tree.query(shapely.points(points[chosen]))
            depths = self._depths(points[chosen[candidate]], cells)
            inside = np.flatnonzero(depths >= -self._slack[cells])
            deepest_last = inside[np.argsort(depths[inside], kind="stable")]
            found[chosen[candidate[deepest_last]]] = cells[deepest_last]
        return found

    def _depths(self, points: Array, cells: Array) -> Array:
        """The least signed distance from each point to the edge lines of its cell."""
        polygons = self._polygons
        sides, corners = polygons.sides[cells], polygons.corners_of(cells)
        arms = np.repeat(points, sides, axis=0) - polygons.coordinates(corners)
        distances = cross(polygons.side_vectors[corners], arms) / polygons.side_lengths[corners]
        return np.minimum.reduceat(distances, offsets_of(sides)[:-1])
