"""The report as one self-contained page, and the summary that ends a run."""

import base64
from pathlib import Path

import jinja2
import yaml

from polyds.pipeline import paths
from polyds.pipeline.jobs import Job
from polyds.pipeline.report import tables
from polyds.pipeline.report.rates import judge
from polyds.pipeline.report.results import Row, StudyResults
from polyds.pipeline.report.table_formats import as_text
from polyds.version import __version__


def html(job: Job, meshes: list[Row], studies: list[StudyResults]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"embedded": _embedded, "yaml": _yaml, "judged": judge}
    return environment.get_template("report.html.j2").render(
        job=job, meshes=meshes, studies=studies, paths=paths, tables=tables, version=__version__
    )


def _embedded(path: str) -> str:
    return "data:image/png;base64," + base64.b64encode(Path(path).read_bytes()).decode()


def _yaml(value: object) -> str:
    return yaml.safe_dump(
        value, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )


def summary(studies: list[StudyResults]) -> str:
    parts = [as_text(table) for results in studies for table in tables.closing(results)]
    warnings = sum(len(results.warnings) for results in studies)
    parts += [f"The solves gave {warnings} warning(s); the report lists them."] if warnings else []
    files = {
        "Report": paths.REPORT,
        "Meshes": f"{paths.mesh('<family>', '<level>', 'vtu')} and {paths.REGULARITY_CSV}",
        "Tables": paths.of_study("<study>", "*.csv"),
        "Solutions": paths.of_study("<study>", "<family>/<level>/<method>_r<order>.vtu"),
    }
    parts.append("\n".join(f"{name + ':':11}{path}" for name, path in files.items()))
    return "\n" + "\n\n".join(parts) + "\n"
