"""The paper's regular mesh families on a rectangle, and its reflection of a mesh."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from polyds.common.arrays import SIDES, Array, cross, length
from polyds.common.graphs import representatives
from polyds.common.limits import check_count, check_range, grid_cells
from polyds.common.names import suggest
from polyds.errors import MeshError
from polyds.geometry.shapes import rectangle
from polyds.mesh import validation
from polyds.mesh.curves import Curves
from polyds.mesh.draft import Draft
from polyds.mesh.mesh import Mesh
from polyds.mesh.polygons import Polygons


def _squares(columns: int, rows: int) -> Polygons:
    x, y = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))
    first = (np.arange(rows)[:, None] * (columns + 1) + np.arange(columns)).reshape(-1, 1)
    cells = first + np.array([0, 1, columns + 2, columns + 1])
    points = np.column_stack([x.ravel(), y.ravel()])
    return Polygons(points, 4 * np.arange(len(cells) + 1), cells.ravel())


def _triangles(columns: int, rows: int) -> Polygons:
    squares = _squares(columns, rows)
    indices = squares.indices.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].ravel()
    return Polygons(squares.points, np.arange(0, len(indices) + 1, 3), indices)


def _trapezoids(columns: int, rows: int) -> Polygons:
    """Every second grid line zigzags by a quarter of a cell; with even rows, all are congruent."""
    squares = _squares(columns, rows)
    grid = squares.points.reshape(rows + 1, columns + 1, 2)
    grid[1:-1:2, :, 1] += (-1.0) ** np.arange(columns + 1) / (4 * rows)
    return squares


def _staggered(columns: int, rows: int) -> Polygons:
    """The Voronoi diagram of grid seeds, moved a quarter cell up and down in alternate columns."""
    from polyds.mesh.generate.clipping import clipped_diagram

    i, j = (index.ravel() for index in np.meshgrid(np.arange(columns), np.arange(rows)))
    scale = max(columns, rows)
    seeds = np.column_stack([i + 0.5, j + 0.5 + (-1.0) ** i / 4]) / scale
    corner = np.array([columns, rows]) / scale
    polygons = clipped_diagram([shapely.box(0, 0, *corner)], [seeds], 1e-11)[0].polygons
    points = polygons.points / corner
    return polygons.moved(np.where(np.abs(points - points.round()) < 1e-12, points.round(), points))


PATTERNS: dict[str, Callable[[int, int], Polygons]] = {
    "triangles": _triangles,
    "squares": _squares,
    "trapezoids": _trapezoids,
    "staggered": _staggered,
}


def structured_mesh(
    pattern: str,
    n: int,
    *,
    rows: int | None = None,
    bounds: Any = (0, 0, 1, 1),
    distortion: float = 0.0,
    seed: int = 1,
) -> Mesh:
    """A regular mesh of a rectangle.

    Args:
        pattern: "triangles", "squares", "trapezoids" or "staggered".
        n: the number of columns.
        rows: the number of rows; n by default.
        bounds: [xmin, ymin, xmax, ymax].
        distortion: from 0 to 1; how far inner vertices move at random, as a share of the distance
            up to which every cell is sure to stay convex.
        seed: for the distortion.
    """
    if pattern not in PATTERNS:
        raise MeshError(f"unknown pattern '{pattern}'. {suggest(pattern, PATTERNS)}")
    rows = n if rows is None else rows
    check_count("n", n)
    check_count("rows", rows)
    check_count("n × rows: the number of cells", grid_cells(pattern, int(n), int(rows)))
    check_count("seed", seed, least=0, most=2**63)
    check_range("distortion", distortion, 0, 1)
    low, high = rectangle(bounds, "bounds").reshape(2, 2)
    polygons = PATTERNS[pattern](n, rows)
    unit = _distorted(polygons, distortion, seed) if distortion else polygons.points
    polygons = polygons.moved(np.where(unit == 1, high, low + unit * (high - low)))
    validation.check_convex(polygons)
    validation.check_shared_edges(polygons)
    return Mesh._from_checked(Draft.of(polygons))


def staggered_mesh(n: int) -> Mesh:
    """The paper's family T¹: n × n cells, mostly hexagons, on the unit square."""
    return structured_mesh("staggered", n)


def _distorted(polygons: Polygons, distortion: float, seed: int) -> Array:
    """A corner stays convex while its three vertices move less than half its least height."""
    after, before = polygons.side_vectors, polygons.side_vectors[polygons.previous_corners]
    longest = np.max([length(after), length(before), length(after + before)], axis=0)
    heights = cross(before, after) / longest
    reach = np.full(len(polygons.points), np.inf)
    for corners in (polygons.previous_corners, np.arange(len(heights)), polygons.next_corners):
        np.minimum.at(reach, polygons.indices[corners], 0.49 * heights)
    reach[polygons.indices[polygons.boundary_corners]] = 0
    radii, angles = np.random.default_rng(seed).random((2, len(reach)))
    steps = distortion * reach * np.sqrt(radii) * np.exp(2j * np.pi * angles)
    return polygons.points + np.column_stack([steps.real, steps.imag])


def reflect_mesh(mesh: Mesh, side: str) -> Mesh:
    """A mesh joined to its mirror image in the left, right, bottom or top of its bounding box."""
    if side not in SIDES:
        raise MeshError(f"reflect: unknown side '{side}'. {suggest(side, SIDES)}")
    axis, end = SIDES[side]
    count, mirror = len(mesh.points), mesh.bounds[end, axis]
    images = mesh.points.copy()
    images[:, axis] = 2 * mirror - images[:, axis]
    shared = np.flatnonzero(
        np.abs(mesh.points[:, axis] - mirror) <= 1e-8 * mesh.extent + mesh.rounding
    )
    if len(shared) < 2:
        raise MeshError(f"reflect: the mesh has no edge on the {side} of its bounding box")
    if np.isin(mesh.curves.pairs, shared).all(axis=1).any():
        raise MeshError(
            f"reflect: a curved edge has both ends on the {side}, so it would make a hole of two "
            "edges with its image; mesh finer there"
        )
    image_curves = Curves(
        mesh.curves.pairs + count, mesh.curves.bulges * np.where(np.arange(2) == axis, -1, 1)
    )
    both = Polygons(
        np.vstack([mesh.points, images]),
        np.append(mesh.offsets, mesh.offsets[-1] + mesh.offsets[1:]),
        np.append(mesh.indices, count + mesh.indices[mesh.reversed_corners()]),
    )
    draft = Draft(
        both,
        np.tile(np.arange(mesh.cell_count), 2),
        mesh.regions,
        {name: np.vstack([pairs, pairs + count]) for name, pairs in mesh.boundaries.items()},
        mesh.cell_data,
        curves=Curves.joined([mesh.curves, image_curves]),
        features=mesh.features,
    )
    alias = representatives(np.column_stack([shared, shared + count]), 2 * count)
    draft = draft.merge_vertices(alias, both.points).drop_unused_points()
    validation.check_mesh(draft.polygons, lips=draft.feature_pairs)
    return Mesh._from_checked(replace(draft, notes=mesh.notes, crs=mesh.crs))
