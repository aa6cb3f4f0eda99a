"""Splitting flat-cornered, non-convex and many-sided cells into strictly convex ones.

Cuts join existing vertices, or vertices and one new point inside the cell. No edge gets a new
vertex, so the neighbours stay conforming.
"""

import numpy as np

from polyds.common.arrays import Array, angle_between, format_point
from polyds.common.jit import kernel, subroutine
from polyds.common.limits import MAX_SIDES
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons
from polyds.mesh.regularity import basis_growth, sigma_of
from polyds.mesh.validation import CellError

# A corner within δ of flat costs the basis a factor 1/δ² in conditioning.
MIN_TURN = float(np.radians(2))
_WIDEST_SECTOR = np.radians(120)
_FAN_FROM_PIECES = 5
_LARGEST_GROWTH = 2e3


def split_cells(
    draft: Draft, min_turn: float = MIN_TURN, among: Array | None = None
) -> tuple[Draft, int]:
    """Split every cell that needs it, or only those `among` some; also returns how many did."""
    polygons = draft.polygons
    flat = polygons.per_cell(np.minimum, polygons.turns) < min_turn
    # A triangle's basis is polynomial, so no angle harms it.
    faulty = np.flatnonzero((flat & (polygons.sides > 3)) | (polygons.sides > MAX_SIDES))
    faulty = faulty if among is None else np.intersect1d(faulty, among)
    loops, centers = {}, list[Array]()
    for cell in faulty.tolist():
        loop = polygons.loop(cell)
        vertices = polygons.points[loop] - polygons.points[loop[0]]
        pieces = _by_diagonals(vertices, min_turn)
        if pieces is None:
            raise CellError.at(
                polygons,
                np.array([cell]),
                f"{draft.name_cell(cell)}, at {format_point(polygons.points[loop[0]])}, "
                "touches itself or is too thin to be split into convex cells",
            )
        if len(pieces) >= _FAN_FROM_PIECES or (len(loop) > 8 and not _is_sound(vertices, pieces)):
            center = polygons.centroids[cell]
            with_center = np.vstack([vertices, center - polygons.points[loop[0]]])
            turns = polygons.turns[polygons.offsets[cell] : polygons.offsets[cell + 1]]
            fan = _sound_fan(with_center, turns < min_turn)
            if _quality(with_center, fan, min_turn) > 2 * _quality(vertices, pieces, min_turn):
                pieces, loop = fan, np.append(loop, len(polygons.points) + len(centers))
                centers.append(center)
        loops[cell] = [loop[piece] for piece in pieces]
    return draft.replace_cells(loops, np.vstack([polygons.points, *centers])), len(faulty)


def split_clusters(draft: Draft, candidates: Array) -> Draft:
    """Split the marked cells whose short edges or flat corners would spoil their basis."""
    polygons, loops, centers = draft.polygons, {}, list[Array]()
    suspects = np.flatnonzero(candidates & (polygons.sides > 3))
    if len(suspects) == 0:
        return draft
    chosen = polygons.take(suspects)
    bad = basis_growth(chosen) > _LARGEST_GROWTH
    for row in np.flatnonzero(chosen.per_cell(np.logical_or, bad)).tolist():
        loop, own = chosen.loop(row), bad[chosen.offsets[row] : chosen.offsets[row + 1]]
        with_center = np.vstack([chosen.points[loop] - chosen.centroids[row], [0, 0]])
        fan = _sound_fan(with_center, own if own.mean() < 0.5 else ~np.ones_like(own))
        loop = np.append(loop, len(polygons.points) + len(centers))
        loops[int(suspects[row])] = [loop[piece] for piece in fan]
        centers.append(chosen.centroids[row])
    return draft.replace_cells(loops, np.vstack([polygons.points, *centers]))


def _by_diagonals(vertices: Array, min_turn: float) -> list[Array] | None:
    done, pending = [], [np.arange(len(vertices))]
    while pending:
        piece = pending.pop()
        i, j = _best_diagonal(vertices[piece], min_turn, MAX_SIDES)
        if i < 0:
            return None
        if i == j:
            done.append(piece)
        else:
            pending += [piece[i : j + 1], np.concatenate([piece[j:], piece[: i + 1]])]
    return done


def _is_sound(points: Array, pieces: list[Array]) -> bool:
    is_convex = _quality(points, pieces, MIN_TURN) > 0
    return is_convex and basis_growth(Polygons.from_loops(points, pieces)).max() <= _LARGEST_GROWTH


def _sound_fan(with_center: Array, bad: Array) -> list[Array]:
    """With a spoke to every bad corner, and as few more as make every piece sound."""
    for step in (len(bad), 5, 3, 2, 1):
        fan = _fan(with_center, bad | (np.arange(1, len(bad) + 1) % step == 0) & (step < len(bad)))
        if _is_sound(with_center, fan):
            break
    return fan


def _fan(with_center: Array, bad: Array) -> list[Array]:
    """Sectors about the last point, with a spoke to every bad corner."""
    count = len(bad)
    arms = with_center[:-1] - with_center[-1]
    angles = angle_between(arms, np.roll(arms, -1, 0))
    first = int(bad.argmax())
    pieces, sector, opening = [], [first], 0.0
    for step in range(1, count + 1):
        vertex = (first + step) % count
        sector.append(vertex)
        opening += angles[vertex - 1]
        full = opening + angles[vertex] > _WIDEST_SECTOR or len(sector) == MAX_SIDES - 1
        if bad[vertex] or full or step == count:
            pieces.append(np.array([*sector, count]))
            sector, opening = [vertex], 0.0
    return pieces


def _quality(points: Array, pieces: list[Array], min_turn: float) -> float:
    """The least σ of the pieces, or 0 if one is not convex enough."""
    polygons = Polygons.from_loops(points, pieces)
    needed = np.where(polygons.sides > 3, min_turn, 0)[polygons.corner_cells]
    return float(sigma_of(polygons).min()) if (polygons.turns > needed).all() else 0.0


@kernel
def _best_diagonal(v: Array, min_turn: float, max_sides: int) -> tuple[int, int]:
    """The cut i < j that mends most corners and makes the best angles.

    Returns (0, 0) if the polygon needs no cut, and (−1, −1) if there is none.
    """
    count, limit = len(v), np.pi - min_turn
    angles = np.empty(count)
    needs_cut = count > max_sides
    for i in range(count):
        angles[i] = _angle(v, i, (i + 1) % count, (i - 1) % count)
        needs_cut |= angles[i] > limit
    if count == 3 or not needs_cut:
        return 0, 0
    best, best_i, best_j = 0.0, -1, -1
    for i in range(count):
        for j in range(i + 2, count - (i == 0)):
            at_i, at_j = _angle(v, i, i + 1, j), _angle(v, j, (j + 1) % count, i)
            shape, worth = 1.0, 1.0 if max(angles[i], angles[j]) > limit else 1e-3
            for angle in (at_i, angles[i] - at_i, at_j, angles[j] - at_j):
                if angle > limit:
                    worth -= 1.0
                else:
                    shape = min(shape, angle / (np.pi / 3), (np.pi - angle) / (np.pi / 6))
            worth += (angles[i] > limit) + (angles[j] > limit)
            # Among equals, the shorter cut leaves the rounder pieces.
            worth *= ((v[i, 0] - v[j, 0]) ** 2 + (v[i, 1] - v[j, 1]) ** 2) ** -0.1
            if shape > 1e-9 and shape * worth > best:
                shape = min(shape, 6 * _clearance(v, i, j))
                if shape > 1e-9 and shape * worth > best:
                    best, best_i, best_j = shape * worth, i, j
    return best_i, best_j


@subroutine
def _angle(v: Array, at: int, start: int, end: int) -> float:
    """The counter-clockwise angle at a vertex, from one other vertex to another, in [0, 2π)."""
    ax, ay = v[start, 0] - v[at, 0], v[start, 1] - v[at, 1]
    bx, by = v[end, 0] - v[at, 0], v[end, 1] - v[at, 1]
    return np.arctan2(ax * by - ay * bx, ax * bx + ay * by) % (2 * np.pi)


@subroutine
def _clearance(v: Array, i: int, j: int) -> float:
    """How near other vertices come to a cut, in its lengths; 0 if an edge crosses it."""
    dx, dy = v[j, 0] - v[i, 0], v[j, 1] - v[i, 1]
    squared = dx * dx + dy * dy
    least, last_along, last_side = np.inf, 0.0, 0.0
    for step in range(1, len(v)):
        k = (i + step) % len(v)
        x, y = v[k, 0] - v[i, 0], v[k, 1] - v[i, 1]
        along, side = (x * dx + y * dy) / squared, (dx * y - dy * x) / squared
        if k == j:
            side = 0.0
        elif 0 <= along <= 1:
            # Close to an end, a vertex is in the way only as far as the angle to it is small.
            least = min(least, abs(side) / max(2 * min(along, 1 - along), 1e-9))
        if side * last_side < 0:
            crossing = last_along + (along - last_along) * last_side / (last_side - side)
            if 0 <= crossing <= 1:
                return 0.0
        last_along, last_side = along, side
    return least
