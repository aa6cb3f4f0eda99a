"""OFF, OBJ and the FVCA formats. meshio reads none of them with polygons and names."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from polyds.common.files import decode
from polyds.common.names import shorten
from polyds.common.tables import parse_number
from polyds.errors import MeshError
from polyds.io.formats.rows import Row, Rows, after_count, coordinates, count_in, draft_of
from polyds.mesh.draft import Draft

_FVCA_SIDES = {"tri": 3, "qua": 4, "pen": 5, "hex": 6, "hep": 7, "oct": 8, "non": 9, "dec": 10}
_OBJ_IGNORED = {"vt", "vn", "vp", "s", "mtllib", "usemap", "p", "mg"}


def read_off(data: bytes) -> Draft:
    rows = Rows(decode(data))
    line, fields = rows.next("the word OFF")
    keyword = re.match(r"(ST)?C?N?OFF", fields[0], re.IGNORECASE)
    if keyword:
        fields = " ".join(fields)[keyword.end() :].split()
    header = (line, fields) if fields else rows.next("the numbers of points and cells")
    point_count, cell_count = count_in(header, 0, "points"), count_in(header, 1, "cells")
    # Only the variants with a prefix have colours or normals after a point.
    widths = tuple(range(3, 13)) if keyword and keyword.end() > 3 else (2, 3)
    points = coordinates(rows.take(point_count, "points", header[0]), widths)
    cells = [after_count(row, True) for row in rows.take(cell_count, "cells", header[0])]
    if rows:
        raise MeshError(
            f"line {rows.peek('')[0]}: the file goes on after the {cell_count} cells that line "
            f"{header[0]} announces"
        )
    return draft_of(points, cells, 0)


def read_obj(data: bytes) -> Draft:
    """Groups, objects and materials name regions, and the polylines in them name boundaries."""
    vertices: list[Row] = []
    rows: dict[str, list[Row]] = {"f": [], "l": []}
    members: dict[str, dict[str, list[int]]] = {"f": defaultdict(list), "l": defaultdict(list)}
    current: dict[str, list[str]] = {}
    for line, (word, *fields) in _joined(Rows(decode(data)).rest()):
        keyword = word.lower()
        if keyword == "v":
            vertices.append((line, fields))
        elif keyword in rows:
            for name in {name for names in current.values() for name in names}:
                members[keyword][name].append(len(rows[keyword]))
            rows[keyword].append((line, [_obj_index(field, len(vertices)) for field in fields]))
        elif keyword in ("g", "o", "usemtl"):
            current[keyword] = fields if keyword == "g" else [" ".join(fields)]
        elif keyword not in _OBJ_IGNORED:
            raise MeshError(f"line {line}: {shorten(word)} is not an OBJ keyword that polyds knows")
    points = coordinates(vertices, (2, 3, 4, 6, 7))
    paths = draft_of(points, rows["l"], 1).polygons
    return replace(
        draft_of(points, rows["f"], 1),
        regions={name: np.array(cells) for name, cells in sorted(members["f"].items())},
        boundaries={
            name: np.array([pair for i in own for pair in pairwise(paths.loop(i))], int).reshape(
                -1, 2
            )
            for name, own in sorted(members["l"].items())
        },
    )


def _joined(rows: list[Row]) -> list[Row]:
    """A backslash continues a row on the next line."""
    joined: list[Row] = []
    for row in rows:
        if joined and joined[-1][1][-1] == "\\":
            joined[-1][1][-1:] = row[1]
        else:
            joined.append(row)
    return joined


def _obj_index(field: str, vertex_count: int) -> str:
    """The vertex of `v/vt/vn`; a negative one counts back from the latest."""
    index = field.partition("/")[0]
    return (
        str(vertex_count + 1 + int(index)) if index[:1] == "-" and index[1:].isdecimal() else index
    )


def read_fvca(data: bytes) -> Draft:
    """`.typ1` and `.typ2`: blocks of a keyword, a count and rows. Edges and centres are skipped."""
    rows = Rows(decode(data), "#!%")
    vertices: list[Row] = []
    cells: list[Row] = []
    while rows:
        line, fields = rows.next("")
        name = " ".join(field for field in fields if not field.isdecimal()).lower()
        if parse_number(fields[0]) is not None:
            raise MeshError(
                f"line {line}: expected a keyword; is the count of the block above too low?"
            )
        if re.search("edge|cent|face", name):
            while rows and parse_number(rows.peek("")[1][0]) is not None:
                rows.next("")
            continue
        header = (
            (line, fields[-1:]) if fields[-1].isdecimal() else rows.next(f"the number of {name}")
        )
        if len(header[1]) != 1:
            raise MeshError(f"line {header[0]}: expected only the number of {shorten(name)}")
        block = rows.take(count_in(header, 0, shorten(name)), name, header[0])
        if name.startswith(("vert", "node", "point")):
            vertices += block
        elif name.startswith(("cell", "control", "polygon")):
            cells += [after_count(row, False) for row in block]
        else:
            cells += _rows_of_one_size(block, name)
    return draft_of(coordinates(vertices, (2, 3)), cells, 1)


def _rows_of_one_size(block: list[Row], name: str) -> list[Row]:
    for line, fields in block:
        sides = _FVCA_SIDES.get(name[:3], len(block[0][1]))
        if len(fields) != sides:
            raise MeshError(f"line {line}: lists {len(fields)} vertices, but {name} have {sides}")
    return block
