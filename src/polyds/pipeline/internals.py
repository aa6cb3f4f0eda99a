"""What polyds uses of Snakemake's private parts; `pyproject.toml` has the last version tested."""

import sys
from collections.abc import Iterable
from typing import Any


def force(workflow: Any, files: Iterable[str]) -> None:
    """As `--rerun-incomplete` does. Unlike `--forcerun`, it adds no target."""
    if not isinstance(forced := getattr(workflow.dag, "forcefiles", None), set):
        sys.exit(
            "polyds cannot make this version of Snakemake redo stale results; install one that it "
            "supports, as `pip check` shows"
        )
    forced.update(files)


def failed_jobs(workflow: Any) -> list[Any]:
    """None if the user stopped the run, or if Snakemake does not tell."""
    was_stopped = getattr(workflow.scheduler, "_user_kill", True)
    return [] if was_stopped else list(getattr(workflow.scheduler, "failed", []))
