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
from polyds.mesh.locate import rings_around
from polyds.mesh.mesh import Mesh
from polyds.problem.coefficients import parse_coefficient
from polyds.problem.parameters import with_parameters
from polyds.problem.problem import check_traceable
from polyds.problem.rasters.raster import check_systems, with_pixels
from polyds.solution.flow import sides, sources, stepping, wedges
from polyds.solution.flow.patches import Patch
from polyds.solution.result import Result
from polyds.solution.water_table import is_wet

# So many rings of cells around a point source may have false eddies.
_EDDY_RINGS = 2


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
    check_traceable(result.problem)
    mesh, starts = result.mesh, _checked(points)
    if max_time is not None and not (isinstance(max_time, Real) and max_time > 0):
        raise ProblemError(f"max_time: expected a positive number, not {shorten(max_time)}")
    porosity = with_parameters(with_pixels(porosity, "porosity"), result.problem.names)
    check_systems([result.problem._with_pixels, porosity], mesh)
    (pores,) = parse_coefficient(porosity, "porosity", 0).on(mesh)
    if pores.variables:
        raise ProblemError("porosity: it cannot depend on t or p")
    cells = mesh.locator(starts)
    if (cells < 0).any():
        raise ProblemError(
            f"paths: the start {format_point(starts[cells.argmin()])} is outside the mesh"
        )
    if result.equation.has_free_surface:
        for start in starts[~is_wet(result, result.in_cells(cells, starts, "p"), starts[:, 1])]:
            raise ProblemError(
                f"paths: the start {format_point(start)} is in dry ground, above the `free_surface`"
            )
    if len(cells) == 0:
        return []
    conditions = Conditions(mesh, result.problem, result.equation, 2)
    sign, limit = -1.0 if backward else 1.0, np.inf if max_time is None else float(max_time)
    rates, strengths = wedges.wedge_rates(result, pores, sign), np.zeros((len(mesh.indices), 3))
    field = stepping.Velocities(*rates, strengths, *_links(result, conditions))
    sides.join_curved_sides(mesh, field)
    centres, patches = (mesh.chords or mesh).centroids.copy(), dict[int, Patch]()
    for patch in sources.concentrate(result, field, pores, sign):
        centres[patch.cells] = patch.centre
        patches |= dict.fromkeys(patch.cells.tolist(), patch)
    candidates = [
        patches[cell].corners if cell in patches else np.arange(*mesh.offsets[cell : cell + 2])
        for cell in cells.tolist()
    ]
    corners, weights = wedges.find_wedges(mesh, centres[cells], candidates, starts)
    # At a source itself, the flow has no direction.
    weights[(strengths[corners, 0] != 0) & ~weights.any(axis=1)] = stepping.AT_CENTRE / 4
    firsts, exits = list(zip(corners, weights, strict=True)), _names_of_edges(result, conditions)

    def follow(first: tuple[int, Array]) -> FlowPath:
        rows, ending = stepping.follow(field, *first, limit)
        visited, times = rows[:, 0].astype(np.int64), rows[:, 3].copy()
        passed = mesh.corner_cells[visited]
        places = wedges.positions(mesh, centres.take(passed, axis=0), visited, rows[:, 1:3])
        if ending == stepping.LEFT:
            return FlowPath(places, times, exits[mesh.corner_edges[visited[-1]]])
        path = FlowPath(places, times, None)
        if ending == stepping.TIMED_OUT:
            return path
        return _into_sink(mesh, path, ending, passed, patches)

    return list(map_in_threads(follow, firsts, result.space.threads))


def _into_sink(
    mesh: Mesh, path: FlowPath, ending: int, cells: Array, patches: dict[int, Patch]
) -> FlowPath:
    """A path through these cells that did not leave, carried on to any sink that holds it."""
    patch, count = patches.get(cells[-1]), len(cells)
    if ending == stepping.AT_REST and patch and mesh.locator(path.points[-1:])[0] != patch.home:
        return path
    if ending == stepping.CIRCLING and patches:
        # Where a patch had to stay small, a start may lie in a false eddy beside it.
        near = rings_around(mesh, cells[0], _EDDY_RINGS)[-1]
        homes = [patches[cell] for cell in near if cell in patches and patches[cell].home == cell]
        patch, count = homes[0] if homes and np.isin(cells, near).all() else None, 1
    if not patch:
        return path
    entry = path.points[np.isin(cells, patch.cells).argmax()]
    if not (sink := patch.sink_nearest(entry)):
        return path
    points, times = path.points[:count], path.times[:count]
    return FlowPath(np.vstack([points, sink.at]), np.append(times, times[-1]), sink.name)


def _checked(points: Any) -> Array:
    with suppress(TypeError, ValueError):
        starts = np.array(points, dtype=float)
        if starts.size == 0 or (starts.shape[-1:] == (2,) and starts.ndim <= 2):
            return starts.reshape(-1, 2)
    raise ProblemError(f"paths: expected starts as [[x, y], ...], not {shorten(points)}")


def _links(result: Result, conditions: Conditions) -> tuple[Array, Array]:
    """The `beyond` and `on_line` of a `stepping.Velocities`."""
    mesh, corners = result.mesh, np.arange(len(result.mesh.indices))
    across = mesh.corners_across(corners)
    is_open = conditions.is_dirichlet | conditions.is_tied
    is_open |= conditions.alpha.any(axis=1) | conditions.beta.any(axis=1)
    is_open = np.isin(mesh.corner_edges, mesh.corner_edges[conditions.corners[is_open]])
    outer = np.where(across != corners, across, np.where(is_open, stepping.OUTSIDE, stepping.WALL))
    beyond = np.column_stack([outer, mesh.next_corners, mesh.previous_corners])
    return beyond, is_open & (across != corners)


def _names_of_edges(result: Result, conditions: Conditions) -> dict[int, str]:
    """By its rule's name, or else by what the rule or the mesh calls the edge."""
    outline, names = conditions.outline, dict[int, str]()
    edges = result.mesh.corner_edges[conditions.corners]
    for number, bc in enumerate(result.problem.bcs):
        own, wheres = conditions.owners == number, [w for w in bc.wheres if isinstance(w, str)]
        wheres = [*outline.named, *SIDES] if "all" in wheres else wheres
        names |= dict.fromkeys(edges[own].tolist(), bc.name)
        for where in [] if bc.label else reversed(wheres):
            names |= dict.fromkeys(edges[own & outline.select(where, bc.key)].tolist(), where)
    return names
