"""Progress, warnings and errors as plain lines, for the pipeline's steps and the command line."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from polyds.common.progress import log
from polyds.errors import PolydsError


def escape_unprintable() -> None:
    """Print what the encoding of stdout lacks as escapes, as Python does on stderr."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def plain_messages(prefix: str, log_file: str | None = None) -> Iterator[None]:
    """Show the log, and end a user's mistake with its message and exit status 1."""
    console = logging.StreamHandler(sys.stderr)
    console.setLevel(logging.INFO)
    console.setFormatter(logging.Formatter(prefix.replace("%", "%%") + "%(message)s"))
    handlers: list[logging.Handler] = [console]
    if log_file:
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
