"""Warnings before a solve: poor cells, cells that lose digits, and a high Péclet number."""

import numpy as np

from polyds.common.arrays import Array, format_point, length
from polyds.discrete.space import Space
from polyds.elements.serendipity.defect import reproduction_defect
from polyds.mesh.mesh import Mesh
from polyds.mesh.regularity import POOR_SIGMA
from polyds.problem.equation import Equation
from polyds.problem.fields import Places

LEAST_THRESHOLD, _GREATEST_THRESHOLD = 1e-8, 1e-4
_REMEDY = "Remove short edges (`short_edge_ratio`), split nearly flat corners, or lower the order"


def may_lose_digits(mesh: Mesh, order: int) -> Array:
    """A mask of the cells whose defect in DS_order could reach the least threshold."""
    return (mesh.sigma < (0.1 if order <= 8 else 0.15)) | (mesh.sides > 8)


def polynomial_defect(mesh: Mesh, order: int) -> Array:
    """For each cell, the relative error with which DS_order reproduces polynomials."""
    return _defects(Space(mesh, "ds", order), np.arange(mesh.cell_count))


def _defects(space: Space, cells: Array) -> Array:
    defects = np.empty(len(cells))
    for rows in space.groups(cells, (space.potential_order + 2) ** 2):
        defects[rows] = reproduction_defect(space.serendipity(space.batch(cells[rows])))
    return np.nan_to_num(defects, nan=np.inf)


def find_troubles(space: Space, equation: Equation) -> list[str]:
    """A message for each kind of trouble, the most serious first."""
    mesh = space.mesh
    messages = [_lost_digits(mesh, space), _high_peclet(mesh, space, equation), _poor_shape(mesh)]
    return [message for message in messages if message]


def _name(mesh: Mesh, cell: int | np.integer) -> str:
    return f"cell {cell} at {format_point(mesh.centroids[cell])}"


def _poor_shape(mesh: Mesh) -> str | None:
    poor, worst = np.count_nonzero(mesh.sigma < POOR_SIGMA), mesh.sigma.argmin()
    if poor == 0:
        return None
    return (
        f"poor mesh: {poor} cell(s) have shape regularity σ (sigma) under {POOR_SIGMA}; the "
        f"worst is {_name(mesh, worst)} with σ = {mesh.sigma[worst]:.2g}. Errors may be larger "
        "there"
    )


def _lost_digits(mesh: Mesh, space: Space) -> str | None:
    suspects = np.flatnonzero(may_lose_digits(mesh, space.potential_order))
    if len(suspects) == 0:
        return None
    defects = _defects(space, suspects)
    # A defect matters when it nears the error that this order reaches on a smooth solution.
    expected = 1e-2 * (1 / np.sqrt(mesh.cell_count) / 2) ** space.potential_order
    threshold = np.clip(expected, LEAST_THRESHOLD, _GREATEST_THRESHOLD)
    if defects.max() <= threshold:
        return None
    return (
        f"rounding may limit {space.method} at order {space.order}: {np.sum(defects > threshold)} "
        f"cell(s) reproduce polynomials badly; the worst is "
        f"{_name(mesh, suspects[defects.argmax()])} with a defect of {defects.max():.0e}. {_REMEDY}"
    )


def _high_peclet(mesh: Mesh, space: Space, equation: Equation) -> str | None:
    if equation.is_symmetric:
        return None
    at = Places.centroids_of(mesh)
    # b and c act together, as (b + c)·∇p.
    drift = equation.diffusion(at).inverse() @ (equation.velocity(at) + equation.advection(at))
    peclet = length(drift[:, :, 0]) * mesh.diameters / (2 * space.potential_order)
    if peclet.max() <= 1:
        return None
    return (
        f"the cell Péclet number reaches {peclet.max():.3g} in {_name(mesh, peclet.argmax())}. "
        "These methods are not stabilised, and may oscillate above 1: refine the mesh or raise "
        "the order"
    )
