"""The flow through the sides of wedges, and how to change it without making a source.

Along a side, z runs from −1 to 1, and a density is a flow per unit of z. A place in a wedge has the
weights a and b of its side's start and end.
"""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legder, legfit, leggauss, legint, legval

from polyds.common.arrays import Array
from polyds.mesh.mesh import Mesh
from polyds.solution.flow import stepping, wedges


@cache
def rule(degree: int) -> tuple[Array, Array]:
    """Gauss's points z and weights, as many as fix a density of this degree."""
    return leggauss(degree + 1)


def densities(field: stepping.Velocities, corners: Array) -> Array:
    """Those (corners, z) of the flow out through these sides."""
    z = rule(field.degree)[0]
    weights = np.column_stack([0 * z, (1 - z) / 2, (1 + z) / 2])
    terms = (weights[:, None] ** wedges.powers_of(field.degree)).prod(axis=2)
    return field.coefficients[corners, :2].sum(axis=1) @ terms.T / 2


def bubble_rates(wanted: Array, degree: int) -> Array:
    """The rates (wedges, 2, nodes) of a and b that give densities (wedges, z), less their means.

    They are the curl of ψ = 4 a b bubble(b − a), so nothing crosses the other two sides.
    """
    z, (a, b) = rule(degree)[0], wedges.interpolation(degree)[0].T
    series = legfit(z, wanted.T, degree)
    series[0] = 0
    # On the side, 4 a b = 1 − z².
    bubbles = legfit(z, (legval(z, legint(series, lbnd=-1)) / (1 - z**2)).T, degree - 1)
    value, slope = legval(b - a, bubbles), legval(b - a, legder(bubbles))
    return np.stack([4 * a * (value + b * slope), -4 * b * (value - a * slope)], axis=1)


def join_curved_sides(mesh: Mesh, field: stepping.Velocities) -> None:
    """Give the two wedges of each curved edge the same density.

    Their cells agree only in its moments, and a path would be trapped where both flow into it.
    """
    corners = np.flatnonzero((field.beyond[:, 0] >= 0) & ~field.on_line)
    corners = corners[mesh.side_bulges.find(corners)[0]]
    if len(corners) == 0:
        return
    others = field.beyond[corners, 0]
    mismatch = densities(field, corners) + densities(field, others)[:, ::-1]
    # The faster flow has the larger error, so it gives way more.
    own, other = (
        np.abs(field.coefficients[k, :2]).sum(axis=(1, 2)) + np.finfo(float).tiny
        for k in (corners, others)
    )
    rates = bubble_rates(-mismatch * (own / (own + other))[:, None], field.degree)
    field.coefficients[corners, :2] += rates @ wedges.interpolation(field.degree)[1]
