"""A solution sampled on subdivided cells, for VTK files and pictures."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.common.edge_modes import modes_at
from polyds.common.limits import MAX_SUBDIVISIONS, check_count, check_subdivisions
from polyds.discrete.batches import CellBatch
from polyds.discrete.function import Sample
from polyds.mesh.draft import free_name
from polyds.solution.result import Result

if TYPE_CHECKING:
    import pyvista

_TRIANGLES_BY_DEFAULT = 2_000_000
_TRIANGLES_FOR_A_SMOOTH_PICTURE = 4000
_PARTS_OF_A_CURVE = 3


@dataclass(frozen=True)
class Sampled:
    """Triangles (n, 3) over points (m, 2) that no two cells share, so that jumps stay visible."""

    points: Array
    triangles: Array
    parents: Array
    fields: dict[str, Array]


def default_subdivisions(solution: Result) -> int:
    """The order, but more on a very small or a curved mesh and fewer on a very large one."""
    fans = len(solution.mesh.indices)
    least = min(int(np.sqrt(_TRIANGLES_FOR_A_SMOOTH_PICTURE / fans)), 2 * solution.space.order + 2)
    least = max(least, _PARTS_OF_A_CURVE) if len(solution.mesh.curves) else least
    most = int(np.sqrt(_TRIANGLES_BY_DEFAULT / fans))
    return max(min(max(solution.space.order, least), most), 1)


def sample_solution(solution: Result, subdivisions: int | None = None) -> Sampled:
    """Each cell is a fan about its centroid, and each edge is cut into `subdivisions` parts."""
    parts = default_subdivisions(solution) if subdivisions is None else subdivisions
    check_count("subdivisions", parts, most=MAX_SUBDIVISIONS)
    mesh = solution.mesh
    check_subdivisions(parts, len(mesh.indices))
    first_point = offsets_of(1 + mesh.sides * parts * (parts + 1) // 2)
    triangles = np.empty((len(mesh.indices) * parts**2, 3), dtype=np.int64)
    columns: dict[str, Array] = {}

    def sample(batch: CellBatch) -> dict[str, Array]:
        weights = _fan(batch.polygons.sides, parts)[0]
        points = batch.polygons.vertices.transpose(0, 2, 1) @ weights
        if batch.polygons.bulges is not None:
            points += _offsets(batch.polygons.bulges, parts)
        return _fields(solution, solution.sample(batch, points))

    space = solution.space
    for cells, fields in space.map(sample, space.partition(parts + 2), "sampling"):
        weights, pattern = _fan(mesh.sides[cells[0]], parts)
        rows = mesh.offsets[cells, None] * parts**2 + np.arange(len(pattern))
        triangles[rows] = first_point[cells, None, None] + pattern
        rows = first_point[cells, None] + np.arange(weights.shape[1])
        for name, values in fields.items():
            if name not in columns:
                columns[name] = np.empty((first_point[-1], *values.shape[1:-1]))
            columns[name][rows] = np.moveaxis(values, -1, 1)
    return Sampled(
        columns.pop("points"), triangles, np.repeat(mesh.corner_cells, parts**2), columns
    )


def solution_grid(
    solution: Result, cell_figures: Mapping[str, Array], subdivisions: int | None
) -> "pyvista.UnstructuredGrid":
    """The sampled fields as point data; each triangle carries its polygon's figures and data."""
    from polyds.common.vtk import polygon_grid

    mesh, sampled = solution.mesh, sample_solution(solution, subdivisions)
    figures = {"sigma": mesh.sigma, **mesh.region_numbers(), **cell_figures}
    for name, values in mesh.cell_data.items():
        if name != "parent" or not np.array_equal(values, np.arange(mesh.cell_count)):
            ours = {"parent", *figures, *sampled.fields}
            own = free_name(f"mesh_{name}", {*ours, *mesh.cell_data}) if name in ours else name
            figures[own] = values
    cell_data = {name: values[sampled.parents] for name, values in figures.items()}
    grid = polygon_grid(
        sampled.points,
        np.arange(0, sampled.triangles.size + 1, 3),
        sampled.triangles.ravel(),
        {"parent": sampled.parents, **cell_data},
        sampled.fields,
    )
    grid.set_active_scalars("p")
    grid.set_active_vectors("u")
    return grid


def _offsets(bulges: Array, parts: int) -> Array:
    """What takes each point (cells, 2, points) of the chords' fans to c + s (γ(z) − c)."""
    rings = [np.zeros((len(bulges), 1, 2))]
    for ring in range(1, parts + 1):
        offsets = modes_at(2 * np.arange(ring) / ring - 1)[0] @ bulges
        rings.append(ring / parts * offsets.reshape(len(bulges), -1, 2))
    return np.concatenate(rings, axis=1).transpose(0, 2, 1)


def _fields(solution: Result, sample: Sample) -> dict[str, Array]:
    fields = {"points": np.stack([sample.at.x, sample.at.y], axis=1), "p": sample.p, "u": sample.u}
    if solution.equation.has_free_surface:
        fields["pressure_head"] = sample.p - sample.at.y
    if solution.equation.has_exact:
        p, u = solution.equation.exact_where_defined(sample.at)
        p = p - solution.exact_shift
        fields |= {"p_exact": p, "p_error": sample.p - p, "u_error": sample.u - u}
    return fields


@cache
def _fan(sides: int, parts: int) -> tuple[Array, Array]:
    """The weights (sides, points) of the vertices in each local point, and triangles (n, 3)."""

    def number(ring: int, side: int, step: int) -> int:
        return (
            1 + sides * ring * (ring - 1) // 2 + (side * ring + step) % (sides * ring)
            if ring
            else 0
        )

    weights, triangles = np.zeros((sides, 1 + sides * parts * (parts + 1) // 2)), []
    for ring in range(1, parts + 1):
        for side, step in np.ndindex(sides, ring):
            here, ahead = number(ring, side, step), number(ring, side, step + 1)
            weights[[side, (side + 1) % sides], here] = (ring - step) / parts, step / parts
            triangles.append([number(ring - 1, side, step), here, ahead])
            if step < ring - 1:
                triangles.append([triangles[-1][0], ahead, number(ring - 1, side, step + 1)])
    return weights, np.array(triangles)
