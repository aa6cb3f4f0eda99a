"""Corrected gradients, with which a quadrature rule Q integrates by parts exactly.

No rule is exact for the rational terms of the basis, so convergence would stall at Q's error. In
the bilinear forms, each ∇φ therefore becomes ∇φ + c, with the c ∈ P_{r−1}² for which

    Q((∇φ + c)·v) = ∫_∂E φ v·ν − Q(φ div v)    for all v ∈ P_{r−1}².

See Chi, Talischi, Lopez-Pamies and Paulino, Comput. Methods Appl. Mech. Engrg. 306 (2016).
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import simd_kernel
from polyds.elements import polynomials
from polyds.elements.batch import PolygonBatch
from polyds.elements.dense import add_combinations, eliminate, inner


def correct_gradients(
    batch: PolygonBatch,
    owners: Array,
    points: Array,
    weights: Array,
    values: Array,
    gradients: Array,
) -> None:
    """Add c to `gradients` in place. `owners` (N, r + 1) says which function has which trace."""
    order = owners.shape[1] - 1
    tests = batch.monomials(points, order - 1)
    count = tests.shape[1]
    components = gradients.reshape(batch.count, -1, weights.shape[1])
    # [Q(m m) | Q(m ∂φ)], whose right part becomes −Q(m c), and then −c.
    systems = np.concatenate(
        [inner(tests, tests, weights), inner(tests, components, weights)], axis=2
    )
    _subtract_boundary_terms(
        batch.edge_moments(order - 1),
        batch.scaled_normals,
        polynomials.traces(order),
        owners,
        systems,
    )
    if order > 1:
        lower = inner(values, tests[:, : polynomials.dimension(order - 2)], weights)
        _add_divergence_terms(lower, batch.frames, polynomials.exponents(order - 1), systems)
    eliminate(systems, count)
    add_combinations(
        np.negative(systems[:, :, count:].transpose(0, 2, 1), order="C"), tests, components
    )


@simd_kernel
def _subtract_boundary_terms(
    moments: Array, normals: Array, traces: Array, owners: Array, out: Array
) -> None:
    """∫_∂E φ m ν, from the known polynomial traces."""
    cells, count, sides, degrees = moments.shape
    for cell in range(cells):
        for test in range(count):
            for k in range(sides):
                for trace in range(len(traces)):
                    mean = 0.0
                    for j in range(max(trace - 2, 0), min(max(trace, 1) + 1, degrees)):
                        mean += traces[trace, j] * moments[cell, test, k, j]
                    column = count + 2 * owners[k, trace]
                    out[cell, test, column] -= mean * normals[cell, k, 0]
                    out[cell, test, column + 1] -= mean * normals[cell, k, 1]


@simd_kernel
def _add_divergence_terms(lower: Array, frames: Array, powers: Array, out: Array) -> None:
    """Q(φ ∇m), from Q(φ m) for the monomials of one degree less."""
    count = len(powers)
    for cell in range(len(lower)):
        for test in range(1, count):
            a, b = powers[test, 0], powers[test, 1]
            for function in range(lower.shape[1]):
                by_xi = a * lower[cell, function, test - a - b] if a else 0.0
                by_eta = b * lower[cell, function, test - a - b - 1] if b else 0.0
                for axis in range(2):
                    slope = frames[cell, 0, axis] * by_xi + frames[cell, 1, axis] * by_eta
                    out[cell, test, count + 2 * function + axis] += slope
