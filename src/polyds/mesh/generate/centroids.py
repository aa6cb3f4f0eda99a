"""Areas and centroids of Voronoi cells, for step after step of Lloyd's smoothing.

Most cells keep their neighbours from one step to the next, and their corners are then just
circumcentres. A cell is cut anew only if it meets the boundary, if one of its edges has turned
over, or if another cell has found that their neighbours changed.
"""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, subroutine
from polyds.mesh.generate.voronoi_cells import SeedTree, clip, meets, voronoi_cell

MOST_NEIGHBOURS = 12


class Region(NamedTuple):
    """The rings `points[starts[i]:starts[i + 1]]`, holes clockwise.

    `edges` is the box tree of their edges, and `boxes` are those of one over shorter pieces.
    """

    points: Array
    starts: Array
    edges: SeedTree
    boxes: Array


class Memory(NamedTuple):
    """For each cell.

    Attributes:
        neighbours: (n, MOST_NEIGHBOURS + 1): their number, and then each of them counter-clockwise.
        rooms: (n, 4): a box that misses the boundary, in which they tell the cell; NaN if none.
        moments: (n, 3): its area within the region, and its centroid relative to its seed.
        is_cut: whether it has been cut in this step.
    """

    neighbours: Array
    rooms: Array
    moments: Array
    is_cut: Array

    @staticmethod
    def blank(count: int) -> "Memory":
        neighbours = np.zeros((count, MOST_NEIGHBOURS + 1), dtype=np.int32)
        return Memory(
            neighbours, np.full((count, 4), np.nan), np.empty((count, 3)), np.zeros(count, bool)
        )


@kernel
def update(
    seeds: Array,
    tree: SeedTree,
    region: Region,
    memory: Memory,
    leaves: Array,
    doubted: Array,
    doubts: Array,
    is_first: bool,
) -> None:
    """Find the moments of the cells in a range of the tree's leaves, and set `doubts` of others.

    The `doubted` cells are cut. A second pass of a step does only that.
    """
    neighbours, rooms, moments, is_cut = memory
    cell, work = np.empty((2, len(seeds) + 16, 3)), np.empty((2, 8 * len(region.points) + 256, 3))
    stack, spans = np.empty(128, dtype=np.int64), tree.spans
    for leaf in range(leaves[0], leaves[1]):
        for i in range(spans[leaf, 0], spans[leaf, 1]):
            if is_first:
                is_cut[i] = doubted[i] or not _from_neighbours(seeds, i, neighbours, rooms, moments)
                if not is_cut[i]:
                    continue
            elif is_cut[i] or not doubted[i]:
                continue
            known = neighbours[i, 1 : 1 + neighbours[i, 0]]
            count = voronoi_cell(seeds, i, known, leaf, tree, region.boxes, stack, cell)
            is_inside = _remember(
                cell, count, seeds[i], region.boxes, stack, neighbours[i], rooms[i], doubts
            )
            moments[i] = 0.0
            if is_inside:
                _add_moments(cell, count, moments, i)
            for ring in range(0 if is_inside else len(region.starts) - 1):
                kept = _ring_near_cell(region, ring, seeds[i], cell[0, :count], stack, work[0])
                _add_moments(work, _clip_by_cell(work, kept, cell, count), moments, i)
            if moments[i, 0] > 0:
                moments[i, 1] /= moments[i, 0]
                moments[i, 2] /= moments[i, 0]


@subroutine
def _from_neighbours(seeds: Array, i: int, neighbours: Array, rooms: Array, moments: Array) -> bool:
    """Whether the circumcentres still make the cell; if so, its moments are set."""
    count, x, y = neighbours[i, 0], seeds[i, 0], seeds[i, 1]
    left, bottom, right, top = rooms[i, 0] - x, rooms[i, 1] - y, rooms[i, 2] - x, rooms[i, 3] - y
    if not left < 0:
        return False
    ax, ay = seeds[neighbours[i, count], 0] - x, seeds[neighbours[i, count], 1] - y
    area = mx = my = px = py = 0.0
    holds = True
    for k in range(count + 1):
        j = np.uint32(neighbours[i, k + 1 if k < count else 1])
        bx, by = seeds[j, 0] - x, seeds[j, 1] - y
        twice, a2, b2 = 2 * (ax * by - ay * bx), ax * ax + ay * ay, bx * bx + by * by
        inverse = 1 / twice
        qx, qy = (a2 * by - b2 * ay) * inverse, (b2 * ax - a2 * bx) * inverse
        # The first corner comes again as the last, and before it there is no edge.
        weight = px * qy - py * qx
        holds &= (
            (twice > 0) & (weight >= 0) & (left < qx) & (qx < right) & (bottom < qy) & (qy < top)
        )
        area, mx, my = area + weight, mx + weight * (px + qx), my + weight * (py + qy)
        ax, ay, px, py = bx, by, qx, qy
    moments[i, 0], moments[i, 1], moments[i, 2] = area / 2, mx / (3 * area), my / (3 * area)
    return holds


@subroutine
def _remember(
    cell: Array,
    count: int,
    seed: Array,
    boxes: Array,
    stack: Array,
    own: Array,
    room: Array,
    doubts: Array,
) -> bool:
    """Note a cut cell's neighbours and room, and return whether it misses the boundary.

    Where it has lost an edge, the cells at that edge's ends have gained one, which they cannot see.
    """
    old = own[0]
    for k in range(old):
        if not _has_side(cell, count, own[1 + k]):
            doubts[own[1 + (k + 1) % old]] = doubts[own[1 + (k + old - 1) % old]] = True
    for k in range(count):
        is_new = cell[0, k, 2] >= 0
        for known in own[1 : 1 + old]:
            is_new &= known != cell[0, k, 2]
        if is_new:
            doubts[int(cell[0, k, 2])] = True
    own[0], (x0, y0, x1, y1) = 0, _box(cell[0, :count])
    for k in range(count):
        if cell[0, k, 2] >= 0 and own[0] < MOST_NEIGHBOURS:
            own[0] += 1
            own[own[0]] = cell[0, k, 2]
    for share in (0.5, 0.05, 0.0):
        margin = share * (x1 - x0 + y1 - y0) / 2
        room[0], room[1] = seed[0] + x0 - margin, seed[1] + y0 - margin
        room[2], room[3] = seed[0] + x1 + margin, seed[1] + y1 + margin
        if not meets(boxes, room[0], room[1], room[2], room[3], stack):
            room[0] = room[0] if own[0] == count else np.nan
            return True
    room[0] = np.nan
    return False


@subroutine
def _has_side(cell: Array, count: int, neighbour: int) -> bool:
    found = False
    for k in range(count):
        found |= cell[0, k, 2] == neighbour
    return found


@subroutine
def _box(corners: Array) -> tuple[float, float, float, float]:
    """That of a cell about its seed."""
    x0 = y0 = x1 = y1 = 0.0
    for k in range(len(corners)):
        x0, y0 = min(x0, corners[k, 0]), min(y0, corners[k, 1])
        x1, y1 = max(x1, corners[k, 0]), max(y1, corners[k, 1])
    return x0, y0, x1, y1


@subroutine
def _ring_near_cell(
    region: Region, ring: int, seed: Array, corners: Array, stack: Array, out: Array
) -> int:
    """The ring about the seed, with a chord for each stretch whose box misses the cell's."""
    (boxes, spans), first, stop = region.edges, region.starts[ring], region.starts[ring + 1]
    (x0, y0, x1, y1), x, y = _box(corners), seed[0], seed[1]
    stack[0], top, kept = 1, 0, 0
    while top >= 0:
        node, top = stack[top], top - 1
        start, end = max(spans[node, 0], first), min(spans[node, 1], stop)
        misses = boxes[node, 0] - x > x1 or boxes[node, 2] - x < x0
        misses = misses or boxes[node, 1] - y > y1 or boxes[node, 3] - y < y0
        if start < end and not misses and 2 * node < len(spans):
            stack[top + 1], stack[top + 2], top = 2 * node + 1, 2 * node, top + 2
            continue
        for k in range(start, min(start + 1, end) if misses else end):
            out[kept, 0], out[kept, 1] = region.points[k, 0] - x, region.points[k, 1] - y
            kept += 1
    return kept


@subroutine
def _clip_by_cell(out: Array, kept: int, cell: Array, count: int) -> int:
    """Pieces of the ring stay joined along the cell's edges, which adds no area."""
    for k in range(count):
        x0, y0 = cell[0, k, 0], cell[0, k, 1]
        dx, dy = cell[0, (k + 1) % count, 0] - x0, cell[0, (k + 1) % count, 1] - y0
        # The direction of an edge as short as rounding is noise.
        if dx * dx + dy * dy > 1e-18 * (x0 * x0 + y0 * y0):
            kept = clip(out, kept, dy, -dx, dy * x0 - dx * y0, -1.0)
    return kept


@subroutine
def _add_moments(polygon: Array, count: int, moments: Array, i: int) -> None:
    area = x = y = 0.0
    for k in range(count):
        before = k - 1 if k > 0 else count - 1
        x0, y0, x1, y1 = (
            polygon[0, before, 0],
            polygon[0, before, 1],
            polygon[0, k, 0],
            polygon[0, k, 1],
        )
        weight = x0 * y1 - y0 * x1
        area, x, y = area + weight, x + weight * (x0 + x1), y + weight * (y0 + y1)
    moments[i, 0] += area / 2
    moments[i, 1] += x / 6
    moments[i, 2] += y / 6
