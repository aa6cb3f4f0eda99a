"""PLY, as text or binary.

PyVista and meshio both round text coordinates to single precision, and drop or reorder the data of
faces of mixed size.
"""

import re
import struct
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from polyds.common.files import marked_encoding
from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.io.formats.elements import draft_with_data
from polyds.io.formats.rows import Row, Rows, count_in, numbers, text_of
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons

_NAMES = "char uchar short ushort int uint float double"
_NAMES += " int8 uint8 int16 uint16 int32 uint32 float32 float64 int64 uint64"
_CODES = dict(zip(_NAMES.split(), "bBhHiIfdbBhHiIfdqQ", strict=True))
_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass
class _Element:
    """`codes` has struct's code for each property; a list has that of its length before it."""

    count: int
    line: int
    codes: dict[str, str] = field(default_factory=dict)
    values: dict[str, list[Any]] = field(default_factory=dict)


def read_ply(data: bytes) -> Draft:
    is_binary = re.search(rb"(?im)^\s*format\s+binary", data[:4096]) and not marked_encoding(data)
    end = re.search(rb"(?i)end_header[ \t]*\r?\n", data) if is_binary else None
    text = text_of(data[: end.end()] if end else data)
    rows = Rows(re.sub(r"(?im)^[ \t]*(comment|obj_info)\b.*", "", text))
    order, elements = _header(rows)
    position, lines = end.end() if end else len(data), {}
    for name, element in elements.items():
        if order:
            position = _read_binary(element, name, data, position, order)
        else:
            own = rows.take(element.count, f"of '{name}'", element.line)
            lines[name] = np.array([line for line, _ in own])
            _read_text(element, own)
    if rows:
        raise MeshError(
            f"line {rows.peek('')[0]}: the file has more rows than its header announces"
        )
    return replace(_draft(elements), lines=lines.get("face"))


def _header(rows: Rows) -> tuple[str, dict[str, _Element]]:
    order, elements = "", dict[str, _Element]()
    while True:
        row = rows.next("end_header")
        match [word.lower() for word in row[1]]:
            case ["end_header"]:
                return order, elements
            case ["ply"]:
                pass
            case ["format", kind, _] if kind in _BYTE_ORDERS:
                order = _BYTE_ORDERS[kind]
            case ["element", name, _]:
                element = elements[name] = _Element(count_in(row, 2, name), row[0])
            case ["property", "list", length, kind, _] if elements and {length, kind} <= {*_CODES}:
                element.codes[row[1][-1]] = _CODES[length] + _CODES[kind]
            case ["property", kind, _] if elements and kind in _CODES:
                element.codes[row[1][-1]] = _CODES[kind]
            case _:
                raise MeshError(
                    f"line {row[0]}: {shorten(' '.join(row[1]))} is not a PLY header line"
                )


def _read_text(element: _Element, rows: list[Row]) -> None:
    element.values = {name: [] for name in element.codes}
    values, end = numbers(rows, "a value").tolist(), 0
    for line, fields in rows:
        position, end = end, end + len(fields)
        for name, codes in element.codes.items():
            value = values[position] if position < end else 0
            position += 1
            if len(codes) == 2:
                length = int(value) if 0 <= value < end else end
                value, position = values[position : position + length], position + length
            element.values[name].append(value)
        if position != end:
            raise MeshError(f"line {line}: its {len(fields)} values do not match the header")


def _read_binary(element: _Element, name: str, data: bytes, position: int, order: str) -> int:
    truncated = MeshError(
        f"line {element.line} announces {element.count:,} of '{name}', more than the file holds: "
        "the count is wrong, or the file is truncated"
    )
    if element.count > len(data) - position:
        raise truncated
    element.values = {key: [] for key in element.codes}
    try:
        for _ in range(element.count):
            for key, codes in element.codes.items():
                (value,) = struct.unpack_from(order + codes[0], data, position)
                position += struct.calcsize(order + codes[0])
                if len(codes) == 2:
                    layout = f"{order}{value}{codes[1]}"
                    value = struct.unpack_from(layout, data, position)
                    position += struct.calcsize(layout)
                element.values[key].append(value)
    except struct.error:
        raise truncated from None
    return position


def _draft(elements: dict[str, _Element]) -> Draft:
    vertex, face = (elements.get(name, _Element(0, 0)) for name in ("vertex", "face"))
    axes = {name.lower(): vertex.values[name] for name, c in vertex.codes.items() if len(c) == 1}
    lists = [name for name, c in face.codes.items() if len(c) == 2 and "vertex" in name.lower()]
    if not ({"x", "y"} <= axes.keys() and lists):
        raise MeshError("the header lacks `vertex` with x and y, or `face` with vertex_indices")
    points = np.column_stack([axes[name] for name in "xyz" if name in axes])
    loops = face.values[lists[0]]
    for cell, loop in enumerate(loops):
        if not all(0 <= index < len(points) and index % 1 == 0 for index in loop):
            raise MeshError(f"cell {cell} has an index out of range: {shorten(list(loop))}")
    data = {name: np.array(face.values[name]) for name, c in face.codes.items() if len(c) == 1}
    point_data = {
        name: np.array(values)
        for name, values in vertex.values.items()
        if name.lower() in axes.keys() - {"x", "y", "z", "nx", "ny", "nz"}
    }
    return draft_with_data(Polygons.from_loops(points, loops), data, point_data)
