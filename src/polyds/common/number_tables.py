"""Tables of numbers as people and spreadsheets save them: seed lists and rasters."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polyds.common.arrays import Array
from polyds.common.files import PathLike, decode, read_bytes
from polyds.common.names import shorten

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
COMMA_OR_GROUP = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A spreadsheet writes its errors as #N/A or #DIV/0!, which must not hide the rest of the row.
_HASH = re.compile(r"#(?!N/A\b|NAME\?|[A-ZÄÖÜ/0]+!)")
_NUMBER_START = r"[-+]?\.?\d"
MISSING = re.compile(r"#.*|n/?a|null|none|nodata", re.IGNORECASE)
GROUPED = re.compile(r"[+-]?\d{1,3}((\.\d{3})+,|(,\d{3})+\.)\d*")
LABEL_NAME = re.compile(r"#|rows?|id|fid|index|idx|no\.?|nr\.?|layer|label|name|unnamed: 0")
_AXIS_WORDS = (
    {"x", "xcoord", "easting", "east", "rechtswert", "lon", "long", "longitude"},
    {"y", "ycoord", "northing", "north", "hochwert", "lat", "latitude"},
)
Row = tuple[int, list[str]]


def parse_number(text: str) -> float | None:
    """A number in plain or Fortran notation, or None."""
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else None


def field_value(field: str) -> float | None:
    """The number in a field of a table, where a comma is a decimal mark, or None."""
    return parse_number(field.replace(",", "."))


def decimal_places(values: Array) -> int:
    """How many decimals these numbers were written with, up to 15."""
    slack = 2 * np.spacing(np.abs(values))
    return next((k for k in range(15) if (abs(values.round(k) - values) <= slack).all()), 15)


def is_count(values: Array) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(np.array_equal(values, start + np.arange(len(values))) for start in (0, 1))


@dataclass(frozen=True)
class Table:
    """The fields of a text table. Its methods raise ValueError.

    Attributes:
        header: a lower-case name for each column, or nothing.
        rows: the line number and the fields of each row.
        empty_places: rows, and a first or last column, that have separators but no values.
    """

    header: list[str]
    rows: list[Row]
    empty_places: list[str]

    @property
    def width(self) -> int:
        return len(self.header or self.rows[0][1])

    def axes(self) -> list[int]:
        """The columns of x and y, if the header names both."""
        return _axes(self.header)

    def numbers(self, columns: Sequence[int] | None = None) -> Array:
        """(rows, columns). Other columns than those chosen may hold text, or nothing."""
        first_line, first = self.rows[0]
        chosen = range(len(first)) if columns is None else columns
        rows = []
        for line, fields in self.rows:
            # Named columns are found in a row whose last fields are blank.
            is_named = columns is not None and self.axes()
            if len(fields) != len(first) and not is_named:
                raise ValueError(
                    f"line {line} has {len(fields)} values, but line {first_line} has {len(first)}"
                )
            rows.append((line, [fields[k] if k < len(fields) else "" for k in chosen]))
        check_commas(rows)
        table = np.empty((len(rows), len(chosen)))
        for index, (line, fields) in enumerate(rows):
            numbers = [field_value(field) for field in fields]
            if None in numbers:
                k = numbers.index(None)
                raise ValueError(
                    f"line {line}, column {chosen[k] + 1}: {shorten(fields[k])} is not a number"
                )
            table[index] = numbers
        return table


def read_table(path: PathLike, error: type[Exception], *, points: bool = False) -> Array:
    """The numbers (rows, columns) of a `.npy` or text file.

    For `points`, only the columns of x and y are read if the header names them.
    """
    data = read_bytes(path, error)
    try:
        if Path(path).suffix.lower() == ".npy":
            return read_npy(data)
        table = split_table(decode(data))
        if points and not table.axes() and _has_label(table.header):
            raise ValueError(f"expected columns named x and y, not {', '.join(table.header)}")
        return table.numbers((table.axes() or None) if points else None)
    except ValueError as cause:
        raise error(f"{path}: {cause}") from None


def read_npy(data: bytes) -> Array:
    try:
        return np.load(io.BytesIO(data), allow_pickle=False).astype(float)
    except (AttributeError, ValueError, EOFError, TypeError) as cause:
        raise ValueError(f"is not a NumPy file of numbers: {cause}") from None


def split_table(text: str) -> Table:
    """Rows without numbers may precede the table.

    The separator is a semicolon or a tab if the last row has one, else a comma or blanks. Where the
    comma is not the separator, it is a decimal mark.
    """
    rows, lines = _split(text), text.split("\n")
    headings: list[list[str]] = []
    start = 0
    while rows and _is_heading(rows[0][1], len(rows[-1][1]), headings):
        start = rows[0][0]
        headings.append([name.lower() for name in rows.pop(0)[1]])
    if not rows:
        raise ValueError("holds no numbers")
    # The names may stand between a title and a row of units.
    width = len(rows[0][1])
    header = max(
        reversed(headings),
        key=lambda names: (len(names) == width, bool(_axes(names)), _has_label(names)),
        default=[],
    )
    above = lines[rows[0][0] - 2].strip().lower() if rows[0][0] > 1 else ""
    if not header and above.startswith("#"):
        # NumPy writes the header as a comment; but most comments are no header.
        names = re.split(r"[\s,;|]+", above.strip("# "))
        header = names if len(names) == width and _axes(names) else []
    empty = [
        f"line {number + 1}"
        for number in range(start, len(lines))
        if re.fullmatch(r'[ "]*[,;|][ ,;|"]*', lines[number])
    ]
    if all(re.match(r'[ "]*[,;]', lines[number - 1]) for number, _ in rows):
        empty.append("the first column")
    if all(re.search(r'[,;][ "]*$', lines[number - 1]) for number, _ in rows):
        empty.append("the last column")
        if len(header) > width:
            return Table(header if _axes(header) else header[:width], rows, empty)
    return Table(_aligned(header, rows), rows, empty)


def _aligned(header: list[str], rows: list[Row]) -> list[str]:
    """One name for each column; nothing for a title."""
    width = max(len(fields) for _, fields in rows)
    # R writes no name above its row numbers.
    is_numbered = is_count(np.array([field_value(fields[0]) for _, fields in rows]))
    if header and len(header) == width - 1 and is_numbered:
        return ["", *header]
    if len(header) != width and not _axes(header[:width]):
        return []
    return (header + [""] * width)[:width]


def _has_label(header: list[str]) -> bool:
    return any(LABEL_NAME.fullmatch(name) for name in header)


def _axes(header: list[str]) -> list[int]:
    columns = []
    for axis, words in zip("xy", _AXIS_WORDS, strict=True):
        found = [k for k, name in enumerate(header) if name == axis] or [
            k for k, name in enumerate(header) if words & set(re.findall(r"[^\W\d_]+", name))
        ]
        columns += found if len(found) == 1 else []
    return columns if len(set(columns)) == 2 else []


def _is_heading(fields: list[str], width: int, above: list[list[str]]) -> bool:
    """A row of words, or a title; a row of numbers with a typo in it is neither."""
    coordinates = [fields[k] for names in above for k in _axes(names) if k < len(fields)]
    if any(re.match(_NUMBER_START, field) for field in coordinates):
        return False
    if len(fields) == width and any(map(GROUPED.fullmatch, fields)):
        return False
    words = [
        field for field in fields if field_value(field) is None and re.search(r"[^\W\d]", field)
    ]
    if len(fields) != width:
        return bool(words) and not fields[0][:1].isdigit()
    if all(MISSING.fullmatch(field) for field in fields):
        return False
    return all(field_value(field) is None for field in fields) and not fields[0][:1].isdigit()


def without_comment(line: str) -> str:
    for mark in _HASH.finditer(line):
        if not _is_in_a_name(line[: mark.start()], line[mark.end() :]):
            return line[: mark.start()]
    return line


def _is_in_a_name(before: str, after: str) -> bool:
    """Whether a # between these is part of a field that others follow, as in `Well #1,10,20`."""
    if not before.strip():
        return False
    words = re.split(r"[,;|\t]", before)[-1].replace('"', " ").split()
    are_text = [field_value(word) is None for word in words]
    ends_in_text = bool(words) and are_text[-1]
    if ends_in_text and re.match(r'"?[,;|\t]', after):
        return True
    separator = r"[,;|\s]" if ends_in_text and after[:1].strip() else r"[,;|\t]"
    if not re.search(rf'{separator}\s*"?{_NUMBER_START}', after):
        return False
    return ends_in_text if after[0].isspace() else any(are_text) or not words


def _split(text: str) -> list[Row]:
    numbered = [(n, without_comment(line)) for n, line in enumerate(text.split("\n"), start=1)]
    lines = [(n, line.rstrip()) for n, line in numbered if line.strip(' \t,;|"')]
    if not lines:
        return []
    last = lines[-1][1].strip()
    separator = next((mark for mark in ";\t|" if mark in last), None)
    # In "0,5 1,5" blanks separate, and in "0.5, 1.5" commas do.
    if separator is None and "," in last and not re.search(r"\d\s+[-+\d]", last):
        separator = ","
    rows = []
    for number, line in lines:
        if separator is None or (separator == "\t" and re.search(r"\d +[-+\d]|\t\t|^\t", last)):
            fields = [field.strip('"') for field in line.split()]
        else:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        fields = [field.strip() for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        rows.append((number, fields))
    # A table that was pasted into a sheet may start with empty columns.
    while all(fields[:1] == [""] for _, fields in rows):
        rows = [(number, fields[1:]) for number, fields in rows]
    return rows


def check_commas(rows: list[Row], is_decimal: bool = False) -> None:
    """Refuse numbers in which a comma could as well group thousands, unless it `is_decimal`."""
    fields = [(line, field) for line, row in rows for field in row]
    advice = "write the numbers with a decimal point and no grouping"
    commas = [(line, field) for line, field in fields if "," in field]
    for line, field in commas:
        if GROUPED.fullmatch(field):
            raise ValueError(f"line {line}: {shorten(field)} groups thousands; {advice}")
    commas = [(line, field) for line, field in commas if field_value(field) is not None]
    if not commas:
        return
    line, field = commas[0]
    for other_line, other in fields:
        if "." in other:
            raise ValueError(
                f"line {line}: {shorten(field)} has a comma, but {shorten(other)} in line "
                f"{other_line} has a point; {advice}"
            )
    if not is_decimal and all(COMMA_OR_GROUP.fullmatch(field) for _, field in commas):
        raise ValueError(
            f"line {line}: in {shorten(field)} the comma could be a decimal mark or group "
            f"thousands; {advice}"
        )
