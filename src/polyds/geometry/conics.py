"""Circles and ellipses, and the angles at which to sample them so that no crossing is lost."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array, length

LEAST_QUARTER, MOST_QUARTER = 128, 2**16
# How near a line or a curve must pass, in radii, to get a sample at its closest point.
_NEAR = 1e-3


@dataclass(frozen=True)
class Conic:
    """The points center + (a cos t, b sin t), turned by `tilt` radians."""

    center: tuple[float, float]
    radii: tuple[float, float]
    tilt: float = 0.0

    def arms(self, angles: Array) -> Array:
        """From the centre to the points at these t: (..., 2). The four extreme ones are exact."""
        quarters = np.rint(angles / (np.pi / 2))
        turns = np.array([1, 1j, -1, -1j])[quarters.astype(int) % 4]
        unit = np.exp(1j * (angles - quarters * (np.pi / 2))) * turns
        arms = (self.radii[0] * unit.real + 1j * self.radii[1] * unit.imag) * np.exp(1j * self.tilt)
        return np.stack([arms.real, arms.imag], axis=-1)

    def points(self, angles: Array) -> Array:
        return self.center + self.arms(angles)

    def to_unit(self, points: Array) -> Array:
        """Points (..., 2) as complex numbers, in the frame where it is the unit circle."""
        turned = (points - self.center) @ [1, 1j] * np.exp(-1j * self.tilt)
        return turned.real / self.radii[0] + 1j * turned.imag / self.radii[1]

    def distances(self, points: Array) -> Array:
        """Along the rays from its centre, which is no less than the true distance."""
        return length(points - self.points(np.angle(self.to_unit(points))))

    def tightest(self) -> list[tuple[Array, float]]:
        """The centres and radii of the circles that touch it where it bends most."""
        short, long = sorted(self.radii)
        radius = short**2 / long
        tips = np.array([0, np.pi]) + np.pi / 2 * (self.radii[1] > self.radii[0])
        centers = self.center + self.arms(tips) * (1 - radius / long)
        return [(center, radius) for center in centers[: 1 + (short < long)]]


def regular_angles(quarter: int = LEAST_QUARTER) -> Array:
    return np.arange(4 * quarter) / quarter * (np.pi / 2)


def sample_angles(conic: Conic, quarter: int, others: Iterable[Conic], segments: Array) -> Array:
    """Regular angles, and those at which other conics and straight `segments` (n, 2, 2) meet it.

    The polygon through these points then has its corners on the true curves.
    """
    found = [_meeting_segments(conic, segments), *(_meeting_conic(conic, o) for o in others)]
    special = np.sort(np.concatenate(found) % (2 * np.pi))
    regular, step = regular_angles(quarter), np.pi / 2 / quarter
    # One that is a regular angle but for rounding stays that, and so does an extreme point.
    is_regular = np.abs(special - np.rint(special / step) * step) <= 1e-13
    special, exact = special[~is_regular], np.rint(special[is_regular] / step) % len(regular)
    if len(special) == 0:
        return regular
    special = special[np.diff(special, prepend=-1.0) > 1e-11]
    # Without a sample between two crossings, a thin cap would be taken for a straight side.
    close = np.diff(special) < step
    special = np.append(special, (special[:-1] + special[1:])[close] / 2)
    nearest = np.rint(special / step).astype(int) % len(regular)
    crowded = nearest[
        (np.abs(special / step - np.rint(special / step)) < 0.3) & (nearest % quarter > 0)
    ]
    regular = np.delete(regular, np.setdiff1d(crowded, exact.astype(int)))
    return np.union1d(regular, special)


def meeting_angles(conic: Conic, other: Conic | Array) -> Array:
    """Where another conic or a segment (2, 2) crosses it, touches it, or nearly does."""
    if isinstance(other, Conic):
        return np.empty(0) if other == conic else _meeting_conic(conic, other)
    return _meeting_segments(conic, other[None])


def _meeting_segments(conic: Conic, segments: Array) -> Array:
    ends = conic.to_unit(segments)
    start, step = ends[:, 0], ends[:, 1] - ends[:, 0]
    squared = np.maximum(np.abs(step) ** 2, 1e-300)
    nearest = -(start * step.conj()).real / squared
    gap = 1 - np.abs(start + nearest * step) ** 2
    # A segment that touches it but for rounding meets it once.
    half = np.sqrt(np.where(gap > 1e-13, gap, 0.0) / squared)
    shares = np.clip(np.stack([nearest - half, nearest + half]), 0, 1)
    points = np.append(start + shares * step, ends)
    return np.angle(points[np.abs(np.abs(points) - 1) < _NEAR])


def _meeting_conic(conic: Conic, other: Conic) -> Array:
    """|w(t)|² − 1, with w in the other's unit frame, is a polynomial of degree 4 in e^(it)."""
    reach = max(conic.radii) + max(other.radii)
    if other == conic or length(np.subtract(conic.center, other.center)) > 1.01 * reach:
        return np.empty(0)
    shifted = Conic(tuple(np.subtract(other.center, conic.center)), other.radii, other.tilt)

    def excess(angles: Array) -> Array:
        return np.abs(shifted.to_unit(conic.arms(angles))) ** 2 - 1

    terms = np.fft.fft(excess(np.arange(8) * np.pi / 4))[[2, 1, 0, -1, -2]] / 8
    terms[np.abs(terms) < 1e-14 * np.abs(terms).max()] = 0
    roots = np.roots(terms)
    roots = roots[np.abs(np.abs(roots) - 1) < np.sqrt(_NEAR)]
    # Where they touch, rounding parts a double root; its mean is accurate.
    twins = np.abs(roots[:, None] - roots) < 1e-6
    angles = np.angle(twins @ roots)
    for _ in range(2):
        slopes = (
            np.exp(1j * np.outer(angles, [2, 1, 0, -1, -2])) @ (terms * [2j, 1j, 0, -1j, -2j])
        ).real
        is_crossing = (twins.sum(axis=1) == 1) & (np.abs(slopes) > 1e3 * np.abs(excess(angles)))
        angles[is_crossing] -= excess(angles)[is_crossing] / slopes[is_crossing]
    touching = angles[twins.sum(axis=1) > 1]
    if len(touching) and np.prod(conic.radii) > np.prod(other.radii):
        # Where they touch, the outer one needs the shorter steps, or its polygon cuts the other.
        steps = 2e-4 * 1.4 ** np.arange(16)
        angles = np.append(angles, touching[0] + np.append(steps, -steps))
    return angles
