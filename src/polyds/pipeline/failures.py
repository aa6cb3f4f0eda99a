"""After a run with `--keep-going` has failed: a report of what is current, which names what failed.

Snakemake starts no job whose inputs are missing, so these are written once it has finished. Their
keys differ from those of the whole report and table, which the next run therefore writes anew.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from polyds.pipeline import internals, paths
from polyds.pipeline.jobs import SUBJECT, Job, Task
from polyds.pipeline.plan.meshes import outputs_of
from polyds.pipeline.plan.whole import Plan
from polyds.pipeline.terminal import last_error

# By the step, or else by its module.
_STAGES = {
    "meshing": "the mesh",
    "regularity": "the regularity of the mesh",
    "solving": "the solve",
    "export": "the export",
    "pictures": "a picture",
    "summaries": "a table",
    "summaries.write_report": "the report",
}


def report_failures(plan: Plan, workflow: Any) -> Task:
    """Write the report without what failed, and return the task that vouches for it."""
    report, failures = plan.report(), []
    writers = outputs_of(list(plan.tasks.values()))
    for job in _failed_jobs(workflow):
        stopped = workflow.dag.bfs(workflow.dag.depending, job)
        tasks = [writers[file] for own in stopped for file in own.output[:1] if file in writers]
        # A rule of the user's counts only if one of ours waits for it.
        if tasks:
            failures.append(_failure(job, tasks, writers))
        for task in tasks:
            _remove_stale(task)
    if not failures:
        return report
    families = _measured_families(plan)
    if families and families != report.description["families"]:
        _run(_regularity_table(plan, families))
    partial = _partial_report(plan, families, sorted(failures, key=lambda own: own["stage"]))
    _run(partial)
    return partial


def _failed_jobs(workflow: Any) -> Iterator[Any]:
    for job in internals.failed_jobs(workflow):
        members = list(job.jobs) if job.is_group() else [job]
        # A group on a cluster fails as one, and only the logs tell which of its jobs did.
        yield from [own for own in members if last_error(own.log)] or members


def _failure(job: Any, stopped: list[Task], writers: dict[str, Task]) -> Job:
    """`stopped` has the job's own task, if it is one of ours, and all that wait for it."""
    if task := writers.get(job.output[0]):
        kind = _STAGES.get(task.step) or _STAGES[task.step.partition(".")[0]]
        subject = "/".join(task.description[key] for key in SUBJECT if key in task.description)
        stage = f"{kind} {subject}".strip()
    else:
        stage = f"the rule {job.name}"
    return {
        "stage": stage,
        "reason": last_error(job.log) or "it left no message, and may have been killed",
        "log": next((str(file) for file in job.log if Path(file).exists()), None),
        "studies": sorted({own.description.get("study", "") for own in stopped} - {""}),
    }


def _remove_stale(task: Task) -> None:
    """As Snakemake would have on starting the job. Beside a new report, they would look current."""
    for file in task.outputs if task.is_stale() else []:
        with suppress(OSError):
            Path(file).unlink()


def _is_current(task: Task) -> bool:
    return task.receipt.covers(task.outputs)


def _measured_families(plan: Plan) -> dict[str, Any]:
    found = {}
    for name, family in plan.regularity_table().description["families"].items():
        if levels := [own for own in family["levels"] if _is_current(plan.measure(name, own))]:
            found[name] = family | {"levels": levels}
    return found


def _regularity_table(plan: Plan, families: dict[str, Any]) -> Task:
    measures = [plan.measure(name, own) for name in families for own in families[name]["levels"]]
    description = {"families": families}
    return replace(plan.regularity_table(), description=description, needs=outputs_of(measures))


def _partial_report(plan: Plan, families: dict[str, Any], failures: list[Job]) -> Task:
    """A study is shown only with all its levels, since its answers come from the last."""
    whole = plan.report()
    needs = {file: task for file, task in whole.needs.items() if task.receipt.covers([file])}
    description = {
        **whole.description,
        "families": families,
        "studies": [
            study
            for study in whole.description["studies"]
            if plan.study_tables(study["study"]).needs.keys() <= needs.keys()
        ],
        "missing": [file for file in whole.needs if file not in needs],
        "failures": failures,
    }
    return replace(whole, description=description, needs=needs)


def _run(task: Task) -> None:
    """In a process of its own, which reports its own faults."""
    log = Path(paths.log("after_failure", task.step.partition(".")[2]))
    log.parent.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-P", "-m", "polyds.pipeline", task.job_file(), str(log), "1"]
    subprocess.run(command, check=False)
