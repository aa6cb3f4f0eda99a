"""An adaptive study: each ds order refines the level's mesh, and mixed methods follow it."""

from collections.abc import Iterator

from polyds.common.progress import log
from polyds.pipeline.steps.studies.level import Level, Solved
from polyds.solvers.adaptive import Adaptation, adapt
from polyds.solvers.steady import solve


def solutions(level: Level) -> Iterator[Solved]:
    orders = [order for method, order in level.runs if method == "ds"]
    for order in orders:
        log.info("adapt: ds at order %d", order)
        with level.running("ds", order):
            last = adapt(
                level.mesh, level.problem, order, **level.options["adapt"], **level.keywords
            )
        outcome = last.history[-1] | {"converged": last.converged, "reason": last.reason}
        rows = {"adaptation": last.history, "outcomes": [outcome]}
        yield Solved(last.solution, last.mixed, last.bound, rows)
        for method, own in level.runs:
            if method != "ds" and order == (own if own in orders else max(orders)):
                yield _on_last_mesh(level, last, method, own)


def _on_last_mesh(level: Level, last: Adaptation, method: str, order: int) -> Solved:
    mixed = last.mixed
    if (mixed.method, mixed.order) == (method, order):
        return Solved(mixed)
    with level.running(method, order):
        return Solved(solve(mixed.mesh, mixed.problem, method, order, **level.keywords))
