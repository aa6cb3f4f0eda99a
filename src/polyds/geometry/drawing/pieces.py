"""Straight segments and arcs of conics. Points are complex numbers."""

import cmath
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from polyds.common.arrays import Array
from polyds.geometry.conics import Conic


def xy(points: complex | list[complex] | Array) -> Array:
    """Complex numbers (...) as coordinates (..., 2)."""
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def angles_on(conic: Conic, points: complex | list[complex] | Array) -> Array:
    return np.angle(conic.to_unit(xy(points)))


def points_on(conic: Conic, angles: float | Array) -> Array:
    return conic.points(np.asarray(angles)) @ [1, 1j]


@dataclass(frozen=True)
class Piece:
    """A segment, or an arc along which the conic's parameter grows by `sweep`, at most about ±π."""

    start: complex
    end: complex
    conic: Conic | None = None
    sweep: float = 0.0

    def at(self, shares: float | Array) -> Array:
        if self.conic is None:
            return np.asarray(self.start + shares * (self.end - self.start))
        return points_on(self.conic, angles_on(self.conic, self.start) + shares * self.sweep)

    def share_of(self, point: complex) -> float:
        """Where the point lies beside it: 0 at the start, and 1 at the end."""
        if self.conic is None:
            return ((point - self.start) / (self.end - self.start)).real
        start, angle = angles_on(self.conic, [self.start, point])
        return 0.5 + math.remainder(angle - start - self.sweep / 2, math.tau) / self.sweep

    def foot(self, point: complex) -> complex:
        """The point beside this one on its whole line or conic."""
        return complex(self.at(self.share_of(point)))

    def with_ends(self, start: complex, end: complex, noise: float) -> "Piece":
        """An arc keeps its conic if that passes within `noise` of both ends, or else its shape."""
        if self.conic is None or start == end:
            return Piece(start, end)
        if (start, end) == (self.start, self.end):
            return self
        first, last = self.share_of(start), self.share_of(end)
        feet = self.at(np.array([first, last])).tolist()
        conic, sweep = self.conic, (last - first) * self.sweep
        if feet[0] == feet[1]:
            return Piece(start, end)
        if max(abs(feet[0] - start), abs(feet[1] - end)) > noise:
            factor = (end - start) / (feet[1] - feet[0])
            center = start + factor * (complex(*conic.center) - feet[0])
            a, b = (abs(factor) * radius for radius in conic.radii)
            tilt = conic.tilt + cmath.phase(factor) if a != b else 0.0
            conic = Conic((center.real, center.imag), (a, b), tilt)
        return Piece(start, end, conic, sweep)


def elliptic_arc(
    center: complex, u: complex, v: complex, first: float, sweep: float
) -> list[Piece]:
    """The points center + u cos t + v sin t, from t = first; u and v may be at any angle."""
    # That is a sum of two circular motions, one forwards and one backwards.
    forwards, backwards = (u - 1j * v) / 2, (u + 1j * v) / 2
    a, b = abs(forwards) + abs(backwards), abs(forwards) - abs(backwards)
    count = max(math.ceil(abs(sweep) / math.pi - 1e-9), 1)
    angles = first + np.linspace(0, sweep, count + 1)
    ends = (center + u * np.cos(angles) + v * np.sin(angles)).tolist()
    if abs(b) <= 1e-9 * a:
        return [Piece(*pair) for pair in pairwise(ends)]
    if a - abs(b) <= 1e-13 * a:
        conic = Conic((center.real, center.imag), (a, a))
    else:
        conic = Conic(
            (center.real, center.imag), (a, abs(b)), cmath.phase(forwards * backwards) / 2
        )
    return [Piece(*pair, conic, sweep * math.copysign(1, b) / count) for pair in pairwise(ends)]


def circle_of(start: complex, end: complex, sweep: float) -> tuple[complex, complex]:
    """The centre of the arc that turns by `sweep` between two points, and its arm to the start."""
    arm = (start - end) / 2 * (1 + 1j / math.tan(sweep / 2))
    return start - arm, arm


def conic_coordinates(conics: list[Conic]) -> Array:
    """Rows (n, 5) whose distances are about those between the curves."""
    rows = [
        (*c.center, sum(c.radii) / 2, *xy((c.radii[0] - c.radii[1]) / 2 * cmath.exp(2j * c.tilt)))
        for c in conics
    ]
    return np.reshape(rows, (-1, 5))


def boxes_of(pieces: list[Piece]) -> Array:
    """A rectangle around each arc, and each segment itself."""
    shapes = shapely.linestrings(xy(np.array([(piece.start, piece.end) for piece in pieces])))
    for number, piece in enumerate(pieces):
        if piece.conic:
            points = xy(piece.at(np.linspace(0, 1, 17)))
            margin = max(piece.conic.radii) * (piece.sweep / 16) ** 2
            shapes[number] = shapely.box(*points.min(axis=0) - margin, *points.max(axis=0) + margin)
    return shapes
