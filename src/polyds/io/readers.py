"""Reading a mesh file: choose the reader, repair what it gives, and say what changed."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from polyds.common.files import PathLike, read_bytes
from polyds.common.names import suggest
from polyds.common.progress import log, stage
from polyds.errors import MeshError
from polyds.mesh.mesh import Mesh

# Each is a function from the file's bytes to a Draft, imported on first use.
READERS = {
    ".vtu": "formats.vtk:read_xml",
    ".vtp": "formats.vtk:read_xml",
    ".vtk": "formats.vtk:read_legacy",
    ".ply": "formats.ply:read_ply",
    ".obj": "formats.obj:read_obj",
    ".off": "formats.off:read_off",
    ".typ1": "formats.fvca:read_fvca",
    ".typ2": "formats.fvca:read_fvca",
    ".msh": "formats.gmsh:read_gmsh",
    ".mat": "formats.matlab:read_mat",
    ".npz": "stored:read_npz",
}


def read_mesh(path: PathLike, **steps: Any) -> Mesh:
    """Read a mesh file and repair the mesh; `mesh.notes` and the log say what changed.

    The keywords are those of `repair_mesh`. The file is never changed.
    """
    from polyds.mesh.repair.steps import repair

    module, function = READERS[check_suffix(path)].split(":")
    data = read_bytes(path, MeshError)
    try:
        with stage("reading"), _no_garbage_collection():
            draft = getattr(import_module(f"polyds.io.{module}"), function)(data)
        with stage("repair"), _no_garbage_collection():
            mesh = repair(draft, **steps)
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None
    for note in mesh.notes:
        log.warning("%s: %s", path, note)
    return mesh


def check_suffix(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in READERS:
        raise MeshError(f"{path}: unknown mesh format '{suffix}'. {suggest(suffix, READERS)}")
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
