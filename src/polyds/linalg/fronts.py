"""What a multifrontal factorisation along a nested dissection needs besides its dense work.

Each step has a dense front [[A, B], [C, D]] over its own unknowns and their border, the later
unknowns that they couple to. It eliminates its own, and hands what is left of D to its parent.
The rows of A, B and D are padded. Of a symmetric front there is only the upper triangle.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.common.jit import inlined, kernel, subroutine
from polyds.common.progress import Progress
from polyds.common.simd import WIDTH, aligned, padded
from polyds.linalg.dissection import Dissection
from polyds.linalg.parts import CellMatrix, Parts

_STEPS_PER_CALL = 256
# A square matrix, and the rising columns of the front that its own go to.
Update = tuple[Array, Array]


class EliminationTree(NamedTuple):
    """The steps, children first. Unknowns go by their `places` in the order of elimination.

    Attributes:
        places: those of all unknowns; −1 for one that is not solved for.
        starts: step k owns the places from `starts[k]` to `starts[k + 1]`.
        heights: 0 for a step without children. Otherwise they are k − 2^height and k − 1.
        entering: parts; those from `entries_at[k]` to `entries_at[k + 1]` fill step k.
        borders: sorted places, likewise divided by `borders_at`.
    """

    places: Array
    starts: Array
    heights: Array
    entering: Array
    entries_at: Array
    borders: Array
    borders_at: Array


class Storage(NamedTuple):
    """Step k has [A B] and then C in `factor` from `blocks[k]`, and D in `stack` from `tops[k]`.

    `local` has the column in the present front of each of its places.
    """

    factor: Array
    blocks: Array
    stack: Array
    tops: Array
    local: Array


class Fronts:
    """Creating it finds the structure. `entries` is the size of the factor."""

    def __init__(self, matrix: CellMatrix, dissection: Dissection, symmetric: bool) -> None:
        self._parts, self._order = matrix.parts, dissection.order
        places = np.full(matrix.size, -1)
        places[self._order] = np.arange(len(self._order))
        steps, heights = dissection.cell_steps[matrix.cells], dissection.heights
        entries = (
            np.argsort(steps, kind="stable"),
            offsets_of(np.bincount(steps, None, len(heights))),
        )
        known = places, dissection.starts, heights, *entries
        self._tree = EliminationTree(*known, *_borders(self._parts, *known))
        own, border = np.diff(dissection.starts), np.diff(self._tree.borders_at)
        below = 0 if symmetric else border * padded(own)
        self._blocks = offsets_of(own * (padded(own) + padded(border)) + below)
        self.entries = int(self._blocks[-1])

    def _factorize(self, eliminate: Callable[..., bool], scale: Array) -> bool:
        """That of diag(scale) A diag(scale), by a kernel that takes a range of steps."""
        tree, border = self._tree, np.diff(self._tree.borders_at)
        tops, size = _stack_places(tree.heights, border * padded(border))
        self._factor, local = aligned(self.entries), np.empty(len(self._order), dtype=np.uint64)
        storage = Storage(self._factor, self._blocks, aligned(size), tops, local)
        progress, count = Progress("factorisation"), len(tops)
        for first in range(0, count, _STEPS_PER_CALL):
            stop = min(first + _STEPS_PER_CALL, count)
            if not eliminate(tree, self._parts, scale, storage, first, stop):
                return False
            progress.update(f"{stop:,} of {count:,} fronts")
        return True

    def _solve(self, substitute: Callable[..., None], right_side: Array) -> Array:
        """Both vectors are over all unknowns; the result is zero at those not solved for."""
        x = right_side[self._order]
        substitute(self._tree, self._factor, self._blocks, x)
        return np.append(x, 0.0)[self._tree.places]


@subroutine
def border_of(tree: EliminationTree, step: int) -> Array:
    return tree.borders[tree.borders_at[step] : tree.borders_at[step + 1]]


@subroutine
def kept_blocks(
    tree: EliminationTree, factor: Array, blocks: Array, step: int
) -> tuple[Array, Array]:
    """[A B], and C, which has no rows if the front is symmetric."""
    own = tree.starts[step + 1] - tree.starts[step]
    border = tree.borders_at[step + 1] - tree.borders_at[step]
    width, start, stop = padded(own) + padded(border), blocks[step], blocks[step + 1]
    middle = start + own * width
    return (
        factor[start:middle].reshape(own, width),
        factor[middle:stop].reshape(border if stop > middle else 0, padded(own)),
    )


@inlined
def fill_front(
    tree: EliminationTree, parts: Parts, scale: Array, storage: Storage, step: int, symmetric: bool
) -> tuple[Array, Array, Array]:
    """[A B], C and D, from the step's children or its parts."""
    top, c = kept_blocks(tree, storage.factor, storage.blocks, step)
    d, border, local = _handed_on(tree, storage, step), border_of(tree, step), storage.local
    own, columns = len(top), np.empty(len(top) + len(border), dtype=np.uint64)
    for k in range(len(columns)):
        place = tree.starts[step] + k if k < own else border[k - own]
        local[place] = columns[k] = k if k < own else k - own + padded(own)
    if tree.heights[step] == 0:
        whole = _sum_of_parts(tree, parts, scale, local, step, len(columns))
        first, second = (whole, columns), (whole, columns[:0])
    else:
        first = _update_from(tree, storage, step - (1 << tree.heights[step]))
        second = _update_from(tree, storage, step - 1)
    width = c.shape[1]
    _gather(first, second, top, 0, 0, symmetric)
    _gather(first, second, c, width, 0, False)
    _gather(first, second, d, width, width, symmetric)
    return top, c, d


@subroutine
def _handed_on(tree: EliminationTree, storage: Storage, step: int) -> Array:
    size, start = tree.borders_at[step + 1] - tree.borders_at[step], storage.tops[step]
    return storage.stack[start : start + size * padded(size)].reshape(size, padded(size))


@subroutine
def _update_from(tree: EliminationTree, storage: Storage, child: int) -> Update:
    border = border_of(tree, child)
    columns = np.empty(len(border), dtype=np.uint64)
    for k in range(len(border)):
        columns[k] = storage.local[border[k]]
    return _handed_on(tree, storage, child), columns


@subroutine
def _sum_of_parts(
    tree: EliminationTree, parts: Parts, scale: Array, local: Array, step: int, size: int
) -> Array:
    """A spare last row and column take the unknowns that are not solved for."""
    starts, members, blocks, values = parts
    whole, count = np.zeros((size + 1, size + 1)), tree.starts[step + 1] - tree.starts[step]
    gap = padded(count) - count
    for part in tree.entering[tree.entries_at[step] : tree.entries_at[step + 1]]:
        own, entry = members[starts[part] : starts[part + 1]], np.uint64(blocks[part])
        targets, scales = np.empty(len(own), dtype=np.uint64), np.empty(len(own))
        for i, unknown in enumerate(own):
            place, scales[i] = tree.places[unknown], scale[unknown]
            column = np.int64(local[place]) if place >= 0 else size + gap
            targets[i] = column if column < count else column - gap
        for i in range(len(own)):
            row, share = targets[i], scales[i]
            for j in range(len(own)):
                whole[row, targets[j]] += share * scales[j] * values[entry]
                entry += np.uint64(1)
    return whole


@subroutine
def _gather(first: Update, second: Update, block: Array, top: int, left: int, upper: bool) -> None:
    """Set the block whose corner is at (top, left) of the front to the sum of two updates.

    Each row is finished while it is in the cache. Unsigned indices spare a test for negative ones.
    """
    (a, at_a), (b, at_b), shift, width = first, second, np.uint64(left), block.shape[1]
    i, start_a, stop_a = (
        _count_under(at_a, top),
        _count_under(at_a, left),
        _count_under(at_a, left + width),
    )
    k, start_b, stop_b = (
        _count_under(at_b, top),
        _count_under(at_b, left),
        _count_under(at_b, left + width),
    )
    for row in range(len(block)):
        for j in range(np.uint64(row - row % WIDTH if upper else 0), np.uint64(width)):
            block[row, j] = 0.0
        if i < len(at_a) and at_a[i] == top + row:
            for j in range(np.uint64(i if upper else start_a), np.uint64(stop_a)):
                block[row, at_a[j] - shift] = a[i, j]
            i += 1
        if k < len(at_b) and at_b[k] == top + row:
            for j in range(np.uint64(k if upper else start_b), np.uint64(stop_b)):
                block[row, at_b[j] - shift] += b[k, j]
            k += 1


@subroutine
def _count_under(rising: Array, limit: int) -> int:
    count = 0
    while count < len(rising) and rising[count] < limit:
        count += 1
    return count


@kernel
def _stack_places(heights: Array, sizes: Array) -> tuple[Array, int]:
    """Steps of even and of odd height grow from the two ends, so none overwrites its children."""
    places, used, most = np.empty_like(sizes), np.zeros(2, dtype=np.int64), 0
    for step, height in enumerate(heights):
        side = height % 2
        used[side] += sizes[step]
        places[step] = -used[side] if side else used[side] - sizes[step]
        most = max(most, used[0] + used[1])
        if height:
            used[1 - side] -= sizes[step - (1 << height)] + sizes[step - 1]
    for step, height in enumerate(heights):
        places[step] += most * (height % 2)
    return places, most


@kernel
def _borders(
    parts: Parts, places: Array, starts: Array, heights: Array, entering: Array, entries_at: Array
) -> tuple[Array, Array]:
    """The sorted members of each step's border, from its parts or its children, and offsets."""
    offsets = np.zeros(len(starts), dtype=np.int64)
    borders, seen = np.empty(4 * len(places), dtype=np.int64), np.full(len(places), -1)
    for step, height in enumerate(heights):
        count, last = offsets[step], starts[step + 1]
        if count + len(places) > len(borders):
            borders = np.concatenate((borders, borders))
        if height:
            # Merge the children's borders.
            left, right = offsets[step - (1 << height)], offsets[step - 1]
            left_end, right_end = offsets[step - (1 << height) + 1], offsets[step]
            while left < left_end or right < right_end:
                a = borders[left] if left < left_end else len(places)
                b = borders[right] if right < right_end else len(places)
                borders[count] = min(a, b)
                count, left, right = count + (min(a, b) >= last), left + (a <= b), right + (b <= a)
        else:
            for part in entering[entries_at[step] : entries_at[step + 1]]:
                for k in range(parts.starts[part], parts.starts[part + 1]):
                    place = places[parts.members[k]]
                    if place >= last and seen[place] != step:
                        # Sorted by insertion, since a leaf's border is short.
                        at, seen[place], count = count, step, count + 1
                        while at > offsets[step] and borders[at - 1] > place:
                            borders[at], at = borders[at - 1], at - 1
                        borders[at] = place
        offsets[step + 1] = count
    return borders[: offsets[-1]], offsets
