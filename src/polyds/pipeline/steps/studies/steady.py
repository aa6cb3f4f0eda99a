"""A steady study: each method and order on the level's own mesh."""

from collections.abc import Iterator

from polyds.pipeline.steps.studies.level import Level, Solved
from polyds.solution.solution import Solution
from polyds.solvers.steady import solve


def solutions(level: Level) -> Iterator[Solved]:
    mixed: list[Solution] = []
    # Mixed solutions first, since they bound the errors of the others.
    for method, order in sorted(level.runs, key=lambda run: run[0] == "ds"):
        with level.running(method, order):
            solution = solve(level.mesh, level.problem, method, order, **level.keywords)
        if method == "ds":
            yield Solved(solution, _partner(mixed, order))
        else:
            mixed.append(solution)
            yield Solved(solution)


def _partner(mixed: list[Solution], order: int) -> Solution | None:
    """The full method of the same order gives a sharp bound; failing that, the most accurate."""
    same = ("mixed_full", order)
    return max(
        mixed,
        key=lambda s: ((s.method, s.order) == same, s.order, s.method == same[0]),
        default=None,
    )
