"""A multifrontal Cholesky factorisation along a nested dissection, with LAPACK for the dense work.

Of each front [[A, Bᵀ], [B, C]] it keeps L = chol(A) and B L⁻ᵀ, and hands on C − B A⁻¹ Bᵀ.
LAPACK sees each array as its transpose, so only the upper triangles are used here.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf

from polyds.common.arrays import Array, offsets_of
from polyds.common.jit import kernel, simd_kernel
from polyds.linalg.dissection import Dissection
from polyds.linalg.fronts import Fronts
from polyds.linalg.parts import CellMatrix, Parts

# On smaller blocks, LAPACK spends most of its time in getting ready.
_MOST_BY_HAND = 64


class Cholesky(Fronts):
    """`entries` is the size of the factor."""

    def __init__(self, matrix: CellMatrix, dissection: Dissection) -> None:
        super().__init__(matrix, dissection)
        own = np.diff(self._starts)
        self._blocks = offsets_of(own * (own + np.diff(self._border_starts)))
        self.entries = int(self._blocks[-1])

    def factorize(self) -> bool:
        """Whether the matrix is positive definite."""
        self._factor = np.zeros(self.entries)
        local, waiting = np.empty(len(self._order), dtype=np.int64), list[tuple[Array, Array]]()
        blocks = pairwise(self._blocks.tolist())
        for (own, border, entering), (start, stop) in zip(self._each(local), blocks, strict=True):
            a = self._factor[start : start + own * own].reshape(own, own)
            bt = self._factor[start + own * own : stop].reshape(own, len(border))
            c = np.zeros((len(border), len(border)))
            if entering is None:
                _add_update(*waiting.pop(), local, a, bt, c)
                _add_update(*waiting.pop(), local, a, bt, c)
            else:
                _add_parts(self._parts, entering, self._places, local, a, bt, c)
            is_small = own <= _MOST_BY_HAND
            if not (_factorize_rows(a, bt) if is_small else dpotrf(a.T, 1, 0, 1)[1] == 0):
                return False
            if bt.size and not is_small:
                dtrsm(1.0, a.T, bt.T, 1, 1, 1, 0, 1)
            if bt.size:
                dsyrk(-1.0, bt.T, 1.0, c.T, 0, 1, 1)
            waiting.append((border, c))
        return True

    def solve(self, right_side: Array) -> Array:
        """Both vectors are over all unknowns; the result is zero at those not solved for."""
        x = right_side[self._order]
        _substitute(self._factor, self._blocks, self._starts, self._borders, self._border_starts, x)
        return np.append(x, 0.0)[self._places]


@simd_kernel
def _factorize_rows(a: Array, bt: Array) -> bool:
    """Lᵀ and L⁻¹ Bᵀ in place, row by row; whether A is positive definite."""
    for i in range(len(a)):
        _reduce_row(a, i, a, np.uint64(i))
        if not a[i, i] > 0:
            return False
        _reduce_row(a, i, bt, np.uint64(0))
        inverse = 1 / np.sqrt(a[i, i])
        for j in range(np.uint64(i), np.uint64(len(a))):
            a[i, j] *= inverse
        for j in range(bt.shape[1]):
            bt[i, j] *= inverse
    return True


@simd_kernel
def _reduce_row(a: Array, i: int, rows: Array, first: np.uint64) -> None:
    """Take a[k, i] × row k off row i for each k < i, four a pass, from the column `first` on."""
    for k in range(0, i, 4):
        k1, k2, k3 = min(k + 1, i - 1), min(k + 2, i - 1), min(k + 3, i - 1)
        c0, c1, c2, c3 = a[k, i], a[k1, i] * (k1 > k), a[k2, i] * (k2 > k1), a[k3, i] * (k3 > k2)
        for j in range(first, np.uint64(rows.shape[1])):
            rows[i, j] -= c0 * rows[k, j] + c1 * rows[k1, j] + c2 * rows[k2, j] + c3 * rows[k3, j]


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
