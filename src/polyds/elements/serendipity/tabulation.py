"""Values and gradients of the direct serendipity basis; `residues.py` has the formula.

A jet is a function's value, ∂/∂x and ∂/∂y. The kernels take a padded number of points, and work on
a pack of them at a time; a table of jets is (functions, 3, packs).
"""

from typing import Any, NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, subroutine
from polyds.common.simd import packs, spread

Jet = tuple[Any, Any, Any]


class BasisArrays(NamedTuple):
    """What the kernels know of a `SerendipityBasis`.

    For each cell: its vertices, λ_k, λ_kl, t_k, β and α, the scales of the vertex products, and its
    frame. For all: `polynomials.traces`, which function has each on each edge, and the exponents
    of the bubbles.
    """

    vertices: Array
    lines: Array
    pairs: Array
    coordinates: Array
    coefficients: Array
    scales: Array
    frames: Array
    traces: Array
    owners: Array
    bubbles: Array


class Scratch(NamedTuple):
    """For one cell at a time: λ_k, and the jets of B_k, of one edge's terms and of the basis."""

    lam: Array
    products: Array
    terms: Array
    jets: Array


@subroutine
def scratch_for(basis: BasisArrays, count: int) -> Scratch:
    _, sides, traces, terms = basis.coefficients.shape
    return Scratch(
        packs(np.empty((sides, count))),
        packs(np.empty((sides, 3, count))),
        packs(np.empty((terms, 3, count))),
        packs(np.empty((sides * (traces - 1) + len(basis.bubbles), 3, count))),
    )


@kernel
def tabulate(basis: BasisArrays, points: Array) -> tuple[Array, Array]:
    """Values (cells, functions, points) and gradients (cells, functions, 2, points).

    The functions are the N of the vertices, the r − 1 of each edge in turn, and the bubbles.
    """
    cells, _, count = points.shape
    scratch = scratch_for(basis, count)
    size = len(scratch.jets)
    values, gradients = np.empty((cells, size, count)), np.empty((cells, size, 2, count))
    for cell in range(cells):
        tabulate_cell(basis, cell, points[cell], scratch, values[cell], gradients[cell])
    return values, gradients


@subroutine
def tabulate_cell(
    basis: BasisArrays, cell: int, points: Array, scratch: Scratch, values: Array, gradients: Array
) -> None:
    x, terms, jets = packs(points), scratch.terms, scratch.jets
    _products(basis, cell, x, scratch)
    for k in range(len(basis.owners)):
        _edge_terms(basis, cell, k, x, scratch, len(terms))
        for trace, function in enumerate(basis.owners[k]):
            shares = basis.coefficients[cell, k, trace]
            for p in range(x.shape[1]):
                start = _get(jets, function, p) if trace < 2 else _constant(0.0)
                _set(jets, function, p, _plus_sum(start, shares, terms, p))
    out, slopes = packs(values), packs(gradients)
    for function in range(len(jets)):
        for p in range(x.shape[1]):
            out[function, p], slopes[function, 0, p], slopes[function, 1, p] = _get(
                jets, function, p
            )


@subroutine
def values_and_supplements(
    basis: BasisArrays, cell: int, points: Array, scratch: Scratch, values: Array, gradients: Array
) -> None:
    """The values of the basis, and the gradients (supplements, 2, points).

    Supplement (k, l), for k < l, is the rational term of edge k for edge l.
    """
    x, terms, out, slopes = packs(points), scratch.terms, packs(values), packs(gradients)
    sides, number = len(basis.owners), 0
    _products(basis, cell, x, scratch)
    for function in range(len(out)):
        is_mode = sides <= function < len(out) - len(basis.bubbles)
        for p in range(x.shape[1]):
            out[function, p] = spread(0.0) if is_mode else scratch.jets[function, 0, p]
    for k in range(sides):
        later_edges = max(min(sides - 3, sides - k - 2), 0)
        _edge_terms(basis, cell, k, x, scratch, later_edges)
        for trace, function in enumerate(basis.owners[k]):
            shares = basis.coefficients[cell, k, trace]
            for p in range(0, x.shape[1], 2):
                # Two packs at a time share the loads of the coefficients.
                q = min(p + 1, x.shape[1] - 1)
                first, second = out[function, p], out[function, q]
                for term in range(len(terms)):
                    first += shares[term] * terms[term, 0, p]
                    second += shares[term] * terms[term, 0, q]
                out[function, p], out[function, q] = first, second
        for j in range(later_edges):
            for p in range(x.shape[1]):
                _, slopes[number, 0, p], slopes[number, 1, p] = _get(terms, j, p)
            number += 1


@kernel
def evaluate(basis: BasisArrays, weights: Array, points: Array) -> Array:
    """The jet (cells, 3, points) of the basis functions' sum with these weights (cells, functions).

    The weights are applied to the coefficients, so no function of an edge is formed.
    """
    cells, sides, _, term_count = basis.coefficients.shape
    result, scratch = np.empty((cells, 3, points.shape[2])), scratch_for(basis, points.shape[2])
    out, first_bubble = packs(result), len(scratch.jets) - len(basis.bubbles)
    terms, jets, bubbles = scratch.terms, scratch.jets, scratch.jets[first_bubble:]
    for cell in range(cells):
        x, of_vertices, of_bubbles = (
            packs(points[cell]),
            weights[cell, :sides],
            weights[cell, first_bubble:],
        )
        _products(basis, cell, x, scratch)
        for p in range(x.shape[1]):
            jet = _plus_sum(_constant(0.0), of_vertices, jets, p)
            _set(out, cell, p, _plus_sum(jet, of_bubbles, bubbles, p))
        for k in range(sides):
            _edge_terms(basis, cell, k, x, scratch, len(terms))
            shares = np.zeros(term_count)
            for trace, function in enumerate(basis.owners[k]):
                for term in range(term_count):
                    shares[term] += (
                        weights[cell, function] * basis.coefficients[cell, k, trace, term]
                    )
            for p in range(x.shape[1]):
                _set(out, cell, p, _plus_sum(_get(out, cell, p), shares, terms, p))
    return result


@subroutine
def _products(basis: BasisArrays, cell: int, x: Array, scratch: Scratch) -> None:
    """λ_k; V_i, scaled to 1 at vertex i, into `jets`; B_i = V_i λ_{i−1}; and the bubbles."""
    lam, products, _, jets = scratch
    lines, sides = basis.lines[cell], len(lam)
    for m in range(sides):
        line = _line(lines, m)
        for p in range(x.shape[1]):
            lam[m, p] = _at(line, x, p)[0]
    for i in range(sides):
        scale, before = basis.scales[cell, i], (i - 1) % sides
        for p in range(x.shape[1]):
            jet, m = _constant(1.0), i
            for _ in range(sides - 2):
                m = m + 1 if m + 1 < sides else 0
                jet = _times(jet, (lam[m, p], lines[m, 1], lines[m, 2]))
            _set(jets, i, p, (scale * jet[0], scale * jet[1], scale * jet[2]))
            _set(products, i, p, _times(jet, (lam[before, p], lines[before, 1], lines[before, 2])))
    _bubbles(lines, basis.frames[cell], basis.bubbles, x, products, jets)


@subroutine
def _bubbles(
    lines: Array, frame: Array, powers: Array, x: Array, products: Array, jets: Array
) -> None:
    """λ_1 ⋯ λ_N ξ^a η^b, the product scaled to 1 at the centre; each comes from an earlier one."""
    first, scale = len(jets) - len(powers), 1.0
    for m in range(len(lines)):
        scale /= lines[m, 0]
    for index in range(len(powers)):
        axis = 1 if powers[index, 0] == 0 else 0
        source, row = jets, first + index - (powers[index, 0] + powers[index, 1]) - axis
        line = 0.0, frame[axis, 0], frame[axis, 1]
        if index == 0:
            source, row = products, 0
            line = scale * lines[0, 0], scale * lines[0, 1], scale * lines[0, 2]
        for p in range(x.shape[1]):
            _set(jets, first + index, p, _times(_get(source, row, p), _at(line, x, p)))


@subroutine
def _edge_terms(
    basis: BasisArrays, cell: int, k: int, x: Array, scratch: Scratch, with_slopes: int
) -> None:
    """B_k λ_kl^q / (λ_k + λ_l) for each edge l not adjacent to k, and then B_k t_k^d for d < q.

    Only the first `with_slopes` terms need more than their values.
    """
    lam, products, terms, _ = scratch
    lines, sides = basis.lines[cell], len(lam)
    power = len(terms) - (sides - 3)
    for j in range(sides - 3):
        other, pair = (k + j + 2) % sides, _line(basis.pairs[cell, k], j)
        b, c = lines[k, 1] + lines[other, 1], lines[k, 2] + lines[other, 2]
        for p in range(x.shape[1]):
            term = _get(products, k, p), (lam[k, p] + lam[other, p], b, c), _at(pair, x, p), power
            if j < with_slopes:
                _set(terms, j, p, _rational(*term))
            else:
                terms[j, 0, p] = _rational(*term)[0]
    t = _line(basis.coordinates[cell], k)
    for j in range(sides - 3, len(terms)):
        for p in range(x.shape[1]):
            jet = (
                _get(products, k, p)
                if j == sides - 3
                else _times(_get(terms, j - 1, p), _at(t, x, p))
            )
            if j < with_slopes:
                _set(terms, j, p, jet)
            else:
                terms[j, 0, p] = jet[0]


@subroutine
def _rational(f: Jet, g: Jet, h: Jet, power: int) -> Jet:
    """f / g × h^power."""
    jet = _over(f, g)
    for _ in range(power):
        jet = _times(jet, h)
    return jet


# The arithmetic of jets


@subroutine
def _times(f: Jet, g: Jet) -> Jet:
    return f[0] * g[0], f[1] * g[0] + f[0] * g[1], f[2] * g[0] + f[0] * g[2]


@subroutine
def _over(f: Jet, g: Jet) -> Jet:
    inverse = 1.0 / g[0]
    value = f[0] * inverse
    return value, (f[1] - value * g[1]) * inverse, (f[2] - value * g[2]) * inverse


@subroutine
def _plus_sum(f: Jet, shares: Array, jets: Array, p: int) -> Jet:
    value, dx, dy = f
    for i in range(len(shares)):
        share, g = shares[i], _get(jets, i, p)
        value, dx, dy = value + share * g[0], dx + share * g[1], dy + share * g[2]
    return value, dx, dy


@subroutine
def _constant(value: float) -> Jet:
    return spread(value), spread(0.0), spread(0.0)


@subroutine
def _at(line: tuple[float, float, float], x: Array, p: int) -> Jet:
    """That of a + b x + c y."""
    a, b, c = line
    return a + b * x[0, p] + c * x[1, p], b, c


@subroutine
def _line(lines: Array, i: int) -> tuple[float, float, float]:
    return lines[i, 0], lines[i, 1], lines[i, 2]


@subroutine
def _get(jets: Array, i: int, p: int) -> Jet:
    return jets[i, 0, p], jets[i, 1, p], jets[i, 2, p]


@subroutine
def _set(jets: Array, i: int, p: int, jet: Jet) -> None:
    jets[i, 0, p], jets[i, 1, p], jets[i, 2, p] = jet
