"""The patch of a point source: its cell, and the cells around in which the flux is rebuilt too."""

from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array, cross, length
from polyds.mesh.mesh import Mesh
from polyds.problem.point_sources import PointSource
from polyds.solution.flow import stepping, wedges

# Shares of the way to the centroid, for a source that lies on a side or is hidden from a curve.
_INWARD = (0.0, 1e-6, 1e-4, 1e-2, 0.1, 0.2, 0.4, 0.7, 1.0)
# As a share of its cell's area. A thinner wedge is flat, but for rounding.
_THINNEST = 1e-8
# At the nodes of this degree, a curved wedge is checked for folds.
_CHECKED_DEGREE = 8


@dataclass(frozen=True, eq=False)
class Patch:
    """Cells that are star-shaped about `centre`, with one wedge for each of their outer sides.

    Attributes:
        sources: those in the cell `home`, with their rates.
        centre: their place, or a point just beside it if a wedge would be flat.
        corners: those of the outer sides, counter-clockwise.
        is_on_wall: whether the centre lies on a wall, so that the wedges run from wall to wall.
    """

    sources: list[tuple[PointSource, float]]
    home: int
    centre: Array
    cells: Array
    corners: Array
    is_on_wall: bool

    @property
    def rate(self) -> float:
        return sum(rate for _, rate in self.sources)

    def sink_nearest(self, point: Array) -> PointSource | None:
        sinks = [source for source, rate in self.sources if rate < 0]
        return min(sinks, key=lambda sink: float(length(point - sink.at)), default=None)


def patch_of(
    mesh: Mesh,
    field: stepping.Velocities,
    sources: list[tuple[PointSource, float]],
    home: int,
    cells: Array,
) -> Patch:
    """Of as many of these cells as the sources see whole."""
    places, sizes = [source.at for source, _ in sources], [abs(rate) for _, rate in sources]
    place, centroid = np.average(places, 0, sizes), (mesh.chords or mesh).centroids[home]
    for share in _INWARD:
        centre = place + share * (centroid - place)
        seen, corners = _seen_from(mesh, field, centre, cells)
        if home not in seen:
            continue
        x, y = (mesh.coordinates(corners) - centre).T
        corners = corners[np.argsort(np.arctan2(y, x))]
        gaps = np.flatnonzero(mesh.indices[corners] != np.roll(mesh.side_ends[corners], 1))
        if len(gaps) <= 1:
            return Patch(sources, home, centre, seen, np.roll(corners, -gaps.sum()), len(gaps) == 1)
    # Its own wedges always serve a cell.
    alone = np.array([home])
    return Patch(sources, home, centroid, alone, mesh.corners_of(alone), False)


def _seen_from(
    mesh: Mesh, field: stepping.Velocities, centre: Array, cells: Array
) -> tuple[Array, Array]:
    """The cells left when none has an outer side with a flat or folded wedge, and those sides.

    Inner lines count as outer sides. A wall in line with the centre needs no wedge.
    """
    nodes = wedges.interpolation(_CHECKED_DEGREE)[0]
    while True:
        corners = mesh.corners_of(cells)
        corners = corners[field.on_line[corners] | ~np.isin(field.beyond[corners, 0], corners)]
        weights, owners = np.tile(nodes, (len(corners), 1, 1)), mesh.corner_cells[corners]
        _, by_start, by_end = wedges.wedge_map(mesh, centre, corners, weights)
        areas = cross(by_start, by_end) / mesh.areas[owners, None]
        is_seen, is_flat = areas.min(axis=1) > _THINNEST, np.abs(areas).max(axis=1) <= _THINNEST
        is_hidden = ~is_seen & ~(is_flat & (field.beyond[corners, 0] == stepping.WALL))
        if not is_hidden.any():
            return cells, corners[is_seen]
        cells = np.setdiff1d(cells, owners[is_hidden])
