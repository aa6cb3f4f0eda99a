"""Stored solutions as VTK files."""

from polyds.errors import PolydsError
from polyds.io.stored import load_archive, result_from
from polyds.io.writers import write_collection, write_solution_vtu
from polyds.pipeline import paths
from polyds.pipeline.jobs import Job


def export_level(job: Job, threads: int) -> None:
    where = job["study"], job["family"], job["level"]
    for run in job["runs"]:
        for source in paths.of_run(where, run, job["kind"], len(job["frames"]), "npz"):
            _export(source, job["subdivisions"], threads)
        if job["frames"]:
            series = paths.series(*where, run, job["kind"])
            write_collection(series, paths.frames(series, len(job["frames"]), "vtu"), job["frames"])


def _export(source: str, subdivisions: int | None, threads: int) -> None:
    content = load_archive(source)
    result = result_from(content, source, threads=threads)
    record = {"config": content["config"] | {"subdivisions": subdivisions}}
    target = source.removesuffix("npz") + "vtu"
    try:
        write_solution_vtu(target, result, content["cell_figures"], subdivisions, record)
    except MemoryError:
        raise PolydsError(
            f"{target}: out of memory; lower the study's `subdivisions`, or set `vtk: false`"
        ) from None


def collect_levels(job: Job, threads: int) -> None:
    where = job["study"], job["family"]
    for run in job["runs"]:
        files = [paths.solution(*where, level, run, "vtu") for level in job["levels"]]
        write_collection(paths.collection(*where, run), files, range(len(files)))
