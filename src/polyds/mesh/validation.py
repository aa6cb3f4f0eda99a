"""The checks that make polygons a mesh. Each raises MeshError and names the cell."""

from collections.abc import Callable, Mapping

import numpy as np
import shapely

from polyds.common.arrays import Array, format_point
from polyds.common.limits import MAX_SIDES
from polyds.errors import MeshError
from polyds.mesh.curved import CurvedPolygons
from polyds.mesh.polygons import Polygons
from polyds.mesh.seams import cell_tolerances, find_seams

CellNamer = Callable[[int], str]
_by_index: CellNamer = "cell {}".format
_FLAT_TURN = 1e-8
_REMEDY = "polyds.repair_mesh and polyds.read_mesh mend this unless the step is turned off"


class CellError(MeshError):
    """It also has the faulty cells' `places`, as rows (x, y, diameter), for a caller to avoid."""

    places: Array

    @staticmethod
    def at(polygons: Polygons, cells: Array, message: str) -> "CellError":
        error = CellError(message)
        corners = polygons.coordinates(polygons.offsets[cells])
        error.places = np.column_stack([corners, polygons.diameters[cells]])
        return error


def check_mesh(polygons: Polygons, name: CellNamer = _by_index, lips: Array | None = None) -> None:
    """`lips` are vertex pairs that may face each other anywhere, as those of barriers do."""
    check_indices(polygons, name)
    check_convex(polygons, name)
    check_shared_edges(polygons, name)
    check_seams(polygons, name, lips)
    check_no_overlap(polygons, name)


def check_indices(polygons: Polygons, name: CellNamer) -> None:
    if polygons.cell_count == 0:
        raise MeshError("the mesh has no cells")
    if (polygons.sides < 3).any():
        cell = int((polygons.sides < 3).argmax())
        raise MeshError(f"{name(cell)} has {polygons.sides[cell]} vertices; a cell needs 3 or more")
    outside = (polygons.indices < 0) | (polygons.indices >= len(polygons.points))
    if outside.any():
        corner = outside.argmax()
        raise MeshError(
            f"{name(polygons.corner_cells[corner])} has an index out of range: it refers to point "
            f"{polygons.indices[corner]}, counted from 0, of {len(polygons.points)} points"
        )
    invalid = ~np.isfinite(polygons.points).all(axis=1)
    if invalid.any():
        point = invalid.argmax()
        users = polygons.corner_cells[polygons.indices == point]
        raise MeshError(
            f"point {point}{f' of {name(users[0])}' if len(users) else ''} has a NaN or infinite "
            f"coordinate: {format_point(polygons.points[point])}"
        )


def flat_turns(polygons: Polygons) -> Array:
    """For each corner, the turn that rounding in the coordinates could account for."""
    lengths = polygons.side_lengths
    shorter = np.maximum(np.minimum(lengths, lengths[polygons.previous_corners]), 1e-300)
    rounding = polygons.cell_rounding[polygons.corner_cells]
    return np.maximum(_FLAT_TURN, 2 * rounding / np.maximum(shorter, rounding))


def check_convex(polygons: Polygons, name: CellNamer = _by_index) -> None:
    def refuse_corner(faulty: Array, fault: str) -> None:
        if faulty.any():
            corner = faulty.argmax()
            raise CellError.at(
                polygons,
                polygons.corner_cells[faulty],
                f"{name(polygons.corner_cells[corner])} {fault} at point "
                f"{polygons.indices[corner]} {format_point(polygons.coordinates(corner))}; "
                f"{_REMEDY}",
            )

    def refuse_cell(faulty: Array, fault: str) -> None:
        if faulty.any():
            raise CellError.at(
                polygons, np.flatnonzero(faulty), f"{name(int(faulty.argmax()))} {fault}"
            )

    refuse_corner(polygons.side_lengths == 0, "has an edge of length zero")
    windings = np.rint(polygons.per_cell(np.add, polygons.turns) / (2 * np.pi))
    refuse_cell(polygons.areas == 0, "has no area: it is flat, or intersects itself")
    refuse_cell(windings == -1, f"is clockwise, not counter-clockwise; {_REMEDY}")
    refuse_cell(windings != 1, "intersects itself")
    flat = flat_turns(polygons)
    refuse_corner(polygons.turns < -flat, "is not convex")
    refuse_corner(polygons.turns <= flat, "is not strictly convex: it has a flat corner")
    refuse_cell(polygons.sides > MAX_SIDES, f"has more than {MAX_SIDES} sides; {_REMEDY}")


def check_shared_edges(polygons: Polygons, name: CellNamer = _by_index) -> None:
    """Two counter-clockwise cells that run along an edge in one direction lie on one side of it."""
    directed = 2 * polygons.corner_edges + (polygons.indices < polygons.side_ends)
    repeated = np.bincount(directed) > 1
    if repeated.any():
        corners = np.flatnonzero(directed == repeated.argmax())
        first, second = polygons.corner_cells[corners[:2]]
        _refuse_overlap(first, second, polygons.coordinates(corners[0]), name)


def check_seams(polygons: Polygons, name: CellNamer, lips: Array | None = None) -> None:
    """Boundary edges may lie along each other only as the two lips of a slit."""
    facing, is_slit, _ = find_seams(polygons, cell_tolerances(polygons), lips)
    if not is_slit.all():
        corners = facing[is_slit.argmin()]
        first, second = polygons.corner_cells[corners]
        shorter = corners[polygons.side_lengths[corners].argmin()]
        middle = polygons.coordinates(shorter) + polygons.side_vectors[shorter] / 2
        raise MeshError(
            f"{name(first)} and {name(second)} meet near {format_point(middle)} without sharing an "
            f"edge: the mesh has a hanging node (T-junction) or duplicate points; {_REMEDY}"
        )


def check_no_overlap(polygons: Polygons, name: CellNamer) -> None:
    """Once interior edges pair up, any overlap involves a cell on the boundary."""
    cells = np.unique(polygons.corner_cells[polygons.boundary_corners])
    outer = polygons.take(cells)
    # Shrink each of them a little, so that it does not touch its neighbours.
    widths = outer.areas / outer.diameters
    shrink = np.clip(100 * outer.cell_rounding / widths, 1e-6, 0.5)[outer.corner_cells, None]
    corners = outer.points[outer.indices]
    shrunk = corners + shrink * (outer.centroids[outer.corner_cells] - corners)
    probes = Polygons(shrunk, outer.offsets, np.arange(len(shrunk))).to_shapely()
    shapes = polygons.to_shapely()
    probe, hit = shapely.STRtree(shapes).query(probes, predicate="intersects")
    others = np.flatnonzero(cells[probe] != hit)
    if len(others):
        first, second = cells[probe[others[0]]], hit[others[0]]
        common = shapely.intersection(shapes[first], shapes[second]).centroid
        _refuse_overlap(min(first, second), max(first, second), (common.x, common.y), name)


def _refuse_overlap(first: int, second: int, place: object, name: CellNamer) -> None:
    raise MeshError(
        f"{name(first)} and {name(second)} overlap near {format_point(place)}. If they do so only "
        "by rounding in a file, raise `weld_tolerance`"
    )


def check_curves(polygons: CurvedPolygons, name: CellNamer = _by_index) -> None:
    if len(tangled := polygons.tangled_cells()):
        place = format_point(polygons.coordinates(polygons.offsets[tangled[0]]))
        raise CellError.at(
            polygons,
            tangled,
            f"{name(int(tangled[0]))}, at {place}, is tangled: a curved edge crosses another side "
            "or turns back. Mesh finer there, or take the chords with `curved: false`",
        )


def check_names(
    polygons: Polygons,
    boundaries: Mapping[str, Array],
    cell_data: Mapping[str, Array],
) -> None:
    count = polygons.cell_count
    for name, pairs in boundaries.items():
        in_range = ((pairs >= 0) & (pairs < len(polygons.points))).all(axis=1)
        is_edge = in_range & (polygons.find_edges(pairs) >= 0)
        if not is_edge.all():
            raise MeshError(f"boundary '{name}': {pairs[is_edge.argmin()].tolist()} is not an edge")
    for name, values in cell_data.items():
        if values.shape[:1] != (count,):
            raise MeshError(f"cell data '{name}' has shape {values.shape} for {count} cells")
