"""MATLAB files of PolyMesher, mVEM, iFEM and lymph."""

from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, savemat

from polyds.common.arrays import Array
from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.mesh.draft import Draft
from polyds.mesh.mesh import Mesh
from polyds.mesh.polygons import Polygons

_LAYOUTS = [
    ("node", "element"),
    ("node", "elem"),
    ("vertices", "elements"),
    ("coord", "connectivity"),
]


def read_mat(data: bytes) -> Draft:
    """Any other vector with one number per cell becomes cell data."""
    try:
        variables = loadmat(BytesIO(data))
    except NotImplementedError:
        raise MeshError("MATLAB's format 7.3 is not supported; save the file with '-v7'") from None
    except Exception as error:  # SciPy lets any kind through on a damaged file.
        raise MeshError(f"is truncated, or not a MATLAB file ({error})") from None
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    structs = [
        {name: value.flat[0][name] for name in value.dtype.names}
        for value in variables.values()
        if value.dtype.names and value.size == 1
    ]
    for scope in [variables, *structs]:
        by_case = {name.lower(): name for name in scope}
        for points, cells in _LAYOUTS:
            if points in by_case and cells in by_case:
                return _draft(scope.pop(by_case[points]), scope.pop(by_case[cells]), scope)
    raise MeshError(
        f"holds no mesh: its variables are {shorten(list(variables))}; expected Node and Element, "
        "node and elem, vertices and elements, or a struct with coord and connectivity"
    )


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf"


def _draft(points: Any, cells: Any, others: dict[str, Any]) -> Draft:
    if not _is_numeric(points):
        raise MeshError("its points are not a matrix of numbers")
    points = np.array(points.T if points.shape[1] > 3 else points, dtype=float)
    if _is_numeric(cells):
        # A matrix of cells of mixed size is padded with zeros or NaN.
        loops = [np.trim_zeros(np.nan_to_num(row), "b") for row in cells]
    else:
        loops = list(np.ravel(cells))
    for cell, loop in enumerate(loops):
        if not _is_numeric(loop):
            raise MeshError(f"cell {cell} is not a list of point indices")
        loops[cell] = loop.ravel().astype(float) - 1
    indices = np.concatenate([[], *loops])
    valid = (indices >= 0) & (indices < len(points)) & (indices == indices.round())
    if not valid.all():
        cell = int(
            np.searchsorted(np.cumsum([len(loop) for loop in loops]), valid.argmin(), "right")
        )
        raise MeshError(
            f"cell {cell} has an index out of range: {indices[valid.argmin()] + 1:g} is not a "
            f"whole number from 1 to {len(points)}"
        )
    data = {
        name: value.ravel()
        for name, value in others.items()
        if _is_numeric(value) and value.size == max(value.shape) == len(loops) > 1
    }
    draft = Draft.of(Polygons.from_loops(points, loops))
    return replace(draft, cell_data=data, boundaries=_tagged_edges(others, len(points)))


def _tagged_edges(variables: dict[str, Any], point_count: int) -> dict[str, Array]:
    """lymph's boundary edges, named by their tags."""
    pairs, tags = variables.get("connectivity_bc"), variables.get("bc_tag")
    if not (isinstance(pairs, np.ndarray) and isinstance(tags, np.ndarray)):
        return {}
    if not (_is_numeric(pairs) and _is_numeric(tags) and pairs.shape == (tags.size, 2)):
        return {}
    inside = ((pairs >= 1) & (pairs <= point_count)).all(axis=1)
    edges, tags = pairs[inside].astype(np.int64) - 1, tags.ravel()[inside]
    return {f"{tag:g}": edges[tags == tag] for tag in np.unique(tags)}


def write_mat(path: Path, mesh: Mesh) -> None:
    """PolyMesher's layout: `Node`, and `Element` as a column of rows, counted from 1."""
    cells = np.empty((mesh.cell_count, 1), dtype=object)
    for number, loop in enumerate(mesh.cells):
        cells[number, 0] = loop[None] + 1.0
    with path.open("wb") as file:
        savemat(file, {"Node": mesh.points, "Element": cells}, do_compression=True)
