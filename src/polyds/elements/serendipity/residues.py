"""The coefficients of the direct serendipity basis, in closed form.

With B_k = ∏_{m≠k} λ_m and q = s − N + 2, a function that lives on edge k is

    B_k · ( Σ_l β_l λ_kl^q / (λ_k + λ_l) + Σ_{d<q} α_d t_k^d ),    l not adjacent to k.

On the line of edge k, where λ_k = 0, this is a partial-fraction expansion of its trace f over B_k.
So each β_l is a residue, and no linear system is solved. z is the parameter along that line, −1
and 1 at the ends of the edge.
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, subroutine


@kernel
def edge_coefficients(
    vertices: Array, lines: Array, pairs: Array, coordinates: Array, order: int, power: int
) -> tuple[Array, Array]:
    """β and α for every trace on every edge, and the scales of the vertex products.

    Returns (cells, N, order + 1, N − 3 + q), whose rows follow `polynomials.traces`, and
    (cells, N). The two hat rows hold what the vertex product V_i lacks to have a linear trace.
    """
    cells, sides = vertices.shape[:2]
    out = np.zeros((cells, sides, order + 1, sides - 3 + power))
    scales = np.empty((cells, sides))
    lam, pair, t = np.empty((sides, 2)), np.empty((sides - 3, 2)), np.empty((1, 2))
    real_work, complex_work = np.empty(order + 1), np.empty(order + 1, dtype=np.complex128)
    # The roots of t^q = i: on the unit circle, and off the real axis where the poles are.
    samples = np.empty(power, dtype=np.complex128)
    for j in range(power):
        samples[j] = np.exp(1j * np.pi * (2 * j + 0.5) / power)
    for cell in range(cells):
        v = vertices[cell]
        _vertex_scales(v, lines[cell], scales[cell])
        for k in range(sides):
            _restrict(lines[cell], v, k, lam)
            _restrict(pairs[cell, k], v, k, pair)
            _residues(lam, pair, k, power, real_work, out[cell, k])
            if power > 0:
                _restrict(coordinates[cell, k : k + 1], v, k, t)
                _polynomial_part(lam, pair, t, k, scales[cell], samples, complex_work, out[cell, k])
    return out, scales


@subroutine
def _vertex_scales(v: Array, lines: Array, out: Array) -> None:
    """1 / V_i(x_i), where V_i is the product of the λ of the edges that miss vertex i."""
    sides = len(v)
    for i in range(sides):
        product = 1.0
        for m in range(sides):
            if m != i and m != (i - 1) % sides:
                product *= lines[m, 0] + lines[m, 1] * v[i, 0] + lines[m, 2] * v[i, 1]
        out[i] = 1 / product


@subroutine
def _restrict(lines: Array, v: Array, k: int, out: Array) -> None:
    """Each linear function on the line of edge k, as a + b z."""
    end = (k + 1) % len(v)
    x, y = (v[k, 0] + v[end, 0]) / 2, (v[k, 1] + v[end, 1]) / 2
    dx, dy = (v[end, 0] - v[k, 0]) / 2, (v[end, 1] - v[k, 1]) / 2
    for m in range(len(lines)):
        out[m, 0] = lines[m, 0] + lines[m, 1] * x + lines[m, 2] * y
        out[m, 1] = lines[m, 1] * dx + lines[m, 2] * dy


@subroutine
def _homogeneous_traces(z: complex, w: float, degree: int, out: Array) -> None:
    """w^degree f(z / w) for each trace f, which is finite at w = 0 too."""
    order = len(out) - 1
    out[0], out[1] = (w - z) / 2, (w + z) / 2
    # The modes are (z² − 1) P'_{j−1} / (j (j − 1)); so written, they lose no digits near z = ±1.
    ends = (z - w) * (z + w)
    before, slope = 0 * z, 1 + 0 * z
    for j in range(2, order + 1):
        out[j] = ends * slope * (1 / (j * (j - 1)))
        before, slope = slope, ((2 * j - 1) * z * slope - j * w * w * before) * (1 / (j - 1))
    missing = 1.0
    for j in range(degree, 0, -1):
        if j <= order:
            out[j] *= missing
        if j == 1:
            out[0] *= missing
        missing *= w


@subroutine
def _residues(lam: Array, pair: Array, k: int, power: int, f: Array, out: Array) -> None:
    """β_l = f / (λ_kl^q ∏_{m≠k,l} λ_m) at the root (z : w) of λ_l; w = 0 if l is parallel to k."""
    sides = len(lam)
    for j in range(sides - 3):
        other = (k + j + 2) % sides
        z, w = -lam[other, 0], lam[other, 1]
        denominator = 1.0
        for _ in range(power):
            denominator *= pair[j, 0] * w + pair[j, 1] * z
        for m in range(sides):
            if m != k and m != other:
                denominator *= lam[m, 0] * w + lam[m, 1] * z
        _homogeneous_traces(z, w, power + sides - 2, f)
        for trace in range(len(f)):
            out[trace, j] = f[trace] / denominator


@subroutine
def _polynomial_part(
    lam: Array, pair: Array, t: Array, k: int, scales: Array, samples: Array, f: Array, out: Array
) -> None:
    """α from f / B_k − Σ β_l λ_kl^q / λ_l, sampled at the scale of the cell, not of the edge."""
    sides, power = len(lam), len(samples)
    before, after = (k - 1) % sides, (k + 1) % sides
    for sample in samples:
        z = (sample - t[0, 0]) * (1 / t[0, 1])
        product = 1 + 0j
        for m in range(sides):
            if m != k:
                product *= lam[m, 0] + lam[m, 1] * z
        _homogeneous_traces(z, 1.0, len(f) - 1, f)
        inverse = 1 / product
        for trace in range(len(f)):
            f[trace] *= inverse
        f[0] -= scales[k] / (lam[before, 0] + lam[before, 1] * z)
        f[1] -= scales[after] / (lam[after, 0] + lam[after, 1] * z)
        for j in range(sides - 3):
            other = (k + j + 2) % sides
            term = 1 / (lam[other, 0] + lam[other, 1] * z)
            for _ in range(power):
                term *= pair[j, 0] + pair[j, 1] * z
            for trace in range(len(f)):
                f[trace] -= out[trace, j] * term
        # A discrete Fourier transform turns the samples into coefficients.
        phase = 1 / power + 0j
        for d in range(power):
            for trace in range(len(f)):
                out[trace, sides - 3 + d] += (f[trace] * phase).real
            phase *= sample.conjugate()
