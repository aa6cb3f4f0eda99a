"""A multifrontal block LU factorisation, for matrices that are not symmetric or not definite.

Of each front [[A, B], [C, D]] it keeps A⁻¹, A⁻¹B and C, and hands on D − C A⁻¹ B. Pivots are chosen
only within A, so its user must check the residual.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgetrf, dgetri

from polyds.common.arrays import Array, offsets_of
from polyds.common.jit import kernel, simd_kernel
from polyds.linalg.fronts import Fronts
from polyds.linalg.parts import Parts


class BlockLu(Fronts):
    def factorize(self, scale: Array) -> bool:
        """That of diag(scale) A diag(scale). Returns whether every block had an inverse."""
        owns = np.diff(self._starts)
        self._blocks = offsets_of(owns * (owns + 2 * np.diff(self._border_starts)))
        self._factor, self._scale = np.zeros(self._blocks[-1]), scale
        local, waiting = np.empty(len(self._order), dtype=np.int64), list[tuple[Array, Array]]()
        blocks = pairwise(self._blocks.tolist())
        for (own, border, entering), (start, stop) in zip(self._each(local), blocks, strict=True):
            size, kept = len(border), self._factor[start:stop]
            a, b = kept[: own * own].reshape(own, own), np.zeros((own, size))
            c, d = kept[own * (own + size) :].reshape(size, own), np.zeros((size, size))
            if entering is None:
                _add_update(*waiting.pop(), local, a, b, c, d)
                _add_update(*waiting.pop(), local, a, b, c, d)
            else:
                front = _front_of(self._parts, entering, self._places, scale, local, own + size)
                _add_update(np.empty(0, np.int64), front, local, a, b, c, d)
            # LAPACK sees each array as its transpose, and works in place.
            if own and dgetri(*dgetrf(a.T, 1)[:2], 32 * own, 1)[1] != 0:
                return False
            if b.size:
                response = kept[own * own : own * (own + size)].reshape(own, size)
                dgemm(1.0, b.T, a.T, 0.0, response.T, 0, 0, 1)
                dgemm(-1.0, response.T, c.T, 1.0, d.T, 0, 0, 1)
            waiting.append((border, d))
        return True

    def solve(self, right_side: Array) -> Array:
        """Both vectors are over all unknowns; the result is zero at those not solved for."""
        x = (self._scale * right_side)[self._order]
        _substitute(self._factor, self._blocks, self._starts, self._borders, self._border_starts, x)
        return self._scale * np.append(x, 0.0)[self._places]


@kernel
def _front_of(
    parts: Parts, chosen: Array, places: Array, scale: Array, local: Array, size: int
) -> Array:
    """That of a step without children."""
    starts, members, blocks, values = parts
    front = np.zeros((size, size))
    for part in chosen:
        own = members[starts[part] : starts[part + 1]]
        targets, scales = np.zeros(len(own), dtype=np.uint64), np.zeros(len(own))
        for i in range(len(own)):
            if places[own[i]] >= 0:
                targets[i], scales[i] = local[places[own[i]]], scale[own[i]]
        entry = np.uint64(blocks[part])
        for i in range(len(own) if size else 0):
            for j in range(len(own)):
                front[targets[i], targets[j]] += scales[i] * scales[j] * values[entry]
                entry += np.uint64(1)
    return front


@kernel
def _add_update(
    border: Array, update: Array, local: Array, a: Array, b: Array, c: Array, d: Array
) -> None:
    """Add what a child handed up, or with no `border`, a whole front."""
    own, size = len(a), np.uint64(len(update))
    targets, split = np.empty(size, dtype=np.uint64), np.uint64(0)
    for k in range(len(update)):
        place = local[border[k]] if len(border) else k
        targets[k] = place if place < own else place - own
        split += np.uint64(place < own)
    for i in range(size):
        row, left, right = targets[i], a if i < split else c, b if i < split else d
        for j in range(split):
            left[row, targets[j]] += update[i, j]
        for j in range(split, size):
            right[row, targets[j]] += update[i, j]


@simd_kernel
def _substitute(
    factor: Array, blocks: Array, starts: Array, borders: Array, border_starts: Array, x: Array
) -> None:
    steps, work, products = len(starts) - 1, np.empty(len(x)), np.empty(len(x))
    for turn in range(2 * steps):
        step = min(turn, 2 * steps - 1 - turn)
        own, kept = x[starts[step] : starts[step + 1]], factor[blocks[step] : blocks[step + 1]]
        border, count = borders[border_starts[step] : border_starts[step + 1]], len(own)
        if turn < steps:
            _product(kept, own, products[:count])
            for k in range(count):
                own[k] = products[k]
            _product(kept[count * (count + len(border)) :], own, products[: len(border)])
            for k in range(len(border)):
                x[border[k]] -= products[k]
        else:
            for k in range(len(border)):
                work[k] = x[border[k]]
            _product(kept[count * count :], work[: len(border)], products[:count])
            for k in range(count):
                own[k] -= products[k]


@simd_kernel
def _product(entries: Array, vector: Array, out: Array) -> None:
    """With the matrix whose rows start `entries`."""
    for i in range(len(out)):
        row, total = entries[i * len(vector) :], 0.0
        for j in range(len(vector)):
            total += row[j] * vector[j]
        out[i] = total
