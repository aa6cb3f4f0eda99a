"""Curved edges in VTK files: higher-order cells, and the traced polygons that polyds writes."""

from collections.abc import Mapping
from math import isqrt
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.edge_modes import BULGE_MODES, bulge_nodes
from polyds.errors import MeshError
from polyds.io.formats.higher_order import HigherOrderCells, sides_in_turn
from polyds.io.formats.vtk.names import checksum
from polyds.mesh import plane
from polyds.mesh.curves import Curves
from polyds.mesh.polygons import Polygons

# By VTK's numbers for cell types.
CORNERS_OF_CURVED = {22: 3, 34: 3, 69: 3, 76: 3, 23: 4, 28: 4, 30: 4, 70: 4, 77: 4}
_LAGRANGE_TRIANGLE, _LAGRANGE_QUAD = 69, 70
# By type and number of nodes.
_QUADRATIC = {
    **dict.fromkeys([(22, 6), (34, 7), (_LAGRANGE_TRIANGLE, 7)], sides_in_turn(3, 2)),
    **dict.fromkeys([(23, 8), (28, 9)], sides_in_turn(4, 2)),
    (30, 6): [[0, 4, 1], [2, 5, 3]],
}


def higher_order_cells(
    whole: Polygons, types: Array, kept: Array, data: Mapping[str, Array]
) -> list[HigherOrderCells]:
    """Those among the kept cells, by their layout of nodes."""
    cells = kept[np.isin(types[kept], list(CORNERS_OF_CURVED))]
    degrees = data.get("HigherOrderDegrees", np.empty(0))
    if degrees.shape[1:] != (3,):
        degrees = np.zeros((len(types), 3))
    keys = np.column_stack([types[cells], whole.sides[cells], degrees[cells, :2]]).astype(np.int64)
    kinds = []
    for key in np.unique(keys, axis=0):
        own, (kind, count, across, up) = cells[(keys == key).all(axis=1)], key.tolist()
        nodes = whole.indices[whole.offsets[own, None] + np.arange(count)]
        if (wrong := ((nodes < 0) | (nodes >= len(whole.points))).any(axis=1)).any():
            raise MeshError(f"cell {own[wrong.argmax()]} has an index out of range")
        sides = _QUADRATIC.get((kind, count)) or _lagrange_sides(kind, count, across, up)
        kinds.append(HigherOrderCells(nodes, CORNERS_OF_CURVED[kind], sides))
    return kinds


def _lagrange_sides(kind: int, count: int, across: int, up: int) -> list[list[int]]:
    """A quadrilateral may have two degrees, and its opposite sides run the same way."""
    if kind == _LAGRANGE_TRIANGLE:
        order = (isqrt(8 * count + 1) - 3) // 2
        fits = 0 < order <= BULGE_MODES + 1 and (order + 1) * (order + 2) == 2 * count
        return sides_in_turn(3, order) if fits else []
    if min(across, up) < 1:
        across = up = isqrt(count) - 1
    fits = 0 < max(across, up) <= BULGE_MODES + 1 and (across + 1) * (up + 1) == count
    if kind != _LAGRANGE_QUAD or not fits:
        return []
    sides, first = [], 4
    for start, end, order in [(0, 1, across), (1, 2, up), (3, 2, across), (0, 3, up)]:
        sides.append([start, *range(first, first + order - 1), end])
        first += order - 1
    return sides


def untraced(traced: Polygons, record: Mapping[str, Any]) -> tuple[Polygons, Curves]:
    """Undo `traced()`, if the cells are still those that the record describes.

    The curves are fitted to the points, so they follow any change of the coordinates.
    """
    count = record.get("vertices", len(traced.points))
    is_vertex = traced.indices < count
    extra = np.flatnonzero(~is_vertex)
    if not len(extra) or len(extra) % BULGE_MODES or traced.indices.max() >= len(traced.points):
        return traced, Curves()
    chords = traced.keep_corners(is_vertex)
    if checksum(chords) != record.get("checksum"):
        return traced, Curves()
    runs = extra.reshape(-1, BULGE_MODES)
    pairs = np.column_stack([traced.indices[runs[:, 0] - 1], traced.side_ends[runs[:, -1]]])
    points = traced.points[:, plane.axes_of(traced)[:2]]
    curves = Curves.through(points, pairs, bulge_nodes(), points[traced.indices[runs]])
    return Polygons(traced.points[:count], chords.offsets, chords.indices), curves
