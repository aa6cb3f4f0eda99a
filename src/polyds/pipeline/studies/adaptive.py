"""An adaptive study: each ds order refines the level's mesh, and mixed methods follow it."""

from collections.abc import Iterator
from math import ceil
from sys import float_info

from polyds.common.progress import log
from polyds.pipeline import resources
from polyds.pipeline.studies.level import Level, Solved
from polyds.pipeline.studies.steady import Steady

# A margin for a problem that needs many more cells than one re-entrant corner does.
_ADAPTED_CELLS, _LEAST_GROWTH = 30, 4
# An answer's error is about the square of the energy error, so this covers most that are asked for.
_LIKE_A_WITHIN = 1e-4


class Adaptive(Steady):
    name, keys = "adaptive", ("adapt",)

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
        from polyds.solvers.steady import solve

        aims = {key: value for key, value in level.options["adapt"].items() if value is not None}
        aims["answers"] = level.options["answers"]
        orders = [order for method, order in level.runs if method == "ds"]
        for order in orders:
            log.info("adapt: ds at order %d", order)
            with level.running("ds", order):
                last = adapt(level.mesh, level.problem, order, **aims, **level.keywords)
            outcome = last.history[-1] | {"converged": last.converged, "reason": last.reason}
            rows = {"adaptation": last.history, "outcomes": [outcome]}
            yield Solved(last.solution, last.mixed, last.bound, rows, answers=last.answers)
            for method, own in level.runs:
                if method != "ds" and order == (own if own in orders else max(orders)):
                    mixed = last.mixed
                    if (mixed.method, mixed.order) != (method, own):
                        with level.running(method, own):
                            mixed = solve(mixed.mesh, mixed.problem, method, own, **level.keywords)
                    yield Solved(mixed)
