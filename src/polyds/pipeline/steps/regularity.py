"""Measuring the shape regularity of one mesh."""

from polyds.io.stored import load_mesh
from polyds.mesh.regularity import summarize
from polyds.pipeline import paths
from polyds.pipeline.jobs import Job, write_json


def measure_regularity(job: Job, threads: int) -> None:
    mesh = load_mesh(paths.mesh(job["family"], job["level"]))
    content = {"config": job, "figures": summarize(mesh, mesh.sigma), "notes": mesh.notes}
    write_json(paths.regularity(job["family"], job["level"]), content)
