"""What each output was made for. Dates and Snakemake's own records are never trusted for that.

A job that finishes leaves a receipt beside the results, with its key and a digest of each output.
"""

import hashlib
import json
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from polyds.common.files import guarded_writes, write_text
from polyds.errors import PolydsError
from polyds.pipeline import paths

_BYTES_WORTH_REMEMBERING = 250_000
# Some disks keep times to two seconds, so a younger file could change again unseen.
_SETTLED_SECONDS = 2


def text_digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def file_digest(file: str) -> str | None:
    """Of the content, or None if it cannot be read. Large files are read once for each change."""
    try:
        status = Path(file).stat()
        # Any write sets the change time, and no tool can set it back.
        state = [file, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]
        note = Path(paths.JOBS, "digests", text_digest(state))
        settled = time.time() - status.st_ctime > _SETTLED_SECONDS
        remember = settled and status.st_size > _BYTES_WORTH_REMEMBERING
        if remember and note.exists():
            return note.read_text()
        with Path(file).open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None
    if remember:
        with suppress(OSError):
            write_text(note, digest)
    return digest


class Receipt(NamedTuple):
    """Where a job's receipt is kept, and the key that it should hold."""

    path: str
    key: str

    def covers(self, files: Iterable[str]) -> bool:
        """Whether each of these files is just as a job with this key wrote it."""
        try:
            content = json.loads(Path(self.path).read_bytes())
            digests = content["outputs"] if content["key"] == self.key else {}
        except (OSError, ValueError, KeyError, TypeError):
            digests = {}
        return all(file in digests and digests[file] == file_digest(file) for file in files)

    def write(self, files: Iterable[str]) -> None:
        digests = {file: file_digest(file) for file in files}
        write_text(self.path, json.dumps({"key": self.key, "outputs": digests}, indent=1))


class SupersededError(Exception):
    """A later run has started the same job."""


@contextmanager
def accounted(order: Mapping[str, Any], run: int) -> Iterator[None]:
    """Let a step write only while no later run has its job, and vouch for what it wrote.

    Args:
        order: the content of `Task.job_file`.
        run: the number of the Snakemake run; later runs have larger numbers.
    """
    receipt = Receipt(*order["receipt"])
    claims = Path(paths.JOBS, "claims", Path(receipt.path).stem)
    claims.mkdir(parents=True, exist_ok=True)
    (claims / str(run)).touch()

    def check_claim() -> None:
        if any(int(claim.name) > run for claim in claims.glob("[0-9]*")):
            raise SupersededError

    check_claim()
    _check_inputs(order)
    with guarded_writes(check_claim):
        yield
        check_claim()
        _check_inputs(order)
        receipt.write(order["outputs"])


def _check_inputs(order: Mapping[str, Any]) -> None:
    for file, digest in order["sources"].items():
        if file_digest(file) != digest:
            raise PolydsError(f"{file}: changed during the run; run Snakemake again")
    # A receipt may cover thousands of frames, so it is read once for them all.
    needs: dict[Receipt, list[str]] = {}
    for file, receipt in order["needs"].items():
        needs.setdefault(Receipt(*receipt), []).append(file)
    for receipt, files in needs.items():
        if not receipt.covers(files):
            file = next((file for file in files if not receipt.covers([file])), files[0])
            raise PolydsError(
                f"{file}: was made from another config, input file or version of polyds than this "
                "job asks for; run Snakemake again, and let it make that file too"
            )
