"""The forms in which a user gives a coefficient, parsed once, and how each becomes fields.

A coefficient of rank 0 is one field, one of rank 1 is two, and a tensor (rank 2) is one field if
it is a multiple of the identity and otherwise four, row by row.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import getitem
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.callables import returns_a_scalar, variables_of
from polyds.common.names import check_keys, shorten, suggest
from polyds.errors import ProblemError
from polyds.problem.computed import SampledField
from polyds.problem.fields import (
    CellField,
    Field,
    FormulaField,
    MeshLike,
    RegionField,
    constant_field,
)
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import Expression
from polyds.problem.formulas.tracing import trace
from polyds.problem.function_field import FunctionField
from polyds.problem.rasters.raster import Raster
from polyds.problem.rasters.side_files import side_files

FORMS = ("a number or a formula", "two numbers or formulas", "a scalar or a 2×2 nested list")
# For each rank, the columns to take from so many numbers per cell. VTK files hold vectors and
# tensors in three dimensions, and a symmetric tensor as xx, yy, zz, xy, yz, xz.
_COLUMNS = (
    {1: [0]},
    {2: [0, 1], 3: [0, 1]},
    {1: [0], 4: [0, 1, 2, 3], 6: [0, 3, 3, 1], 9: [0, 1, 3, 4]},
)


@dataclass(frozen=True, eq=False)
class Coefficient:
    """Errors start with `key`. `given` is the user's value."""

    key: str
    rank: int
    given: Any

    def on(self, mesh: MeshLike) -> list[Field]:
        raise NotImplementedError

    def leaves(self) -> Iterator["Coefficient"]:
        """The parts that have no parts."""
        yield self

    def arrays(self) -> list[Array]:
        """Those that have one entry per cell."""
        return [leaf.values for leaf in self.leaves() if isinstance(leaf, PerCell)]

    def for_children(self, parents: Array) -> Any:
        """The user's value for a finer mesh, whose cells lie in these `parents`."""
        return self.given

    @cached_property
    def variables(self) -> frozenset[str]:
        """Which of t and p it depends on."""
        return frozenset().union(*(leaf.variables for leaf in self.leaves() if leaf is not self))

    def expressions_in(self, variable: str) -> list[Expression | None]:
        """Those that depend on t, or on p; None for a function that cannot be traced."""
        leaves = [leaf for leaf in self.leaves() if variable in leaf.variables]
        return [expression for leaf in leaves for expression in leaf.expressions]

    @property
    def expressions(self) -> list[Expression | None]:
        return []

    @property
    def constants(self) -> list[float | None]:
        """The value of each leaf that is one number on any mesh, and None for the others."""
        return [leaf.formula.constant if isinstance(leaf, Text) else None for leaf in self.leaves()]


@dataclass(frozen=True, eq=False)
class Text(Coefficient):
    """A number or a formula."""

    formula: Formula

    def on(self, mesh: MeshLike) -> list[Field]:
        return [FormulaField(self.key, self.formula)]

    @cached_property
    def variables(self) -> frozenset[str]:
        return self.formula.variables - {"x", "y"}

    @property
    def expressions(self) -> list[Expression | None]:
        return [self.formula.expression]


class PythonFunction(Coefficient):
    def on(self, mesh: MeshLike) -> list[Field]:
        is_scalar = self.rank == 2 and returns_a_scalar(self.given, *mesh.centroids[0])
        components = np.ndindex((2,) * (0 if is_scalar else self.rank))
        return [FunctionField(self.key, self.given, index) for index in components]

    @cached_property
    def variables(self) -> frozenset[str]:
        return variables_of(self.given)

    @property
    def expressions(self) -> list[Expression | None]:
        """Each component, whether it gives a scalar, a vector or a tensor."""
        for rank in range(3):
            found = [trace(self.given, index) for index in np.ndindex((2,) * rank)]
            if None not in found:
                return found
        return [None]

    def takes_arrays(self, x: float, y: float) -> bool:
        """As tried at this place."""
        more = {name: {"t": 0.0, "p": np.ones(2)}[name] for name in self.variables}
        try:
            with np.errstate(all="ignore"):
                self.given(np.full(2, x), np.full(2, y), **more)
        except Exception:  # Any failure in the user's code only means that it gets fewer places.
            return False
        return True


@dataclass(frozen=True, eq=False)
class PerCell(Coefficient):
    values: Array

    def on(self, mesh: MeshLike) -> list[Field]:
        if self.values.shape[:1] != (mesh.cell_count,):
            raise ProblemError(
                f"{self.key}: expected {FORMS[self.rank]}, or one entry for each of the "
                f"{mesh.cell_count} cells, not an array of shape {self.values.shape}"
            )
        flat = self.values.reshape(len(self.values), -1).astype(float)
        return [CellField(self.key, flat[:, k]) for k in _columns(self, flat.shape[1])]

    def for_children(self, parents: Array) -> Any:
        return self.values[parents]


class CellData(Coefficient):
    def on(self, mesh: MeshLike) -> list[Field]:
        name = str(self.given["cell_data"])
        if name not in mesh.cell_data:
            hint = suggest(name, mesh.cell_data)
            raise ProblemError(f"{self.key}: the mesh has no cell data '{name}'. {hint}")
        if mesh.cell_data[name].dtype.kind in "US":
            raise ProblemError(f"{self.key}: the cell data '{name}' holds text, not numbers")
        return PerCell(self.key, self.rank, self.given, mesh.cell_data[name]).on(mesh)


@dataclass(frozen=True, eq=False)
class FromRaster(Coefficient):
    raster: Raster

    def on(self, mesh: MeshLike) -> list[Field]:
        return [self.raster.field(mesh, k) for k in _columns(self, self.raster.components)]


@dataclass(frozen=True, eq=False)
class Entries(Coefficient):
    """Those of a vector or a tensor."""

    parts: list[Coefficient]

    def on(self, mesh: MeshLike) -> list[Field]:
        return [part.on(mesh)[0] for part in self.parts]

    def leaves(self) -> Iterator[Coefficient]:
        for part in self.parts:
            yield from part.leaves()


@dataclass(frozen=True, eq=False)
class ByRegion(Coefficient):
    """The first region listed wins; `default` takes the cells that are in none."""

    parts: dict[str, Coefficient]

    def on(self, mesh: MeshLike) -> list[Field]:
        choice, bound = self.choice(mesh), [part.on(mesh) for part in self.parts.values()]
        if any(len(fields) == 4 for fields in bound):
            zero = constant_field(self.key, 0)
            bound = [[f[0], zero, zero, f[0]] if len(f) == 1 else f for f in bound]
        return [RegionField(self.key, choice, fields) for fields in zip(*bound, strict=True)]

    def choice(self, mesh: MeshLike) -> Array:
        """The number of each cell's part."""
        names = list(self.parts)
        choice = np.full(mesh.cell_count, names.index("default") if "default" in names else -1)
        for number, name in reversed(list(enumerate(names))):
            if name in mesh.regions:
                choice[mesh.regions[name]] = number
            elif name != "default":
                hint = suggest(name, mesh.regions)
                raise ProblemError(f"{self.key}: the mesh has no region '{name}'. {hint}")
        if (choice < 0).any():
            cell = int(choice.argmin())
            homes = [name for name, cells in mesh.regions.items() if cell in cells]
            where = f"region '{homes[0]}'" if homes else "no region"
            raise ProblemError(
                f"{self.key}: has no value for cell {cell}, which is in {where}; add a `default`"
            )
        return choice

    def leaves(self) -> Iterator[Coefficient]:
        for part in self.parts.values():
            yield from part.leaves()

    def for_children(self, parents: Array) -> Any:
        values = {name: part.for_children(parents) for name, part in self.parts.items()}
        default = values.pop("default", None)
        return {"regions": values, "default": default}


@dataclass(frozen=True, eq=False)
class FromProblem(Coefficient):
    """`given` is a Problem or a Solution; once it is solved on `mesh`, it gives these `fields`."""

    mesh: MeshLike | None = None
    fields: list[Field] | None = None

    @property
    def problem(self) -> Any:
        return getattr(self.given, "problem", self.given)

    def on(self, mesh: MeshLike) -> list[Field]:
        return (mesh is self.mesh and self.fields) or [SampledField(self.key, None)] * (
            1 + self.rank
        )

    def arrays(self) -> list[Array]:
        is_sampled = self.rank == 0 and self.given is not self.problem
        return [] if is_sampled else list(self.problem.arrays())

    def for_children(self, parents: Array) -> Any:
        return self.problem.for_children(parents) if self.arrays() else self.given


def _columns(coefficient: Coefficient, count: int) -> list[int]:
    layouts = _COLUMNS[coefficient.rank]
    if count not in layouts:
        sizes = " or ".join(map(str, layouts))
        raise ProblemError(f"{coefficient.key}: has {count} numbers per cell, not {sizes}")
    return layouts[count]


def parse_coefficient(value: Any, key: str, rank: int) -> Coefficient:
    """Check all that can be checked without a mesh."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Mapping):
        return _from_mapping(value, key, rank)
    if callable(value):
        return PythonFunction(key, rank, value)
    if (is_scalar := _is_block(value, 0)) and rank != 1:
        return Text(key, rank, value, Formula.parse(value, key, "xytp"))
    if _is_block(value, rank):
        entries = np.ndindex((2,) * rank)
        parts = [
            (reduce(getitem, index, value), "".join(f"[{i}]" for i in index)) for index in entries
        ]
        return Entries(key, rank, value, [parse_coefficient(v, key + at, 0) for v, at in parts])
    if not is_scalar:
        with suppress(TypeError, ValueError):
            return PerCell(key, rank, value, np.array(value, dtype=float))
    raise ProblemError(f"{key}: expected {FORMS[rank]}, not {shorten(value)}")


def _is_block(value: Any, rank: int) -> bool:
    """Whether this is a 2 or 2×2 nested sequence, and no deeper."""
    if not isinstance(value, list | tuple | np.ndarray):
        return rank == 0
    return rank > 0 and len(value) == 2 and all(_is_block(row, rank - 1) for row in value)


def _from_mapping(given: Mapping[str, Any], key: str, rank: int) -> Coefficient:
    if "raster" in given:
        return FromRaster(key, rank, given, Raster(given, key))
    if "cell_data" in given:
        check_keys(given, ("cell_data",), key, ProblemError)
        return CellData(key, rank, given)
    values = given
    if isinstance(given.get("regions"), Mapping):
        check_keys(given, ("regions", "default"), key, ProblemError)
        values = {**given["regions"], "default": given.get("default")}
    parts = {
        str(name): parse_coefficient(value, f"{key}.{name}", rank)
        for name, value in values.items()
        if value is not None or name != "default"
    }
    return ByRegion(key, rank, given, parts)


def raster_files(value: Any) -> list[str]:
    """The files that a coefficient, or any nest of them, reads."""
    if isinstance(value, Mapping):
        if isinstance(value.get("raster"), str | os.PathLike):
            return [os.fspath(value["raster"]), *map(str, side_files(value["raster"]))]
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [path for item in value for path in raster_files(item)]
    return []
