"""Compiled Voronoi cells: each is a box, cut by the bisectors with the seeds near it.

No Delaunay triangulation is involved, so collinear, cocircular and grid seeds need no special
case. Near seeds come from a box tree: a binary tree stored as a heap (node i has children 2i and
2i + 1) whose nodes halve a range of items. It is correct for any order of the items, and fast
when neighbours in that order are neighbours in the plane.
"""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, subroutine

LEAF_SIZE = 8


class SeedTree(NamedTuple):
    """For each node, its box (nodes, 4) and its range of items (nodes, 2)."""

    boxes: Array
    spans: Array


@kernel
def box_tree(low: Array, high: Array) -> SeedTree:
    """Over items with corners low, high (n, 2)."""
    leaves = 1
    while leaves * LEAF_SIZE < len(low):
        leaves *= 2
    spans = np.zeros((2 * leaves, 2), dtype=np.int64)
    spans[1, 1] = len(low)
    for node in range(1, leaves):
        middle = spans[node, 0] + (spans[node, 1] - spans[node, 0]) // 2
        spans[2 * node, 0], spans[2 * node, 1] = spans[node, 0], middle
        spans[2 * node + 1, 0], spans[2 * node + 1, 1] = middle, spans[node, 1]
    boxes = np.empty((2 * leaves, 4))
    for node in range(2 * leaves - 1, 0, -1):
        for axis in range(2):
            least, most = np.inf, -np.inf
            if node >= leaves:
                for item in range(spans[node, 0], spans[node, 1]):
                    least, most = min(least, low[item, axis]), max(most, high[item, axis])
            else:
                least = min(boxes[2 * node, axis], boxes[2 * node + 1, axis])
                most = max(boxes[2 * node, axis + 2], boxes[2 * node + 1, axis + 2])
            boxes[node, axis], boxes[node, axis + 2] = least, most
    return SeedTree(boxes, spans)


@kernel
def voronoi_polygons(seeds: Array, tree: SeedTree, outline: SeedTree) -> tuple[Array, Array, Array]:
    """The cells' corners (corners, 2), their offsets, and which cells may cross the boundary."""
    corners = np.empty((8 * len(seeds), 2))
    offsets = np.zeros(len(seeds) + 1, dtype=np.int64)
    crossing = np.empty(len(seeds), dtype=np.bool_)
    cell, stack = np.empty((2, len(seeds) + 16, 3)), np.empty(128, dtype=np.int64)
    unknown = np.empty(0, dtype=np.int32)
    for leaf in range(len(tree.spans) // 2, len(tree.spans)):
        for i in range(tree.spans[leaf, 0], tree.spans[leaf, 1]):
            count = voronoi_cell(seeds, i, unknown, leaf, tree, outline.boxes, stack, cell)
            x0, y0, x1, y1 = np.inf, np.inf, -np.inf, -np.inf
            offsets[i + 1] = offsets[i] + count
            while offsets[i + 1] > len(corners):
                corners = np.concatenate((corners, corners))
            for k in range(count):
                for axis in range(2):
                    corners[offsets[i] + k, axis] = seeds[i, axis] + cell[0, k, axis]
                x, y = corners[offsets[i] + k, 0], corners[offsets[i] + k, 1]
                x0, y0, x1, y1 = min(x0, x), min(y0, y), max(x1, x), max(y1, y)
            crossing[i] = meets(outline.boxes, x0, y0, x1, y1, stack)
    return corners[: offsets[-1]], offsets, crossing


@subroutine
def voronoi_cell(
    seeds: Array,
    i: int,
    likely: Array,
    leaf: int,
    tree: SeedTree,
    frame: Array,
    stack: Array,
    cell: Array,
) -> int:
    """Put the cell of seed i, relative to the seed, into cell[0]; return its number of corners.

    A corner is x, y and the seed beyond the side that leaves it, or −1. The `likely` neighbours cut
    first, which spares most other cuts.
    """
    boxes, spans = tree
    x, y = seeds[i, 0], seeds[i, 1]
    margin = 1e-3 * max(frame[1, 2] - frame[1, 0], frame[1, 3] - frame[1, 1])
    for k in range(4):
        cell[0, k, 0] = (frame[1, 2] + margin if k in (1, 2) else frame[1, 0] - margin) - x
        cell[0, k, 1] = (frame[1, 3] + margin if k >= 2 else frame[1, 1] - margin) - y
        cell[0, k, 2] = -1
    count, reach = 4, np.inf
    for j in likely:
        dx, dy = seeds[j, 0] - x, seeds[j, 1] - y
        count = clip(cell, count, dx, dy, (dx * dx + dy * dy) / 2, float(j))
    # Nearest first: the seed's own leaf, then the sibling of each ancestor.
    top, node = 0, leaf
    while node > 1:
        top, node = top + 1, node // 2
    for level in range(top):
        stack[top - 1 - level] = (leaf >> level) ^ 1
    stack[top] = leaf
    while top >= 0:
        node, top = stack[top], top - 1
        x0, y0, x1, y1 = (
            boxes[node, 0] - x,
            boxes[node, 1] - y,
            boxes[node, 2] - x,
            boxes[node, 3] - y,
        )
        if _gap(x0, y0, x1, y1, 0.0, 0.0) >= reach or not _may_cut(x0, y0, x1, y1, cell, count):
            continue
        if 2 * node < len(spans):
            nearer = 2 * node + (1 if node < leaf >> _depth_between(node, leaf) else 0)
            stack[top + 1], stack[top + 2], top = nearer ^ 1, nearer, top + 2
            continue
        for j in range(spans[node, 0], spans[node, 1]):
            dx, dy = seeds[j, 0] - x, seeds[j, 1] - y
            is_new = 0 < dx * dx + dy * dy < reach
            for k in range(len(likely) if is_new else 0):
                is_new &= likely[k] != j
            if is_new:
                count = clip(cell, count, dx, dy, (dx * dx + dy * dy) / 2, float(j))
        reach = 0.0
        for k in range(count):
            reach = max(reach, 4 * (cell[0, k, 0] ** 2 + cell[0, k, 1] ** 2))
    return count


@subroutine
def _depth_between(node: int, leaf: int) -> int:
    depth = 0
    while (leaf >> depth) ^ node > node:
        depth += 1
    return depth


@subroutine
def _gap(x0: float, y0: float, x1: float, y1: float, x: float, y: float) -> float:
    """Squared distance from a point to a box."""
    return max(x0 - x, x - x1, 0.0) ** 2 + max(y0 - y, y - y1, 0.0) ** 2


@subroutine
def _may_cut(x0: float, y0: float, x1: float, y1: float, cell: Array, count: int) -> bool:
    """A seed cuts the cell only if it is nearer to some corner than the cell's own seed is."""
    for k in range(count):
        x, y = cell[0, k, 0], cell[0, k, 1]
        if _gap(x0, y0, x1, y1, x, y) < x * x + y * y:
            return True
    return False


@kernel
def clip(polygon: Array, count: int, a: float, b: float, c: float, label: float) -> int:
    """Keep the part of polygon[0] where a x + b y ≤ c; a new side gets the label."""
    farthest = -np.inf
    for k in range(count):
        farthest = max(farthest, a * polygon[0, k, 0] + b * polygon[0, k, 1])
    if farthest <= c:
        return count
    kept = 0
    x0, y0 = polygon[0, count - 1, 0], polygon[0, count - 1, 1]
    side = polygon[0, count - 1, 2]
    excess0 = a * x0 + b * y0 - c
    for k in range(count):
        x1, y1 = polygon[0, k, 0], polygon[0, k, 1]
        excess1 = a * x1 + b * y1 - c
        if excess0 * excess1 < 0 and kept < polygon.shape[1]:
            share = excess0 / (excess0 - excess1)
            polygon[1, kept, 0], polygon[1, kept, 1] = (
                x0 + share * (x1 - x0),
                y0 + share * (y1 - y0),
            )
            polygon[1, kept, 2] = label if excess0 < 0 else side
            kept += 1
        side = polygon[0, k, 2]
        if excess1 <= 0 and kept < polygon.shape[1]:
            polygon[1, kept, 0], polygon[1, kept, 1], polygon[1, kept, 2] = x1, y1, side
            kept += 1
        x0, y0, excess0 = x1, y1, excess1
    for k in range(kept):
        for column in range(3):
            polygon[0, k, column] = polygon[1, k, column]
    return kept


@kernel
def meets(boxes: Array, x0: float, y0: float, x1: float, y1: float, stack: Array) -> bool:
    """Whether a box meets a leaf of the tree."""
    stack[0], top = 1, 0
    while top >= 0:
        node, top = stack[top], top - 1
        if boxes[node, 0] > x1 or boxes[node, 2] < x0 or boxes[node, 1] > y1 or boxes[node, 3] < y0:
            continue
        if 2 * node >= len(boxes):
            return True
        stack[top + 1], stack[top + 2], top = 2 * node, 2 * node + 1, top + 2
    return False
