"""Progress lines and stage timings, through the `polyds` logger, and warnings."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from polyds.errors import PolydsWarning, printable

log = logging.getLogger("polyds")
_SECONDS_BETWEEN_LINES = 10.0
_OUR_MODULES = ("polyds", "contextlib", "functools")


def _escape_controls(record: logging.LogRecord) -> bool:
    if (text := printable(message := record.getMessage(), keep="\n")) != message:
        record.msg, record.args = text, ()
    return True


log.addFilter(_escape_controls)


class Progress:
    """Logs how far a long loop has come; a short loop stays silent."""

    def __init__(self, task: str) -> None:
        self._task = task
        self._last = time.monotonic()

    def update(self, state: str) -> None:
        if time.monotonic() - self._last > _SECONDS_BETWEEN_LINES:
            log.info("%s: %s", self._task, state)
            self._last = time.monotonic()


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Log the time that a block takes; the record carries `stage` and `seconds`."""
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    level = logging.INFO if seconds > _SECONDS_BETWEEN_LINES else logging.DEBUG
    log.log(level, "%s took %.3f s", name, seconds, extra={"stage": name, "seconds": seconds})


def warn(message: str) -> None:
    """A PolydsWarning that points at the user's own call, however deep in polyds it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OUR_MODULES:
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message, keep="\n"), PolydsWarning, stacklevel=level)
