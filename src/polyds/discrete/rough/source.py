"""The source as the forms take it.

Where f jumps or peaks within a cell, a polynomial with the same moments takes its place, and the
usual rule integrates that. So what a small well pumps is right on any mesh. A point source
adds such a polynomial to its cell.
"""

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.discrete.batches import CellBatch
from polyds.discrete.rough.patches import AdaptiveRule, subdivide_cells
from polyds.discrete.space import Space
from polyds.elements import polynomials
from polyds.errors import ProblemError
from polyds.linalg.dense import combine, inner, solve_definite
from polyds.mesh.mesh import Mesh
from polyds.problem.equation import Equation
from polyds.problem.point_sources import PointSource

# The share of ∫ |f| that the usual rule must miss, or that may stay in error, for a warning.
_SHARE_TO_MENTION = 0.1
_PATCHES_AT_ONCE = 2000
NEGLIGIBLE = 1e-13


def subdivide_source(
    mesh: Mesh, equation: Equation, earlier: AdaptiveRule | None = None
) -> AdaptiveRule | None:
    if all(field.is_always_smooth for field in equation.source_fields):
        return None
    return subdivide_cells(mesh, equation.enclose_source, NEGLIGIBLE, earlier)


class Source:
    """Call it with a batch and local points (cells, 2, points).

    Attributes:
        subdivision: of the cells in which f is rough, or None.
        trouble: a warning if the mesh is far too coarse for f, or None.
    """

    def __init__(
        self,
        space: Space,
        equation: Equation,
        points: list[PointSource],
        subdivision: AdaptiveRule | None,
    ) -> None:
        """`subdivision` is that of `subdivide_source`, which serves every space on the mesh."""
        self._space, self._equation, mesh = space, equation, space.mesh
        self.subdivision = subdivision
        self.is_zero = not points and all(field.constant == 0 for field in equation.source_fields)
        self.trouble: str | None = None
        self.is_rough = np.zeros(mesh.cell_count, dtype=bool)
        self.is_rough[self.subdivision.patches.cells if self.subdivision else []] = True
        homes = np.array([_home(mesh, point) for point in points], dtype=np.int64)
        cells = np.union1d(np.flatnonzero(self.is_rough), homes)
        self._rows = np.full(mesh.cell_count, -1)
        self._rows[cells] = np.arange(len(cells))
        self._coefficients = np.zeros((len(cells), polynomials.dimension(space.potential_order)))
        if len(cells):
            self._project(cells, points, self._rows[homes])

    def __call__(self, batch: CellBatch, points: Array, p: Array | None = None) -> Array:
        """If f depends on `p`, what that changes is added as it is sampled."""
        at, rows = batch.places(points), self._rows[batch.cells]
        values = self._equation.source(at if p is None else at.with_p(p))
        if not (rows >= 0).any():
            return values
        tests = batch.polygons.monomials(points, self._space.potential_order)
        fitted = combine(self._coefficients[rows] * (rows[:, None] >= 0), tests)
        replaced = values if p is None else self._equation.source(at)
        return fitted + (values - replaced * self.is_rough[batch.cells, None])

    def _project(self, cells: Array, sources: list[PointSource], homes: Array) -> None:
        space, degree = self._space, self._space.potential_order
        centers, frames = np.empty((len(cells), 2)), np.empty((len(cells), 2, 2))
        batches = [(rows, space.batch(cells[rows])) for rows in space.groups(cells, degree**2 + 8)]
        for rows, batch in batches:
            centers[rows], frames[rows] = batch.polygons.centers, batch.polygons.frames
        moments = np.zeros_like(self._coefficients)
        if self.subdivision:
            moments, sizes = self._moments(centers, frames)
            missed = moments[:, 0].copy()
        for source, row in zip(sources, homes, strict=True):
            local = np.subtract(source.at, centers[row])[None, :, None]
            tests = polynomials.monomials(frames[[row]], np.ascontiguousarray(local), degree)
            moments[row] += source.rate_at(self._equation.moment.time) * tests[0, :, 0]
        for rows, batch in batches:
            points, weights = batch.quadrature(space.form_degree)
            tests = batch.polygons.monomials(points, degree)
            mass = inner(tests, tests, weights)
            self._coefficients[rows] = solve_definite(mass, moments[rows, :, None])[..., 0]
            if self.subdivision:
                sampled = (self._equation.source(batch.places(points)) * weights).sum(axis=1)
                missed[rows] -= sampled * self.is_rough[batch.cells]
        if self.subdivision:
            self.trouble = self._judge(np.abs(missed) / space.densities[cells], sizes)

    def _moments(self, centers: Array, frames: Array) -> tuple[Array, Array]:
        """∫ f m on each rough cell for its monomials m, and ∫ |f| on each patch."""
        assert self.subdivision is not None
        patches, degree = self.subdivision.patches, self._space.potential_order
        moments, sizes = np.zeros_like(self._coefficients), np.empty(len(patches))
        for start in range(0, len(patches), _PATCHES_AT_ONCE):
            part = slice(start, start + _PATCHES_AT_ONCE)
            at, weights = patches[part].rule(max(degree + 3, 7))
            rows, weighted = self._rows[at.cells], self._equation.source(at) * weights
            sizes[part] = np.abs(weighted).sum(axis=1)
            weighted *= self._equation.density(at.x)
            local = np.stack([at.x, at.y], axis=1) - centers[rows, :, None]
            tests = polynomials.monomials(frames[rows], local, degree)
            np.add.at(moments, rows, np.einsum("cmp,cp->cm", tests, weighted))
        return moments, sizes

    def _judge(self, missed: Array, sizes: Array) -> str | None:
        subdivision = self.subdivision
        assert subdivision is not None
        allowed = _SHARE_TO_MENTION * max(subdivision.scale, sizes.sum())
        if missed.sum() > allowed:
            worst = self._rows[subdivision.patches.cells] == missed.argmax()
            return (
                f"source: it jumps or peaks within cells, most near "
                f"{subdivision.name_place(sizes * worst)}. It is integrated there on a finer rule, "
                "but p and u nearby are only as fine as the mesh: refine there, or give it a region"
            )
        if subdivision.errors.sum() > allowed:
            return (
                f"source: it varies too sharply to be integrated, most near "
                f"{subdivision.name_place(subdivision.errors)}, so the result may be wrong. "
                "Refine there, or give it a region"
            )
        return None


def _home(mesh: Mesh, source: PointSource) -> int:
    cell = int(mesh.locator(np.array([source.at]))[0])
    if cell < 0:
        raise ProblemError(
            f"point_sources.{source.name}: {format_point(source.at)} is outside the mesh"
        )
    return cell
