"""What a plain run shows of Snakemake's own output: its progress, and faults that are not ours."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

_ROUTINE_EVENTS = {
    "workflow_started",
    "run_info",
    "resources_info",
    "job_info",
    "group_info",
    "job_started",
    "job_finished",
}
_ROUTINE_LINES = ("Select jobs", "Execute ", "Using shell", "Provided ", "Rules claiming", "host: ")
# What Snakemake adds to a job's own message.
_AFTERMATH = (
    "RuleException",
    "Removing output files",
    "Will exit after",
    "Shutting down",
    "Exiting because",
    "WorkflowError:\nAt least one job did not",
)
_PROGRESS_LINES = 10


class _Brief(logging.Filter):
    def __init__(self, workflow: Any) -> None:
        super().__init__()
        self._workflow, self._shown, self._failed = workflow, 0, set[str]()

    def filter(self, record: logging.LogRecord) -> bool:
        event, text = str(getattr(record, "event", "")), str(record.msg or "").lstrip()
        if event == "progress":
            reached = _PROGRESS_LINES * vars(record)["done"] // vars(record)["total"]
            is_new, self._shown = reached > self._shown, reached
            return bool(is_new)
        if event == "job_error" and (found := _own_error(vars(record)["log"])):
            path, message = found
            if path not in self._failed:
                # A local job has printed its message itself.
                said = "" if self._workflow.local_exec else f"error: {message}\n"
                print(f"{said}That job's log is {path}", flush=True)
            self._failed.add(path)
            return False
        is_ours = "-m polyds.pipeline" in text or (self._failed and text.startswith(_AFTERMATH))
        return not (event in _ROUTINE_EVENTS or text.startswith(_ROUTINE_LINES) or is_ours)


def _after_last(marker: str, logs: list[str]) -> tuple[str, str] | None:
    """The first log in which a line starts with `marker`, and all that follows the last such."""
    for path in logs:
        with suppress(OSError):
            text = "\n" + Path(path).read_text("utf-8", "replace")
            _, found, rest = text.rpartition(f"\n{marker}")
            if found:
                return path, rest
    return None


def _own_error(logs: list[str]) -> tuple[str, str] | None:
    """A job's log and the message that it ended with, unless it crashed or was killed."""
    found = _after_last("error: ", logs)
    return found and (found[0], found[1].strip())


def last_error(logs: list[str]) -> str | None:
    """A job's own message, or else the exception at the end of its traceback."""
    if found := _own_error(logs):
        return found[1]
    found = _after_last("Traceback (most recent call last):\n", logs)
    lines = found[1].splitlines() if found else []
    return next((line for line in lines if not line.startswith(" ")), None)


def shorten_output(workflow: Any) -> None:
    """Unless the user asks for more. The file in `.snakemake/log/` has it all."""
    settings = workflow.output_settings
    if settings.verbose or settings.printshellcmds or settings.dryrun or settings.debug_dag:
        return
    for handler in logging.getLogger("snakemake.logging").handlers:
        is_new = not any(isinstance(known, _Brief) for known in handler.filters)
        if handler.name == "DefaultStreamHandler" and is_new:
            handler.addFilter(_Brief(workflow))
