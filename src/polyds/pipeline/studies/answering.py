"""The answers that a study names, as rows of its table."""

from collections.abc import Mapping
from math import isfinite, nan

from polyds.common.progress import stage, warn
from polyds.common.threads import serial_blas
from polyds.pipeline.studies.level import Level, Row, Solved
from polyds.problem.answers import AnswerFormula, Question
from polyds.solution.functionals import functional_of
from polyds.solution.result import Result
from polyds.solution.solution import result_of
from polyds.solvers.answers import Answer, Assessor


def answer_rows(solved: Solved, level: Level) -> list[Row]:
    """A ds solution gets intervals, and a mixed one plain values."""
    questions, solution = level.questions, solved.solution
    with level.running(solution.method, solution.order), stage("answers"), serial_blas():
        if solution.method != "ds":
            found = _plain(questions, result_of(solution))
        else:
            found = {name: _row(own) for name, own in _bounded(questions, solved).items()}
        for name, row in found.items():
            # `adapt` has warned of its own.
            if not (isfinite(row["value"]) or level.options["adapt"]):
                warn(f"{questions[name].key}: {row['reason']}")
    blank = dict.fromkeys(["low", "high", "x", "y"]) | {"kind": "", "reason": ""}
    return [
        {"answer": name, "quantity": question.kind, "within": question.within} | blank | found[name]
        for name, question in questions.items()
    ]


def _bounded(questions: Mapping[str, Question], solved: Solved) -> Mapping[str, Answer]:
    if solved.answers is not None:
        return solved.answers
    return {name: own.answer for name, own in Assessor(solved.terms).assess(questions).items()}


def _row(answer: Answer) -> Row:
    row = {key: getattr(answer, key) for key in ("value", "low", "high", "reason", "x", "y")}
    return row | {"kind": "guaranteed" if answer.guaranteed else "estimate"}


def _plain(questions: Mapping[str, Question], result: Result) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for name, question in questions.items():
        if isinstance(question.subject, AnswerFormula):
            found[name] = _of_formula(question.subject, found, result.time or 0.0)
            continue
        functional = functional_of(question, result)
        found[name] = row = {"value": functional.value(), "reason": functional.fault}
        if (place := functional.place()) is not None:
            row["x"], row["y"] = place.tolist()
        if infinity := functional.infinity():
            row.update(value=infinity[0], reason=f"it has no finite value, since {infinity[1]}")
    return found


def _of_formula(formula: AnswerFormula, earlier: Mapping[str, Row], time: float) -> Row:
    values = {name: earlier[name]["value"] for name in formula.inputs}
    for name, value in values.items():
        if not isfinite(value):
            return {"value": nan, "reason": f"it uses {name}: {earlier[name]['reason']}"}
    if isfinite(value := formula.value(values, time)):
        return {"value": value}
    return {"value": nan, "reason": "the formula has no finite value"}
