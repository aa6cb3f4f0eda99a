"""A steady study: each method and order on the level's own mesh."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from polyds.pipeline import resources
from polyds.pipeline.studies.level import Level, Solved, partner_run
from polyds.problem.problem import Problem

if TYPE_CHECKING:
    from polyds.solution.solution import Solution


class Steady:
    """Any other kind of study is a subclass, and overrides what differs.

    Attributes:
        keys: those of a study that, together, ask for this kind.
        series: "times" or "modes", if each run has many solutions.
        at_fault: the start of the message if `check` refuses the problem.
    """

    name, series, at_fault = "steady", "", "problem: problems.{}."
    keys: tuple[str, ...] = ()

    def __init__(self, study: Any) -> None:
        self.study = study

    def frames(self) -> list[float]:
        """The time, or the mode's number, of each solution in a run's series."""
        return []

    def faults(self) -> Iterator[str]:
        """In the study's other keys."""
        yield from ()

    def check(self, problem: Problem) -> None:
        problem.check_steady("so the study needs `times`")

    def last_cells(self, cells: int) -> int:
        """About how many cells the solutions have, for a level of so many."""
        return cells

    def needs(self, cells: int) -> resources.Needs:
        runs = self.study.methods.runs()
        if not self.study.answers:
            return resources.for_solving(cells, runs)
        # The adjoint problems hold the factorisations of ds and its partner at once.
        runs += map(partner_run, self.study.methods.ds)
        return resources.for_solving(cells, runs).scaled(memory=2, time=1 + len(self.study.answers))

    @staticmethod
    def solutions(level: Level) -> Iterator[Solved]:
        from polyds.solvers.solve import solve

        def solved(method: str, order: int) -> "Solution":
            with level.running(method, order):
                return solve(level.mesh, level.problem, method, order, **level.keywords)

        mixed: list[Solution] = []
        # Mixed solutions first, since they bound the errors of the others.
        for method, order in sorted(level.runs, key=lambda run: run[0] == "ds"):
            solution = solved(method, order)
            if method != "ds":
                mixed.append(solution)
                yield Solved(solution)
            elif level.options["answers"] and not mixed:
                yield Solved(solution, solved(*partner_run(order)))
            else:
                yield Solved(solution, _partner(mixed, order))


def _partner(mixed: list["Solution"], order: int) -> "Solution | None":
    """The full method of the same order gives a sharp bound; failing that, the most accurate."""
    same = ("mixed_full", order)
    return max(
        mixed,
        key=lambda s: ((s.method, s.order) == same, s.order, s.method == same[0]),
        default=None,
    )
