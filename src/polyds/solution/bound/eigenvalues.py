"""Bounds on the eigenvalues of D between its samples, and what a rule may miss of an energy."""

from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.rough.patches import MARGIN, reach_of, shrunk
from polyds.problem.fields import Field, Places
from polyds.problem.formulas.enclosure import Enclosure
from polyds.problem.tensor import Tensor

# A smooth D may pass its samples by this share of their range.
_PADDING = 0.1
# Beyond this ratio within a patch, no polynomial of the rule's degree follows 1/D.
_GREATEST_RATIO = 3.0
# The rule's error in ∫ 1/D is under this, times the ratio less one.
_ERROR_OF_RULE = 1e-2
# A jump within so many steps of the coordinates from an edge is on that edge.
_STEPS_ON_EDGE = 32


@dataclass(frozen=True)
class EigenvalueRange:
    """For each of some convex patches.

    Attributes:
        low, high: bounds on the eigenvalues of D.
        rough: a bound on the norm of the part of D that no polynomial follows.
        ratio: by what factor each eigenvalue may vary where D is smooth.
    """

    low: Array
    high: Array
    rough: Array
    ratio: Array

    @staticmethod
    def of(fields: list[Field], at: Places) -> "EigenvalueRange":
        """Those of the tensor with these entries, on the convex hull of each row of the places."""
        with np.errstate(all="ignore"):
            entries = [field.enclose(at) for field in fields]
            rough, width = _norm([e.rough for e in entries]), _norm([e.width for e in entries])
            low, high, rough, ratio = np.array(
                np.broadcast_arrays(*_from_intervals(entries), rough, 1.0, at.cells)[:4]
            )
            varies = np.flatnonzero(np.broadcast_to(width, low.shape) != 0)
            if len(varies):
                # Intervals overestimate, and ignore that the entries of a tensor vary together.
                least, greatest, ratio[varies] = _from_samples(fields, at[varies])
                low[varies] = np.fmax(low[varies], least - rough[varies])
                high[varies] = np.fmin(high[varies], greatest + rough[varies])
            is_steep = ~(ratio <= _GREATEST_RATIO)
            rough = np.nan_to_num(np.where(is_steep, width, rough), nan=np.inf, posinf=np.inf)
        return EigenvalueRange(low, high, rough, np.where(is_steep, 1.0, ratio))

    @property
    def are_bounded(self) -> Array:
        return (self.low > 0) & (self.high < np.inf) & (self.rough < np.inf)

    def roughness(self) -> Enclosure:
        """For an adaptive rule: the relative size of what a rule may miss of the energy."""
        with np.errstate(all="ignore"):
            share = np.where(self.are_bounded, self.rough / self.low, 1e30)
        return Enclosure(np.ones(len(share)), np.ones(len(share)), share)

    def most_mismatch(self, sampled: Array, fluxes: Array, gradients: Array) -> Array:
        """A bound on ‖D^(−½)(u + D∇p)‖², from its value by the rule, and ‖u‖² and ‖∇p‖²."""
        sampled = np.maximum(sampled, 0) * (1 + _ERROR_OF_RULE * (self.ratio - 1))
        share = self.rough / self.low
        near = np.sqrt((1 + share) * sampled) + np.sqrt(self.rough * share * gradients)
        apart = np.sqrt(fluxes / self.low) + np.sqrt(self.high * gradients)
        return np.where(self.rough > 0, np.minimum(near, apart) ** 2, sampled)


def _norm(sizes: list[Array]) -> Array:
    """A bound on that of a symmetric tensor, from the sizes of its one entry or four."""
    return sizes[0] if len(sizes) == 1 else np.maximum(sizes[0], sizes[3]) + sizes[1]


def _from_intervals(entries: list[Enclosure]) -> tuple[Array, Array]:
    if len(entries) == 1:
        return entries[0].low, entries[0].high
    xx, xy, _, yy = entries
    low = Tensor(xx.low, xy.largest, yy.low).smallest_eigenvalue()
    low = np.where(np.minimum(xx.low, yy.low) > 0, low, 0.0)
    return low, Tensor(xx.high, xy.largest, yy.high).largest_eigenvalue()


def _from_samples(fields: list[Field], hull: Places) -> tuple[Array, Array, Array]:
    """The least and the greatest eigenvalue, padded, and the ratio by which either varies."""

    def lattice(corners: Array) -> Array:
        centre = corners.mean(axis=1, keepdims=True)
        rim = np.hstack([corners, (corners + np.roll(corners, 1, axis=1)) / 2])
        return np.hstack([rim, (rim + centre) / 2, centre])

    at = Places(lattice(hull.x), lattice(hull.y), hull.cells)
    tensor = Tensor.of([np.broadcast_to(field.values(at), at.x.shape) for field in fields])
    values = np.array([tensor.smallest_eigenvalue(), tensor.largest_eigenvalue()])
    least, greatest = np.fmin.reduce(values, axis=2), np.fmax.reduce(values, axis=2)
    least, greatest = (
        least - _PADDING * (greatest - least),
        greatest + _PADDING * (greatest - least),
    )
    return least[0], greatest[1], np.where(least > 0, greatest / least, np.inf).max(axis=0)


def inner_hulls(outlines: Places, areas: Array, rounding: float) -> tuple[Places, Places]:
    """The patches less the margin, and less only what rounding cannot tell from their edges."""
    widths = np.maximum(areas / reach_of(outlines), 1e-300)
    shares = np.minimum(_STEPS_ON_EDGE * rounding / widths, 1e-3)
    return shrunk(outlines, np.maximum(shares, MARGIN)), shrunk(outlines, shares)


@dataclass(frozen=True)
class DiffusionRange:
    """D on convex patches: `inside` their margins, and on the `whole` of them."""

    inside: EigenvalueRange
    whole: EigenvalueRange

    @staticmethod
    def of(
        fields: list[Field], outlines: Places, areas: Array, rounding: float
    ) -> "DiffusionRange":
        inside, whole = inner_hulls(outlines, areas, rounding)
        found = EigenvalueRange.of(fields, inside)
        if any(field.may_jump for field in fields):
            return DiffusionRange(found, EigenvalueRange.of(fields, whole))
        # A continuous D is taken right up to the edges, where it may vanish.
        return DiffusionRange(
            found, EigenvalueRange.of(fields, outlines) if found.rough.any() else found
        )

    @property
    def are_bounded(self) -> Array:
        return self.inside.are_bounded & self.whole.are_bounded

    def allowances(self, sampled: Array, fluxes: Array, gradients: Array, order: int) -> Array:
        """What the rule may have missed of the mismatch and of the energy of p: (2, patches)."""
        inside, whole = self.inside, self.whole
        with np.errstate(all="ignore"):
            mismatch = inside.most_mismatch(sampled, fluxes, gradients) - sampled
            energy = inside.rough * gradients
            # A polynomial has at most this share of its square in the margin.
            share = 4 * MARGIN * (order + 2) ** 2 * (whole.rough > 2 * inside.rough)
            mismatch += share * (np.sqrt(fluxes / whole.low) + np.sqrt(whole.high * gradients)) ** 2
            energy += share * whole.high * gradients
        return np.where(self.are_bounded, [mismatch, energy], 0.0)
