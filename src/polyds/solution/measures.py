"""Integrals of a discrete function: errors, totals and the mass balance."""

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.function import DiscreteFunction
from polyds.elements.quadrature import gauss


def squared_norm(values: Array, weights: Array) -> Array:
    """∫ |v|² on each cell, for (cells, points) or (cells, 2, points)."""
    components = values.reshape(len(weights), -1, weights.shape[1])
    return np.einsum("cap,cap,cp->c", components, components, weights)


def squared_errors(function: DiscreteFunction, shift: float) -> dict[str, Array]:
    """For each quantity, the squared error and the squared norm of the function: (2, cells).

    `shift` is taken off the exact p.
    """
    equation = function.equation

    def integrate(batch: CellBatch) -> Array:
        points, weights = batch.polygons.quadrature(function.space.accurate_degree)
        s = function.sample(batch, points)
        pairs = [(s.p, equation.exact(s.at) - shift)]
        if s.divergence is None:
            pairs += [(s.gradient, equation.exact_gradient(s.at))]
        else:
            pairs += [
                (s.u, equation.exact_flux(s.at)),
                (s.divergence, equation.exact_divergence(s.at)),
            ]
        return np.array([squared_norm(v, weights) for a, b in pairs for v in (a - b, a)])

    names = ("p_l2", "u_l2", "div_l2") if function.space.is_mixed else ("p_l2", "p_h1")
    table = function.space.per_cell(integrate, "errors").reshape(len(names), 2, -1)
    return dict(zip(names, table, strict=True))


def overview(function: DiscreteFunction) -> dict[str, float]:
    """Integrals of p, and its extremes over the vertices, edge midpoints and quadrature points."""

    def integrate(batch: CellBatch) -> Array:
        points, weights = batch.polygons.quadrature(function.space.accurate_degree)
        rim = batch.polygons.edge_points(np.array([-1.0, 0.0]))
        p = function.sample(batch, np.concatenate([points, rim], axis=2)).p
        inside = p[:, : weights.shape[1]]
        integrals = [(inside * weights).sum(axis=1), squared_norm(inside, weights)]
        return np.array([*integrals, p.min(axis=1), p.max(axis=1)])

    integrals, squares, least, greatest = function.space.per_cell(integrate, "integrals")
    return {
        "p_integral": float(integrals.sum()),
        "p_mean": float(integrals.sum() / function.mesh.area),
        "p_norm": float(np.sqrt(squares.sum())),
        "p_min": float(least.min()),
        "p_max": float(greatest.max()),
    }


def mass_balance(function: DiscreteFunction) -> Array:
    """With the rule of the forms, so that it shows what the method conserves."""
    space, equation = function.space, function.equation
    z, edge_weights = gauss(space.order + 2)

    def integrate(batch: CellBatch) -> Array:
        polygons = batch.polygons
        u = function.sample(batch, polygons.edge_points(z)).u
        means = u.reshape(polygons.count, 2, polygons.sides, -1) @ edge_weights
        outflow = np.einsum("cak,cka->c", means, polygons.scaled_normals)
        points, weights = polygons.quadrature(space.form_degree)
        sink = -equation.source(batch.places(points))
        if equation.has_reaction or equation.has_advection:
            s = function.sample(batch, points, weights)
            sink = sink + equation.lower_order_terms(s.at, s.p, s.gradient)
        return (outflow + (sink * weights).sum(axis=1))[None]

    return function.space.per_cell(integrate, "mass balance")[0]
