"""Pictures of meshes, solutions and basis functions."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from polyds.common.arrays import Array
from polyds.errors import PolydsWarning
from polyds.io.stored import load_archive, load_mesh
from polyds.io.stored_solutions import result_from
from polyds.pipeline import paths
from polyds.pipeline.jobs import Job, read_json
from polyds.pipeline.report.figures import adaptation, pictures
from polyds.pipeline.report.figures.canvas import Mark
from polyds.pipeline.report.figures.drawing import save_figure
from polyds.pipeline.report.names import Names
from polyds.problem.fields import Places

if TYPE_CHECKING:
    from polyds.solution.result import Result


def draw_meshes(job: Job, threads: int) -> None:
    family = job["family"]
    meshes = ((level, load_mesh(paths.mesh(family, level))) for level in job["levels"])
    save_figure(paths.mesh_picture(family), pictures.mesh_figure(meshes, len(job["levels"])))


def draw_fields(job: Job, threads: int) -> None:
    from polyds.pipeline.report.figures.fields import Pictured, field_figure, mode_figure

    solutions = []
    for source in job["solutions"]:
        content = load_archive(source)
        result = result_from(content, source)
        solutions.append(Pictured(result, content["cell_figures"], content.get("paths", ())))
    style = Names(job["quantities"]), job["close_ups"]
    if job["series"] == "modes":
        figure = mode_figure([own.result for own in solutions], *style)
    else:
        first = solutions[0].result
        figure = field_figure(solutions, *style, _marks(job, first), _initial(first))
    save_figure(paths.field_picture(job["study"], job["family"], job["level"]), figure)


def _initial(result: "Result") -> Callable[[Places], Array] | None:
    """p at t = 0, if the change since then shows anything new."""
    from polyds.solution.solution import result_of
    from polyds.solvers.solve import solve

    if not result.time or result.equation.has_exact:
        return None
    if link := result.problem.links.get("initial"):
        # The study has already given this solve's warnings.
        with warnings.catch_warnings(action="ignore", category=PolydsWarning):
            start = solve(result.mesh, link.problem, result.space.method, result.space.order)
        return result_of(start).p_at
    equation = result.problem.on(result.mesh)
    (field,) = equation.fields("initial")
    return None if field.constant == 0 else field


def _marks(job: Job, result: "Result") -> list[Mark]:
    """The probes, and the answers that have a place, in this solution."""
    tables = read_json(paths.measures(job["study"], job["family"], job["level"]))["tables"]
    run = result.space.method, result.space.order, result.time
    return [
        Mark(row[name], row["x"], row["y"], row.get("quantity", "at"))
        for table, name in (("answers", "answer"), ("probes", "probe"))
        for row in tables.get(table, ())
        if (row["method"], row["order"], row.get("time")) == run and row["x"] is not None
    ]


def draw_last_meshes(job: Job, threads: int) -> None:
    where, meshes = (job["study"], job["family"], job["level"]), {}
    for run in job["runs"]:
        source = paths.solution(*where, run, "npz")
        meshes[run[1]] = result_from(load_archive(source), source).mesh
    save_figure(paths.last_mesh_picture(*where), adaptation.last_mesh_figure(meshes))


def draw_element(job: Job, threads: int) -> None:
    from polyds.elements.single import SerendipityElement

    element = SerendipityElement(job["vertices"], job["order"])
    figure = pictures.basis_figure(element, len(job["vertices"]), job["nodes"])
    save_figure(paths.element_picture(job["name"]), figure)
