"""The steps that gather all levels: tables, convergence plots and the report."""

from polyds.common.files import write_text
from polyds.pipeline import paths
from polyds.pipeline.jobs import Job, write_json
from polyds.pipeline.report import page, table_formats, tables
from polyds.pipeline.report.names import Names
from polyds.pipeline.report.results import StudyResults, regularity_rows
from polyds.pipeline.report.study_tables import TABLES, StudyTable, details


def tabulate_regularity(job: Job, threads: int) -> None:
    rows = regularity_rows(job["families"])
    by_sides = sorted(
        {key for row in rows for key in row if key.endswith("_sides")}, key=lambda k: (len(k), k)
    )
    columns = [key for key in rows[0] if key not in (*by_sides, "notes", "published")] + by_sides
    filled = [dict.fromkeys(by_sides, 0) | row for row in rows]
    write_text(paths.REGULARITY_CSV, table_formats.as_csv(columns, filled))
    write_text(paths.REGULARITY_TEX, table_formats.as_latex([tables.regularity(rows)]))


def tabulate_study(job: Job, threads: int) -> None:
    from polyds.pipeline.report.figures.drawing import save_figure
    from polyds.pipeline.report.figures.plots import convergence_figure

    name, results = job["study"], StudyResults(job["study"], job["families"])
    for table in TABLES.values():
        if not table.key:
            _write(results, table)
    write_text(
        paths.of_study(name, "convergence.tex"),
        table_formats.as_latex(details(results, Names(job["quantities"]))),
    )
    against = "order" if results.has_orders and not results.has_levels else "h"
    save_figure(paths.of_study(name, "convergence.png"), convergence_figure(results, against))
    save_figure(paths.of_study(name, "unknowns.png"), convergence_figure(results, "dofs"))


def tabulate(job: Job, threads: int) -> None:
    """A table that only some studies have."""
    _write(StudyResults(job["study"], job["families"]), TABLES[job["name"]])


def _write(results: StudyResults, table: StudyTable) -> None:
    rows = [row | row["parameters"] for row in results.at_all_times[table.name]]
    cases = [*results.swept, *["time"] * (results.time is not None)]
    text = table_formats.as_csv(
        [*table.first_columns.split(), *cases, *table.columns.split()], rows
    )
    write_text(paths.of_study(results.name, f"{table.name}.csv"), text)
    if "png" in table.suffixes:
        from polyds.pipeline.report.figures.drawing import save_figure

        save_figure(paths.of_study(results.name, f"{table.name}.png"), table.plot(results))


def write_report(job: Job, threads: int) -> None:
    meshes = regularity_rows(job["families"])
    studies = [
        (StudyResults(study["study"], study["families"]), Names(study["quantities"]))
        for study in job["studies"]
    ]
    write_json(paths.PROVENANCE, {"config": job["config"]})
    write_text(paths.SUMMARY, page.summary(job, meshes, studies))
    write_text(paths.REPORT, page.html(job, meshes, studies))
