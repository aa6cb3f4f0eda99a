"""How each version of MSH lays out entities, nodes and elements."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.errors import MeshError
from polyds.io.formats.elements import Block, groups_of, refuse_3d
from polyds.io.formats.gmsh.sections import BinaryStream, Section, Stream, TextStream, check_whole

# The physical groups of each (dimension, entity).
Entities = dict[tuple[int, int], list[int]]

# Gmsh's types for orders 1 to 10, with the corners and the number of nodes at order p.
_FAMILIES = [
    ((1, 8, 26, 27, 28, 62, 63, 64, 65, 66), 2, lambda p: p + 1),
    ((2, 9, 21, 23, 25, 42, 43, 44, 45, 46), 3, lambda p: (p + 1) * (p + 2) // 2),
    ((2, 9, 20, 22, 24, 52, 53, 54, 55, 56), 3, lambda p: 3 * p),
    ((3, 10, 36, 37, 38, 47, 48, 49, 50, 51), 4, lambda p: (p + 1) ** 2),
    ((3, 16, 39, 40, 41, 57, 58, 59, 60, 61), 4, lambda p: 4 * p),
]
_TYPES = {15: (1, 1, 1)} | {
    kind: (corners, order, nodes(order))
    for kinds, corners, nodes in _FAMILIES
    for order, kind in enumerate(kinds, start=1)
}
_SOLIDS = {*range(4, 8), *range(11, 15), 17, 18, 19, *range(29, 34), *range(71, 84)}
_SOLIDS |= set(range(90, 133))


@dataclass
class Elements:
    """A block whose groups still go by their tags, and the number (n,) of each element."""

    block: Block
    numbers: Array


def _type(kind: int, place: str) -> tuple[int, int, int]:
    """Corners, order and nodes."""
    if kind in _SOLIDS:
        raise refuse_3d(f"{place} has elements of Gmsh type {kind}")
    if kind not in _TYPES:
        raise MeshError(f"{place}: Gmsh's element type {kind} is no line, triangle or quadrangle")
    return _TYPES[kind]


def read_entities(section: Section, version: float) -> Entities:
    stream, entities = section.stream(), Entities()
    partitioned = section.name.lower() == "partitionedentities"
    if partitioned:
        stream.table(stream.row("ss")[1], "ii", "ghost entities")
    for dimension, count in enumerate(stream.row("ssss")):
        for _ in range(count):
            (tag,), parent_dimension = stream.row("i"), dimension
            if partitioned:
                parent_dimension = stream.row("ii")[0]
                _tags(stream)
            stream.table(3 if dimension == 0 and version > 4 else 6, "d", "coordinates")
            # A minus only reverses the entity. A cut between partitions has its surface's tags.
            groups = [abs(group) for group in _tags(stream)]
            entities[dimension, tag] = groups if parent_dimension == dimension else []
            if dimension:
                _tags(stream)
    stream.finish()
    return entities


def _tags(stream: Stream) -> list[int]:
    return list(stream.table(stream.row("s")[0], "i", "tags").ravel().tolist())


def read_nodes(section: Section, version: float) -> Array:
    """(n, 4): number, x, y and z."""
    parts = [np.empty((0, 4))]
    if version < 4:
        count, section = section.count()
    stream = section.stream()
    if version >= 4:
        blocks, count, *_ = stream.row("ssss" if version > 4 else "ss")
        place = stream.place
        parts += [_node_block(stream, version) for _ in range(blocks)]
        _check_total(place, count, sum(map(len, parts)), "nodes")
    elif section.name.lower() == "parametricnodes":
        for _ in range(count):
            node = stream.table(1, "idddii", "nodes")
            stream.table(int(node[0, 4]) % 3, "d", "parameters")
            parts.append(node[:, :4])
    else:
        parts.append(stream.table(count, "iddd", "nodes"))
    stream.finish()
    return np.concatenate(parts)


def _node_block(stream: Stream, version: float) -> Array:
    first, second, parametric, count = stream.row("iiis")
    coordinates = "d" * (3 + bool(parametric) * min(first if version > 4 else second, 3))
    if version == 4:
        return stream.table(count, "i" + coordinates, "nodes")[:, :4]
    numbers = stream.table(count, "s", "nodes")
    return np.hstack([numbers, stream.table(count, coordinates, "nodes")[:, :3]])


def _check_total(place: str, announced: int, found: int, what: str) -> None:
    if announced != found:
        raise MeshError(f"{place} announces {announced:,} {what}, but its section has {found:,}")


def read_elements(section: Section, version: float, entities: Entities) -> list[Elements]:
    if version < 4:
        count, rest = section.count()
        stream, place = rest.stream(), section.place
        parts = list(
            _text_rows(stream) if isinstance(stream, TextStream) else _binary_rows(stream, count)
        )
    else:
        stream = section.stream()
        blocks, count, *_ = stream.row("ssss" if version > 4 else "ss")
        place = stream.place
        parts = [_element_block(stream, version, entities) for _ in range(blocks)]
        stream.finish()
    _check_total(place, count, sum(len(part.numbers) for part in parts), "elements")
    return parts


def _element_block(stream: Stream, version: float, entities: Entities) -> Elements:
    first, second, kind, count = stream.row("iiis")
    corners, order, nodes = _type(kind, stream.place)
    rows = stream.table(count, ("s" if version > 4 else "i") * (1 + nodes), "elements")
    tags = entities.get((first, second) if version > 4 else (second, first), [])
    groups = {str(tag): np.arange(count) for tag in tags if tag and count}
    return Elements(Block(corners, rows[:, 1:], groups, {}, stream.row_lines, order), rows[:, 0])


def _text_rows(stream: TextStream) -> Iterator[Elements]:
    """Format 2: each line has a number, a type, a count of tags, the tags and the nodes."""
    check_whole(stream.values[:, None], stream.lines)
    values = stream.values.astype(np.int64)
    lines, starts, lengths = np.unique(stream.lines, return_index=True, return_counts=True)
    if (lengths < 4).any():
        raise MeshError(f"line {lines[lengths.argmin()]}: the element has too few numbers")
    for kind, rows in groups_of(values[starts + 1], None).items():
        corners, order, nodes = _type(int(kind), f"line {lines[rows[0]]}")
        own, tags = starts[rows], values[starts[rows] + 2]
        if (wrong := (lengths[rows] != 3 + tags + nodes) | (tags < 0)).any():
            line = lines[rows[wrong.argmax()]]
            raise MeshError(f"line {line}: the element has the wrong number of nodes")
        groups = groups_of(np.abs(values[own + 3]) * (tags > 0))
        table = values[(own + 3 + tags)[:, None] + np.arange(nodes)]
        yield Elements(Block(corners, table, groups, {}, lines[rows], order), values[own])


def _binary_rows(stream: BinaryStream, total: int) -> Iterator[Elements]:
    """Format 2: runs of elements, each after its type, its length and a count of tags."""
    values = stream.table(len(stream.body) // 4, "i", "numbers").ravel()
    position = 0
    while total > 0 and position + 3 < len(values):
        kind, count, tags = values[position : position + 3].tolist()
        corners, order, nodes = _type(kind, stream.place)
        size = 3 + count * (1 + tags + nodes)
        if count < 1 or tags < 0 or position + size > len(values):
            raise MeshError(f"{stream.place} announces {count:,} elements, which do not follow")
        runs = _alike_runs(values[position:], size)
        rows = runs[:, 3:].reshape(-1, 1 + tags + nodes)
        groups = groups_of(np.abs(rows[:, 1])) if tags else {}
        yield Elements(Block(corners, rows[:, -nodes:], groups, order=order), rows[:, 0])
        position, total = position + runs.size, total - len(rows)


def _alike_runs(values: Array, size: int) -> Array:
    """(n, size): the leading runs with one header. Gmsh writes a run for each single element."""
    runs, window = values[: len(values) // size * size].reshape(-1, size), 16
    while (alike := (runs[:window, :3] == runs[0, :3]).all(axis=1)).all():
        if window >= len(runs):
            return runs
        window *= 4
    return runs[: alike.argmin()]
