"""A study of eigenvalues: each ds order yields its modes."""

from collections.abc import Iterator

from polyds.pipeline.steps.studies.level import Level, Solved
from polyds.solvers.eigen import eigenmodes


def solutions(level: Level) -> Iterator[Solved]:
    keywords = {key: value for key, value in level.keywords.items() if key != "formulation"}
    for method, order in level.runs:
        with level.running(method, order):
            modes = eigenmodes(level.mesh, level.problem, len(level.frames), order, **keywords)
        for frame, (value, mode) in enumerate(zip(modes.values, modes.solutions, strict=True)):
            rows = {
                "eigenvalues": [{"dofs": mode.dofs, "index": frame + 1, "eigenvalue": float(value)}]
            }
            yield Solved(mode, rows=rows, frame=frame, is_main=frame == 0, is_measured=False)
