"""What each kind of study is given, and what it yields."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from polyds.common.limits import ORDERS
from polyds.common.progress import log
from polyds.errors import PolydsError, PolydsWarning
from polyds.pipeline.jobs import Job
from polyds.problem.answers import parse_answers
from polyds.problem.problem import Problem

if TYPE_CHECKING:
    from polyds.mesh.mesh import Mesh
    from polyds.solution.bound.total import BoundTerms, ErrorBound
    from polyds.solution.solution import Solution
    from polyds.solvers.answers import Answer

Row = dict[str, Any]
_KEYWORDS = ("formulation", "lines", "s", "solver", "split_bad_cells")


def partner_run(order: int) -> tuple[str, int]:
    """The mixed run that gives the sharpest bound for ds at this order."""
    return "mixed_full", min(order, ORDERS["mixed_full"][-1])


class Level:
    """A study on one mesh.

    Attributes:
        runs: the listed methods and orders.
        frames: the output times, or the numbers of the modes.
        options: the study's keys.
        questions: its `answers`, parsed.
        keywords: those that every solver takes.
        warnings: what the runs have warned of, each once.
    """

    def __init__(self, job: Job, mesh: "Mesh", threads: int) -> None:
        self.mesh, self.problem = mesh, Problem(**job["problem"])
        self.runs: list[tuple[str, int]] = job["runs"]
        self.frames: list[float] = job["frames"]
        self.options = job["options"]
        self.questions = parse_answers(self.options["answers"], self.problem.names)
        self.keywords: dict[str, Any] = {key: self.options[key] for key in _KEYWORDS}
        self.keywords["threads"] = threads
        self.warnings: list[str] = []

    def at(self, frame: int) -> dict[str, Any]:
        """The keywords of `Solved` for that output time, if the study has times."""
        return {"frame": frame, "is_main": frame == len(self.frames) - 1} if self.frames else {}

    @contextmanager
    def running(self, method: str, order: int) -> Iterator[None]:
        """Name the run in an error, and keep its warnings."""
        try:
            with warnings.catch_warnings(
                record=True, action="always", category=PolydsWarning
            ) as caught:
                yield
        except PolydsError as error:
            raise type(error)(f"{method} at order {order}: {error}") from None
        for message in (str(warning.message) for warning in caught):
            if message not in self.warnings:
                self.warnings.append(message)
                log.warning("warning: %s", message, extra={"is_in_summary": True})


@dataclass(frozen=True)
class Solved:
    """A solution to measure and store.

    Attributes:
        partner: for ds, the mixed solution on the same mesh that bounds its error.
        bound, answers: that bound and the study's answers, if they are known already.
        rows: what this kind of study adds, by table.
        frame: its position in a series of times or modes.
        is_main: whether the run's usual file holds it.
        is_measured: whether the usual tables apply to it.
        stored: what a table adds to its file.
    """

    solution: "Solution"
    partner: "Solution | None" = None
    bound: "ErrorBound | None" = None
    rows: dict[str, list[Row]] = field(default_factory=dict)
    frame: int | None = None
    is_main: bool = True
    is_measured: bool = True
    stored: dict[str, Any] = field(default_factory=dict)
    answers: "dict[str, Answer] | None" = None

    @cached_property
    def terms(self) -> "BoundTerms":
        """Those of the bound, on which the answers rest too."""
        from polyds.solution.bound.total import terms_of
        from polyds.solution.solution import result_of

        assert self.partner
        return terms_of(result_of(self.solution), result_of(self.partner))
