"""The pieces into which a raster's pixels cut the cells. Quadrature on them meets no jump."""

from dataclasses import dataclass

import numpy as np
import shapely

from polyds.common.arrays import Array, cross, offsets_of, ranges
from polyds.discrete.rough.patches import MARGIN
from polyds.elements.quadrature import gauss
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import Places

# More would take minutes to integrate on.
_MOST_PIECES = 3_000_000
_BOXES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Pieces:
    """Convex quadrilaterals (n, 4, 2) in the `cells` (n,). A triangle repeats a vertex."""

    vertices: Array
    cells: Array

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Array | slice) -> "Pieces":
        return Pieces(self.vertices[rows], self.cells[rows])

    def rule(self, points: int) -> tuple[Places, Array]:
        """Places and weights (n, points²), by the bilinear map from a square."""
        z, weights = gauss(points)
        s, t = (grid.reshape(-1, 1) for grid in np.meshgrid((z + 1) / 2, (z + 1) / 2))
        first = self.vertices[:, :1]
        b, c, d = (self.vertices[:, [k]] - first for k in (1, 2, 3))
        twist = c - b - d
        x, y = np.moveaxis(first + s * b + t * d + s * t * twist, -1, 0)
        jacobian = np.abs(cross(b + t * twist, d + s * twist))
        return Places(x, y, self.cells), jacobian * np.outer(weights, weights).ravel()

    def outlines(self) -> tuple[Places, Array]:
        """The vertices, and the areas."""
        v = self.vertices
        areas = np.abs(cross(v[:, 2] - v[:, 0], v[:, 3] - v[:, 1])) / 2
        return Places(v[..., 0], v[..., 1], self.cells), areas


def cut_cells(mesh: Mesh, lines: tuple[Array, Array]) -> Pieces | None:
    """The straight cells that the lines x = c or y = c cross, in pieces; None if none or too many.

    Each piece lies in one triangle between a centroid and a side, as a fan's functions need.
    """
    if not any(map(len, lines)):
        return None
    corners = np.arange(len(mesh.indices))
    centres = mesh.centroids[mesh.corner_cells, None]
    triangles = np.hstack([centres, mesh.points[mesh.side_pairs(corners)]])
    low, high = triangles.min(axis=1), triangles.max(axis=1)
    margin = MARGIN / 2 * (high - low) + 4 * mesh.rounding
    # The boxes between the lines are numbered along each axis.
    first, last = (
        np.column_stack([np.searchsorted(lines[axis], ends[:, axis]) for axis in range(2)])
        for ends in (low + margin, high - margin)
    )
    is_cut = _is_crossed(mesh, first, last) & ~mesh.is_curved
    corners = corners[is_cut[mesh.corner_cells]]
    spans = np.maximum(last - first, 0)[corners] + 1
    counts = spans.prod(axis=1)
    # A triangle fills at most half of its bounding box.
    if not 0 < counts.sum() <= 2 * _MOST_PIECES:
        return None
    owners, numbers = np.repeat(np.arange(len(corners)), counts), ranges(0 * counts, counts)
    edges = [np.concatenate([[-np.inf], own, [np.inf]]) for own in lines]
    vertices, cells = [], []
    for start in range(0, len(owners), _BOXES_AT_ONCE):
        rows = owners[start : start + _BOXES_AT_ONCE]
        steps = np.column_stack(np.divmod(numbers[start : start + len(rows)], spans[rows, 1]))
        own = corners[rows]
        box = [
            np.column_stack([edges[axis][(first[own] + steps)[:, axis] + end] for axis in range(2)])
            for end in (0, 1)
        ]
        # The outermost boxes take in the margin.
        box[0] = np.where(steps == 0, low[own], box[0])
        box[1] = np.where(steps == spans[rows] - 1, high[own], box[1])
        quadrilaterals, kept = _intersections(triangles[own], *box)
        vertices.append(quadrilaterals)
        cells.append(mesh.corner_cells[own[kept]])
    return Pieces(np.concatenate(vertices), np.concatenate(cells))


def _is_crossed(mesh: Mesh, first: Array, last: Array) -> Array:
    spans = [
        mesh.per_cell(np.maximum, last[:, axis]) - mesh.per_cell(np.minimum, first[:, axis])
        for axis in range(2)
    ]
    return np.maximum(*spans) > 0


def _intersections(triangles: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Quadrilaterals that tile what each triangle shares with its box, and the row of each."""
    boxes = np.where([[0, 0], [1, 0], [1, 1], [0, 1]], high[:, None], low[:, None])
    sides = np.roll(triangles, -1, axis=1) - triangles
    # Positive where a corner of the box is on the inner side of a side: (n, sides, corners).
    heights = cross(sides[:, :, None], boxes[:, None] - triangles[:, :, None])
    is_inside = (heights >= 0).all(axis=(1, 2))
    partly = np.flatnonzero(~is_inside & (heights.max(axis=2).min(axis=1) > 0))
    shared = shapely.intersection(*(shapely.polygons(v[partly]) for v in (triangles, boxes)))
    has_area = shapely.area(shared) > 0
    points, owners = shapely.get_coordinates(
        shapely.convex_hull(shared[has_area]), return_index=True
    )
    # A ring repeats its first vertex, and n vertices make (n − 1) // 2 quadrilaterals about it.
    sizes = np.bincount(owners) - 1
    counts = (sizes - 1) // 2
    rings = np.repeat(np.arange(len(sizes)), counts)
    fan = np.minimum(2 * ranges(0 * counts, counts)[:, None] + np.arange(4), sizes[rings, None] - 1)
    fan[:, 0] = 0
    return (
        np.concatenate([boxes[is_inside], points[offsets_of(sizes + 1)[rings, None] + fan]]),
        np.append(np.flatnonzero(is_inside), partly[has_area][rings]),
    )
