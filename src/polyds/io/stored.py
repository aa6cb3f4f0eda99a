"""Meshes and solutions as `.npz` archives: plain arrays and a JSON header, never pickles."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

import numpy as np

from polyds.common.files import PathLike, atomic, read_bytes
from polyds.errors import MeshError, PolydsError, ProblemError
from polyds.mesh.curves import Curves
from polyds.mesh.draft import Draft, stored_features
from polyds.mesh.mesh import Mesh
from polyds.mesh.polygons import Polygons
from polyds.version import __version__

if TYPE_CHECKING:
    from polyds.problem.problem import Problem
    from polyds.solution.result import Result
    from polyds.solution.solution import Solution

# Coefficients refer to the hierarchical basis, so a change of that basis is a new format too.
FORMAT = 3
_ARRAY, _FUNCTION, _FILE = "$array", "$function", "$file"


def save_archive(path: PathLike, content: Mapping[str, Any]) -> None:
    """Store a nest of mappings, lists, numbers, text and arrays."""
    header, arrays = _encoded({"format": FORMAT, "polyds_version": __version__, **content})
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(file, header=np.frombuffer(header, dtype=np.uint8), **arrays)


def _encoded(content: Any) -> tuple[bytes, dict[str, Any]]:
    """As JSON, and the arrays that it names."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray) and value.dtype.kind == "O":
            return value.tolist()
        if isinstance(value, np.ndarray):
            arrays[f"array_{len(arrays)}"] = value
            return {_ARRAY: f"array_{len(arrays) - 1}"}
        if callable(value):
            return {_FUNCTION: getattr(value, "__name__", "")}
        return dict(value) if isinstance(value, Mapping) else float(value)

    return json.dumps(content, default=encode).encode(), arrays


def _digest(content: Any) -> str:
    header, arrays = _encoded(content)
    parts = (
        f"{array.dtype.str}{array.shape}".encode() + array.tobytes() for array in arrays.values()
    )
    return hashlib.sha256(b"".join([header, *parts])).hexdigest()


def load_archive(path: PathLike) -> dict[str, Any]:
    data = read_bytes(path, PolydsError)
    try:
        return _parse(data)
    except MeshError as error:
        raise PolydsError(f"{path}: {error}") from None


def _parse(data: bytes) -> dict[str, Any]:
    try:
        with np.load(BytesIO(data), allow_pickle=False) as archive:
            content = json.loads(
                archive["header"].tobytes(),
                object_hook=lambda item: archive[item[_ARRAY]] if _ARRAY in item else item,
            )
        version = int(content["format"])
    except (BadZipFile, EOFError, KeyError, OSError, TypeError, ValueError):
        raise MeshError("is truncated or damaged, or was not stored by polyds") from None
    if version > FORMAT:
        raise MeshError(
            f"has format {version}, from polyds {content.get('polyds_version')}; this version "
            f"reads formats up to {FORMAT}, so upgrade polyds"
        )
    return content


def save_mesh(path: PathLike, mesh: Mesh, record: Mapping[str, Any]) -> None:
    save_archive(path, {**record, "mesh": _mesh_content(mesh)})


def load_mesh(path: PathLike) -> Mesh:
    """As it was stored: it was valid then, and the archive has checksums."""
    return Mesh._from_checked(_draft(load_archive(path)))


def read_npz(data: bytes) -> Draft:
    return _draft(_parse(data))


def _mesh_content(mesh: Mesh) -> dict[str, Any]:
    parts = ("points", "offsets", "indices", "regions", "boundaries", "cell_data", "notes")
    curves = {"pairs": mesh.curves.pairs, "bulges": mesh.curves.bulges}
    content = {part: getattr(mesh, part) for part in parts}
    return {**content, "curves": curves, "features": mesh.features, "crs": mesh.crs}


def _draft(content: Mapping[str, Any]) -> Draft:
    if "mesh" not in content:
        raise MeshError("the archive holds no mesh")
    mesh = content["mesh"]
    polygons = Polygons(mesh["points"], mesh["offsets"], mesh["indices"])
    data = {name: np.asarray(values) for name, values in mesh["cell_data"].items()}
    parents = np.arange(polygons.cell_count)
    return Draft(
        polygons,
        parents,
        mesh["regions"],
        mesh["boundaries"],
        data,
        notes=(*mesh["notes"],),
        curves=Curves(**mesh.get("curves", {})),
        features=stored_features(mesh.get("features", ())),
        crs=mesh.get("crs"),
    )


def save_solution(path: PathLike, solution: "Solution") -> None:
    """Store a solution with its mesh and its problem, rasters included, in one `.npz` file."""
    from polyds.solution.solution import result_of

    save_archive(path, result_content(result_of(solution)))


def result_content(result: "Result") -> dict[str, Any]:
    from polyds.problem.rasters.raster import without_maps

    space, choices = result.space, result.space.choices
    return {
        "mesh": _mesh_content(result.mesh),
        "problem": without_maps(result.problem._with_pixels, "problem", result.mesh),
        "solution": {
            "method": space.method,
            "order": space.order,
            "lines": choices.lines,
            "s": choices.s,
            "fans": space.fans,
            "coefficients": result.coefficients,
            "edge_fluxes": result.solved_fluxes,
            "has_zero_mean": result.has_zero_mean,
            "time": result.time,
            "time_of_data": result.equation.moment.time,
            "rate": result.rate,
            "storage_rate": result.storage_rate,
            "p_range": np.array(result.equation.p_range),
        },
    }


def problem_reference(whole: PathLike, problem: Mapping[str, Any]) -> dict[str, str]:
    """What stands for the problem, with its rasters, in the file of one time or mode.

    That file lies in a folder beside `whole`, which holds this `problem`.
    """
    return {_FILE: Path(whole).name, "digest": _digest(problem)}


def _problem_content(content: Mapping[str, Any], source: str) -> dict[str, Any]:
    problem = content["problem"]
    if _FILE not in problem:
        return problem
    whole = Path(source).resolve().parent.parent / Path(problem[_FILE]).name
    try:
        found = load_archive(whole).get("problem", {})
        if _digest(found) != problem["digest"]:
            raise PolydsError(f"{whole}: now holds another problem")
    except PolydsError as error:
        raise PolydsError(
            f"{source}: its problem is stored in the run's usual file, {error}. Keep the two "
            "together; `save_solution` writes a file that is whole by itself"
        ) from None
    return found


def load_solution(path: PathLike, problem: "Problem | None" = None) -> "Solution":
    """A stored solution. Python functions are not stored: if it had any, give its `problem`."""
    from polyds.solution.solution import Solution

    return Solution(result_from(load_archive(path), str(path), problem))


def result_from(
    content: Mapping[str, Any], source: str, problem: "Problem | None" = None, threads: int = 1
) -> "Result":
    from polyds.discrete.space import Space
    from polyds.elements.serendipity.basis import Choices
    from polyds.problem.problem import Problem
    from polyds.solution.result import Result

    if "solution" not in content:
        raise PolydsError(f"{source}: the archive holds no solution")
    if problem is None:
        arguments = _problem_content(content, source)
        functions = [key for key, value in arguments.items() if _FUNCTION in repr(value)]
        if functions:
            raise ProblemError(
                f"{source}: its problem had Python functions ({', '.join(functions)}), which are "
                "not stored; call load_solution(path, problem)"
            )
        problem = Problem(**arguments)
    stored, mesh = content["solution"], Mesh._from_checked(_draft(content))
    choices = Choices(stored["lines"], stored["s"])
    fans = stored.get("fans", np.empty(0, dtype=np.int64))
    equation = problem.on(mesh)
    equation = equation.within(stored.get("p_range", equation.p_range))
    return Result(
        Space(mesh, stored["method"], stored["order"], choices, threads, fans),
        equation.at(replace(equation.moment, time=stored.get("time_of_data", 0.0))),
        stored["coefficients"],
        problem,
        stored["edge_fluxes"],
        stored["has_zero_mean"],
        time=stored.get("time"),
        rate=stored.get("rate"),
        storage_rate=stored.get("storage_rate"),
    )
