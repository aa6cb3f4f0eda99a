"""Corrected gradients, with which a quadrature rule Q integrates by parts exactly.

No rule is exact for the rational terms of the basis, so convergence would stall at Q's error. In
the bilinear forms, each ∇φ therefore becomes ∇φ + c, with the c ∈ P_{r−1}² for which

    Q((∇φ + c)·v) = ∫_∂E φ v·ν − Q(φ div v)    for all v ∈ P_{r−1}².

See Chi, Talischi, Lopez-Pamies and Paulino, Comput. Methods Appl. Mech. Engrg. 306 (2016).
"""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, simd_kernel
from polyds.elements.polynomials import edge_moments, monomials
from polyds.linalg.dense import add_combinations, eliminate, weighted_products


class Layout(NamedTuple):
    """`polynomials.traces`, which function has each on each edge, and the exponents of P_{r−1}."""

    traces: Array
    owners: Array
    powers: Array


@kernel
def correct_gradients(
    tag: Array,
    layout: Layout,
    vertices: Array,
    frames: Array,
    points: Array,
    weights: Array,
    values: Array,
    gradients: Array,
) -> None:
    """Add c to `gradients` (cells, functions, 2, points) in place."""
    traces, owners, powers = layout
    cells, functions, _, size = gradients.shape
    count, degree = len(powers), len(traces) - 2
    tests = monomials(frames, points, degree)
    components = gradients.reshape(cells, 2 * functions, size)
    # [Q(m m) | Q(m ∂φ)], whose right part becomes −Q(m c), and then −c.
    rows = tests.reshape(cells, count, 1, size)
    mass, moments = (
        weighted_products(rows, tests, weights, True),
        weighted_products(rows, components, weights, False),
    )
    systems = side_by_side(mass, moments)
    subtract_boundary_terms(
        edge_moments(frames, vertices, degree), vertices, traces, owners, systems
    )
    if degree > 0:
        lower = monomials(frames, points, degree - 1).reshape(cells, -1, 1, size)
        add_divergence_terms(
            weighted_products(lower, values, weights, False), frames, powers, systems
        )
    eliminate(systems, count)
    add_combinations(negated_solutions(systems), tests, components)


@simd_kernel
def side_by_side(left: Array, right: Array) -> Array:
    (cells, count, columns), first = right.shape, left.shape[2]
    out = np.empty((cells, count, first + columns))
    for cell in range(cells):
        for i in range(count):
            for j in range(first):
                out[cell, i, j] = left[cell, i, j]
            for j in range(columns):
                out[cell, i, first + j] = right[cell, i, j]
    return out


@simd_kernel
def negated_solutions(systems: Array) -> Array:
    cells, count, columns = systems.shape
    out = np.empty((cells, columns - count, count))
    for cell in range(cells):
        for j in range(columns - count):
            for i in range(count):
                out[cell, j, i] = -systems[cell, i, count + j]
    return out


@simd_kernel
def subtract_boundary_terms(
    moments: Array, vertices: Array, traces: Array, owners: Array, out: Array
) -> None:
    """∫_∂E φ m ν, from the known polynomial traces; each has at most two Legendre terms."""
    cells, count, sides, degrees = moments.shape
    for cell in range(cells):
        for k in range(sides):
            normal_x = vertices[cell, (k + 1) % sides, 1] - vertices[cell, k, 1]
            normal_y = vertices[cell, k, 0] - vertices[cell, (k + 1) % sides, 0]
            for trace in range(len(traces)):
                column = count + 2 * owners[k, trace]
                for j in (max(trace - 2, 0), max(trace, 1)):
                    for test in range(count if j < degrees else 0):
                        mean = traces[trace, j] * moments[cell, test, k, j]
                        out[cell, test, column] -= mean * normal_x
                        out[cell, test, column + 1] -= mean * normal_y


@simd_kernel
def add_divergence_terms(lower: Array, frames: Array, powers: Array, out: Array) -> None:
    """Q(φ ∇m), from Q(φ m) for the monomials of one degree less."""
    count = len(powers)
    for cell in range(len(lower)):
        for test in range(1, count):
            a, b = powers[test, 0], powers[test, 1]
            for function in range(lower.shape[2]):
                by_xi = a * lower[cell, test - a - b, function] if a else 0.0
                by_eta = b * lower[cell, test - a - b - 1, function] if b else 0.0
                for axis in range(2):
                    slope = frames[cell, 0, axis] * by_xi + frames[cell, 1, axis] * by_eta
                    out[cell, test, count + 2 * function + axis] += slope
