"""Nodal interpolation into DS_r, and the projections onto V_r^s × W_s (section 7)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch, map_batches
from polyds.discrete.space import Space
from polyds.elements.mixed.projection import projection
from polyds.elements.serendipity import nodal
from polyds.elements.serendipity.basis import Choices
from polyds.errors import ElementError, ProblemError
from polyds.linalg.dense import inner, solve_definite
from polyds.mesh.mesh import Mesh
from polyds.problem.equation import Equation
from polyds.problem.problem import Problem
from polyds.solution.solution import Solution


def interpolate(
    mesh: Mesh, exact: Any, order: int, *, lines: str = "simple", s: str = "N-2"
) -> Solution:
    """The member of DS_order that equals p at the nodes; `exact` is a Problem, or just its p."""
    space = Space("ds", order, Choices(lines, s))

    def coefficients(equation: Equation, batch: CellBatch) -> Array:
        values = equation.exact(batch.places(nodal.nodes(batch.polygons, space.order)))
        return nodal.from_nodal_values(space.serendipity(batch.polygons), values[:, None])[:, 0]

    return _from_cells(mesh, exact, space, coefficients)


def project(
    mesh: Mesh, exact: Any, method: str, order: int, *, lines: str = "simple", s: str = "N-2"
) -> Solution:
    """π u and the L² projection of p; `exact` is a Problem, or just its p, and then u = −∇p."""
    space = Space(method, order, Choices(lines, s))
    if not space.is_mixed:
        raise ElementError("method: π projects onto mixed_full or mixed_reduced; see interpolate")

    def coefficients(equation: Equation, batch: CellBatch) -> Array:
        polygons = batch.polygons
        u = projection(space.mixed(polygons), lambda at: equation.exact_flux(batch.places(at)))
        points, weights = polygons.quadrature(space.accurate_degree)
        scalars = polygons.monomials(points, space.scalar_degree)
        moments = inner(scalars, equation.exact(batch.places(points))[:, None], weights)
        return np.hstack([u, solve_definite(inner(scalars, scalars, weights), moments)[:, :, 0]])

    return _from_cells(mesh, exact, space, coefficients)


def _from_cells(
    mesh: Mesh, exact: Any, space: Space, local: Callable[[Equation, CellBatch], Array]
) -> Solution:
    problem = exact if isinstance(exact, Problem) else Problem(exact=exact)
    equation, offsets = problem.on(mesh), space.offsets(mesh)
    if not equation.has_exact:
        raise ProblemError("the problem has no `exact` to interpolate or project")
    coefficients = np.empty(offsets[-1])
    for cells, rows in map_batches(
        lambda batch: local(equation, batch),
        mesh,
        space.potential_order,
        space.accurate_degree,
        "interpolation",
    ):
        coefficients[offsets[cells, None] + np.arange(rows.shape[1])] = rows
    return Solution(mesh, problem, space, coefficients)
