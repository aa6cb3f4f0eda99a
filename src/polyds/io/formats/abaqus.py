"""Abaqus input files. meshio knows few plane elements, and puts sets on the wrong blocks."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from polyds.common.arrays import Array
from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.io.formats.elements import Block, assemble, refuse_3d
from polyds.io.formats.rows import Row, leading, numbers, text_of, whole_numbers
from polyds.mesh.draft import Draft

_LINE = re.compile(r"(?:T[23]D|DC1D|R2D|RB[23]D)([23])|B[23]([123])")
_CELL = re.compile(r"(?:CPEG?|CPS|CG?AX|DCC?(?:2D|AX)|AC(?:2D|AX)|M3D|R3D|SFM3D|STRI|D?S)([34689])")
_UNREAD = ("include", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
_FIELD = re.compile(r',((?:"[^"]*"|[^,])*)')
# Some programs end a keyword line with a comma although data follow.
_PARAMETER = re.compile(r"[a-z][\w ]*=|(generate|internal|unsorted)\s*(,|$)", re.IGNORECASE)


@dataclass
class _Card:
    line: int
    keyword: str
    options: dict[str, str]
    rows: list[Row] = field(default_factory=list)
    blank_coordinates: int = 0


class _Sets(dict[str, Array]):
    """Numbers by name. Abaqus ignores case, so a set keeps its first spelling."""

    def __init__(self) -> None:
        self._spellings: dict[str, str] = {}

    def add(self, name: str | None, members: Array) -> None:
        if name:
            name = self._spellings.setdefault(name.lower(), name)
            self[name] = np.union1d(self.get(name, members), members)

    def members(self, row: Row) -> Array:
        """Each field is a number, or a set that may have its instance before a dot."""
        line, fields = row
        parts = [np.empty(0, dtype=np.int64)]
        for text in fields:
            own = text.rpartition(".")[2]
            name = self._spellings.get(text.lower()) or self._spellings.get(own.lower())
            if re.fullmatch("[0-9]{1,18}", own):
                parts.append(np.array([int(own)]))
            elif name:
                parts.append(self[name])
            else:
                raise MeshError(f"line {line}: there is no set {shorten(text)}")
        return np.concatenate(parts)


def read_abaqus(data: bytes) -> Draft:
    """Element sets name regions. Surfaces, sets of lines and sets of nodes name boundaries."""
    cards = _cards(text_of(data))
    renamed = _separate_scopes(cards)
    nodes, elements, sets = [np.empty((0, 4))], [], {"nset": _Sets(), "elset": _Sets()}
    for card in cards:
        if card.keyword == "node":
            nodes.append(_nodes(card))
            sets["nset"].add(card.options.get("nset"), nodes[-1][:, 0].astype(np.int64))
        elif card.keyword == "element":
            elements.append(_elements(card))
            sets["elset"].add(card.options.get("elset"), elements[-1][0])
        elif card.keyword in sets:
            own = sets[card.keyword]
            own.add(card.options.get(card.keyword), _listed(card, own, len(data)))
            if card.keyword == "nset" and "elset" in card.options:
                members = sets["elset"].members((card.line, [card.options["elset"]]))
                own.add(card.options.get("nset"), _nodes_of(members, elements))
    for element_numbers, block in elements:
        for name, members in sets["elset"].items():
            if len(rows := np.flatnonzero(np.isin(element_numbers, members))):
                block.groups[name] = rows
    blocks = [block for _, block in elements]
    regions = {name for block in blocks if block.corners > 2 for name in block.groups}
    for card in cards:
        if card.keyword == "surface":
            blocks += _surface(card, elements, sets)
    table = np.concatenate(nodes)
    # Preprocessors write the nodes of each element set as a node set of the same name.
    node_sets = {
        name: members
        for name, members in sets["nset"].items()
        if name not in regions
        or not np.isin(_nodes_of(sets["elset"][name], elements), members).all()
    }
    points = table[:, 1:] + _translation(cards)
    draft = assemble(table[:, 0].astype(np.int64), points, blocks, node_sets)
    draft = draft.note(sum(c.blank_coordinates for c in cards), "took {} blank coordinate(s) as 0")
    return draft.note_names(renamed, "the part has sets of the same names, so the assembly's are")


def _nodes_of(members: Array, elements: list[tuple[Array, Block]]) -> Array:
    """The node numbers of these elements."""
    parts = [block.nodes[np.isin(own, members)].ravel() for own, block in elements]
    return np.concatenate([np.empty(0, dtype=np.int64), *parts])


def _separate_scopes(cards: list[_Card]) -> list[str]:
    """Put the assembly's name before each of its sets that the part has too; returns these."""
    of_part: set[tuple[str, str]] = set()
    renamed: dict[tuple[str, str], str] = {}
    assembly, is_in_part = "Assembly", False
    for card in cards:
        if card.keyword in ("part", "instance", "end part", "end instance"):
            is_in_part = not card.keyword.startswith("end")
        elif card.keyword == "assembly":
            assembly = card.options.get("name", assembly)
        if card.keyword not in ("node", "element", "nset", "elset", "surface"):
            continue
        if renamed and "instance" not in card.options:
            is_of_nodes = card.keyword == "nset" or card.options.get("type", "").lower() == "node"
            kind = "nset" if is_of_nodes else "elset"
            for _, fields in card.rows:
                own = fields[:1] if card.keyword == "surface" else fields
                fields[: len(own)] = [renamed.get((kind, text.lower()), text) for text in own]
        for option in {"nset", "elset", "name"} & card.options.keys():
            key = (option, card.options[option].lower())
            is_reference = (card.keyword, option) == ("nset", "elset")
            if is_in_part:
                of_part.add(key)
            elif is_reference and "instance" not in card.options:
                card.options[option] = renamed.get(key, card.options[option])
            elif key in of_part and not is_reference:
                card.options[option] = renamed.setdefault(key, f"{assembly}.{card.options[option]}")
    return sorted(set(renamed.values()))


def _lines(text: str) -> list[tuple[int, str]]:
    """Without comments. A keyword line that ends in a comma goes on in the next."""
    lines: list[tuple[int, str]] = []
    for line, content in enumerate(map(str.strip, text.split("\n")), start=1):
        if not content.strip(", \t") or content.startswith("**"):
            continue
        start, before = lines[-1] if lines else (0, "")
        if before.startswith("*") and before.endswith(",") and _PARAMETER.match(content):
            lines[-1] = start, before + content
        else:
            lines.append((line, content))
    return lines


def _cards(text: str) -> list[_Card]:
    cards: list[_Card] = []
    for line, content in _lines(text):
        fields = [part.strip() for part in _FIELD.findall(f",{content}")]
        if content.startswith("*"):
            pairs = (option.partition("=") for option in fields[1:])
            options = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
            cards.append(_Card(line, fields[0][1:].strip().lower(), options))
            if cards[-1].keyword in _UNREAD or "input" in options:
                raise MeshError(
                    f"line {line}: polyds does not follow {shorten(content)}; list all nodes and "
                    "elements in this file"
                )
        elif cards and cards[-1].keyword in ("node", "instance"):
            # A coordinate is known by its place in the row, and a blank one is zero.
            first = int(cards[-1].keyword == "node")
            cards[-1].blank_coordinates += fields[first : first + 2].count("")
            fields[first:] = [part or "0" for part in fields[first:]]
            cards[-1].rows.append((line, [part.strip('"') for part in fields]))
        elif cards:
            cards[-1].rows.append((line, [part.strip('"') for part in fields if part]))
    if not any(card.keyword == "node" for card in cards):
        raise MeshError("the file is truncated, or not an Abaqus input file: it has no *NODE")
    return cards


def _translation(cards: list[_Card]) -> Array:
    for keyword in ("part", "instance"):
        found = [card for card in cards if card.keyword == keyword]
        if len(found) > 1 or any(len(card.rows) > 1 for card in found):
            raise MeshError(
                f"line {found[-1].line}: polyds reads one instance of one part, not rotated; "
                "write the input file without parts and assemblies"
            )
    for card in cards:
        if card.keyword == "system" and card.rows:
            raise MeshError(f"line {card.line}: give the nodes in global coordinates")
    rows = [row for card in found for row in card.rows]
    return np.append(numbers(rows, "a translation"), np.zeros(3))[:3]


def _nodes(card: _Card) -> Array:
    """(n, 4): number, x, y and z."""
    if card.options.get("system", "r").lower() != "r":
        raise MeshError(f"line {card.line}: give the nodes in Cartesian coordinates")
    whole_numbers([(line, fields[:1]) for line, fields in leading(card.rows, 3)], "a node's number")
    rows = [(line, [*fields, "0"][:4]) for line, fields in card.rows]
    return numbers(rows, "a coordinate").reshape(-1, 4)


def _elements(card: _Card) -> tuple[Array, Block]:
    kind = card.options.get("type", "").upper()
    if line := _LINE.match(kind):
        corners, count = 2, int(line[1]) if line[1] else 2 + (line[2] == "2")
    elif cell := _CELL.match(kind):
        count = int(cell[1])
        corners = 3 if count in (3, 6) else 4
    elif "C3D" in kind:
        raise refuse_3d(f"line {card.line} lists {kind} elements")
    else:
        raise MeshError(f"line {card.line}: polyds does not read elements of type {shorten(kind)}")
    rows: list[Row] = []
    for row in card.rows:
        if rows and len(rows[-1][1]) <= count:
            rows[-1][1].extend(row[1])
        else:
            rows.append(row)
    for number, fields in rows:
        if len(fields) != 1 + count:
            raise MeshError(f"line {number}: a {kind} element needs its number and {count} nodes")
    table = whole_numbers(rows, "a node's number").reshape(-1, 1 + count)
    # A line lists its middle node second.
    nodes = table[:, [1, 3, 2]] if (corners, count) == (2, 3) else table[:, 1:]
    lines = np.array([number for number, _ in rows])
    return table[:, 0], Block(corners, nodes, lines=lines, order=1 + (count > corners))


def _listed(card: _Card, sets: _Sets, most: int) -> Array:
    parts = [np.empty(0, dtype=np.int64)]
    for row in card.rows:
        if "generate" in card.options:
            first, last, step = map(int, np.append(whole_numbers([row], "a range"), [1, 1, 1])[:3])
            if len(row[1]) < 2 or step < 1 or not 0 <= (last - first) // step <= 100 * most:
                raise MeshError(f"line {row[0]}: expected a first and a last number, and a step")
            parts.append(np.arange(first, last + 1, step))
        else:
            parts.append(sets.members(row))
    return np.concatenate(parts)


def _surface(
    card: _Card, elements: list[tuple[Array, Block]], sets: dict[str, _Sets]
) -> list[Block]:
    """The sides S1 to S4 of elements, as lines; a surface of nodes becomes a node set."""
    name, by_side, blocks = card.options.get("name", "surface"), defaultdict(list), []
    for line, fields in card.rows:
        if card.options.get("type", "").lower() == "node":
            sets["nset"].add(name, sets["nset"].members((line, fields[:1])))
        elif len(fields) > 1 and re.fullmatch("[SsEe][1-4]", fields[1]):
            by_side[int(fields[1][1]) - 1].append(sets["elset"].members((line, fields[:1])))
        elif fields and not fields[0].upper().startswith(("START", "LINE", "CIRCL", "PARAB")):
            # With no side named, the surface is the free sides of these elements.
            members = sets["elset"].members((line, fields[:1]))
            sets["nset"].add(name, _nodes_of(members, elements))
    for side, parts in by_side.items():
        for element_numbers, block in elements:
            nodes = block.nodes[np.isin(element_numbers, np.concatenate(parts))]
            if side < block.corners:
                pairs = nodes[:, [side, (side + 1) % block.corners]]
                blocks.append(Block(2, pairs, {name: np.arange(len(pairs))}))
    return blocks
