"""The config, the steps that the rules call, and the tables, figures and report."""

from pathlib import Path


def workflow_file() -> Path:
    """The file that a project's Snakefile includes: in the checkout, or else in the package."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "workflow" / "stages.smk"
    return installed if installed.exists() else package.parents[1] / "workflow" / "stages.smk"
