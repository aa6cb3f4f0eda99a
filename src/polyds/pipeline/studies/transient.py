"""A study in time: each method and order yields its output times one by one."""

from collections.abc import Iterator

from polyds.pipeline import resources
from polyds.pipeline.studies.level import Level, Solved
from polyds.pipeline.studies.steady import Steady
from polyds.problem.problem import Problem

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
        from polyds.discrete.options import Options
        from polyds.solution.solution import Solution
        from polyds.solvers.setup import discretize
        from polyds.solvers.transient import results_at

        for method, order in level.runs:
            with level.running(method, order):
                discretization = discretize(
                    level.mesh,
                    level.problem,
                    method,
                    order,
                    Options(**level.keywords),
                    caller="evolve",
                )
            results = results_at(discretization, level.frames, level.options["time_tolerance"])
            for frame in range(len(level.frames)):
                with level.running(method, order):
                    result = next(results)
                yield Solved(Solution(result), frame=frame, is_main=frame == len(level.frames) - 1)
            # Run it to its end, which frees its factorisations before the next run makes its own.
            next(results, None)
