"""What `adapt` learns on one mesh: at each output time, two solutions and their errors."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.discrete.batches import CellBatch
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization
from polyds.errors import PolydsWarning, SolverError
from polyds.problem.answers import Question
from polyds.solution.bound.total import BoundTerms, ErrorBound, terms_of
from polyds.solution.measures import energy_norm
from polyds.solution.result import Result
from polyds.solvers.answers import TIMES_THE_GAP, Assessment, Assessor
from polyds.solvers.steady import steady, steady_and_factors
from polyds.solvers.transient import Evolution

# A p that has died away is measured against this share of its greatest norm.
_FADED = 1e-2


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


def of_steady(pair: Sequence[Discretization], questions: Mapping[str, Question]) -> Snapshot:
    # Factorisations are large, so they are kept only for the adjoints.
    solves = [steady_and_factors(d) if questions else (steady(d), None) for d in pair]
    (ds, mixed), factors = zip(*solves, strict=True)
    return _snapshot(ds, mixed, questions, factors)


def in_time(
    pair: Sequence[Discretization],
    questions: Mapping[str, Question],
    times: Array,
    tolerance: float,
) -> tuple[list[Snapshot], list[str]]:
    """With the warnings, which count only if this mesh is the last.

    The mixed method takes the steps of ds, so that the two differ by the mesh's error alone.
    A second run of ds halves each step, and shows the error of the steps.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PolydsWarning)
        run = Evolution(pair[0], times, tolerance)
        results = list(run)
    with warnings.catch_warnings(action="ignore", category=PolydsWarning):
        mixed = list(Evolution(pair[1], times, tolerance, run.ends))
        halved = list(Evolution(pair[0], times, tolerance / 16, run.halves()))
    snapshots = [
        _snapshot(ds, other, questions, finer=finer)
        for ds, other, finer in zip(results, mixed, halved, strict=True)
    ]
    least = _FADED * max((own.norm for own in snapshots if own.terms.ds.time), default=0.0)
    snapshots = [replace(own, norm=max(own.norm, least)) for own in snapshots]
    return snapshots, [str(warning.message) for warning in caught]


def _snapshot(
    ds: Result,
    mixed: Result,
    questions: Mapping[str, Question],
    factors: Sequence[Factorization | None] = (None, None),
    finer: Result | None = None,
) -> Snapshot:
    terms = terms_of(ds, mixed)
    if not math.isfinite(terms.bound.total):
        place = format_point(ds.mesh.centroids[np.isfinite(terms.bound.per_cell).argmin()])
        raise SolverError(f"the error bound is not finite near {place}")
    found = Assessor(terms, factors, finer).assess(questions)
    # The true norm of p is at least the computed one less the error.
    norm = max(terms.norm - terms.bound.total, terms.norm / 2)
    return Snapshot(terms, found, norm, TIMES_THE_GAP * _distance(ds, finer) if finer else 0.0)


def _distance(first: Result, second: Result) -> float:
    """‖D^½ ∇(first − second)‖, for two solutions in one space."""

    def on_batch(batch: CellBatch) -> Array:
        points, weights = batch.quadrature(first.space.form_degree)
        one, other = first.sample(batch, points), second.sample(batch, points)
        gap = one.gradient - other.gradient
        return energy_norm(gap, first.equation.diffusion(one.at), weights)[None]

    return float(np.sqrt(first.space.per_cell(on_batch, "time error").sum()))
