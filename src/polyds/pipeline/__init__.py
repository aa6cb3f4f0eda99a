"""The config, the steps that the rules call, and the tables, figures and report."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def workflow_file() -> Path:
    """The file that a project's Snakefile includes: in the checkout, or else in the package."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "workflow" / "stages.smk"
    return installed if installed.exists() else package.parents[1] / "workflow" / "stages.smk"


@contextmanager
def lasting_objects() -> Iterator[None]:
    """For imports: what exists at the end is never searched for garbage, not even at exit.

    That search would take a fifth of a run that has nothing to do.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()
