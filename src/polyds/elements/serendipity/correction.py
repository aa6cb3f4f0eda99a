"""Corrected gradients, with which a quadrature rule Q integrates by parts exactly.

No rule is exact for the rational terms of the basis, so convergence would stall at Q's error. In
the bilinear forms, each ∇φ therefore becomes ∇φ + c, with the c ∈ P_{r−1}² for which

    Q((∇φ + c)·v) = ∫_∂E φ v·ν − Q(φ div v)    for all v ∈ P_{r−1}².

See Chi, Talischi, Lopez-Pamies and Paulino, Comput. Methods Appl. Mech. Engrg. 306 (2016).
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import inlined, subroutine
from polyds.common.simd import padded
from polyds.elements.polynomials import edge_moments, monomials
from polyds.elements.serendipity.tabulation import BasisArrays
from polyds.linalg.dense import products, solve_rows, subtract_combinations, weighted


@inlined
def correct_gradients(
    basis: BasisArrays, cell: int, points: Array, weights: Array, values: Array, gradients: Array
) -> None:
    """Add c to one cell's `gradients` (functions, 2, points) in place."""
    components = gradients.reshape(-1, len(weights))
    # The right part of the system is −Q(m c), and then −c.
    tests, system = moment_system(basis, cell, points, weights, values, components, 0)
    solve_rows(system)
    subtract_combinations(system, len(tests), tests, components, (0, len(components)), False)


@subroutine
def moment_system(
    basis: BasisArrays,
    cell: int,
    points: Array,
    weights: Array,
    values: Array,
    components: Array,
    shift: int,
) -> tuple[Array, Array]:
    """The monomials m of P_{r−1} at the points, and [Q(m m) | Q(m g) − M] for the `components` g.

    M has the wanted moments ∫_∂E φ m ν − Q(φ ∇m), two columns for each φ, from the column `shift`.
    """
    one, degree = slice(cell, cell + 1), len(basis.traces) - 2
    tests = monomials(basis.frames[one], points.reshape(1, 2, -1), degree)[0]
    rows, count = weighted(tests, weights), len(tests)
    system = np.zeros((count, padded(count + shift + 2 * len(values))))
    products(rows, tests, True, system, 0)
    products(rows, components, False, system, count)
    on_edges = edge_moments(basis.frames[one], basis.vertices[one], degree)[0]
    _subtract_boundary_terms(basis, basis.vertices[cell], on_edges, system, count + shift)
    lower = np.empty((count - degree - 1, len(values)))
    products(rows[: len(lower)], values, False, lower, 0)
    _add_divergence_terms(lower, basis.frames[cell], degree, system, count + shift)
    return tests, system


@subroutine
def _subtract_boundary_terms(
    basis: BasisArrays, vertices: Array, moments: Array, out: Array, first: int
) -> None:
    """∫_∂E φ m ν, from the known polynomial traces; each has at most two Legendre terms."""
    count, sides, degrees = moments.shape
    for k in range(sides):
        normal_x = vertices[(k + 1) % sides, 1] - vertices[k, 1]
        normal_y = vertices[k, 0] - vertices[(k + 1) % sides, 0]
        for trace, function in enumerate(basis.owners[k]):
            column = first + 2 * function
            for j in (max(trace - 2, 0), max(trace, 1)):
                share = basis.traces[trace, j]
                for test in range(count if j < degrees else 0):
                    mean = share * moments[test, k, j]
                    out[test, column] -= mean * normal_x
                    out[test, column + 1] -= mean * normal_y


@subroutine
def _add_divergence_terms(lower: Array, frame: Array, degree: int, out: Array, first: int) -> None:
    """Q(φ ∇m) for m = ξ^a η^b, from Q(φ m) for the monomials of one degree less."""
    for total in range(1, degree + 1):
        for b in range(total + 1):
            a, test = total - b, total * (total + 1) // 2 + b
            for function in range(lower.shape[1]):
                by_xi = a * lower[test - total, function] if a else 0.0
                by_eta = b * lower[test - total - 1, function] if b else 0.0
                for axis in range(2):
                    slope = frame[0, axis] * by_xi + frame[1, axis] * by_eta
                    out[test, first + 2 * function + axis] += slope
