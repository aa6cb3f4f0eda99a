"""The flux through each boundary edge, and through named parts of the boundary."""

from contextlib import suppress
from typing import Any

import numpy as np

from polyds.common.arrays import SIDES, Array
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import State
from polyds.discrete.function import DiscreteFunction
from polyds.discrete.integration import EdgeMeasure
from polyds.elements.quadrature import EXTRA_POINTS
from polyds.errors import ProblemError
from polyds.problem.boundary import assign_conditions, select_edges
from polyds.problem.problem import Problem
from polyds.problem.where.outline import Outline


def from_residual(
    discretization: Discretization, function: DiscreteFunction, state: State
) -> Array:
    """∫ u·ν on each ruled edge, from the data or the residual, so that the total balances.

    For DS the residual converges twice as fast as the gradient on the boundary, which only shares
    it out at a vertex.
    """
    skeleton, conditions = discretization.skeleton, discretization.conditions
    given = conditions.alpha * conditions.trace(skeleton, state.values) + conditions.beta
    fluxes = (given * conditions.weights).sum(axis=1)
    rows = np.flatnonzero(conditions.is_dirichlet)
    unknowns = skeleton.of_sides(conditions.corners[rows])[0]
    if function.space.is_mixed:
        fluxes[rows] = state.residual[unknowns[:, 0]]
        # The edges that a conductive line ends on share what it carries.
        nodes, places = skeleton.nodes_at(conditions.lines.ends[rows])
        np.add.at(fluxes, rows[places // 2], state.residual[nodes] / np.bincount(nodes)[nodes])
    elif len(rows):
        ends, size = unknowns[:, :2], skeleton.vertex_count
        guesses = through_edges(function, conditions.corners[rows])
        lengths = np.repeat(conditions.lengths[rows], 2).reshape(-1, 2)
        missing = state.residual[:size] - np.bincount(ends.ravel(), guesses.ravel(), size)
        shares = lengths / np.bincount(ends.ravel(), lengths.ravel(), size)[ends]
        fluxes[rows] = (guesses + missing[ends] * shares).sum(axis=1)
    for number in np.unique(conditions.owners[conditions.is_tied]):
        rows = np.flatnonzero(conditions.owners == number)
        guesses = through_edges(function, conditions.corners[rows]).sum(axis=1)
        # The total is known, and the solution shares it out.
        fluxes[rows] += (
            guesses - guesses.sum() * conditions.lengths[rows] / conditions.lengths[rows].sum()
        )
    return fluxes


def in_lines(discretization: Discretization, state: State) -> Array | None:
    """The flows of `Conditions.through_lines`, if there are such lines."""
    if not any(bc.is_line for bc in discretization.problem.bcs):
        return None
    return discretization.conditions.through_lines(discretization.skeleton, state.values)[1]


def through_edges(function: DiscreteFunction, corners: Array) -> Array:
    """∫ u·ν φ on the edge of each corner, for the hats φ of its start and of its end: (n, 2).

    On an inner edge, it is what leaves both cells.
    """
    across = function.mesh.corners_across(corners)
    fluxes, inner = _through_sides(function, corners), across != corners
    if inner.any():
        fluxes[inner] += _through_sides(function, across[inner])[:, ::-1]
    return fluxes


def _through_sides(function: DiscreteFunction, corners: Array) -> Array:
    count = function.space.order + 3 + EXTRA_POINTS * bool(len(function.mesh.curves))
    ds = EdgeMeasure.on(function.mesh, corners, count, function.space.is_axisymmetric)
    u = function.evaluate(ds.places.cells, np.stack([ds.places.x, ds.places.y], axis=1), "u")
    return (u * ds.normals).sum(axis=1) * ds.weights @ np.column_stack([1 - ds.z, 1 + ds.z]) / 2


def cut_edges(problem: Problem, outline: Outline, where: Any, is_open: Array) -> str:
    """Where `select_edges` takes all or none of an open edge, of which `where` means a part."""
    if isinstance(where, str) and where in [bc.label for bc in problem.bcs]:
        return ""
    return outline.describe_switch({"the condition": where}, is_open)


def by_name(problem: Problem, outline: Outline, edge_fluxes: Array) -> dict[str, float]:
    edges = edges_by_name(problem, outline)
    return {name: float(edge_fluxes[own].sum()) for name, own in edges.items()}


def edges_by_name(problem: Problem, outline: Outline) -> dict[str, Array]:
    """Masks of the edges of each named boundary, each side and each rule, and of all."""
    bcs, edges = problem.bcs, dict[str, Array]()
    owners = assign_conditions(bcs, outline)
    for where in [*outline.of_mesh, *SIDES]:
        with suppress(ProblemError):
            edges[where] = select_edges(bcs, outline, where, "flux")
    for name in dict.fromkeys(bc.name for bc in bcs if bc.name not in edges):
        own = np.isin(owners, [number for number, bc in enumerate(bcs) if bc.name == name])
        is_rest = name == "all" and not own.all()
        # A transport problem's default rule takes wells and lines too, which have their own names.
        edges["the rest" if is_rest else name] = own & outline.exposed if is_rest else own
    if outline.exposed.any():
        edges["all"] = outline.exposed
    return edges
