"""The matrix of the corrected gradients for a constant diffusion, without tabulating them.

Let Π project on P_{r−1}², whose mass matrix is H, and let M be the moments that `correction.py`
asks for. The corrected gradient is its projection H⁻¹M plus (I − Π)∇φ, which is orthogonal to it:

    matrix = Mᵀ H⁻¹ M + Q((I − Π)∇φ, (I − Π)∇φ).

If r ≥ N − 2, each φ is a member of P_r, which the second term does not see, plus a sum of the
N (N − 3)/2 supplemental functions. Only those need their gradients.
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, simd_kernel
from polyds.elements.polynomials import edge_moments, monomials
from polyds.elements.serendipity.correction import (
    Layout,
    add_divergence_terms,
    negated_solutions,
    side_by_side,
    subtract_boundary_terms,
)
from polyds.elements.serendipity.tabulation import BasisArrays, of_cell, values_and_supplements
from polyds.linalg.dense import add_combinations, eliminate, products, weighted_products


@kernel
def split_stiffness(
    tag: Array,
    layout: Layout,
    basis: BasisArrays,
    bubbles: Array,
    vertices: Array,
    points: Array,
    weights: Array,
    sources: Array,
) -> tuple[Array, Array]:
    """(∇φ, ∇φ) and (f, φ) for several f (cells, k, points); the order is at least 2."""
    traces, owners, powers = layout
    (cells, sides), degree, count = vertices.shape[:2], len(traces) - 2, len(powers)
    size, loads, lower = sides * (degree + 1) + len(bubbles), sources.shape[1], count - degree - 1
    matrices, out = np.empty((cells, size, size)), np.empty((cells, loads, size))
    for cell in range(cells):
        one, own = slice(cell, cell + 1), of_cell(basis, cell)
        w, tests = weights[one], monomials(own.frames, points[one], degree)
        values, slopes, shares = values_and_supplements(own, bubbles, owners, points[cell])
        rows, components = tests.reshape(1, count, 1, -1), slopes.reshape(1, -1, w.shape[1])
        # [H | −M | Q(m ∂σ)], for the supplemental functions σ.
        mass = side_by_side(weighted_products(rows, tests, w, True), np.zeros((1, count, 2 * size)))
        subtract_boundary_terms(
            edge_moments(own.frames, vertices[one], degree), vertices[one], traces, owners, mass
        )
        add_divergence_terms(
            weighted_products(rows[:, :lower].copy(), values, w, False), own.frames, powers, mass
        )
        systems = side_by_side(mass, weighted_products(rows, components, w, False))
        eliminate(systems, count)
        solutions = negated_solutions(systems)
        add_combinations(solutions[:, 2 * size :].copy(), tests, components)
        rest = weighted_products(slopes, slopes.reshape(1, slopes.shape[1], -1), w, True)
        _combine(mass[0], solutions[0], shares, rest[0], matrices[cell])
        load = weighted_products(sources[cell].reshape(1, loads, 1, -1), values, w, False)
        for k in range(loads):
            for i in range(size):
                out[cell, k, i] = load[0, k, i]
    return matrices, out


@simd_kernel
def _combine(system: Array, solutions: Array, shares: Array, rest: Array, out: Array) -> None:
    """Mᵀ H⁻¹ M + shares · rest · sharesᵀ, from [H | −M] and (H⁻¹M)ᵀ."""
    count, (size, supplements) = len(system), shares.shape
    left, right = (
        np.zeros((size, 2 * count + supplements)),
        np.empty((size, 2 * count + supplements)),
    )
    for i in range(size):
        for axis in range(2):
            for m in range(count):
                left[i, axis * count + m] = -system[m, count + 2 * i + axis]
                right[i, axis * count + m] = solutions[2 * i + axis, m]
        for j in range(supplements):
            right[i, 2 * count + j] = shares[i, j]
            for k in range(supplements):
                left[i, 2 * count + j] += shares[i, k] * rest[j, k]
    products(left, right, True, out)
