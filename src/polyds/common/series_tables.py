"""Two columns of a table as loggers and spreadsheets save it: an argument, and a value.

Unlike a table of numbers, it may have dates, text, gaps, and lines of any kind above and below.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from statistics import mode
from typing import Any

import numpy as np

from polyds.common.dates import CLOCK, DAY, Entry, is_clock, is_date
from polyds.common.files import decode, marked_encoding
from polyds.common.names import shorten, suggest
from polyds.common.number_tables import (
    COMMA_OR_GROUP,
    GROUPED,
    LABEL_NAME,
    MISSING,
    Row,
    check_commas,
    field_value,
    is_count,
    without_comment,
)

_BLANKS = " "
_WORD = re.compile(rf'"[^"]*"|(?:{DAY}|{CLOCK})(?!\S)|\S+', re.IGNORECASE)
_GAP = re.compile(r"[-–—?.*]*|[+-]?nan", re.IGNORECASE)
_SPACED_GROUPS = re.compile(r"[+-]?\d{1,3}([ '’\u202f\u2009]\d{3})+([.,]\d+)?")
_POINT_OR_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_NO_DATA = re.compile(r"-9{3,}([.,](0*|9+))?")
# So many lines, spread over the file, tell its separator and its kinds of columns.
_SAMPLE = 200


@dataclass(frozen=True)
class Series:
    """For each row, its argument as text with its place, and its value, which is NaN in a gap.

    `numbers` are the arguments, unless they are dates.
    """

    arguments: list[Entry]
    numbers: list[float] | None
    values: list[float]


def read_series(data: bytes, argument: str | None, value: str | None) -> Series:
    """From the columns of these names, or else the first two. Raises ValueError."""
    table = _Table(_text(data), [name for name in (argument, value) if name is not None])
    named = None if value is None else table.column(value, "value")
    first = table.next_column([named]) if argument is None else table.column(argument, "argument")
    taken = [first, first + 1] if table.has_clock_after(first) else [first]
    second = table.next_column(taken) if named is None else named
    if second in taken:
        raise ValueError("`argument` and `value` name the same column")
    rows = [
        (line, " ".join(fields[k] for k in taken).strip(), fields[second])
        for line, fields in table.rows
        if not (_is_gap(fields[first]) and _is_gap(fields[second]))
    ]
    filled = [(line, text) for line, _, text in rows if not _is_gap(text)]
    if not filled:
        raise ValueError(f"{table.title(second)} holds no values")
    values = dict(zip(dict(filled), table.numbers(filled, second), strict=True))
    _check_marks(filled, values)
    arguments = [(line, text) for line, text, _ in rows]
    has_dates = 2 * sum(is_date(text) for _, text in arguments) >= len(rows)
    return Series(
        [(f"line {line}", text) for line, text in arguments],
        None if has_dates else table.numbers(arguments, first),
        [values.get(line, np.nan) for line, _ in arguments],
    )


class _Table:
    """Its `rows` of data all have one width, and its `header` has that width or is empty."""

    def __init__(self, text: str, names: list[str]) -> None:
        lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
        self._separator = _separator([line for _, line in _spread(lines)])
        rows = [(n, _fields(line, self._separator)) for n, line in lines]
        comments = {n for n, line in lines if "#" in line and not without_comment(line).strip()}
        named = [k for k, (_, own) in enumerate(rows) if names and _has_names(own, names)]
        below = [row for row in rows[named[0] + 1 if named else 0 :] if row[0] not in comments]
        body = _body(below)
        above = [fields for line, fields in rows if line < body[0][0]]
        # Files that were joined repeat their headings.
        self.rows = [row for row in body if _is_value(row[1][0]) or row[1] not in above]
        self._width = max(len(fields) for _, fields in self.rows)
        self.header = rows[named[0]][1] if named else _likely_header(above, self._width)
        if self.header and len(self.header) == self._width - 1:
            self._add_missing_name()
        self._check_widths()
        self._width = max(self._width, len(self.header))
        self.rows = [(line, self._padded(fields)) for line, fields in self.rows]
        self.header = self.header and self._padded(self.header)

    def _padded(self, fields: list[str]) -> list[str]:
        return fields + [""] * (self._width - len(fields))

    def _cells(self, column: int) -> list[str]:
        """Those that are not empty."""
        return [own[column] for _, own in self.rows if column < len(own) and own[column]]

    def _is_numbered(self, column: int) -> bool:
        return is_count(np.array([field_value(cell) for cell in self._cells(column)]))

    def _add_missing_name(self) -> None:
        """Blanks cut a time off its date, and R writes no name above its row numbers."""
        clocks = [k + 1 for k in range(self._width) if self.has_clock_after(k)]
        if clocks and self._separator == _BLANKS:
            self.header.insert(clocks[0], "")
        elif self._width > 2 and self._is_numbered(0) and self._separator != ",":
            self.header.insert(0, "")

    def _check_widths(self) -> None:
        """Refuse a row whose fields may have moved to other columns."""
        usual = len(self.header) or mode(len(own) for _, own in self.rows if len(own) > 1)
        for line, fields in self.rows:
            count = f"line {line} has {len(fields)} fields, but the table has {usual} columns"
            is_long = len(fields) > usual and _is_value(fields[-1])
            if is_long and (self._separator != "," or any("." in own for own in fields[1:])):
                is_long = len(fields) != mode(len(own) for _, own in _spread(self.rows))
            if is_long:
                advice = "; with commas between columns, write decimals with a point"
                raise ValueError(count + advice * (self._separator == ","))
            if self._separator == _BLANKS and len(fields) < self._width:
                numbers = sum(field_value(own) is not None for own in fields[1:])
                if numbers and any(map(_is_value, self._cells(len(fields)))):
                    raise ValueError(
                        f"line {line} has {len(fields)} fields, but others have {self._width}, "
                        "and blanks cannot show which is empty; write NA there"
                    )

    def has_clock_after(self, column: int) -> bool:
        """Whether this column has days, and the next has their times."""
        days, clocks = self._cells(column), self._cells(column + 1)
        return bool(days and clocks and ":" not in days[0] and is_clock(clocks[0]))

    def column(self, name: str, key: str) -> int:
        """By its name, or else by its number from 1."""
        found = _matches(self.header, name)
        if len(found) > 1:
            listed = " and ".join(map(self.title, found))
            raise ValueError(f"`{key}` is '{name}', which fits {listed}; give the column's number")
        if found or (name.isdecimal() and 1 <= int(name) <= self._width):
            return found[0] if found else int(name) - 1
        hint = suggest(name, filter(None, self.header))
        hint = hint if self.header else "The columns have no names; give a number from 1."
        raise ValueError(f"has no column '{name}' for `{key}`. {hint}")

    def next_column(self, taken: list[int] | list[int | None]) -> int:
        """The first that is not taken, but for empty ones at the left and for row numbers."""
        columns = list(range(min(k for k in range(self._width) if self._cells(k)), self._width))
        if self.header and len(columns) > 2 and self._is_numbered(columns[0]):
            name = self.header[columns[0]].lower()
            columns = columns[1:] if not name or LABEL_NAME.fullmatch(name) else columns
        for column in columns:
            if column not in taken:
                return column
        raise ValueError("has no column of values")

    def title(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        return f"column {column + 1}" + f" ({shorten(name)})" * bool(name)

    def numbers(self, cells: list[tuple[int, str]], column: int) -> list[float]:
        """Those in these lines and texts of a column."""
        plain = [(line, _ungrouped(text)) for line, text in cells]
        numbers = []
        for line, text in plain:
            if (number := field_value(text)) is None or not np.isfinite(number):
                cause = f"{shorten(text)} is not a finite number" if text else "is empty"
                raise ValueError(f"line {line}, {self.title(column)}: {cause}")
            numbers.append(number)
        check_commas([(line, [text]) for line, text in plain], self._shows_decimal_mark(","))
        points = [(line, text) for line, text in cells if "." in text]
        may_group = self._separator == ";" or self._shows_decimal_mark(",")
        if points and may_group and not self._shows_decimal_mark("."):
            # Numbers that were all written with three decimals are no doubt.
            is_uneven = len(points) < len(cells) or self._shows_decimal_mark(",")
            if is_uneven and all(_POINT_OR_GROUP.fullmatch(text) for _, text in points):
                raise ValueError(
                    f"line {points[0][0]}: in {shorten(points[0][1])} the point could be a decimal "
                    "mark or group thousands; write the numbers with no grouping, or with a "
                    "decimal more"
                )
        return numbers

    def _shows_decimal_mark(self, mark: str) -> bool:
        """Whether some field has it where it cannot group thousands."""
        doubtful = COMMA_OR_GROUP if mark == "," else _POINT_OR_GROUP
        fields = [field for _, own in _spread(self.rows) for field in own]
        # Where dates are written 01.03.2024 and semicolons separate, no comma groups.
        if (mark, self._separator) == (",", ";") and any(f.count(".") == 2 for f in fields):
            return any("," in field for field in fields)
        plain = (_ungrouped(field) for field in fields if not doubtful.fullmatch(field))
        return any(mark in field and field_value(field) is not None for field in plain)


def _text(data: bytes) -> str:
    """Only names can hold other letters, so a wrong guess of the code page changes no number."""
    if marked_encoding(data) is None:
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x93NUMPY")):
            raise ValueError("is a workbook or another binary file; save it as CSV")
        if "\ufffd" in decode(data):
            data = data.decode("cp1252", errors="replace").encode()
    return decode(data).replace("\u202f", " ").replace("\0", "")


def _spread(items: list[Any]) -> list[Any]:
    return items[:: len(items) // _SAMPLE + 1]


def _fields(line: str, separator: str) -> list[str]:
    """A line that is all comment keeps its words, since they may name the columns."""
    if "#" in line and not line.startswith('"#"'):
        line = without_comment(line).rstrip() or re.sub(r"^\s*#+ *(?=\w)", "", line)
    if separator == _BLANKS:
        fields = [word[0].strip('"') for word in _WORD.finditer(line)]
    else:
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            fields = [line]
    fields = [field.strip() for field in fields] or [""]
    while len(fields) > 1 and not fields[-1]:
        fields.pop()
    return fields


def _separator(lines: list[str]) -> str:
    """That which gives most lines two values. A comma may be a decimal mark, so it comes late."""
    scores = {}
    for mark in (";", "\t", "|", ",", _BLANKS):
        rows = [own for line in lines if _is_full(own := _fields(line, mark))]
        scores[mark] = len(rows), -sum(not _is_value(field) for own in rows for field in own)
    most = max(scores.values())[0]
    marks = [mark for mark in ";\t|" if 2 * scores[mark][0] > most]
    return marks[0] if marks else max((",", _BLANKS), key=scores.__getitem__)


def _body(rows: list[Row]) -> list[Row]:
    """The rows of data, with any faulty ones at their ends, so that those are not lost unseen."""
    shapes = Counter(_shape(fields) for _, fields in _spread(rows) if _is_full(fields))
    shapes = shapes or Counter(_shape(fields) for _, fields in rows if _is_full(fields))
    if not shapes:
        raise ValueError("has no row with a number or a date, and a value beside it")
    column, _ = shape = shapes.most_common(1)[0][0]
    start = next(k for k, (_, own) in enumerate(rows) if _is_full(own) and _shape(own) == shape)

    def may_be_data(fields: list[str]) -> bool:
        lead = "".join(fields[column : column + 1])
        has_digits = re.match(r"[-+.]?\d", lead) or is_date(lead)
        return bool(has_digits or _is_gap(lead)) and any(map(_is_value, fields))

    def is_under_names(k: int) -> bool:
        own, above = rows[k][1], rows[k - 1][1] if k else []
        return len(own) == len(above) and _is_value(own[-1]) and not any(map(_is_value, above))

    while start and (may_be_data(rows[start - 1][1]) or is_under_names(start - 1)):
        start -= 1
    # Under the data may stand a total, or a logger's last word.
    end = len(rows) - 1
    while not (may_be_data(own := rows[end][1]) or _is_mistyped(own, column)):
        end -= 1
    return rows[start : end + 1]


def _is_mistyped(fields: list[str], column: int) -> bool:
    return any(map(_is_value, fields[column + 1 :])) and bool(re.search(r"\d", fields[column]))


def _shape(fields: list[str]) -> tuple[int, bool]:
    """The column of the first value, and whether that is a date."""
    column = next(k for k, field in enumerate(fields) if _is_value(field))
    return column, is_date(fields[column])


def _likely_header(above: list[list[str]], width: int) -> list[str]:
    """Names stand under any title, and above a row of units."""
    fitting = [own for own in above[-3:] if len(own) == width]
    return fitting[0] if fitting else next((own for own in above[-1:] if len(own) > 1), [])


def _has_names(fields: list[str], names: list[str]) -> bool:
    is_heading = len(fields) > 1 and not any(map(_is_value, fields[:2] if len(names) < 2 else []))
    return is_heading and not _is_value(fields[0]) and all(_matches(fields, n) for n in names)


def _matches(header: list[str], name: str) -> list[int]:
    """The columns of this name: as it is written, in any case, or with a unit after it."""
    name = name.strip()
    with_unit = re.compile(rf"{re.escape(name)} *[(\[,].*", re.IGNORECASE)
    for test in (name.__eq__, lambda own: own.casefold() == name.casefold(), with_unit.fullmatch):
        if found := [k for k, own in enumerate(header) if test(own)]:
            return found
    return []


def _ungrouped(text: str) -> str:
    """Without the marks between thousands, where they can be nothing else."""
    if GROUPED.fullmatch(text):
        return text.replace("," if text.rindex(",") < text.rindex(".") else ".", "")
    return re.sub(r"[^-+\d.,]", "", text) if _SPACED_GROUPS.fullmatch(text) else text


def _is_gap(field: str) -> bool:
    return bool(_GAP.fullmatch(field) or MISSING.fullmatch(field))


def _is_value(field: str) -> bool:
    is_number = not field.endswith(",") and field_value(_ungrouped(field)) is not None
    return (is_number and not _is_gap(field)) or is_date(field)


def _is_full(fields: list[str]) -> bool:
    return sum(map(_is_value, fields)) > 1


def _check_marks(cells: list[tuple[int, str]], values: dict[int, float]) -> None:
    """Refuse a −9999 that is far from all other values."""
    marks = {line: text for line, text in cells if _NO_DATA.fullmatch(text)}
    least = min((value for line, value in values.items() if line not in marks), default=0.0)
    for line, text in marks.items():
        if least > values[line] / 2:
            raise ValueError(
                f"line {line}: {text} looks like a mark for a missing value; leave such cells "
                f"empty, or if it is a value, write it as {text}e0"
            )
