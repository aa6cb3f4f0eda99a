"""Data whose solution has infinite energy, so that no mesh brings its error down."""

from polyds.common.arrays import format_point
from polyds.discrete.conditions import Conditions
from polyds.solution.panels import DirichletData, find_jumps
from polyds.solution.result import Result


def infinite_energy(ds: Result) -> str | None:
    """A sentence that names the cause and the place, if there is one."""
    conditions = Conditions(ds.mesh, ds.problem, ds.equation, 2)
    return point_source(ds) or jump(conditions, DirichletData(ds, conditions))


def point_source(ds: Result) -> str | None:
    for source in ds.problem.point_sources:
        if source.rate.formula.constant != 0:
            return f"the point source at {format_point(source.at)} has infinite energy"
    return None


def jump(conditions: Conditions, data: DirichletData) -> str | None:
    for size, place in find_jumps(conditions, data):
        return (
            f"the Dirichlet data jump by {size:.3g} at {format_point(place)}, so the solution has "
            "infinite energy"
        )
    return None
