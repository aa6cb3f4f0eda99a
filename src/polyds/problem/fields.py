"""Scalar fields on a mesh: formulas, Python functions, values per cell and fields per region."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.common.callables import evaluate_function
from polyds.errors import ProblemError
from polyds.problem.enclosure import Enclosure, enclose, is_always_smooth
from polyds.problem.formula import Formula
from polyds.problem.tracing import trace


class MeshLike(Protocol):
    """What a problem needs to know of a mesh."""

    cell_count: int
    points: Array

    @property
    def centroids(self) -> Array: ...
    @property
    def bounds(self) -> Array: ...
    @property
    def regions(self) -> Mapping[str, Array]: ...
    @property
    def cell_data(self) -> Mapping[str, Array]: ...


@dataclass(frozen=True)
class Places:
    """Points x, y of shape (rows, points), where each row lies in one of `cells` (rows,)."""

    x: Array
    y: Array
    cells: Array

    @staticmethod
    def centroids_of(mesh: MeshLike) -> "Places":
        return Places(mesh.centroids[:, :1], mesh.centroids[:, 1:], np.arange(mesh.cell_count))

    def __getitem__(self, rows: Array) -> "Places":
        return Places(self.x[rows], self.y[rows], self.cells[rows])

    def first(self, marked: Array) -> str:
        """The first marked place, for a message."""
        row, point = np.argwhere(np.broadcast_to(marked, self.x.shape))[0]
        return f"{format_point((self.x[row, point], self.y[row, point]))} in cell {self.cells[row]}"


class Field:
    """Subclasses give `values` and `derivative`. Errors start with `key`."""

    constant: float | None = None

    def __init__(self, key: str) -> None:
        self.key = key

    def values(self, at: Places) -> Array:
        """An array that broadcasts to the shape of the places."""
        raise NotImplementedError

    def derivative(self, axis: int) -> "Field":
        raise NotImplementedError

    @property
    def is_always_smooth(self) -> bool:
        """Whether there is no need to look for jumps and peaks within cells, or no way to."""
        return True

    def enclose(self, at: Places) -> Enclosure:
        """What it may do in the convex hull of each row of the places."""
        values = np.broadcast_to(self.values(at), at.x.shape)
        return Enclosure(values.min(axis=1), values.max(axis=1))

    def __call__(self, at: Places) -> Array:
        """`values`, checked to be finite."""
        values = self.values(at)
        if not np.isfinite(values).all():
            raise ProblemError(
                f"{self.key}: is NaN or infinite at {at.first(~np.isfinite(values))}"
            )
        return values


class FormulaField(Field):
    def __init__(self, key: str, formula: Formula) -> None:
        super().__init__(key)
        self._formula, self.constant = formula, formula.constant

    def values(self, at: Places) -> Array:
        if self.constant is not None:
            return np.full((1, 1), self.constant)
        return self._formula(at.x, at.y)

    def derivative(self, axis: int) -> Field:
        key = self.key if self.key.endswith(")") else f"{self.key} (a derivative of it)"
        return FormulaField(key, self._formula.derivative(axis))

    @cached_property
    def is_always_smooth(self) -> bool:
        return is_always_smooth(self._formula.expression)

    def enclose(self, at: Places) -> Enclosure:
        return enclose(self._formula.expression, at.x, at.y)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, FormulaField)
            and self._formula.expression == other._formula.expression
        )

    def __hash__(self) -> int:
        return hash(self._formula.expression)


def enclose_size(fields: Sequence[Field], at: Places) -> Enclosure:
    """The sum of their squares."""
    return sum((field.enclose(at).squared() for field in fields), Enclosure(0.0, 0.0))


def constant_field(key: str, value: float) -> Field:
    return FormulaField(key, Formula.parse(value, key))


class FunctionField(Field):
    """One component of a Python function of flat arrays x and y."""

    def __init__(self, key: str, function: Callable[..., Any], component: tuple[int, ...]) -> None:
        super().__init__(key)
        self._function, self._component = function, component

    def values(self, at: Places) -> Array:
        values = evaluate_function(self._function, at.x.ravel(), at.y.ravel(), self._component)
        if values is None:
            form = ("one number", "two numbers", "a 2×2 matrix")[len(self._component)]
            raise ProblemError(f"{self.key}: the function must return {form} per point")
        return values.reshape(at.x.shape)

    @cached_property
    def _as_formula(self) -> Field | None:
        expression = trace(self._function, self._component)
        return None if expression is None else FormulaField(self.key, Formula(expression))

    @property
    def is_always_smooth(self) -> bool:
        return self._as_formula is None or self._as_formula.is_always_smooth

    def enclose(self, at: Places) -> Enclosure:
        return super().enclose(at) if self._as_formula is None else self._as_formula.enclose(at)

    def derivative(self, axis: int) -> Field:
        if self._as_formula is None:
            raise ProblemError(
                f"{self.key}: polyds needs a derivative of this function, and can take it only if "
                "the function uses just arithmetic and NumPy's elementwise functions on x and y. "
                "Rewrite it so, or give `source` and `exact_gradient`"
            )
        return self._as_formula.derivative(axis)


class CellField(Field):
    def __init__(self, key: str, values: Array) -> None:
        super().__init__(key)
        self._values = values

    def values(self, at: Places) -> Array:
        return self._values[at.cells, None]

    def derivative(self, axis: int) -> Field:
        return constant_field(self.key, 0)


class RegionField(Field):
    """`fields[choice[cell]]` in each cell."""

    def __init__(self, key: str, choice: Array, fields: Sequence[Field]) -> None:
        super().__init__(key)
        self._choice, self._fields = choice, fields

    def values(self, at: Places) -> Array:
        out, choice = np.empty(at.x.shape), self._choice[at.cells]
        for number in np.unique(choice):
            out[choice == number] = self._fields[number].values(at[choice == number])
        return out

    def derivative(self, axis: int) -> Field:
        return RegionField(
            self.key, self._choice, [field.derivative(axis) for field in self._fields]
        )

    @property
    def is_always_smooth(self) -> bool:
        return all(field.is_always_smooth for field in self._fields)

    def enclose(self, at: Places) -> Enclosure:
        out, choice = np.empty((3, len(at.x))), self._choice[at.cells]
        for number in np.unique(choice):
            found = self._fields[number].enclose(at[choice == number])
            for row, part in zip(out, (found.low, found.high, found.rough), strict=True):
                row[choice == number] = part
        return Enclosure(*out)
