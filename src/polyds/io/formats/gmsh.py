"""Gmsh 2.2 and 4.1 through meshio, after checks for what meshio would misread or allocate."""

import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import redirect_stderr
from io import StringIO
from typing import Any

import meshio
import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.common.files import decode, scratch_copy
from polyds.errors import MeshError
from polyds.io.formats.rows import Row, Rows, count_in, numbers, plain_exponents
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons
from polyds.mesh.validation import planar

_SECTIONS = ("MeshFormat", "PhysicalNames", "Entities", "Nodes", "Elements", "ElementData")
_CORNERS = {"line": 2, "triangle": 3, "quad": 4}


def read_gmsh(data: bytes) -> Draft:
    binary = re.search(rb"\$MeshFormat\s+(\d)\S*\s+1\s", data[:4096])
    if binary:
        _check_binary(data, binary[1] == b"4")
    else:
        data = _checked_text(decode(data)).encode()
    with scratch_copy(data, ".msh") as path, redirect_stderr(StringIO()):
        try:
            mesh = meshio.gmsh.read(path)
        except Exception as error:  # meshio lets any kind through on a damaged file.
            raise MeshError(
                f"is not a readable Gmsh file ({type(error).__name__}: {error})"
            ) from None
    return _draft(mesh)


def _check_binary(data: bytes, version_4: bool) -> None:
    for name in ("Nodes", "Elements"):
        start = re.search(rb"\$%b\r?\n(\d*)" % name.encode(), data)
        if not start or b"$End" + name.encode() not in data[start.start() + 32 :]:
            raise MeshError(f"the file is truncated: it has no whole ${name} section")
        counts = (
            struct.unpack_from("2Q", data, start.start(1)) if version_4 else [int(start[1] or 0)]
        )
        if max(counts) > len(data):
            raise MeshError(f"${name} announces {max(counts):,} entries, more than the file holds")


def _checked_text(text: str) -> str:
    """The sections that matter, spelled as meshio needs them."""
    # A # within a quoted name starts no comment.
    text = re.sub(r'(?m)^((?:[^"#\n]|"[^"\n]*")*)#.*', r"\1", text) if "#" in text else text
    sections = list(_sections(Rows(plain_exponents(text), "\0")))
    found = dict(sections)
    for name in ("MeshFormat", "Nodes", "Elements"):
        if not found.get(name):
            raise MeshError(f"the file is truncated, or not a Gmsh file: it has no ${name} section")
    version = found["MeshFormat"][0][1][0]
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise MeshError(f"Gmsh format {version} is not supported; save the mesh as 2.2 or 4.1")
    _check_node_numbers(found["Nodes"], found["Elements"], version == "4.1")
    _tag_all_entities(found.get("Entities", []))
    order = sorted(sections, key=lambda section: _SECTIONS.index(section[0]))
    return "".join(
        "\n".join([f"${name}", *(" ".join(fields) for _, fields in rows), f"$End{name}\n"])
        for name, rows in order
    )


def _sections(rows: Rows) -> Iterator[tuple[str, list[Row]]]:
    spellings = {f"${name.lower()}": name for name in _SECTIONS}
    while rows:
        line, (word, *_) = rows.next("")
        if not word.startswith("$"):
            raise MeshError(f"line {line}: expected a Gmsh section, such as $MeshFormat")
        end, body = f"$End{word[1:]}", []
        while (row := rows.next(f"{end}, for line {line}"))[1][0].lower() != end.lower():
            body.append(row)
        if word.lower() in spellings:
            yield spellings[word.lower()], body


def _check_node_numbers(nodes: list[Row], elements: list[Row], version_4: bool) -> None:
    """meshio takes node 0 for the last node, and tags for nodes in a row that is too short."""
    node_rows = _entries(nodes, "nodes", version_4, 2)
    numbers(node_rows, "a coordinate")
    known = {fields[0] for _, fields in node_rows if len(fields) == (1 if version_4 else 4)}
    for row in _entries(elements, "elements", version_4, 1):
        line, fields = row
        used = fields[1:] if version_4 else fields[3 + count_in(row, 2, "tags") :]
        if not version_4 and len(used) != {"1": 2, "2": 3, "3": 4}.get(fields[1], len(used)):
            raise MeshError(f"line {line}: the element has the wrong number of nodes")
        if not known.issuperset(used):
            missing = min(set(used) - known)
            raise MeshError(f"line {line}: index out of range: the file has no node {missing}")


def _entries(section: list[Row], what: str, in_blocks: bool, rows_each: int) -> list[Row]:
    """The rows of a section without its headers, whose counts are checked."""
    header, *body = section
    count = count_in(header, int(in_blocks), what)
    if len(body) != (count_in(header, 0, "blocks") + count * rows_each if in_blocks else count):
        raise MeshError(
            f"line {header[0]} announces {count:,} {what}, which does not match the "
            f"{len(body)} lines of its section"
        )
    entries, position = [], 0
    while in_blocks and position < len(body):
        size = count_in(body[position], 3, what) * rows_each
        if position + size >= len(body):
            raise MeshError(f"line {body[position][0]} announces more {what} than follow")
        entries += body[position + 1 : position + 1 + size]
        position += 1 + size
    return entries if in_blocks else body


def _tag_all_entities(section: list[Row]) -> None:
    """meshio fails unless all entities or none are in a physical group; 0 stands for none."""
    for number, (_, fields) in enumerate(section[1:]):
        position = 4 if number < count_in(section[0], 0, "points") else 7
        if fields[position : position + 1] == ["0"]:
            fields[position : position + 1] = ["1", "0"]


def _draft(mesh: Any) -> Draft:
    blocks: dict[int, list[Array]] = {1: [], 2: []}
    groups: dict[int, dict[str, list[Array]]] = {1: defaultdict(list), 2: defaultdict(list)}
    data, curved = defaultdict(list), 0
    for number, block in enumerate(mesh.cells):
        if block.dim == 3:
            raise MeshError(f"the mesh is 3D (it has {block.type} cells); polyds takes 2D meshes")
        if block.dim == 0:
            continue
        corners = _CORNERS[block.type.rstrip("0123456789")]
        first = sum(map(len, blocks[block.dim]))
        for name, members in _groups(mesh, number):
            groups[block.dim][name].append(first + members)
        blocks[block.dim].append(block.data[:, :corners])
        if block.dim == 2:
            curved += len(block) * (block.data.shape[1] > corners)
            for name, values in mesh.cell_data.items():
                if not name.startswith("gmsh:"):
                    data[name].append(values[number])
    if not blocks[2]:
        raise MeshError("the file has no 2D cells; in Gmsh, add the surface to a physical group")
    kept, cell_of = _first_copies(blocks[2])
    sides = np.concatenate([np.full(len(block), block.shape[1]) for block in blocks[2]])
    indices = np.concatenate([block.ravel() for block in blocks[2]])
    edges = np.concatenate([np.empty((0, 2), dtype=np.int64), *blocks[1]])
    return Draft(
        Polygons(planar(mesh.points), offsets_of(sides), indices).take(kept),
        np.arange(len(kept)),
        {name: np.unique(cell_of[np.concatenate(parts)]) for name, parts in groups[2].items()},
        {name: edges[np.unique(np.concatenate(parts))] for name, parts in groups[1].items()},
        {name: np.concatenate(parts)[kept] for name, parts in data.items()},
    ).note(curved, "kept only the corners of {} higher-order cell(s)")


def _groups(mesh: Any, number: int) -> Iterator[tuple[str, Array]]:
    """The physical groups in one block; a group with no name goes by its number."""
    dimension = mesh.cells[number].dim
    names = {tag: name for name, (tag, dim) in mesh.field_data.items() if dim == dimension}
    tags = mesh.cell_data["gmsh:physical"][number] if "gmsh:physical" in mesh.cell_data else []
    for tag in np.unique(tags):
        if tag != 0:
            yield names.get(tag, str(tag)), np.flatnonzero(tags == tag)
    for name in names.values():
        if name in mesh.cell_sets and len(mesh.cell_sets[name][number]):
            yield name, mesh.cell_sets[name][number].astype(np.int64)


def _first_copies(blocks: list[Array]) -> tuple[Array, Array]:
    """Format 2.2 repeats a cell for each of its groups: the copies to keep, and each one's cell."""
    rows = np.concatenate([block[:, [0, 1, 2, -1]] for block in blocks])
    _, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    kept = np.sort(first)
    return kept, np.searchsorted(kept, first[inverse.ravel()])
