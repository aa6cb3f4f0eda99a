"""Polynomials on [−1, 1] that vanish at both ends, as the bulge of a curved edge does."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from polyds.common.arrays import Array

# Enough for a quarter of a circle, to rounding.
BULGE_MODES = 14


def modes_at(z: Array) -> tuple[Array, Array]:
    """∫P_{j−1} and P_{j−1} for j = 2, 3, …: two of (..., modes). Odd j is odd in z."""
    legendre = legvander(z, BULGE_MODES + 1)
    scales = 2 * np.arange(2, BULGE_MODES + 2) - 1
    return (legendre[..., 2:] - legendre[..., :-2]) / scales, legendre[..., 1:-1]


@cache
def bulge_nodes() -> Array:
    """The inner Chebyshev points, at which a bulge is fitted with no loss of digits."""
    return -np.cos(np.pi * np.arange(1, BULGE_MODES + 1) / (BULGE_MODES + 1))


def fit_bulges(z: Array, offsets: Array) -> Array:
    """The modes (edges, modes, 2) of lowest degree that have these offsets (edges, z, 2) at z."""
    bulges = np.zeros((len(offsets), BULGE_MODES, 2))
    bulges[:, : len(z)] = np.linalg.solve(modes_at(z)[0][:, : len(z)], offsets)
    return bulges


def reversed_bulges(bulges: Array) -> Array:
    """Those of the same curves, run the other way."""
    return bulges * (-1.0) ** np.arange(BULGE_MODES)[:, None]
