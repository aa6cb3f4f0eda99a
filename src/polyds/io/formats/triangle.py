"""Triangle's `.node` and `.ele`, with markers from `.edge` or `.poly`. meshio reads only 3D."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from polyds.common.arrays import Array, are_whole
from polyds.common.files import read_bytes
from polyds.errors import MeshError
from polyds.io.formats.elements import Block, assemble, groups_of, refuse_3d
from polyds.io.formats.rows import Row, Rows, count_in, leading, numbers, text_of, whole_numbers
from polyds.io.formats.siblings import sibling
from polyds.mesh.draft import Draft


def read_triangle(path: Path) -> Draft:
    """The first attribute of the triangles names regions, and markers name boundaries."""
    with _rows(sibling(path, ".node")) as rows:
        (dimension, attributes, markers), own = _section(rows, "nodes", 2)
        if dimension != 2:
            raise refuse_3d(f"its nodes have {dimension} coordinates")
        width = 3 + attributes + markers
        nodes = numbers(leading(own, width), "a coordinate").reshape(-1, width)
        node_numbers = whole_numbers(leading(own, 1), "a node's number")
    node_data = {f"node_attribute_{n + 1}": nodes[:, 3 + n] for n in range(attributes)}
    with _rows(sibling(path, ".ele")) as rows:
        cells = _triangles(rows)
    edges = _marked_edges(path)
    marked = groups_of(nodes[:, -1].astype(int)) if markers and not edges else {}
    node_groups = {name: node_numbers[members] for name, members in marked.items()}
    return assemble(node_numbers, nodes[:, 1:3], [cells, *edges], node_groups, node_data)


@contextmanager
def _rows(path: Path) -> Iterator[Rows]:
    rows = Rows(text_of(read_bytes(path, MeshError)))
    try:
        yield rows
        if rows and path.suffix.lower() != ".poly":
            raise MeshError(f"line {rows.peek('')[0]}: the file goes on after the announced rows")
    except MeshError as error:
        raise MeshError(f"in {path.name}: {error}") from None


def _section(rows: Rows, what: str, default: int) -> tuple[list[int], list[Row]]:
    """The three numbers after a header's count, and the rows; `default` is for the first."""
    header = rows.next(f"the number of {what}")
    count, *others = (count_in(header, n, what) for n in range(len(header[1])))
    if max(others, default=0) > 1000:
        raise MeshError(f"line {header[0]} announces {max(others):,} columns")
    return [*(others or [default]), 0, 0][:3], rows.take(count, what, header[0])


def _triangles(rows: Rows) -> Block:
    (nodes, attributes, _), own = _section(rows, "triangles", 3)
    if nodes not in (3, 6):
        raise MeshError(f"its elements have {nodes} nodes, and a triangle has 3 or 6")
    width = 1 + nodes + attributes
    values = numbers(leading(own, width), "an attribute").reshape(-1, width)[:, 1 + nodes :]
    table = whole_numbers(leading(own, 1 + nodes), "a vertex index").reshape(-1, 1 + nodes)
    data = {f"attribute_{n + 1}": column for n, column in enumerate(values.T)}
    return Block(3, table[:, 1:], _regions(values[:, 0]) if attributes else {}, data)


def _regions(labels: Array) -> dict[str, Array]:
    return groups_of(labels.astype(np.int64), None) if are_whole(labels).all() else {}


def _marked_edges(path: Path) -> list[Block]:
    for suffix in (".edge", ".poly"):
        if sibling(path, suffix).exists():
            with _rows(sibling(path, suffix)) as rows:
                # A .poly with nodes of its own is Triangle's input, whose segments are not edges.
                if suffix == ".poly" and _section(rows, "nodes", 2)[1]:
                    continue
                (markers, _, _), own = _section(rows, "edges", 0)
                if markers:
                    table = whole_numbers(leading(own, 4), "a vertex index").reshape(-1, 4)
                    return [Block(2, table[:, 1:3], groups_of(table[:, 3]))]
    return []
