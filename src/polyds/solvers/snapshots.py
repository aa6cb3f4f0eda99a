"""What `adapt` learns on one mesh: at each output time, two solutions and their errors."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.discrete.batches import CellBatch
from polyds.discrete.discretization import Discretization
from polyds.errors import PolydsWarning, SolverError
from polyds.problem.answers import Question
from polyds.solution.bound.total import BoundTerms, ErrorBound, terms_of
from polyds.solution.measures import energy_norm
from polyds.solution.result import Result
from polyds.solvers.answers import TIMES_THE_GAP, Assessment, Assessor, Past
from polyds.solvers.free_surface import free_surface, nearest_mixed
from polyds.solvers.steady import steady, steady_and_factors
from polyds.solvers.transient import Evolution

# A p that has died away is measured against this share of its greatest norm.
_FADED = 1e-2
# A front that passes is looked at so many times on the way to an output time.
_SAMPLES = 8


@dataclass(frozen=True)
class Snapshot:
    """One time, or the steady state.

    Attributes:
        norm: that of p, to which a tolerance is relative.
        of_steps: the error in energy that comes from the time steps.
    """

    terms: BoundTerms
    found: dict[str, Assessment]
    norm: float
    of_steps: float = 0.0

    @property
    def bound(self) -> ErrorBound:
        """With the error of the time steps, shared among the cells as the rest is."""
        own = self.terms.bound
        if not (self.of_steps and own.total):
            return own
        total = own.total + self.of_steps
        return replace(own, total=total, per_cell=own.per_cell * (total / own.total))

    @property
    def relative_bound(self) -> float:
        total = self.bound.total
        return total / self.norm if self.norm else math.inf if total else 0.0


@dataclass(frozen=True)
class Run:
    """All the snapshots of one mesh.

    Attributes:
        warnings: those of the time steps, which count only if this mesh is the last.
        unresolved: a mask of the cells that do not resolve a layer at some output time.
    """

    snapshots: list[Snapshot]
    warnings: list[str]
    unresolved: Array

    @property
    def judged(self) -> list[Snapshot]:
        """At t = 0 there are only the data, whose jumps no mesh resolves."""
        return [snapshot for snapshot in self.snapshots if snapshot.terms.ds.time != 0]


def of_steady(
    pair: Sequence[Discretization], questions: Mapping[str, Question], last: Run | None
) -> Run:
    """A free surface starts from that of the `last` mesh."""
    if pair[0].problem.has_free_surface:
        with warnings.catch_warnings(action="ignore", category=PolydsWarning):
            ds = free_surface(pair[0], last.snapshots[0].terms.ds if last else None)
        mixed, factors = nearest_mixed(pair[1], ds), (None, None)
    else:
        # Factorisations are large, so they are kept only for the adjoints.
        solves = [steady_and_factors(d) if questions else (steady(d), None) for d in pair]
        (ds, mixed), factors = zip(*solves, strict=True)
    terms = _finite_terms(ds, mixed)
    snapshot = Snapshot(terms, Assessor(terms, factors).assess(questions), _norm(terms))
    return Run([snapshot], [], np.zeros(ds.mesh.cell_count, dtype=bool))


def in_time(
    pair: Sequence[Discretization],
    questions: Mapping[str, Question],
    times: Array,
    tolerance: float,
) -> Run:
    """The mixed method takes the steps of ds, so that the two differ by the mesh's error alone.

    A second run of ds halves each step, and shows the error of the steps.
    """
    equation = pair[0].equation
    has_fronts = bool(equation.in_p) or not equation.is_symmetric
    between = _between(times) if has_fronts and questions else []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PolydsWarning)
        results = list(ds := Evolution(pair[0], times, tolerance, between=between))
    with warnings.catch_warnings(action="ignore", category=PolydsWarning):
        others = list(mixed := Evolution(pair[1], times, tolerance, ds.ends, between))
        halved = list(Evolution(pair[0], times, tolerance / 16, ds.halves()))
    terms = [_finite_terms(*both) for both in zip(results, others, strict=True)]
    bounds = {time: own.bound.per_cell for time, own in zip(times, terms, strict=True)}
    for time in ds.on_the_way.keys() & mixed.on_the_way.keys():
        bounds[time] = _finite_terms(ds.on_the_way[time], mixed.on_the_way[time]).bound.per_cell
    least = _FADED * max((_norm(own) for own in terms if own.ds.time), default=0.0)
    past, snapshots = Past(halved[0]), []
    for time, own, finer in zip(times, terms, halved, strict=True):
        recent = [bound for t, bound in bounds.items() if time / (_SAMPLES + 1) <= t <= time]
        past = replace(past, finer=finer, passed=np.max(recent, axis=0) if has_fronts else None)
        found = Assessor(own, past=past).assess(questions)
        of_steps = TIMES_THE_GAP * _distance(own.ds, finer)
        snapshots.append(Snapshot(own, found, max(_norm(own), least), of_steps))
    return Run(snapshots, [str(warning.message) for warning in caught], ds.unresolved)


def _between(times: Array) -> list[float]:
    """Further times, so that none is over 1 / `_SAMPLES` of an output time from the next."""
    gaps = [(a, b) for a, b in pairwise([0.0, *times]) if b]
    parts = [np.linspace(a, b, math.ceil(_SAMPLES * (1 - a / b) - 1e-9) + 1) for a, b in gaps]
    return [float(time) for part in parts for time in part[1:-1]]


def _finite_terms(ds: Result, mixed: Result) -> BoundTerms:
    terms = terms_of(ds, mixed)
    if not math.isfinite(terms.bound.total):
        place = format_point(ds.mesh.centroids[np.isfinite(terms.bound.per_cell).argmin()])
        raise SolverError(f"the error bound is not finite near {place}")
    return terms


def _norm(terms: BoundTerms) -> float:
    """The true norm of p is at least the computed one less the error."""
    return max(terms.norm - terms.bound.total, terms.norm / 2)


def _distance(first: Result, second: Result) -> float:
    """‖D^½ ∇(first − second)‖, for two solutions in one space."""

    def on_batch(batch: CellBatch) -> Array:
        points, weights = batch.quadrature(first.space.form_degree)
        one, other = first.sample(batch, points), second.sample(batch, points)
        gap = one.gradient - other.gradient
        return energy_norm(gap, first.equation.diffusion(one.at), weights)[None]

    return float(np.sqrt(first.space.per_cell(on_batch, "time error").sum()))
