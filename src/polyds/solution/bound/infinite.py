"""Data whose solution has infinite energy, so that no mesh brings its error down."""

import numpy as np

from polyds.common.arrays import format_point
from polyds.discrete.conditions import Conditions
from polyds.solution.bound.panels import DirichletData
from polyds.solution.result import Result


def infinite_energy(ds: Result) -> str | None:
    """A sentence that names the cause and the place, if there is one."""
    conditions = Conditions(ds.mesh, ds.problem, ds.equation, 2)
    return point_source(ds) or jump(ds, conditions, DirichletData(ds, conditions))


def point_source(ds: Result) -> str | None:
    for source in ds.problem.point_sources:
        if source.rate.formula.constant != 0:
            return f"the point source at {format_point(source.at)} has infinite energy"
    return None


def jump(ds: Result, conditions: Conditions, data: DirichletData) -> str | None:
    if not data.levels:
        return None
    message = "the Dirichlet data jump by {:.3g} at {}, so the solution has infinite energy"
    whole, least = data.levels[0], data.least_jump
    # What counts at a vertex is the limit along each edge, not the formula's value there.
    limits = whole.values[:, [0, -1]]
    for level in data.levels:
        for panel in np.flatnonzero(level.jumps):
            row, start, values = level.rows[panel], level.starts[panel], level.values[panel]
            if start == -1 or start + level.width == 1:
                end = int(start > -1)
                limits[np.searchsorted(whole.rows, row), end] = values[end - 1]
            elif abs(values[-1] - values[0]) > least:
                return message.format(np.ptp(values), data.place(row, start))
    # The lips of a slit have vertices of their own.
    vertices, owners = np.unique(
        ds.mesh.side_pairs(conditions.corners[whole.rows]).ravel(), return_inverse=True
    )
    low, high = np.full(len(vertices), np.inf), np.full(len(vertices), -np.inf)
    np.minimum.at(low, owners, limits.ravel())
    np.maximum.at(high, owners, limits.ravel())
    worst = (high - low).argmax()
    if high[worst] - low[worst] <= least:
        return None
    return message.format(high[worst] - low[worst], format_point(ds.mesh.points[vertices[worst]]))
