"""Which of an operator's shared unknowns a solve finds."""

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.operator import Operator

# A mode that is this much larger in the cell than on its edge would magnify rounding in the data.
_LARGEST_MODE = 1e7


def free_unknowns(operator: Operator) -> Array:
    """A mask: all but those that Dirichlet rules give, and those that no equation has."""
    discretization = operator.discretization
    mesh, skeleton, conditions = (
        discretization.mesh,
        discretization.skeleton,
        discretization.conditions,
    )
    free = np.zeros(operator.matrix.size, dtype=bool)
    free[operator.matrix.parts.members] = True
    free[skeleton.of_sides(conditions.corners[conditions.is_dirichlet])[0]] = False
    if discretization.is_conforming:
        inner_edges = np.delete(np.arange(len(mesh.edges)), mesh.corner_edges[conditions.corners])
        free[skeleton.modes(inner_edges)] = False
    else:
        # Such a mode is all but invisible on its edge, so it may go without its condition.
        free[_unresolved_modes(operator)] = not discretization.space.is_mixed
    level_edges = mesh.corner_edges[conditions.corners[conditions.is_level]]
    free[skeleton.modes(level_edges)[:, skeleton.mode_degrees > 0]] = False
    return free


def _unresolved_modes(operator: Operator) -> Array:
    """High modes on very short boundary edges. The diagonal tells their size, or its inverse."""
    discretization, diagonal = operator.discretization, np.abs(operator.matrix.diagonal)
    mesh, conditions = discretization.mesh, discretization.conditions
    modes = discretization.skeleton.modes(mesh.corner_edges[conditions.corners])
    energies = diagonal[discretization.skeleton.alias[modes]]
    if discretization.space.is_mixed:
        return modes[energies * _LARGEST_MODE**2 < energies[:, :1]]
    cells = mesh.take(conditions.cells)
    ordinary = cells.per_cell(np.minimum, diagonal[discretization.skeleton.alias[cells.indices]])
    return modes[energies > _LARGEST_MODE**2 * ordinary[:, None]]
