"""The sections of an MSH file, and one way to take numbers from them in text and in binary.

A layout has a letter for each column: i for an int, s for a size_t and d for a double.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array, are_whole
from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.io.formats.rows import Rows, numbers, text_of

_START = re.compile(rb"\s*(\S+)[ \t\r]*\n?")


@dataclass(frozen=True)
class Section:
    """`line` is that of the body's start; a binary file has no lines, but `types` by letter."""

    name: str
    body: bytes
    line: int
    types: dict[str, str] | None

    def split(self, count: int) -> tuple[list[str], "Section"]:
        """The first `count` lines that are not blank, and the rest."""
        head, position = list[str](), 0
        while len(head) < count:
            end = self.body.find(b"\n", position) + 1
            if not end:
                raise MeshError(f"{self.place}: the section is truncated, or a count is wrong")
            if text := text_of(self.body[position:end]).strip():
                head.append(text)
            position = end
        line = self.line + self.body.count(b"\n", 0, position)
        return head, Section(self.name, self.body[position:], line, self.types)

    def count(self) -> tuple[int, "Section"]:
        """A count on a line of its own, which is text in binary files too, and the rest."""
        (text,), rest = self.split(1)
        if not re.fullmatch(r"\+?[0-9]{1,30}", text):
            raise MeshError(f"{self.place}: expected a count, not {shorten(text)}")
        if int(text) > len(rest.body):
            raise MeshError(f"{self.place} announces {int(text):,} entries, more than follow")
        return int(text), rest

    @property
    def place(self) -> str:
        return f"${self.name}" if self.types else f"line {self.line}"

    def stream(self) -> "Stream":
        return BinaryStream(self, self.types) if self.types else TextStream(self)


class TextStream:
    """All numbers of a section, with the line of each."""

    def __init__(self, section: Section) -> None:
        try:
            self.values = np.array(section.body.split(), dtype=float)
        except ValueError:
            rows = Rows("\n" * (section.line - 1) + text_of(section.body)).rest()
            self.values = numbers(rows, f"each entry of ${section.name}")
        codes = np.frombuffer(b" " + section.body, dtype=np.uint8)
        starts = np.flatnonzero((codes[1:] > 32) & (codes[:-1] <= 32)) + 1
        self.lines = section.line + np.searchsorted(np.flatnonzero(codes == 10), starts)
        if len(self.lines) != len(self.values):
            raise MeshError(f"{section.place}: ${section.name} holds characters that are not text")
        self.position, self.place = 0, f"line {section.line - 1}"
        self.row_lines: Array | None = None

    def row(self, layout: str) -> list[int]:
        """Whole numbers, such as a header's; later faults are laid at its line."""
        values = self.table(1, layout, "header(s)")
        self.place = f"line {self.lines[self.position - 1]}"
        return [int(value) for value in values[0]]

    def table(self, count: int, layout: str, what: str) -> Array:
        """(count, len(layout)), of integers if no column is a double."""
        end = self.position + count * len(layout)
        if not self.position <= end <= len(self.values):
            raise MeshError(f"{self.place} announces {count:,} {what}, more than follow")
        values = self.values[self.position : end].reshape(count, len(layout))
        lines = self.lines[self.position : end].reshape(count, len(layout))
        check_whole(values[:, [letter != "d" for letter in layout]], lines[:, 0])
        if count > 1 and (split := lines[:, 0] != lines[:, -1]).any():
            raise MeshError(
                f"line {lines[split.argmax(), 0]}: expected {len(layout)} numbers, as "
                f"{self.place} announces {count:,} {what}"
            )
        self.position, self.row_lines = end, lines[:, 0]
        return values if "d" in layout else values.astype(np.int64)

    def finish(self) -> None:
        if self.position < len(self.values):
            raise MeshError(
                f"{self.place} announces fewer entries than follow: the section goes on at line "
                f"{self.lines[self.position]}"
            )


class BinaryStream:
    def __init__(self, section: Section, types: dict[str, str]) -> None:
        self.body, self.types, self.place = section.body, types, section.place
        self.position = 0
        self.row_lines: Array | None = None

    def row(self, layout: str) -> list[int]:
        return [int(value) for value in self.table(1, layout, "header(s)")[0]]

    def table(self, count: int, layout: str, what: str) -> Array:
        record = np.dtype([("", self.types[letter]) for letter in layout])
        end = self.position + count * record.itemsize
        if not self.position <= end <= len(self.body):
            raise MeshError(f"{self.place} announces {count:,} {what}, more than the file holds")
        records = np.frombuffer(self.body, record, count, self.position)
        self.position = end
        columns = [records[name] for name in record.names or ()]
        return np.stack(columns, axis=1, dtype=float if "d" in layout else np.int64)

    def finish(self) -> None:
        if self.body[self.position :].strip():
            raise MeshError(f"{self.place} announces fewer entries than follow")


Stream = TextStream | BinaryStream


def check_whole(values: Array, lines: Array) -> None:
    """`values` (n, k) has a row for each of `lines` (n,)."""
    whole = are_whole(values).all(axis=1)
    if not whole.all():
        row = whole.argmin()
        raise MeshError(
            f"line {lines[row]}: expected whole numbers: {shorten(values[row].tolist())}"
        )


def read_sections(data: bytes) -> tuple[float, list[Section]]:
    """The format's version and the sections."""
    binary = re.search(rb"\$MeshFormat\s+\S+[ \t]+1[ \t]+(\d+)[ \t\r]*\n((?s:.{4}))", data[:4096])
    types = None
    if binary:
        order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(binary[2])
        if order is None or binary[1] not in (b"4", b"8"):
            raise MeshError("the binary file is damaged: its $MeshFormat gives no byte order")
        types = {"i": f"{order}i4", "s": f"{order}i{binary[1].decode()}", "d": f"{order}f8"}
    else:
        text = text_of(data)
        # A # within a quoted name starts no comment.
        text = re.sub(r'("[^"\n]*")|#.*', r"\1", text) if "#" in text else text
        data = text.encode()
    sections = list(_sections(data, types))
    headers = [section for section in sections if section.name.lower() == "meshformat"]
    if not headers:
        raise MeshError(
            "the file is truncated, or not in Gmsh's format 2.2, 4.0 or 4.1: it has no "
            "$MeshFormat section"
        )
    version = headers[0].split(1)[0][0].split()[0]
    if not re.fullmatch(r"2(\.[012]?0*)?|4(\.[01]?0*)?", version):
        raise MeshError(f"Gmsh format {version} is not supported; save the mesh as 2.2 or 4.1")
    return float(version), sections


def _sections(data: bytes, types: dict[str, str] | None) -> Iterator[Section]:
    position, line = 0, 1
    while start := _START.match(data, position):
        first = line + data.count(b"\n", position, start.start(1))
        if not start[1].startswith(b"$"):
            raise MeshError(f"line {first}: expected a Gmsh section, such as $MeshFormat")
        name = start[1][1:].decode(errors="replace")
        end = re.compile(rb"\$(?i:End%b)" % re.escape(start[1][1:])).search(data, start.end())
        if not end:
            raise MeshError(
                f"the file is truncated: it ends before {shorten('$End' + name)}, for line {first}"
            )
        yield Section(name, data[start.end() : end.start()], first + 1, types)
        line += data.count(b"\n", position, end.end())
        position = end.end()
