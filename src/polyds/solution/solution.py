"""The face of a discrete solution: its values anywhere, its errors and its fluxes."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.progress import warn
from polyds.discrete.function import DiscreteFunction
from polyds.discrete.outline import outline_of
from polyds.errors import ProblemError
from polyds.mesh.mesh import Mesh
from polyds.problem.answers import AnswerFormula, parse_answer
from polyds.problem.boundary import select_edges
from polyds.problem.parameters import with_parameters
from polyds.problem.problem import Problem
from polyds.solution import water_table
from polyds.solution.dataset import solution_grid
from polyds.solution.flow.stream import stream_function
from polyds.solution.fluxes import cut_edges
from polyds.solution.functionals import functional_of
from polyds.solution.result import Result

if TYPE_CHECKING:
    import pyvista

    from polyds.solution.flow.paths import FlowPath


class Solution:
    """What `solve` returns."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def mesh(self) -> Mesh:
        return self._result.mesh

    @property
    def problem(self) -> Problem:
        return self._result.problem

    @property
    def method(self) -> str:
        return self._result.space.method

    @property
    def order(self) -> int:
        return self._result.space.order

    @property
    def time(self) -> float | None:
        """That of a solution from `evolve`; otherwise None."""
        return self._result.time

    @property
    def dofs(self) -> int:
        """The dimension of the space, boundary included; for mixed methods, of V × W."""
        return self._result.space.dimension

    @property
    def coefficients(self) -> Array:
        """Those of each cell's local basis, cell after cell, as `save_solution` stores them."""
        return self._result.coefficients

    def p(self, points: Any) -> Array:
        """p at points (..., 2); NaN outside the mesh."""
        return self._at_points(points, "p")

    def u(self, points: Any) -> Array:
        """The flux (..., 2) at points (..., 2); NaN outside. On an edge, one side's value."""
        return self._at_points(points, "u")

    def div_u(self, points: Any) -> Array:
        """The divergence of a mixed solution's flux at points (..., 2); NaN outside."""
        if not self._result.space.is_mixed:
            raise ProblemError(
                "the flux of a ds solution is not in H(div), so it has no divergence"
            )
        return self._at_points(points, "divergence")

    def errors(self, relative: bool = False) -> dict[str, float]:
        """p_l2 and p_h1 (seminorm) for ds; p_l2, u_l2 and div_l2 for mixed methods.

        A relative error is divided by the norm of the computed solution, as in the paper.
        """
        return self._result.errors(relative)

    def cell_errors(self) -> dict[str, Array]:
        """The absolute errors on each cell; their squares add up to those of `errors`."""
        return self._result.cell_errors()

    def boundary_flux(self, where: Any = "all") -> float:
        """∫ u·ν, outward, over the edges that `where` selects, or over the rule of that `name`."""
        outline, fluxes = outline_of(self.mesh, self.problem), self._result.edge_fluxes
        where = with_parameters(where, self.problem.names)
        chosen = select_edges(self.problem.bcs, outline, where, "boundary_flux")
        if fault := cut_edges(self.problem, outline, where, fluxes != 0):
            warn(f"boundary_flux: {fault}, but an edge counts whole or not at all, by its middle")
        return float(fluxes[chosen].sum())

    def integral(self) -> float:
        """∫ p over the domain."""
        return self._result.integral()

    def answer(self, answer: Any) -> float:
        """The value of an answer such as `{"mean": "slab"}`; `bound_answer` gives its interval.

        One that has no finite value gives a warning, and infinity or NaN.
        """
        question = parse_answer(answer, self.problem.names)
        if isinstance(question.subject, AnswerFormula):
            return question.subject.value({}, self.time or 0.0)
        functional = functional_of(question, self._result)
        if infinity := functional.infinity():
            warn(f"{functional.key}: it has no finite value, since {infinity[1]}")
            return infinity[0]
        if functional.fault:
            warn(f"{functional.key}: {functional.fault}, but an edge counts whole or not at all")
        return functional.value()

    def free_surface(self, x: Any) -> Array:
        """The height of the water table at each x: that of the highest wet point, or NaN."""
        water_table.check_free_surface(self._result, "free_surface")
        x = np.asarray(x, dtype=float)
        return water_table.heights(self._result, x.ravel()).reshape(x.shape)

    def mass_balance(self) -> Array:
        """∫_∂E u·ν + ∫_E (s ∂p/∂t + c·∇p + a p − f) on each cell: rounding for mixed methods."""
        return self._result.mass_balance()

    def trace(
        self, points: Any, porosity: Any = 1.0, backward: bool = False, *, max_time: Any = None
    ) -> "list[FlowPath]":
        """The paths from points (n, 2), at the speed u / porosity, of a steady mixed solution.

        Each has `points`, `times`, its whole `time`, and the name of its `end` or None.
        `porosity` may take any form that a coefficient may.
        """
        from polyds.solution.flow.paths import trace

        self._check_mixed("trace")
        if self.time is not None:
            raise ProblemError(
                "trace: needs a steady solution; in time, the flow along a path changes"
            )
        return trace(self._result, points, porosity, backward, max_time)

    def stream_function(self, points: Any) -> Array:
        """ψ at points (..., 2), with u = (∂ψ/∂y, −∂ψ/∂x), for a mixed solution with no source.

        The difference of two values is the flow that passes between their points.
        """
        self._check_mixed("stream_function")
        return self._at_points(points, "p", self._stream)

    @cached_property
    def _stream(self) -> DiscreteFunction:
        return stream_function(self._result)

    def _check_mixed(self, caller: str) -> None:
        if not self._result.space.is_mixed:
            raise ProblemError(
                f"{caller}: needs a mixed solution, since the flux of ds jumps across edges; solve "
                'with method="mixed_full"'
            )

    def to_pyvista(self, subdivisions: int | None = None) -> "pyvista.UnstructuredGrid":
        """The fields on subdivided cells, as `write_vtu` writes them."""
        return solution_grid(self._result, self._result.cell_figures(), subdivisions)

    def __repr__(self) -> str:
        return f"<Solution: {self.method}, order {self.order}, {self.mesh.cell_count} cells>"

    def _at_points(self, points: Any, field: str, of: DiscreteFunction | None = None) -> Array:
        points = np.asarray(points, dtype=float)
        if points.shape[-1:] != (2,):
            raise ValueError(f"points must have shape (..., 2), not {points.shape}")
        flat = points.reshape(-1, 2)
        values = (of or self._result).in_cells(self.mesh.locator(flat), flat, field)
        return values.reshape((*points.shape[:-1], *values.shape[1:]))


def result_of(solution: Solution) -> Result:
    """The way behind a solution's face, for the other modules of polyds."""
    if not isinstance(solution, Solution):
        raise TypeError(f"expected a polyds.Solution, not {type(solution).__name__}")
    return solution._result
