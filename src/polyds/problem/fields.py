"""Scalar fields on a mesh: formulas, values per cell and fields per region."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from dataclasses import field as attribute
from typing import Protocol

import numpy as np
import sympy

from polyds.common.arrays import Array, format_point
from polyds.errors import ProblemError
from polyds.problem.formulas.enclosure import Enclosure, enclose, is_always_smooth, may_jump
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import Expression, P
from polyds.problem.formulas.separation import separate


class MeshLike(Protocol):
    """What a problem needs to know of a mesh."""

    cell_count: int
    points: Array
    crs: str | None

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
    """Points x, y of shape (rows, points), where each row lies in one of `cells` (rows,).

    A field that depends on p takes it from here, or else from its `Moment`.
    """

    x: Array
    y: Array
    cells: Array
    p: Array | None = None

    @staticmethod
    def centroids_of(mesh: MeshLike) -> "Places":
        return Places(mesh.centroids[:, :1], mesh.centroids[:, 1:], np.arange(mesh.cell_count))

    def __getitem__(self, rows: Array) -> "Places":
        p = None if self.p is None else self.p[rows]
        return Places(self.x[rows], self.y[rows], self.cells[rows], p)

    def with_p(self, p: Array) -> "Places":
        return Places(self.x, self.y, self.cells, np.broadcast_to(p, self.x.shape))

    def first(self, marked: Array) -> str:
        """The first marked place, for a message."""
        row, point = np.argwhere(np.broadcast_to(marked, self.x.shape))[0]
        place = format_point((self.x[row, point], self.y[row, point]))
        value = "" if self.p is None else f", where p = {self.p[row, point]:.6g}"
        return f"{place} in cell {self.cells[row]}{value}"


@dataclass(frozen=True)
class EdgePlaces(Places):
    """Places on the sides of `corners`, at `z` that all rows share or that each has.

    Attributes:
        normals: (rows, 2, points), outward, with the length of ds/dz.
        across: the same places as the cells beyond see them. Its `normals` are 0 on the boundary.
    """

    corners: Array = attribute(default_factory=lambda: np.empty(0, dtype=np.int64))
    z: Array = attribute(default_factory=lambda: np.empty(0))
    normals: Array = attribute(default_factory=lambda: np.empty(0))
    across: "EdgePlaces | None" = None


@dataclass(frozen=True, eq=False)
class Moment:
    """What fields take for t and for p."""

    time: float = 0.0
    pressure: Callable[[Places], Array] = lambda at: np.zeros(at.x.shape)

    def p(self, at: Places) -> Array:
        return np.broadcast_to(self.pressure(at), at.x.shape) if at.p is None else at.p


class Field:
    """Subclasses give `values` and `derivative`. Errors start with `key`.

    Attributes:
        variables: which of t and p it depends on.
    """

    constant: float | None = None
    variables: frozenset[str] = frozenset()
    moment = Moment()

    def __init__(self, key: str) -> None:
        self.key = key

    def values(self, at: Places) -> Array:
        """An array that broadcasts to the shape of the places."""
        raise NotImplementedError

    def derivative(self, axis: int) -> "Field":
        raise NotImplementedError

    def at(self, moment: Moment) -> "Field":
        if not self.variables:
            return self
        other = copy(self)
        other.moment = moment
        return other

    @property
    def is_always_smooth(self) -> bool:
        """Whether there is no need to look for jumps and peaks within cells, or no way to."""
        return True

    @property
    def may_jump(self) -> bool:
        """False only if it is known to be continuous in each cell."""
        return True

    def enclose(self, at: Places) -> Enclosure:
        """What it may do in the convex hull of each row of the places; here, as samples show it."""
        values = np.broadcast_to(self.values(at), at.x.shape)
        return Enclosure(values.min(axis=1), values.max(axis=1))

    def is_enclosed(self, at: Places) -> Array:
        """For each row, whether `enclose` is proven there. No bound is guaranteed unless it is."""
        return np.zeros(len(at.x), dtype=bool)

    def pointwise(self) -> "Field":
        """The field as the user gave it, if a solve takes one value of it for each cell."""
        return self

    def separated(self) -> "dict[Expression, Field] | None":
        """The field as a sum of products g(t) h(x, y), with the h for each g; or None."""
        return None if self.variables else {sympy.S.One: self}

    def jump_lines(self) -> tuple[Array, Array]:
        """The x, and the y, of lines along the axes at which it is known to jump."""
        return np.empty(0), np.empty(0)

    def __call__(self, at: Places) -> Array:
        """`values`, checked to be finite."""
        values = self.values(at)
        if not np.isfinite(values).all():
            at = at.with_p(self.moment.p(at)) if "p" in self.variables else at
            raise ProblemError(
                f"{self.key}: is NaN or infinite at {at.first(~np.isfinite(values))}"
            )
        return values


class FormulaField(Field):
    def __init__(self, key: str, formula: Formula) -> None:
        super().__init__(key)
        self._formula, self.constant = formula, formula.constant
        self.variables = formula.variables - {"x", "y"}

    def values(self, at: Places) -> Array:
        if self.constant is not None:
            return np.full((1, 1), self.constant)
        p = self.moment.p(at) if "p" in self.variables else 0.0
        return self._formula(at.x, at.y, t=self.moment.time, p=p)

    def derivative(self, axis: int) -> Field:
        key = self.key if self.key.endswith(")") else f"{self.key} (a derivative of it)"
        return FormulaField(key, self._formula.derivative(axis)).at(self.moment)

    @property
    def is_always_smooth(self) -> bool:
        return is_always_smooth(self._formula.expression)

    @property
    def may_jump(self) -> bool:
        return may_jump(self._formula.expression)

    def is_enclosed(self, at: Places) -> Array:
        return np.ones(len(at.x), dtype=bool)

    def enclose(self, at: Places) -> Enclosure:
        p = self.moment.p(at).mean(axis=1) if "p" in self.variables else 0.0
        return enclose(self._formula.expression, at.x, at.y, self.moment.time, p)

    def separated(self, p: Field | None = None) -> dict[Expression, Field] | None:
        """`p` may give another formula to take for p."""
        expression = self._formula.expression
        if isinstance(p, FormulaField):
            expression = expression.xreplace({P: p._formula.expression})
        parts = separate(expression)
        return parts and {g: FormulaField(self.key, Formula(h)) for g, h in parts.items()}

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


def jump_lines(fields: Sequence[Field]) -> tuple[Array, Array]:
    """Those of all the fields, rising."""
    xs, ys = zip((np.empty(0),) * 2, *(field.jump_lines() for field in fields), strict=True)
    return np.unique(np.concatenate(xs)), np.unique(np.concatenate(ys))


def constant_field(key: str, value: float) -> Field:
    return FormulaField(key, Formula.parse(value, key))


class OfPressure(Field):
    """A field in which p is another field, such as the exact solution."""

    def __init__(self, field: Field, pressure: Field) -> None:
        super().__init__(field.key)
        self._field, self._pressure = field.at(Moment(field.moment.time, pressure)), pressure

    def separated(self) -> dict[Expression, Field] | None:
        field = self._field
        return field.separated(self._pressure) if isinstance(field, FormulaField) else None

    def values(self, at: Places) -> Array:
        return self._field.values(replace(at, p=None))

    @property
    def is_always_smooth(self) -> bool:
        return self._field.is_always_smooth

    def enclose(self, at: Places) -> Enclosure:
        return self._field.enclose(replace(at, p=None))


class CellField(Field):
    may_jump = False

    def __init__(self, key: str, values: Array) -> None:
        super().__init__(key)
        self._values = values

    def values(self, at: Places) -> Array:
        return self._values[at.cells, None]

    def is_enclosed(self, at: Places) -> Array:
        return np.ones(len(at.x), dtype=bool)

    def derivative(self, axis: int) -> Field:
        return constant_field(self.key, 0)


class Curvature(Field):
    """1/x, by which u_x adds to div u in a body of revolution. The density 2πx cancels it."""

    may_jump = False

    def values(self, at: Places) -> Array:
        return 1 / np.maximum(at.x, 1e-100)

    def enclose(self, at: Places) -> Enclosure:
        """Where x is greatest, as a bound on an integral takes the density."""
        least = self.values(at).min(axis=1)
        return Enclosure(least, least)

    def is_enclosed(self, at: Places) -> Array:
        return np.ones(len(at.x), dtype=bool)


class SumField(Field):
    def __init__(self, parts: Sequence[Field]) -> None:
        super().__init__(" + ".join(part.key for part in parts))
        self._parts, self.moment = parts, parts[0].moment
        self.variables = frozenset().union(*(part.variables for part in parts))

    def at(self, moment: Moment) -> Field:
        return SumField([part.at(moment) for part in self._parts])

    def values(self, at: Places) -> Array:
        return np.asarray(sum(part.values(at) for part in self._parts))

    def derivative(self, axis: int) -> Field:
        return SumField([part.derivative(axis) for part in self._parts])


def add_fields(first: list[Field], second: list[Field]) -> list[Field]:
    """Two coefficients of one rank, of which one tensor may be a single field."""
    fewer, more = sorted([first, second], key=len)
    if len(fewer) < len(more):
        return [SumField([*fewer, entry]) if k in (0, 3) else entry for k, entry in enumerate(more)]
    return [SumField(pair) for pair in zip(first, second, strict=True)]


class RegionField(Field):
    """`fields[choice[cell]]` in each cell."""

    def __init__(self, key: str, choice: Array, fields: Sequence[Field]) -> None:
        super().__init__(key)
        self._choice, self._fields = choice, fields
        self.constant = 0.0 if all(field.constant == 0 for field in fields) else None
        self.variables = frozenset().union(*(field.variables for field in fields))

    def at(self, moment: Moment) -> Field:
        other = RegionField(self.key, self._choice, [field.at(moment) for field in self._fields])
        other.moment = moment
        return other

    def values(self, at: Places) -> Array:
        out, choice = np.empty(at.x.shape), self._choice[at.cells]
        for number in np.unique(choice):
            out[choice == number] = self._fields[number].values(at[choice == number])
        return out

    def derivative(self, axis: int) -> Field:
        other = RegionField(self.key, self._choice, [f.derivative(axis) for f in self._fields])
        other.moment = self.moment
        return other

    @property
    def is_always_smooth(self) -> bool:
        return all(field.is_always_smooth for field in self._fields)

    @property
    def may_jump(self) -> bool:
        return any(field.may_jump for field in self._fields)

    def is_enclosed(self, at: Places) -> Array:
        out, choice = np.empty(len(at.x), dtype=bool), self._choice[at.cells]
        for number in np.unique(choice):
            out[choice == number] = self._fields[number].is_enclosed(at[choice == number])
        return out

    def pointwise(self) -> Field:
        fields = [field.pointwise() for field in self._fields]
        if all(new is old for new, old in zip(fields, self._fields, strict=True)):
            return self
        return RegionField(self.key, self._choice, fields).at(self.moment)

    def separated(self) -> dict[Expression, Field] | None:
        parts, zero = (
            [field.separated() or {} for field in self._fields],
            constant_field(self.key, 0),
        )
        if not all(parts):
            return None
        return {
            g: RegionField(self.key, self._choice, [own.get(g, zero) for own in parts])
            for g in dict.fromkeys(g for own in parts for g in own)
        }

    def jump_lines(self) -> tuple[Array, Array]:
        return jump_lines(self._fields)

    def enclose(self, at: Places) -> Enclosure:
        out, choice = np.empty((3, len(at.x))), self._choice[at.cells]
        for number in np.unique(choice):
            found = self._fields[number].enclose(at[choice == number])
            for row, part in zip(out, (found.low, found.high, found.rough), strict=True):
                row[choice == number] = part
        return Enclosure(*out)
