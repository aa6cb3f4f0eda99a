"""Boundary conditions: one class for each kind, and which edges each condition takes.

A condition gives p, or else the outflow u·ν = α p + β, so that one code serves every method.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from polyds.common.arrays import SIDES, Array, format_point
from polyds.common.names import check_keys, shorten
from polyds.errors import ProblemError
from polyds.problem.coefficients import parse_coefficient
from polyds.problem.equation import Equation
from polyds.problem.fields import EdgePlaces, Field, MeshLike, Places
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import PRESSURE
from polyds.problem.where.outline import EVERYWHERE, Between, Outline, is_condition

_ALONG_A_WALL, _AT_THE_LEVEL = 1e-13, 1e-12
# A seepage face conducts as a layer of ground does that is this much thinner than the wetness's w.
_LEAKAGE = 30.0
# As a share of that w.
_NEARLY_WET = 0.25
SWITCH_HINT = "Put a vertex there, as a point of the domain's outline, or use `adapt`, which does"
INNER_LINES_HINT = (
    ". A condition is tested on the outer boundary only; for a river or a drain, give the mesh "
    "`inner_lines`, and use that name"
)


class BoundaryCondition:
    """`{where: W, kind: g}`, or `{where: W, kind: {name: value, ...}}` if the kind has `parts`.

    Attributes:
        kind: its key.
        parts: the names of its data, of which the last is g. The others are in the matrix.
        gives_p: whether p is g on its edges.
        ties_p: whether p is one unknown on all its edges, and β their total outflow.
        has_level: whether g is a value of p.
        follows_flow: whether it depends on the velocity.
        is_line: whether g is a property of an inner line, and so in the matrix.
        is_proven: whether docs/method.md proves the error bound for it.
        data: the parsed parts, but for a g that is the word `exact`.
    """

    kind: str
    parts: ClassVar[tuple[str, ...]] = ("",)
    form = "g"
    gives_p = ties_p = has_level = follows_flow = is_line = is_proven = False

    def __init__(self, options: Mapping[str, Any], key: str, has_exact: bool) -> None:
        self.key, self._options = key, options
        self.where = Between.parse(options["where"], f"{key}.where")
        self.wheres = wheres = self.where if isinstance(self.where, list | tuple) else [self.where]
        for where in wheres:
            if isinstance(where, str) and is_condition(where):
                Formula.parse(where, f"{key}.where")
        names = [str(w) for w in wheres if not (callable(w) or is_condition(w))]
        self.has_condition = len(names) < len(wheres)
        self.between = [where for where in wheres if isinstance(where, Between)]
        self.mesh_names = [name for name in names if name not in ("all", *SIDES, *self.between)]
        self.label = None if options.get("name") is None else str(options["name"])
        self.name = self.label or (
            key if any(map(callable, wheres)) else ", ".join(map(str, wheres))
        )
        given, key = options[self.kind], f"{key}.{self.kind}"
        if self.parts == ("",):
            given = {"": given}
        elif isinstance(given, Mapping):
            check_keys(given, self.parts, key, ProblemError)
        if not isinstance(given, Mapping) or len(given) != len(self.parts):
            raise ProblemError(f"{key}: expected {self.form}")
        keys, value = (
            {part: f"{key}.{part}".rstrip(".") for part in self.parts},
            given[self.parts[-1]],
        )
        self.from_exact = isinstance(value, str) and value.strip() == "exact"
        if self.from_exact and not has_exact:
            raise ProblemError(
                f"{keys[self.parts[-1]]}: is the word `exact`, but the problem has no `exact`"
            )
        self.data = {
            part: parse_coefficient(given[part], keys[part], 0)
            for part in (self.parts[:-1] if self.from_exact else self.parts)
        }
        self.variables = frozenset().union(*(part.variables for part in self.data.values()))
        if (self.gives_p or self.follows_flow) and "p" in self.variables:
            raise ProblemError(f"{key}: gives p, so it cannot depend on p")

    @property
    def is_no_flow(self) -> bool:
        return False

    @property
    def in_matrix(self) -> tuple[str, ...]:
        """The parts on which the operator depends."""
        return self.parts if self.is_line else self.parts[:-1]

    def gives_p_on(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        """For each edge, whether p is g on it."""
        return np.full(len(at.x), self.gives_p)

    def outflow(self, mesh: MeshLike, equation: Equation, at: Places) -> tuple[Array, Array]:
        """α and β. For the word `exact`, β still lacks the exact u·ν."""
        raise NotImplementedError

    def slope(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        """What the derivative of u·ν in p has beyond α, where the data depend on p."""
        raise NotImplementedError

    def adjoint_alpha(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        """The α of an adjoint problem, which is linear."""
        alpha = self.outflow(mesh, equation, at)[0]
        return np.abs(alpha + self.slope(mesh, equation, at)) if "p" in self.variables else alpha

    def field(self, part: str, mesh: MeshLike, equation: Equation) -> Field:
        if part not in self.data:
            return equation.fields("exact")[0]
        return self.data[part].on(mesh)[0].at(equation.moment)

    def fields(self, mesh: MeshLike, equation: Equation) -> list[Field]:
        """Those that its data are made of."""
        derived = equation.fields("exact_gradient") if self.from_exact and not self.gives_p else []
        return [self.field(part, mesh, equation) for part in self.parts] + derived

    def value(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        """g; for the word `exact`, the exact p."""
        return np.broadcast_to(self.field(self.parts[-1], mesh, equation)(at), at.x.shape)

    def options(self, value: Any = None, parents: Array | None = None) -> dict[str, Any]:
        """As a user would give it: with another g, or for a mesh whose cells have these parents."""
        given = {
            name: part.given if parents is None else part.for_children(parents)
            for name, part in self.data.items()
        }
        is_kept = value is None or self.is_line
        given[self.parts[-1]] = given.get(self.parts[-1], "exact") if is_kept else value
        return {**self._options, self.kind: given.get("", given)}


class Dirichlet(BoundaryCondition):
    """p = g."""

    kind = "dirichlet"
    gives_p = has_level = is_proven = True


class Neumann(BoundaryCondition):
    """u·ν = g."""

    kind, is_proven = "flux", True

    @property
    def is_no_flow(self) -> bool:
        return not self.from_exact and set(self.data[""].constants) == {0}

    def outflow(self, mesh: MeshLike, equation: Equation, at: Places) -> tuple[Array, Array]:
        zero = np.zeros(at.x.shape)
        return zero, zero if self.from_exact else self.value(mesh, equation, at)

    def slope(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        return self.field("", mesh, equation).derivative(PRESSURE)(at) + np.zeros(at.x.shape)


class Robin(BoundaryCondition):
    """u·ν = α (p − g)."""

    kind, parts, form = "robin", ("coefficient", "value"), "{coefficient: α, value: g}"
    has_level = is_proven = True

    def outflow(self, mesh: MeshLike, equation: Equation, at: Places) -> tuple[Array, Array]:
        alpha = np.broadcast_to(self.field("coefficient", mesh, equation)(at), at.x.shape)
        if (alpha < 0).any():
            raise ProblemError(
                f"{self.key}.robin.coefficient: is negative at {at.first(alpha < 0)}"
            )
        return alpha, -alpha * self.value(mesh, equation, at)

    def slope(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        alpha, value = (self.field(part, mesh, equation) for part in self.parts)
        slope = alpha.derivative(PRESSURE)(at) * (equation.moment.p(at) - value(at))
        return slope if self.from_exact else slope - alpha(at) * value.derivative(PRESSURE)(at)


class TotalFlux(Neumann):
    """p is one unknown constant, and ∫ u·ν = g, as in a well."""

    kind, ties_p = "total_flux", True

    def __init__(self, options: Mapping[str, Any], key: str, has_exact: bool) -> None:
        Formula.parse_uniform(options[self.kind], f"{key}.{self.kind}")
        super().__init__(options, key, has_exact)


class Inflow(BoundaryCondition):
    """Water that enters brings p = g, and water that leaves carries p with it."""

    kind, follows_flow = "inflow", True

    def outflow(self, mesh: MeshLike, equation: Equation, at: Places) -> tuple[Array, Array]:
        assert isinstance(at, EdgePlaces)
        water = equation.outflow_of_water(at)
        # Where the flow runs along a wall, rounding leaves a trace of it across.
        speeds = np.hypot(*at.normals.transpose(1, 0, 2))
        water = water / speeds
        water *= (
            np.abs(water) > _ALONG_A_WALL * np.abs(equation.velocity(at)).max(axis=(1, 2))[:, None]
        )
        alpha, value = np.maximum(water, 0), self.value(mesh, equation, at)
        return alpha, (-alpha if self.from_exact else water - alpha) * value


class WaterLevel(BoundaryCondition):
    """p = g under the height g. Above it is a seepage face, which leaks wherever p > y."""

    kind, has_level = "water_level", True

    def __init__(self, options: Mapping[str, Any], key: str, has_exact: bool) -> None:
        super().__init__(options, key, has_exact)
        if self.from_exact or "p" in self.variables:
            raise ProblemError(f"{key}.{self.kind}: expected a height, which cannot depend on p")
        self.variables |= {"p"}

    def gives_p_on(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        slack = _AT_THE_LEVEL * np.abs(mesh.bounds[:, 1]).max()
        return np.asarray((at.y <= self.value(mesh, equation, at) + slack).all(axis=1))

    def outflow(self, mesh: MeshLike, equation: Equation, at: Places) -> tuple[Array, Array]:
        alpha = self._leakage(mesh, equation, at, 0.0)
        return alpha, -alpha * np.maximum(self.value(mesh, equation, at), at.y)

    def adjoint_alpha(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        """Where little seeps, p reaches y only at the solve's own Gauss points."""
        return self._leakage(mesh, equation, at, _NEARLY_WET)

    def _leakage(self, mesh: MeshLike, equation: Equation, at: Places, slack: float) -> Array:
        widths = equation.wetness.widths[at.cells, None]
        is_open = equation.moment.p(at) > at.y - slack * widths
        is_open |= at.y <= self.value(mesh, equation, at)
        return np.asarray(_LEAKAGE * equation.saturated(at).largest_eigenvalue() / widths * is_open)

    def slope(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        return np.zeros(at.x.shape)


class Line(BoundaryCondition):
    """A property g of an inner line, which takes nothing from the domain. It may be 0."""

    is_line = is_proven = True

    def __init__(self, options: Mapping[str, Any], key: str, has_exact: bool) -> None:
        super().__init__(options, key, has_exact)
        if self.from_exact:
            raise ProblemError(f"{key}.{self.kind}: expected a number or a formula, not `exact`")
        if "p" in self.variables:
            raise ProblemError(f"{key}.{self.kind}: it cannot depend on p")

    def outflow(self, mesh: MeshLike, equation: Equation, at: Places) -> tuple[Array, Array]:
        return np.zeros(at.x.shape), np.zeros(at.x.shape)

    def value(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        values = super().value(mesh, equation, at)
        if (values <= 0).any() and self.field("", mesh, equation).constant != 0:
            raise ProblemError(
                f"{self.key}.{self.kind}: is not positive at {at.first(values <= 0)}"
            )
        return values


class Resistance(Line):
    """u·ν = (p − p on the other side) / R."""

    kind = "resistance_across"


class Conductance(Line):
    """p is continuous, and the line carries −T ∂p/∂s."""

    kind = "conductance_along"


KINDS: dict[str, type[BoundaryCondition]] = {
    bc.kind: bc
    for bc in (Dirichlet, Neumann, Robin, TotalFlux, Inflow, WaterLevel, Resistance, Conductance)
}


def parse_conditions(
    given: Any, has_exact: bool, has_flow: bool = False
) -> list[BoundaryCondition]:
    """With none given, p is `exact` or 0 on the whole boundary.

    If the problem `has_flow` from another, a last one is `inflow: 0` on every edge that is left.
    """
    if given is None and has_flow and not has_exact:
        given = []
    if given is None:
        given = {"where": "all", "dirichlet": "exact" if has_exact else 0}
    if not isinstance(given, Mapping | list | tuple):
        raise ProblemError(f"boundary: expected a list of rules, not {shorten(given)}")
    bcs = []
    for number, options in enumerate([given] if isinstance(given, Mapping) else given):
        key = f"boundary[{number}]"
        if not isinstance(options, Mapping):
            raise ProblemError(
                f"{key}: expected {{where: W, dirichlet: g}}, not {shorten(options)}"
            )
        check_keys(options, ("where", "name", *KINDS), key, ProblemError)
        kinds = [kind for kind in KINDS if options.get(kind) is not None]
        if len(kinds) != 1 or options.get("where") is None:
            raise ProblemError(f"{key}: give `where` and exactly one of {', '.join(KINDS)}")
        bcs.append(KINDS[kinds[0]](options, key, has_exact))
    return bcs + [Inflow({"where": EVERYWHERE, "inflow": 0}, "boundary", False)] * has_flow


def wheres_of(bcs: Sequence[BoundaryCondition]) -> dict[str, Any]:
    return {f"{bc.key}.where": bc.where for bc in bcs}


def assign_conditions(bcs: Sequence[BoundaryCondition], outline: Outline) -> Array:
    """For each boundary edge, the first rule that matches it, or −1."""
    owners = np.full(len(outline.ends), -1)
    for number, bc in enumerate(bcs):
        matched = outline.select(bc.where, f"{bc.key}.where")
        if matched.any() and outline.on_axis[matched].all():
            if bc.is_no_flow:
                continue
            raise ProblemError(
                f"{bc.key}.where: {bc.name!r} matches only edges on the axis, which take no "
                "condition. For a line source or a thin well, start the mesh at its radius"
            )
        matched = matched & ~outline.on_axis
        if not (matched & (owners < 0)).any():
            for switch in outline.switches(wheres_of(bcs[: number + 1])):
                if switch.number == number:
                    raise ProblemError(
                        f"{bc.key}.where: {bc.name!r} matches no edge, but only a part of one, "
                        f"near {format_point(switch.point)}. {SWITCH_HINT}"
                    )
        if not matched.any():
            raise ProblemError(
                f"{bc.key}.where: {bc.name!r} matches no edge of the boundary"
                + INNER_LINES_HINT * bc.has_condition
            )
        _check_shared_line(bcs, bc, np.where(matched, owners, -1), outline)
        if (owners[matched] >= 0).all() and bc.where != "all":
            raise ProblemError(
                f"{bc.key}.where: {bc.name!r} matches no edge that an earlier rule has not "
                "taken; the first match wins"
            )
        if bc.is_line and (outer := matched & (owners < 0) & ~outline.is_inner).any():
            raise ProblemError(
                f"{bc.key}.{bc.kind}: needs cells on both sides, but {bc.name!r} is on the "
                f"boundary at {format_point(outline.ends[outer][0].mean(axis=0))}. Use one of the "
                "mesh's `inner_lines`, or {between: [a, b]}"
            )
        owners[matched & (owners < 0)] = number
    return owners


def _check_shared_line(
    bcs: Sequence[BoundaryCondition], bc: BoundaryCondition, taken: Array, outline: Outline
) -> None:
    """Whoever gives an edge a resistance and a conductance wants both, not the first."""
    for k in np.unique(taken[taken >= 0]):
        if bc.is_line and bcs[k].is_line and bcs[k].kind != bc.kind:
            raise ProblemError(
                f"{bc.key}.{bc.kind}: {bc.name!r} runs along {bcs[k].name!r}, which has "
                f"`{bcs[k].kind}`, at {format_point(outline.ends[taken == k][0].mean(axis=0))}. "
                "An edge takes only one of the two, so make one of the layers a thin region"
            )


def select_edges(bcs: Sequence[BoundaryCondition], outline: Outline, where: Any, key: str) -> Array:
    """A mask of the edges that `where` selects, or of those of the rules with that `name`."""
    named = [k for k, bc in enumerate(bcs) if isinstance(where, str) and bc.label == where]
    chosen = (
        np.isin(assign_conditions(bcs, outline), named) if named else outline.select(where, key)
    )
    if not chosen.any():
        raise ProblemError(f"{key}: {where!r} matches no edge of the boundary")
    return chosen
