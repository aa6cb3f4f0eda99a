"""The bound's quadrature: whole cells where the data are smooth, and parts of them elsewhere."""

from collections.abc import Callable

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.function import DiscreteFunction, Sample
from polyds.discrete.rough.patches import (
    MARGIN,
    AdaptiveRule,
    Patches,
    cell_outlines,
    refine,
    subdivide_cells,
)
from polyds.discrete.rough.pieces import Pieces, cut_cells
from polyds.discrete.rough.source import NEGLIGIBLE
from polyds.mesh.axis import lies_on_axis
from polyds.problem.equation import Equation
from polyds.problem.fields import Places, jump_lines
from polyds.problem.formulas.enclosure import Enclosure
from polyds.solution.bound.eigenvalues import DiffusionRange, EigenvalueRange, inner_hulls
from polyds.solution.measures import on_patches, squared_norm
from polyds.solution.result import Result

_CANCELLATION = 1e-11
_PIECES_AT_ONCE = 50_000
# A rule follows 1/x where x varies by this factor. A patch with this share of ∫ 1/x does not count.
_RATIO_OF_RADII, _SHARE_AT_AXIS = 4.0, 1e-4
# From samples of the ds and the mixed function and the weights to integrals (k, rows). The first
# is the mismatch ‖D^(−½)(u_h + D∇p_h)‖², and the second the energy ‖D^½∇p_h‖².
Integrals = Callable[[Sample, Sample, Array], Array]


class Quadrature:
    """It takes the data as the user gave them: a raster pixel by pixel. Arrays are (cells,).

    Attributes:
        equation: that of those data.
        parts: patches and pieces that tile the cells in which some data are rough.
        unseen: a bound on the integral of what the rule may miss of |f − a p|.
        is_subdivided: where a formula for f or a is rough.
    """

    def __init__(self, ds: Result, mixed: Result, level: float) -> None:
        """`level` is the size of p, by which the reaction is weighed against the source."""
        self._mesh = mesh = ds.mesh
        self.equation = equation = ds.equation.pointwise()
        self.functions = [DiscreteFunction(f.space, equation, f.coefficients) for f in (ds, mixed)]
        self._level, self._others = level, [*equation.source_fields, *equation.fields("reaction")]
        # With convection, or a D that depends on p, the bound is an estimate in any case.
        is_sampled = "diffusion" in equation.in_p or not equation.is_symmetric
        self._diffusion = [] if is_sampled else equation.fields("diffusion")
        self.parts: list[Patches | Pieces] = []
        self.unseen = np.zeros(mesh.cell_count)
        self._is_cut, self.is_subdivided = np.zeros((2, mesh.cell_count), dtype=bool)
        xs, ys = jump_lines([*self._diffusion, *self._others])
        if equation.is_axisymmetric and len(xs) + len(ys):
            xs = np.union1d(xs, mesh.bounds[1, 0] / _RATIO_OF_RADII ** np.arange(1, 20))
        if pieces := cut_cells(mesh, (xs, ys)):
            self._add_pieces(pieces)
        patches = Patches.whole(mesh, np.arange(0))
        if subdivision := self._subdivision(mixed):
            patches = subdivision.patches
            self.is_subdivided[patches.cells] = True
            self.unseen += np.bincount(patches.cells, subdivision.errors, mesh.cell_count)
        self._look_in_margins()
        self._of_cells = [
            (at.cells, DiffusionRange.of(self._diffusion, at, areas, mesh.rounding))
            for at, areas in (cell_outlines(mesh) if self._diffusion else [])
        ]
        patches = self._following_diffusion(patches)
        if equation.is_axisymmetric:
            patches = self._graded_to_axis(patches)
            self.unseen *= ds.space.densities
        if len(patches):
            self.parts.append(patches)

    def _enclose_residual(self, at: Places) -> Enclosure:
        found = self.equation.enclose_source(at)
        for reaction in self.equation.fields("reaction"):
            found += reaction.enclose(at) * Enclosure(self._level, self._level)
        return found

    def _add_pieces(self, pieces: Pieces) -> None:
        self._is_cut[pieces.cells] = True
        for start in range(0, len(pieces), _PIECES_AT_ONCE):
            self.parts.append(part := pieces[start : start + _PIECES_AT_ONCE])
            outlines, areas = part.outlines()
            with np.errstate(all="ignore"):
                found = self._enclose_residual(inner_hulls(outlines, areas, self._mesh.rounding)[0])
                np.add.at(self.unseen, part.cells, np.nan_to_num(found.rough * areas, nan=np.inf))

    def _subdivision(self, mixed: Result) -> AdaptiveRule | None:
        """The uncut cells in which f or a is rough, unless the terms of f cancel there."""
        equation = self.equation
        if all(field.is_always_smooth for field in self._others):
            return None

        def enclose(at: Places) -> Enclosure:
            found = self._enclose_residual(at)
            return Enclosure(
                found.low, found.high, np.where(self._is_cut[at.cells], 0, found.rough)
            )

        has_rough_reaction = not all(f.is_always_smooth for f in equation.fields("reaction"))
        if has_rough_reaction or self._is_cut.any() or any(map(len, jump_lines(self._others))):
            subdivision = subdivide_cells(self._mesh, enclose, NEGLIGIBLE)
        else:
            subdivision = mixed.source.subdivision
        if subdivision is None or equation.fields("source") or has_rough_reaction:
            return subdivision
        patches = subdivision.patches
        kept = np.isin(patches.cells, patches.cells[~source_cancels(equation, patches.rule(3)[0])])
        return (
            AdaptiveRule(patches[kept], subdivision.errors[kept], subdivision.scale)
            if kept.any()
            else None
        )

    def _look_in_margins(self) -> None:
        """Patches leave out a margin along the edges, in which a tall, thin layer could hide."""
        given = [*self.equation.fields("source"), *self.equation.fields("reaction")]
        if all(field.is_always_smooth or not field.may_jump for field in given):
            return
        for outlines, areas in cell_outlines(self._mesh):
            with np.errstate(all="ignore"):
                inside, whole = map(
                    self._enclose_residual, inner_hulls(outlines, areas, self._mesh.rounding)
                )
                hidden = np.where(whole.rough > 2 * inside.rough, whole.rough, 0.0)
            np.add.at(self.unseen, outlines.cells, 4 * MARGIN * areas * hidden)

    def _following_diffusion(self, patches: Patches) -> Patches:
        """These patches and those of the other cells in which D is rough, halved where it is."""
        is_rough = np.zeros(self._mesh.cell_count, dtype=bool)
        for cells, found in self._of_cells:
            is_rough[cells[~found.inside.are_bounded | (found.inside.rough > 0)]] = True
        if not (is_rough := is_rough & ~self._is_cut).any():
            return patches
        patches = patches.with_cells(np.flatnonzero(is_rough))

        def enclose(at: Places) -> Enclosure:
            return EigenvalueRange.of(self._diffusion, at).roughness()

        return refine(patches, enclose, 0.0, NEGLIGIBLE).patches

    def _graded_to_axis(self, patches: Patches) -> Patches:
        """The residual has u_x / x, which is smooth near the axis only if u_x = 0 holds on it."""
        mesh, is_near = self._mesh, np.zeros(self._mesh.cell_count, dtype=bool)
        for at, _ in cell_outlines(mesh):
            is_near[at.cells[at.x.max(axis=1) > _RATIO_OF_RADII * at.x.min(axis=1)]] = True
        outer = mesh.boundary_corners
        is_near[mesh.corner_cells[outer[lies_on_axis(mesh, outer)]]] = False
        patches, done = patches.with_cells(np.flatnonzero(is_near & ~self._is_cut)), []
        least = _SHARE_AT_AXIS * mesh.areas / mesh.centroids[:, 0]
        while len(patches):
            at, areas = patches.outlines()
            x, cells = at.x[:, :4].reshape(-1, 2, 2), patches.cells
            is_coarse = at.x.max(axis=1) > _RATIO_OF_RADII * at.x.min(axis=1)
            is_coarse &= is_near[cells] & (areas > least[cells] * at.x.max(axis=1))
            is_coarse &= patches.spans().min(axis=1) > 1e-13 * mesh.diameters[cells]
            steps = [np.abs(np.diff(x, axis=axis)).max(axis=(1, 2)) for axis in (1, 2)]
            done.append(patches[~is_coarse])
            patches = patches[is_coarse].halves(np.argmax(steps, axis=0)[is_coarse])
        return Patches.joined([patches, *done])

    def integrate(self, integrals: Integrals, on_cells: Array) -> tuple[Array, "DiffusionBounds"]:
        """The integrals (k, cells), given those of `with_norms(integrals)` on whole cells."""
        mesh, order = self._mesh, max(f.space.potential_order for f in self.functions)
        bounds, table = DiffusionBounds(mesh.cell_count), on_cells[:-2].copy()
        is_whole = np.ones(mesh.cell_count, dtype=bool)
        for part in self.parts:
            is_whole[part.cells], table[:, part.cells] = False, 0
        for part in self.parts:
            found = on_patches(self.functions, part, with_norms(integrals))
            np.add.at(table.T, part.cells, found[:-2].T)
            if self._diffusion:
                diffusion = DiffusionRange.of(self._diffusion, *part.outlines(), mesh.rounding)
                bounds.add(part.cells, diffusion, found, order)
                bounds.is_rough[part.cells] |= self._is_cut[part.cells]
        for cells, diffusion in self._of_cells:
            bounds.add(cells, diffusion, on_cells[:, cells], order, is_whole[cells])
            bounds.is_rough[cells] |= diffusion.inside.rough > 0
        return table, bounds


class DiffusionBounds:
    """What is known of D on each cell.

    Attributes:
        low, high: bounds on its eigenvalues, if it `is_bounded`.
        is_rough: whether it may jump or peak.
        rough: a bound on the part of it that no polynomial follows.
        mismatch, energy: what the rule may have missed of these two integrals.
    """

    def __init__(self, count: int) -> None:
        self.low, self.high = np.full(count, np.inf), np.zeros(count)
        self.rough, self.mismatch, self.energy = np.zeros((3, count))
        self.is_bounded, self.is_rough = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)

    def add(
        self,
        cells: Array,
        diffusion: DiffusionRange,
        table: Array,
        order: int,
        kept: Array | bool = True,
    ) -> None:
        """Take in some patches, or those of them that are `kept`, with their integrals."""
        kept = np.broadcast_to(kept, cells.shape)
        mismatch, energy = diffusion.allowances(table[0], table[-2], table[-1], order)[:, kept]
        cells = cells[kept]
        np.add.at(self.mismatch, cells, mismatch)
        np.add.at(self.energy, cells, energy)
        np.minimum.at(self.low, cells, diffusion.whole.low[kept])
        np.maximum.at(self.high, cells, diffusion.whole.high[kept])
        np.maximum.at(
            self.rough, cells, np.maximum(diffusion.whole.rough, diffusion.inside.rough)[kept]
        )
        self.is_bounded[cells[~diffusion.are_bounded[kept]]] = False


def with_norms(integrals: Integrals) -> Integrals:
    """Followed by ‖u_h‖² and ‖∇p_h‖², which tell what a rough D may hide."""

    def extended(primal: Sample, dual: Sample, weights: Array) -> Array:
        norms = [squared_norm(vectors, weights) for vectors in (dual.u, primal.gradient)]
        return np.vstack([integrals(primal, dual, weights), *norms])

    return extended


def source_cancels(equation: Equation, at: Places) -> Array:
    """For each row, whether the source that is derived from `exact` is only rounding there."""
    diffusion, (by_x, by_y) = equation.diffusion(at), equation.fields("exact_gradient")
    second = [by_x.derivative(0), by_x.derivative(1), by_y.derivative(1)]
    terms = diffusion.smallest_eigenvalue() * sum(np.abs(field(at)) for field in second)
    return np.abs(equation.source(at)).max(axis=1) <= _CANCELLATION * terms.max(axis=1)
