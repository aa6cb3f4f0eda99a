"""A study in time: each method and order yields its output times."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from polyds.common.progress import warn
from polyds.pipeline import resources
from polyds.pipeline.studies.level import Level, Row, Solved, partner_run
from polyds.pipeline.studies.steady import Steady
from polyds.problem.problem import Problem

if TYPE_CHECKING:
    from polyds.mesh.mesh import Mesh

# Stepping through time costs about this many steady solves, besides one for each output.
_COST = 100
_TOLERANCE_OF_TOTALS = 1e-4


class Transient(Steady):
    name, series = "transient", "times"
    keys: tuple[str, ...] = ("times",)

    def frames(self) -> list[float]:
        return self.study.times

    def check(self, problem: Problem) -> None:
        problem.check_in_time()

    def needs(self, cells: int) -> resources.Needs:
        # With answers or refinement, the solutions of all times are held at once.
        count, are_held = len(self.study.times), bool(self.study.answers or self.study.adapt)
        return super().needs(cells).scaled(memory=2 + are_held * count / 10, time=_COST + count)

    @staticmethod
    def solutions(level: Level) -> Iterator[Solved]:
        for method, order in level.runs:
            if method == "ds" and level.options["answers"]:
                yield from _with_answers(level, order)
            else:
                yield from evolved(level, level.mesh, level.problem, (method, order))


def evolved(
    level: Level, mesh: "Mesh", problem: Problem, run: tuple[str, int], least_tolerance: float = 0
) -> Iterator[Solved]:
    from polyds.solution.budget import Totals
    from polyds.solution.solution import Solution
    from polyds.solvers.transient import results_at

    with level.running(*run):
        discretization = _discretized(level, mesh, problem, run)
    totals, tolerance = Totals(), max(level.options["time_tolerance"], least_tolerance)
    results = results_at(discretization, level.frames, tolerance, totals)
    for frame in range(len(level.frames)):
        with level.running(*run):
            result = next(results)
        rows = {"totals": [item.row() for item in totals.items()]}
        yield Solved(Solution(result), rows=rows, **level.at(frame))
    # Run it to its end, which frees its factorisations before the next run makes its own.
    next(results, None)


def totals_of(level: Level, mesh: "Mesh", problem: Problem, order: int) -> list[list[Row]]:
    """For each output time of ds, from a run of their own; those for answers keep no steps."""
    runs = evolved(level, mesh, problem, ("ds", order), _TOLERANCE_OF_TOTALS)
    return [solved.rows["totals"] for solved in runs]


def _with_answers(level: Level, order: int) -> Iterator[Solved]:
    """Their intervals cover the error of the mesh and that of the steps."""
    from polyds.common.threads import serial_blas
    from polyds.solution.solution import Solution
    from polyds.solvers.snapshots import in_time

    times, tolerance = np.array(level.frames), level.options["time_tolerance"]
    with level.running("ds", order), serial_blas():
        runs = ("ds", order), partner_run(order)
        pair = [_discretized(level, level.mesh, level.problem, run) for run in runs]
        both = in_time(pair, level.questions, times, tolerance)
        for message in both.warnings:
            warn(message)
    totals = totals_of(level, level.mesh, level.problem, order)
    for frame, snapshot in enumerate(both.snapshots):
        answers = {name: own.answer for name, own in snapshot.found.items()}
        rows = {"totals": totals[frame]}
        yield Solved(Solution(snapshot.terms.ds), rows=rows, answers=answers, **level.at(frame))


def _discretized(level: Level, mesh: "Mesh", problem: Problem, run: tuple[str, int]) -> Any:
    from polyds.discrete.options import Options
    from polyds.solvers.setup import discretize

    return discretize(mesh, problem, *run, Options(**level.keywords), caller="evolve")
