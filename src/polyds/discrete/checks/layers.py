"""A layer or a front that the mesh does not resolve. It shows as a p that the data do not allow."""

import numpy as np

from polyds.common.arrays import Array, format_point, length
from polyds.discrete.assembler import Assembler
from polyds.problem.equation import Equation
from polyds.problem.fields import Places

# The share of the range of p by which it may leave the bounds, and the share of |p| that is noise.
HARMLESS, _NOISE = 0.02, 1e-9
# The coefficients are tried at so many values of p, for the thinnest layer that they make.
_LEVELS = 64


def unresolved_layer(
    assembler: Assembler, equation: Equation, p: Array, spread: float, age: float
) -> str | None:
    """A warning, for p at the assembler's places and a layer that has grown for the time `age`."""
    (low, high), mesh = equation.p_range, assembler.mesh
    excess = np.maximum(low - p, p - high)
    worst = int(excess.argmax())
    if excess[worst] <= max(HARMLESS * spread, _NOISE * np.abs(p).max()):
        return None
    at = assembler.places[np.array([worst])]
    cell, levels = int(at.cells[0]), np.clip([p.min(), p.max()], low, high)
    thickness = _thickness(equation, at, levels, age)
    if thickness > mesh.diameters[cell] and not equation.in_p:
        # Then it is no layer, but a corner at which the boundary values jump.
        return None
    side, bound = ("least", low) if p[worst] < low else ("greatest", high)
    return (
        f"a layer or front of thickness about {thickness:.2g} "
        f"is not resolved near {format_point((at.x[0, 0], at.y[0, 0]))}, where cell {cell} is "
        f"{mesh.diameters[cell]:.2g} across: p reaches {p[worst]:.6g}, which is "
        f"{excess[worst]:.2g} beyond the {side} value that the data allow, {bound:.6g}. "
        "p and the fluxes may be far off: refine or grade the mesh there"
    )


def cells_of_layer(assembler: Assembler, equation: Equation, p: Array, spread: float) -> Array:
    """A mask of the cells in which p is near to earning that warning."""
    low, high = equation.p_range
    is_beyond = np.maximum(low - p, p - high) > HARMLESS / 2 * spread
    return np.bincount(assembler.places.cells, is_beyond, assembler.mesh.cell_count) > 0


def crossing_time(equation: Equation, at: Places, sizes: Array) -> float:
    """The longest that a layer takes to grow to these sizes (n,), at places (n, 1)."""
    diffusion = equation.diffusion(at).smallest_eigenvalue()
    return float((equation.storage(at) * sizes[:, None] ** 2 / diffusion).max(initial=0.0))


def _thickness(equation: Equation, at: Places, levels: Array, age: float) -> float:
    """√(D t / s), or D over the speed of a flow if that is less."""
    p = levels[0] + np.ptp(levels) * (np.arange(_LEVELS)[:, None] + 0.5) / _LEVELS
    at = at[np.zeros(_LEVELS, dtype=int)].with_p(p)
    diffusion = equation.diffusion(at).smallest_eigenvalue()
    speed = length(equation.drift(at)[:, :, 0])[:, None]
    with np.errstate(divide="ignore"):
        by_time = np.sqrt(diffusion * age / equation.storage(at))
        return float(np.minimum(by_time, diffusion / speed).min())
