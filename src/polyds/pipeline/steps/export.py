"""Stored solutions as VTK files."""

from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.errors import PolydsError
from polyds.io.stored import load_archive
from polyds.io.stored_solutions import result_from
from polyds.io.writers import write_collection, write_solution_vtu
from polyds.pipeline import paths
from polyds.pipeline.jobs import Job
from polyds.problem.problem import Problem


def export_level(job: Job, threads: int) -> None:
    where = job["study"], job["family"], job["level"]
    for run in job["runs"]:
        problem = None
        for source in paths.of_run(where, run, job["series"], len(job["frames"]), "npz"):
            problem = _export(source, problem, job["subdivisions"], threads)
        if job["frames"]:
            series = paths.series(*where, run, job["series"])
            write_collection(series, paths.frames(series, len(job["frames"]), "vtu"), job["frames"])


def _export(
    source: str, problem: Problem | None, subdivisions: int | None, threads: int
) -> Problem:
    """Returns the problem, so that it is read once for all the times of a run."""
    content = load_archive(source)
    result = result_from(content, source, problem, threads)
    record = {"config": content["config"] | {"subdivisions": subdivisions}}
    target = source.removesuffix("npz") + "vtu"
    try:
        write_solution_vtu(target, result, content["cell_figures"], subdivisions, record)
    except MemoryError:
        raise PolydsError(
            f"{target}: out of memory; lower the study's `subdivisions`, or set `vtk: false`"
        ) from None
    if "paths" in content:
        _write_lines(paths.flow_paths(source), content["paths"], content["path_times"], record)
    return result.problem


def _write_lines(target: str, lines: list[Array], times: list[Array], record: Any) -> None:
    """Each line is (n, 2), with times (n,)."""
    import pyvista

    from polyds.io.formats.vtk.files import write_grid

    ends = np.cumsum([len(line) for line in lines])
    # A line needs two points, even if its path ends where it starts.
    loops = [np.resize(own, max(len(own), 2)) for own in np.split(np.arange(ends[-1]), ends[:-1])]
    grid = pyvista.UnstructuredGrid(
        np.concatenate([[len(loop), *loop] for loop in loops]),
        np.full(len(lines), pyvista.CellType.POLY_LINE),
        np.pad(np.concatenate(lines), [(0, 0), (0, 1)]),
    )
    grid.point_data["travel_time"] = np.concatenate(times)
    grid.cell_data["path"] = np.arange(1, len(lines) + 1)
    write_grid(target, grid, record)


def collect_levels(job: Job, threads: int) -> None:
    where = job["study"], job["family"]
    for run in job["runs"]:
        files = [paths.solution(*where, level, run, "vtu") for level in job["levels"]]
        write_collection(paths.collection(*where, run), files, range(len(files)))
