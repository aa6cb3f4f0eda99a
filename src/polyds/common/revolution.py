"""Bodies of revolution, in which x is the radius and the y axis is the axis."""

import numpy as np

from polyds.common.arrays import Array


def density(is_axisymmetric: bool, x: Array) -> Array:
    """The weight of all integrals: the circumference 2πx, or 1 in the plane. It broadcasts to x."""
    return 2 * np.pi * np.maximum(x, 1e-100) if is_axisymmetric else np.ones((1,) * x.ndim)
