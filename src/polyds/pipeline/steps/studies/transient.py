"""A study in time: each method and order yields its output times one by one."""

from collections.abc import Iterator

from polyds.discrete.options import Options
from polyds.pipeline.steps.studies.level import Level, Solved
from polyds.solution.solution import Solution
from polyds.solvers.setup import discretize
from polyds.solvers.transient import results_at


def solutions(level: Level) -> Iterator[Solved]:
    for method, order in level.runs:
        with level.running(method, order):
            discretization = discretize(
                level.mesh, level.problem, method, order, Options(**level.keywords), caller="evolve"
            )
        results = results_at(discretization, level.frames, level.options["time_tolerance"])
        for frame in range(len(level.frames)):
            with level.running(method, order):
                result = next(results)
            yield Solved(Solution(result), frame=frame, is_main=frame == len(level.frames) - 1)
        # Run it to its end, which frees its factorisations before the next run makes its own.
        next(results, None)
