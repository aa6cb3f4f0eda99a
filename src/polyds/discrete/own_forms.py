"""A user's own forms on the DS basis, over cells or along edges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyds.common.arrays import Array, format_point, length
from polyds.common.names import shorten
from polyds.discrete.batches import CellBatch
from polyds.discrete.discretization import Discretization
from polyds.discrete.forms import SerendipityTables
from polyds.elements.quadrature import EXTRA_POINTS, gauss
from polyds.errors import ProblemError
from polyds.problem.boundary import select_edges

# A form's integrand has cells × functions² × points entries; this many at once.
_MOST_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Basis:
    """`value`, `grad[0]` and `grad[1]` broadcast to (cells, tests, trials, points)."""

    value: Array
    grad: Array


@dataclass(frozen=True)
class Point:
    x: Array
    y: Array


@dataclass(frozen=True)
class EdgePoint(Point):
    normal: Array


def parts(
    discretization: Discretization, form: Callable[..., Any], arity: int, where: Any
) -> Iterator[tuple[Array, Array, Array]]:
    """Unknowns (m, n), their signs, and element vectors (m, n) or matrices (m, n, n)."""
    space, numbering = discretization.space, discretization.numbering
    chosen = None
    if where is not None:
        conditions = discretization.conditions
        chosen = conditions.corners[
            select_edges(conditions.bcs, conditions.outline, where, "where")
        ]
    for unknowns in numbering.batches:
        # In the order of the basis, the cell's own unknowns come last.
        own = unknowns.own_part(np.empty(numbering.size)).shape[1]
        numbers, signs = (np.roll(values, -own, axis=1) for values in unknowns.numbers())
        corners = space.mesh.corners_of(unknowns.cells).reshape(len(numbers), -1)
        rows, sides = np.arange(len(numbers)), None
        if chosen is not None:
            rows, sides = np.nonzero(np.isin(corners, chosen))
        entries = numbers.shape[1] ** arity * corners.shape[1] * (space.order + 2) ** 2
        for start in range(0, len(rows), step := max(_MOST_ENTRIES // entries, 1)):
            some = rows[start : start + step]
            batch = space.batch(unknowns.cells[some])
            if sides is None:
                tables = SerendipityTables(space, batch)
                at, weights = (
                    Point(*(v[:, None, None] for v in (tables.at.x, tables.at.y))),
                    tables.weights,
                )
                values, gradients = tables.scalars, tables.gradients
            else:
                points, at, weights = _on_sides(batch, sides[start : start + step], space.order)
                values, gradients = space.serendipity(batch).tabulate(points)
            yield (
                numbers[some],
                signs[some],
                _integrals(form, arity, values, gradients, at, weights),
            )


def _on_sides(batch: CellBatch, sides: Array, order: int) -> tuple[Array, Point, Array]:
    """Local points, places and weights on one side of each cell."""
    (z, weights), own = gauss(order + EXTRA_POINTS), (np.arange(len(sides)), slice(None), sides)
    points = batch.polygons.edge_points(z).reshape(len(sides), 2, -1, len(z))[own].copy()
    normals, at = batch.polygons.edge_normals(z)[own], batch.places(points)
    lengths = length(normals.transpose(0, 2, 1))
    unit = (normals.transpose(1, 0, 2) / lengths)[:, :, None, None]
    return (
        points,
        EdgePoint(at.x[:, None, None], at.y[:, None, None], unit),
        lengths * weights * batch.polygons.density(points),
    )


def _integrals(
    form: Callable[..., Any], arity: int, values: Array, gradients: Array, at: Point, weights: Array
) -> Array:
    (cells, size, points), gradients = values.shape, gradients.transpose(2, 0, 1, 3)
    test = Basis(values[:, :, None], gradients[:, :, :, None])
    trial = Basis(values[:, None], gradients[:, :, None])
    found = form(trial, test, at) if arity == 2 else form(test, at)
    try:
        shape = cells, size, size if arity == 2 else 1, points
        integrand = np.broadcast_to(np.asarray(found) * 1.0, shape)
    except (TypeError, ValueError):
        raise ProblemError(
            f"the form must return one number for each function and point, not {shorten(found)}; "
            "sum over the components of `grad`"
        ) from None
    if not np.isfinite(integrand).all():
        cell, _, _, point = np.argwhere(~np.isfinite(integrand))[0]
        place = format_point((at.x[cell, 0, 0, point], at.y[cell, 0, 0, point]))
        raise ProblemError(f"the form is NaN or infinite at {place}")
    integrals = np.einsum("cijp,cp->cij", integrand, weights)
    return integrals if arity == 2 else integrals[..., 0]
