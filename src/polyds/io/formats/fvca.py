"""The formats of the FVCA benchmarks."""

import re

from polyds.common.files import decode
from polyds.common.names import shorten
from polyds.common.number_tables import parse_number
from polyds.errors import MeshError
from polyds.io.formats.rows import Row, Rows, after_count, coordinates, count_in, draft_of
from polyds.mesh.draft import Draft

_FVCA_SIDES = {"tri": 3, "qua": 4, "pen": 5, "hex": 6, "hep": 7, "oct": 8, "non": 9, "dec": 10}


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
