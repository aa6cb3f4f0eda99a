"""Circles and ellipses, and the angles at which to sample them so that no crossing is lost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from polyds.common.arrays import Array, cross, dot, length
from polyds.geometry.features import nearest_on

LEAST_QUARTER, MOST_QUARTER = 128, 2**16
# How near a line or a curve must pass, in radii, to get a sample at its closest point.
_NEAR = 1e-3
# Steps are halved, down to this angle, until the arcs rise by under this share of a gap.
_LEAST_STEP, _RISE = 4e-4, 0.01
# In radii: two curves this near have their samples abreast, and this near they are the same.
_ABREAST, _SAME = 0.02, 1e-12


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

    def tangents(self, angles: Array) -> Array:
        return self.arms(angles + np.pi / 2)

    def feet(self, points: Array) -> Array:
        """The t in [0, 2π) of its nearest points, for points that are close to it."""
        angles = np.angle(self.to_unit(points))
        for _ in range(3):
            tangents = self.tangents(angles)
            angles = angles + dot(points - self.points(angles), tangents) / dot(tangents, tangents)
        return angles % (2 * np.pi)

    def box(self) -> shapely.Polygon:
        """A square around it, with a margin."""
        reach = 1.01 * max(self.radii)
        return shapely.box(*np.subtract(self.center, reach), *np.add(self.center, reach))

    def is_near(self, other: "Conic") -> bool:
        reach = max(self.radii) + max(other.radii)
        return other != self and math.dist(self.center, other.center) <= 1.01 * reach

    def tightest(self) -> list[tuple[Array, float]]:
        """The centres and radii of the circles that touch it where it bends most."""
        short, long = sorted(self.radii)
        radius = short**2 / long
        tips = np.array([0, np.pi]) + np.pi / 2 * (self.radii[1] > self.radii[0])
        centers = self.center + self.arms(tips) * (1 - radius / long)
        return [(center, radius) for center in centers[: 1 + (short < long)]]


def regular_angles(quarter: int = LEAST_QUARTER) -> Array:
    return np.arange(4 * quarter) / quarter * (np.pi / 2)


def sample_angles(
    quarters: Mapping[Conic, int], segments: Array, boxes: Mapping[Conic, shapely.Polygon]
) -> dict[Conic, Array]:
    """For each conic, regular angles and those at which others and `segments` (n, 2, 2) meet it.

    The polygons through these points then have their corners on the true curves. They get more
    corners in narrow gaps, so that they cross only where the curves do. Of a conic in `boxes`,
    only the part within its box is used.
    """
    sampled: dict[Conic, Array] = {}
    conics = list(quarters)
    reaches = {conic: boxes.get(conic) or conic.box() for conic in conics}
    tree = shapely.STRtree(list(reaches.values()))
    for conic in sorted(quarters, key=lambda conic: max(conic.radii)):
        others = [
            conics[k] for k in np.sort(tree.query(reaches[conic])) if conic.is_near(conics[k])
        ]
        found = [_meeting_segments(conic, segments), *(_meeting_conic(conic, o) for o in others)]
        special = np.sort(np.concatenate(found) % (2 * np.pi))
        angles = _finer_in_gaps(conic, _with_regular(special, quarters[conic]), others, segments)
        for other in others:
            if other in sampled:
                angles = _abreast(conic, angles, special, other, sampled[other])
        sampled[conic] = angles
    return sampled


def _finer_in_gaps(conic: Conic, angles: Array, others: Sequence[Conic], segments: Array) -> Array:
    radius = max(conic.radii)
    low, high = segments.min(axis=1) - 1.01 * radius, segments.max(axis=1) + 1.01 * radius
    segments = segments[((low < conic.center) & (conic.center < high)).all(axis=1)]
    starts, steps = angles, np.diff(angles, append=angles[0] + 2 * np.pi)
    while len(starts) and (others or len(segments)):
        points = conic.points(starts + steps / 2)
        gaps = np.array([other.distances(points) for other in others]).reshape(-1, len(points))
        gaps = gaps.min(axis=0, initial=np.inf, where=gaps > _SAME * radius)
        if len(segments):
            gaps = np.minimum(gaps, length(nearest_on(segments, points) - points))
        is_long = (radius * steps**2 / 8 > _RISE * gaps) & (steps > 2 * _LEAST_STEP)
        starts, steps = starts[is_long], steps[is_long] / 2
        angles = np.union1d(angles, (starts + steps) % (2 * np.pi))
        starts, steps = np.append(starts, starts + steps), np.tile(steps, 2)
    return angles


def _abreast(conic: Conic, angles: Array, special: Array, guide: Conic, its_angles: Array) -> Array:
    """Where it runs beside the guide, with the feet of the guide's samples for its own."""

    def is_beside(one: Conic, angles: Array, other: Conic) -> Array:
        points = one.points(angles)
        own, its = one.tangents(angles), other.tangents(np.angle(other.to_unit(points)))
        is_parallel = np.abs(cross(own, its)) < 0.25 * np.abs(dot(own, its))
        return is_parallel & (other.distances(points) < _ABREAST * min(guide.radii))

    feet = conic.feet(guide.points(its_angles[is_beside(guide, its_angles, conic)]))
    if len(feet) == 0:
        return angles
    stays = _apart(angles, np.append(special, np.arange(4) * np.pi / 2)) < 1e-11
    kept = angles[stays | ~is_beside(conic, angles, guide)]
    return np.union1d(kept, feet[_apart(feet, kept) > 0.01 * _LEAST_STEP])


def _apart(angles: Array, others: Array) -> Array:
    """From each angle to the nearest of the others, all in [0, 2π]."""
    ring = np.sort(np.concatenate([others - 2 * np.pi, others, others + 2 * np.pi]))
    after = np.searchsorted(ring, angles)
    return np.minimum(ring[after] - angles, angles - ring[after - 1])


def _with_regular(special: Array, quarter: int) -> Array:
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
        return _meeting_conic(conic, other) if conic.is_near(other) else np.empty(0)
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
    shifted = Conic(tuple(np.subtract(other.center, conic.center)), other.radii, other.tilt)

    def excess(angles: Array) -> Array:
        return np.abs(shifted.to_unit(conic.arms(angles))) ** 2 - 1

    terms = np.fft.fft(excess(np.arange(8) * np.pi / 4))[[2, 1, 0, -1, -2]] / 8
    # For two conics that are much alike, all terms are small, but their rounding is not.
    largest = max(np.abs(terms).max(), 1e-14)
    terms[np.abs(terms) < 1e-14 * max(largest, 1)] = 0
    roots = np.roots(terms)
    roots = roots[np.abs(np.abs(roots) - 1) < np.sqrt(_NEAR)]
    # Where they touch, rounding parts a double root; its mean is accurate.
    twins = np.abs(roots[:, None] - roots) < max(1e-6, 1e-7 / np.sqrt(largest))
    angles = np.angle(twins @ roots)
    for _ in range(2):
        slopes = (
            np.exp(1j * np.outer(angles, [2, 1, 0, -1, -2])) @ (terms * [2j, 1j, 0, -1j, -2j])
        ).real
        is_crossing = (twins.sum(axis=1) == 1) & (np.abs(slopes) > 1e3 * np.abs(excess(angles)))
        angles[is_crossing] -= excess(angles)[is_crossing] / slopes[is_crossing]
    return angles
