"""Reading a mesh file: choose the reader, repair what it gives, and say what changed."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from polyds.common.files import PathLike, marked_encoding, read_bytes
from polyds.common.names import suggest
from polyds.common.progress import log, stage
from polyds.errors import MeshError, PolydsError
from polyds.mesh.draft import Draft, free_name
from polyds.mesh.mesh import Mesh

# Each is a function from the file's bytes to a Draft, imported on first use.
READERS = {
    ".vtu": "formats.vtk.files:read_xml",
    ".vtp": "formats.vtk.files:read_xml",
    ".vti": "formats.vtk.files:read_xml",
    ".vtr": "formats.vtk.files:read_xml",
    ".vts": "formats.vtk.files:read_xml",
    ".vtk": "formats.vtk.files:read_legacy",
    ".ply": "formats.ply:read_ply",
    ".obj": "formats.obj:read_obj",
    ".off": "formats.off:read_off",
    ".typ1": "formats.fvca:read_fvca",
    ".typ2": "formats.fvca:read_fvca",
    ".msh": "formats.gmsh.reader:read_gmsh",
    ".mat": "formats.matlab:read_mat",
    ".npz": "stored:read_npz",
    ".mesh": "formats.medit:read_medit",
    ".inp": "formats.abaqus:read_abaqus",
    ".su2": "formats.su2:read_su2",
    ".bdf": "formats.through_meshio:read_nastran",
    ".nas": "formats.through_meshio:read_nastran",
    ".fem": "formats.through_meshio:read_nastran",
}
# These take the path instead, as some need the files beside it.
PATH_READERS = {
    ".node": "formats.triangle:read_triangle",
    ".ele": "formats.triangle:read_triangle",
    ".xdmf": "formats.xdmf:read_xdmf",
    ".xmf": "formats.xdmf:read_xdmf",
    ".med": "formats.through_meshio:read_with_meshio",
    ".avs": "formats.through_meshio:read_with_meshio",
    ".meshb": "formats.through_meshio:read_with_meshio",
}
_ALL_READERS = READERS | PATH_READERS


def read_mesh(path: PathLike, *, curved: bool = True, **steps: Any) -> Mesh:
    """Read a mesh file and repair the mesh; `mesh.notes` and the log say what changed.

    `curved=False` takes the chords of curved edges. The other keywords are those of `repair_mesh`.
    The file is never changed.
    """
    suffix = check_suffix(path)
    data = read_bytes(path, MeshError)
    try:
        with stage("reading"), _no_garbage_collection():
            draft = _read(suffix, Path(path), data)
        with stage("repair"), _no_garbage_collection():
            mesh = _repair(draft if curved else draft.with_chords(), steps)
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None
    for note in mesh.notes:
        log.warning("%s: %s", path, note)
    return mesh


def _read(suffix: str, path: Path, data: bytes) -> Draft:
    module, function = _ALL_READERS[suffix].split(":")
    reader = getattr(import_module(f"polyds.io.{module}"), function)
    try:
        draft: Draft = reader(path if suffix in PATH_READERS else data)
    except PolydsError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        # What a library hands on from a damaged file can be of any shape.
        raise MeshError(f"the file is damaged, or not a {suffix} mesh ({error})") from error
    guessed = [
        name
        for name in map(str, [*draft.regions, *draft.boundaries, *draft.cell_data])
        if not (name.isascii() or marked_encoding(data) or name.encode() in data)
        and name.encode("cp1252", "replace") in data
    ]
    return draft.note_names(guessed, "the file is not UTF-8; read these names as Windows-1252")


def _repair(draft: Draft, steps: dict[str, Any]) -> Mesh:
    """Repair writes the cell data `parent`, so a file's array of that name may need another."""
    from polyds.mesh.repair.steps import repair

    if "parent" not in draft.cell_data:
        return repair(draft, **steps)
    name, data = free_name("parent", draft.cell_data), draft.cell_data
    mesh = repair(replace(draft, cell_data={**data, name: data["parent"]}), **steps)
    if mesh.cell_data[name].tobytes() == mesh.cell_data["parent"].tobytes():
        del mesh.cell_data[name]
    else:
        mesh.notes += (f"kept the file's cell data 'parent' as '{name}'",)
    return mesh


def check_suffix(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _ALL_READERS:
        raise MeshError(f"{path}: unknown mesh format '{suffix}'. {suggest(suffix, _ALL_READERS)}")
    return suffix


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Python would search millions of rows and pieces for cycles again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
