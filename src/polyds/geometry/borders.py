"""The borders of a domain's faces, and which of their points become vertices of the mesh."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, angle_between, cross, length
from polyds.geometry.conics import Conic

CellSize = Callable[[Array], Array]
_MAX_TURN_PER_CHORD = np.radians(30)


@dataclass(frozen=True)
class Border:
    """A line (n, 2) between junctions, with the same names and on the same conic throughout.

    A `free` one is a ring that meets nothing, so it may start anywhere.
    """

    points: Array
    conic: Conic | None
    names: tuple[str, ...]
    free: bool = False

    def started_at(self, start: int) -> "Border":
        return replace(self, points=np.vstack([self.points[start:-1], self.points[: start + 1]]))


def corners_of(border: Border, noise: float) -> Border:
    """A straight border without its collinear points."""
    if border.free:
        border = border.started_at(
            int(turns_of(np.vstack([border.points[-2], border.points])).argmax())
        )
    # In two open halves, as a closed line would lose its start.
    points = border.points
    middle = length(points - points[0]).argmax()
    halves = [shapely.LineString(h) for h in (points[: middle + 1], points[middle:]) if len(h) > 1]
    kept = [
        shapely.get_coordinates(h) for h in shapely.simplify(halves, noise, preserve_topology=False)
    ]
    return replace(border, points=np.vstack([kept[0], *(half[1:] for half in kept[1:])]))


def simplified(borders: list[Border], distance: float) -> list[Border]:
    """Straight borders, none moved by more than `distance`, with no new crossing between them."""
    ends = [tuple(sorted(map(tuple, border.points[[0, -1]]))) for border in borders]
    parts, owners = [], []
    for number, border in enumerate(borders):
        # Two borders between the same junctions would fall onto one line.
        points, middle = border.points, len(border.points) // 2
        keeps_middle = len(points) > 2 and ends.count(ends[number]) > 1
        for part in (points[: middle + 1], points[middle:]) if keeps_middle else (points,):
            parts.append(shapely.LineString(part))
            owners.append(number)
    found: list[list[Array]] = [[] for _ in borders]
    lines = shapely.get_parts(shapely.simplify(shapely.MultiLineString(parts), distance))
    for number, line in zip(owners, lines, strict=True):
        found[number].append(shapely.get_coordinates(line)[bool(found[number]) :])
    return [replace(b, points=np.vstack(own)) for b, own in zip(borders, found, strict=True)]


def chords_of(
    borders: list[Border], size: CellSize, in_gaps: CellSize, seeds: KDTree | None, tight: Array
) -> list[Border]:
    """Curved borders as chords about `size` long. Given seeds, they end at Voronoi edges.

    None is much longer than `in_gaps`. Near each `tight` place (x, y, r), chords are about half as
    long as r.
    """

    def least(points: Array) -> Array:
        return np.minimum(size(points), in_gaps(points))

    borders, ends = list(borders), [np.arange(len(border.points)) for border in borders]
    curved = [k for k, border in enumerate(borders) if border.conic and len(border.points) > 2]
    for k in curved:
        if borders[k].free and seeds is not None:
            changes = _seed_changes(borders[k].points, least, seeds)
            borders[k] = borders[k].started_at(np.append(changes, 0)[0])
        ends[k] = np.union1d(_chord_ends(borders[k].points, least, in_gaps, seeds), ends[k][-1:])
    # Two borders between the same two vertices would fall onto one chord.
    pairs = Counter(
        frozenset(map(tuple, b.points[own]))
        for b, own in zip(borders, ends, strict=True)
        if len(own) == 2
    )
    for k in curved:
        if len(ends[k]) == 2 and pairs[frozenset(map(tuple, borders[k].points[ends[k]]))] > 1:
            ends[k] = np.insert(ends[k], 1, ends[k][1] // 2)
    in_gap = {k: (in_gaps(borders[k].points) < size(borders[k].points)).any() for k in curved}
    for k, other in combinations(curved, 2):
        guide, curve = borders[k].points, borders[other].points
        meet = (curve[[0, -1], None] == guide[[0, -1]]).all(axis=2).any()
        if meet or (in_gap[k] and in_gap[other]):
            ends[other], ends[k] = _abreast(curve, ends[other], guide, ends[k], least)
    # A long chord can cut across a narrow part, or past a small hole.
    unfinished = bool(curved)
    while unfinished:
        kept = np.concatenate([b.points[own] for b, own in zip(borders, ends, strict=True)])
        vertices, unfinished = shapely.STRtree(shapely.points(kept)), False
        for k in curved:
            middles = (ends[k][:-1] + ends[k][1:]) // 2
            added = np.setdiff1d(
                middles[_too_long(borders[k].points, ends[k], vertices, tight)], ends[k]
            )
            ends[k], unfinished = np.union1d(ends[k], added), unfinished or len(added) > 0
    return [replace(b, points=b.points[own]) for b, own in zip(borders, ends, strict=True)]


def _abreast(
    curve: Array, ends: Array, guide: Array, guide_ends: Array, size: CellSize
) -> tuple[Array, Array]:
    """The ends of the chords of two curves, beside each other where the gap between is narrow.

    A cell there may be thinner than its arcs bulge, so a slanted side would cross one of them.
    """
    sizes = size(curve)
    gaps, opposite = KDTree(guide).query(curve, distance_upper_bound=0.2 * sizes.max())
    is_narrow = gaps < 0.2 * sizes
    if not is_narrow.any():
        return ends, guide_ends
    # A curve's own two ends cannot move, so the guide follows those.
    tips = np.array([0, len(curve) - 1])
    added = opposite[tips[gaps[tips] < 0.02 * sizes[tips]]]
    guide_ends = np.union1d(guide_ends, added)
    distances, beside = KDTree(curve).query(guide[guide_ends])
    beside = beside[is_narrow[beside] & (distances < 0.3 * sizes[beside])]
    return np.union1d(np.append(ends[~is_narrow[ends]], tips), beside), guide_ends


def _too_long(curve: Array, ends: Array, vertices: shapely.STRtree, tight: Array) -> Array:
    """A mask of the chords with another vertex between them and their arc, or at a tight place."""
    middles, spans = curve[(ends[:-1] + ends[1:]) // 2], length(np.diff(curve[ends], axis=0))
    is_near = length(middles[:, None] - tight[:, :2]) < tight[:, 2] + spans[:, None] / 4
    found: Array = np.asarray((is_near & (spans[:, None] > 0.6 * tight[:, 2])).any(axis=1))
    long = np.flatnonzero(np.diff(ends) > 1)
    segments = [shapely.Polygon(curve[ends[k] : ends[k + 1] + 1]) for k in long]
    chords, hit = vertices.query(np.array(segments, dtype=object), "intersects")
    points, chords = shapely.get_coordinates(vertices.geometries[hit]), long[chords]
    is_end = (points[:, None] == curve[ends[chords[:, None] + [0, 1]]]).all(axis=2).any(axis=1)
    found[chords[~is_end]] = True
    return found


def turns_of(line: Array) -> Array:
    """The unsigned turn at each inner vertex."""
    steps = np.diff(line, axis=0)
    return np.abs(angle_between(steps[:-1], steps[1:]))


def _seed_changes(curve: Array, size: CellSize, seeds: KDTree) -> Array:
    """The samples at which Voronoi edges meet a curve.

    Between two regions, the side that the curve bends around decides: there, a corner that no edge
    meets would be nearly flat.
    """
    steps = np.gradient(curve, axis=0)
    inward = np.sign(cross(steps[:-1], steps[1:]).sum()) * steps[:, ::-1] * [-1, 1]
    beside = curve + inward * (0.3 * size(curve) / length(steps))[:, None]
    distances, nearest = seeds.query(curve)
    inner_distances, inner_nearest = seeds.query(beside)
    has_cells_inside = np.median(inner_distances) < np.median(distances)
    return np.flatnonzero(np.diff(inner_nearest if has_cells_inside else nearest))


def _chord_ends(curve: Array, size: CellSize, in_gaps: CellSize, seeds: KDTree | None) -> Array:
    """Which samples of a smooth curve become vertices."""
    steps, middles = length(np.diff(curve, axis=0)), (curve[1:] + curve[:-1]) / 2
    in_cells, turns = steps / size(middles), turns_of(curve)
    in_turns = np.append(turns, turns[-1]) / _MAX_TURN_PER_CHORD
    at_least = np.maximum(in_turns, steps / in_gaps(middles))
    needed = at_least if seeds is not None else np.maximum(in_cells, at_least)
    position = np.append(0, np.cumsum(np.maximum(in_cells, at_least)))
    demand = np.append(0, np.cumsum(needed))
    ends = [0]
    if seeds is not None:
        for sample in _seed_changes(curve, size, seeds).tolist():
            if position[ends[-1]] + 0.45 < position[sample] < position[-1] - 0.45:
                ends.append(sample)
    chosen = []
    for start, stop in pairwise([*ends, len(curve) - 1]):
        chords = int(np.clip(np.ceil(demand[stop] - demand[start] - 0.25), 1, stop - start))
        targets = np.linspace(demand[start], demand[stop], chords, endpoint=False)
        chosen.append(np.append(start, np.searchsorted(demand, targets[1:])))
    return np.concatenate(chosen)
