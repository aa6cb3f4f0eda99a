"""Nodal interpolation into DS_r, and the projections onto V_r^s × W_s (section 7)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.space import Space
from polyds.elements.mixed.projection import projection
from polyds.elements.serendipity import nodal
from polyds.elements.serendipity.basis import Choices
from polyds.errors import ElementError, ProblemError
from polyds.linalg.dense import inner, solve_definite
from polyds.mesh.mesh import Mesh
from polyds.problem.equation import Equation
from polyds.problem.problem import Problem
from polyds.solution.result import Result
from polyds.solution.solution import Solution


def interpolate(
    mesh: Mesh, exact: Any, order: int, *, lines: str = "simple", s: str = "N-2"
) -> Solution:
    """The member of DS_order that equals p at the nodes; `exact` is a Problem, or just its p."""
    space = Space(mesh, "ds", order, Choices(lines, s))

    def coefficients(equation: Equation, batch: CellBatch) -> Array:
        basis, points = space.serendipity(batch), nodal.nodes(batch.polygons, space.order)
        values = equation.exact(batch.places(points))
        if batch.polygons.bulges is None:
            return nodal.from_nodal_values(basis, values[:, None])[:, 0]
        return np.linalg.solve(basis.tabulate(points)[0].transpose(0, 2, 1), values[..., None])[
            ..., 0
        ]

    return _from_cells(exact, space, coefficients)


def project(
    mesh: Mesh, exact: Any, method: str, order: int, *, lines: str = "simple", s: str = "N-2"
) -> Solution:
    """π u and the L² projection of p; `exact` is a Problem, or just its p, and then u = −∇p."""
    space = Space(mesh, method, order, Choices(lines, s))
    if not space.is_mixed:
        raise ElementError("method: π projects onto mixed_full or mixed_reduced; see interpolate")

    def coefficients(equation: Equation, batch: CellBatch) -> Array:
        polygons = batch.polygons
        u = projection(space.mixed(batch), lambda at: equation.exact_flux(batch.places(at)))
        points, weights = polygons.quadrature(space.accurate_degree)
        scalars = polygons.monomials(points, space.scalar_degree)
        moments = inner(scalars, equation.exact(batch.places(points))[:, None], weights)
        return np.hstack([u, solve_definite(inner(scalars, scalars, weights), moments)[:, :, 0]])

    return _from_cells(exact, space, coefficients)


def _from_cells(
    exact: Any, space: Space, local: Callable[[Equation, CellBatch], Array]
) -> Solution:
    problem = exact if isinstance(exact, Problem) else Problem(exact=exact)
    space, equation = (
        replace(space, is_axisymmetric=problem.is_axisymmetric),
        problem.on(space.mesh),
    )
    if not equation.has_exact:
        raise ProblemError("the problem has no `exact` to interpolate or project")
    coefficients, groups = np.empty(space.offsets[-1]), space.partition(space.accurate_degree)
    for cells, rows in space.map(lambda batch: local(equation, batch), groups, "interpolation"):
        coefficients[space.positions(cells)] = rows
    return Solution(Result(space, equation, coefficients, problem))
