"""The report as one self-contained page, and the summary that ends a run."""

import base64
import textwrap
from collections.abc import Iterator
from pathlib import Path

import jinja2
import yaml

from polyds.errors import printable
from polyds.pipeline import paths
from polyds.pipeline.jobs import Job
from polyds.pipeline.report import answers, in_time, study_tables, tables
from polyds.pipeline.report.failures import failure_notes
from polyds.pipeline.report.layouts import when
from polyds.pipeline.report.names import Names
from polyds.pipeline.report.outlines import outline_notes
from polyds.pipeline.report.results import Row, StudyResults
from polyds.pipeline.report.table_formats import TextTable, as_text
from polyds.version import __version__

# A longer or wider table is cut in the summary, and a far longer one in the report.
_SUMMARY_ROWS, _SUMMARY_COLUMNS, _REPORT_ROWS = 24, 12, 1000
Study = tuple[StudyResults, Names]


def html(job: Job, meshes: list[Row], studies: list[Study]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"embedded": _embedded, "yaml": _yaml}
    environment.globals |= {"plots": _plots, "budget": _budget, "most_rows": _REPORT_ROWS}
    environment.globals |= {"repairs": repairs(job, meshes), "failures": failure_notes(job)}
    environment.globals["outline_notes"] = outline_notes
    environment.globals["unwanted"] = _unwanted(job)
    return environment.get_template("report.html.j2").render(
        job=job,
        meshes=meshes,
        studies=studies,
        paths=paths,
        tables=tables,
        answers=answers,
        in_time=in_time,
        study_tables=study_tables,
        version=__version__,
    )


def _embedded(picture: str | bytes) -> str:
    """A PNG file's path, or its content."""
    content = Path(picture).read_bytes() if isinstance(picture, str) else picture
    return "data:image/png;base64," + base64.b64encode(content).decode()


def _yaml(value: object) -> str:
    return yaml.safe_dump(
        value, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )


def _plots(results: StudyResults, names: Names) -> Iterator[tuple[str, bytes]]:
    # Matplotlib takes longer to import than a page without plots takes to write.
    if results.swept or results.time is not None or results.rows["profiles"]:
        from polyds.pipeline.report.figures.curves import answer_figures
        from polyds.pipeline.report.figures.drawing import png_of

        yield from ((text, png_of(figure)) for text, figure in answer_figures(results, names))


def _budget(results: StudyResults, names: Names) -> TextTable:
    title = f"budget of {names.flux} at the last level{when(results)}"
    return tables.budget(answers.finest(results.rows["budget"]), title)


def repairs(job: Job, meshes: list[Row]) -> list[str]:
    """What was changed in the user's own mesh files."""
    return [
        f"Mesh {mesh['family']}/{mesh['level']}: {'; '.join(mesh['notes'])}"
        for mesh in meshes
        if mesh["notes"] and job["config"]["meshes"][mesh["family"]]["generator"] == "file"
    ]


def _unwanted(job: Job) -> TextTable:
    files = [[file] for study in job["studies"] for file in study["unwanted"]]
    return TextTable(
        "The config no longer asks for these, so they may be out of date", ["file"], files
    )


def summary(job: Job, meshes: list[Row], studies: list[Study]) -> str:
    parts = []
    for results, names in studies:
        found = [as_text(_shortened(table)) for table in study_tables.leading(results, names)]
        found += outline_notes(results, meshes, last_levels=True)
        parts.append(f"Study {results.name}\n" + textwrap.indent("\n".join(found), "  "))
    warnings = [
        f"Warning for {results.name}, {text}" for results, _ in studies for text in results.warnings
    ]
    parts += ["\n".join(lines) for lines in (repairs(job, meshes), warnings) if lines]
    if (unwanted := _unwanted(job)).rows:
        parts.append(as_text(_shortened(unwanted)))
    parts += [
        f"{heading}\n" + textwrap.indent("\n".join(lines), "  ")
        for heading, lines in failure_notes(job).items()
    ]
    files = {
        "Report": paths.REPORT,
        "Meshes": f"{paths.mesh('<family>', '<level>', 'vtu')} and {paths.REGULARITY_CSV}",
        "Tables": paths.of_study("<study>", "*.csv"),
        "Solutions": paths.of_study("<study>", "<family>/<level>/<method>_r<order>.vtu"),
    }
    parts.append("\n".join(f"{name + ':':11}{path}" for name, path in files.items()))
    return printable("\n" + "\n\n".join(parts) + "\n", keep="\n")


def _shortened(table: TextTable) -> TextTable:
    """Its first columns and its first and last rows, under a title that says so."""
    rows, half = table.rows, _SUMMARY_ROWS // 2
    if len(rows) <= _SUMMARY_ROWS and len(table.header) <= _SUMMARY_COLUMNS:
        return table
    if len(rows) > _SUMMARY_ROWS:
        rows = [*rows[:half], ["..."] * len(table.header), *rows[-half:]]
    header, *rows = (row[:_SUMMARY_COLUMNS] for row in [table.header, *rows])
    title = f"{table.title} (in part; the report has more)"
    return TextTable(title, header, rows, notes=table.notes)
