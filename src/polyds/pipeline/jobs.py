"""A job's description as a file, named by its content and by the code that runs it.

A rule has the file's name as a parameter, so Snakemake reruns the job when either changes. No
config text enters a shell command.
"""

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from polyds.common.files import write_text
from polyds.pipeline import paths
from polyds.version import __version__

Job = Mapping[str, Any]
_PACKAGE = Path(__file__).resolve().parents[1]
_MESHING = ("common", "geometry", "mesh", "io")
_NUMERICS = (*_MESHING, "linalg", "elements", "problem", "discrete", "solution", "solvers")
_REPORTING = ("common", "pipeline/report", "pipeline/steps/summaries.py")
# For each step: its module under `steps/`, and the other code that its result depends on.
STEPS = {
    "generate_mesh": ("meshing", _MESHING),
    "measure_regularity": ("regularity", ("mesh",)),
    "solve_level": ("solving", _NUMERICS),
    "export_level": ("export", _NUMERICS),
    "collect_levels": ("export", ("io",)),
    "draw_meshes": ("pictures", _REPORTING),
    "draw_fields": ("pictures", _NUMERICS + _REPORTING),
    "draw_element": ("pictures", ("linalg", "elements", *_REPORTING)),
    "tabulate_regularity": ("summaries", _REPORTING),
    "tabulate_study": ("summaries", _REPORTING),
    "write_report": ("summaries", _REPORTING),
}


@cache
def _fingerprint(part: str) -> str:
    place = _PACKAGE / part
    files = [place] if place.is_file() else sorted(place.rglob("*.*"))
    sources = [file.read_bytes() for file in files if "__pycache__" not in file.parts]
    return hashlib.sha256(b"\0".join(sources)).hexdigest()


def job_file(step: str, description: Job, more_code: tuple[str, ...] = ()) -> str:
    module, parts = STEPS[step]
    code = [_fingerprint(part) for part in (f"pipeline/steps/{module}.py", *parts, *more_code)]
    text = json.dumps({"step": step, **description})
    digest = hashlib.sha256(json.dumps([text, code, __version__]).encode()).hexdigest()
    path = Path(paths.JOBS, f"{step}-{digest[:20]}.json")
    if not path.exists():
        write_text(path, text)
    return str(path)


def read_json(path: str) -> Any:
    return json.loads(Path(path).read_text(encoding="utf-8"))


def write_json(path: str, content: Job) -> None:
    text = json.dumps({"polyds_version": __version__, **content}, indent=1, ensure_ascii=False)
    write_text(path, text + "\n")
