"""A study in time: each method and order yields its output times one by one."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from polyds.pipeline import resources
from polyds.pipeline.studies.level import Level, Solved, partner_run
from polyds.pipeline.studies.steady import Steady
from polyds.problem.problem import Problem

if TYPE_CHECKING:
    from polyds.solution.solution import Solution

# Stepping through time costs about this many steady solves, besides one for each output.
_COST = 100


class Transient(Steady):
    name, keys, series = "transient", ("times",), "times"

    def frames(self) -> list[float]:
        return self.study.times

    def check(self, problem: Problem) -> None:
        """Any problem will do."""

    def needs(self, cells: int) -> resources.Needs:
        return super().needs(cells).scaled(memory=2, time=_COST + len(self.study.times))

    @staticmethod
    def solutions(level: Level) -> Iterator[Solved]:
        unsolved = [(method, order) for method, order in level.runs]
        while unsolved:
            run = unsolved[0]
            # A partner steps beside its ds run, so that no time is kept or solved twice.
            pair = [
                run,
                *[partner_run(run[1])] * (run[0] == "ds" and bool(level.options["answers"])),
            ]
            for frame, solutions in enumerate(
                zip(*(in_time(level, *r) for r in pair), strict=True)
            ):
                yield at_frame(level, frame, *solutions)
                if len(pair) > 1 and pair[1] in unsolved:
                    yield at_frame(level, frame, solutions[1])
            unsolved = [own for own in unsolved if own not in pair]


def at_frame(
    level: Level, frame: int, solution: "Solution", partner: "Solution | None" = None
) -> Solved:
    return Solved(solution, partner, frame=frame, is_main=frame == len(level.frames) - 1)


def in_time(level: Level, method: str, order: int) -> Iterator["Solution"]:
    """The solution at each output time."""
    from polyds.discrete.options import Options
    from polyds.solution.solution import Solution
    from polyds.solvers.setup import discretize
    from polyds.solvers.transient import results_at

    options = Options(**level.keywords)
    with level.running(method, order):
        discrete = discretize(level.mesh, level.problem, method, order, options, caller="evolve")
    results = results_at(discrete, level.frames, level.options["time_tolerance"])
    for _ in level.frames:
        with level.running(method, order):
            result = next(results)
        yield Solution(result)
    # Run it to its end, which frees its factorisations before the next run makes its own.
    next(results, None)
