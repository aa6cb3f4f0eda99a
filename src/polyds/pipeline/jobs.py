"""A job: its part of the config, what it reads and writes, and a key that changes with any of it.

A job reaches its process as a file, so no config text enters a shell command.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from polyds.common.files import write_text
from polyds.pipeline import paths
from polyds.pipeline.dependencies import fingerprint
from polyds.pipeline.receipts import Receipt, file_digest, text_digest
from polyds.version import __version__

Job = Mapping[str, Any]
# The entries of a description that tell one step's jobs apart.
SUBJECT = ("study", "family", "level", "name")


@dataclass
class Task:
    """One job as the config asks for it.

    Attributes:
        step: "module.function", under `steps/`.
        description: what the step gets, as its `Job`.
        needs: for each file of the pipeline that the step reads, the task that writes it.
        sources: the user's files that the step reads.
    """

    step: str
    description: Job
    outputs: list[str]
    needs: dict[str, "Task"] = field(default_factory=dict)
    sources: list[str] = field(default_factory=list)

    @cached_property
    def _source_digests(self) -> dict[str, str | None]:
        return {file: file_digest(file) for file in self.sources}

    @cached_property
    def receipt(self) -> Receipt:
        """What the outputs must have been made for. The key covers all the jobs before this one."""
        module, function = self.step.split(".")
        code = fingerprint(f"polyds.pipeline.steps.{module}")
        earlier = [task.receipt.key for task in self.needs.values()]
        contents = list(self._source_digests.values())
        subject = text_digest([self.description.get(key) for key in SUBJECT])
        return Receipt(
            paths.receipt(self.outputs[0], f"{function}-{subject[:20]}"),
            text_digest([self.description, contents, earlier, code, __version__]),
        )

    def is_stale(self) -> bool:
        """Whether an output exists that was not made for this task."""
        return not self.receipt.covers([file for file in self.outputs if Path(file).exists()])

    def inputs(self) -> list[str]:
        """Snakemake records all inputs with each output, so one file stands for a series."""
        needs = (
            task.outputs[0] if paths.is_frame(file) else file for file, task in self.needs.items()
        )
        return [*dict.fromkeys(needs), *self.sources]

    def lost_frames(self) -> list[str]:
        """The times or modes that it needs, to be made again, and that are gone."""
        lost = [file for file in self.needs if paths.is_frame(file) and not Path(file).exists()]
        return lost if lost and not self.receipt.covers(self.outputs) else []

    def job_file(self) -> str:
        content = {
            "step": self.step,
            "job": self.description,
            "receipt": self.receipt,
            "outputs": self.outputs,
            "sources": self._source_digests,
            "needs": {file: task.receipt for file, task in self.needs.items()},
        }
        path = Path(paths.JOBS, f"{self.step}-{text_digest(content)[:20]}.json")
        if not path.exists():
            write_text(path, json.dumps(content))
        return str(path)


def read_json(path: str) -> Any:
    return json.loads(Path(path).read_text(encoding="utf-8"))


def write_json(path: str, content: Job) -> None:
    text = json.dumps({"polyds_version": __version__, **content}, indent=1, ensure_ascii=False)
    write_text(path, text + "\n")
