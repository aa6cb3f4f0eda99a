"""A new project: a Snakefile that includes the installed workflow, and a commented config."""

from pathlib import Path

from polyds.common.files import write_text
from polyds.errors import ConfigError
from polyds.pipeline import workflow_file

# Where each file of the workflow's folder goes.
_FILES = {
    "starter/Snakefile": "Snakefile",
    "starter/config.yaml": "config/config.yaml",
    "starter/profile.yaml": "profiles/default/config.yaml",
    "schemas/config.schema.json": "config/config.schema.json",
    "profiles/slurm/config.yaml": "config/slurm/config.yaml",
}


def create_project(folder: Path) -> list[Path]:
    """The files written. Nothing is, if any of them exists."""
    targets = [folder / target for target in _FILES.values()]
    for target in targets:
        if target.exists():
            raise ConfigError(f"{target} exists, and is left as it is; choose another folder")
    for source, target in zip(_FILES, targets, strict=True):
        write_text(target, workflow_file().parent.joinpath(source).read_text(encoding="utf-8"))
    (folder / "meshes" / "input").mkdir(parents=True, exist_ok=True)
    return targets
