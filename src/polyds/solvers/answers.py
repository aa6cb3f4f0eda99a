"""Answers with their intervals, from a ds solution, a mixed one, and their adjoints."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.common.progress import warn
from polyds.common.threads import serial_blas
from polyds.discrete.assembler import Assembler
from polyds.discrete.batches import CellBatch
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization, factorize
from polyds.discrete.integration import CellMeasure
from polyds.discrete.options import Options
from polyds.discrete.repeated.stage import Stage
from polyds.errors import PolydsError, PolydsWarning
from polyds.problem.adjoint import AdjointData, AdjointProblem
from polyds.problem.answers import AnswerFormula, Question, parse_answer
from polyds.solution import water_table
from polyds.solution.bound import duality
from polyds.solution.bound.total import BoundTerms, terms_of, terms_of_solutions
from polyds.solution.functionals import Functional, functional_of
from polyds.solution.measures import energy_norm
from polyds.solution.result import Result
from polyds.solution.solution import Solution
from polyds.solvers.free_surface import WIDENING, with_wider_fringe

# The error of ds is taken to be at most this many times its gap to another solution.
TIMES_THE_GAP = 2.0
# With terms in p, the adjoint leaves out their slopes, and may be this much too small.
_FOR_SLOPES = 2.0
# The blur of a free surface costs an answer at least this share of what it could.
_SHARE_OF_FRINGE = 0.3


@dataclass(frozen=True)
class Answer:
    """A named quantity, and an interval about it.

    Attributes:
        guaranteed: whether the true value is proven to lie from `low` to `high`.
        reason: why the interval is only an estimate; empty if it is guaranteed.
        x, y: the place of a point value or of an extreme; otherwise None.
    """

    value: float
    low: float
    high: float
    guaranteed: bool
    reason: str
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class Assessment:
    """An answer, and what refining needs to know of it.

    Attributes:
        per_cell: the squares of these add up to the half-width less `of_steps`; None for a
            formula, or if no mesh would help.
        rounding, of_steps: the parts of the half-width that come from rounding and from the time
            steps, which no finer mesh lowers.
    """

    answer: Answer
    per_cell: Array | None = None
    rounding: float = 0.0
    of_steps: float = 0.0

    @property
    def error(self) -> float:
        """How far the true value may be from the answer."""
        value, low, high = self.answer.value, self.answer.low, self.answer.high
        return max(value - low, high - value) if np.isfinite([value, low, high]).all() else np.inf


@dataclass(frozen=True)
class Past:
    """What a whole run knows of one of its times.

    Attributes:
        finer: the ds solution with steps of half the length.
        passed: each cell's greatest bound on the way there, if a front may have passed.
        adjoints: those that other times have made. This time may use them, and adds its own.
    """

    finer: Result
    passed: Array | None = None
    adjoints: dict[tuple[str, tuple[float, ...]], BoundTerms] = field(default_factory=dict)


def bound_answer(ds_solution: Solution, mixed_solution: Solution, answer: Any) -> Answer:
    """An interval for an answer such as `{"mean": "slab"}`.

    It is proven for a flux, a mean or an integral wherever `error_bound` is, and else an estimate.
    """
    with serial_blas():
        terms = terms_of_solutions(ds_solution, mixed_solution, "bound_answer")
        question = parse_answer(answer, terms.ds.problem.names)
        found = Assessor(terms).assess({"": question})[""].answer
    if not np.isfinite(found.value):
        warn(f"{question.key}: {found.reason}")
    return found


class Assessor:
    """For one pair of solutions. Without their `factors`, it makes them once if it needs them."""

    def __init__(
        self,
        terms: BoundTerms,
        factors: Sequence[Factorization | None] = (None, None),
        past: Past | None = None,
    ) -> None:
        self._terms, self._ds, self._past = terms, terms.ds, past
        self._factors = [own if terms.ds.equation.is_symmetric else None for own in factors]

    def assess(self, questions: Mapping[str, Question]) -> dict[str, Assessment]:
        found: dict[str, Assessment] = {}
        for name, question in questions.items():
            if isinstance(question.subject, AnswerFormula):
                earlier = {name: found[name].answer for name in question.subject.inputs}
                answer = of_formula(question.subject, earlier, self._ds.time)
                # Rounding is about as large a share of its error as it is of its inputs'.
                inputs = [found[name] for name in earlier if 0 < found[name].error < np.inf]
                share = min((own.rounding / own.error for own in inputs), default=0.0)
                found[name] = Assessment(answer, None, share and share * Assessment(answer).error)
            else:
                found[name] = self._of_functional(question)
        return found

    def _of_functional(self, question: Question) -> Assessment:
        primal, functional = self._terms, functional_of(question, self._ds)
        value, place = functional.value(), functional.place()
        at = () if place is None else place.tolist()
        if infinity := functional.infinity():
            reason = f"it has no finite value, since {infinity[1]}"
            return Assessment(Answer(infinity[0], -np.inf, np.inf, False, reason, *at))
        data = self._compatible(functional.adjoint())
        reason = primal.bound.reason or functional.fault or functional.untraced
        reason = reason or _unbounded(functional, data)
        try:
            dual = self._kept_adjoint(question, data)
        except PolydsError as failure:
            reason, dual = reason or f"its adjoint problem has no solution: {failure}", None
        if dual and not reason and dual.bound.reason:
            reason = f"for its adjoint problem, {dual.bound.reason}"
        if dual and not reason:
            value, error, rounding = duality.interval(primal, dual, data)
            # Each error counts as much as the whole of the other one.
            shares = sum(_shares(terms.bound.per_cell**2) for terms in (primal, dual)) / 2
            answer = Answer(value, value - error, value + error, True, "")
            return Assessment(answer, np.sqrt(error * shares), rounding)
        parts, rivals = self._estimates(dual), self._rivals(functional)
        parts += rivals.max() * _shares(rivals**2)
        gap = abs(value - functional_of(question, primal.mixed).value())
        error = max(float(parts.sum()), TIMES_THE_GAP * gap)
        parts = parts + (error - parts.sum()) * _shares(self._origins(parts, dual))
        rounding = primal.rounding * (dual.norm if dual else 0.0)
        error += rounding
        if dual:
            # Each rival counts as it would with the adjoint's source in it, or an extreme that is
            # tied along a line would move on to the next cell at each step.
            parts += rivals * dual.bound.per_cell.max() * np.sqrt(primal.cells.conductance)
        parts = error * _shares(parts)
        if self._ds.equation.has_free_surface:
            change = (functional_of(question, self._wider).value() - value) / np.log(WIDENING)
            blur = functional.blur(change)
            fringe = self._fringe(dual)
            # The effects of two parts of the surface may cancel by chance.
            blur = max(blur, _SHARE_OF_FRINGE * fringe.sum())
            parts, error = parts + blur * _shares(fringe), error + blur
        per_cell = np.sqrt(parts)
        if self._past:
            of_steps = TIMES_THE_GAP * abs(
                value - functional_of(question, self._past.finer).value()
            )
        else:
            of_steps = self._of_tolerance(data, dual)
        if self._ds.time and self._ds.time_error is None:
            reason += ", and the error of its time steps is not known and is left out"
        error += of_steps
        answer = Answer(value, value - error, value + error, False, reason, *at)
        return Assessment(answer, per_cell, rounding, of_steps)

    def _estimates(self, dual: BoundTerms | None) -> Array:
        """Each cell's part of the error: its residual, weighted by the adjoint's."""
        own = self._terms.bound.per_cell
        parts = np.zeros(len(own))
        if dual:
            # A flow brings along the errors that were made upstream.
            carried = None if self._ds.equation.is_symmetric else self._passed
            parts += (own if carried is None else carried) * dual.bound.per_cell
            parts += duality.of_data(self._terms, dual)
            parts *= _FOR_SLOPES if self._ds.problem.using("p") else 1
        return parts

    @cached_property
    def _wider(self) -> Result:
        with warnings.catch_warnings(action="ignore", category=PolydsWarning):
            return with_wider_fringe(self._ds)

    def _fringe(self, dual: BoundTerms | None) -> Array:
        """The flow that the blur of a free surface adds or takes, weighted by the adjoint."""
        ds = self._ds

        def on_batch(batch: CellBatch, points: Array, weights: Array) -> Array:
            p, z = (own.sample(batch, points) for own in (ds, dual.ds if dual else ds))
            share, gradient = water_table.blur(ds.equation, p)
            # No finer cell would lower the floor.
            share -= np.minimum(share, ds.equation.wetness.floors[batch.cells, None])
            tensor = ds.equation.saturated(p.at)
            norms = [energy_norm(own, tensor, weights * share) for own in (gradient, z.gradient)]
            return np.sqrt(norms[0] * norms[1])[None]

        return CellMeasure(ds.space, ds.space.form_degree).per_cell(on_batch, "fringe")[0]

    def _rivals(self, functional: Functional) -> Array:
        """By how much the error in each cell might pass an extreme that lies elsewhere."""
        own = self._terms.bound.per_cell
        if (gaps := functional.rivals()) is None:
            return 0 * own
        # An error of this energy changes p by about so much.
        return np.maximum(own / np.sqrt(self._terms.cells.conductance) - gaps, 0)

    @property
    def _passed(self) -> Array | None:
        return self._past.passed if self._past else None

    def _origins(self, parts: Array, dual: BoundTerms | None) -> Array:
        """Where an error may have been made that the two methods show, but the `parts` do not."""
        own = self._terms.bound.per_cell if self._passed is None else self._passed
        if dual is None:
            return own**2
        if self._passed is None:
            return parts
        # An error may shift a nonlinear front for good, however far away it was made.
        return own**2 if self._ds.equation.in_p else own * dual.bound.per_cell

    def _of_tolerance(self, data: AdjointData, dual: BoundTerms | None) -> float:
        """What the error that the time steps allowed in p would make of the answer.

        A change of 1 beside some edges drives as much through them as the adjoint has there.
        """
        if not (self._ds.time and self._ds.time_error):
            return 0.0
        weight = (
            data.sources @ self._ds.space.volumes + data.inflows @ self._terms.conditions.lengths
        )
        if data.levels.any() and dual:
            weight += np.abs(dual.ds.edge_fluxes * (data.levels > 0)).sum()
        return float(TIMES_THE_GAP * self._ds.time_error * (weight + (data.point is not None)))

    def _kept_adjoint(self, question: Question, data: AdjointData) -> BoundTerms:
        """It only weighs errors, so one serves all times within a factor of 2."""
        ds = self._ds
        if not (self._past and ds.time) or ds.problem.using("p"):
            return self._adjoint(data)
        coefficients = ds.problem.timelines()[1].signature(ds.equation.moment.time)
        key = question.key, (np.ceil(np.log2(ds.time)), *coefficients, *(data.point or ()))
        if key not in self._past.adjoints:
            self._past.adjoints[key] = self._adjoint(data)
        return self._past.adjoints[key]

    def _compatible(self, data: AdjointData) -> AdjointData:
        """If p has no mean, a uniform source changes no answer, and makes the adjoint solvable."""
        if not self._ds.has_zero_mean:
            return data
        volumes, lengths = self._ds.space.volumes, self._terms.conditions.lengths
        total = data.sources @ volumes + data.inflows @ lengths + (data.point is not None)
        sources = data.sources - (mean := total / volumes.sum())
        return replace(data, sources=sources * (np.abs(sources) > 1e-12 * abs(mean)))

    def _adjoint(self, data: AdjointData) -> BoundTerms:
        ds, conditions = self._ds, self._terms.conditions
        duration = ds.time if ds.rate is not None else None
        parts = conditions.owners, conditions.lengths
        problem = AdjointProblem(ds.problem, ds.equation, data, *parts, duration)
        # What the solves have to say of these coefficients, they have said.
        with warnings.catch_warnings(action="ignore", category=PolydsWarning):
            return terms_of(self._solved(0, problem), self._solved(1, problem))

    def _solved(self, number: int, problem: AdjointProblem) -> Result:
        if (factors := self._factors[number]) is None:
            space = (self._ds, self._terms.mixed)[number].space
            adjoint = Discretization(replace(space, fans=space.fans[:0]), problem, Options())
            self._factors[number] = factors = factorize(Assembler(adjoint).operator())
        adjoint = factors.operator.discretization.with_data(problem)
        load = Stage(Assembler(adjoint, keeps_tables=False), adjoint).data_load()
        return Result.of(adjoint, factors.solve(load, adjoint.boundary_values()))


def _shares(sizes: Array) -> Array:
    return sizes / sizes.sum() if sizes.any() else sizes


def _unbounded(functional: Functional, data: AdjointData) -> str:
    """Why the energy does not bound the answer, or nothing."""
    conditions = functional.conditions
    if not functional.is_bounded:
        return "no energy bounds the value at a point"
    for number in np.unique(conditions.owners[conditions.is_tied]):
        if np.ptp(data.levels[conditions.owners == number]):
            return f"it takes only a part of the edges of {conditions.bcs[number].key}"
    held, ends = conditions.is_dirichlet, conditions.lines.ends
    for vertex in np.intersect1d(ends[held & (data.levels != 0)], ends[held & (data.levels == 0)]):
        place = format_point(conditions.outline.ends[ends == vertex][0])
        return f"other Dirichlet edges meet these at {place}, so no energy bounds their flux"
    return ""


def of_formula(formula: AnswerFormula, inputs: Mapping[str, Answer], time: float | None) -> Answer:
    """By interval arithmetic."""
    reason = next(
        (f"it uses {name}: {a.reason}" for name, a in inputs.items() if not a.guaranteed), ""
    )
    value = np.nan
    if all(np.isfinite(answer.value) for answer in inputs.values()):
        value = formula.value({name: answer.value for name, answer in inputs.items()}, time or 0.0)
    if not np.isfinite(value):
        return Answer(np.nan, -np.inf, np.inf, False, reason or "the formula has no finite value")
    low, high = formula.enclose({name: (a.low, a.high) for name, a in inputs.items()}, time or 0.0)
    return Answer(value, min(low, value), max(high, value), not reason, reason)
