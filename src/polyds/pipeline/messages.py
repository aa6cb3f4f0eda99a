"""Progress, warnings and errors as plain lines, for the pipeline's steps and the command line."""

import io
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from polyds.common.progress import log
from polyds.errors import PolydsError

_SECONDS_BETWEEN_LINES = 8


def escape_unprintable() -> None:
    """Print what the encoding of stdout lacks as escapes, as Python does on stderr."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


class _Sparing(logging.Filter):
    """A run has many jobs, so each shows progress only if it is slow. Its log has every line."""

    def __init__(self) -> None:
        super().__init__()
        self._last = time.time()

    def filter(self, record: logging.LogRecord) -> bool:
        if getattr(record, "is_in_summary", False):
            return False
        if record.levelno > logging.INFO or str(record.msg).startswith("compiling"):
            return True
        is_due = record.created - self._last > _SECONDS_BETWEEN_LINES and not hasattr(
            record, "stage"
        )
        self._last = record.created if is_due else self._last
        return is_due


@contextmanager
def plain_messages(prefix: str, log_file: str | None = None) -> Iterator[None]:
    """Show the log, and end a user's mistake with its message and exit status 1."""
    console = logging.StreamHandler(sys.stderr)
    console.setLevel(logging.INFO)
    console.setFormatter(logging.Formatter(prefix.replace("%", "%%") + "%(message)s"))
    handlers: list[logging.Handler] = [console]
    if log_file:
        console.addFilter(_Sparing())
        handlers.append(logging.FileHandler(log_file, "w", "utf-8"))
    log.setLevel(logging.DEBUG)
    log.handlers += handlers

    def show(message: Any, *_: Any, **__: Any) -> None:
        log.warning("warning: %s", message)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    except (PolydsError, OSError) as error:
        log.error("error: %s", error)
        sys.exit(1)
    except MemoryError:
        log.error("error: out of memory; use fewer cells or a lower order, or a larger machine")
        sys.exit(1)
    finally:
        for handler in handlers:
            log.removeHandler(handler)
            handler.close()
