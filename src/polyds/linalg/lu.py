"""A multifrontal block LU factorisation, for matrices that are not symmetric or not definite.

Of each front [[A, B], [C, D]] it keeps A⁻¹, A⁻¹B and C, and hands on D − C A⁻¹ B. Pivots are chosen
only within A, so its user must check the residual.
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, subroutine
from polyds.common.simd import WIDTH, packs, padded, spread, total
from polyds.linalg.dissection import Dissection
from polyds.linalg.fronts import (
    EliminationTree,
    Fronts,
    Storage,
    border_of,
    fill_front,
    kept_blocks,
)
from polyds.linalg.lapack import invert, multiply
from polyds.linalg.parts import CellMatrix, Parts


class BlockLu(Fronts):
    def __init__(self, matrix: CellMatrix, dissection: Dissection) -> None:
        super().__init__(matrix, dissection, symmetric=False)

    def factorize(self, scale: Array) -> bool:
        """That of diag(scale) A diag(scale). Returns whether every block had an inverse."""
        self._scale = scale
        return self._factorize(_eliminate, scale)

    def solve(self, right_side: Array) -> Array:
        return self._scale * self._solve(_substitute, self._scale * right_side)


@kernel
def _eliminate(
    tree: EliminationTree, parts: Parts, scale: Array, storage: Storage, first: int, stop: int
) -> bool:
    for step in range(first, stop):
        top, c, d = fill_front(tree, parts, scale, storage, step, False)
        own = len(top)
        a, b = top[:, :own], top[:, padded(own) :]
        if own and not invert(a):
            return False
        if b.size:
            multiply(1.0, a, b.copy(), 0.0, b)
            multiply(-1.0, c, b, 1.0, d)
    return True


@kernel
def _substitute(tree: EliminationTree, factor: Array, blocks: Array, x: Array) -> None:
    steps = len(tree.heights)
    for turn in range(2 * steps):
        step = min(turn, 2 * steps - 1 - turn)
        (top, c), border = kept_blocks(tree, factor, blocks, step), border_of(tree, step)
        own = x[tree.starts[step] : tree.starts[step + 1]]
        if turn < steps:
            for k, value in enumerate(_product(top, 0, own)):
                own[k] = value
            for k, value in enumerate(_product(c, 0, own)):
                x[border[k]] -= value
        else:
            for k, value in enumerate(_product(top, padded(len(own)), x[border])):
                own[k] -= value


@subroutine
def _product(matrix: Array, first: int, vector: Array) -> Array:
    """With the columns from `first` on, which starts a pack."""
    out, whole = np.empty(len(matrix)), np.zeros(padded(len(vector)))
    for j, value in enumerate(vector):
        whole[j] = value
    rows, factors, start = packs(matrix), packs(whole), first // WIDTH
    for i in range(len(matrix)):
        sums = spread(0.0)
        for p in range(len(factors)):
            sums += rows[i, np.uint64(start + p)] * factors[p]
        out[i] = total(sums)
    return out
