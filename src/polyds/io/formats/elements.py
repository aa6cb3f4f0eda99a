"""Numbered nodes and blocks of elements, as finite element programs store them, and their Draft."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from polyds.common.arrays import Array, first_of_each_edge, offsets_of
from polyds.errors import MeshError
from polyds.io.formats.higher_order import HigherOrderCells, sides_in_turn, with_curves
from polyds.mesh.draft import Draft, free_name
from polyds.mesh.polygons import Polygons

# The cell arrays in which programs store groups; the first that a file has is used.
LABEL_ARRAYS = (
    *("region", "MaterialIDs", "gmsh:physical", "CellEntityIds", "medit:ref", "nastran:ref"),
    *("avsucd:material", "cell_tags", "name_to_read"),
)


@dataclass
class Block:
    """Elements of one type: points (1 corner), lines (2) or cells.

    `nodes` (n, k) has all node numbers of each element, corners first. `groups` has rows of it.
    With an `order` above 1, the nodes of each side follow the corners, around the cell.
    """

    corners: int
    nodes: Array
    groups: dict[str, Array] = field(default_factory=dict)
    data: dict[str, Array] = field(default_factory=dict)
    lines: Array | None = None
    order: int = 1


class NodeNumbering:
    """The positions of numbers, which may have gaps and be in any order."""

    def __init__(self, numbers: Array) -> None:
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]

    def find(self, wanted: Array) -> Array:
        """The first position of each wanted number, or −1."""
        if not len(self._sorted):
            return np.full(wanted.shape, -1)
        at = np.minimum(np.searchsorted(self._sorted, wanted), len(self._sorted) - 1)
        return np.where(self._sorted[at] == wanted, self._order[at], -1)


def groups_of(labels: Array, none: int | None = 0) -> dict[str, Array]:
    """The positions of each label but `none`, under its text."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    parts = zip(values.tolist(), np.split(order, starts[1:]), strict=False)
    return {str(value): members for value, members in parts if value != none}


def refuse_3d(what: str) -> MeshError:
    return MeshError(f"the mesh is 3D ({what}); polyds takes 2D meshes")


def assemble(
    numbers: Array,
    points: Array,
    blocks: list[Block],
    node_groups: Mapping[str, Array] | None = None,
    node_data: Mapping[str, Array] | None = None,
) -> Draft:
    """From points (n, 2 or 3) with their `numbers`. Node groups name their outer edges."""
    numbering = NodeNumbering(numbers)
    twice = (points[numbering.find(numbers)] != points).any(axis=1) & np.isfinite(points).all(1)
    if twice.any():
        raise MeshError(f"node {numbers[twice.argmax()]} is given twice, at different places")
    blocks = [_with_indices(block, numbering) for block in blocks if len(block.nodes)]
    cells = [block for block in blocks if block.corners > 2]
    if not cells:
        raise MeshError("the file has no 2D cells")
    draft = _cells(points, cells, node_data or {})
    draft = replace(draft, boundaries=_named_edges([b for b in blocks if b.corners == 2]))
    points_only = {name for block in blocks if block.corners == 1 for name in block.groups}
    for name, members in (node_groups or {}).items():
        if name not in draft.boundaries:
            if len(edges := _outer_edges(draft.polygons, numbering.find(members))):
                draft.boundaries[name] = edges
            else:
                points_only.add(name)
    return draft.note_names(sorted(points_only), "skipped groups of points that span no edge")


def _with_indices(block: Block, numbering: NodeNumbering) -> Block:
    indices = numbering.find(block.nodes)
    if (indices < 0).any():
        row, column = np.argwhere(indices < 0)[0]
        place = "" if block.lines is None else f"line {block.lines[row]}: "
        raise MeshError(
            f"{place}index out of range: the file has no node {block.nodes[row, column]}"
        )
    return replace(block, nodes=indices)


def _cells(points: Array, blocks: list[Block], node_data: Mapping[str, Array]) -> Draft:
    starts = offsets_of(np.array([len(block.nodes) for block in blocks]))
    known_lines = [block.lines for block in blocks if block.lines is not None]
    lines = np.concatenate(known_lines) if known_lines else None
    kept, cell_of = _first_copies(blocks, lines)
    sides = np.repeat([block.corners for block in blocks], np.diff(starts))
    indices = np.concatenate([block.nodes[:, : block.corners].ravel() for block in blocks])
    polygons = Polygons(points, offsets_of(sides), indices).take(kept)
    members, pieces = defaultdict(list), defaultdict(list)
    for start, block in zip(starts, blocks, strict=False):
        for name, rows in block.groups.items():
            members[name].append(cell_of[start + rows])
        for name, values in block.data.items():
            pieces[name].append((cell_of[start : start + len(values)], values))
    data = {name: _joined(parts, len(kept)) for name, parts in pieces.items()}
    gaps = [name for name, v in data.items() if v.dtype.kind == "f" and np.isnan(v).any()]
    curved = np.repeat([block.nodes.shape[1] > block.corners for block in blocks], np.diff(starts))
    draft = draft_with_data(polygons, data, node_data)
    draft = replace(
        draft,
        regions={name: np.unique(np.concatenate(parts)) for name, parts in members.items()},
        lines=None if lines is None else lines[kept],
    )
    kinds = [
        HigherOrderCells(
            b.nodes, b.corners, sides_in_turn(b.corners, b.order) if b.order > 1 else []
        )
        for b in blocks
        if b.nodes.shape[1] > b.corners
    ]
    draft = with_curves(draft, kinds, int(curved[kept].sum()))
    return draft.note_names(gaps, "some cells have no value (NaN) in")


def draft_with_data(
    polygons: Polygons, cell_data: Mapping[str, Array], point_data: Mapping[str, Array]
) -> Draft:
    """A mesh holds data per cell only, so each cell gets the mean of its corners' point data."""
    data, averaged, skipped = dict(cell_data), [], []
    in_range = ((polygons.indices >= 0) & (polygons.indices < len(polygons.points))).all()
    usable = in_range and polygons.cell_count and polygons.sides.all()
    for name, values in point_data.items():
        if usable and values.dtype.kind in "biuf" and len(values) == len(polygons.points):
            sums = np.add.reduceat(values[polygons.indices].astype(float), polygons.offsets[:-1])
            averaged.append(free_name(name, data))
            data[averaged[-1]] = (sums.T / polygons.sides).T
        else:
            skipped.append(name)
    draft = Draft.of(polygons, data).note_names(averaged, "averaged point data over each cell")
    return draft.note_names(skipped, "skipped point data that is not a number at each point")


def _first_copies(blocks: list[Block], lines: Array | None) -> tuple[Array, Array]:
    """Gmsh repeats a cell for each group: those to keep, in file order, and each one's cell."""
    width = max(block.corners for block in blocks)
    keys = np.concatenate(
        [np.sort(b.nodes[:, np.minimum(np.arange(width), b.corners - 1)]) for b in blocks]
    )
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
    keys.sort()
    order = np.lexsort(keys.T)
    is_first = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
    first = order[is_first]
    in_file = np.argsort(first if lines is None else lines[first], kind="stable")
    cell_of = np.empty(len(keys), dtype=np.int64)
    cell_of[order] = np.argsort(in_file)[np.cumsum(is_first) - 1]
    return first[in_file], cell_of


def _joined(parts: list[tuple[Array, Array]], count: int) -> Array:
    """One array from (cells, values) pairs, with NaN for a cell that is in none."""
    cells, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    if values.dtype.kind != "f" and len(np.unique(cells)) == count:
        return values[np.unique(cells, return_index=True)[1]]
    given = ~np.isnan(values.reshape(len(values), -1).astype(float)).all(axis=1)
    joined = np.full((count, *values.shape[1:]), np.nan)
    joined[cells[given]] = values[given]
    return joined


def _named_edges(blocks: list[Block]) -> dict[str, Array]:
    parts = defaultdict(list)
    for block in blocks:
        for name, rows in block.groups.items():
            parts[name].append(block.nodes[rows, :2])
    edges = {name: np.concatenate(own) for name, own in parts.items()}
    return {name: pairs[first_of_each_edge(pairs)] for name, pairs in edges.items()}


def _outer_edges(polygons: Polygons, vertices: Array) -> Array:
    pairs = polygons.side_pairs(polygons.boundary_corners)
    return pairs[np.isin(pairs, vertices).all(axis=1)]
