"""The Problem: an equation and its boundary conditions, not yet tied to a mesh."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.names import shorten, suggest
from polyds.errors import ProblemError
from polyds.problem.boundary import (
    BoundaryCondition,
    Conductance,
    Line,
    WaterLevel,
    parse_conditions,
)
from polyds.problem.coefficients import (
    FORMS,
    ByRegion,
    FromProblem,
    PerCell,
    PythonFunction,
    parse_coefficient,
)
from polyds.problem.computed import SampledField
from polyds.problem.equation import Equation
from polyds.problem.fields import (
    Curvature,
    Field,
    MeshLike,
    Moment,
    Places,
    add_fields,
    constant_field,
)
from polyds.problem.parameters import checked_parameters, with_parameters
from polyds.problem.point_sources import parse_point_sources
from polyds.problem.rasters.raster import check_pixels, check_systems, with_pixels
from polyds.problem.stored_amount import StoredAmount
from polyds.problem.terms import TERMS
from polyds.problem.timeline import Timeline, rates_of_series
from polyds.problem.user_functions import as_points, parse_functions
from polyds.problem.wetness import Wetness
from polyds.problem.where.outline import EVERYWHERE

# The ranks of the values that describe p itself.
_OF_P = {"exact": 0, "exact_gradient": 1, "initial": 0}
# The ranks of those that another problem may give.
LINKS = {"initial": 0, "velocity": 1}
# Dispersion vanishes where the water rests, but the mixed methods need D⁻¹. So D is raised by this
# share of the typical speed times the size of a cell.
_LEAST_DIFFUSION = 1e-8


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
        velocity: b, a pair; or a steady Problem or Solution, for its flux u.
        dispersivity: [αL, αT]. With it, or with a computed velocity, `diffusion` is 0 by default.
        advection: c, a pair.
        boundary: a list of rules such as `{"where": "left", "dirichlet": 1}`. The first match wins,
            and unmatched edges have no flow. With no list, p is `exact` or 0 on the whole boundary.
        point_sources: by name, as `{"at": [x, y], "rate": q}`; a positive rate adds to the domain.
        storage: s; 1 by default.
        initial: p at t = 0, or a steady nonlinear solve's first guess; `exact` or 0 by default.
            It may be a Problem, for its steady solution, or a Solution on any mesh of the domain.
        parameters: numbers by name, which any formula may use.
        functions: by name, as `{"points": [[0, 1], [10, 2]]}` or `{"file": table}`, which any
            formula may call.
        axisymmetric: whether x is the radius and y the axis. Totals are then for the whole body.
        free_surface: whether p is the head and y the height, and the ground is dry where p < y.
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
        dispersivity: Any = None,
        functions: Any = None,
        axisymmetric: Any = False,
        free_surface: Any = False,
        **others: Any,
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
            "dispersivity": dispersivity,
            "axisymmetric": _flag(axisymmetric, "axisymmetric"),
            "free_surface": _flag(free_surface, "free_surface"),
        }
        for key in sorted(others.keys() - TERMS.keys()):
            valid = dict.fromkeys([*given, *TERMS, "parameters", "functions"])
            raise ProblemError(f"unknown key '{key}'. {suggest(key, valid)}")
        self.arguments = {key: v for key, v in (given | others).items() if v is not None}
        self.is_axisymmetric = "axisymmetric" in self.arguments
        self.has_free_surface = "free_surface" in self.arguments
        # Files are read once, so that a stored solution holds the pixels that were solved with.
        self._with_pixels = {key: with_pixels(value, key) for key, value in self.arguments.items()}
        links = {key: _link(self.arguments.get(key), key) for key in LINKS}
        self.links = {key: FromProblem(key, LINKS[key], own) for key, own in links.items() if own}
        self._with_pixels |= {key: link.given for key, link in self.links.items()}
        values = checked_parameters({} if parameters is None else parameters)
        interpolants = parse_functions({} if functions is None else functions, values)
        # What a formula may use beside its variables.
        self.names: dict[str, Any] = {**values, **interpolants}
        self._with_pixels = with_parameters(self._with_pixels, self.names)
        for key, named in (("parameters", values), ("functions", as_points(interpolants))):
            if named:
                self.arguments[key] = self._with_pixels[key] = named
        if isinstance(initial, str) and initial.strip() == "exact":
            if exact is None:
                raise ProblemError("initial: is the word `exact`, but the problem has no `exact`")
            del self._with_pixels["initial"]
        self.is_transport = "velocity" in self.links or dispersivity is not None
        default = 0 if self.is_transport else 1
        ranks = _OF_P | {key: term.rank for key, term in TERMS.items()}
        self._coefficients = {
            key: self.links.get(key) or parse_coefficient(value, key, ranks[key])
            for key, value in {"diffusion": default, "storage": 1, **self._with_pixels}.items()
            if key in ranks
        }
        self.bcs = parse_conditions(
            self._with_pixels.get("boundary"), exact is not None, "velocity" in self.links
        )
        self.point_sources = parse_point_sources(self._with_pixels.get("point_sources", {}))
        self._data = [
            *self._coefficients.values(),
            *(part for bc in self.bcs for part in bc.data.values()),
            *(source.rate for source in self.point_sources),
        ]
        for key in _OF_P.keys() & self.using("p"):
            raise ProblemError(f"{key}: gives p, so it cannot depend on p")
        self.terms = [
            TERMS[key]
            for key, value in self._coefficients.items()
            if key in TERMS and set(value.constants) != {0}
        ]
        self.is_symmetric = all(term.is_symmetric for term in self.terms)
        self._check_transport()
        self._check_free_surface()

    def _check_transport(self) -> None:
        keys = self.arguments.keys()
        if self.is_transport and not keys & {"diffusion", "dispersivity"}:
            raise ProblemError(
                "velocity: a computed flow needs `diffusion` or `dispersivity`, or both"
            )
        inflows = [f"{bc.key}.{bc.kind}" for bc in self.bcs if bc.follows_flow]
        for key in [*(keys & {"dispersivity"}), *inflows] if "velocity" not in keys else []:
            raise ProblemError(f"{key}: needs a `velocity`")
        for key in inflows if "velocity" in self.using("p") else []:
            raise ProblemError(f"{key}: cannot take a `velocity` that depends on p")
        if self.is_transport:
            self.check_none(Line, "velocity", "no water would carry p across or along that line")
        if flow := self.links.get("velocity"):
            reason = "what that line's water carries is not followed"
            flow.problem.check_none(Conductance, "velocity.problem", reason)
            if flow.problem.is_axisymmetric != self.is_axisymmetric:
                raise ProblemError("axisymmetric: it must be the same as in `velocity.problem`")

    def _check_free_surface(self) -> None:
        if not self.has_free_surface:
            for bc in self.bcs:
                if isinstance(bc, WaterLevel):
                    raise ProblemError(f"{bc.key}.{bc.kind}: needs `free_surface: true`")
            return
        for key in sorted(self.arguments.keys() & {"velocity", "advection", "exact"}):
            raise ProblemError(f"free_surface: cannot be combined with `{key}`")
        self.check_none(
            Conductance, "free_surface", "that line would lift water through dry ground"
        )

    def check_in_time(self) -> None:
        if self.has_free_surface:
            raise ProblemError("free_surface: it is for steady flow, and cannot have `times`")

    def with_fields(self, mesh: MeshLike, fields: Mapping[str, list[Field]]) -> "Problem":
        """For one mesh, with what its `links` give there. A flow's third field is its sinks."""
        other = copy(self)
        other.links = {
            key: replace(link, mesh=mesh, fields=fields.get(key))
            for key, link in self.links.items()
        }
        other._coefficients = self._coefficients | other.links
        return other

    def using(self, variable: str) -> list[str]:
        """The keys whose values, or whose conditions by their nature, depend on t or on p."""
        keys = [part.key for part in self._data if variable in part.variables]
        bcs = [bc for bc in self.bcs if variable in bc.variables]
        keys += ["free_surface"] * (variable == "p" and self.has_free_surface)
        return keys + [r.key for r in bcs if not any(key.startswith(r.key) for key in keys)]

    def regions(self) -> list[tuple[str, str]]:
        """The keys that name a region, each with that name."""
        by_region = [part for part in self._coefficients.values() if isinstance(part, ByRegion)]
        named = [(part.key, name) for part in by_region for name in part.parts]
        named += [(f"{r.key}.where", n) for r in self.bcs for own in r.between for n in own.regions]
        return [(key, name) for key, name in named if name != "default"]

    def check_none(self, kind: type[BoundaryCondition], other: str, reason: str) -> None:
        """Refuse the `other` feature, if the problem has a condition of this kind."""
        for bc in self.bcs:
            if isinstance(bc, kind):
                raise ProblemError(
                    f"{other}: cannot be combined with `{bc.kind}` ({bc.key}), since {reason}"
                )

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
        data = [part for part in self._data if part.key != "initial"]
        in_matrix = [self._coefficients[key] for key in self._in_operator()]
        in_matrix += [bc.data[name] for bc in self.bcs for name in bc.in_matrix]
        # Derived data have its rate of change, which its values do not tell.
        exact = self._coefficients["exact"].expressions_in("t") if "exact" in self.arguments else []
        derived = [None, *rates_of_series(exact)] if exact else []
        return (
            Timeline(chain(derived, *(part.expressions_in("t") for part in data))),
            Timeline(chain(*(part.expressions_in("t") for part in in_matrix))),
        )

    def _in_operator(self) -> list[str]:
        return [key for key in self._coefficients if key in TERMS and key != "source"]

    def untraced_in_time(self, x: float, y: float) -> dict[str, bool]:
        """The keys with a function of t that cannot be traced, and whether it takes arrays."""
        return {
            part.key: all(
                f.takes_arrays(x, y) for f in part.leaves() if isinstance(f, PythonFunction)
            )
            for part in self._data
            if part.key != "initial" and None in part.expressions_in("t")
        }

    def stored_amount(self) -> StoredAmount | None:
        """None unless the storage depends on p."""
        expressions = self._coefficients["storage"].expressions_in("p")
        return StoredAmount(expressions) if expressions else None

    def for_modes(self) -> "Problem":
        """With the same coefficients and kinds of rules, but no source and no boundary values."""
        if self.has_free_surface:
            raise ProblemError("free_surface: it is not linear, so it cannot have `eigenvalues`")
        if not self.is_symmetric:
            keys = " and no ".join(f"`{key}`" for key, t in TERMS.items() if not t.is_symmetric)
            raise ProblemError(f"eigenvalues need a symmetric problem, with no {keys}")
        for bc in self.bcs:
            if "p" in bc.variables:
                raise ProblemError(f"{bc.key}: depends on p, but eigenvalues need linear rules")
        kept = {key: self._coefficients[key].given for key in self._in_operator()}
        bcs = [bc.options(value=0) for bc in self.bcs]
        named = {key: self.arguments.get(key) for key in ("parameters", "functions")}
        kept["axisymmetric"] = self.is_axisymmetric
        return Problem(boundary=bcs, **named, **kept)

    def check_for_any_mesh(self) -> None:
        """Refuse a list with one entry per cell, and a constant D that no mesh could take."""
        for key, part in self._coefficients.items():
            if isinstance(part, PerCell):
                raise ProblemError(f"{key}: expected {FORMS[part.rank]}, not {shorten(part.given)}")
        diffusion = self._coefficients["diffusion"]
        if not isinstance(diffusion, ByRegion) and None not in (values := diffusion.constants):
            entries = np.array(values, dtype=float)
            tensor = entries.reshape(2, 2) if len(entries) == 4 else entries * np.eye(2)
            least = np.linalg.eigvalsh(tensor)[0]
            if tensor[0, 1] != tensor[1, 0] or least < 0 or not (least or self.is_transport):
                raise ProblemError(
                    f"diffusion: {diffusion.given} is not symmetric positive definite"
                )

    def on(self, mesh: MeshLike) -> Equation:
        """At t = 0, with the initial values for p."""
        check_systems(self._with_pixels, mesh)
        given = {key: coefficient.on(mesh) for key, coefficient in self._coefficients.items()}
        for key, coefficient in self._coefficients.items():
            check_pixels(coefficient.given, key, mesh, np.arange(mesh.cell_count))
        parts: list[Mapping[str, list[Field]]] = []
        if "velocity" in given:
            given["velocity"], sinks = given["velocity"][:2], given["velocity"][2:]
            parts.append({"reaction": sinks} if sinks else {})
        parts += [TERMS[key].parts(given) if key in TERMS else {key: given[key]} for key in given]
        fields: dict[str, list[Field]] = {}
        for key, added in chain(*(part.items() for part in parts)):
            fields[key] = add_fields(fields[key], added) if key in fields else added
        if self.is_transport and not isinstance(given["velocity"][0], SampledField):
            at = Places.centroids_of(mesh)
            speed = np.hypot(*(field(at) for field in given["velocity"])).mean()
            size = np.ptp(mesh.bounds, axis=0).max() / np.sqrt(mesh.cell_count)
            floor = constant_field("diffusion", _LEAST_DIFFUSION * speed * size)
            fields["diffusion"] = add_fields(fields["diffusion"], [floor])
        if self.is_axisymmetric:
            fields["curvature"] = [Curvature("axisymmetric")]
        if self.has_free_surface:
            # A solve chooses the true widths.
            heights = np.full(mesh.cell_count, np.ptp(mesh.bounds[:, 1]))
            fields["wetness"] = [Wetness(heights, np.ones(mesh.cell_count))]
        initial = fields.setdefault("initial", fields.get("exact", [constant_field("initial", 0)]))
        return Equation(fields, Moment(0.0, initial[0]))

    def arrays(self) -> list[Array]:
        """Those that have one entry per cell."""
        return [values for part in self._data for values in part.arrays()]

    def for_children(self, parents: Array) -> "Problem":
        """The same on a finer mesh, whose cells lie in these `parents`."""
        if not self.arrays():
            return self
        arguments = dict(self._with_pixels)
        for key in arguments.keys() & self._coefficients.keys():
            arguments[key] = self._coefficients[key].for_children(parents)
        if "boundary" in arguments:
            arguments["boundary"] = [
                bc.options(parents=parents) for bc in self.bcs if bc.where is not EVERYWHERE
            ]
        return Problem(**arguments)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and _same(self.arguments, other.arguments)

    def __hash__(self) -> int:
        return hash(frozenset(self.arguments))

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{k}={shorten(v)}' for k, v in self.arguments.items())})"


def check_traceable(problem: Problem) -> None:
    problem.check_none(Conductance, "paths", "they would end where the water enters that line")
    if problem.is_axisymmetric and problem.point_sources:
        raise ProblemError(
            "paths: cannot be combined with both `axisymmetric` and `point_sources`; give the "
            "source a well's wall or a region"
        )


def _flag(value: Any, key: str) -> bool | None:
    """None if it is off, so that this is the same as leaving it out."""
    if value is not None and not isinstance(value, bool | np.bool_):
        raise ProblemError(f"{key}: expected true or false, not {shorten(value)}")
    return True if value else None


def _link(value: Any, key: str) -> Any:
    """The Problem or the Solution that a value names, alone or as `{"problem": ...}`; or None."""
    if isinstance(value, Mapping) and list(value) == ["problem"]:
        value = value["problem"]
        try:
            value = Problem(**value) if isinstance(value, Mapping) and are_keys(value) else value
        except ProblemError as error:
            raise ProblemError(f"{key}.problem.{error}") from None
    other = getattr(value, "problem", value)
    if not isinstance(other, Problem):
        return None
    if key == "velocity" and getattr(value, "time", None) is not None:
        raise ProblemError("velocity: a flow that changes in time cannot be a velocity")
    if value is other or key == "velocity":
        try:
            other.check_steady(f"but `{key}` takes a steady solution")
        except ProblemError as error:
            raise ProblemError(f"{key}.problem.{error}") from None
    return value


def are_keys(given: Mapping[str, Any]) -> bool:
    """Whether they are a problem's, and not a raster or cell data for a region named `problem`."""
    return not given.keys() & {"raster", "cell_data"}


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    are_floats = all(isinstance(x, np.ndarray) and x.dtype.kind == "f" for x in (a, b))
    return bool(np.array_equal(a, b, equal_nan=are_floats))
