"""Tables of numbers as people and spreadsheets save them: seed lists and rasters."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from polyds.common.arrays import Array
from polyds.common.files import PathLike, decode, read_bytes
from polyds.common.names import shorten

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_COMMA_OR_GROUP = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A spreadsheet writes its errors as #N/A or #DIV/0!, which must not hide the rest of the row.
_COMMENT = re.compile(r"#(?!N/A\b|NAME\?|[A-ZÄÖÜ/0]+!).*")
Row = tuple[int, list[str]]


def parse_number(text: str) -> float | None:
    """A number in plain or Fortran notation, or None."""
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else None


def read_table(path: PathLike, error: type[Exception], names: Sequence[str] = ()) -> Array:
    """The numbers (rows, columns) of a `.npy` or text file.

    The separator is a semicolon or a tab if the last row has one, else a comma or blanks. Where the
    comma is not the separator, it is a decimal mark. Rows without numbers may precede the table.
    If a header row has all of the lower-case `names`, only those columns are read.
    """
    data = read_bytes(path, error)
    if Path(path).suffix.lower() == ".npy":
        try:
            return np.load(io.BytesIO(data), allow_pickle=False).astype(float)
        except (ValueError, EOFError, TypeError) as cause:
            raise error(f"{path}: is not a NumPy file of numbers: {cause}") from None
    try:
        return _parse(decode(data), names)
    except ValueError as cause:
        raise error(f"{path}: {cause}") from None


def _parse(text: str, names: Sequence[str]) -> Array:
    rows = _split(text)
    header: list[str] = []
    while rows and _is_heading(rows[0][1], len(rows[-1][1])):
        header = [name.lower() for name in rows.pop(0)[1]]
    if not rows:
        raise ValueError("holds no numbers")
    if names and set(names) <= set(header):
        chosen = [header.index(name) for name in names]
        rows = [(line, [(fields + [""] * len(header))[k] for k in chosen]) for line, fields in rows]
    _check_commas(rows)
    table = np.empty((len(rows), len(rows[0][1])))
    for index, (line, fields) in enumerate(rows):
        if len(fields) != table.shape[1]:
            raise ValueError(
                f"line {line} has {len(fields)} values, but line {rows[0][0]} has {table.shape[1]}"
            )
        for column, field in enumerate(fields):
            number = _value(field)
            if number is None:
                raise ValueError(
                    f"line {line}, column {column + 1}: {shorten(field)} is not a number"
                )
            table[index, column] = number
    return table


def _value(field: str) -> float | None:
    return parse_number(field.replace(",", "."))


def _is_heading(fields: list[str], width: int) -> bool:
    """A row of words, or a title; a row of numbers with a typo in it is neither."""
    words = [field for field in fields if _value(field) is None and re.search(r"[^\W\d]", field)]
    if len(fields) != width:
        return bool(words) and not fields[0][:1].isdigit()
    return all(_value(field) is None for field in fields) and not fields[0][:1].isdigit()


def _split(text: str) -> list[Row]:
    numbered = [(n, _COMMENT.sub("", line)) for n, line in enumerate(text.split("\n"), start=1)]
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


def _check_commas(rows: list[Row]) -> None:
    """Refuse numbers in which a comma could as well group thousands."""
    commas = [(line, field) for line, fields in rows for field in fields if "," in field]
    has_points = any("." in field for _, fields in rows for field in fields)
    if commas and (has_points or all(_COMMA_OR_GROUP.fullmatch(field) for _, field in commas)):
        line, field = commas[0]
        raise ValueError(
            f"line {line}: in {shorten(field)} the comma could be a decimal mark or group "
            "thousands; write the numbers with a decimal point and no grouping"
        )
