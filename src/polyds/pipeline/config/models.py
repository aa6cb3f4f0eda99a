"""The models of a config. They check its shape, and the JSON Schema is generated from them."""

import json
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    StrictBool,
    create_model,
    model_validator,
)

from polyds.common.limits import MAX_SUBDIVISIONS, ORDERS
from polyds.discrete.options import Formulation, Solver
from polyds.pipeline.config.chains import Chains, is_formula
from polyds.pipeline.config.families import Family, GridFamily, VoronoiFamily
from polyds.pipeline.config.types import NO_FLAG, ConfigSection, Distinct, Name, Number, Point, Text
from polyds.pipeline.studies.kinds import KINDS
from polyds.pipeline.studies.steady import Steady
from polyds.problem.parameters import words_in
from polyds.problem.terms import TERMS

_MOST_TIMES, _MOST_MODES = 10_000, 1000
_ORDER_FOR_ANSWERS = 4


def _orders(method: str) -> Any:
    return Field(ge=ORDERS[method][0], le=ORDERS[method][-1])


DsOrder = Annotated[int, _orders("ds"), NO_FLAG]
FullOrder = Annotated[int, _orders("mixed_full"), NO_FLAG]
ReducedOrder = Annotated[int, _orders("mixed_reduced"), NO_FLAG]


def _named_points(points: Any) -> Any:
    if not isinstance(points, list):
        return points
    single = len(points) == 2 and not isinstance(points[0], list)
    return {str(number): point for number, point in enumerate([points] if single else points, 1)}


Probes = Annotated[
    dict[str, Point],
    BeforeValidator(_named_points, json_schema_input_type=dict[str, Point] | list[Point] | Point),
]


class _Data(ConfigSection):
    exact: Any = None
    """p, if known. The source and the boundary data follow from it unless given."""
    boundary: Any = None
    """Conditions such as {where: left, dirichlet: 1}. Unmatched edges have no flow."""
    point_sources: Any = None
    """By name, as {at: [x, y], rate: q}; a positive rate adds to the domain."""
    initial: Any = None
    """p at t = 0, or a nonlinear solve's first guess; `exact` or 0 by default.

    {problem: name} is that problem's steady solution.
    """
    axisymmetric: StrictBool | None = None
    """Whether x is the radius and y the axis. Totals are then for the whole body."""
    free_surface: StrictBool | None = None
    """Whether p is the head and y the height, and the ground is dry where p < y."""


_TERM_KEYS: dict[str, Any] = {
    key: (Any, Field(None, description=term.__doc__)) for key, term in TERMS.items()
}
ProblemKeys: Any = create_model(
    "ProblemKeys",
    __base__=_Data,
    __doc__="s ∂p/∂t + ∇·u + c·∇p + a p = f  with  u = −D∇p + b p.",
    **_TERM_KEYS,
)


class Methods(ConfigSection):
    """The orders at which to run each method."""

    ds: Distinct[DsOrder] = Field(default_factory=list)
    """Direct serendipity, 1 to 10."""
    mixed_full: Distinct[FullOrder] = Field(default_factory=list)
    """Direct mixed with full H(div) approximation, 0 to 9."""
    mixed_reduced: Distinct[ReducedOrder] = Field(default_factory=list)
    """Direct mixed with reduced H(div) approximation, 1 to 9."""

    def runs(self) -> list[tuple[str, int]]:
        return [(method, order) for method in ORDERS for order in getattr(self, method)]


class Profile(ConfigSection):
    """A straight line along which p and u are sampled."""

    start: Point = Field(alias="from")
    """[x, y]."""
    end: Point = Field(alias="to")
    """[x, y]."""
    points: Annotated[int, Field(ge=2, le=100_000), NO_FLAG] = 101
    """How many, ends included."""


class Adapt(ConfigSection):
    """Refine each level until the error bound meets a tolerance, and each `within` is met."""

    tolerance: Annotated[float, Field(gt=0, lt=1), NO_FLAG] | None = None
    """For the energy error, relative to the energy norm of p. Optional with a `within`."""
    max_cells: Annotated[int, Field(ge=1), NO_FLAG] = 200_000
    """Refinement stops here, with a warning."""


class Quantity(ConfigSection):
    """What the report calls a quantity."""

    name: Text | None = None
    """Such as head or heat flow."""
    unit: Text | None = None
    """Such as m or W/m."""


class Quantities(ConfigSection):
    """Names and units for the report and the summary. They convert nothing."""

    p: Quantity | None = None
    """The unknown."""
    flux: Quantity | None = None
    """The flow through a boundary."""
    length: Text | None = None
    """The unit of x and y."""
    time: Text | None = None
    """The unit of t."""


def _has_area(box: tuple[float, ...]) -> tuple[float, ...]:
    if box[0] >= box[2] or box[1] >= box[3]:
        raise ValueError("expected [xmin, ymin, xmax, ymax], with xmin < xmax and ymin < ymax")
    return box


Box = Annotated[tuple[float, float, float, float], AfterValidator(_has_area)]


class EqualSteps(ConfigSection):
    """Output times at equal steps after t = 0."""

    to: Annotated[float, Field(gt=0), NO_FLAG]
    """The last time."""
    count: Annotated[int, Field(ge=1, le=_MOST_TIMES), NO_FLAG]
    """How many."""


def _listed_times(times: Any) -> Any:
    if not isinstance(times, dict):
        return times if isinstance(times, list) else [times]
    steps = EqualSteps.model_validate(times)
    return [*(steps.to * k / steps.count for k in range(1, steps.count)), steps.to]


def _rising(times: list[float]) -> list[float]:
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise ValueError(f"they must rise, but {later:g} follows {earlier:g}")
    return times


Times = Annotated[
    list[Annotated[float, Field(ge=0), NO_FLAG]],
    Field(min_length=1, max_length=_MOST_TIMES),
    AfterValidator(_rising),
    BeforeValidator(_listed_times, json_schema_input_type=list[float] | float | EqualSteps),
]


def _listed_points(points: Any) -> Any:
    is_single = isinstance(points, list) and points and not isinstance(points[0], list | tuple)
    return [points] if is_single else points


class Paths(ConfigSection):
    """Flow paths, traced in each mixed solution."""

    starts: Annotated[
        list[Point],
        Field(min_length=1),
        BeforeValidator(_listed_points, json_schema_input_type=list[Point] | Point),
    ] = Field(alias="from")
    """[[x, y], ...]."""
    porosity: Any = 1.0
    """The speed is u / porosity. It may take any form that a coefficient may."""
    backward: bool = False
    """Whether to find where the water came from."""
    max_time: Annotated[float, Field(gt=0), NO_FLAG] | None = None
    """Paths stop after this time."""


class Study(ConfigSection):
    """One problem, solved on mesh families with several methods."""

    problem: Text
    """A name under `problems`."""
    meshes: Distinct[Text] | None = None
    """Names under `meshes`; every family by default."""
    methods: Methods = Field(default_factory=Methods)
    """The orders of each method; with `answers`, {ds: 4} by default."""
    answers: dict[str, Any] = Field(default_factory=dict)
    """By name: a flux, mean, integral, at, least, greatest, exit or formula, with any `within`."""
    sweep: dict[str, Distinct[Number]] = Field(default_factory=dict)
    """Values for names under `parameters`; every combination is solved."""
    paths: Paths | None = None
    """Flow paths with travel times; they need a mixed method or `adapt`."""
    adapt: Adapt | None = None
    """Refine each level, for each ds order, until the error bound meets a tolerance."""
    times: Times | None = None
    """Solve in time from t = 0, with outputs at these times: a list, or {to: 32, count: 16}."""
    time_tolerance: Annotated[float, Field(gt=0, lt=1), NO_FLAG] = 1e-6
    """For each time step's error, as a share of the range of p. Refinement chooses its own."""
    eigenvalues: Annotated[int, Field(ge=1, le=_MOST_MODES), NO_FLAG] | None = None
    """Find this many of the lowest eigenvalues, and their modes."""
    formulation: Formulation = "hybrid"
    """How the mixed methods are solved; both give one solution."""
    lines: Literal["simple", "midpoint"] = "simple"
    """The lines λ_ij of the supplemental functions."""
    s: Literal["N-2", "N-1"] = "N-2"
    """The index of DS_r^(s) on cells with N > r + 2 sides."""
    solver: Solver = "auto"
    """The linear solver."""
    split_bad_cells: bool = True
    """Whether a cell on which rounding would spoil the paper's basis is solved as a fan."""
    probes: Probes = Field(default_factory=dict)
    """Points at which p and u are reported, as a list or by name."""
    profiles: dict[str, Profile] = Field(default_factory=dict)
    """Lines along which p and u are reported, by name."""
    vtk: bool = True
    """Whether to write the solutions as VTU files."""
    subdivisions: Annotated[int, Field(ge=1, le=MAX_SUBDIVISIONS), NO_FLAG] | None = None
    """Into how many parts each edge is cut in a VTU; about the order by default."""
    pictures: Annotated[StrictBool | Distinct[Text], Field(union_mode="left_to_right")] = True
    """The levels that the report pictures; true is each family's last, and false is none."""
    close_ups: dict[Text, Box] = Field(default_factory=dict, max_length=12)
    """Parts of the domain that the pictures also show, by name, as [xmin, ymin, xmax, ymax]."""
    quantities: Quantities = Field(default_factory=Quantities)
    """Names and units for the report and the summary."""
    published: bool = False
    """Whether the report shows the paper's errors beside these, for families with `published`."""

    @model_validator(mode="after")
    def _complete_for_answers(self) -> Self:
        """A `within` asks for refinement, which needs ds: at the order of any mixed method."""
        if self.has_within and not (self.adapt or self.eigenvalues):
            self.adapt = Adapt()
        orders = [max(order, 1) for _, order in self.methods.runs()]
        if self.answers and not self.methods.ds and (self.has_within or not orders):
            order = max(orders, default=_ORDER_FOR_ANSWERS)
            self.methods = self.methods.model_copy(update={"ds": [order]})
        return self

    @property
    def has_within(self) -> bool:
        given = [own.get("within") for own in self.answers.values() if isinstance(own, dict)]
        return any(within is not None for within in given)

    @property
    def kind(self) -> Steady:
        """The first of those that take the most of its keys."""
        asked = [kind for kind in KINDS.values() if all(getattr(self, key) for key in kind.keys)]
        return max(asked, key=lambda kind: len(kind.keys))(self)

    @property
    def traced_runs(self) -> list[tuple[str, int]]:
        """Those that are stored with flow paths."""
        runs = self.methods.runs() if self.paths else []
        return [run for run in runs if run[0] != "ds"] or runs


class ElementPicture(ConfigSection):
    """Nodal basis functions on one polygon, for the report."""

    vertices: list[Point] = Field(min_length=3, max_length=20)
    """Counter-clockwise."""
    order: DsOrder
    """r."""
    nodes: Distinct[NonNegativeInt]
    """Which functions: the vertices count from 0, then come the edge nodes and the cell nodes."""


class Function(ConfigSection):
    """A function of one argument, from points or from a table. Any formula may call it."""

    points: Any = None
    """[[argument, value], ...], with rising arguments."""
    file: Text | None = None
    """A table, as a logger or a spreadsheet saves it."""
    argument: Text | None = None
    """The name of a column, or its number from 1; the first by default."""
    value: Text | None = None
    """The name of a column, or its number from 1; the second by default."""
    start: Text | None = None
    """The date at which the argument is 0; the first by default."""
    unit: Literal["s", "min", "h", "d"] | None = None
    """That in which dates are counted."""
    steps: bool = False
    """Whether each value holds until the next point; otherwise it is linear between them."""


class Parameters(ConfigSection):
    """The part of a config that is read first, since mesh families depend on it."""

    parameters: dict[str, Number] = Field(default_factory=dict)
    """Numbers by name, for any formula and for any number of a mesh family."""


class Config(Parameters):
    """A polyds run."""

    meshes: dict[Name, Family] = Field(min_length=1)
    """Mesh families by name; each entry of a family's list is one level."""
    functions: dict[str, Function] = Field(default_factory=dict)
    """Functions by name, from points or from a table, for any formula of a problem or a study."""
    problems: dict[str, ProblemKeys] = Field(default_factory=dict)
    """Problems by name."""
    studies: dict[Name, Study] = Field(default_factory=dict)
    """Studies by name."""
    elements: dict[Name, ElementPicture] = Field(default_factory=dict)
    """Pictures of basis functions by name."""

    def families_of(self, study: str) -> list[str]:
        return self.studies[study].meshes or list(self.meshes)

    def functions_in(self, texts: Any) -> dict[str, Any]:
        """Those that a nest of formulas calls."""
        chosen = sorted(self.functions.keys() & words_in(texts, called=True))
        return {name: self.functions[name].model_dump(exclude_defaults=True) for name in chosen}

    @property
    def chains(self) -> Chains:
        def read(name: str) -> dict[str, Any]:
            return self.problems[name].model_dump(exclude_none=True)

        def is_value(text: str) -> bool:
            may_be = any(_may_have_region(family, "problem") for family in self.meshes.values())
            return (may_be or text not in self.problems) and is_formula(text, self.parameters)

        return Chains(self.problems, read, "problems.{}.", is_value)

    def problem_of(self, study: str, swept: dict[str, float] | None = None) -> dict[str, Any]:
        """With the parameters and functions that it uses, so that the others cause no rerun."""
        options = self.studies[study]
        more = [options.answers, options.paths and options.paths.porosity, list(swept or {})]
        return self.keys_of(options.problem, swept, more)

    def keys_of(
        self, problem: str, swept: dict[str, float] | None = None, more: Any = ()
    ) -> dict[str, Any]:
        """As `Problem` takes them, with what the texts in `more` use too."""
        chains = self.chains
        keys = self._completed(chains.read(problem), swept or {}, more)
        return chains.written_out(keys, lambda other: self._completed(other, swept or {}, ()))

    def _completed(
        self, keys: dict[str, Any], swept: dict[str, float], more: Any
    ) -> dict[str, Any]:
        if functions := self.functions_in([keys, more]):
            keys = {"functions": functions} | keys
        words = words_in([more, [own.get("points") for own in functions.values()]])
        words |= words_in([value for key, value in keys.items() if key != "functions"])
        values = {name: value for name, value in (self.parameters | swept).items() if name in words}
        return ({"parameters": dict(sorted(values.items()))} if values else {}) | keys


def _may_have_region(family: Any, name: str) -> bool:
    """The names in a file are not known before it is read."""
    if isinstance(family, VoronoiFamily):
        return bool({name, "file"} & family.regions.keys())
    return not isinstance(family, GridFamily)


def _allow_formulas(schema: Any) -> None:
    if isinstance(schema, dict) and schema.get("type") in ("integer", "number"):
        notes = ("title", "description", "default")
        number = {key: schema.pop(key) for key in list(schema) if key not in notes}
        schema["anyOf"] = [number, {"type": "string"}]
    elif isinstance(schema, dict | list):
        for part in schema.values() if isinstance(schema, dict) else schema:
            _allow_formulas(part)


def json_schema() -> str:
    schema = Config.model_json_schema()
    _allow_formulas([model for name, model in schema["$defs"].items() if name.endswith("Family")])
    return json.dumps(schema, indent=1, ensure_ascii=False) + "\n"
