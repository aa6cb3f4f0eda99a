"""Writing meshes and solutions, always atomically."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

from polyds.common.arrays import Array
from polyds.common.files import PathLike, atomic, write_text
from polyds.common.names import suggest
from polyds.common.progress import log
from polyds.errors import MeshError
from polyds.mesh.mesh import Mesh

if TYPE_CHECKING:
    from polyds.solution.bound.total import ErrorBound
    from polyds.solution.result import Result
    from polyds.solution.solution import Solution

_MESH_SUFFIXES = (".vtu", ".off", ".mat")


def write_mesh(path: PathLike, mesh: Mesh) -> None:
    """Write `.vtu`, `.off` or PolyMesher's `.mat`. Only VTU holds names, data and curves."""
    suffix = check_mesh_suffix(path)
    if suffix == ".vtu":
        write_vtu(path, mesh)
        return
    unwritten = [*mesh.regions, *mesh.boundaries, *(mesh.cell_data.keys() - {"parent"})]
    if unwritten:
        log.warning("%s: this format does not hold %s; VTU does", path, ", ".join(unwritten))
    if len(mesh.curves):
        log.warning(
            "%s: this format drops curves, so %d edge(s) became chords; VTU keeps them",
            path,
            len(mesh.curves),
        )
    if suffix == ".off":
        write_text(path, _off(mesh))
    else:
        from polyds.io.formats.matlab import write_mat

        with atomic(path) as scratch:
            write_mat(scratch, mesh)


def check_mesh_suffix(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _MESH_SUFFIXES:
        raise MeshError(f"{path}: cannot write '{suffix}'. {suggest(suffix, _MESH_SUFFIXES)}")
    return suffix


def write_vtu(
    path: PathLike,
    item: "Mesh | Solution",
    *,
    subdivisions: int | None = None,
    bound: "ErrorBound | None" = None,
) -> None:
    """Write a mesh's polygons, or a solution's fields on subdivided cells.

    Args:
        subdivisions: into how many parts each edge is cut; about the order by default.
        bound: an `error_bound` to add per cell.
    """
    if isinstance(item, Mesh):
        from polyds.io.formats.vtk.files import write_mesh_vtu

        write_mesh_vtu(path, item, {})
    else:
        from polyds.solution.solution import result_of

        result = result_of(item)
        figures = result.cell_figures() | ({} if bound is None else {"bound": bound.per_cell})
        write_solution_vtu(path, result, figures, subdivisions, {})


def write_solution_vtu(
    path: PathLike,
    result: "Result",
    cell_figures: Mapping[str, Array],
    subdivisions: int | None,
    record: Mapping[str, Any],
) -> None:
    from polyds.io.formats.vtk.cells import number_texts
    from polyds.io.formats.vtk.files import write_grid
    from polyds.solution.dataset import solution_grid

    grid = solution_grid(result, cell_figures, subdivisions)
    about: dict[str, Any] = {"method": result.space.method, "order": result.space.order}
    about |= {} if result.time is None else {"time": result.time}
    names = {"regions": list(result.mesh.regions), "labels": number_texts(grid)}
    write_grid(path, grid, {**record, **about, **names})


def write_collection(path: PathLike, files: list[str], times: Iterable[float]) -> None:
    """A ParaView collection with a time for each file."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for time, file in zip(times, files, strict=True):
        name = Path(file).relative_to(Path(path).parent).as_posix()
        ElementTree.SubElement(collection, "DataSet", timestep=str(time), part="0", file=name)
    ElementTree.indent(root)
    write_text(path, '<?xml version="1.0"?>\n' + ElementTree.tostring(root, "unicode") + "\n")


def _off(mesh: Mesh) -> str:
    points = (f"{x!r} {y!r} 0\n" for x, y in mesh.points.tolist())
    cells = (" ".join(map(str, [len(loop), *loop.tolist()])) + "\n" for loop in mesh.cells)
    return "".join([f"OFF\n{len(mesh.points)} {mesh.cell_count} 0\n", *points, *cells])
