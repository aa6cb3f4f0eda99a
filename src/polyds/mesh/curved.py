"""Polygons of which some sides are curved, with the geometry of the true cells."""

from functools import cached_property

import numpy as np
import shapely

from polyds.common.arrays import Array, angle_between, cross, dot, length
from polyds.common.edge_modes import BULGE_MODES, bulge_nodes, modes_at
from polyds.mesh.curves import Curves, SideBulges
from polyds.mesh.polygons import Polygons

_Z, _WEIGHTS = np.polynomial.legendre.leggauss(24)
# What Polygons computes of the chords, and this class of the true cells.
_TRUE_GEOMETRY = ("areas", "centroids", "bounds")
_CUSP_ANGLE = 1e-4


class CurvedPolygons(Polygons):
    """`areas`, `centroids`, `bounds`, `boundary_length` and `side_points` follow the curves.

    The rest is of the polygons of the chords, on which the bases are built.
    """

    def __init__(self, chords: Polygons, curves: Curves) -> None:
        curves = curves[chords.find_edges(curves.pairs) >= 0] if len(curves) else curves
        dropped = _TRUE_GEOMETRY if len(curves) else ()
        vars(self).update({key: item for key, item in vars(chords).items() if key not in dropped})
        self.chords = chords if len(curves) else None
        self.curves = curves
        self.side_bulges = SideBulges(self, self.curves)

    @cached_property
    def is_curved(self) -> Array:
        """For each cell, whether it has a curved side."""
        if self.chords is None:
            return np.zeros(self.cell_count, dtype=bool)
        cells = self.corner_cells[self.side_bulges.corners]
        return np.bincount(cells, minlength=self.cell_count) > 0

    def side_points(self, corners: Array, z: Array) -> tuple[Array, Array]:
        points, tangents = super().side_points(corners, z)
        is_curved, bulges = self.side_bulges.find(corners)
        if is_curved.any():
            values, slopes = modes_at(z if z.ndim == 1 else z[is_curved])
            tangents = tangents.copy()
            points[is_curved] += values @ bulges
            tangents[is_curved] += slopes @ bulges
        return points, tangents

    def arc_lengths(self, corners: Array) -> Array:
        lengths, is_curved = self.side_lengths[corners], self.side_bulges.find(corners)[0]
        lengths[is_curved] = length(self.side_points(corners[is_curved], _Z)[1]) @ _WEIGHTS
        return lengths

    @cached_property
    def _segments(self) -> tuple[Array, Array]:
        """The area that the curves add to each cell, and its moment about the chords' centroid."""
        assert self.chords is not None
        corners, bulges = self.side_bulges.corners, self.side_bulges.bulges
        cells, (values, slopes) = self.corner_cells[corners], modes_at(_Z)
        step = self.side_vectors[corners, None] / 2
        start = self.coordinates(corners) - self.chords.centroids[cells]
        chord = start[:, None] + step * (_Z[:, None] + 1)
        sums = np.zeros((self.cell_count, 3))
        for sign, rim, tangent in [
            (1, chord + values @ bulges, step + slopes @ bulges),
            (-1, chord, step),
        ]:
            swept = sign * cross(rim, tangent) * _WEIGHTS
            moments = np.einsum("sp,spa->sa", swept, rim) / 3
            np.add.at(sums, cells, np.column_stack([swept.sum(axis=1) / 2, moments]))
        return sums[:, 0], sums[:, 1:]

    @cached_property
    def areas(self) -> Array:
        return super().areas if self.chords is None else self.chords.areas + self._segments[0]

    @cached_property
    def centroids(self) -> Array:
        if self.chords is None:
            return super().centroids
        return self.chords.centroids + self._segments[1] / self.areas[:, None]

    @cached_property
    def bounds(self) -> Array:
        if self.chords is None:
            return super().bounds
        rim = self.side_points(self.side_bulges.corners, np.linspace(-1, 1, 65))[0]
        points = np.vstack([self.chords.bounds, rim.reshape(-1, 2)])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def boundary_length(self) -> float:
        return float(self.arc_lengths(self.boundary_corners).sum())

    def true_turns(self, corners: Array) -> Array:
        """The exterior angle between the tangents at these corners."""
        before = self.side_points(self.previous_corners[corners], np.ones(1))[1][:, 0]
        after = self.side_points(corners, -np.ones(1))[1][:, 0]
        return angle_between(before, after)

    @cached_property
    def is_cusp(self) -> Array:
        """For each cell, whether it is a triangle with a curve that is tangent to another side."""
        corners = self.corners_of(np.flatnonzero(self.is_curved & (self.sides == 3)))
        tips = corners[np.abs(self.true_turns(corners)) > np.pi - _CUSP_ANGLE]
        return np.bincount(self.corner_cells[tips], minlength=self.cell_count) > 0

    @cached_property
    def visibility(self) -> Array:
        """For each cell, how squarely its curves face its chords' centroid; 1 for a straight side.

        Where it is positive, the cell is star-shaped about that point.
        """
        least, corners = np.ones(self.cell_count), self.side_bulges.corners
        if self.chords is not None:
            cells = self.corner_cells[corners]
            rim, tangents = self.side_points(corners, np.linspace(-1, 1, 17))
            arms = rim - self.chords.centroids[cells, None]
            straight = cross(arms[:, 0], self.side_vectors[corners]) / 2
            np.minimum.at(least, cells, cross(arms, tangents).min(axis=1) / straight)
        return least

    def traced(self) -> Polygons:
        """The cells with points along their curves, at `bulge_nodes`, after all other points."""
        if self.chords is None:
            return self
        start, end = self.points[self.curves.pairs.T, None]
        z, corners = bulge_nodes(), self.side_bulges.corners
        nodes = start + (end - start) * (z[:, None] + 1) / 2 + modes_at(z)[0] @ self.curves.bulges
        rows = np.zeros(len(self.edges), dtype=np.int64)
        rows[self.find_edges(self.curves.pairs)] = np.arange(len(self.curves))
        rows = rows[self.corner_edges[corners]]
        numbers = len(self.points) + BULGE_MODES * rows[:, None] + np.arange(BULGE_MODES)
        backwards = self.curves.pairs[rows, 0] != self.indices[corners]
        numbers[backwards] = numbers[backwards, ::-1]
        points = np.vstack([self.points, nodes.reshape(-1, 2)])
        plain = Polygons(points, self.offsets, self.indices)
        return plain.with_nodes(np.repeat(corners, BULGE_MODES), numbers.ravel())

    def tangled_cells(self) -> Array:
        """Those in which a curve crosses another side, or turns back along its own chord."""
        corners = self.side_bulges.corners
        if len(corners) == 0:
            return corners
        tangents = self.side_points(corners, np.linspace(-1, 1, 17))[1]
        turns_back = dot(tangents, self.side_vectors[corners, None]).min(axis=1) <= 0
        suspects = np.flatnonzero(self.visibility <= 0)
        if len(suspects):
            shapes = self.traced().take(suspects).to_shapely()
            # In a cusp between two curves, their traces cross although they do not.
            folded = shapely.area(shapely.make_valid(shapes)) - shapely.area(shapes)
            suspects = suspects[folded >= 1e-3 * self.areas[suspects]]
        return np.union1d(suspects, self.corner_cells[corners[turns_back]])
