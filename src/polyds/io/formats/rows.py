"""The rows of a text mesh file, with their line numbers for messages."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polyds.common.arrays import Array, are_whole, offsets_of
from polyds.common.files import decode, marked_encoding
from polyds.common.names import shorten
from polyds.common.number_tables import parse_number
from polyds.errors import MeshError
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons

Row = tuple[int, list[str]]
_WINDOWS_1252 = {n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 160)}
_FORTRAN_EXPONENT = re.compile(r"(?<![^\s>])([+-]?(?:\d+\.?\d*|\.\d+))[dD]([+-]?\d+)(?![^\s<])")


def text_of(data: bytes) -> str:
    """Bytes that are not UTF-8 are read as Windows-1252, so that no two names become one."""
    if not (data.isascii() or marked_encoding(data)):
        try:
            data.decode()
        except UnicodeDecodeError:
            data = data.decode("latin-1").translate(_WINDOWS_1252).encode()
    return decode(data)


def plain_exponents(text: str) -> str:
    """1.5D-3 as 1.5e-3."""
    return _FORTRAN_EXPONENT.sub(r"\1e\2", text) if re.search(r"[dD][+-]?\d", text) else text


class Rows:
    """The lines that hold more than blanks and comments, split into fields, read front to back."""

    def __init__(self, text: str, comment_marks: str = "#") -> None:
        lines = re.sub(f"[{comment_marks}].*", "", text).split("\n")
        rows = ((number, line.split()) for number, line in enumerate(lines, start=1))
        self._rows = [row for row in rows if row[1]]
        self._position = 0

    def __bool__(self) -> bool:
        return self._position < len(self._rows)

    def peek(self, what: str) -> Row:
        if not self:
            raise MeshError(f"the file is truncated: it ends before {what}")
        return self._rows[self._position]

    def next(self, what: str) -> Row:
        row = self.peek(what)
        self._position += 1
        return row

    def take(self, count: int, what: str, header_line: int) -> list[Row]:
        """The rows that a header promises; nothing is allocated for a count that cannot be true."""
        left = len(self._rows) - self._position
        if count > left:
            raise MeshError(
                f"line {header_line} announces {count:,} {what}, but only {left} line(s) are left "
                "for them: the count is wrong, or the file is truncated"
            )
        self._position += count
        return self._rows[self._position - count : self._position]

    def rest(self) -> list[Row]:
        return self.take(len(self._rows) - self._position, "", 0)


def count_in(row: Row, position: int, what: str) -> int:
    line, fields = row
    field = fields[position] if position < len(fields) else ""
    if not re.fullmatch(r"\+?[0-9]{1,30}", field):
        raise MeshError(
            f"line {line}: expected the number of {what}, not {shorten(' '.join(fields))}"
        )
    return int(field)


def numbers(rows: Sequence[Row], what: str) -> Array:
    """All fields of the rows, flat."""
    try:
        return np.array([field for _, fields in rows for field in fields], dtype=float)
    except ValueError:
        return np.array([_number(field, line, what) for line, fields in rows for field in fields])


def whole_numbers(rows: Sequence[Row], what: str) -> Array:
    """All fields of the rows, flat, as integers."""
    values = numbers(rows, what)
    whole = are_whole(values)
    if not whole.all():
        line = [line for line, fields in rows for _ in fields][whole.argmin()]
        raise MeshError(f"line {line}: {values[whole.argmin()]} is not whole, as {what} must be")
    return values.astype(np.int64)


def leading(rows: Sequence[Row], count: int) -> list[Row]:
    """The first `count` fields of each row."""
    for line, fields in rows:
        if len(fields) < count:
            raise MeshError(f"line {line}: expected {count} numbers: {shorten(' '.join(fields))}")
    return [(line, fields[:count]) for line, fields in rows]


def _number(field: str, line: int, what: str) -> float:
    value = parse_number(field)
    if value is None:
        hint = "; write decimals with a point, and separate with blanks" if "," in field else ""
        raise MeshError(f"line {line}: {shorten(field)} is not a number, as {what} must be{hint}")
    return value


def coordinates(rows: Sequence[Row], widths: tuple[int, ...]) -> Array:
    """(n, 2 or 3), from rows that all have one of these lengths; a third field is z."""
    for line, fields in rows:
        if len(fields) not in widths or min(len(fields), 3) != min(len(rows[0][1]), 3):
            raise MeshError(f"line {line}: expected a point, not {shorten(' '.join(fields))}")
    values = numbers([(line, fields[:3]) for line, fields in rows], "a coordinate")
    points = values.reshape(len(rows), -1) if rows else np.empty((0, 2))
    finite = np.isfinite(points).all(axis=1)
    if not finite.all():
        raise MeshError(f"line {rows[int(finite.argmin())][0]}: a coordinate is NaN or infinite")
    return points


def after_count(row: Row, extra_fields: bool) -> Row:
    """The vertices of a row `k v1 … vk`."""
    line, fields = row
    count = count_in(row, 0, "vertices of a cell")
    if len(fields) <= count or (len(fields) > count + 1 and not extra_fields):
        raise MeshError(f"line {line}: announces {count} vertices, but lists {len(fields) - 1}")
    return line, fields[1 : count + 1]


def draft_of(points: Array, cells: Sequence[Row], first_index: int) -> Draft:
    """From one row of vertex indices for each cell."""
    lines = np.array([line for line, _ in cells], dtype=np.int64)
    sides = np.array([len(fields) for _, fields in cells], dtype=np.int64)
    indices, last = numbers(cells, "a vertex index"), len(points) - 1 + first_index
    valid = (indices >= first_index) & (indices <= last) & (indices == indices.round())
    if not valid.all():
        cell = np.repeat(np.arange(len(cells)), sides)[valid.argmin()]
        raise MeshError(
            f"cell {cell} (line {lines[cell]}) has an index out of range: "
            f"{indices[valid.argmin()]:.12g} is not a whole number from {first_index} to {last}"
        )
    polygons = Polygons(points, offsets_of(sides), indices - first_index)
    return replace(Draft.of(polygons), lines=lines)
