"""What happens as Snakemake reads the Snakefile, and when a run ends."""

import fcntl
import os
import shutil
import socket
import sys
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
    if workflow.is_main_process and workflow.dag_settings is not None:
        workflow.dag_settings.force_incomplete = True
        _clear_stale_locks()
    return plan


def _clear_stale_locks() -> None:
    """The system frees our own lock when a run dies, which shows that Snakemake's is stale."""
    Path(paths.JOBS).mkdir(parents=True, exist_ok=True)
    # Never closed: it is held until this process ends.
    lock = os.open(Path(paths.JOBS, "lock"), os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return
    # On a shared disk, a lock may not be seen from another machine.
    host = socket.gethostname().encode()
    if os.read(lock, 1024) == host:
        shutil.rmtree(".snakemake/locks", ignore_errors=True)
    elif any(Path(".snakemake/locks").glob("*")):
        return
    os.ftruncate(lock, 0)
    os.pwrite(lock, host, 0)


def print_summary() -> None:
    if Path(paths.SUMMARY).exists():
        print(Path(paths.SUMMARY).read_text(encoding="utf-8"), flush=True)
