"""Solutions as archives, each with its mesh and its problem."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from polyds.common.files import PathLike
from polyds.discrete.space import Space
from polyds.elements.serendipity.basis import Choices
from polyds.errors import PolydsError, ProblemError
from polyds.io.stored import (
    FUNCTION,
    digest_of,
    load_archive,
    mesh_content,
    mesh_from,
    save_archive,
)
from polyds.mesh.mesh import Mesh
from polyds.problem.computed import Flow, FlowField, flow_fields
from polyds.problem.problem import Problem
from polyds.problem.rasters.raster import without_maps
from polyds.problem.wetness import Wetness
from polyds.solution.result import Result
from polyds.solution.solution import Solution, result_of

_FILE, _FLOW, _SOLUTION = "$file", "$flow", "$solution"


def save_solution(path: PathLike, solution: Solution) -> None:
    """Store a solution with its mesh and its problem, rasters included, in one `.npz` file."""

    save_archive(path, result_content(result_of(solution)))


def result_content(result: Result) -> dict[str, Any]:

    space, choices = result.space, result.space.choices
    wetness = result.equation.has_free_surface and result.equation.wetness
    return {
        "mesh": mesh_content(result.mesh),
        "problem": _with_flow(_keys_of(result.problem, result.mesh), result),
        "solution": {
            "method": space.method,
            "order": space.order,
            "lines": choices.lines,
            "s": choices.s,
            "fans": space.fans,
            "coefficients": result.coefficients,
            "edge_fluxes": result.solved_fluxes,
            "line_flows": result.line_flows,
            "has_zero_mean": result.has_zero_mean,
            "time": result.time,
            "time_of_data": result.equation.moment.time,
            "rate": result.rate,
            "storage_rate": result.storage_rate,
            "wetness": [wetness.widths, wetness.floors] if wetness else None,
            "p_range": np.array(result.equation.p_range),
        },
    }


def _keys_of(problem: Problem, mesh: Mesh) -> dict[str, Any]:
    """With those of the problems that it takes its velocity or its initial values from."""
    keys = dict(without_maps(problem._with_pixels, "problem", mesh))
    for key, link in problem.links.items():
        if key == "initial" and isinstance(link.given, Solution):
            keys[key] = {_SOLUTION: result_content(result_of(link.given))}
        else:
            keys[key] = {"problem": _keys_of(link.problem, mesh)}
    return keys


def _with_flow(keys: dict[str, Any], result: Result) -> dict[str, Any]:
    """A computed velocity is stored too, so that opening the file solves nothing."""
    for field in result.equation.fields("velocity")[:1]:
        if isinstance(field, FlowField):
            flow = field.flow
            keys[_FLOW] = [flow.centers, flow.frames, flow.inside, flow.moments]
    return keys


def _problem_from(keys: Mapping[str, Any], source: str) -> Problem:
    arguments = {key: value for key, value in keys.items() if key != _FLOW}
    for key, value in arguments.items():
        if isinstance(value, Mapping) and _SOLUTION in value:
            arguments[key] = Solution(result_from(value[_SOLUTION], source))
        elif isinstance(value, Mapping) and _SOLUTION in repr(value):
            arguments[key] = _problem_from(value["problem"], source)
    return Problem(**arguments)


def problem_reference(whole: PathLike, problem: Mapping[str, Any]) -> dict[str, str]:
    """What stands for the problem, with its rasters, in the file of one time or mode.

    That file lies in a folder beside `whole`, which holds this `problem`.
    """
    return {_FILE: Path(whole).name, "digest": digest_of(problem)}


def _problem_content(content: Mapping[str, Any], source: str) -> dict[str, Any]:
    problem = content["problem"]
    if _FILE not in problem:
        return problem
    whole = Path(source).resolve().parent.parent / Path(problem[_FILE]).name
    try:
        found = load_archive(whole).get("problem", {})
        if digest_of(found) != problem["digest"]:
            raise PolydsError(f"{whole}: now holds another problem")
    except PolydsError as error:
        raise PolydsError(
            f"{source}: its problem is stored in the run's usual file, {error}. Keep the two "
            "together; `save_solution` writes a file that is whole by itself"
        ) from None
    return found


def load_solution(path: PathLike, problem: Problem | None = None) -> Solution:
    """A stored solution. Python functions are not stored: if it had any, give its `problem`."""

    return Solution(result_from(load_archive(path), str(path), problem))


def result_from(
    content: Mapping[str, Any], source: str, problem: Problem | None = None, threads: int = 1
) -> Result:

    if "solution" not in content:
        raise PolydsError(f"{source}: the archive holds no solution")
    arguments = _problem_content(content, source) if problem is None or problem.links else {}
    if problem is None:
        functions = [key for key, value in arguments.items() if FUNCTION in repr(value)]
        if functions:
            raise ProblemError(
                f"{source}: its problem had Python functions ({', '.join(functions)}), which are "
                "not stored; call load_solution(path, problem)"
            )
        problem = _problem_from(arguments, source)
    stored, mesh = content["solution"], mesh_from(content)
    if _FLOW in arguments:
        problem = problem.with_fields(mesh, {"velocity": flow_fields(Flow(*arguments[_FLOW]))})
    choices = Choices(stored["lines"], stored["s"])
    fans = stored.get("fans", np.empty(0, dtype=np.int64))
    equation = problem.on(mesh)
    equation = equation.within(stored.get("p_range", equation.p_range))
    if stored.get("wetness"):
        equation = equation.with_fields(wetness=[Wetness(*stored["wetness"])])
    return Result(
        Space(
            mesh, stored["method"], stored["order"], choices, threads, fans, problem.is_axisymmetric
        ),
        equation.at(replace(equation.moment, time=stored.get("time_of_data", 0.0))),
        stored["coefficients"],
        problem,
        stored["edge_fluxes"],
        stored["has_zero_mean"],
        time=stored.get("time"),
        line_flows=stored.get("line_flows"),
        rate=stored.get("rate"),
        storage_rate=stored.get("storage_rate"),
    )
