"""How well a basis reproduces polynomials in floating point."""

from functools import cache
from math import comb

import numpy as np

from polyds.common.arrays import Array
from polyds.elements import polynomials
from polyds.elements.serendipity.basis import Potentials
from polyds.linalg.dense import combine, inner, solve_definite

_EPSILON = float(np.finfo(float).eps)
_DIRECTIONS = np.array([[0.8, 0.6], [-0.6, 0.8]])


def reproduction_defect(basis: Potentials) -> Array:
    """The relative H¹ error in a few polynomials of degree 1 and r, for each cell.

    It also counts what a solve will lose. If a polynomial is a sum of terms κ times its own size,
    rounding in the stiffness matrix perturbs its energy by a share ε κ².
    """
    batch = basis.batch
    points, weights = batch.quadrature(2 * basis.order)
    gradients = basis.tabulate(points)[1]
    bubbles = gradients[:, batch.sides * basis.order :]
    sizes = np.sqrt(((gradients**2).sum(axis=2) * weights[:, None]).sum(axis=2))
    worst = np.zeros(batch.count)
    for degree in {1, basis.order}:
        for direction in _DIRECTIONS:
            slope = direction @ batch.frames
            coefficients = _coefficients_of_power(basis, slope, degree)
            base = 1 + slope[:, None] @ points
            exact = degree * base ** (degree - 1) * slope[:, :, None]
            gap = (exact - combine(coefficients, gradients))[:, None]
            if bubbles.shape[1]:
                fit = solve_definite(inner(bubbles, bubbles, weights), inner(bubbles, gap, weights))
                gap -= combine(fit[:, :, 0], bubbles)[:, None]
            energy = inner(exact[:, None], exact[:, None], weights)[:, 0, 0]
            cancellation = ((coefficients * sizes) ** 2).sum(axis=1) / energy
            error = np.sqrt(inner(gap, gap, weights)[:, 0, 0] / energy)
            worst = np.maximum(worst, np.maximum(error, _EPSILON * cancellation))
    return worst


def _coefficients_of_power(basis: Potentials, slope: Array, degree: int) -> Array:
    """The vertex and edge coefficients of (1 + slope·x)^degree, each to full relative accuracy."""
    batch = basis.batch
    at_vertices = 1 + (batch.vertices * slope[:, None]).sum(axis=2)
    half_steps = (batch.edge_vectors * slope[:, None]).sum(axis=2)[..., None] / 2
    powers = np.arange(degree + 1)
    binomials = np.array([comb(degree, power) for power in powers])
    in_z = (
        binomials * (at_vertices[..., None] + half_steps) ** (degree - powers) * half_steps**powers
    )
    modes = (in_z @ _modes_of_powers(basis.order)[: degree + 1]).reshape(batch.count, -1)
    bubbles = np.zeros((batch.count, basis.size - batch.sides * basis.order))
    return np.hstack([at_vertices**degree, modes, bubbles])


@cache
def _modes_of_powers(order: int) -> Array:
    """The edge modes of z^d, with exact zeros above degree d: (order + 1, order − 1)."""
    z = np.append([-1, 1], np.polynomial.legendre.leggauss(order + 1)[0])
    modes = z ** np.arange(order + 1)[:, None] @ polynomials.trace_projection(order, order + 1)
    return np.where(np.abs(modes) < 1e-11, 0, modes)
