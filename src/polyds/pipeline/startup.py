"""What happens as Snakemake reads the Snakefile, and when a run ends."""

import fcntl
import os
import shutil
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from polyds.errors import ConfigError
from polyds.pipeline import paths
from polyds.pipeline.plan import Plan

# Jobs run with the Python that runs Snakemake. As a parameter, its path would rerun every job
# whenever it was spelled differently.
RUN_STEP = '"$POLYDS_PYTHON" -P -m polyds.pipeline {params.job:q} {log:q} {threads}'


def start(workflow: Any) -> Plan:
    """Check the config, and let this run carry on after one that was killed.

    Snakemake's own reading of the config is not used: it lets duplicate keys through, and would
    merge `--configfile` into the default.
    """
    os.environ["POLYDS_PYTHON"] = sys.executable
    settings = workflow.config_settings
    try:
        plan = Plan(
            list(settings.configfiles), settings.config, Path(workflow.main_snakefile).parent
        )
    except ConfigError as error:
        sys.exit(f"The config cannot be used:\n{error}")
    if workflow.is_main_process:
        # Some network disks have no locks; there, `snakemake --unlock` does this.
        with suppress(OSError):
            _clear_stale_locks()
    return plan


def _clear_stale_locks() -> None:
    """Each run holds a lock that the system frees. With none held, Snakemake's are stale."""
    Path(paths.JOBS).mkdir(parents=True, exist_ok=True)
    # Never closed: it is held until this process ends.
    lock = os.open(Path(paths.JOBS, "lock"), os.O_RDWR | os.O_CREAT, 0o666)
    stale, host = Path(".snakemake/locks"), socket.gethostname().encode()
    with suppress(BlockingIOError):
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # On a shared disk, a lock may not be seen from another machine.
        if os.read(lock, 1024) == host or not any(stale.glob("*")):
            shutil.rmtree(stale, ignore_errors=True)
            os.ftruncate(lock, 0)
            os.pwrite(lock, host, 0)
    fcntl.flock(lock, fcntl.LOCK_SH)


def print_summary() -> None:
    if Path(paths.SUMMARY).exists():
        print(Path(paths.SUMMARY).read_text(encoding="utf-8"), flush=True)
