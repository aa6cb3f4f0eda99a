"""Making the pieces of a drawing meet exactly where they nearly do."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, cross, format_point
from polyds.geometry.conics import meeting_angles
from polyds.geometry.drawing.pieces import Piece, boxes_of, conic_coordinates, points_on, xy

# As shares of the drawing's size: points this near are one, and loose ends this near are joined.
_ROUNDING, _USUAL_GAP = 2e-6, 1e-4


@dataclass(frozen=True)
class Tolerances:
    """Distances: that of floating point, that of the file's decimals, and the widest gap."""

    noise: float
    rounding: float
    gap: float

    @classmethod
    def of(cls, points: Array, gap: float | None) -> "Tolerances":
        size = float(np.ptp(points, axis=0).max())
        noise = max(1e-12 * size, 16 * float(np.spacing(np.abs(points).max())))
        gap = max(_USUAL_GAP * size if gap is None else gap, noise)
        return cls(noise, max(min(_ROUNDING * size, gap), noise), gap)


def join(pieces: list[Piece], within: Tolerances) -> tuple[list[list[Piece]], list[str]]:
    """What each piece becomes, with a shared vertex wherever pieces touch or an arc is crossed."""
    given = np.array([(piece.start, piece.end) for piece in pieces])
    pieces = _on_shared_conics(pieces, within)
    pieces = _moved(pieces, _rounded_vertices(pieces, within), within)
    pieces = _moved(pieces, _closed_gaps(pieces, within), within)
    moves = np.abs(np.array([(piece.start, piece.end) for piece in pieces]) - given).ravel()
    notes = []
    if moves.max() > 1e3 * within.noise:
        place = format_point(xy(given.ravel()[moves.argmax()]))
        notes.append(
            f"joined ends that nearly meet, which moved them by up to {moves.max():.2g}, at {place}"
        )
    return _split(pieces, within), notes


def _leaders(rows: Array, reach: float) -> Array:
    """For each row, an early one within reach. No chain of near rows becomes one."""
    leaders = np.arange(len(rows))
    for first, second in sorted(KDTree(rows).query_pairs(reach)):
        if leaders[first] == first and leaders[second] == second:
            leaders[second] = first
    return leaders


def _on_shared_conics(pieces: list[Piece], within: Tolerances) -> list[Piece]:
    conics = list(dict.fromkeys(piece.conic for piece in pieces if piece.conic))
    leaders = _leaders(conic_coordinates(conics), within.rounding / 2)
    shared = {own: conics[leader] for own, leader in zip(conics, leaders, strict=True)}
    result = []
    for piece in pieces:
        if piece.conic and shared[piece.conic] != piece.conic:
            piece = replace(piece, conic=shared[piece.conic])
            piece = piece.with_ends(piece.foot(piece.start), piece.foot(piece.end), math.inf)
        result.append(piece)
    return result


def _rounded_vertices(pieces: list[Piece], within: Tolerances) -> dict[complex, complex]:
    """Segments give way to arcs, but for noise: their ends are as typed, and an arc's computed."""
    straight = dict.fromkeys(end for p in pieces if not p.conic for end in (p.start, p.end))
    curved = dict.fromkeys(end for p in pieces if p.conic for end in (p.start, p.end))
    points = np.array(list(straight | curved))
    typed = points[_leaders(xy(points), within.noise)]
    exact = dict(zip(points.tolist(), typed.tolist(), strict=True))
    points = np.array(list(dict.fromkeys(exact[point] for point in curved | straight)))
    leaders = points[_leaders(xy(points), within.rounding)]
    final = dict(zip(points.tolist(), leaders.tolist(), strict=True))
    return {point: final[own] for point, own in exact.items()}


def _moved(pieces: list[Piece], moves: dict[complex, complex], within: Tolerances) -> list[Piece]:
    return [
        p.with_ends(moves.get(p.start, p.start), moves.get(p.end, p.end), within.noise)
        for p in pieces
    ]


def _closed_gaps(pieces: list[Piece], within: Tolerances) -> dict[complex, complex]:
    """Where each loose end goes: to another, the nearest pairs first, or else onto a piece."""
    pieces = [piece for piece in pieces if piece.start != piece.end]
    ways: dict[complex, dict[tuple[complex, float], Piece]] = defaultdict(dict)
    for piece in pieces:
        # A piece that is drawn twice counts once.
        ways[piece.start][piece.end, round(piece.sweep, 3)] = piece
        ways[piece.end][piece.start, round(-piece.sweep, 3)] = piece
    loose = {end: next(iter(own.values())) for end, own in ways.items() if len(own) == 1}
    if not loose:
        return {}
    ends, moves = list(loose), dict[complex, complex]()
    pairs = [(ends[i], ends[j]) for i, j in KDTree(xy(ends)).query_pairs(within.gap + within.noise)]
    for a, b in sorted(pairs, key=lambda pair: abs(pair[0] - pair[1])):
        if a not in moves and b not in moves and loose[a] is not loose[b]:
            moves[a] = moves[b] = _corner(a, loose[a], b, loose[b], within)
    tree = shapely.STRtree(boxes_of(pieces))
    for end in [end for end in ends if end not in moves]:
        own = {loose[end].start, loose[end].end}
        near = [pieces[k] for k in tree.query(shapely.Point(xy(end)), "dwithin", within.gap)]
        near = [piece for piece in near if own.isdisjoint((piece.start, piece.end))]
        vertices = [moves.get(vertex, vertex) for p in near for vertex in (p.start, p.end)]
        feet = [piece.foot(end) for piece in near if 0 < piece.share_of(end) < 1]
        for targets in (vertices, feet):
            distances = np.abs(np.array(targets) - end)
            if distances.min(initial=np.inf) <= within.gap:
                if distances.min() > within.noise:
                    moves[end] = targets[distances.argmin()]
                break
    return moves


def _corner(a: complex, first: Piece, b: complex, second: Piece, within: Tolerances) -> complex:
    """Where two loose ends meet. If they can, both pieces only become longer or shorter."""
    if abs(second.foot(a) - a) <= within.noise:
        return a
    if abs(first.foot(b) - b) <= within.noise:
        return b
    if not (first.conic or second.conic):
        u, v = first.end - first.start, second.end - second.start
        if turn := float(cross(xy(u), xy(v))):
            corner = a + u * float(cross(xy(b - a), xy(v))) / turn
            if max(abs(corner - a), abs(corner - b)) <= within.gap:
                return corner
    return b if second.conic else a


def _split(pieces: list[Piece], within: Tolerances) -> list[list[Piece]]:
    """Crossings of two segments are left to Shapely, which finds them exactly."""
    cuts: list[list[complex]] = [[] for _ in pieces]
    boxes = boxes_of(pieces)
    known: list[complex] = []
    for i, j in shapely.STRtree(boxes).query(boxes, "dwithin", within.rounding).T.tolist():
        one, other = pieces[i], pieces[j]
        if i == j or one.start == one.end or other.start == other.end:
            continue
        cuts[i] += [end for end in (other.start, other.end) if _is_within(one, end, within)]
        for point in _crossings(one, other, within) if i < j else []:
            # Three pieces may cross at one point.
            point = next((own for own in known if abs(own - point) <= within.rounding), point)
            known.append(point)
            cuts[i].append(point)
            cuts[j].append(point)
    return [_parts(piece, own, within) for piece, own in zip(pieces, cuts, strict=True)]


def _is_within(piece: Piece, point: complex, within: Tolerances) -> bool:
    if min(abs(point - piece.start), abs(point - piece.end)) <= within.rounding:
        return False
    return 0 < piece.share_of(point) < 1 and abs(piece.foot(point) - point) <= within.rounding


def _crossings(one: Piece, other: Piece, within: Tolerances) -> list[complex]:
    one, other = (one, other) if one.conic else (other, one)
    if one.conic is None:
        return []
    angles = meeting_angles(one.conic, other.conic or xy([other.start, other.end]))
    return [
        point
        for point in points_on(one.conic, angles).tolist()
        if _is_within(one, point, within)
        and _is_within(other, point, within)
        and abs(other.foot(point) - point) <= within.noise
    ]


def _parts(piece: Piece, cuts: list[complex], within: Tolerances) -> list[Piece]:
    if piece.start == piece.end:
        return []
    points = [piece.start, *sorted(set(cuts), key=piece.share_of), piece.end]
    return [piece.with_ends(a, b, within.noise) for a, b in pairwise(points)]
