"""Which cell holds a point."""

import numpy as np
import shapely

from polyds.common.arrays import Array, cross, dot, offsets_of
from polyds.common.edge_modes import modes_at
from polyds.mesh.curved import CurvedPolygons
from polyds.mesh.polygons import Polygons

_CHUNK = 100_000
_NEWTON_STEPS = 5


class CellLocator:
    """An R-tree of bounding boxes. Points on an edge or a vertex get one of the adjacent cells."""

    def __init__(self, polygons: CurvedPolygons) -> None:
        self._polygons = polygons
        # Files often give boundary points to 8 or 9 digits; the true boundary should still count.
        noise = np.minimum(1e-8 * polygons.extent, 1e-6 * polygons.areas / polygons.diameters)
        # Nobody types a point of a circle in full.
        noise[polygons.is_curved] = 1e-4 * (polygons.areas / polygons.diameters)[polygons.is_curved]
        self._slack, traced = noise + 4 * polygons.rounding, polygons.traced()
        corners = traced.points[traced.indices]
        margins = (self._slack + 0.01 * polygons.diameters * polygons.is_curved)[:, None]
        low = traced.per_cell(np.minimum, corners) - margins
        high = traced.per_cell(np.maximum, corners) + margins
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
        """The least signed distance from each point to the sides of its cell."""
        polygons = self._polygons
        sides, corners = polygons.sides[cells], polygons.corners_of(cells)
        arms = np.repeat(points, sides, axis=0) - polygons.coordinates(corners)
        distances = cross(polygons.side_vectors[corners], arms) / polygons.side_lengths[corners]
        is_curved = polygons.side_bulges.find(corners)[0]
        firsts = offsets_of(sides)[:-1]
        if not is_curved.any():
            return np.minimum.reduceat(distances, firsts)
        heights = np.zeros(len(corners))
        heights[is_curved] = self._heights(arms[is_curved], corners[is_curved])
        # An outward bulge belongs to its cell, even where it passes the line of another side.
        along = dot(arms, polygons.side_vectors[corners]) / polygons.side_lengths[corners] ** 2
        at_bulge = (heights < 0) & (distances <= 0) & (along > 0) & (along < 1)
        distances -= heights
        in_bulges = np.maximum.reduceat(np.where(at_bulge, distances, -np.inf), firsts)
        return np.maximum(np.minimum.reduceat(distances, firsts), in_bulges)

    def _heights(self, arms: Array, corners: Array) -> Array:
        """How far each curve bulges into its cell, abreast of the point `arms` from its start."""
        steps, bulges = (
            self._polygons.side_vectors[corners],
            self._polygons.side_bulges.find(corners)[1],
        )
        along = 2 * np.einsum("nma,na->nm", bulges, steps) / dot(steps, steps)[:, None]
        z = wanted = np.clip(2 * dot(arms, steps) / dot(steps, steps) - 1, -1, 1)
        for _ in range(_NEWTON_STEPS):
            values, slopes = ((table * along).sum(axis=1) for table in modes_at(z))
            z = np.clip(z - (z + values - wanted) / (1 + slopes), -1, 1)
        offsets = np.einsum("nm,nma->na", modes_at(z)[0], bulges)
        return cross(steps, offsets) / self._polygons.side_lengths[corners]


def rings_around(mesh: Polygons, cell: int, count: int) -> list[Array]:
    """The cell; then also those that share a vertex with it; and so on, `count` times."""
    rings = [np.array([cell])]
    for _ in range(count):
        is_reached = np.zeros(len(mesh.points), dtype=bool)
        is_reached[mesh.indices[mesh.corners_of(rings[-1])]] = True
        rings.append(np.unique(mesh.corner_cells[is_reached[mesh.indices]]))
    return rings
