"""Integrals of a solution: errors, fluxes, mass balance and totals."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch, per_cell
from polyds.elements.quadrature import gauss

if TYPE_CHECKING:
    from polyds.solution.solution import Solution


def over_cells(solution: "Solution", work: Callable[[CellBatch], Array], task: str) -> Array:
    """`per_cell`, with batches sized for the solution's accurate rule."""
    space = solution.space
    return per_cell(
        work, solution.mesh, space.potential_order, space.accurate_degree, task, solution.threads
    )


def squared_norm(values: Array, weights: Array) -> Array:
    """∫ |v|² on each cell, for (cells, points) or (cells, 2, points)."""
    components = values.reshape(len(weights), -1, weights.shape[1])
    return np.einsum("cap,cap,cp->c", components, components, weights)


def squared_errors(solution: "Solution") -> dict[str, Array]:
    """For each quantity, the squared error and the squared norm of the solution: (2, cells)."""
    equation, shift = solution.equation, solution.exact_shift

    def integrate(batch: CellBatch) -> Array:
        points, weights = batch.polygons.quadrature(solution.space.accurate_degree)
        s = solution.sample(batch, points)
        pairs = [(s.p, equation.exact(s.at) - shift)]
        if s.divergence is None:
            pairs += [(s.gradient, equation.exact_gradient(s.at))]
        else:
            pairs += [
                (s.u, equation.exact_flux(s.at)),
                (s.divergence, equation.exact_divergence(s.at)),
            ]
        return np.array([squared_norm(v, weights) for a, b in pairs for v in (a - b, a)])

    names = ("p_l2", "u_l2", "div_l2") if solution.space.is_mixed else ("p_l2", "p_h1")
    table = over_cells(solution, integrate, "errors").reshape(len(names), 2, -1)
    return dict(zip(names, table, strict=True))


def exact_mean(solution: "Solution") -> float:
    def integrate(batch: CellBatch) -> Array:
        points, weights = batch.polygons.quadrature(solution.space.accurate_degree)
        return (solution.equation.exact(batch.places(points)) * weights).sum(axis=1)[None]

    return float(over_cells(solution, integrate, "mean").sum() / solution.mesh.area)


def overview(solution: "Solution") -> dict[str, float]:
    """Integrals of p, and its extremes over the vertices, edge midpoints and quadrature points."""

    def integrate(batch: CellBatch) -> Array:
        points, weights = batch.polygons.quadrature(solution.space.accurate_degree)
        rim = batch.polygons.edge_points(np.array([-1.0, 0.0]))
        p = solution.sample(batch, np.concatenate([points, rim], axis=2)).p
        inside = p[:, : weights.shape[1]]
        integrals = [(inside * weights).sum(axis=1), squared_norm(inside, weights)]
        return np.array([*integrals, p.min(axis=1), p.max(axis=1)])

    integrals, squares, least, greatest = over_cells(solution, integrate, "integrals")
    return {
        "p_integral": float(integrals.sum()),
        "p_mean": float(integrals.sum() / solution.mesh.area),
        "p_norm": float(np.sqrt(squares.sum())),
        "p_min": float(least.min()),
        "p_max": float(greatest.max()),
    }


def side_fluxes(solution: "Solution", corners: Array) -> Array:
    """∫ u·ν φ on the side of each corner, for the hats φ of its start and of its end: (n, 2)."""
    mesh = solution.mesh
    z, weights = gauss(solution.order + 3)
    steps = mesh.side_vectors[corners][:, :, None]
    points = mesh.coordinates(corners)[:, :, None] + steps * (z + 1) / 2
    u = solution.evaluate(mesh.corner_cells[corners], points, "u")
    return (
        (u[:, 0] * steps[:, 1] - u[:, 1] * steps[:, 0])
        * weights
        @ np.column_stack([1 - z, 1 + z])
        / 2
    )


def mass_balance(solution: "Solution") -> Array:
    """With the rule of the forms, so that it shows what the method conserves."""
    space, equation = solution.space, solution.equation
    z, edge_weights = gauss(space.order + 2)

    def integrate(batch: CellBatch) -> Array:
        polygons = batch.polygons
        u = solution.sample(batch, polygons.edge_points(z)).u
        means = u.reshape(polygons.count, 2, polygons.sides, -1) @ edge_weights
        outflow = np.einsum("cak,cka->c", means, polygons.scaled_normals)
        points, weights = polygons.quadrature(space.form_degree)
        sink = -equation.source(batch.places(points))
        if equation.has_reaction or equation.has_advection:
            s = solution.sample(batch, points, weights)
            sink = sink + equation.lower_order_terms(s.at, s.p, s.gradient)
        return (outflow + (sink * weights).sum(axis=1))[None]

    return over_cells(solution, integrate, "mass balance")[0]
