"""Coefficients so extreme that they cost the answer, on this mesh or in floating point."""

import numpy as np

from polyds.common.arrays import length
from polyds.discrete.discretization import Discretization
from polyds.discrete.space import Space
from polyds.problem.equation import Equation
from polyds.problem.fields import Places

# Cell size over layer thickness, for each order.
_THINNEST_LAYER = 5
_MOST_ANISOTROPY, _HARMLESS_ANISOTROPY = 1e6, 500
_MOST_CONTRAST = 1e11


def extreme_coefficients(discretization: Discretization) -> list[str | None]:
    parts = discretization.space, discretization.equation, Places.centroids_of(discretization.mesh)
    peclet = _high_peclet(*parts)
    # Upwinding needs no diffusion, so it takes any in a dispersing or a dominant flow.
    if discretization.is_upwinded and (peclet or discretization.problem.is_transport):
        return []
    return [peclet, *(check(*parts) for check in (_thin_layer, _high_anisotropy, _high_contrast))]


def _high_peclet(space: Space, equation: Equation, at: Places) -> str | None:
    if equation.is_symmetric:
        return None
    drift = equation.diffusion(at).inverse() @ equation.drift(at)
    peclet = length(drift[:, :, 0]) * space.mesh.diameters / (2 * space.potential_order)
    if peclet.max() <= 1:
        return None
    return (
        f"the cell Péclet number reaches {peclet.max():.3g} in "
        f"{space.mesh.name_cell(peclet.argmax())}. This form is not stabilised, and may oscillate "
        "above 1: refine the mesh, raise the order, or use the hybrid mixed_full, which upwinds a "
        "`velocity` that does not depend on p if there is no `advection`"
    )


def _thin_layer(space: Space, equation: Equation, at: Places) -> str | None:
    """Layers form at the boundary and at jumps, so cells away from those may be large."""
    if not equation.has_reaction:
        return None
    mesh = space.mesh
    rates = np.abs(equation.reaction(at) / equation.diffusion(at).smallest_eigenvalue())[:, 0]
    sources = equation.source(at)[:, 0]
    first, second = mesh.corner_cells[mesh.edge_corners].T
    exposed = first == second
    for values in (rates, sources):
        exposed |= np.abs(values[first] - values[second]) > 0.5 * np.abs(values).max()
    corners = mesh.edge_corners[exposed].ravel()
    cells = mesh.corner_cells[corners]
    depths = np.minimum(mesh.areas[cells] / mesh.side_lengths[corners], mesh.diameters[cells])
    ratios = depths * np.sqrt(rates[cells])
    if ratios.max() <= _THINNEST_LAYER * space.potential_order:
        return None
    cell = cells[ratios.argmax()]
    return (
        f"the reaction makes layers of thickness √(D/a) = {rates[cell] ** -0.5:.2g}, and "
        f"{mesh.name_cell(cell)} is {ratios.max():.0f} times as thick. A layer there is not "
        "resolved, so p may oscillate and fluxes may be wrong: grade the mesh or raise the order"
    )


def _high_anisotropy(space: Space, equation: Equation, at: Places) -> str | None:
    if equation.is_isotropic:
        return None
    diffusion = equation.diffusion(at)
    ratios = ((diffusion.xx + diffusion.yy) / diffusion.smallest_eigenvalue() - 1).ravel()
    limit = _MOST_ANISOTROPY
    if space.is_mixed:
        # The error of a mixed p grows by a factor of about ratio × (h / L)².
        limit = np.clip(10 * space.mesh.cell_count, _HARMLESS_ANISOTROPY, limit)
    if ratios.max() <= limit:
        return None
    return (
        f"diffusion: its anisotropy reaches {ratios.max():.0e} in "
        f"{space.mesh.name_cell(ratios.argmax())}. The error along the strong direction then "
        "swamps the weak one, so p may be far off: compare two orders, or ds with mixed_full"
    )


def _high_contrast(space: Space, equation: Equation, at: Places) -> str | None:
    values = equation.diffusion(at).smallest_eigenvalue().ravel()
    if values.max() <= _MOST_CONTRAST * values.min():
        return None
    return (
        f"diffusion: its contrast is {values.max() / values.min():.0e}, between "
        f"{space.mesh.name_cell(values.argmax())} and {space.mesh.name_cell(values.argmin())}. "
        "Rounding may then spoil p and the fluxes: limit the contrast, which changes little"
    )
