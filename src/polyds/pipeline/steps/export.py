"""Stored solutions as VTK files."""

from polyds.errors import PolydsError
from polyds.io.stored import load_archive, result_from
from polyds.io.writers import write_collection, write_solution_vtu
from polyds.pipeline import paths
from polyds.pipeline.jobs import Job


def export_level(job: Job, threads: int) -> None:
    where = job["study"], job["family"], job["level"]
    for run in job["runs"]:
        source = paths.solution(*where, run, "npz")
        content = load_archive(source)
        result = result_from(content, source, threads=threads)
        record = {"config": content["config"] | {"subdivisions": job["subdivisions"]}}
        target = paths.solution(*where, run, "vtu")
        try:
            write_solution_vtu(target, result, content["cell_figures"], job["subdivisions"], record)
        except MemoryError:
            raise PolydsError(
                f"{target}: out of memory; lower the study's `subdivisions`, or set `vtk: false`"
            ) from None


def collect_levels(job: Job, threads: int) -> None:
    where = job["study"], job["family"]
    for run in job["runs"]:
        files = [paths.solution(*where, level, run, "vtu") for level in job["levels"]]
        write_collection(paths.collection(*where, run), files)
