"""A member of a discrete space, and its values."""

from contextlib import suppress
from dataclasses import dataclass, replace
from dataclasses import field as attribute

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.discrete.batches import CellBatch
from polyds.discrete.integration import CellMeasure
from polyds.discrete.space import Space
from polyds.errors import ProblemError
from polyds.linalg.dense import combine
from polyds.mesh.mesh import Mesh
from polyds.problem.equation import Equation
from polyds.problem.fields import Places
from polyds.problem.tensor import Tensor

_MOST_POINTS_PER_ROW = 32
# Shares of the way to the cell's centre. The first leaves the boundary, on which D may vanish; the
# others leave the strip in which a discrete p may have crossed a root of D(p).
_INWARDS = (1e-6, 1e-3, 1e-2, 0.1, 0.3, 1.0)


@dataclass(frozen=True)
class Sample:
    """A function at places: scalars are (cells, points) and vectors (cells, 2, points).

    A mixed function's `gradient` is D⁻¹(b p − u); a DS function has no `divergence`.
    """

    at: Places
    p: Array
    u: Array
    gradient: Array
    divergence: Array | None
    diffusion: Tensor


@dataclass(frozen=True, eq=False)
class DiscreteFunction:
    """The `equation` relates u to ∇p; `coefficients` are laid out as `space.offsets` says.

    In time, `rate` has those of ∂p/∂t. If s depends on p, `storage_rate` (cells, monomials) is the
    rate at which the stored amount grows, as a polynomial on each cell.
    """

    space: Space
    equation: Equation
    coefficients: Array
    rate: Array | None = attribute(default=None, kw_only=True)
    storage_rate: Array | None = attribute(default=None, kw_only=True)

    @property
    def mesh(self) -> Mesh:
        return self.space.mesh

    def sample(self, batch: CellBatch, points: Array, weights: Array | None = None) -> Sample:
        """The fields at local points. With a rule's weights, a mixed u is as the forms see it."""
        at, equation = batch.places(points), self.equation
        local = self.coefficients[self.space.positions(batch.cells)]
        if not self.space.is_mixed:
            p, gradient = self.space.serendipity(batch).evaluate(local, points)
            at = at.with_p(p) if equation.in_p else at
            u = -((diffusion := self._diffusion(at, batch, points)) @ gradient)
            u = u + equation.velocity(at) * p[:, None] if equation.has_velocity else u
            return Sample(at, p, u, gradient, None, diffusion)
        basis = self.space.mixed(batch)
        if weights is None:
            # One curl and one radial field cost far less than tables of the whole basis.
            scalars = batch.polygons.monomials(points, basis.degree)
            stream = np.pad(local[:, : basis.curl_count], [(0, 0), (1, 0)])
            slope = basis.potentials.evaluate(stream, points)[1]
            u = points * combine(local[:, basis.curl_count : basis.size], scalars)[:, None]
            u[:, 0] += slope[:, 1]
            u[:, 1] -= slope[:, 0]
        else:
            vectors, scalars = basis.tabulate(points, weights)
            u = combine(local[:, : basis.size], vectors)
        p = combine(local[:, basis.size :], scalars)
        at = at.with_p(p) if equation.in_p else at
        carried = equation.velocity(at) * p[:, None] if equation.has_velocity else 0.0
        gradient = (diffusion := self._diffusion(at, batch, points)).inverse() @ (carried - u)
        divergence = combine(basis.divergence(local[:, : basis.size]), scalars)
        if self.space.is_axisymmetric:
            divergence += self._hoop(batch, points, u)
        return Sample(at, p, u, gradient, divergence, diffusion)

    def _hoop(self, batch: CellBatch, points: Array, u: Array) -> Array:
        """u_x / x; on the axis, its value just inside the cell."""
        polygons = batch.polygons
        radii = polygons.radii(points)
        is_near = radii < _INWARDS[0] / 2 * polygons.centers[:, :1]
        is_near &= np.any(polygons.on_axis, axis=1, keepdims=True)
        if not is_near.any():
            return np.asarray(u[:, 0] / radii)
        moved = points * (1 - _INWARDS[0] * is_near[:, None])
        return np.asarray(self.sample(batch, moved).u[:, 0] / polygons.radii(moved))

    def _diffusion(self, at: Places, batch: CellBatch, points: Array) -> Tensor:
        """D at the places of these local points; where it is not definite, just inside the cell."""
        equation = self.equation
        with suppress(ProblemError):
            return equation.diffusion(at)
        shares = np.zeros(at.x.shape)
        for share in _INWARDS if "diffusion" in equation.in_p else _INWARDS[:1]:
            shares = np.where(equation.unchecked_diffusion(at).is_definite(), shares, share)
            moved = points * (1 - shares[:, None])
            at = batch.places(moved)
            at = at.with_p(self._scalar(self.coefficients, batch, moved)) if equation.in_p else at
        return equation.diffusion(at)

    def sample_at(self, at: Places) -> Sample:
        """The same at global places, whose cells must suit one batch."""
        batch = self.space.batch(at.cells)
        local = np.stack([at.x, at.y], axis=1) - batch.polygons.centers[:, :, None]
        sample = self.sample(batch, local)
        return replace(sample, at=replace(at, p=sample.at.p))

    def p_at(self, at: Places) -> Array:
        """At any global places. It needs no coefficient, so it may give those their p."""
        p = np.empty(at.x.shape)
        for rows in self.space.groups(at.cells, at.x.shape[1] // 4 + 4):
            batch = self.space.batch(at.cells[rows])
            local = np.stack([at.x[rows], at.y[rows]], axis=1) - batch.polygons.centers[:, :, None]
            p[rows] = self._scalar(self.coefficients, batch, local)
        return p

    def storing(self, sample: Sample, batch: CellBatch, points: Array) -> Array | float:
        """s ∂p/∂t at the local points of a sample."""
        if self.rate is None:
            return 0.0
        if self.storage_rate is not None:
            monomials = batch.polygons.monomials(points, self.space.order)
            return combine(self.storage_rate[batch.cells], monomials)
        return self.equation.storage(sample.at) * self._scalar(self.rate, batch, points)

    def _scalar(self, coefficients: Array, batch: CellBatch, points: Array) -> Array:
        local = coefficients[self.space.positions(batch.cells)]
        if not self.space.is_mixed:
            return self.space.serendipity(batch).evaluate(local, points)[0]
        scalars = batch.polygons.monomials(points, self.space.scalar_degree)
        return combine(local[:, -scalars.shape[1] :], scalars)

    def evaluate(self, cells: Array, points: Array, field: str) -> Array:
        """A field of `Sample` at global points (rows, 2, points), each row within its cell."""
        out = np.empty(points.shape if field == "u" else points[:, 0].shape)
        for rows in self.space.groups(cells, points.shape[2] // 4 + 4):
            at = Places(points[rows, 0], points[rows, 1], cells[rows])
            out[rows] = getattr(self.sample_at(at), field)
        return out

    def in_cells(self, cells: Array, points: Array, field: str) -> Array:
        """A field of `Sample` at points (n, 2) in the given cells; NaN where the cell is −1."""
        out = np.full(points.shape if field == "u" else len(points), np.nan)
        inside = np.flatnonzero(cells >= 0)
        if len(inside):
            inside = inside[np.argsort(cells[inside], kind="stable")]
            rows, slots, table = _rows_by_cell(cells[inside])
            values = self.evaluate(
                cells[inside[table[:, 0]]], points[inside[table]].transpose(0, 2, 1), field
            )
            out[inside] = values[rows, ..., slots]
        return out

    def integral(self) -> float:
        """∫ p over the domain."""
        return CellMeasure(self.space).integral(lambda *at: self.sample(*at).p, "integral")


def _rows_by_cell(sorted_cells: Array) -> tuple[Array, Array, Array]:
    """Deal points into rows of one cell each: each point's row and slot, and the padded table."""
    counts = np.unique(sorted_cells, return_counts=True)[1]
    width = int(min(np.ceil(counts.mean()), _MOST_POINTS_PER_ROW))
    slots = (np.arange(len(sorted_cells)) - np.repeat(offsets_of(counts)[:-1], counts)) % width
    rows = np.cumsum(slots == 0) - 1
    table = np.repeat(np.flatnonzero(slots == 0)[:, None], width, axis=1)
    table[rows, slots] = np.arange(len(sorted_cells))
    return rows, slots, table
