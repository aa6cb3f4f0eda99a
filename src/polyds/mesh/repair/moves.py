"""Compiled local changes of a mesh: collapsing an edge, and moving a vertex.

Both judge a change by the corners of the cells around it. A corner's quality is the paper's σ for
the triangle of that corner and its two neighbours; a corner is bad if it turns by less than
`min_turn`. A change that leaves every cell a simple counter-clockwise polygon keeps the tiling.
"""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, subroutine

_ACCEPTABLE_QUALITY = 0.1
_COST_OF_A_BAD_CORNER = 3.0


class MeshArrays(NamedTuple):
    """Polygons, and the cells `cells[starts[v]:starts[v + 1]]` around each vertex v."""

    points: Array
    offsets: Array
    indices: Array
    starts: Array
    cells: Array


@kernel
def cells_around(offsets: Array, indices: Array, point_count: int) -> tuple[Array, Array]:
    starts = np.zeros(point_count + 2, dtype=np.int64)
    for vertex in indices:
        starts[vertex + 2] += 1
    for vertex in range(point_count):
        starts[vertex + 2] += starts[vertex + 1]
    cells = np.empty_like(indices)
    for cell in range(len(offsets) - 1):
        for corner in range(offsets[cell], offsets[cell + 1]):
            cells[starts[indices[corner] + 1]] = cell
            starts[indices[corner] + 1] += 1
    return starts[:-1], cells


@kernel
def collapse(
    mesh: MeshArrays,
    edges: Array,
    movable: Array,
    expendable: Array,
    min_turn: float,
    must_mend: bool,
) -> Array:
    """Try each edge (a, b) in turn, moving `points` in place; returns each vertex's new name.

    `movable` (edges, 2) says whether a and b may move along the edge. Only `expendable` cells may
    vanish. With `must_mend`, a collapse has to remove a bad corner.
    """
    points = mesh.points
    alias, touched = np.arange(len(points)), np.zeros(len(points), dtype=np.bool_)
    work = _scratch(mesh.offsets)
    for edge in range(len(edges)):
        a, b = edges[edge, 0], edges[edge, 1]
        if touched[a] or touched[b]:
            continue
        ax, ay, bx, by = points[a, 0], points[a, 1], points[b, 0], points[b, 1]
        worst_before, bad_before, _ = _judge(mesh, alias, a, b, expendable, min_turn, 1.0, work)
        floor = _ACCEPTABLE_QUALITY / 4 if must_mend else _ACCEPTABLE_QUALITY
        best, best_bad, best_share = min(worst_before, floor) / 2, bad_before - int(must_mend), -1.0
        alias[b] = a
        for share in (0.5, 0.0, 1.0):
            if (share > 0 and not movable[edge, 0]) or (share < 1 and not movable[edge, 1]):
                continue
            points[a, 0], points[a, 1] = _between(ax, bx, share), _between(ay, by, share)
            worst, bad, _ = _judge(mesh, alias, a, b, expendable, min_turn, 1.0, work)
            if bad <= best_bad and worst > (best if bad == best_bad else min(best, floor / 2)):
                best, best_bad, best_share = worst, bad, share
        share = max(best_share, 0.0)
        points[a, 0], points[a, 1] = _between(ax, bx, share), _between(ay, by, share)
        if best_share < 0:
            alias[b] = b
        else:
            touched[a] = touched[b] = True
    return alias


@kernel
def relax(mesh: MeshArrays, vertices: Array, rails: Array, min_turn: float, target: float) -> None:
    """Move each vertex, by pattern search, to raise the corners around it toward `target` quality.

    `rails` (vertices, 2, 2) holds two first steps for each; on a line, the second is zero.
    """
    points, work = mesh.points, _scratch(mesh.offsets)
    alias, nothing = np.arange(len(points)), np.zeros(len(mesh.offsets), dtype=np.bool_)
    for row in range(len(vertices)):
        v = vertices[row]
        best = _judge(mesh, alias, v, v, nothing, min_turn, target, work)[2]
        step = 1.0
        while best > 0 and step > 0.05:
            x, y = best_x, best_y = points[v, 0], points[v, 1]
            for trial in range(9):
                s, t = step * (trial // 3 - 1), step * (trial % 3 - 1)
                points[v, 0] = x + s * rails[row, 0, 0] + t * rails[row, 1, 0]
                points[v, 1] = y + s * rails[row, 0, 1] + t * rails[row, 1, 1]
                cost = _judge(mesh, alias, v, v, nothing, min_turn, target, work)[2]
                if cost < 0.99 * best and not _overtakes(mesh, v, x, y):
                    best, best_x, best_y = cost, points[v, 0], points[v, 1]
            points[v, 0], points[v, 1] = best_x, best_y
            step /= 2


@subroutine
def _overtakes(mesh: MeshArrays, v: int, x: float, y: float) -> bool:
    """Whether v, coming from (x, y), has passed a neighbour; on a line, that would fold it."""
    points, offsets, indices, starts, cells = mesh
    for cell in cells[starts[v] : starts[v + 1]]:
        loop = indices[offsets[cell] : offsets[cell + 1]]
        for k in range(len(loop)):
            if loop[k] == v or loop[k - 1] == v:
                ox, oy = points[loop[k] + loop[k - 1] - v]
                if (x - ox) * (points[v, 0] - ox) + (y - oy) * (points[v, 1] - oy) <= 0:
                    return True
    return False


@subroutine
def _between(a: float, b: float, share: float) -> float:
    return b if share == 1 else a + share * (b - a)


@subroutine
def _scratch(offsets: Array) -> Array:
    most = 0
    for cell in range(len(offsets) - 1):
        most = max(most, offsets[cell + 1] - offsets[cell])
    return np.empty((most, 2))


@subroutine
def _judge(
    mesh: MeshArrays,
    alias: Array,
    a: int,
    b: int,
    expendable: Array,
    min_turn: float,
    target: float,
    v: Array,
) -> tuple[float, int, float]:
    """For the cells around a and b: the worst good corner, the count of bad ones, and a cost."""
    points, offsets, indices, starts, cells = mesh
    worst, bad, cost = np.inf, 0, 0.0
    for end in range(1 if a == b else 2):
        vertex = b if end else a
        for cell in cells[starts[vertex] : starts[vertex + 1]]:
            count, seen, previous = 0, False, alias[indices[offsets[cell + 1] - 1]]
            for corner in range(offsets[cell], offsets[cell + 1]):
                seen |= end == 1 and indices[corner] == a
                current = alias[indices[corner]]
                if current != previous:
                    v[count, 0], v[count, 1] = points[current, 0], points[current, 1]
                    count, previous = count + 1, current
            if seen or (count < 3 and expendable[cell]):
                continue
            cell_worst, cell_bad, cell_cost = _judge_cell(v, count, min_turn, target)
            worst, bad, cost = min(worst, cell_worst), bad + cell_bad, cost + cell_cost
    return worst, bad, cost


@subroutine
def _judge_cell(v: Array, count: int, min_turn: float, target: float) -> tuple[float, int, float]:
    squared = 0.0
    for i in range(count):
        for j in range(i):
            squared = max(squared, (v[i, 0] - v[j, 0]) ** 2 + (v[i, 1] - v[j, 1]) ** 2)
    diameter, min_sine = np.sqrt(squared), np.sin(min_turn)
    worst, bad, cost, reflex, reversals = np.inf, 0, 0.0, False, 0
    for i in range(count):
        before, after = (i - 1 if i > 0 else count - 1), (i + 1 if i + 1 < count else 0)
        ax, ay = v[i, 0] - v[before, 0], v[i, 1] - v[before, 1]
        bx, by = v[after, 0] - v[i, 0], v[after, 1] - v[i, 1]
        first, second = np.sqrt(ax * ax + ay * ay), np.sqrt(bx * bx + by * by)
        cross = ax * by - ay * bx
        reflex |= cross <= 0
        reversals += (ay > 0) != (by > 0)
        if cross <= 0 or (
            count > 3 and cross < min_sine * first * second and ax * bx + ay * by > 0
        ):
            bad, cost = bad + 1, cost + _COST_OF_A_BAD_CORNER
        else:
            perimeter = first + second + np.sqrt((ax + bx) ** 2 + (ay + by) ** 2)
            quality = 4 * cross / (perimeter * diameter)
            worst, cost = min(worst, quality), cost + max(1 - quality / target, 0.0) ** 3
    if count < 3 or ((reflex or reversals > 2) and not _is_simple(v, count, 1e-7 * diameter)):
        return -1.0, bad, np.inf
    return worst, bad, cost


@subroutine
def _is_simple(v: Array, count: int, clearance: float) -> bool:
    """Whether the area is positive, and no edge crosses another or grazes a vertex."""
    area = 0.0
    for i in range(count):
        i1 = (i + 1) % count
        area += _side(v, 0, i, i1)
        dx, dy = v[i1, 0] - v[i, 0], v[i1, 1] - v[i, 1]
        squared = dx * dx + dy * dy
        margin = clearance * np.sqrt(squared)
        for j in range(count):
            j1 = (j + 1) % count
            if j in (i, i1):
                continue
            along = (v[j, 0] - v[i, 0]) * dx + (v[j, 1] - v[i, 1]) * dy
            here, there = _side(v, i, i1, j), _side(v, i, i1, j1)
            if abs(here) <= margin and 0 <= along <= squared:
                return False
            straddles = here * there < 0 and min(abs(here), abs(there)) > margin
            if straddles and _side(v, j, j1, i) * _side(v, j, j1, i1) < 0:
                return False
    return area > 0


@subroutine
def _side(v: Array, a: int, b: int, c: int) -> float:
    return (v[b, 0] - v[a, 0]) * (v[c, 1] - v[a, 1]) - (v[b, 1] - v[a, 1]) * (v[c, 0] - v[a, 0])
