"""(D∇φ, ∇φ) and (f, φ) one cell at a time, so that its tables stay in the cache.

A constant D needs no table of the corrected gradients. Let Π project on P_{r−1}², whose mass matrix
is H, and let M be the moments that `correction.py` asks for. The corrected gradient is its
projection H⁻¹M plus (I − Π)∇φ, which is orthogonal to it:

    matrix = Mᵀ H⁻¹ M + Q((I − Π)∇φ, (I − Π)∇φ).

If r ≥ N − 2, each φ is a member of P_r, which the second term does not see, plus a sum of the
N (N − 3)/2 supplemental functions. Only those need their gradients.
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import inlined, kernel, subroutine
from polyds.common.simd import padded
from polyds.elements.serendipity.correction import correct_gradients, moment_system
from polyds.elements.serendipity.tabulation import (
    BasisArrays,
    scratch_for,
    tabulate_cell,
    values_and_supplements,
)
from polyds.linalg.dense import products, solve_rows, subtract_combinations, weighted


@kernel
def stiffness(
    basis: BasisArrays, points: Array, weights: Array, conductances: Array, sources: Array
) -> tuple[Array, Array]:
    """`conductances` are D times the weights, and `sources` (cells, k, points) several f."""
    (cells, count), scratch = weights.shape, scratch_for(basis, weights.shape[1])
    size = len(scratch.jets)
    matrices, loads = np.empty((cells, size, size)), np.empty((cells, sources.shape[1], size))
    values, gradients = np.empty((size, count)), np.empty((size, 2, count))
    for cell in range(cells):
        tabulate_cell(basis, cell, points[cell], scratch, values, gradients)
        if len(basis.owners) > 3:
            correct_gradients(basis, cell, points[cell], weights[cell], values, gradients)
        _gram(gradients, conductances[cell], matrices[cell])
        products(weighted(sources[cell], weights[cell]), values, False, loads[cell], 0)
    return matrices, loads


@kernel
def split_stiffness(
    basis: BasisArrays, points: Array, weights: Array, sources: Array
) -> tuple[Array, Array]:
    """For D = 1 and r ≥ N − 2."""
    (cells, count), scratch = weights.shape, scratch_for(basis, weights.shape[1])
    size, supplements = len(scratch.jets), len(basis.owners) * (len(basis.owners) - 3) // 2
    matrices, loads = np.empty((cells, size, size)), np.empty((cells, sources.shape[1], size))
    values, gradients = np.empty((size, count)), np.empty((supplements, 2, count))
    components, rest = gradients.reshape(-1, count), np.empty((supplements, supplements))
    for cell in range(cells):
        x, w = points[cell], weights[cell]
        values_and_supplements(basis, cell, x, scratch, values, gradients)
        # [H | Q(m ∂σ) | −M], for the supplemental functions σ.
        tests, system = moment_system(basis, cell, x, w, values, components, len(components))
        solved = system.copy()
        solve_rows(solved)
        subtract_combinations(solved, len(tests), tests, components, (0, len(components)), False)
        _gram(gradients, w, rest)
        _combine(system, solved, _shares(basis, cell, size), rest, matrices[cell])
        products(weighted(sources[cell], w), values, False, loads[cell], 0)
    return matrices, loads


@inlined
def _gram(gradients: Array, weights: Array, out: Array) -> None:
    rows = gradients.reshape(len(gradients), -1)
    products(weighted(rows, weights), rows, True, out, 0)


@subroutine
def _shares(basis: BasisArrays, cell: int, size: int) -> Array:
    """How much of each supplement each function has: (supplements, functions), padded.

    The rational term of edge l for edge k is a polynomial less (−1)^q times that of k for l.
    """
    beta, owners = basis.coefficients[cell], basis.owners
    sides, traces, term_count = beta.shape
    shares, number = np.zeros((sides * (sides - 3) // 2, padded(size))), 0
    sign = 1.0 if (term_count - sides + 3) % 2 else -1.0
    for k in range(sides):
        for j in range(min(sides - 3, sides - k - 2)):
            other = k + j + 2
            for trace in range(traces):
                shares[number, owners[k, trace]] += beta[k, trace, j]
                shares[number, owners[other, trace]] += sign * beta[other, trace, sides - 4 - j]
            number += 1
    return shares


@subroutine
def _combine(system: Array, solved: Array, shares: Array, rest: Array, out: Array) -> None:
    """Mᵀ H⁻¹ M + sharesᵀ · rest · shares, from −M and −H⁻¹M in the last columns of the systems."""
    count, size, (supplements, width) = len(system), len(out), shares.shape
    moments, fits = np.zeros((2 * count, width)), np.zeros((2 * count, width))
    for m in range(count):
        for axis in range(2):
            for i in range(size):
                column = np.uint64(count + 2 * supplements + 2 * i + axis)
                moments[2 * m + axis, i] = -system[m, column]
                fits[2 * m + axis, i] = solved[m, column]
    upper, minus_rest_shares = np.zeros((size, width)), np.zeros_like(shares)
    subtract_combinations(moments, 0, fits, upper, (0, size), True)
    subtract_combinations(rest, 0, shares, minus_rest_shares, (0, supplements), False)
    subtract_combinations(shares, 0, minus_rest_shares, upper, (0, size), True)
    for i in range(size):
        for j in range(np.uint64(i), np.uint64(size)):
            out[i, j] = out[j, i] = upper[i, j]
