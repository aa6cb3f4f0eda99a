"""Small dense linear algebra, one matrix per cell.

At these sizes the kernels are two to three times as fast as BLAS called cell by cell, and
threads that use them share no lock.
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, simd_kernel
from polyds.common.simd import WIDTH, packs, pad, padded, spread, total


@kernel
def products(left: Array, right: Array, symmetric: bool, out: Array, first: int) -> None:
    """left rightᵀ, for padded rows, into the columns of `out` from `first` on.

    It goes three rows by three at a time, so that nine sums stay in registers.
    """
    a, b, rows, columns = packs(left), packs(right), len(left), len(right)
    for i0 in range(0, rows, 3):
        i1, i2 = min(i0 + 1, rows - 1), min(i0 + 2, rows - 1)
        for j0 in range(i0 if symmetric else 0, columns, 3):
            j1, j2 = min(j0 + 1, columns - 1), min(j0 + 2, columns - 1)
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = spread(0.0)
            for p in range(a.shape[1]):
                a0, a1, a2, b0, b1, b2 = a[i0, p], a[i1, p], a[i2, p], b[j0, p], b[j1, p], b[j2, p]
                s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
                s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
                s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
            k0, k1, k2 = first + j0, first + j1, first + j2
            out[i0, k0], out[i0, k1], out[i0, k2] = total(s00), total(s01), total(s02)
            out[i1, k0], out[i1, k1], out[i1, k2] = total(s10), total(s11), total(s12)
            out[i2, k0], out[i2, k1], out[i2, k2] = total(s20), total(s21), total(s22)
    if symmetric:
        for i in range(rows):
            for j in range(i):
                out[i, first + j] = out[j, first + i]


@kernel
def weighted(table: Array, weights: Array) -> Array:
    """Rows (n, components × points) times the padded weights (points,) of a rule."""
    result = np.empty_like(table)
    rows, w, out = packs(table), packs(weights), packs(result)
    for i in range(len(rows)):
        for first in range(0, rows.shape[1], len(w)):
            for p in range(len(w)):
                out[i, np.uint64(first + p)] = rows[i, np.uint64(first + p)] * w[p]
    return result


def inner(a: Array, b: Array, weights: Array) -> Array:
    """The matrix of weighted inner products (a_i, b_j) on each cell: (cells, i, j).

    `a` and `b` are (cells, functions, points) or (cells, functions, 2, points); `weights` is
    (cells, points).
    """
    if a.shape[1] > b.shape[1]:
        # The first one is copied to be weighted, so it should be the smaller.
        return inner(b, a, weights).transpose(0, 2, 1).copy()
    weights = pad(weights)
    width = weights.shape[1] * (1 if b.ndim == 3 else 2)
    left = pad(a).reshape(*a.shape[:2], width)
    right = left if a is b else pad(b).reshape(*b.shape[:2], width)
    return _inner(left, right, weights, a is b)


@kernel
def _inner(a: Array, b: Array, weights: Array, symmetric: bool) -> Array:
    out = np.empty((len(a), a.shape[1], b.shape[1]))
    for cell in range(len(a)):
        products(weighted(a[cell], weights[cell]), b[cell], symmetric, out[cell], 0)
    return out


@kernel
def subtract_combinations(
    shares: Array, shift: int, table: Array, out: Array, rows: tuple[int, int], upper: bool
) -> None:
    """out[i] −= Σ_k shares[k, shift + i] table[k] for i in a range of `rows`, which are padded.

    `out` goes with the last columns of `table`; `upper` leaves out its packs left of the diagonal.
    It goes four rows by two packs at a time.
    """
    t, o, (start, stop) = packs(table), packs(out), rows
    skip = t.shape[1] - o.shape[1]
    for i0 in range(start, stop, 4):
        i1, i2, i3 = min(i0 + 1, stop - 1), min(i0 + 2, stop - 1), min(i0 + 3, stop - 1)
        for p in range(i0 // WIDTH if upper else 0, o.shape[1], 2):
            q = min(p + 1, o.shape[1] - 1)
            p0, p1, p2, p3 = o[i0, p], o[i1, p], o[i2, p], o[i3, p]
            q0, q1, q2, q3 = o[i0, q], o[i1, q], o[i2, q], o[i3, q]
            for k in range(len(t)):
                c0, c1 = shares[k, shift + i0], shares[k, shift + i1]
                c2, c3 = shares[k, shift + i2], shares[k, shift + i3]
                tp, tq = t[k, skip + p], t[k, skip + q]
                p0, p1, p2, p3 = p0 - c0 * tp, p1 - c1 * tp, p2 - c2 * tp, p3 - c3 * tp
                q0, q1, q2, q3 = q0 - c0 * tq, q1 - c1 * tq, q2 - c2 * tq, q3 - c3 * tq
            o[i0, p], o[i1, p], o[i2, p], o[i3, p] = p0, p1, p2, p3
            o[i0, q], o[i1, q], o[i2, q], o[i3, q] = q0, q1, q2, q3


def combine(coefficients: Array, table: Array) -> Array:
    """Σ_j coefficients[cell, j] table[cell, j, ...]: (cells, ...)."""
    cells, terms, *shape = table.shape
    flat = np.ascontiguousarray(table).reshape(cells, terms, int(np.prod(shape)))
    return _combine(np.array(coefficients, float, order="C"), flat).reshape(cells, *shape)


@simd_kernel
def _combine(coefficients: Array, table: Array) -> Array:
    cells, terms, count = table.shape
    out = np.zeros((cells, count))
    for cell in range(cells):
        for j in range(terms):
            share = coefficients[cell, j]
            for p in range(count):
                out[cell, p] += share * table[cell, j, p]
    return out


def tested(table: Array, weighted: Array) -> Array:
    """Σ table[cell, j, ...] weighted[cell, ...], the transpose of `combine`: (cells, j)."""
    return (table.reshape(*table.shape[:2], -1) @ weighted.reshape(len(table), -1, 1))[..., 0]


@kernel
def eliminate(systems: Array, count: int) -> None:
    """Gauss–Jordan elimination of the first `count` unknowns, in place.

    Each system [[A, B], [C, D]], with A of size `count`, gets A⁻¹B in the place of B and the Schur
    complement D − CA⁻¹B in the place of D. There is no pivoting: the blocks met here are definite,
    and without it the result does not depend on the units of the unknowns.
    """
    cells, rows, columns = systems.shape
    work = np.zeros((rows, padded(columns)))
    lines = packs(work)
    for cell in range(cells if count else 0):
        for i in range(rows):
            for j in range(columns):
                work[i, j] = systems[cell, i, j]
        for k in range(count):
            inverse, first = 1.0 / work[k, k], np.uint64((k + 1) // WIDTH)
            # This column is finished, and the packs may overwrite it.
            for i in range(rows):
                systems[cell, i, k] = work[i, k]
            for p in range(first, np.uint64(lines.shape[1])):
                lines[k, p] *= inverse
            for i in range(rows):
                factor = work[i, k]
                if i != k and factor != 0.0:
                    for p in range(first, np.uint64(lines.shape[1])):
                        lines[i, p] -= factor * lines[k, p]
        for i in range(rows):
            for j in range(count, columns):
                systems[cell, i, j] = work[i, j]


@kernel
def solve_rows(system: Array) -> None:
    """[A B] ← [I A⁻¹B] for one definite A, in padded rows."""
    rows = packs(system)
    for k in range(len(system)):
        inverse, start, stop = 1.0 / system[k, k], np.uint64(k // WIDTH), np.uint64(rows.shape[1])
        for p in range(start, stop):
            rows[k, p] *= inverse
        for i in range(len(system)):
            factor = system[i, k]
            for p in range(start, stop if i != k else start):
                rows[i, p] -= factor * rows[k, p]


@simd_kernel
def eliminate_loads(steps: Array, count: int, loads: Array) -> None:
    """Do to further columns (cells, rows), in place, what `eliminate` did to the others.

    `steps` is what it left in the first `count` columns. For loads that are zero in their first
    rows, as many of those columns may be left out.
    """
    cells, rows, kept = steps.shape
    for cell in range(cells):
        for step in range(kept):
            k = count - kept + step
            value = loads[cell, k] * (1.0 / steps[cell, k, step])
            for i in range(rows):
                loads[cell, i] -= steps[cell, i, step] * value
            loads[cell, k] = value


def solve_definite(matrices: Array, right_sides: Array) -> Array:
    """A⁻¹B for (cells, n, n) and (cells, n, m)."""
    size = matrices.shape[1]
    systems = np.concatenate([matrices, right_sides], axis=2)
    systems = np.ascontiguousarray(systems)
    eliminate(systems, size)
    return systems[:, :, size:]
