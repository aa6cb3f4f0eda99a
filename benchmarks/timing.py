"""Timing a piece of work, with polyds's own time split by stage."""

import gc
import logging
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Timed:
    seconds: float
    stages: dict[str, float]
    result: Any

    def by_stage(self) -> str:
        return ", ".join(f"{name} {seconds:.3f}" for name, seconds in self.stages.items())


class _Stages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.seconds: dict[str, float] = defaultdict(float)

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "stage"):
            self.seconds[record.stage] += record.seconds


def once(work: Callable[[], Any]) -> Timed:
    log, stages = logging.getLogger("polyds"), _Stages()
    log.setLevel(logging.DEBUG)
    log.addHandler(stages)
    gc.collect()
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    log.removeHandler(stages)
    return Timed(seconds, dict(stages.seconds), result)


def best(*works: Callable[[], Any], repeats: int = 5) -> list[Timed]:
    """The quickest run of each. They take turns, so that a busy moment hits all of them."""
    rounds = [[once(work) for work in works] for _ in range(repeats)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]
