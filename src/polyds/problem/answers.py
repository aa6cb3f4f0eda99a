"""The answers that a user names, parsed once. They know no mesh and no solution."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import sympy

from polyds.common.arrays import SIDES
from polyds.common.names import check_keys, shorten, suggest
from polyds.errors import ProblemError
from polyds.problem.boundary import BoundaryCondition
from polyds.problem.formulas.enclosure import Enclosure, enclose_on_box
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import Expression, T
from polyds.problem.formulas.parsing import Parametrised, parse
from polyds.problem.parameters import with_constants, with_parameters
from polyds.problem.where.outline import is_condition

KINDS = ("flux", "mean", "integral", "at", "least", "greatest", "exit", "formula")
_ROUNDING = 8 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Part:
    """A part of the domain: cells, edges, or whichever of the two has that name."""

    names: Any
    is_region: bool | None = None

    @property
    def items(self) -> Sequence[Any]:
        return self.names if isinstance(self.names, list | tuple) else [self.names]

    def regions_among(
        self,
        regions: Iterable[str],
        boundaries: Iterable[str],
        bcs: Sequence[BoundaryCondition],
        key: str,
    ) -> list[str]:
        """Its regions, or none if it is edges. It checks its names against those of a mesh."""
        regions, is_region = ["domain", *regions], self.is_region
        edges = ["all", *SIDES, *boundaries, *(bc.label for bc in bcs if bc.label)]
        names = [str(item) for item in self.items if not callable(item)]
        for name in names:
            if is_region is None and name in regions and name in edges:
                raise ProblemError(
                    f"{key}: '{name}' is both a region and a boundary; write {{region: {name}}} or "
                    f"{{where: {name}}}"
                )
            valid = {None: [*regions, *edges], True: regions, False: edges}[is_region]
            if name not in valid and (is_region or not is_condition(name)):
                what = {None: "region or boundary", True: "region", False: "boundary"}[is_region]
                raise ProblemError(
                    f"{key}: the mesh has no {what} '{name}'. {suggest(name, valid)}"
                )
        found = [name for name in names if name in regions and is_region is not False]
        if 0 < len(found) < len(self.items):
            raise ProblemError(f"{key}: a list has either regions or edges, not both")
        return found


@dataclass(frozen=True)
class Question:
    """`subject` is a `Part`, a point (x, y) for `at`, or an `AnswerFormula`."""

    key: str
    kind: str
    subject: Any
    within: float | None = None


@dataclass(frozen=True)
class AnswerFormula:
    """`inputs` are the symbols of the earlier answers that it uses, by name."""

    expression: Expression
    inputs: dict[str, Expression]

    def enclose(
        self, ranges: Mapping[str, tuple[float, float]], time: float
    ) -> tuple[float, float]:
        """Its range, for any values of the answers within theirs."""
        box = {symbol: Enclosure(*np.array(ranges[name])) for name, symbol in self.inputs.items()}
        found = enclose_on_box(self.expression, box | {T: Enclosure(*np.full(2, time))})
        slack = _ROUNDING * float(found.largest)
        return float(np.fmax(found.low - slack, -np.inf)), float(
            np.fmin(found.high + slack, np.inf)
        )

    def value(self, values: Mapping[str, float], time: float) -> float:
        """NaN where it is not defined."""
        numbers = {symbol: sympy.Float(values[name]) for name, symbol in self.inputs.items()}
        with sympy.evaluate(False):
            expression = self.expression.xreplace(numbers)
        return float(Formula(expression)(np.zeros(1), np.zeros(1), t=time)[0])


def parse_answers(
    given: Any, parameters: Mapping[str, Any], key: str = "answers"
) -> dict[str, Question]:
    """By name, in their order. A formula may use the parameters, t and the answers before it."""
    if not isinstance(given, Mapping):
        raise ProblemError(f"{key}: expected answers by name, not {shorten(given)}")
    questions: dict[str, Question] = {}
    for name, options in given.items():
        if name in parameters:
            kind = "parameter" if isinstance(parameters[name], Real) else "function"
            raise ProblemError(f"{key}.{name}: is a {kind} too; choose another name")
        questions[str(name)] = parse_answer(options, parameters, f"{key}.{name}", tuple(questions))
    return questions


def parse_answer(
    given: Any, parameters: Mapping[str, Any], key: str = "answer", earlier: tuple[str, ...] = ()
) -> Question:
    if isinstance(given, str):
        given = {"formula": given}
    if not isinstance(given, Mapping):
        raise ProblemError(
            f"{key}: expected a formula, or such as {{flux: left}}, not {shorten(given)}"
        )
    check_keys(given, (*KINDS, "within"), key, ProblemError)
    kinds = [kind for kind in KINDS if given.get(kind) is not None]
    if len(kinds) != 1:
        raise ProblemError(f"{key}: give exactly one of {', '.join(KINDS)}")
    (kind,), given = kinds, with_parameters(given, parameters)
    subject, own = given[kind], f"{key}.{kind}"
    if kind == "formula":
        subject = _formula(subject, parameters, own if len(given) > 1 else key, earlier)
    else:
        subject = _point(subject, own) if kind == "at" else _part(subject, own)
    if kind in ("flux", "exit"):
        if subject.is_region:
            what = "a flux is through" if kind == "flux" else "an exit point is on"
            raise ProblemError(f"{own}: {what} edges, not {what.split()[-1]} a region")
        subject = replace(subject, is_region=False)
    return Question(key, kind, subject, _within(given.get("within"), f"{key}.within"))


def _within(given: Any, key: str) -> float | None:
    if given is None:
        return None
    if isinstance(given, str) and given.rstrip().endswith("%"):
        raise ProblemError(f"{key}: give a number in the answer's own unit, not a percentage")
    # YAML reads 1e-4, with no point, as text.
    value = Formula.parse(given, key, "").constant if isinstance(given, str) else given
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ProblemError(f"{key}: expected a positive number, not {shorten(given)}")
    return float(value)


def _point(given: Any, key: str) -> tuple[float, float]:
    try:
        point = np.array(with_constants(given, key), dtype=float)
    except (TypeError, ValueError):
        point = np.empty(0)
    if point.shape != (2,) or not np.isfinite(point).all():
        raise ProblemError(f"{key}: expected [x, y], not {shorten(given)}")
    return float(point[0]), float(point[1])


def _part(given: Any, key: str) -> Part:
    is_region = None
    if isinstance(given, Mapping):
        check_keys(given, ("region", "where"), key, ProblemError)
        if len(given) != 1:
            raise ProblemError(f"{key}: give exactly one of region, where")
        is_region, (given,) = "region" in given, given.values()
    for item in (given or [None]) if isinstance(given, list | tuple) else [given]:
        if isinstance(item, bool) or not (callable(item) or isinstance(item, str | int)):
            raise ProblemError(
                f"{key}: expected a name, a condition or a list, not {shorten(given)}"
            )
        if isinstance(item, str) and is_condition(item) and not is_region:
            Formula.parse(item, key)
    return Part(given, is_region)


def _formula(
    text: Any, parameters: Mapping[str, Any], key: str, earlier: tuple[str, ...]
) -> AnswerFormula:
    symbols = {name: sympy.Symbol(f"answer {name}") for name in earlier}
    known = Parametrised(f"{text} ")
    known.parameters = (*parameters.items(), *symbols.items())
    try:
        expression = parse(known)
    except (ValueError, OverflowError) as error:
        hint = "A formula may use the answers listed before it"
        if odd := [name for name in earlier if not name.isidentifier() and name in str(text)]:
            hint = f"To use {odd[0]!r} in a formula, give it a name of letters, digits and _"
        raise ProblemError(
            f"{key}: in {shorten(text)}: {str(error).rstrip('. ')}. {hint}"
        ) from None
    if others := expression.free_symbols - {T, *symbols.values()}:
        raise ProblemError(
            f"{key}: in {shorten(text)}: it cannot depend on {min(map(str, others))}"
        )
    return AnswerFormula(expression, {n: s for n, s in symbols.items() if expression.has(s)})
