"""A warning where an upwinded steady solution falls below what its data allow."""

import numpy as np

from polyds.common.arrays import format_point
from polyds.discrete.assembler import Assembler
from polyds.discrete.checks.layers import HARMLESS
from polyds.discrete.discretization import Discretization
from polyds.discrete.repeated.data_range import DataRange
from polyds.solution import extremes
from polyds.solution.result import Result

_NOISE = 1e-9


def steady_undershoot(discretization: Discretization, result: Result) -> str | None:
    """High orders are not monotone beside a front that the mesh does not resolve."""
    bounds = DataRange(Assembler(discretization, keeps_tables=False), None)
    bounds.include(discretization)
    low, high = bounds.at(0.0)
    if np.isinf([low, high]).all():
        return None
    least, greatest = extremes.in_cells(result, 1), -extremes.in_cells(result, -1)
    excess = np.maximum(low - least, greatest - high)
    cell, spread = int(excess.argmax()), min(greatest.max(), high) - max(least.min(), low)
    if excess[cell] <= max(HARMLESS * spread, _NOISE * np.abs([least, greatest]).max()):
        return None
    is_under = low - least[cell] == excess[cell]
    return (
        f"p {'undershoots' if is_under else 'overshoots'} by {excess[cell]:.2g} near "
        f"{format_point(result.mesh.centroids[cell])}, where the data allow no value "
        f"{f'under {low:.6g}' if is_under else f'over {high:.6g}'}. It is not clipped. The "
        "mesh does not resolve a front or a layer there: refine it, or use order 0, which smears"
    )
