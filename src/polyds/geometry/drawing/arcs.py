"""The arcs of drawings, as chords in Shapely's shapes that remember their conics."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from itertools import accumulate, groupby, pairwise

import numpy as np
import shapely

from polyds.common.arrays import Array
from polyds.geometry.conics import LEAST_QUARTER, Conic, regular_angles, sample_angles
from polyds.geometry.drawing.pieces import (
    Piece,
    angles_on,
    boxes_of,
    conic_coordinates,
    points_on,
    xy,
)
from polyds.geometry.features import parts_of

# A sample within this angle of an arc's end is that end.
_SAME_ANGLE = 1e-7


class Arcs:
    """Knows each chord that it has made, so a shape can be sampled anew after any overlay."""

    def __init__(self) -> None:
        self._arcs: dict[Conic, list[Piece]] = defaultdict(list)
        self._ends: set[complex] = set()
        self._chords: dict[tuple[complex, complex], Conic] = {}
        self._first_angles: dict[Conic, Array] = {}
        self._whole: list[Conic] = []

    def lines(self, paths: list[list[Piece]]) -> list[shapely.LineString]:
        """Each path of pieces as a line, with a first set of chords."""
        pieces = [piece for path in paths for piece in path]
        conics = list(dict.fromkeys(piece.conic for piece in pieces if piece.conic))
        shared = {conic: self._known(conic) for conic in conics}
        for piece in pieces:
            if piece.conic:
                self._arcs[shared[piece.conic]].append(piece)
                self._ends |= {piece.start, piece.end}
        # Where two conics touch, regular chords of the outer one would cut the inner one.
        quarters = dict.fromkeys(shared.values(), LEAST_QUARTER)
        self._first_angles |= sample_angles(quarters, np.empty((0, 2, 2)), self.boxes())
        fitted = {conic: self.fitted(conic, self._first_angles[conic]) for conic in shared.values()}
        lines = []
        for path in paths:
            points = [path[0].start]
            for piece in path:
                if piece.conic:
                    conic = shared[piece.conic]
                    points += self._samples(piece, conic, fitted[conic])
                points.append(piece.end)
            lines.append(shapely.LineString(xy(points)))
        return lines

    def whole(self, conic: Conic) -> Conic:
        """For a circle or an ellipse that is a shape by itself, and may be drawn as well."""
        self._whole.append(conic := self._known(conic) if self._arcs else conic)
        return conic

    def boxes(self) -> dict[Conic, shapely.Polygon]:
        """A rectangle around the arcs of each conic that is only drawn, with a margin."""
        boxes = {}
        for conic in self._arcs.keys() - self._whole:
            box = shapely.box(*shapely.total_bounds(boxes_of(self._arcs[conic])))
            boxes[conic] = box.buffer(0.01 * box.length).envelope
        return boxes

    def is_bend(self, conic: Conic) -> bool:
        """Whether well under half of it is drawn, as of a fillet or a piece of a spline."""
        if conic not in self._arcs or conic in self._whole:
            return False
        return bool(self._on(conic, regular_angles()).mean() < 0.45)

    def is_end(self, point: Array) -> bool:
        return complex(*point) in self._ends

    def fitted(self, conic: Conic, angles: Array) -> Array:
        """These angles, with the ends of the conic's arcs and at least one within each arc."""
        if conic not in self._arcs:
            return angles
        arcs = self._arcs[conic]
        ends = np.unique(angles_on(conic, [p for a in arcs for p in (a.start, a.end)]) % math.tau)
        ends = ends[np.diff(ends, append=ends[0] + math.tau) > _SAME_ANGLE]
        if conic not in self._whole:
            # Most of a large circle may be far from its arc, and needs no fine samples.
            coarse = regular_angles()
            angles = np.append(angles[self._on(conic, angles)], coarse[~self._on(conic, coarse)])
        angles = angles[np.abs(_wrapped(angles[:, None] - ends)).min(axis=1) > 2 * _SAME_ANGLE]
        steps = np.diff(ends, append=ends[0] + math.tau)
        is_bare = ~np.isin(np.arange(len(ends)), (np.searchsorted(ends, angles) - 1) % len(ends))
        return np.unique(np.concatenate([angles, ends, (ends + steps / 2)[is_bare] % math.tau]))

    def resampled(self, shape: shapely.Geometry, angles: dict[Conic, Array]) -> shapely.Geometry:
        """The lines or areas with chords between these `angles`, which gains any new conic."""

        @cache
        def fitted(conic: Conic) -> Array:
            return self.fitted(conic, angles.setdefault(conic, self._first_angles[conic]))

        def line(points: list[complex]) -> Array:
            runs = self._runs(points)
            result = runs[0][1][:1]
            for conic, run in runs:
                if conic:
                    sweep = float(_wrapped(np.diff(angles_on(conic, run))).sum())
                    arc = Piece(run[0], run[-1], conic, sweep)
                    run = [arc.start, *self._samples(arc, conic, fitted(conic)), arc.end]
                result += run[1:]
            return xy(result)

        return self._with_lines(shape, line) if self._chords else shape

    def straight(self, shapes: Iterable[shapely.Geometry]) -> list[shapely.Geometry]:
        """These lines without their arcs."""
        if not self._chords:
            return list(shapes)
        return [
            shapely.LineString(xy(run))
            for line in parts_of(shapes, 1)
            for conic, run in self._runs(_points(line))
            if conic is None
        ]

    def _known(self, conic: Conic) -> Conic:
        """The earlier conic that this is but for floating point, or else itself."""
        noise = _noise(conic)
        for other in [*self._arcs, *self._whole]:
            is_near = math.dist(conic.center, other.center) <= noise
            if is_near and np.ptp(conic_coordinates([conic, other]), axis=0).max() <= noise:
                return other
        return conic

    def _on(self, conic: Conic, angles: Array) -> Array:
        """A mask of the angles that lie on one of the conic's arcs."""
        sweeps = np.array([arc.sweep for arc in self._arcs[conic]])
        middles = angles_on(conic, [arc.start for arc in self._arcs[conic]]) + sweeps / 2
        return np.any(np.abs(_wrapped(angles[:, None] - middles)) <= np.abs(sweeps) / 2, axis=1)

    def _samples(self, arc: Piece, conic: Conic, angles: Array) -> list[complex]:
        """The points at those `angles` that lie within the arc, in its order."""
        along = (np.sign(arc.sweep) * (angles - angles_on(conic, arc.start))) % math.tau
        inside = np.flatnonzero((along > _SAME_ANGLE) & (along < abs(arc.sweep) - _SAME_ANGLE))
        points = points_on(conic, angles[inside[along[inside].argsort()]]).tolist()
        for a, b in pairwise([arc.start, *points, arc.end]) if points else ():
            self._chords[a, b] = self._chords[b, a] = conic
        return points

    def _runs(self, points: list[complex]) -> list[tuple[Conic | None, list[complex]]]:
        """A line's straight stretches, and its arcs from end to end."""
        if points[0] == points[-1]:
            first = next((k for k, point in enumerate(points) if point in self._ends), 0)
            points = points[first:-1] + points[: first + 1]
        conics = [self._chords.get(chord) for chord in pairwise(points)]
        for end, beside in ((0, 1), (-1, -2)) if len(conics) > 1 else ():
            # A line that was cut at a sample ends there only up to rounding.
            own = conics[beside] if points[beside] not in self._ends else None
            if own and own.distances(xy(points[end])) <= _noise(own):
                conics[end] = own
        keys = zip(conics, accumulate(point in self._ends for point in points[:-1]), strict=True)
        runs, start = [], 0
        for (conic, _), chords in groupby(keys):
            stop = start + len(list(chords))
            runs.append((conic, points[start : stop + 1]))
            start = stop
        return runs

    def _with_lines(
        self, shape: shapely.Geometry, line: Callable[[list[complex]], Array]
    ) -> shapely.Geometry:
        if shape.is_empty or isinstance(shape, shapely.Point):
            return shape
        if isinstance(shape, shapely.LineString):
            return shapely.LineString(line(_points(shape)))
        if isinstance(shape, shapely.Polygon):
            shell, *holes = (line(_points(ring)) for ring in shapely.get_rings(shape))
            return shapely.Polygon(shell, holes)
        return type(shape)([self._with_lines(part, line) for part in shape.geoms])


def _noise(conic: Conic) -> float:
    return 1e-12 * max(conic.radii) + 16 * math.ulp(max(map(abs, conic.center)))


def _points(line: shapely.Geometry) -> list[complex]:
    return list((shapely.get_coordinates(line) @ [1, 1j]).tolist())


def _wrapped(angles: Array) -> Array:
    return (angles + np.pi) % math.tau - np.pi
