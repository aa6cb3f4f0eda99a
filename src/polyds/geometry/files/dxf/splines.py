"""A spline as circular arcs and segments, with its corners kept."""

import cmath
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from polyds.common.arrays import Array
from polyds.geometry.drawing.pieces import Piece, circle_of, elliptic_arc

# How far the pieces may be from a spline, as a share of its size.
_DISTANCE = 5e-5
# A turn of more radians than this, at a knot, is a corner.
_CORNER = 1e-3
_MOST_HALVINGS = 30

Curve = Callable[[Array], Array]


def closed_spline(points: Array) -> tuple[Array, Array, Array, int]:
    """The control points, weights, knots and degree of the periodic cubic through the points."""
    points = np.append(points, points[0])
    points = points[np.append(True, np.diff(points) != 0)]
    lengths = np.append(0, np.cumsum(np.abs(np.diff(points))))
    spline = make_interp_spline(
        lengths, np.column_stack([points.real, points.imag]), bc_type="periodic"
    )
    return spline.c @ [1, 1j], np.ones(len(spline.c)), spline.t, 3


def spline_pieces(
    controls: Array, weights: Array, knots: Array, degree: int
) -> tuple[list[Piece], float]:
    """The pieces for a NURBS with complex control points, and how far they are from it."""
    origin = controls[0]
    above, below = (BSpline(knots, c, degree) for c in ((controls - origin) * weights, weights))

    def curve(parameters: Array) -> Array:
        return origin + above(parameters) / below(parameters)

    breaks = np.unique(knots[degree : len(controls) + 1])
    step, inner = 1e-6 * np.minimum(np.diff(breaks)[:-1], np.diff(breaks)[1:]), breaks[1:-1]
    # The derivative vanishes at a repeated control point, so it is taken just beside the knot.
    before, after = (
        above(t, 1) * below(t) - above(t) * below(t, 1) for t in (inner - step, inner + step)
    )
    is_corner = (np.abs(np.angle(after * before.conj())) > _CORNER) | (after * before == 0)
    allowed = _DISTANCE * np.abs(curve(_samples(breaks[0], breaks[-1], breaks)) - origin).max()
    fits = [
        fit
        for first, last in pairwise([breaks[0], *inner[is_corner], breaks[-1]])
        for fit in _fits(curve, first, last, breaks, allowed, _MOST_HALVINGS)
    ]
    return [piece for pieces, _ in fits for piece in pieces], max(far for _, far in fits)


def _samples(first: float, last: float, breaks: Array) -> Array:
    stops = np.concatenate([[first], breaks[(breaks > first) & (breaks < last)], [last]])
    return np.linspace(stops[:-1], stops[1:], 33, axis=1).ravel()


def _fits(
    curve: Curve, first: float, last: float, breaks: Array, allowed: float, halvings: int
) -> list[tuple[list[Piece], float]]:
    """A segment, or the arc through both ends and the middle, or else those of two parts."""
    points, half = curve(_samples(first, last, breaks)), (first + last) / 2
    start, middle, end = curve(np.array([first, half, last])).tolist()
    shares = ((points - start) / (end - start)).real.clip(0, 1) if start != end else 0
    far = float(np.abs(points - start - shares * (end - start)).max())
    if far <= allowed / 10 or halvings == 0:
        return [([Piece(start, end)], far)]
    sweep = 2 * cmath.phase((end - middle) * (middle - start).conjugate())
    if 1e-9 < abs(sweep) < 1.01 * np.pi:
        center, arm = circle_of(start, end, sweep)
        far = float(np.abs(np.abs(points - center) - abs(arm)).max())
        if far <= allowed:
            return [(elliptic_arc(center, arm, 1j * arm, 0, sweep), far)]
    # A spline that was made of arcs and lines changes from one to the next at a knot.
    inner = breaks[(breaks > first) & (breaks < last)]
    cut = inner[np.abs(inner - half).argmin()] if len(inner) else half
    return [
        fit
        for a, b in ((first, cut), (cut, last))
        for fit in _fits(curve, a, b, breaks, allowed, halvings - 1)
    ]
