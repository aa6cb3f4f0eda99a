"""What happens as Snakemake reads the Snakefile, and when a run ends."""

import fcntl
import os
import pickle
import shutil
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from polyds.common.files import atomic
from polyds.errors import ConfigError
from polyds.pipeline import failures, internals, paths, workers
from polyds.pipeline.config.choice import chosen_config, for_polyds
from polyds.pipeline.jobs import SUBJECT, Task
from polyds.pipeline.messages import escape_unprintable
from polyds.pipeline.plan.whole import Plan
from polyds.pipeline.terminal import shorten_output

# Jobs run with the Python that runs Snakemake. As a parameter, its path would rerun every job
# whenever it was spelled differently.
RUN_STEP = (
    '"$POLYDS_PYTHON" -P -m polyds.pipeline {params.job:q} {log:q} {threads} {resources.mem_mb}'
)
_PLANS = Path(paths.JOBS, "plans")


class Run:
    """Checks the config, and gives the rules their inputs and job files."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._files_seen = workflow, len(workflow.configfiles)
        os.environ["POLYDS_PYTHON"] = sys.executable
        if workflow.is_main_process or "POLYDS_RUN" not in os.environ:
            os.environ["POLYDS_RUN"] = str(_run_number())
        if not workflow.is_main_process:
            workers.forbid()
        elif not workflow.output_settings.dryrun:
            workers.allow()
        if workflow.modifier.modify_path(paths.REPORT, "output") != paths.REPORT:
            sys.exit("polyds cannot take a module's `prefix`; choose a folder with --directory")
        # A cluster job reads the Snakefile again, and the config may have been edited by then.
        stored = _PLANS / f"{os.environ['POLYDS_RUN']}-{workflow.modifier.namespace}"
        if not workflow.is_main_process and stored.exists():
            self.plan: Plan = pickle.loads(stored.read_bytes())
            return
        try:
            self.plan = Plan(*chosen_config(workflow))
        except ConfigError as error:
            sys.exit(f"The config cannot be used:\n{error}")
        if workflow.is_main_process:
            shorten_output(workflow)
            with suppress(OSError), atomic(stored) as scratch:
                scratch.write_bytes(pickle.dumps(self.plan))
            # Some network disks have no locks; there, `snakemake --unlock` does this.
            with suppress(OSError):
                _clear_stale_locks()

    def inputs(self, task_of: Callable[..., Task]) -> Callable[[Any], list[str]]:
        """A rule's input function. It also marks the job for a rerun if its outputs are stale."""

        def files(wildcards: Any) -> list[str]:
            self._check_late_config()
            task = task_of(*_subject(wildcards))
            if self._workflow.is_main_process:
                stale = task.outputs if task.is_stale() else []
                internals.force(self._workflow, stale + task.lost_frames())
            return task.inputs()

        return files

    def job(self, task_of: Callable[..., Task]) -> Callable[[Any], str]:
        """A rule's parameter: the file that describes its job."""
        return lambda wildcards: task_of(*_subject(wildcards)).job_file()

    def print_summary(self) -> None:
        _print_summary(self.plan.report())

    def report_failures(self) -> None:
        """If the run was to keep going and to end in a report, and the user did not stop it."""
        workflow = self._workflow
        if not workflow.execution_settings.keep_going or not internals.failed_jobs(workflow):
            return
        if workflow.is_main_process and any(paths.REPORT in j.output for j in workflow.dag.jobs):
            _print_summary(failures.report_failures(self.plan, workflow))

    def _check_late_config(self) -> None:
        files = self._workflow.configfiles
        late, self._files_seen = for_polyds(files[self._files_seen :]), len(files)
        if late:
            sys.exit(f"{late[0]}: move its `configfile:` line above the one that includes polyds")


def _print_summary(report: Task) -> None:
    """Unless it is left from another config, as after a run for some other target."""
    if report.receipt.covers([paths.SUMMARY]):
        escape_unprintable()
        print(Path(paths.SUMMARY).read_text(encoding="utf-8"), flush=True)


def _subject(wildcards: Any) -> list[str]:
    return [wildcards.get(key) for key in SUBJECT if wildcards.get(key) is not None]


@cache
def _run_number() -> int:
    """The time, or more if an earlier run in this folder had a clock that was ahead."""
    earlier = [int(plan.name.partition("-")[0]) + 1 for plan in _PLANS.glob("[0-9]*")]
    return max([time.time_ns(), *earlier])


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
