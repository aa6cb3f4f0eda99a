"""The formats that meshio reads with their groups: Nastran, MED, AVS and binary Medit."""

import re
from collections.abc import Callable
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from polyds.common.arrays import Array
from polyds.common.files import read_bytes, scratch_copy
from polyds.errors import MeshError
from polyds.io.formats.elements import LABEL_ARRAYS, Block, assemble, groups_of, refuse_3d
from polyds.io.formats.rows import text_of
from polyds.mesh.draft import Draft

_FORMATS = {
    ".med": ("MED", meshio.med),
    ".avs": ("AVS UCD", meshio.avsucd),
    ".meshb": ("Medit", meshio.medit),
}
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}
_QUADRATIC = {"triangle6": 6, "quad8": 8, "quad9": 9}
# Tags of nodes that meshio adds; they are no values to average.
_NODE_TAGS = ("medit:ref", "nastran:ref", "point_tags", "gmsh:dim_tags")


def read_with_meshio(path: Path) -> Draft:
    data, suffix = read_bytes(path, MeshError), path.suffix.lower()
    with scratch_copy(text_of(data).encode() if suffix == ".avs" else data, suffix) as copy:
        return _draft(_read(copy, *_FORMATS[suffix]))


def read_nastran(data: bytes) -> Draft:
    """Property numbers name regions, and boundaries where bars carry them."""
    text = re.sub(r"(?m)\$.*", "", text_of(data)).upper().expandtabs(8)
    if not re.search(r"(?m)^ENDDATA", text):
        raise MeshError("the file is truncated, or not a Nastran file: it has no ENDDATA")
    if found := re.search(r"(?m)^(INCLUDE|(?:CQUAD|CTRIA)\w*\*)", text):
        line = text.count("\n", 0, found.start()) + 1
        raise MeshError(
            f"line {line}: polyds does not read {found[1]}; use one file of small fields"
        )
    # meshio would take an element's angle and thickness for nodes.
    for card, fields in [("CTRIA3", 5), ("CQUAD4", 6)]:
        text = re.sub(rf"(?m)^({card} *(?:,[^,\n]*){{{fields}}}),.*", r"\1", text)
        text = re.sub(rf"(?m)^({card}  [^,\n]{{{8 * fields}}})[^,\n]+$", r"\1", text)
    start = "" if "BEGIN BULK" in text else "BEGIN BULK\n"
    with scratch_copy(f"{start}{text}\nENDDATA\n".encode(), ".bdf") as copy:
        mesh = _read(copy, "Nastran", meshio.nastran)
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        raise MeshError("some GRID points are in a local coordinate system; use the basic one")
    return _draft(mesh)


def _read(path: Path, name: str, module: Any) -> Any:
    return guarded(lambda: module.read(str(path)), name)


def guarded(read: Callable[[], Any], name: str) -> Any:
    """What `read` returns; whatever it raises becomes a MeshError about the format `name`."""
    try:
        with redirect_stderr(StringIO()):
            return read()
    except ModuleNotFoundError as error:
        raise MeshError(
            f"reading {name} needs {error.name}: run `pip install {error.name}`"
        ) from None
    except FileNotFoundError as error:
        missing = re.search(r"name = '(.*?)'", str(error))
        where = missing[1] if missing else error.filename
        raise MeshError(f"the file that holds its arrays is missing: {where}") from None
    except Exception as error:  # meshio lets any kind through on a damaged file.
        detail = f" (meshio stopped at: {error})" if str(error) else ""
        raise MeshError(f"the file is truncated, damaged or not one {name} mesh{detail}") from None


def _draft(mesh: Any) -> Draft:
    points = points_of(mesh)
    return assemble(np.arange(len(points)), points, blocks_of(mesh), {}, node_data_of(mesh))


def points_of(mesh: Any) -> Array:
    points = np.asarray(mesh.points, dtype=float)
    if points.ndim != 2:
        raise MeshError("the file has no points; is it truncated?")
    return points


def blocks_of(mesh: Any) -> list[Block]:
    blocks = []
    for number, cells in enumerate(mesh.cells):
        if cells.dim == 3:
            raise refuse_3d(f"it has {cells.type} cells")
        nodes = np.asarray(cells.data, dtype=np.int64)
        corners = _CORNERS.get(cells.type.rstrip("0123456789")) or int(nodes.shape[-1])
        data = {name: np.asarray(values[number]) for name, values in mesh.cell_data.items()}
        order = 1 + (_QUADRATIC.get(cells.type) == nodes.shape[-1])
        blocks.append(Block(corners, nodes, _groups(mesh, data), data, order=order))
    return blocks


def node_data_of(mesh: Any) -> dict[str, Array]:
    return {name: v for name, v in mesh.point_data.items() if name not in _NODE_TAGS}


def _groups(mesh: Any, data: dict[str, Array]) -> dict[str, Array]:
    if "cell_tags" in data and hasattr(mesh, "cell_tags"):
        # In MED each cell is in one family, and each family in any number of groups.
        families = mesh.cell_tags
        groups = {
            name: np.isin(data["cell_tags"], [tag for tag in families if name in families[tag]])
            for names in families.values()
            for name in names
        }
        return {name: np.flatnonzero(mask) for name, mask in groups.items() if mask.any()}
    for name in LABEL_ARRAYS:
        if name in data and data[name].dtype.kind in "iu" and data[name].size == len(data[name]):
            return groups_of(data[name].ravel(), -1)
    return {}
