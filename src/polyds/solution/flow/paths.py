"""Flow paths, with their travel times and the names of where they end."""

from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from polyds.common.arrays import SIDES, Array, format_point
from polyds.common.names import shorten
from polyds.common.threads import map_in_threads
from polyds.discrete.conditions import Conditions
from polyds.errors import ProblemError
from polyds.problem.arguments import variables_in
from polyds.problem.coefficients import parse_coefficient
from polyds.solution.flow import stepping, wedges
from polyds.solution.result import Result


@dataclass(frozen=True, eq=False)
class FlowPath:
    """One path.

    Attributes:
        points: (n, 2), from its start.
        times: (n,), the travel time to each of them, which is positive backwards too.
        end: the name of the rule, well, line, side or point source at which it left, or None if it
            came to rest or ran out of time.
    """

    points: Array
    times: Array
    end: str | None

    @property
    def time(self) -> float:
        """The travel time to its last point."""
        return float(self.times[-1])


def trace(
    result: Result, points: Any, porosity: Any, backward: bool, max_time: float | None
) -> list[FlowPath]:
    """`Solution.trace`, which has checked that the solution is steady and mixed."""
    mesh, starts = result.mesh, _checked(points)
    if max_time is not None and not (isinstance(max_time, Real) and max_time > 0):
        raise ProblemError(f"max_time: expected a positive number, not {shorten(max_time)}")
    pores = parse_coefficient(porosity, "porosity", 0)(mesh)[0]
    if variables_in(porosity):
        raise ProblemError("porosity: it cannot depend on t or p")
    cells = mesh.locator(starts)
    if (cells < 0).any():
        raise ProblemError(
            f"paths: the start {format_point(starts[cells.argmin()])} is outside the mesh"
        )
    if len(cells) == 0:
        return []
    conditions = Conditions(mesh, result.problem, result.equation, 2)
    sign, limit = -1.0 if backward else 1.0, np.inf if max_time is None else float(max_time)
    field = stepping.Field(*wedges.wedge_rates(result, pores, sign), *_links(result, conditions))
    firsts = list(zip(*wedges.find_wedges(mesh, cells, starts), strict=True))
    exits, sinks = _names_of_edges(result, conditions), _sinks(result, sign)

    def follow(first: tuple[int, Array]) -> FlowPath:
        rows, has_left = stepping.follow(field, *first, limit)
        last, times = int(rows[-1, 0]), rows[:, 3].copy()
        places = wedges.positions(mesh, rows[:, 0].astype(np.int64), rows[:, 1:3])
        at_rest = sinks.get(int(mesh.corner_cells[last])) if times[-1] < 0.999 * limit else None
        return FlowPath(places, times, exits[mesh.corner_edges[last]] if has_left else at_rest)

    return list(map_in_threads(follow, firsts, result.space.threads))


def _checked(points: Any) -> Array:
    with suppress(TypeError, ValueError):
        starts = np.array(points, dtype=float)
        if starts.size == 0 or (starts.shape[-1:] == (2,) and starts.ndim <= 2):
            return starts.reshape(-1, 2)
    raise ProblemError(f"paths: expected starts as [[x, y], ...], not {shorten(points)}")


def _links(result: Result, conditions: Conditions) -> tuple[Array, Array]:
    """The `beyond` and `on_line` of a `stepping.Field`."""
    mesh, corners = result.mesh, np.arange(len(result.mesh.indices))
    across = mesh.corners_across(corners)
    is_open = conditions.is_dirichlet | conditions.is_level
    is_open |= conditions.alpha.any(axis=1) | conditions.beta.any(axis=1)
    is_open = np.isin(mesh.corner_edges, mesh.corner_edges[conditions.corners[is_open]])
    outer = np.where(across != corners, across, np.where(is_open, stepping.OUTSIDE, stepping.WALL))
    beyond = np.column_stack([outer, mesh.next_corners, mesh.previous_corners])
    return beyond, is_open & (across != corners)


def _names_of_edges(result: Result, conditions: Conditions) -> dict[int, str]:
    """By its rule's name, or else by what the rule or the mesh calls the edge."""
    outline, names = conditions.outline, dict[int, str]()
    edges = result.mesh.corner_edges[conditions.corners]
    for number, rule in enumerate(result.problem.rules):
        own, wheres = conditions.owners == number, [w for w in rule.wheres if isinstance(w, str)]
        wheres = [*outline.named, *SIDES] if "all" in wheres else wheres
        names |= dict.fromkeys(edges[own].tolist(), rule.name)
        for where in [] if rule.label else reversed(wheres):
            names |= dict.fromkeys(edges[own & outline.select(where, rule.key)].tolist(), where)
    return names


def _sinks(result: Result, sign: float) -> dict[int, str]:
    """The point sources that take in paths, by their cells."""
    time, locator = result.equation.moment.time, result.mesh.locator
    return {
        int(locator(np.array([source.at]))[0]): source.name
        for source in result.problem.point_sources
        if sign * source.rate_at(time) < 0
    }
