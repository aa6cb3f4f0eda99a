"""A multifrontal Cholesky factorisation along a nested dissection, with LAPACK for the dense work.

Each step has a dense front [[A, Bᵀ], [B, C]] over its own unknowns and their border, the later
unknowns that they couple to. It keeps L = chol(A) and B L⁻ᵀ, and hands C − B A⁻¹ Bᵀ to its parent.
LAPACK sees each array as its transpose, so only the upper triangles are used here.
"""

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf

from polyds.common.arrays import Array, offsets_of
from polyds.common.jit import kernel, simd_kernel
from polyds.common.progress import Progress
from polyds.linalg.dissection import Dissection
from polyds.linalg.parts import CellMatrix, Parts


class Cholesky:
    """Creating it finds the structure; `entries` is then the size of the factor."""

    def __init__(self, matrix: CellMatrix, dissection: Dissection) -> None:
        self._parts, self._order = matrix.parts, dissection.order
        self._starts, self._has_children = dissection.starts, dissection.has_children
        # The place of each unknown in the order of elimination; −1 if it is not solved for.
        self._places = np.full(matrix.size, -1)
        self._places[self._order] = np.arange(len(self._order))
        steps = dissection.cell_steps[matrix.cells]
        self._entering = np.argsort(steps, kind="stable")
        self._entries_at = offsets_of(np.bincount(steps, minlength=len(self._has_children)))
        self._border_starts, self._borders = _borders(
            self._parts,
            self._entering,
            self._entries_at,
            self._places,
            self._starts,
            self._has_children,
        )
        own = np.diff(self._starts)
        self._blocks = offsets_of(own * (own + np.diff(self._border_starts)))
        self.entries = int(self._blocks[-1])

    def factorize(self) -> bool:
        """Whether the matrix is positive definite."""
        self._factor = np.zeros(self.entries)
        local, progress = np.empty(len(self._order), dtype=np.int64), Progress("factorisation")
        waiting: list[tuple[Array, Array]] = []
        starts, ends, blocks = (
            self._starts.tolist(),
            self._border_starts.tolist(),
            self._blocks.tolist(),
        )
        for step, has_children in enumerate(self._has_children.tolist()):
            first, own = starts[step], starts[step + 1] - starts[step]
            border = self._borders[ends[step] : ends[step + 1]]
            a = self._factor[blocks[step] : blocks[step] + own * own].reshape(own, own)
            bt = self._factor[blocks[step] + own * own : blocks[step + 1]].reshape(own, len(border))
            c = np.zeros((len(border), len(border)))
            _number_front(first, own, border, local)
            if has_children:
                _add_update(*waiting.pop(), local, a, bt, c)
                _add_update(*waiting.pop(), local, a, bt, c)
            else:
                entering = self._entering[self._entries_at[step] : self._entries_at[step + 1]]
                _add_parts(self._parts, entering, self._places, local, a, bt, c)
            if own and dpotrf(a.T, 1, 0, 1)[1] != 0:
                return False
            if bt.size:
                dtrsm(1.0, a.T, bt.T, 1, 1, 1, 0, 1)
                dsyrk(-1.0, bt.T, 1.0, c.T, 0, 1, 1)
            waiting.append((border, c))
            progress.update(f"front {step + 1:,}")
        return True

    def solve(self, right_side: Array) -> Array:
        """Both vectors are over all unknowns; the result is zero at those not solved for."""
        x = right_side[self._order]
        _substitute(self._factor, self._blocks, self._starts, self._borders, self._border_starts, x)
        return np.append(x, 0.0)[self._places]


@kernel
def _borders(
    parts: Parts,
    entering: Array,
    entries_at: Array,
    places: Array,
    starts: Array,
    has_children: Array,
) -> tuple[Array, Array]:
    """Offsets and sorted members of each step's border, from its parts or its children."""
    offsets = np.zeros(len(starts), dtype=np.int64)
    borders, seen = np.empty(4 * len(places), dtype=np.int64), np.full(len(places), -1)
    waiting, top = np.empty(len(starts), dtype=np.int64), 0
    for step in range(len(has_children)):
        count, last = offsets[step], starts[step + 1]
        if count + len(places) > len(borders):
            borders = np.concatenate((borders, borders))
        for _ in range(2 * has_children[step]):
            top -= 1
            for k in range(offsets[waiting[top]], offsets[waiting[top] + 1]):
                place = borders[k]
                if place >= last and seen[place] != step:
                    borders[count], seen[place], count = place, step, count + 1
        for part in entering[entries_at[step] : entries_at[step + 1]]:
            for k in range(parts.starts[part], parts.starts[part + 1]):
                place = places[parts.members[k]]
                if place >= last and seen[place] != step:
                    borders[count], seen[place], count = place, step, count + 1
        borders[offsets[step] : count].sort()
        offsets[step + 1], waiting[top], top = count, step, top + 1
    return offsets, borders[: offsets[-1]]


@kernel
def _number_front(first: int, own: int, border: Array, local: Array) -> None:
    for k in range(own):
        local[first + k] = k
    for k in range(len(border)):
        local[border[k]] = own + k


@kernel
def _add_parts(
    parts: Parts, chosen: Array, places: Array, local: Array, a: Array, bt: Array, c: Array
) -> None:
    """Fill the front of a step without children. A spare last row and column take what is given."""
    starts, members, blocks, values = parts
    own, size = len(a), len(a) + len(c)
    front = np.zeros((size + 1, size + 1))
    for part in chosen:
        count, entry = starts[part + 1] - starts[part], np.uint64(blocks[part])
        targets = np.empty(count, dtype=np.uint64)
        for i in range(count):
            place = places[members[starts[part] + i]]
            targets[i] = local[place] if place >= 0 else size
        for i in range(count):
            for j in range(count):
                front[targets[i], targets[j]] += values[entry]
                entry += np.uint64(1)
    _copy_block(front, 0, 0, a)
    _copy_block(front, 0, own, bt)
    _copy_block(front, own, own, c)


@kernel
def _copy_block(source: Array, row: int, column: int, block: Array) -> None:
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            block[i, j] = source[np.uint64(row + i), np.uint64(column + j)]


@kernel
def _add_update(border: Array, update: Array, local: Array, a: Array, bt: Array, c: Array) -> None:
    """Add what a child handed up. Unsigned indices spare the test for a negative one."""
    own, size = len(a), np.uint64(len(border))
    targets, split = np.empty(size, dtype=np.uint64), np.uint64(0)
    for k in range(len(border)):
        place = local[border[k]]
        targets[k] = place if place < own else place - own
        split += np.uint64(place < own)
    for i in range(size):
        row = targets[i]
        for j in range(i, split):
            a[row, targets[j]] += update[i, j]
        right = bt if i < split else c
        for j in range(split if i < split else np.uint64(i), size):
            right[row, targets[j]] += update[i, j]


@simd_kernel
def _substitute(
    factor: Array, blocks: Array, starts: Array, borders: Array, border_starts: Array, x: Array
) -> None:
    """x ← L⁻ᵀ L⁻¹ x."""
    steps, work = len(starts) - 1, np.empty(len(x))
    for turn in range(2 * steps):
        step = min(turn, 2 * steps - 1 - turn)
        own, border = (
            x[starts[step] : starts[step + 1]],
            borders[border_starts[step] : border_starts[step + 1]],
        )
        middle = blocks[step] + len(own) ** 2
        a = factor[blocks[step] : middle].reshape(len(own), len(own))
        bt = factor[middle : blocks[step + 1]].reshape(len(own), len(border))
        for k in range(len(border)):
            work[k] = x[border[k]]
        if turn < steps:
            _forward(a, bt, own, work)
            for k in range(len(border)):
                x[border[k]] = work[k]
        else:
            _backward(a, bt, own, work)


@simd_kernel
def _forward(a: Array, bt: Array, own: Array, border: Array) -> None:
    for i in range(len(own)):
        value = own[i] = own[i] / a[i, i]
        for j in range(np.uint64(i + 1), np.uint64(len(own))):
            own[j] -= a[i, j] * value
        for j in range(bt.shape[1]):
            border[j] -= bt[i, j] * value


@simd_kernel
def _backward(a: Array, bt: Array, own: Array, border: Array) -> None:
    for i in range(len(own) - 1, -1, -1):
        total = own[i]
        for j in range(np.uint64(i + 1), np.uint64(len(own))):
            total -= a[i, j] * own[j]
        for j in range(bt.shape[1]):
            total -= bt[i, j] * border[j]
        own[i] = total / a[i, i]
