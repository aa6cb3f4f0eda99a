"""A multifrontal Cholesky factorisation.

Of each front [[A, B], [Bᵀ, D]], with A = UᵀU, it keeps [U, U⁻ᵀB] and hands on D − BᵀA⁻¹B.
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import inlined, kernel, subroutine
from polyds.common.simd import WIDTH, packs, padded, spread, total
from polyds.linalg.dense import subtract_combinations
from polyds.linalg.dissection import Dissection
from polyds.linalg.fronts import (
    EliminationTree,
    Fronts,
    Storage,
    border_of,
    fill_front,
    kept_blocks,
)
from polyds.linalg.lapack import cholesky, divide, subtract_square
from polyds.linalg.parts import CellMatrix, Parts

# On fronts with fewer rows, LAPACK spends much of its time in getting ready.
_MOST_BY_HAND = 128


class Cholesky(Fronts):
    def __init__(self, matrix: CellMatrix, dissection: Dissection) -> None:
        super().__init__(matrix, dissection, symmetric=True)

    def factorize(self) -> bool:
        """Whether the matrix is positive definite."""
        return self._factorize(_eliminate, np.ones(len(self._tree.places)))

    def solve(self, right_side: Array) -> Array:
        return self._solve(_substitute, right_side)


@kernel
def _eliminate(
    tree: EliminationTree, parts: Parts, scale: Array, storage: Storage, first: int, stop: int
) -> bool:
    for step in range(first, stop):
        top, _, d = fill_front(tree, parts, scale, storage, step, True)
        own = len(top)
        if own <= _MOST_BY_HAND:
            if not _factorize_rows(top):
                return False
            subtract_combinations(top, padded(own), top, d, (0, len(d)), True)
        else:
            u, b = top[:, :own], top[:, padded(own) :]
            if not cholesky(u):
                return False
            if len(d):
                divide(u, b)
                subtract_square(b, d)
    return True


@inlined
def _factorize_rows(top: Array) -> bool:
    """[A B] ← [U, U⁻ᵀB], four rows at a time; whether A is positive definite."""
    rows = packs(top)
    for first in range(0, len(top), WIDTH):
        stop, start = min(first + WIDTH, len(top)), np.uint64(first // WIDTH)
        subtract_combinations(top, 0, top[:first], top, (first, stop), True)
        for i in range(first, stop):
            for k in range(first, i):
                share = top[k, i]
                for p in range(start, np.uint64(rows.shape[1])):
                    rows[i, p] -= share * rows[k, p]
            if not top[i, i] > 0:
                return False
            inverse = 1 / np.sqrt(top[i, i])
            for p in range(start, np.uint64(rows.shape[1])):
                rows[i, p] *= inverse
            for j in range(first, i):
                top[i, j] = 0.0
    return True


@kernel
def _substitute(tree: EliminationTree, factor: Array, blocks: Array, x: Array) -> None:
    """x ← U⁻¹ U⁻ᵀ x, for the whole factor."""
    steps = len(tree.heights)
    for turn in range(2 * steps):
        step = min(turn, 2 * steps - 1 - turn)
        top, border = kept_blocks(tree, factor, blocks, step)[0], border_of(tree, step)
        own, work = x[tree.starts[step] : tree.starts[step + 1]], np.zeros(top.shape[1])
        later = work[padded(len(own)) :]
        for k, place in enumerate(border):
            later[k] = x[place]
        if turn < steps:
            _forward(top, own, work)
            for k, place in enumerate(border):
                x[place] = later[k]
        else:
            _backward(top, own, work)


@subroutine
def _forward(top: Array, own: Array, work: Array) -> None:
    """`work` goes with the columns, and is zero in those of `own` at first."""
    rows, rest = packs(top), packs(work)
    for i in range(len(own)):
        value = own[i] = (own[i] + work[i]) / top[i, i]
        for p in range(np.uint64(i // WIDTH), np.uint64(len(rest))):
            rest[p] -= value * rows[i, p]


@subroutine
def _backward(top: Array, own: Array, work: Array) -> None:
    rows, known = packs(top), packs(work)
    for i in range(len(own) - 1, -1, -1):
        sums = spread(0.0)
        # From the end, so that memory is read in one direction throughout.
        for p in range(len(known) - 1, i // WIDTH - 1, -1):
            sums += rows[i, np.uint64(p)] * known[np.uint64(p)]
        work[i] = own[i] = (own[i] - total(sums)) / top[i, i]
