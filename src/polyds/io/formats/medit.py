"""Medit's text format. meshio rounds version 1 to single precision, and needs one row a line."""

import numpy as np

from polyds.common.names import shorten
from polyds.common.number_tables import parse_number
from polyds.errors import MeshError
from polyds.io.formats.elements import Block, assemble, groups_of, refuse_3d
from polyds.io.formats.rows import Row, Rows, count_in, numbers, text_of, whole_numbers
from polyds.mesh.draft import Draft

# Corners and nodes.
_ELEMENTS = {
    "edges": (2, 2),
    "edgesp2": (2, 3),
    "triangles": (3, 3),
    "trianglesp2": (3, 6),
    "quadrilaterals": (4, 4),
    "quadrilateralsq2": (4, 9),
}


def read_medit(data: bytes) -> Draft:
    """References name regions and boundaries."""
    dimension, points, blocks = 0, np.empty((0, 2)), []
    keywords = _keywords(Rows(text_of(data)))
    present = {keyword for _, keyword, _ in keywords}
    for line, keyword, rows in keywords:
        if keyword == "dimension":
            dimension = count_in(rows[0] if rows else (line, []), 0, "dimensions")
        elif keyword == "vertices":
            if dimension not in (2, 3):
                raise MeshError(f"line {line}: expected Dimension 2 or 3 before the vertices")
            values = numbers(_entries(line, keyword, rows, dimension + 1), "a coordinate")
            points = values.reshape(-1, dimension + 1)[:, :dimension]
        elif keyword in _ELEMENTS:
            corners, nodes = _ELEMENTS[keyword]
            # Gmsh writes its quadrilaterals of 9 nodes under the plain keyword.
            if keyword == "quadrilaterals" and rows and {len(row[1]) for row in rows[1:]} == {10}:
                size = sum(len(fields) for _, fields in rows) - 1
                nodes = 9 if size == 10 * count_in(rows[0], 0, keyword) else nodes
            rows = _entries(line, keyword, rows, nodes + 1)
            table = whole_numbers(rows, "a vertex index").reshape(-1, nodes + 1)
            lines = np.repeat([n for n, _ in rows], [len(fields) for _, fields in rows])
            groups = groups_of(table[:, -1], None if table[:, -1].any() else 0)
            # A file may declare an order of nodes of its own.
            order = 1 + (nodes > corners and f"{keyword}ordering" not in present)
            blocks.append(Block(corners, table[:, :-1], groups, {}, lines[:: nodes + 1], order))
        elif keyword.startswith(("tetra", "hexa", "prism", "pyramid")):
            if rows and count_in(rows[0], 0, keyword):
                raise refuse_3d(f"line {line} lists {keyword}")
        elif keyword.startswith(("triangles", "quadrilaterals")) and "ordering" not in keyword:
            raise MeshError(f"line {line}: polyds does not read {shorten(keyword)}")
    draft = assemble(np.arange(len(points)) + 1, points, blocks)
    return draft.note(keywords[-1][1] != "end", "the file has no End; is it truncated?")


def _keywords(rows: Rows) -> list[tuple[int, str, list[Row]]]:
    """Each keyword with its line and the rows that follow it."""
    found: list[tuple[int, str, list[Row]]] = []
    for line, fields in rows.rest():
        while fields and fields[0][0].isalpha() and parse_number(fields[0]) is None:
            found.append((line, fields.pop(0).lower(), []))
        if not found:
            raise MeshError(f"line {line}: expected MeshVersionFormatted, as in a Medit file")
        if fields:
            found[-1][2].append((line, fields))
    if not any(keyword == "vertices" for _, keyword, _ in found):
        raise MeshError("the file is truncated, or not a Medit file: it has no Vertices")
    return found


def _entries(line: int, keyword: str, rows: list[Row], width: int) -> list[Row]:
    """The rows after the count."""
    count = count_in(rows[0] if rows else (line, []), 0, keyword)
    entries = [(rows[0][0], rows[0][1][1:]), *rows[1:]]
    if (size := sum(len(fields) for _, fields in entries)) != count * width:
        raise MeshError(
            f"line {rows[0][0]} announces {count:,} {keyword} of {width} numbers each, but {size} "
            "numbers follow: the count is wrong, or the file is truncated"
        )
    return entries
