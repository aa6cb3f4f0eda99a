"""Warnings before a solve: bad cells, and data that the mesh cannot follow."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.checks.extremes import extreme_coefficients
from polyds.discrete.discretization import Discretization
from polyds.discrete.rough import coefficients
from polyds.discrete.space import Space
from polyds.mesh.mesh import Mesh
from polyds.mesh.regularity import POOR_SIGMA
from polyds.problem.boundary import INNER_LINES_HINT, SWITCH_HINT, Neumann, wheres_of
from polyds.problem.equation import Equation
from polyds.problem.where.condition import holds_at
from polyds.problem.where.outline import is_condition

LEAST_THRESHOLD, _GREATEST_THRESHOLD = 1e-8, 1e-4
_FEW_EDGES = 6
_REMEDY = "Remove short edges (`short_edge_ratio`), split nearly flat corners, or lower the order"


def find_troubles(discretization: Discretization, with_storage: bool) -> list[str]:
    """A message for each kind of trouble, the most serious first."""
    space, equation = discretization.space, discretization.equation
    messages = [
        _lost_digits(space, discretization.defects),
        discretization.source.trouble,
        _rough_coefficients(space, equation, with_storage),
        _rough_conditions(discretization),
        *(list(_stray_edges(discretization)) or [_switch(discretization)]),
        *extreme_coefficients(discretization),
        _poor_shape(space.mesh),
    ]
    return [message for message in messages if message]


def _poor_shape(mesh: Mesh) -> str | None:
    poor, worst = np.count_nonzero(mesh.sigma < POOR_SIGMA), mesh.sigma.argmin()
    if poor == 0:
        return None
    return (
        f"poor mesh: {poor} cell(s) have shape regularity σ (sigma) under {POOR_SIGMA}; the "
        f"worst is {mesh.name_cell(worst)} with σ = {mesh.sigma[worst]:.2g}. Errors may be larger "
        "there"
    )


def _lost_digits(space: Space, defects: Array) -> str | None:
    mesh = space.mesh
    # A defect matters when it nears the error that this order reaches on a smooth solution.
    expected = 1e-2 * (1 / np.sqrt(mesh.cell_count) / 2) ** space.potential_order
    threshold = np.clip(expected, LEAST_THRESHOLD, _GREATEST_THRESHOLD)
    if defects.max() <= threshold:
        return None
    return (
        f"rounding may limit {space.method} at order {space.order}: {np.sum(defects > threshold)} "
        f"cell(s) reproduce polynomials badly; the worst is "
        f"{mesh.name_cell(defects.argmax())} with a defect of {defects.max():.0e}. {_REMEDY}"
    )


def _rough_coefficients(space: Space, equation: Equation, with_storage: bool) -> str | None:
    diffusion = equation.fields("diffusion")
    keys = [term.key for term in equation.terms[1:]] + ["storage"] * with_storage
    others = [field for key in keys for field in equation.fields(key)]
    misfits = chain(
        coefficients.in_cells(space, diffusion[::3], with_inverse=True),
        coefficients.in_cells(space, diffusion[1:2] + others),
    )
    return coefficients.describe(misfits, "cell(s)", "give that part a region, or refine there")


def _rough_conditions(discretization: Discretization) -> str | None:
    """Fluxes need none, as they are integrated on a finer rule."""
    space, conditions = discretization.space, discretization.conditions
    misfits = (
        misfit
        for number, bc in enumerate(discretization.problem.bcs)
        if not isinstance(bc, Neumann)
        for field in bc.fields(space.mesh, discretization.equation)
        for misfit in coefficients.on_sides(space, field, conditions.edges_of(number))
    )
    return coefficients.describe(misfits, "edge(s)", "put a vertex at a jump, or refine there")


def _switch(discretization: Discretization) -> str:
    wheres = wheres_of(discretization.problem.bcs)
    if fault := discretization.conditions.outline.describe_switch(wheres):
        return f"{fault}, but each edge takes the rule of its middle. {SWITCH_HINT}"
    return ""


def _stray_edges(discretization: Discretization) -> Iterator[str]:
    """A condition that holds along a band across the domain matches only at its ends."""
    mesh, conditions = discretization.mesh, discretization.conditions
    for number, bc in enumerate(discretization.problem.bcs):
        corners = conditions.edges_of(number)
        if not bc.has_condition or not 0 < len(corners) <= _FEW_EDGES:
            continue
        middles = mesh.points[mesh.edges].mean(axis=1)
        slack = conditions.outline.slack.min()
        wheres = [w for w in bc.wheres if callable(w) or is_condition(w)]
        masks = [holds_at(where, bc.key, middles[:, None], slack)[:, 0] for where in wheres]
        band = middles[np.any(masks, axis=0)]
        if len(band) < 3 * len(corners):
            continue
        # The band's length and width, along its principal axes.
        across, along = np.sqrt(12 * np.abs(np.linalg.eigvalsh(np.cov(band.T))))
        covered = len(band) * mesh.area / len(mesh.edges)
        if (
            along > 3 * mesh.side_lengths[corners].sum()
            and min(across, covered / along) < along / 5
        ):
            yield (
                f"{bc.key}.where: {bc.name!r} holds along a band inside the domain, but "
                f"matches only {len(corners)} boundary edge(s){INNER_LINES_HINT}"
            )
