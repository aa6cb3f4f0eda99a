"""A study of eigenvalues: each ds order yields its modes."""

from collections.abc import Iterator

from polyds.pipeline import resources
from polyds.pipeline.studies.level import Level, Solved
from polyds.pipeline.studies.steady import Steady
from polyds.problem.problem import Problem


class Eigen(Steady):
    name, keys, series, at_fault = "eigen", ("eigenvalues",), "modes", "eigenvalues: problems.{}: "

    def frames(self) -> list[float]:
        return [*range(1, self.study.eigenvalues + 1)]

    def faults(self) -> Iterator[str]:
        for method, _ in self.study.methods.runs():
            if method != "ds":
                yield f"methods.{method}: `eigenvalues` are found with ds only"
        if self.study.answers:
            yield "answers: cannot be combined with `eigenvalues`, since a mode has no scale"

    def check(self, problem: Problem) -> None:
        problem.check_constant("a study with `eigenvalues`")
        problem.for_modes()

    def needs(self, cells: int) -> resources.Needs:
        """The modes are all held at once."""
        count = self.study.eigenvalues
        return super().needs(cells).scaled(memory=2 + count / 20, time=count)

    @staticmethod
    def solutions(level: Level) -> Iterator[Solved]:
        from polyds.solvers.eigen import eigenmodes

        keywords = {key: value for key, value in level.keywords.items() if key != "formulation"}
        for method, order in level.runs:
            with level.running(method, order):
                modes = eigenmodes(level.mesh, level.problem, len(level.frames), order, **keywords)
            for k, (value, mode) in enumerate(zip(modes.values, modes.solutions, strict=True)):
                rows = {
                    "eigenvalues": [{"dofs": mode.dofs, "index": k + 1, "eigenvalue": float(value)}]
                }
                yield Solved(mode, rows=rows, frame=k, is_main=k == 0, is_measured=False)
