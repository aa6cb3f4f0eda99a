"""Small dense linear algebra, one matrix per cell.

At these sizes the kernels are two to three times as fast as BLAS called cell by cell, and
threads that use them share no lock.
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import simd_kernel


@simd_kernel
def products(a: Array, b: Array, symmetric: bool, out: Array) -> None:
    """out = a bᵀ, three rows by three at a time so that nine sums stay in registers."""
    rows, columns = a.shape[0], b.shape[0]
    for i0 in range(0, rows, 3):
        i1, i2 = min(i0 + 1, rows - 1), min(i0 + 2, rows - 1)
        for j0 in range(i0 if symmetric else 0, columns, 3):
            j1, j2 = min(j0 + 1, columns - 1), min(j0 + 2, columns - 1)
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
            for p in range(a.shape[1]):
                a0, a1, a2, b0, b1, b2 = a[i0, p], a[i1, p], a[i2, p], b[j0, p], b[j1, p], b[j2, p]
                s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
                s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
                s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
            out[i0, j0], out[i0, j1], out[i0, j2] = s00, s01, s02
            out[i1, j0], out[i1, j1], out[i1, j2] = s10, s11, s12
            out[i2, j0], out[i2, j1], out[i2, j2] = s20, s21, s22
    if symmetric:
        for i in range(rows):
            for j in range(i):
                out[i, j] = out[j, i]


@simd_kernel
def weighted_products(a: Array, b: Array, weights: Array, symmetric: bool) -> Array:
    """`inner` for kernels: a is (cells, i, components, points), and b has those last two flat."""
    cells, rows, components, points = a.shape
    out = np.empty((cells, rows, b.shape[1]))
    weighted = np.empty((rows, components, points))
    for cell in range(cells):
        for i in range(rows):
            for component in range(components):
                for p in range(points):
                    weighted[i, component, p] = a[cell, i, component, p] * weights[cell, p]
        products(weighted.reshape(rows, components * points), b[cell], symmetric, out[cell])
    return out


def inner(a: Array, b: Array, weights: Array) -> Array:
    """The matrix of weighted inner products (a_i, b_j) on each cell: (cells, i, j).

    `a` and `b` are (cells, functions, points) or (cells, functions, 2, points); `weights` is
    (cells, points).
    """
    if a.shape[1] > b.shape[1]:
        # The first one is copied to be weighted, so it should be the smaller.
        return inner(b, a, weights).transpose(0, 2, 1).copy()
    components, points = 1 if b.ndim == 3 else 2, weights.shape[1]
    return weighted_products(
        np.ascontiguousarray(a).reshape(*a.shape[:2], components, points),
        np.ascontiguousarray(b).reshape(*b.shape[:2], components * points),
        np.ascontiguousarray(weights),
        a is b,
    )


@simd_kernel
def add_combinations(coefficients: Array, table: Array, out: Array) -> None:
    """out += coefficients @ table: (cells, i, j) and (cells, j, points) into (cells, i, points)."""
    cells, rows, terms = coefficients.shape
    for cell in range(cells):
        for i in range(rows):
            # Five terms a pass, which saves most of the loads and stores of `out`.
            for j in range(0, terms, 5):
                c0, j0 = _term(coefficients, cell, i, j)
                c1, j1 = _term(coefficients, cell, i, j + 1)
                c2, j2 = _term(coefficients, cell, i, j + 2)
                c3, j3 = _term(coefficients, cell, i, j + 3)
                c4, j4 = _term(coefficients, cell, i, j + 4)
                t = table[cell]
                for p in range(table.shape[2]):
                    out[cell, i, p] += (
                        c0 * t[j0, p]
                        + c1 * t[j1, p]
                        + c2 * t[j2, p]
                        + c3 * t[j3, p]
                        + c4 * t[j4, p]
                    )


@simd_kernel
def _term(coefficients: Array, cell: int, i: int, j: int) -> tuple[float, int]:
    """A coefficient and its row of the table; past the end, a term that adds nothing."""
    return (coefficients[cell, i, j], j) if j < coefficients.shape[2] else (0.0, 0)


def combine(coefficients: Array, table: Array) -> Array:
    """Σ_j coefficients[cell, j] table[cell, j, ...]: (cells, ...)."""
    cells, terms, *shape = table.shape
    out = np.zeros((cells, 1, int(np.prod(shape))))
    flat = np.ascontiguousarray(table).reshape(cells, terms, out.shape[2])
    add_combinations(np.array(coefficients[:, None, :], order="C"), flat, out)
    return out.reshape(cells, *shape)


@simd_kernel
def eliminate(systems: Array, count: int) -> None:
    """Gauss–Jordan elimination of the first `count` unknowns, in place.

    Each system [[A, B], [C, D]], with A of size `count`, gets A⁻¹B in the place of B and the Schur
    complement D − CA⁻¹B in the place of D. There is no pivoting: the blocks met here are definite,
    and without it the result does not depend on the units of the unknowns.
    """
    cells, rows, columns = systems.shape
    pivot_row = np.zeros(columns)
    for cell in range(cells):
        for k in range(count):
            inverse = 1.0 / systems[cell, k, k]
            for j in range(columns):
                pivot_row[j] = systems[cell, k, j] * inverse if j > k else 0.0
            for i in range(rows):
                factor = systems[cell, i, k]
                if i != k and factor != 0.0:
                    for j in range(columns):
                        systems[cell, i, j] -= factor * pivot_row[j]
            for j in range(k + 1, columns):
                systems[cell, k, j] = pivot_row[j]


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
