"""OFF. meshio reads only its triangles."""

import re

from polyds.common.files import decode
from polyds.errors import MeshError
from polyds.io.formats.rows import Rows, after_count, coordinates, count_in, draft_of
from polyds.mesh.draft import Draft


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
