"""The places where two borders come far closer than the cells' size, and the size needed there."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, cross, dot, length
from polyds.geometry.borders import Border, CellSize, turns_of
from polyds.geometry.features import nearest_on, segments_of

# A corner's gap is narrow under this share of a cell's size. Cells there are so many gaps wide.
_NARROW, _GAPS_PER_CELL = 1 / 200, 16
# An arc may rise above its chord by this share of a gap; from 1/4, a cell is not star-shaped.
_RISE = 0.11
# Beyond so many chords on one border, arcs rise further, but at most by so many gaps.
_MOST_CHORDS, _GREATEST_RISE = 500, 100
# The turn of a curve, from where it meets another border, over which the gap counts as even.
_TIP = 0.1
# Cells grow by this share of the distance from a narrow place.
_GROWTH, _NEAREST = 0.7, 8


class TooCloseError(Exception):
    """No mesh was found at a `place`, in local coordinates."""

    def __init__(self, place: Array) -> None:
        self.place = place


@dataclass(frozen=True)
class Narrows:
    """Points (n, 2), with the size of a cell and the width of the gap at each."""

    points: Array
    sizes: Array
    gaps: Array

    @staticmethod
    def of(borders: list[Border], size: CellSize) -> "Narrows":
        rows = [_at_corners(borders, size), *_along_curves(borders, size)]
        found = np.concatenate(rows)
        return Narrows(found[:, :2], found[:, 2], found[:, 3])

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def size(self, points: Array) -> Array:
        """The greatest size of a cell that the narrow places allow."""
        if len(self) == 0:
            return np.full(len(points), np.inf)
        distances, near = self._tree.query(points, range(1, min(_NEAREST, len(self)) + 1))
        return (self.sizes[near] + _GROWTH * distances).min(axis=1)


def _at_corners(borders: list[Border], size: CellSize) -> Array:
    """Rows (x, y, size, gap) for the corners and junctions that are near another border."""
    lines = np.array([shapely.LineString(border.points) for border in borders])
    corners = [border.points[[0, -1]] if border.conic else border.points for border in borders]
    points = np.unique(np.concatenate(corners), axis=0)
    shapely.prepare(lines)
    places = shapely.points(points)
    reach = _NARROW * size(points)
    boxes = shapely.box(*(points - reach[:, None]).T, *(points + reach[:, None]).T)
    rows, near = shapely.STRtree(lines).query(boxes)
    is_near = shapely.dwithin(lines[near], places[rows], reach[rows])
    is_near &= ~shapely.intersects(lines[near], places[rows])
    rows, near = rows[is_near], near[is_near]
    gaps = shapely.distance(lines[near], places[rows])
    return np.column_stack([points[rows], _GAPS_PER_CELL * gaps, gaps])


def _along_curves(borders: list[Border], size: CellSize) -> Iterator[Array]:
    """The same for the samples of each curve that another border runs beside."""
    lines = np.array([shapely.LineString(border.points) for border in borders])
    tree = shapely.STRtree(lines)
    for number, border in enumerate(borders):
        curve = border.points
        if border.conic is None or len(curve) < 3:
            continue
        others = tree.query(lines[number], "dwithin", 0.1 * max(border.conic.radii))
        if len(others := others[others != number]) == 0:
            continue
        points, tangents = curve[1:-1], curve[2:] - curve[:-2]
        steps, turns = length(tangents) / 2, np.maximum(turns_of(curve), 1e-12)
        across = nearest_on(segments_of(lines[others]), points) - points
        is_beside = np.abs(dot(across, tangents)) < 0.3 * np.abs(cross(across, tangents))
        gaps = length(across)
        sizes = np.sqrt(8 * _RISE * _even_at_tips(gaps, turns, border.free) * steps / turns)
        crowding = max((steps / sizes)[is_beside].sum() / _MOST_CHORDS, 1)
        if _RISE * crowding**2 > _GREATEST_RISE:
            raise TooCloseError(points[len(points) // 2])
        sizes = _evened(sizes, steps * is_beside) if crowding > 1 else sizes
        is_narrow = is_beside & (sizes < 0.5 * np.minimum(size(points), 0.5 * steps / turns))
        yield np.column_stack([points, sizes, gaps])[is_narrow]


def _even_at_tips(gaps: Array, turns: Array, is_free: bool) -> Array:
    """At a cusp no chord is short enough, so its tip is left to one cell."""
    gaps = np.maximum(gaps, 1e-300)
    for direction in () if is_free else (1, -1):
        own = gaps[::direction]
        tip = own[: np.searchsorted(np.cumsum(turns[::direction]), _TIP) + 1]
        np.maximum(tip, tip.max(), out=tip, where=tip[0] < 0.25 * tip.max())
    return gaps


def _evened(sizes: Array, steps: Array) -> Array:
    """The sizes, with the least ones raised until there are few enough chords."""
    while (steps / sizes).sum() > _MOST_CHORDS:
        sizes = np.maximum(sizes, 1.1 * sizes.min())
    return sizes
