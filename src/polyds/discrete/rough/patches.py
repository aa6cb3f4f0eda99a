"""Quadrature that follows a formula's jumps and peaks, by halving patches where it may be rough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array, cross, format_point, length
from polyds.elements.quadrature import gauss
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import Places
from polyds.problem.formulas.enclosure import Enclosure

# From the corners of convex patches to what a function may do on each.
Enclose = Callable[[Places], Enclosure]
_HALVINGS, _MOST_ROUNDS, _AT_POINTS = 6000, 250, 200
# Patches are shrunk by this much, so that a jump along their edge is outside them.
MARGIN = 1e-9


@dataclass(frozen=True)
class Patches:
    """Parts of the triangles between a cell's centroid and its sides, or parts of the sides.

    A point is c + s (γ(z) − c), with s from 0 to 1 and z from −1 to 1 along the side γ.

    Attributes:
        corners: the side of each patch.
        limits: (patches, 2, 2): the least and the greatest s, and then z. On a side, both s are 1.
    """

    mesh: Mesh
    corners: Array
    limits: Array

    @staticmethod
    def whole(mesh: Mesh, corners: Array, on_sides: bool = False) -> "Patches":
        limits = np.array([[1.0 * on_sides, 1.0], [-1.0, 1.0]])
        return Patches(mesh, corners, np.tile(limits, (len(corners), 1, 1)))

    @staticmethod
    def joined(parts: "list[Patches]") -> "Patches":
        corners, limits = zip(*((part.corners, part.limits) for part in parts), strict=True)
        return Patches(parts[0].mesh, np.concatenate(corners), np.concatenate(limits))

    def with_cells(self, cells: Array) -> "Patches":
        """With whole ones for those of the cells that have none."""
        corners = self.mesh.corners_of(np.setdiff1d(cells, self.cells))
        return Patches.joined([self, Patches.whole(self.mesh, corners)])

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, rows: Array | slice) -> "Patches":
        return Patches(self.mesh, self.corners[rows], self.limits[rows])

    @property
    def cells(self) -> Array:
        return self.mesh.corner_cells[self.corners]

    @property
    def are_on_sides(self) -> bool:
        return bool((self.limits[:, 0, 0] == 1).all())

    def parameters(self, shares: Array) -> Array:
        """s and z at these shares of their ranges: (patches, 2, shares)."""
        return self.limits[..., :1] + (self.limits[..., 1:] - self.limits[..., :1]) * shares

    def _map(self, s: Array, z: Array) -> tuple[Places, Array]:
        """The places (patches, s × z), and the area or length per unit of a square over each."""
        centres = self.mesh.centroids[self.cells, None]
        rim, tangents = self.mesh.side_points(self.corners, z)
        points = rim[:, None] - (1 - s[:, :, None, None]) * (rim - centres)[:, None]
        ds, dz = (self.limits[..., 1] - self.limits[..., 0]).T[..., None, None]
        areas = ds * s[:, :, None] * cross(rim - centres, tangents)[:, None]
        density = dz * np.where(ds > 0, areas, length(tangents)[:, None])
        x, y = points.reshape(len(self), -1, 2).transpose(2, 0, 1)
        return Places(x, y, self.cells), density.reshape(x.shape)

    def rule(self, points: int) -> tuple[Places, Array]:
        """Places and weights (patches, n), with this many Gauss points in each direction."""
        z, weights = gauss(points)
        s, z = self.parameters((z + 1) / 2).transpose(1, 0, 2)
        if self.are_on_sides:
            at, density = self._map(s[:, :1], z)
            return at, density * weights
        at, density = self._map(s, z)
        return at, density * np.outer(weights, weights).ravel()

    def hulls(self) -> tuple[Places, Array]:
        """`outlines`, less the margin."""
        at, sizes = self.outlines()
        return _without_margin(at, self.mesh.rounding), sizes

    def outlines(self) -> tuple[Places, Array]:
        """Points whose convex hull holds each patch, and its area or length."""
        s, z = self.parameters(np.array([0.0, 1.0])).transpose(1, 0, 2)
        at, density = self._map(s, z)
        sizes = np.abs(density.mean(axis=1))
        if self.mesh.is_curved[self.cells].any():
            # An arc lies within the triangle of its chord and its end tangents.
            middle = self._map(s, z.mean(axis=1, keepdims=True))[0]
            x, y = (
                np.hstack([ends, 2.2 * arc - 0.6 * ends.reshape(-1, 2, 2).sum(axis=2)])
                for ends, arc in [(at.x, middle.x), (at.y, middle.y)]
            )
            at = Places(x, y, at.cells)
        return at, sizes

    def halves(self, axes: Array | int) -> "Patches":
        """Each patch cut across s (0) or z (1): all first halves, and then all second ones."""
        rows, limits = np.arange(len(self)), np.array([self.limits, self.limits])
        limits[0, rows, axes, 1] = limits[1, rows, axes, 0] = self.limits[rows, axes].mean(axis=1)
        return Patches(self.mesh, np.tile(self.corners, 2), limits.reshape(-1, 2, 2))

    def least_spans(self) -> Array:
        """Much below this size, rounding could put a point of the rule on a singularity."""
        rounding = 1e4 * np.spacing(np.abs(self.mesh.centroids[self.cells]).max(axis=1))
        return np.maximum(rounding, 1e-12 * self.mesh.diameters[self.cells])

    def are_least(self) -> Array:
        return self.spans().min(axis=1) < self.least_spans()

    def spans(self) -> Array:
        """The length of each patch along s and along z: (patches, 2)."""
        mesh, steps = self.mesh, self.limits[..., 1] - self.limits[..., 0]
        arms = length(mesh.coordinates(self.corners) - mesh.centroids[self.cells])
        rims = mesh.side_lengths[self.corners] * self.limits[:, 0, 1] / 2
        return steps * np.column_stack([arms, rims])


@dataclass(frozen=True)
class AdaptiveRule:
    """Patches that tile the cells or sides on which a function is rough.

    Attributes:
        errors: for each patch, a bound on what a rule may miss of the function's integral there.
        scale: the integral of the size of its smooth part, over all that was subdivided. Terms that
            cancel count in full, so it is also the scale of rounding.
    """

    patches: Patches
    errors: Array
    scale: float

    def name_place(self, weights: Array) -> str:
        """Where the patch with the greatest weight is, for a message."""
        at = self.patches[np.array([weights.argmax()])].rule(1)[0]
        return f"{format_point((at.x[0, 0], at.y[0, 0]))} in cell {at.cells[0]}"


def cell_outlines(mesh: Mesh) -> Iterator[tuple[Places, Array]]:
    """Convex sets that cover the cells, and their areas: polygons, and sectors on curved sides."""
    for cells, corners in mesh.by_sides():
        x, y = mesh.coordinates(corners).transpose(2, 0, 1)
        yield Places(x, y, cells), mesh.areas[cells]
    if mesh.is_curved.any():
        yield Patches.whole(mesh, mesh.side_bulges.corners).outlines()


def subdivide_cells(
    mesh: Mesh, enclose: Enclose, negligible: float, earlier: AdaptiveRule | None = None
) -> AdaptiveRule | None:
    """None if no cell has roughness of more than this share of the function's integral.

    An `earlier` rule, as of another time, is kept if it follows this function about as well.
    """
    errors, bulks = np.zeros((2, mesh.cell_count))
    for at, areas in cell_outlines(mesh):
        weighed = _weigh(enclose, _without_margin(at, mesh.rounding), areas)
        np.maximum.at(errors, at.cells, weighed[0])
        np.maximum.at(bulks, at.cells, weighed[1])
    rough = errors > negligible * bulks.sum()
    if not rough.any():
        return None
    if earlier and np.isin(np.flatnonzero(rough), earlier.patches.cells).all():
        errors, own = _weigh(enclose, *earlier.patches.hulls())
        errors[earlier.patches.are_least()] = 0
        others = np.delete(bulks, earlier.patches.cells).sum()
        scale = others + own[~earlier.patches.are_least()].sum()
        before = earlier.errors.sum() / earlier.scale if earlier.scale else 0.0
        if errors.sum() <= 4 * max(before, negligible * len(errors)) * scale:
            return AdaptiveRule(earlier.patches, errors, scale)
    patches = Patches.whole(mesh, mesh.corners_of(np.flatnonzero(rough)))
    return refine(patches, enclose, bulks[~rough].sum(), negligible)


def subdivide_sides(
    mesh: Mesh, corners: Array, enclose: Enclose, negligible: float
) -> AdaptiveRule | None:
    """The same for the sides of these corners."""
    patches = Patches.whole(mesh, corners, on_sides=True)
    errors, bulks = _weigh(enclose, *patches.hulls())
    rough = errors > negligible * bulks.sum()
    return refine(patches[rough], enclose, bulks[~rough].sum(), negligible) if rough.any() else None


def reach_of(at: Places) -> Array:
    """How far the points of each row are from their mean, along x or y."""
    x, y = (np.abs(values - values.mean(axis=1, keepdims=True)) for values in (at.x, at.y))
    return np.maximum(np.maximum(x, y).max(axis=1), 1e-300)


def shrunk(at: Places, shares: Array) -> Places:
    """Each row moved towards its mean by a share of the way."""
    x, y = (v - shares[:, None] * (v - v.mean(axis=1, keepdims=True)) for v in (at.x, at.y))
    return Places(x, y, at.cells)


def _without_margin(at: Places, rounding: float) -> Places:
    return shrunk(at, np.clip(8 * rounding / reach_of(at), MARGIN, 1e-3))


def _weigh(enclose: Enclose, at: Places, sizes: Array) -> tuple[Array, Array]:
    """The integrals of the sizes of the rough part and of the rest."""
    with np.errstate(all="ignore"):
        found = enclose(at)
        errors = np.nan_to_num(found.rough * sizes, nan=np.inf, posinf=np.inf)
        bulk = np.where(found.rough > found.width / 2, found.least, found.largest)
        return errors, np.nan_to_num(bulk * sizes, nan=0.0, posinf=0.0)


def refine(patches: Patches, enclose: Enclose, elsewhere: float, negligible: float) -> AdaptiveRule:
    """Halve the patches of greatest error, until none is left or the allowance is spent."""
    mesh, allowance = patches.mesh, _HALVINGS + 4 * len(patches)
    errors, bulks = _weigh(enclose, *patches.hulls())
    for _ in range(_MOST_ROUNDS):
        worst = errors[np.isfinite(errors)].max(initial=0.0)
        scale = elsewhere + bulks.sum()
        least = max(negligible * scale, worst / 100)
        chosen = np.flatnonzero(errors > least)
        # The few patches at singular points go on to their end, whatever the others have spent.
        count = max(allowance, min(np.count_nonzero(errors > scale), _AT_POINTS))
        chosen = chosen[np.argsort(-errors[chosen], kind="stable")[:count]]
        if len(chosen) == 0:
            break
        halves, new_errors, new_bulks, is_small = _halve(patches[chosen], errors[chosen], enclose)
        allowance, kept = allowance - len(chosen), np.delete(np.arange(len(patches)), chosen)
        patches = Patches(
            mesh,
            np.append(patches.corners[kept], halves.corners),
            np.concatenate([patches.limits[kept], halves.limits]),
        )
        # What stays rough in so small a patch is a singularity, where no rule would do better.
        errors = np.append(errors[kept], np.where(is_small, 0.0, new_errors))
        bulks = np.append(bulks[kept], np.where(is_small, 0.0, new_bulks))
    return AdaptiveRule(patches, errors, elsewhere + bulks.sum())


def _halve(
    patches: Patches, before: Array, enclose: Enclose
) -> tuple[Patches, Array, Array, Array]:
    """Across the longer way, unless the other leaves clearly less error, as along a layer."""
    count, spans = len(patches), patches.spans()
    twice = patches[np.tile(np.arange(count), 2)]
    # Doubt or bulk, first or second half, direction of the cut, patch.
    weighed = np.reshape(
        _weigh(enclose, *twice.halves(np.repeat([0, 1], count)).hulls()), (2, 2, 2, -1)
    )
    left = weighed[0].sum(axis=0)
    rows, longer = np.arange(count), spans.argmax(axis=1)
    across = (left[1 - longer, rows] < 0.9 * left[longer, rows]) & (spans.min(axis=1) > 0)
    # Doubt grows only on the way to a singular point, which slivers would never isolate.
    across &= left[longer, rows] <= 1.01 * before
    axes = np.where(across, 1 - longer, longer)
    errors, bulks = weighed[:, :, axes, rows].reshape(2, -1)
    return (
        patches.halves(axes),
        errors,
        bulks,
        np.tile(spans[rows, axes] < patches.least_spans(), 2),
    )
