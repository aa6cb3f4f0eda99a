"""The Problem: an equation and its boundary conditions, not yet tied to a mesh."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.names import shorten, suggest
from polyds.errors import ProblemError
from polyds.problem.arguments import (
    Change,
    change_arrays,
    change_rules,
    expressions_in,
    takes_arrays,
    variables_in,
)
from polyds.problem.boundary import Rule
from polyds.problem.coefficients import FORMS, is_block, parse_coefficient
from polyds.problem.equation import Equation
from polyds.problem.fields import MeshLike, Moment, constant_field
from polyds.problem.parameters import checked_parameters, with_constants, with_parameters
from polyds.problem.point_sources import parse_point_sources
from polyds.problem.rasters.raster import check_pixels, with_pixels
from polyds.problem.stored_amount import StoredAmount
from polyds.problem.timeline import Timeline

_RANKS = {
    "exact": 0,
    "exact_gradient": 1,
    "source": 0,
    "reaction": 0,
    "diffusion": 2,
    "velocity": 1,
    "advection": 1,
    "storage": 0,
    "initial": 0,
}
_COEFFICIENTS = ("diffusion", "reaction", "velocity", "advection", "storage")


class Problem:
    """s ∂p/∂t + ∇·u + c·∇p + a p = f  with  u = −D∇p + b p.

    Each value is a number, a formula in x and y, or a function of arrays x and y. Coefficients may
    also be an array with one entry per cell, `{region: value}`, `{"cell_data": name}` or
    `{"raster": file, "extent": [xmin, xmax, ymin, ymax]}`. A file that gives its own position
    needs no extent. Formulas may use t, and those of coefficients, sources, and flux and Robin
    rules may use p. A function takes them as further arguments of these names.

    Args:
        exact: p, if known. The source and the boundary data follow from it unless given.
        exact_gradient: ∇p; needed only if `exact` is a function that is not plain NumPy.
        source: f.
        reaction: a.
        diffusion: D, a scalar or a 2×2 nested list; 1 by default.
        velocity: b, a pair.
        advection: c, a pair.
        boundary: a list of rules such as `{"where": "left", "dirichlet": 1}`. The first match wins,
            and unmatched edges have no flow. With no list, p is `exact` or 0 on the whole boundary.
        point_sources: by name, as `{"at": [x, y], "rate": q}`; a positive rate adds to the domain.
        storage: s; 1 by default.
        initial: p at t = 0, or a steady nonlinear solve's first guess; `exact` or 0 by default.
        parameters: numbers by name, which any formula may use.
    """

    def __init__(
        self,
        *,
        exact: Any = None,
        exact_gradient: Any = None,
        source: Any = None,
        reaction: Any = None,
        diffusion: Any = None,
        velocity: Any = None,
        advection: Any = None,
        boundary: Any = None,
        point_sources: Any = None,
        storage: Any = None,
        initial: Any = None,
        parameters: Any = None,
        **unknown: Any,
    ) -> None:
        given = {
            "exact": exact,
            "exact_gradient": exact_gradient,
            "source": source,
            "reaction": reaction,
            "diffusion": diffusion,
            "velocity": velocity,
            "advection": advection,
            "boundary": boundary,
            "point_sources": point_sources,
            "storage": storage,
            "initial": initial,
        }
        for key in unknown:
            raise ProblemError(f"unknown key '{key}'. {suggest(key, [*given, 'parameters'])}")
        self.arguments = {key: value for key, value in given.items() if value is not None}
        # Files are read once, so that a stored solution holds the pixels that were solved with.
        self._with_pixels = {key: with_pixels(value, key) for key, value in self.arguments.items()}
        if values := checked_parameters({} if parameters is None else parameters):
            self._with_pixels = with_parameters(self._with_pixels, values)
            self.arguments["parameters"] = self._with_pixels["parameters"] = values
        if isinstance(initial, str) and initial.strip() == "exact":
            if exact is None:
                raise ProblemError("initial: is the word `exact`, but the problem has no `exact`")
            del self._with_pixels["initial"]
        self._coefficients = {
            key: parse_coefficient(value, key, _RANKS[key])
            for key, value in {"diffusion": 1, "storage": 1, **self._with_pixels}.items()
            if key in _RANKS
        }
        boundary = self._with_pixels.get("boundary")
        if boundary is None:
            boundary = {"where": "all", "dirichlet": 0 if exact is None else "exact"}
        if isinstance(boundary, Mapping):
            boundary = [boundary]
        if not isinstance(boundary, list | tuple):
            raise ProblemError(f"boundary: expected a list of rules, not {shorten(boundary)}")
        self.rules = [
            Rule(rule, f"boundary[{number}]", exact is not None)
            for number, rule in enumerate(boundary)
        ]
        self.point_sources = parse_point_sources(self._with_pixels.get("point_sources", {}))
        self._variables = {key: variables_in(value) for key, value in self._formulas().items()}
        for key in ("exact", "exact_gradient", "initial"):
            if key in self.using("p"):
                raise ProblemError(f"{key}: gives p, so it cannot depend on p")
        self.is_symmetric = not any(
            _may_be_nonzero(self.arguments.get(key, 0)) for key in ("velocity", "advection")
        )

    def _formulas(self) -> dict[str, Any]:
        """Every value that may hold one, by key."""
        values = {key: value for key, value in self._with_pixels.items() if key in _RANKS}
        for rule in self.rules:
            values[f"{rule.key}.{rule.kind}"] = rule.given_value
            values[f"{rule.key}.robin.coefficient"] = rule.given_coefficient
        for name, source in self._with_pixels.get("point_sources", {}).items():
            values[f"point_sources.{name}.rate"] = source["rate"]
        return values

    def using(self, variable: str) -> list[str]:
        """The keys whose values depend on t, or on p."""
        return [key for key, variables in self._variables.items() if variable in variables]

    def check_steady(self, remedy: str) -> None:
        """Storage and the initial values play no part in a steady problem."""
        for key in self.using("t"):
            if key not in ("storage", "initial"):
                raise ProblemError(f"{key}: depends on t, {remedy}")

    def check_constant(self, caller: str) -> None:
        for variable in "tp":
            for key in self.using(variable):
                if key != "initial":
                    raise ProblemError(
                        f"{key}: depends on {variable}, but {caller} needs a linear problem that "
                        "is constant in time"
                    )

    def timelines(self) -> tuple[Timeline, Timeline]:
        """That of all data, and that of the coefficients, on which the matrix depends."""
        found = {key: expressions_in(value, "t") for key, value in self._formulas().items()}
        found.pop("initial", None)
        # Derived data have its rate of change, which its values do not tell.
        derived = [None] * ("exact" in self.using("t"))
        in_matrix = [key for key in found if key in _COEFFICIENTS or key.endswith(".coefficient")]
        return (
            Timeline(chain(derived, *found.values())),
            Timeline(chain(*(found[key] for key in in_matrix))),
        )

    def untraced_in_time(self, x: float, y: float) -> dict[str, bool]:
        """The keys with a function of t that cannot be traced, and whether it takes arrays."""
        return {
            key: takes_arrays(value, x, y)
            for key, value in self._formulas().items()
            if key != "initial" and None in expressions_in(value, "t")
        }

    def stored_amount(self) -> StoredAmount | None:
        """None unless the storage depends on p."""
        expressions = expressions_in(self._with_pixels.get("storage"), "p")
        return StoredAmount(expressions) if expressions else None

    def for_modes(self) -> "Problem":
        """With the same coefficients and kinds of rules, but no source and no boundary values."""
        if not self.is_symmetric:
            raise ProblemError(
                "eigenvalues need a symmetric problem, with no `velocity` and no `advection`"
            )
        for rule in self.rules:
            if "p" in rule.variables:
                raise ProblemError(f"{rule.key}: depends on p, but eigenvalues need linear rules")
        rules = [
            {"where": rule.where, "name": rule.label, rule.kind: 0}
            | (
                {"robin": {"coefficient": rule.given_coefficient, "value": 0}}
                if rule.kind == "robin"
                else {}
            )
            for rule in self.rules
        ]
        kept = {key: value for key, value in self._with_pixels.items() if key in _COEFFICIENTS}
        return Problem(boundary=rules, parameters=self.arguments.get("parameters"), **kept)

    def check_for_any_mesh(self) -> None:
        """Refuse a list with one entry per cell, and a constant D that no mesh could take."""
        for key, value in self.arguments.items():
            if key in _RANKS and isinstance(value, list) and not is_block(value, _RANKS[key]):
                raise ProblemError(f"{key}: expected {FORMS[_RANKS[key]]}, not {shorten(value)}")
        given = with_constants(self._with_pixels.get("diffusion", 1), "diffusion")
        if np.array(given).dtype.kind in "if":
            tensor = np.array(given) if np.ndim(given) else given * np.eye(2)
            if tensor[0, 1] != tensor[1, 0] or np.linalg.eigvalsh(tensor)[0] <= 0:
                raise ProblemError(f"diffusion: {given} is not symmetric positive definite")

    def on(self, mesh: MeshLike) -> Equation:
        """At t = 0, with the initial values for p."""
        fields = {key: bind(mesh) for key, bind in self._coefficients.items()}
        for key in fields:
            check_pixels(self._with_pixels.get(key), key, mesh, np.arange(mesh.cell_count))
        initial = fields.setdefault("initial", fields.get("exact", [constant_field("initial", 0)]))
        return Equation(fields, Moment(0.0, initial[0]))

    def _with_arrays(self, change: Change) -> "Problem":
        """The same, with each array that has one entry per cell changed."""
        changed: list[Array] = []

        def noting(values: Array) -> Array:
            changed.append(values)
            return change(values)

        arguments = dict(self._with_pixels)
        for key in arguments.keys() & _RANKS.keys():
            arguments[key] = change_arrays(arguments[key], _RANKS[key], noting)
        if "boundary" in arguments:
            arguments["boundary"] = change_rules(arguments["boundary"], noting)
        return Problem(**arguments) if changed else self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and _same(self.arguments, other.arguments)

    def __hash__(self) -> int:
        return hash(frozenset(self.arguments))

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{k}={shorten(v)}' for k, v in self.arguments.items())})"


def _may_be_nonzero(value: Any) -> bool:
    return (
        any(map(_may_be_nonzero, value)) if isinstance(value, list | tuple) else not _same(value, 0)
    )


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    are_floats = all(isinstance(x, np.ndarray) and x.dtype.kind == "f" for x in (a, b))
    return bool(np.array_equal(a, b, equal_nan=are_floats))
