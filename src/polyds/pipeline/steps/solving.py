"""Solving one study on one mesh, and storing the solutions and their measures."""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from polyds.common.progress import stage
from polyds.io.stored import load_mesh, save_archive
from polyds.io.stored_solutions import problem_reference, result_content
from polyds.mesh.mesh import Mesh
from polyds.pipeline import paths
from polyds.pipeline.jobs import Job, write_json
from polyds.pipeline.report.study_tables import TABLES
from polyds.pipeline.studies.kinds import KINDS
from polyds.pipeline.studies.level import Level, Row
from polyds.pipeline.studies.measuring import measure
from polyds.solution.solution import result_of


def solve_level(job: Job, threads: int) -> None:
    """Store each solution with its figures per cell, and the level's rows of the study's tables."""
    where, kind = (job["study"], job["family"], job["level"]), KINDS[job["kind"]]
    mesh = load_mesh(paths.mesh(job["family"], job.get("case", {}).get("mesh", job["level"])))
    level = Level(job, mesh, threads)
    tables: dict[str, list[Row]] = defaultdict(list)
    files = {
        tuple(run): paths.of_run(where, run, kind.series, len(level.frames), "npz")
        for run in level.runs
    }
    references: dict[str, dict[str, str]] = {}
    # Only a run's usual file has what may be long, and is the same for all its times or modes.
    brief = {key: value for key, value in job.items() if key not in ("frames", "problem")}
    for solved in kind.solutions(level):
        solution = solved.solution
        run = solution.method, solution.order
        with level.running(*run), stage("measures"):
            figures, rows = measure(solved, level.options)
        for name, table in TABLES.items():
            if level.options.get(table.key, True) and (own := table.rows(solved, level)):
                rows[name] = own
        heading = {"method": solution.method, "order": solution.order, **_size(solution.mesh)}
        heading |= {} if solution.time is None else {"time": solution.time}
        for name, own in (rows | solved.rows).items():
            tables[name] += [heading | row for row in own]
        content = {"config": job, "cell_figures": figures, **result_content(result_of(solution))}
        content |= solved.stored
        main = files[run][0]
        if solved.frame is not None:
            if main not in references:
                references[main] = problem_reference(main, content["problem"])
            own_file = files[run][1 + solved.frame]
            save_archive(own_file, content | {"config": brief, "problem": references[main]})
        if solved.is_main:
            save_archive(main, content)
    write_json(
        paths.measures(*where),
        {"config": job, **_size(level.mesh), "tables": tables, "warnings": level.warnings},
    )
    for run in level.runs:
        for name in paths.SERIES:
            count = len(level.frames) if name == kind.series else 0
            _drop_frames(Path(paths.series(*where, run, name)), count)


def _drop_frames(series: Path, count: int) -> None:
    """Remove those after the first `count`, which a viewer would take for part of the series."""
    folder = series.with_suffix("")
    for file in [*folder.glob("*.npz"), *folder.glob("*.vtu")]:
        if file.stem.isdecimal() and int(file.stem) > count:
            series.unlink(missing_ok=True)
            file.unlink()
    if not count:
        with suppress(OSError):
            folder.rmdir()


def _size(mesh: Mesh) -> Row:
    return {"cells": mesh.cell_count, "h": mesh.cell_size}
