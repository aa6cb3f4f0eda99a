"""The forms in which a user gives a coefficient, and how each becomes fields on a mesh.

A coefficient of rank 0 is one field, one of rank 1 is two, and a tensor (rank 2) is one field if
it is a multiple of the identity and otherwise four, row by row.
"""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.callables import returns_a_scalar
from polyds.common.names import check_keys, shorten, suggest
from polyds.errors import ProblemError
from polyds.problem.fields import (
    CellField,
    Field,
    FormulaField,
    MeshLike,
    RegionField,
    constant_field,
)
from polyds.problem.formulas.formula import Formula
from polyds.problem.function_field import FunctionField
from polyds.problem.rasters.raster import Raster

Coefficient = Callable[[MeshLike], list[Field]]
FORMS = ("a number or a formula", "two numbers or formulas", "a scalar or a 2×2 nested list")
# For each rank, the columns to take from so many numbers per cell. VTK files hold vectors and
# tensors in three dimensions, and a symmetric tensor as xx, yy, zz, xy, yz, xz.
_COLUMNS = (
    {1: [0]},
    {2: [0, 1], 3: [0, 1]},
    {1: [0], 4: [0, 1, 2, 3], 6: [0, 3, 3, 1], 9: [0, 1, 3, 4]},
)


def parse_coefficient(value: Any, key: str, rank: int) -> Coefficient:
    """Check all that can be checked without a mesh."""
    if isinstance(value, Mapping):
        return _from_mapping(value, key, rank)
    if callable(value):
        return lambda mesh: _from_function(value, key, rank, mesh)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, list | tuple | np.ndarray):
        if rank == 1:
            raise ProblemError(f"{key}: expected {FORMS[1]}, not {shorten(value)}")
        field = FormulaField(key, Formula.parse(value, key, "xytp"))
        return lambda mesh: [field]
    if rank > 0 and is_block(value, rank):
        parts = [
            parse_coefficient(_item(value, index), key + "".join(f"[{i}]" for i in index), 0)
            for index in np.ndindex((2,) * rank)
        ]
        return lambda mesh: [part(mesh)[0] for part in parts]
    try:
        per_cell = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ProblemError(f"{key}: expected {FORMS[rank]}, not {shorten(value)}") from None
    return lambda mesh: _from_cells(per_cell, key, rank, mesh)


def is_block(value: Any, rank: int) -> bool:
    """Whether this is a 2 or 2×2 nested sequence, and no deeper."""
    if not isinstance(value, list | tuple | np.ndarray):
        return rank == 0
    return rank > 0 and len(value) == 2 and all(is_block(row, rank - 1) for row in value)


def _item(value: Any, index: tuple[int, ...]) -> Any:
    return _item(value[index[0]], index[1:]) if index else value


def _from_function(
    function: Callable[..., Any], key: str, rank: int, mesh: MeshLike
) -> list[Field]:
    if rank == 2 and returns_a_scalar(function, *mesh.centroids[0]):
        rank = 0
    return [FunctionField(key, function, index) for index in np.ndindex((2,) * rank)]


def _from_cells(values: Array, key: str, rank: int, mesh: MeshLike) -> list[Field]:
    if values.shape[:1] != (mesh.cell_count,):
        raise ProblemError(
            f"{key}: expected {FORMS[rank]}, or one entry for each of the {mesh.cell_count} "
            f"cells, not an array of shape {values.shape}"
        )
    flat = values.reshape(len(values), -1).astype(float)
    return [CellField(key, flat[:, column]) for column in _columns(flat.shape[1], key, rank)]


def _columns(count: int, key: str, rank: int) -> list[int]:
    if count not in _COLUMNS[rank]:
        sizes = " or ".join(map(str, _COLUMNS[rank]))
        raise ProblemError(f"{key}: has {count} numbers per cell, not {sizes}")
    return _COLUMNS[rank][count]


def _from_raster(raster: Raster, key: str, rank: int, mesh: MeshLike) -> list[Field]:
    return [raster.field(mesh, column) for column in _columns(raster.components, key, rank)]


def _from_mapping(options: Mapping[str, Any], key: str, rank: int) -> Coefficient:
    if "raster" in options:
        raster = Raster(options, key)
        return lambda mesh: _from_raster(raster, key, rank, mesh)
    if "cell_data" in options:
        check_keys(options, ("cell_data",), key, ProblemError)
        return lambda mesh: _from_cells(
            _cell_data(options["cell_data"], key, mesh), key, rank, mesh
        )
    if isinstance(options.get("regions"), Mapping):
        check_keys(options, ("regions", "default"), key, ProblemError)
        options = {**options["regions"], "default": options.get("default")}
    parts = {
        str(name): parse_coefficient(value, f"{key}.{name}", rank)
        for name, value in options.items()
        if value is not None or name != "default"
    }
    return lambda mesh: _from_regions(parts, key, mesh)


def _cell_data(name: Any, key: str, mesh: MeshLike) -> Array:
    if str(name) not in mesh.cell_data:
        raise ProblemError(
            f"{key}: the mesh has no cell data '{name}'. {suggest(name, mesh.cell_data)}"
        )
    if mesh.cell_data[str(name)].dtype.kind in "US":
        raise ProblemError(f"{key}: the cell data '{name}' holds text, not numbers")
    return mesh.cell_data[str(name)]


def _from_regions(parts: dict[str, Coefficient], key: str, mesh: MeshLike) -> list[Field]:
    """The first region listed wins; `default` takes the cells that are in none."""
    names = list(parts)
    choice = np.full(mesh.cell_count, names.index("default") if "default" in names else -1)
    for number, name in reversed(list(enumerate(names))):
        if name in mesh.regions:
            choice[mesh.regions[name]] = number
        elif name != "default":
            raise ProblemError(
                f"{key}: the mesh has no region '{name}'. {suggest(name, mesh.regions)}"
            )
    if (choice < 0).any():
        cell = int(choice.argmin())
        homes = [name for name, cells in mesh.regions.items() if cell in cells]
        where = f"region '{homes[0]}'" if homes else "no region"
        raise ProblemError(
            f"{key}: has no value for cell {cell}, which is in {where}; add a `default`"
        )
    bound = [part(mesh) for part in parts.values()]
    if any(len(fields) == 4 for fields in bound):
        zero = constant_field(key, 0)
        bound = [[f[0], zero, zero, f[0]] if len(f) == 1 else f for f in bound]
    return [RegionField(key, choice, fields) for fields in zip(*bound, strict=True)]


def region_names(value: Any) -> list[str]:
    """The regions that a coefficient names."""
    if not isinstance(value, Mapping) or "raster" in value or "cell_data" in value:
        return []
    names = value["regions"] if isinstance(value.get("regions"), Mapping) else value
    return [str(name) for name in names if name != "default"]


def raster_files(value: Any) -> list[str]:
    """The files that a coefficient, or any nest of them, reads."""
    if isinstance(value, Mapping):
        if isinstance(value.get("raster"), str | os.PathLike):
            return [os.fspath(value["raster"])]
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [path for item in value for path in raster_files(item)]
    return []
