"""Wavefront OBJ. meshio would drop its names."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.io.formats.rows import Row, Rows, coordinates, draft_of, text_of
from polyds.mesh.draft import Draft

_OBJ_IGNORED = {"vt", "vn", "vp", "s", "mtllib", "usemap", "p", "mg"}


def read_obj(data: bytes) -> Draft:
    """Groups, objects and materials name regions, and the polylines in them name boundaries."""
    vertices: list[Row] = []
    rows: dict[str, list[Row]] = {"f": [], "l": []}
    members: dict[str, dict[str, list[int]]] = {"f": defaultdict(list), "l": defaultdict(list)}
    current: dict[str, list[str]] = {}
    for line, (word, *fields) in _joined(Rows(_without_comments(text_of(data)), "\0").rest()):
        keyword = word.lower()
        if keyword == "v":
            vertices.append((line, fields))
        elif keyword in rows:
            for name in {name for names in current.values() for name in names}:
                members[keyword][name].append(len(rows[keyword]))
            rows[keyword].append((line, [_obj_index(field, len(vertices)) for field in fields]))
        elif keyword in ("g", "o", "usemtl"):
            current[keyword] = _names(keyword, fields)
        elif keyword not in _OBJ_IGNORED:
            raise MeshError(f"line {line}: {shorten(word)} is not an OBJ keyword that polyds knows")
    points = coordinates(vertices, (2, 3, 4, 6, 7))
    paths = draft_of(points[:, :2], rows["l"], 1).polygons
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


def _without_comments(text: str) -> str:
    """In a name, as in 3ds Max's `Material #25`, only a # that stands alone starts a comment."""

    def cut(line: re.Match[str]) -> str:
        is_name = re.match(r"(?i)\s*(g|o|usemtl)\s", line[0])
        return re.sub(r"\s#(\s.*|$)" if is_name else "#.*", "", line[0])

    return re.sub(r"(?m)^.*#.*", cut, text) if "#" in text else text


def _names(keyword: str, fields: list[str]) -> list[str]:
    """`g` may list several groups; a word that starts with # belongs to the one before."""
    text = " ".join(fields)
    return re.split(" (?!#)", text) if keyword == "g" and fields else [text] * bool(fields)


def _joined(rows: list[Row]) -> list[Row]:
    """A backslash continues a row on the next line."""
    joined: list[Row] = []
    for row in rows:
        if joined and (last := joined[-1][1][-1]).endswith("\\") and not _is_path(joined[-1]):
            joined[-1][1][-1:] = [*last[:-1].split(), *row[1]]
        else:
            joined.append(row)
    return joined


def _is_path(row: Row) -> bool:
    """A Windows folder also ends in a backslash."""
    return row[1][0].lower() == "mtllib" and row[1][-1] != "\\"


def _obj_index(field: str, vertex_count: int) -> str:
    """The vertex of `v/vt/vn`; a negative one counts back from the latest."""
    index = field.partition("/")[0]
    return (
        str(vertex_count + 1 + int(index)) if index[:1] == "-" and index[1:].isdecimal() else index
    )
