"""SU2. meshio would replace the names of its markers with numbers."""

from collections import defaultdict

import numpy as np

from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.io.formats.elements import Block, assemble, refuse_3d
from polyds.io.formats.rows import Row, Rows, count_in, leading, numbers, text_of, whole_numbers
from polyds.mesh.draft import Draft

_CORNERS = {"3": 2, "5": 3, "9": 4}


def read_su2(data: bytes) -> Draft:
    rows = Rows(text_of(data).replace("=", "= "), "%")
    dimension, points, blocks, marker, markers_left = 2, np.empty((0, 2)), [], "", 0
    while rows:
        line, fields = rows.next("")
        keyword, equals, value = (part.strip() for part in " ".join(fields).partition("="))
        keyword, header = keyword.upper(), (line, value.split())
        if not equals:
            raise MeshError(f"line {line}: expected KEYWORD= value; is the count above too low?")
        if keyword == "NDIME":
            dimension = 3 if count_in(header, 0, "dimensions") == 3 else 2
        elif keyword == "NZONE" and count_in(header, 0, "zones") > 1:
            raise MeshError(f"line {line}: the file has several zones; save each in its own file")
        elif keyword == "NPOIN":
            own = rows.take(count_in(header, 0, "points"), "points", line)
            points = numbers(leading(own, dimension), "a coordinate").reshape(-1, dimension)
        elif keyword == "NMARK":
            markers_left = count_in(header, 0, "markers")
        elif keyword == "MARKER_TAG":
            marker = value
        elif keyword in ("NELEM", "MARKER_ELEMS"):
            own = rows.take(count_in(header, 0, "elements"), "elements", line)
            blocks += _blocks(own, [] if keyword == "NELEM" else [marker])
            markers_left -= keyword != "NELEM"
        elif keyword.startswith(("FFD_", "NPERIODIC")):
            break
    if markers_left > 0:
        raise MeshError(f"the file is truncated: it lacks {markers_left} of its NMARK markers")
    return assemble(np.arange(len(points)), points, blocks)


def _blocks(rows: list[Row], names: list[str]) -> list[Block]:
    by_corners = defaultdict(list)
    for line, fields in rows:
        if fields[0] in ("10", "12", "13", "14"):
            raise refuse_3d(f"line {line} has an element of type {fields[0]}")
        if fields[0] not in _CORNERS:
            raise MeshError(f"line {line}: {shorten(fields[0])} is not an SU2 element type")
        by_corners[_CORNERS[fields[0]]].append((line, fields[1:]))
    return [
        Block(
            corners,
            whole_numbers(leading(own, corners), "a vertex index").reshape(-1, corners),
            {name: np.arange(len(own)) for name in names},
            lines=np.array([line for line, _ in own]),
        )
        for corners, own in by_corners.items()
    ]
