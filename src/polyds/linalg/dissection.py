"""Nested dissection: an order of elimination with little fill, from halving the mesh repeatedly.

The halves form a binary tree, stored as a heap: node i has the children 2i and 2i + 1. An unknown
is eliminated at the lowest node that has all of its cells.
"""

from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.common.jit import kernel, subroutine
from polyds.linalg.parts import CellMatrix
from polyds.linalg.structure import CellGraph

_UNKNOWNS_PER_LEAF = 32
_DIRECTIONS = np.column_stack([np.cos(np.arange(6) * np.pi / 6), np.sin(np.arange(6) * np.pi / 6)])


@dataclass(frozen=True)
class Dissection:
    """Step k eliminates `order[starts[k]:starts[k + 1]]`, after its two children if it has any.

    `heights` count from 0 at the leaves, and `cell_steps` says in which leaf each cell enters.
    """

    order: Array
    starts: Array
    heights: Array
    cell_steps: Array


def dissect(matrix: CellMatrix, free: Array, graph: CellGraph) -> Dissection:
    """For the unknowns that the mask `free` marks."""
    leaves_wanted = min(matrix.size // _UNKNOWNS_PER_LEAF, len(graph.centers) // 2)
    depth = max(leaves_wanted, 1).bit_length() - 1
    along = np.ascontiguousarray(_DIRECTIONS @ graph.centers.T)
    cell_leaves = _halve(np.argsort(along, axis=1), graph.offsets, graph.neighbours, depth)
    parts = matrix.parts
    nodes, leaves = _common_ancestors(
        parts.starts, parts.members, cell_leaves[matrix.cells], matrix.size
    )
    # Children before their parent: by the last leaf below a node, and then from the bottom up.
    tree = np.arange(1, 2 << depth)
    heights = depth - np.log2(tree).astype(np.int64)
    sequence = np.lexsort((heights, (tree + 1) << heights))
    step_of = np.append(-1, np.argsort(sequence))
    steps = step_of[nodes[free]]
    # Within a step, neighbours stay together, so that a child adds to its parent in long runs.
    order = np.flatnonzero(free)[np.lexsort((leaves[free], steps))]
    starts = offsets_of(np.bincount(steps, minlength=len(tree)))
    return Dissection(order, starts, heights[sequence], step_of[cell_leaves])


@kernel
def _halve(ranks: Array, offsets: Array, neighbours: Array, depth: int) -> Array:
    """The leaf of each cell. `ranks` (directions, cells) lists the cells along each direction."""
    count = ranks.shape[1]
    nodes, bounds = np.ones(count, dtype=np.int64), np.zeros((2 << depth, 2), dtype=np.int64)
    bounds[1, 1] = count
    position, scratch = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64)
    for node in range(1, 1 << depth):
        start, stop = bounds[node, 0], bounds[node, 1]
        least, best, size = np.inf, 0, 0
        for direction in range(len(ranks)):
            cells = ranks[direction, start:stop]
            cost, cut = _best_cut(cells, nodes, offsets, neighbours, position)
            if cost < least:
                least, best, size = cost, direction, cut
        for k in range(start, stop):
            nodes[ranks[best, k]] = 2 * node + (k >= start + size)
        for direction in range(len(ranks)):
            _partition(ranks[direction, start:stop], nodes, scratch)
        bounds[2 * node, 0], bounds[2 * node, 1] = start, start + size
        bounds[2 * node + 1, 0], bounds[2 * node + 1, 1] = start + size, stop
    return nodes


@subroutine
def _best_cut(
    cells: Array, nodes: Array, offsets: Array, neighbours: Array, position: Array
) -> tuple[float, int]:
    """The cost and the place of the cut near the middle of `cells` that crosses fewest edges."""
    for k in range(len(cells)):
        position[cells[k]] = k
    crossed, least, best = 0, np.inf, len(cells) // 2
    for k in range(len(cells) * 11 // 20):
        cell = cells[k]
        for corner in range(offsets[cell], offsets[cell + 1]):
            other = neighbours[corner]
            if nodes[other] == nodes[cell]:
                crossed += np.sign(position[other] - k)
        cost = crossed * (1 + abs((k + 1) / len(cells) - 0.5))
        if k + 1 >= len(cells) * 9 // 20 and cost < least:
            least, best = cost, k + 1
    return least if np.isfinite(least) else 0.0, best


@subroutine
def _partition(cells: Array, nodes: Array, scratch: Array) -> None:
    """The cells of the even node first, each half in the order it had."""
    first = second = 0
    for cell in cells:
        if nodes[cell] % 2 == 0:
            cells[first], first = cell, first + 1
        else:
            scratch[second], second = cell, second + 1
    for k in range(second):
        cells[first + k] = scratch[k]


@kernel
def _common_ancestors(
    starts: Array, members: Array, leaves: Array, count: int
) -> tuple[Array, Array]:
    """For each unknown, the lowest node above the leaves of all its parts, and its last leaf."""
    nodes, last = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64)
    for part, leaf in enumerate(leaves):
        for unknown in members[starts[part] : starts[part + 1]]:
            a, b = nodes[unknown] or leaf, leaf
            while a != b:
                a, b = min(a, b), max(a, b) // 2
            nodes[unknown], last[unknown] = a, max(last[unknown], leaf)
    return nodes, last
