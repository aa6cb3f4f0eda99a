"""Which unknowns a solve finds, and the values of the others."""

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.conditions import Conditions
from polyds.discrete.operator import GlobalSystem
from polyds.discrete.skeleton import Skeleton

# A mode that is this much larger in the cell than on its edge would magnify rounding in the data.
_LARGEST_MODE = 1e7


def constraints(
    system: GlobalSystem, skeleton: Skeleton, conditions: Conditions, conforming: bool
) -> tuple[Array, Array]:
    """A mask of the unknowns to solve for, and the values of the others."""
    mesh = skeleton.mesh
    fixed, values = conditions.dirichlet_values(skeleton)
    if not skeleton.space.is_mixed:
        fixed[: len(mesh.points)] |= np.bincount(mesh.indices, minlength=len(mesh.points)) == 0
    if conforming:
        inner_edges = np.delete(np.arange(len(mesh.edges)), mesh.corner_edges[conditions.corners])
        fixed[skeleton.modes(inner_edges)] = True
    else:
        # Such a mode is all but invisible on its edge, so it may go without its condition.
        unresolved = _unresolved_modes(system.matrix.diagonal(), skeleton, conditions)
        if not skeleton.space.is_mixed:
            values[unresolved] = 0
        fixed[unresolved] = skeleton.space.is_mixed
    others = len(system.loads) - skeleton.size
    return np.append(~fixed, np.ones(others, dtype=bool)), np.append(values, np.zeros(others))


def _unresolved_modes(diagonal: Array, skeleton: Skeleton, conditions: Conditions) -> Array:
    """High modes on very short boundary edges. The diagonal tells their size, or its inverse."""
    mesh = skeleton.mesh
    modes = skeleton.modes(mesh.corner_edges[conditions.corners])
    energies = np.abs(diagonal[modes])
    if skeleton.space.is_mixed:
        return modes[energies * _LARGEST_MODE**2 < energies[:, :1]]
    cells = mesh.take(conditions.cells)
    ordinary = cells.per_cell(np.minimum, np.abs(diagonal[cells.indices]))
    return modes[energies > _LARGEST_MODE**2 * ordinary[:, None]]
