"""Boundary rules: which edges each one selects, and its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from polyds.common.arrays import SIDES, Array, format_point, length
from polyds.common.names import check_keys, shorten, suggest
from polyds.errors import ProblemError
from polyds.problem.arguments import variables_in
from polyds.problem.coefficients import Coefficient, parse_coefficient
from polyds.problem.equation import Equation
from polyds.problem.fields import Field, MeshLike, Places, constant_field
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import PRESSURE
from polyds.problem.where.condition import Test, read_condition
from polyds.problem.where.edges import Edges
from polyds.problem.where.search import Switch, find_switches

KINDS = ("dirichlet", "flux", "robin", "total_flux")
_MOST_PLACES = 4
_FAULTS = {
    "inside": "switches inside an edge, at",
    "middle": "has another answer at the middle of an edge than on the rest of it, at",
    "unclear": "is too close to call, or switches too often, along the edge from",
}
SWITCH_HINT = "Put a vertex there, as a point of the domain's outline, or use `adapt`, which does"
INNER_LINES_HINT = (
    ". A condition is tested on the outer boundary only; for a river or a drain, give the mesh "
    "`inner_lines`, and use that name"
)


@dataclass(frozen=True)
class Outline(Edges):
    """The edges on which rules can act: those of the boundary, and named ones inside the domain.

    Attributes:
        named: a mask for each name.

    `wheres` in its methods are the `where` of rules by their keys, of which the first match wins.
    """

    named: Mapping[str, Array]
    _conditions: dict[int, tuple[Any, Test, bool]] = field(default_factory=dict, init=False)

    def select(self, where: Any, key: str) -> Array:
        """A mask of the edges that a side, a name, a condition or a list of them selects.

        A condition is tested at each edge's middle.
        """
        return self._test(where, key, np.arange(len(self)), np.zeros((len(self), 1)))[0]

    def switches(self, wheres: Mapping[str, Any]) -> list[Switch]:
        if not any(self._conditions_in(where) for where in wheres.values()):
            return []
        return find_switches(self, [partial(self._test, w, key) for key, w in wheres.items()])

    def describe_switch(self, wheres: Mapping[str, Any], among: Array | None = None) -> str:
        """Where a condition does not hold on whole edges, of all or of a mask; empty if nowhere."""
        found = [s for s in self.switches(wheres) if s.kind != "at vertex"]
        found = [switch for switch in found if among is None or among[switch.row]]
        if not found:
            return ""
        first = found[0]
        alike = [s for s in found if (s.number, s.kind) == (first.number, first.kind)]
        places = ", ".join(format_point(switch.point) for switch in alike[:_MOST_PLACES])
        if len(alike) > _MOST_PLACES:
            places += f" and {len(alike) - _MOST_PLACES} more"
        return f"{list(wheres)[first.number]} {_FAULTS[first.kind]} {places}"

    def describe_untraced(self, wheres: Mapping[str, Any]) -> str:
        for key, where in wheres.items():
            if not all(self._read(item, key)[1] for item in self._conditions_in(where)):
                return f"{key} is a function that cannot be traced, and may switch inside an edge"
        return ""

    def _conditions_in(self, where: Any) -> list[Any]:
        if isinstance(where, list | tuple):
            return [found for item in where for found in self._conditions_in(item)]
        is_one = callable(where) or (is_condition(str(where)) and str(where) not in self.named)
        return [where] * is_one

    def _read(self, where: Any, key: str) -> tuple[Test, bool]:
        # By identity, as one text may have two sets of parameters. Keeping it keeps its id.
        if id(where) not in self._conditions:
            self._conditions[id(where)] = where, *read_condition(where, key, self)
        return self._conditions[id(where)][1:]

    def _test(self, where: Any, key: str, rows: Array, z: Array) -> tuple[Array, Array]:
        if isinstance(where, list | tuple):
            masks = [np.array(self._test(item, key, rows, z)) for item in where]
            surely, possibly = np.any([np.zeros((2, len(rows)), bool), *masks], axis=0)
        elif self._conditions_in(where):
            surely, possibly = np.array(self._read(where, key)[0](rows, z)) & self.exposed[rows]
        else:
            surely = possibly = self._by_name(str(where), key)[rows]
        return surely, possibly

    def _by_name(self, name: str, key: str) -> Array:
        if name in self.named:
            return self.named[name]
        if name == "all":
            return self.exposed
        if name in SIDES:
            axis, end = SIDES[name]
            offsets = np.abs(self.ends[:, :, axis] - self.bounds[end, axis]).max(axis=1)
            spans = np.abs(self.ends[:, 1, axis] - self.ends[:, 0, axis])
            along = spans < 0.5 * length(self.ends[:, 1] - self.ends[:, 0])
            return (offsets <= self.slack[axis]) & along & self.exposed
        valid = ["all", *SIDES, *self.named]
        raise ProblemError(f"{key}: the mesh has no boundary '{name}'. {suggest(name, valid)}")


def is_condition(where: str) -> bool:
    return any(mark in where for mark in "<>=≤≥")


class Rule:
    """`{where: W, K: g}`, with one of the `KINDS` for K."""

    def __init__(self, options: Any, key: str, has_exact: bool) -> None:
        if not isinstance(options, Mapping):
            raise ProblemError(
                f"{key}: expected {{where: W, dirichlet: g}}, not {shorten(options)}"
            )
        check_keys(options, ("where", "name", *KINDS), key, ProblemError)
        kinds = [kind for kind in KINDS if options.get(kind) is not None]
        if len(kinds) != 1 or options.get("where") is None:
            raise ProblemError(f"{key}: give `where` and exactly one of {', '.join(KINDS)}")
        self.key, self.kind, self.where = key, kinds[0], options["where"]
        self.wheres = wheres = self.where if isinstance(self.where, list | tuple) else [self.where]
        for where in wheres:
            if isinstance(where, str) and is_condition(where):
                Formula.parse(where, f"{key}.where")
        self.has_condition = any(callable(w) or is_condition(str(w)) for w in wheres)
        self.mesh_names = [
            str(where)
            for where in wheres
            if not (callable(where) or where in ("all", *SIDES) or is_condition(str(where)))
        ]
        described = key if any(map(callable, wheres)) else ", ".join(map(str, wheres))
        self.label = None if options.get("name") is None else str(options["name"])
        self.name = self.label or described
        value, value_key = options[self.kind], f"{key}.{self.kind}"
        self._coefficient: Coefficient | None = None
        self.given_coefficient = None
        if self.kind == "robin":
            if isinstance(value, Mapping):
                check_keys(value, ("coefficient", "value"), value_key, ProblemError)
            if not isinstance(value, Mapping) or len(value) != 2:
                raise ProblemError(f"{value_key}: expected {{coefficient: α, value: g}}")
            self._coefficient = parse_coefficient(
                value["coefficient"], f"{value_key}.coefficient", 0
            )
            self.given_coefficient = value["coefficient"]
            value, value_key = value["value"], f"{value_key}.value"
        if self.kind == "total_flux":
            Formula.parse_uniform(value, value_key)
        from_exact = isinstance(value, str) and value.strip() == "exact"
        if from_exact and not has_exact:
            raise ProblemError(f"{value_key}: is the word `exact`, but the problem has no `exact`")
        self.from_exact = from_exact
        self._value = None if from_exact else parse_coefficient(value, value_key, 0)
        self.given_value = value
        if "p" in variables_in(value) and self.kind == "dirichlet":
            raise ProblemError(f"{value_key}: gives p, so it cannot depend on p")
        self.variables = variables_in([self.given_coefficient, value])

    def fields(self, mesh: MeshLike, equation: Equation) -> list[Field]:
        """Those that its data are made of."""
        given = [_bound(c, mesh, equation) for c in (self._coefficient, self._value) if c]
        if self._value is not None:
            return given
        keys = ["exact"] if self.kind == "dirichlet" else ["exact", "exact_gradient"]
        return given + [part for key in keys for part in equation.fields(key)]

    def pressure(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        """The g of a Dirichlet or Robin rule; for the word `exact`, the exact p."""
        if self._value is None:
            return equation.exact(at)
        return _sample(_bound(self._value, mesh, equation), at)

    def outflow(self, mesh: MeshLike, equation: Equation, at: Places) -> tuple[Array, Array]:
        """α and β in u·ν = α p + β. For the word `exact`, β still lacks the exact u·ν."""
        alpha = offset = np.zeros(at.x.shape)
        if self._coefficient is not None:
            alpha = _sample(_bound(self._coefficient, mesh, equation), at)
            if (alpha < 0).any():
                raise ProblemError(
                    f"{self.key}.robin.coefficient: is negative at {at.first(alpha < 0)}"
                )
            offset = -alpha * self.pressure(mesh, equation, at)
        if self._value is None:
            return alpha, offset
        return alpha, offset if self.kind == "robin" else self.pressure(mesh, equation, at)

    def growth(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        """What the slope of u·ν in p has beyond α, where the data depend on p."""
        alpha, value = (
            _bound(c, mesh, equation) if c else constant_field(self.key, 0)
            for c in (self._coefficient, self._value)
        )
        slope = _sample(value.derivative(PRESSURE), at)
        if self.kind != "robin":
            return slope
        excess = equation.moment.p(at) - self.pressure(mesh, equation, at)
        return alpha.derivative(PRESSURE)(at) * excess - alpha(at) * slope


def _bound(coefficient: Coefficient, mesh: MeshLike, equation: Equation) -> Field:
    return coefficient(mesh)[0].at(equation.moment)


def _sample(field: Field, at: Places) -> Array:
    return np.broadcast_to(field(at), at.x.shape)


def wheres_of(rules: Sequence[Rule]) -> dict[str, Any]:
    return {f"{rule.key}.where": rule.where for rule in rules}


def assign_rules(rules: Sequence[Rule], outline: Outline) -> Array:
    """For each boundary edge, the first rule that matches it, or −1."""
    owners = np.full(len(outline.ends), -1)
    for number, rule in enumerate(rules):
        matched = outline.select(rule.where, f"{rule.key}.where")
        if not (matched & (owners < 0)).any():
            for switch in outline.switches(wheres_of(rules[: number + 1])):
                if switch.number == number:
                    raise ProblemError(
                        f"{rule.key}.where: {rule.name!r} matches no edge, but only a part of one, "
                        f"near {format_point(switch.point)}. {SWITCH_HINT}"
                    )
        if not matched.any():
            raise ProblemError(
                f"{rule.key}.where: {rule.name!r} matches no edge of the boundary"
                + INNER_LINES_HINT * rule.has_condition
            )
        if (owners[matched] >= 0).all() and rule.where != "all":
            raise ProblemError(
                f"{rule.key}.where: {rule.name!r} matches no edge that an earlier rule has not "
                "taken; the first match wins"
            )
        owners[matched & (owners < 0)] = number
    return owners
