"""Two quick ways to run a config. `support.snakemake` is the slow one, with a new Python."""

import atexit
import multiprocessing
import os
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from support import snakemake_command

from polyds.pipeline import paths
from polyds.pipeline.plan.whole import Plan
from polyds.pipeline.running import run

# Imports take Snakemake ten times as long as a dry run does, so each run is forked after them.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "pytest",
        "snakemake.cli",
        "snakemake.executors.local",
        "snakemake.persistence.db",
        "snakemake.report.html_reporter",
        "polyds.pipeline.startup",
    ]
)


def _main(arguments, folder, environment, output):
    from snakemake.cli import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    # Without bytecode, each job would compile the package again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for stream in (1, 2):
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), stream)
    sys.argv = ["snakemake", *map(str, arguments)]
    try:
        main()
    finally:
        atexit._run_exitfuncs()


def forked_snakemake(folder, *arguments):
    """The exit status and the output of Snakemake, started in `folder` with these arguments."""
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as output:
        process = _FORKS.Process(
            target=_main, args=(arguments, folder, dict(os.environ), output.name)
        )
        process.start()
        process.join()
        return process.exitcode, output.read()


def snakemake(folder, config, *options, fails=False):
    """As `support.snakemake`."""
    status, output = forked_snakemake(folder, *snakemake_command(folder, config, *options)[3:])
    assert (status != 0) == fails, output[-6000:]
    return output


def plan_of(folder, config):
    """`config` is a file, or the text of one."""
    if isinstance(config, str):
        (folder / "run.yaml").write_text(config, encoding="utf-8")
        config = folder / "run.yaml"
    with chdir(folder):
        return Plan([config], {}, None)


def make(task):
    if all(Path(file).exists() for file in task.outputs):
        return
    for earlier in task.needs.values():
        make(earlier)
    log = Path(paths.log(task.step, Path(task.receipt.path).stem))
    for file in [*task.outputs, log]:
        Path(file).parent.mkdir(parents=True, exist_ok=True)
    run(task.job_file(), str(log), "1")


def run_here(folder, config):
    """Run every job in this process, which has the kernels loaded, and return the results' folder.

    Snakemake must then agree that these are all the files that its rules ask for.
    """
    plan = plan_of(folder, config)
    with chdir(folder):
        make(plan.report())
        for study, options in plan.studies.items():
            for family in plan.config.families_of(study) if options.vtk else []:
                make(plan.collection(study, family))
    assert "Nothing to be done" in snakemake(folder, config)
    return folder / "results"
