"""A discrete solution: its values anywhere, its errors and its fluxes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.discrete.batches import CellBatch, split_cells
from polyds.discrete.conditions import outline_of
from polyds.discrete.space import Space
from polyds.errors import ProblemError
from polyds.linalg.dense import combine
from polyds.mesh.mesh import Mesh
from polyds.problem.boundary import assign_rules
from polyds.problem.equation import Equation
from polyds.problem.fields import Places
from polyds.problem.problem import Problem
from polyds.solution import measures

if TYPE_CHECKING:
    import pyvista

_MOST_POINTS_PER_ROW = 32


@dataclass(frozen=True)
class Sample:
    """A solution at places: scalars are (cells, points) and vectors (cells, 2, points).

    A mixed solution's `gradient` is D⁻¹(b p − u); a DS solution has no `divergence`.
    """

    at: Places
    p: Array
    u: Array
    gradient: Array
    divergence: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What `solve` returns.

    Attributes:
        coefficients: of each cell's local basis, cell after cell.
        edge_fluxes: ∫ u·ν on each edge of `mesh.boundary_corners`, if a solve has given them.
        has_zero_mean: whether the problem fixes p only up to a constant.
    """

    mesh: Mesh
    problem: Problem
    space: Space
    coefficients: Array
    edge_fluxes: Array | None = None
    has_zero_mean: bool = False
    threads: int = 1

    @property
    def method(self) -> str:
        return self.space.method

    @property
    def order(self) -> int:
        return self.space.order

    @property
    def dofs(self) -> int:
        """The dimension of the space, boundary included; for mixed methods, of V × W."""
        return self.space.dimension(self.mesh)

    def p(self, points: Any) -> Array:
        """p at points (..., 2); NaN outside the mesh."""
        return self._at_points(points, "p")

    def u(self, points: Any) -> Array:
        """The flux (..., 2) at points (..., 2); NaN outside. On an edge, one side's value."""
        return self._at_points(points, "u")

    def div_u(self, points: Any) -> Array:
        """The divergence of a mixed solution's flux at points (..., 2); NaN outside."""
        if not self.space.is_mixed:
            raise ProblemError(
                "the flux of a ds solution is not in H(div), so it has no divergence"
            )
        return self._at_points(points, "divergence")

    def errors(self, relative: bool = False) -> dict[str, float]:
        """p_l2 and p_h1 (seminorm) for ds; p_l2, u_l2 and div_l2 for mixed methods.

        A relative error is divided by the norm of the computed solution, as in the paper.
        """
        errors, norms = {}, self.norms()
        for quantity, (error, _) in self._squared_errors.items():
            size = norms[quantity] if relative else 1.0
            with np.errstate(all="ignore"):
                errors[quantity] = float(np.sqrt(error.sum()) / size) if error.any() else 0.0
        return errors

    def cell_errors(self) -> dict[str, Array]:
        """The absolute errors on each cell; their squares add up to those of `errors`."""
        return {quantity: np.sqrt(error) for quantity, (error, _) in self._squared_errors.items()}

    def boundary_flux(self, where: Any = "all") -> float:
        """∫ u·ν, outward, over the edges that `where` selects, or over the rule of that `name`."""
        outline = outline_of(self.mesh)
        names = [rule.label for rule in self.problem.rules]
        if isinstance(where, str) and where in names:
            owners = assign_rules(self.problem.rules, outline)
            chosen = np.isin(owners, np.flatnonzero(np.array(names) == where))
        else:
            chosen = outline.select(where, "boundary_flux")
        if not chosen.any():
            raise ProblemError(f"boundary_flux: {where!r} matches no edge of the boundary")
        fluxes = self.edge_fluxes
        if fluxes is None:
            fluxes = measures.side_fluxes(self, self.mesh.boundary_corners).sum(axis=1)
        return float(fluxes[chosen].sum())

    def integral(self) -> float:
        """∫ p over the domain."""
        return measures.overview(self)["p_integral"]

    def mass_balance(self) -> Array:
        """∫_∂E u·ν + ∫_E (c·∇p + a p − f) on each cell: rounding for mixed methods, not for ds."""
        return measures.mass_balance(self)

    def to_pyvista(self, subdivisions: int | None = None) -> "pyvista.UnstructuredGrid":
        """The fields on subdivided cells, as `write_vtu` writes them."""
        from polyds.solution.dataset import solution_grid

        return solution_grid(self, self.cell_figures(), subdivisions)

    def __repr__(self) -> str:
        return f"<Solution: {self.method}, order {self.order}, {self.mesh.cell_count} cells>"

    # The rest serves the other modules of polyds.

    @cached_property
    def equation(self) -> Equation:
        return self.problem.on(self.mesh)

    def norms(self) -> dict[str, float]:
        """The divisors of the relative errors."""
        return {
            name: float(np.sqrt(norm.sum())) for name, (_, norm) in self._squared_errors.items()
        }

    def cell_figures(self) -> dict[str, Array]:
        """The mass balance, and the errors where they are known, under their names in a VTU."""
        errors = self.cell_errors() if self.equation.has_exact else {}
        figures = {f"cell_error_{quantity}": values for quantity, values in errors.items()}
        return figures | {"mass_balance": self.mass_balance()}

    def with_coefficients(self, coefficients: Array) -> "Solution":
        return replace(self, coefficients=coefficients)

    def local_coefficients(self, batch: CellBatch) -> Array:
        size = self.space.local_size(batch.polygons.sides)
        return self.coefficients[self._offsets[batch.cells, None] + np.arange(size)]

    def sample(self, batch: CellBatch, points: Array, weights: Array | None = None) -> Sample:
        """The fields at local points. With a rule's weights, a mixed u is as the forms see it."""
        at, equation, local = batch.places(points), self.equation, self.local_coefficients(batch)
        if not self.space.is_mixed:
            p, gradient = self.space.serendipity(batch.polygons).evaluate(local, points)
            return Sample(at, p, equation.flux(at, p, gradient), gradient, None)
        basis = self.space.mixed(batch.polygons)
        vectors, scalars = basis.tabulate(points, weights)
        u, p = combine(local[:, : basis.size], vectors), combine(local[:, basis.size :], scalars)
        carried = equation.velocity(at) * p[:, None] if equation.has_velocity else 0.0
        gradient = equation.diffusion(at).inverse() @ (carried - u)
        return Sample(
            at, p, u, gradient, combine(basis.divergence(local[:, : basis.size]), scalars)
        )

    def evaluate(self, cells: Array, points: Array, field: str) -> Array:
        """A field of `Sample` at global points (rows, 2, points), each row within its cell."""
        out = np.empty(points.shape if field == "u" else points[:, 0].shape)
        per_side = points.shape[2] // 4 + 4
        for rows in split_cells(self.mesh, cells, self.space.potential_order, per_side):
            batch = CellBatch.of(self.mesh, cells[rows])
            local = points[rows] - batch.polygons.centers[:, :, None]
            out[rows] = getattr(self.sample(batch, local), field)
        return out

    @cached_property
    def exact_shift(self) -> float:
        """The mean of the exact p, where the computed one is made to have none."""
        return measures.exact_mean(self) if self.has_zero_mean else 0.0

    @cached_property
    def _offsets(self) -> Array:
        return self.space.offsets(self.mesh)

    @cached_property
    def _squared_errors(self) -> dict[str, Array]:
        if not self.equation.has_exact:
            raise ProblemError("errors need the problem's `exact`; without it, see error_bound")
        return measures.squared_errors(self)

    def _at_points(self, points: Any, field: str) -> Array:
        points = np.asarray(points, dtype=float)
        if points.shape[-1:] != (2,):
            raise ValueError(f"points must have shape (..., 2), not {points.shape}")
        flat = points.reshape(-1, 2)
        values = self.in_cells(self.mesh.locator(flat), flat, field)
        return values.reshape((*points.shape[:-1], *values.shape[1:]))

    def in_cells(self, cells: Array, flat: Array, field: str) -> Array:
        """A field of `Sample` at points (n, 2) in the given cells; NaN where the cell is −1."""
        out = np.full(flat.shape if field == "u" else len(flat), np.nan)
        inside = np.flatnonzero(cells >= 0)
        if len(inside):
            inside = inside[np.argsort(cells[inside], kind="stable")]
            rows, slots, table = _rows_by_cell(cells[inside])
            values = self.evaluate(
                cells[inside[table[:, 0]]], flat[inside[table]].transpose(0, 2, 1), field
            )
            out[inside] = values[rows, ..., slots]
        return out


def _rows_by_cell(sorted_cells: Array) -> tuple[Array, Array, Array]:
    """Deal points into rows of one cell each: each point's row and slot, and the padded table."""
    counts = np.unique(sorted_cells, return_counts=True)[1]
    width = int(min(np.ceil(counts.mean()), _MOST_POINTS_PER_ROW))
    slots = (np.arange(len(sorted_cells)) - np.repeat(offsets_of(counts)[:-1], counts)) % width
    rows = np.cumsum(slots == 0) - 1
    table = np.repeat(np.flatnonzero(slots == 0)[:, None], width, axis=1)
    table[rows, slots] = np.arange(len(sorted_cells))
    return rows, slots, table
