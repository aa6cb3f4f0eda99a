"""Where the ground is wet: the height of the water table, and of the exit point on a face."""

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.conditions import Conditions
from polyds.discrete.function import DiscreteFunction, Sample
from polyds.errors import ProblemError
from polyds.problem.boundary import WaterLevel
from polyds.problem.equation import Equation
from polyds.problem.fields import Places
from polyds.solution.result import Result

_BISECTIONS, _POINTS_ON_AN_EDGE = 40, 129
# p may be under y by this share of the heights, as on a drain, and the ground still be wet.
_ROUNDING = 1e-11


def check_free_surface(result: DiscreteFunction, caller: str) -> None:
    if not result.equation.has_free_surface:
        raise ProblemError(f"{caller}: needs a problem with `free_surface: true`")


def is_wet(result: DiscreteFunction, p: Array, y: Array) -> Array:
    return np.asarray(p - y >= -_ROUNDING * np.abs(result.mesh.bounds[:, 1]).max())


def blur(equation: Equation, sample: Sample) -> tuple[Array, Array]:
    """By how much the wetness misses 0 or 1, and the gradient that this lets act wrongly.

    Water may fall freely through dry ground, so there a part of up to 1 along y does not count.
    """
    is_dry, gradient = sample.p < sample.at.y, sample.gradient.copy()
    gradient[:, 1] -= np.clip(gradient[:, 1], 0, 1) * is_dry
    return np.abs(equation.wetness(sample.at) - ~is_dry), gradient


def heights(result: Result, x: Array) -> Array:
    """The highest wet point above each x (n,), or NaN."""
    mesh, traced = result.mesh, result.mesh.traced()
    (x0, y0), (x1, y1) = traced.points[traced.edges].transpose(1, 2, 0)

    def wet(x: Array, y: Array) -> Array:
        points = np.column_stack(np.broadcast_arrays(x, y))
        return is_wet(result, result.in_cells(mesh.locator(points), points, "p"), y)

    def crossings(own: float) -> Array:
        """Where the edges cross this x, and the points between those, rising."""
        met = (np.minimum(x0, x1) <= own) & (own <= np.maximum(x0, x1)) & (x0 != x1)
        y = np.unique(y0[met] + (own - x0[met]) / (x1 - x0)[met] * (y1 - y0)[met])
        return np.sort(np.append(y, (y[1:] + y[:-1]) / 2))

    samples = [crossings(own) for own in x]
    owners, y = (
        np.repeat(np.arange(len(x)), list(map(len, samples))),
        np.concatenate([[], *samples]),
    )
    last, found = np.full(len(x), -1), np.flatnonzero(wet(x[owners], y))
    last[owners[found]] = found
    rows, last = np.flatnonzero(last >= 0), last[last >= 0]
    low, high = y[last], y[last + (np.append(owners, -1)[last + 1] == rows)]
    for _ in range(_BISECTIONS):
        is_under = wet(x[rows], middle := (low + high) / 2)
        low, high = np.where(is_under, middle, low), np.where(is_under, high, middle)
    out = np.full(len(x), np.nan)
    out[rows] = low
    return out


def exit_point(result: Result, conditions: Conditions, edges: Array) -> tuple[Array, int] | None:
    """The highest wet point on a mask of the ruled edges, and its row; None if they are dry."""
    mesh, rows = result.mesh, np.flatnonzero(edges)
    points, tangents = mesh.side_points(
        conditions.corners[rows], np.linspace(-1, 1, _POINTS_ON_AN_EDGE)
    )
    at = Places(points[..., 0], points[..., 1], conditions.cells[rows])
    p = result.p_at(at)
    wet = is_wet(result, p, at.y)
    for number, bc in enumerate(conditions.bcs):
        if isinstance(bc, WaterLevel) and (own := conditions.owners[rows] == number).any():
            seeps, head = result.edge_fluxes[rows[own], None] > 0, (p - at.y)[own]
            if result.space.is_mixed:
                # On a face p is barely over y, so the outflow tells better than a mixed p does.
                u = result.evaluate(at.cells[own], points[own].transpose(0, 2, 1), "u")
                leaves = u[:, 0] * tangents[own, :, 1] > u[:, 1] * tangents[own, :, 0]
                wet[own] = leaves & seeps
            else:
                # Where little seeps, p passes y only between the samples.
                wet[own] |= seeps & (head >= head.max(axis=1, keepdims=True))
            wet[own] |= is_wet(result, bc.value(mesh, result.equation, at[own]), at.y[own])
    if not wet.any():
        return None
    row, point = np.unravel_index(np.where(wet, at.y, -np.inf).argmax(), wet.shape)
    return points[row, point], int(rows[row])
