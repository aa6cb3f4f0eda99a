"""Solving one study on one mesh, and storing the solutions and their measures."""

from collections import defaultdict

from polyds.common.progress import stage
from polyds.io.stored import result_content, save_archive
from polyds.mesh.mesh import Mesh
from polyds.pipeline import paths
from polyds.pipeline.jobs import Job, write_json
from polyds.pipeline.steps.studies import adaptive, steady
from polyds.pipeline.steps.studies.level import Level, Row
from polyds.pipeline.steps.studies.measuring import measure
from polyds.solution.solution import result_of

_KINDS = {"steady": steady.solutions, "adaptive": adaptive.solutions}


def solve_level(job: Job, threads: int) -> None:
    """Store each solution with its figures per cell, and the level's rows of the study's tables."""
    where, level = (job["study"], job["family"], job["level"]), Level(job, threads)
    tables: dict[str, list[Row]] = defaultdict(list)
    for solved in _KINDS[job["kind"]](level):
        solution = solved.solution
        run = solution.method, solution.order
        with level.running(*run), stage("measures"):
            figures, rows = measure(solved, level.options)
        heading = {"method": solution.method, "order": solution.order, **_size(solution.mesh)}
        for table, own in (rows | solved.rows).items():
            tables[table] += [heading | row for row in own]
        content = {"config": job, "cell_figures": figures, **result_content(result_of(solution))}
        save_archive(paths.solution(*where, run, "npz"), content)
    write_json(
        paths.measures(*where),
        {"config": job, **_size(level.mesh), "tables": tables, "warnings": level.warnings},
    )


def _size(mesh: Mesh) -> Row:
    return {"cells": mesh.cell_count, "h": mesh.cell_size}
