"""Values and gradients of the direct serendipity basis; `residues.py` has the formula.

Every innermost loop runs over points, so that it vectorises. A jet is an array (3, points) that
holds a function's value, ∂/∂x and ∂/∂y.
"""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import simd_kernel


class BasisArrays(NamedTuple):
    """For each cell: λ_k, λ_kl, t_k, β and α, the scales of the vertex products, and the frame."""

    lines: Array
    pairs: Array
    coordinates: Array
    coefficients: Array
    scales: Array
    frames: Array


@simd_kernel
def tabulate(basis: BasisArrays, bubble_powers: Array, points: Array) -> tuple[Array, Array]:
    """Values (cells, functions, points) and gradients (cells, functions, 2, points).

    The functions are the N of the vertices, the r − 1 of each edge in turn, and the bubbles.
    """
    lines, pairs, coordinates, coefficients, scales, frames = basis
    cells, sides, traces, term_count = coefficients.shape
    count = points.shape[2]
    first_bubble = sides * (traces - 1)
    values = np.empty((cells, first_bubble + len(bubble_powers), count))
    gradients = np.empty((cells, first_bubble + len(bubble_powers), 2, count))
    jets = np.empty((first_bubble + len(bubble_powers), 3, count))
    lam, terms = np.empty((sides, count)), np.empty((term_count, 3, count))
    products, work = np.empty((sides, 3, count)), np.empty((3, count))
    for cell in range(cells):
        x, line = points[cell], lines[cell]
        _distances(line, x, lam)
        _vertex_products(line, lam, scales[cell], jets, products)
        for k in range(sides):
            _rational_terms(line, lam, pairs[cell, k], k, products, x, work, terms)
            _polynomial_terms(coordinates[cell], k, products, x, terms)
            _add_edge_terms(coefficients[cell], k, terms, jets, 3)
        if len(bubble_powers) > 0:
            _bubbles(line, lam, products, frames[cell], bubble_powers, x, jets)
        for function in range(len(jets)):
            for p in range(count):
                values[cell, function, p] = jets[function, 0, p]
            for axis in range(2):
                for p in range(count):
                    gradients[cell, function, axis, p] = jets[function, axis + 1, p]
    return values, gradients


@simd_kernel
def of_cell(basis: BasisArrays, cell: int) -> BasisArrays:
    """A batch of that cell alone."""
    lines, pairs, coordinates, coefficients, scales, frames = basis
    one = slice(cell, cell + 1)
    return BasisArrays(
        lines[one], pairs[one], coordinates[one], coefficients[one], scales[one], frames[one]
    )


@simd_kernel
def values_and_supplements(
    basis: BasisArrays, bubble_powers: Array, owners: Array, x: Array
) -> tuple[Array, Array, Array]:
    """For a batch of one cell: the values, the supplements' gradients, and each function's shares.

    Supplement (k, l), for k < l, is the rational term of edge k for edge l. That of l for k is a
    polynomial less (−1)^q times it.
    """
    lines, pairs, coordinates, coefficients, scales, frames = basis
    (_, sides, traces, term_count), count, line = coefficients.shape, x.shape[1], lines[0]
    size, supplements = sides * (traces - 1) + len(bubble_powers), sides * (sides - 3) // 2
    values, slopes = np.empty((1, size, count)), np.empty((1, supplements, 2, count))
    jets, shares = np.empty((size, 3, count)), np.zeros((size, supplements))
    lam, terms = np.empty((sides, count)), np.empty((term_count, 3, count))
    products, work, number = np.empty((sides, 3, count)), np.empty((3, count)), 0
    sign = 1.0 if (term_count - sides + 3) % 2 else -1.0
    _distances(line, x, lam)
    _vertex_products(line, lam, scales[0], jets, products)
    for k in range(sides):
        _rational_terms(line, lam, pairs[0, k], k, products, x, work, terms)
        _polynomial_terms(coordinates[0], k, products, x, terms)
        _add_edge_terms(coefficients[0], k, terms, jets, 1)
        for j in range(min(sides - 3, sides - k - 2)):
            for trace in range(traces):
                shares[owners[k, trace], number] += coefficients[0, k, trace, j]
                mirrored = coefficients[0, k + j + 2, trace, sides - 4 - j]
                shares[owners[k + j + 2, trace], number] += sign * mirrored
            for axis in range(2):
                for p in range(count):
                    slopes[0, number, axis, p] = terms[j, axis + 1, p]
            number += 1
    if len(bubble_powers) > 0:
        _bubbles(line, lam, products, frames[0], bubble_powers, x, jets)
    for function in range(size):
        for p in range(count):
            values[0, function, p] = jets[function, 0, p]
    return values, slopes, shares


@simd_kernel
def evaluate(
    basis: BasisArrays, bubble_powers: Array, owners: Array, weights: Array, points: Array
) -> Array:
    """The jet (cells, 3, points) of the basis functions' sum with these weights (cells, functions).

    The weights are applied to the coefficients, so no function of an edge is formed.
    """
    lines, pairs, coordinates, coefficients, scales, frames = basis
    cells, sides, traces, term_count = coefficients.shape
    count, bubbles = points.shape[2], len(bubble_powers)
    out, jets = np.zeros((cells, 3, count)), np.empty((sides + bubbles, 3, count))
    lam, terms = np.empty((sides, count)), np.empty((term_count, 3, count))
    products, work = np.empty((sides, 3, count)), np.empty((3, count))
    for cell in range(cells):
        x, line = points[cell], lines[cell]
        _distances(line, x, lam)
        _vertex_products(line, lam, scales[cell], jets, products)
        for k in range(sides):
            _add(weights[cell, k], jets, k, out, cell)
            _rational_terms(line, lam, pairs[cell, k], k, products, x, work, terms)
            _polynomial_terms(coordinates[cell], k, products, x, terms)
            for term in range(term_count):
                weight = 0.0
                for trace in range(traces):
                    weight += weights[cell, owners[k, trace]] * coefficients[cell, k, trace, term]
                _add(weight, terms, term, out, cell)
        if bubbles > 0:
            _bubbles(line, lam, products, frames[cell], bubble_powers, x, jets)
        for bubble in range(bubbles):
            _add(weights[cell, sides * (traces - 1) + bubble], jets, sides + bubble, out, cell)
    return out


@simd_kernel
def _add(weight: float, source: Array, i: int, target: Array, j: int) -> None:
    for part in range(3):
        for p in range(source.shape[2]):
            target[j, part, p] += weight * source[i, part, p]


@simd_kernel
def _distances(lines: Array, x: Array, out: Array) -> None:
    for m in range(len(lines)):
        a, b, c = lines[m, 0], lines[m, 1], lines[m, 2]
        for p in range(x.shape[1]):
            out[m, p] = a + b * x[0, p] + c * x[1, p]


@simd_kernel
def _vertex_products(lines: Array, lam: Array, scales: Array, jets: Array, products: Array) -> None:
    """V_i, scaled to 1 at vertex i, into `jets`; B_i = V_i λ_{i−1} into `products`."""
    sides, count = lam.shape
    for i in range(sides):
        m = (i + 1) % sides
        b, c = lines[m, 1], lines[m, 2]
        for p in range(count):
            products[i, 0, p], products[i, 1, p], products[i, 2, p] = lam[m, p], b, c
        for step in range(2, sides):
            if step == sides - 1:
                scale = scales[i]
                for part in range(3):
                    for p in range(count):
                        jets[i, part, p] = scale * products[i, part, p]
            m = (i + step) % sides
            b, c = lines[m, 1], lines[m, 2]
            for p in range(count):
                value, factor = products[i, 0, p], lam[m, p]
                products[i, 0, p] = value * factor
                products[i, 1, p] = products[i, 1, p] * factor + value * b
                products[i, 2, p] = products[i, 2, p] * factor + value * c


@simd_kernel
def _rational_terms(
    lines: Array, lam: Array, pairs: Array, k: int, products: Array, x: Array, g: Array, out: Array
) -> None:
    """B_k λ_kl^q / (λ_k + λ_l) for each edge l not adjacent to k."""
    sides, count = lam.shape
    power = len(out) - (sides - 3)
    for j in range(sides - 3):
        other = (k + j + 2) % sides
        b, c = lines[k, 1] + lines[other, 1], lines[k, 2] + lines[other, 2]
        for p in range(count):
            g[0, p] = 1 / (lam[k, p] + lam[other, p])
        for p in range(count):
            value = products[k, 0, p] * g[0, p]
            out[j, 0, p] = value
            out[j, 1, p] = (products[k, 1, p] - value * b) * g[0, p]
            out[j, 2, p] = (products[k, 2, p] - value * c) * g[0, p]
        for _ in range(power):
            _multiply(out, j, pairs[j, 0], pairs[j, 1], pairs[j, 2], x)


@simd_kernel
def _polynomial_terms(t: Array, k: int, products: Array, x: Array, out: Array) -> None:
    """B_k t_k^d for d < q, after the rational terms."""
    first = len(products) - 3
    for term in range(first, len(out)):
        if term == first:
            _copy(products, k, out, term)
        else:
            _copy(out, term - 1, out, term)
            _multiply(out, term, t[k, 0], t[k, 1], t[k, 2], x)


@simd_kernel
def _add_edge_terms(coefficients: Array, k: int, terms: Array, jets: Array, parts: int) -> None:
    """Complete the edge's two vertex functions and form its own, in the first parts of each jet."""
    sides, traces, term_count = coefficients.shape
    size, last = parts * terms.shape[2], term_count - 1
    source, target = terms.reshape(term_count, -1), jets.reshape(len(jets), -1)
    for trace in range(traces):
        function = (k + trace) % sides if trace < 2 else sides + k * (traces - 2) + trace - 2
        if trace >= 2:
            for p in range(size):
                target[function, p] = 0.0
        # Four terms a pass, which saves most of the loads and stores of the target.
        for t0 in range(0, term_count, 4):
            t1, t2, t3 = min(t0 + 1, last), min(t0 + 2, last), min(t0 + 3, last)
            c0, c1 = coefficients[k, trace, t0], coefficients[k, trace, t1] * (t1 > t0)
            c2, c3 = coefficients[k, trace, t2] * (t2 > t1), coefficients[k, trace, t3] * (t3 > t2)
            for p in range(size):
                target[function, p] += (
                    c0 * source[t0, p]
                    + c1 * source[t1, p]
                    + c2 * source[t2, p]
                    + c3 * source[t3, p]
                )


@simd_kernel
def _bubbles(
    lines: Array, lam: Array, products: Array, frame: Array, powers: Array, x: Array, jets: Array
) -> None:
    """λ_1 ⋯ λ_N ξ^a η^b, the product scaled to 1 at the centre; each comes from an earlier one."""
    first = len(jets) - len(powers)
    scale = 1.0
    for m in range(len(lines)):
        scale /= lines[m, 0]
    _copy(products, 0, jets, first)
    _multiply(jets, first, scale * lines[0, 0], scale * lines[0, 1], scale * lines[0, 2], x)
    for index in range(1, len(powers)):
        axis = 1 if powers[index, 0] == 0 else 0
        lower = index - (powers[index, 0] + powers[index, 1]) - axis
        _copy(jets, first + lower, jets, first + index)
        _multiply(jets, first + index, 0.0, frame[axis, 0], frame[axis, 1], x)


@simd_kernel
def _copy(source: Array, i: int, target: Array, j: int) -> None:
    for part in range(3):
        for p in range(source.shape[2]):
            target[j, part, p] = source[i, part, p]


@simd_kernel
def _multiply(jets: Array, i: int, a: float, b: float, c: float, x: Array) -> None:
    """Multiply jet i by the linear function a + b x + c y."""
    for p in range(x.shape[1]):
        value, factor = jets[i, 0, p], a + b * x[0, p] + c * x[1, p]
        jets[i, 0, p] = value * factor
        jets[i, 1, p] = jets[i, 1, p] * factor + value * b
        jets[i, 2, p] = jets[i, 2, p] * factor + value * c
