"""The answers that a study names, each with the digits that are known."""

from collections.abc import Iterator
from decimal import Decimal
from math import ceil, floor, isfinite, log10

from polyds.pipeline.report import tables
from polyds.pipeline.report.answers import Headline, finest
from polyds.pipeline.report.names import Names, listed, parameters_of, run_of, shown, with_unit
from polyds.pipeline.report.results import Row, StudyResults, grouped
from polyds.pipeline.report.table_formats import TextTable

_MOST_DIGITS = 12
# A reason may name a place or a figure, and so differ in each case of a sweep.
_MOST_NOTES = 6


def _best(results: StudyResults) -> list[Row]:
    """Of the first method, which is ds if there is one: only that has intervals."""
    rows = finest(results.at_all_times["answers"])
    return [row for row in rows if row["method"] == rows[0]["method"]]


def headlines(results: StudyResults, names: Names) -> Iterator[Headline]:
    for (name,), rows in grouped(_best(results), "answer").items():
        label = with_unit(name, names.unit_of(rows[0]["quantity"]))
        yield Headline(label, [row | {"item": ""} for row in rows])


def leading_tables(results: StudyResults, names: Names) -> Iterator[TextTable]:
    """One for each family; over times or the cases of a sweep, one for each answer too."""
    has_cases = bool(results.swept) or len(grouped(results.at_all_times["answers"], "time")) > 1
    for rows in grouped(_best(results), "family", *["answer"] * has_cases).values():
        first = rows[0]
        level = f"level {first['level']}" * (len(grouped(rows, "level")) == 1)
        title = f"{first['answer'] if has_cases else 'answers'} on {first['family']}"
        lines = [
            {"": "" if has_cases else row["answer"]} | _case(row, names) | _cells(row, names)
            for row in rows
        ]
        table = _table(listed(title, level, run_of(first)), lines)
        table.notes = _notes(rows)
        yield table


def all_runs(results: StudyResults, names: Names) -> TextTable:
    lines = [
        {key: shown(row[key]) for key in ("answer", "family", "level", "method", "order")}
        | _case(row, names)
        | _cells(row, names)
        for rows in grouped(results.at_all_times["answers"], "answer").values()
        for row in rows
    ]
    return _table("the answers of each run", lines)


def _table(title: str, lines: list[dict[str, str]]) -> TextTable:
    """Without its empty columns."""
    header = [key for key in (lines[0] if lines else ()) if any(line[key] for line in lines)]
    return TextTable(title, header, [[line[key] for key in header] for line in lines])


def _case(row: Row, names: Names) -> dict[str, str]:
    """A blank after each heading keeps a parameter apart from a column of the same name."""
    values = parameters_of(row) | {names.time(): row["time"]}
    return {f"{name} ": shown(value) for name, value in values.items()}


def _cells(row: Row, names: Names) -> dict[str, str]:
    is_finite, asked = isfinite(row["value"]), ""
    if row["within"] and row["kind"]:
        asked = f"±{row['within']:g}, {'met' if _error(row) <= row['within'] else 'NOT met'}"
    return {
        "value": known_digits(row),
        "unit": names.unit_of(row["quantity"]) or "",
        "interval": tables.interval(row, _MOST_DIGITS) if is_finite else "",
        "kind": (row["kind"] or "no interval") if is_finite else "no finite value",
        "asked for": asked,
        "at": _place(row) if is_finite and row["x"] is not None else "",
    }


def _place(row: Row) -> str:
    """That of an extreme is rounded, to under a hundredth of the mean size of the cells."""
    decimals = 15 if row["quantity"] == "at" else 2 - floor(log10(row["h"]))
    return f"({shown(round(row['x'], decimals))}, {shown(round(row['y'], decimals))})"


def _error(row: Row) -> float:
    return float(max(row["value"] - row["low"], row["high"] - row["value"]))


def known_digits(row: Row) -> str:
    """The value, down to the last decimal place whose unit is no less than its error.

    It has one more if it would otherwise lie outside its interval, and it keeps its first digit
    unless it is under a tenth of its error.
    """
    value = row["value"]
    if row["low"] is None or not (isfinite(value) and isfinite(error := _error(row))):
        return shown(value, ".7g")
    places = [ceil(log10(error))] if error > 0 else []
    places += [floor(log10(abs(value))) + 1 - _MOST_DIGITS] if value else []
    rounded = Decimal(value).quantize(Decimal(1).scaleb(max(places, default=0)))
    if error > 0 and abs(float(rounded) - value) > error and places[0] == max(places):
        rounded = Decimal(value).quantize(Decimal(1).scaleb(places[0] - 1))
    if error / 10 < abs(value) < 10.0 ** max(places, default=0):
        rounded = Decimal(value).quantize(Decimal(1).scaleb(floor(log10(abs(value)))))
    return f"{rounded:g}" if rounded else "0"


def _notes(rows: list[Row]) -> list[str]:
    notes = []
    for (reason, kind), own in grouped(rows, "reason", "kind").items():
        subjects = ", ".join(dict.fromkeys(row["answer"] for row in own))
        if reason:
            is_estimate = kind and isfinite(own[0]["value"])
            notes.append(f"{subjects}: {'not proven, since ' * bool(is_estimate)}{reason}.")
    return notes[:_MOST_NOTES]
