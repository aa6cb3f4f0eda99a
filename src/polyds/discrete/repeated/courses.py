"""The courses in time of a problem's data on a mesh, at which the steps stop."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from polyds.common.arrays import Array
from polyds.common.progress import warn
from polyds.discrete.discretization import Discretization
from polyds.problem.fields import Field, Moment, Places
from polyds.problem.smoothness import Course, SampledCourse

# A function that cannot be traced is sampled on so many intervals, and at the output times.
_INTERVALS = 4096
# The most places for such a function, and for one that takes a point at a time or a formula.
_MANY_PLACES, _FEW_PLACES = 2000, 32
_REMEDY = "Write it as a formula or in plain NumPy, or put an output time within each short pulse"


def courses(discretization: Discretization, times: Array, share: float) -> list[Course]:
    """What is not smooth counts if it exceeds this `share` of its range."""
    problem, end = discretization.problem, float(times[-1]) or 1.0
    some = _some(Places.centroids_of(discretization.mesh), _FEW_PLACES)
    timeline, places = problem.timelines()[0], np.hstack([some.x, some.y])
    for overrun in timeline.overruns(float(times[-1]), places):
        warn(overrun)
    found: list[Course] = [timeline.course(end, share, places)]
    grid = np.union1d(np.linspace(0, end, _INTERVALS + 1), times)
    for key, fields, at in _untraced(discretization):
        course = SampledCourse(partial(_signal, fields, at), grid, share)
        warning = (
            f"{key}: this function cannot be traced, so it is sampled in time, every "
            f"{end / _INTERVALS:.3g}. Its changes cannot be followed for certain, since"
        )
        if course.is_constant and _reads_time(fields, at):
            warn(f"{warning} it reads t but no sample shows a change. {_REMEDY}")
        elif (time := course.first_spike()) is not None:
            warn(f"{warning} it has a pulse about that short near t = {time:.6g}. {_REMEDY}")
        found.append(course)
    return found


def _untraced(discretization: Discretization) -> Iterator[tuple[str, list[Field], Places]]:
    """For each key that has such a function of t: its fields, and places at which they act."""
    mesh, equation, conditions = (
        discretization.mesh,
        discretization.equation,
        discretization.conditions,
    )
    bcs = {bc.key: number for number, bc in enumerate(discretization.problem.bcs)}
    for key, takes_arrays in discretization.problem.untraced_in_time(*mesh.centroids[0]).items():
        if (number := bcs.get(key.partition(".")[0])) is not None:
            fields = discretization.problem.bcs[number].fields(mesh, equation)
            at = conditions.places(conditions.z)[conditions.owners == number]
        else:
            # Halfway to each vertex, so that a part smaller than a cell is likely to be seen.
            points = (mesh.points[mesh.indices] + mesh.centroids[mesh.corner_cells]) / 2
            points = np.vstack([mesh.centroids, points])
            cells = np.append(np.arange(mesh.cell_count), mesh.corner_cells)
            fields, at = equation.fields(key), Places(points[:, :1], points[:, 1:], cells)
        if len(at.x):
            at = _some(at, _MANY_PLACES if takes_arrays else _FEW_PLACES)
            yield key, fields, at.with_p(equation.moment.p(at))


def _some(at: Places, most: int) -> Places:
    """Single points, spread over the rows."""
    chosen = np.linspace(0, at.x.size - 1, min(most, at.x.size)).astype(int)
    rows, columns = np.unravel_index(chosen, at.x.shape)
    return Places(at.x[rows, columns, None], at.y[rows, columns, None], at.cells[rows])


def _reads_time(fields: list[Field], at: Places) -> bool:
    """A function may take t only to reach its next argument."""
    try:
        for field in fields:
            field.at(Moment(object())).values(at)  # type: ignore[arg-type]
    except Exception:  # Any failure in the user's code means that it wanted a number.
        return True
    return False


def _signal(fields: list[Field], at: Places, times: Array) -> Array:
    """One sum of all values at each time. Its weights differ, so that changes do not cancel."""
    weights = np.random.default_rng(0).uniform(1, 2, (len(fields), *at.x.shape))
    return np.array(
        [
            sum(
                (field.at(Moment(time)).values(at) * own).sum()
                for field, own in zip(fields, weights, strict=True)
            )
            for time in times.tolist()
        ]
    )
