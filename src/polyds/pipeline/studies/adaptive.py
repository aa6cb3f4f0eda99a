"""An adaptive study: each ds order refines the level's mesh, and mixed methods follow it."""

from collections.abc import Iterator
from math import ceil
from sys import float_info
from typing import TYPE_CHECKING

from polyds.common.progress import log
from polyds.pipeline import resources
from polyds.pipeline.studies.level import Level, Solved
from polyds.pipeline.studies.steady import Steady
from polyds.pipeline.studies.transient import Transient, evolved, totals_of

if TYPE_CHECKING:
    from polyds.solvers.adaptive import Adaptation

# A margin for a problem that needs many more cells than one re-entrant corner does.
_ADAPTED_CELLS, _LEAST_GROWTH = 30, 4
# An answer's error is about the square of the energy error, so this covers most that are asked for.
_LIKE_A_WITHIN = 1e-4


class Adaptive(Steady):
    name = "adaptive"
    keys: tuple[str, ...] = ("adapt",)

    def faults(self) -> Iterator[str]:
        if self.study.methods.runs() and not self.study.methods.ds:
            yield "adapt: refines for the method ds; add an order to `methods`, as in {ds: 4}"
        if not (self.study.adapt.tolerance or self.study.has_within):
            yield "adapt.tolerance: is missing; give one, or give an answer a `within`"

    def _cells(self, start: int, order: int) -> int:
        """About how many refinement ends with, if the error falls as cells^(−order/2)."""
        tolerance = max(self.study.adapt.tolerance or _LIKE_A_WITHIN, float_info.epsilon)
        needed = _LEAST_GROWTH * start + _ADAPTED_CELLS * tolerance ** (-2 / order)
        return max(start, ceil(min(needed, self.study.adapt.max_cells)))

    def last_cells(self, cells: int) -> int:
        return self._cells(cells, min(self.study.methods.ds))

    def needs(self, cells: int) -> resources.Needs:
        last = {order: self._cells(cells, order) for order in self.study.methods.ds}
        return resources.for_adapting(last, self.study.methods.runs())

    @staticmethod
    def solutions(level: Level) -> Iterator[Solved]:
        from polyds.solvers.adaptive import adapt

        aims = {key: value for key, value in level.options["adapt"].items() if value is not None}
        aims |= {"answers": level.options["answers"], "times": level.frames or None}
        if level.options["has_time_tolerance"]:
            aims["time_tolerance"] = level.options["time_tolerance"]
        orders = [order for method, order in level.runs if method == "ds"]
        for order in orders:
            log.info("adapt: ds at order %d", order)
            with level.running("ds", order):
                last = adapt(level.mesh, level.problem, order, **aims, **level.keywords)
            yield from _of_ds(level, last)
            for method, own in level.runs:
                if method != "ds" and order == (own if own in orders else max(orders)):
                    yield from _of_mixed(level, last, (method, own))


class AdaptiveInTime(Transient, Adaptive):
    """One mesh serves all the times."""

    name, keys = "adaptive in time", ("adapt", "times")
    solutions = staticmethod(Adaptive.solutions)


def _of_ds(level: Level, last: "Adaptation") -> Iterator[Solved]:
    outcome = last.history[-1] | {"converged": last.converged, "reason": last.reason}
    rows = {"adaptation": last.history, "outcomes": [outcome]}
    if not level.frames:
        yield Solved(last.solution, last.mixed, last.bound, rows, answers=last.answers)
        return
    totals = totals_of(level, last.solution.mesh, last.solution.problem, last.solution.order)
    for frame, (solution, answers) in enumerate(zip(last.solutions, last.series, strict=True)):
        own = (rows if solution is last.solution else {}) | {"totals": totals[frame]}
        yield Solved(solution, rows=own, answers=answers, **level.at(frame))


def _of_mixed(level: Level, last: "Adaptation", run: tuple[str, int]) -> Iterator[Solved]:
    from polyds.solvers.solve import solve

    mixed = last.mixed
    if (mixed.method, mixed.order) == run:
        yield from (Solved(own, **level.at(k)) for k, own in enumerate(last.mixed_solutions))
    elif level.frames:
        yield from evolved(level, mixed.mesh, mixed.problem, run)
    else:
        with level.running(*run):
            solution = solve(mixed.mesh, mixed.problem, *run, **level.keywords)
        yield Solved(solution)
