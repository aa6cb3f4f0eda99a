"""Mending the features of one file, whatever its format, and joining them into an outline."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from polyds.common.arrays import Array, format_point
from polyds.common.number_tables import decimal_places
from polyds.errors import MeshError
from polyds.geometry.features import Feature, members, parts_of
from polyds.geometry.gaps import close_gaps

# Rounding is the last decimal written, kept within these fractions of the outline's size.
_ROUNDING = (2e-6, 5e-5)
_SLIVER_WIDTH, _SLIVER_ASPECT = 1e-3, 30


def mend(features: Sequence[Feature]) -> tuple[list[Feature], list[str]]:
    """The features with valid polygons that meet exactly, and notes on what changed.

    Features keep their order and properties; those without geometry are dropped. Closed lines
    become polygons. Points and other lines pass through.
    """
    contents = [members(feature.geometry) for feature in features]
    for number, content in enumerate(contents, start=1):
        if not np.isfinite(shapely.get_coordinates(content)).all():
            raise MeshError(f"feature {number} has a NaN or infinite coordinate")
    notes = []
    if empty := sum(not content for content in contents):
        notes.append(f"skipped {empty} feature(s) without geometry")
    tolerance = _rounding([member for content in contents for member in content])
    if frames := _frames_of_closed_lines(contents, tolerance):
        features, contents = [*features, Feature(None)], [*contents, frames]
    contents = _fill_closed_lines(contents, tolerance, notes)
    contents = _remove_loops(contents, tolerance, notes)
    contents = _join_neighbours(contents, tolerance, notes)
    mended = [
        replace(feature, geometry=_as_one(c))
        for feature, c in zip(features, contents, strict=True)
        if c
    ]
    return mended + _area_between_lines(mended, notes), notes


def join(features: Sequence[Feature]) -> tuple[list[Feature], list[str]]:
    """As `mend`, but only polygons change, and every feature stays."""
    contents = [members(feature.geometry) for feature in features]
    notes: list[str] = []
    tolerance = _rounding([member for content in contents for member in content])
    contents = _join_neighbours(_remove_loops(contents, tolerance, notes), tolerance, notes)
    return [replace(f, geometry=_as_one(c)) for f, c in zip(features, contents, strict=True)], notes


def outline_of(features: Sequence[Feature]) -> tuple[shapely.Geometry, list[str]]:
    """The union of mended features, and notes on what it leaves out and on its slivers."""
    geometries = [feature.geometry for feature in features]
    polygons, points, lines = (parts_of(geometries, dimension) for dimension in (2, 0, 1))
    if len(polygons) == 0:
        raise MeshError(
            f"has no area; it holds only {len(points)} point(s) and {len(lines)} open line(s)"
        )
    outline = polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)
    notes = []
    tolerance = _rounding(list(polygons))
    outline, filled = _without_cracks(outline, geometries, tolerance)
    if filled:
        notes.append(f"filled {filled} hole(s) of rounding size")
    lines = lines[~shapely.covers(outline.boundary, lines)]
    if len(points) or len(lines):
        notes.append(f"left out {len(points)} point(s) and {len(lines)} line(s), which add no area")
    if slivers := _slivers(outline, tolerance):
        notes.append(
            f"kept {len(slivers)} thin gap(s) as boundaries, one at {format_point(slivers[0])}; "
            "close them in the file if they are not meant"
        )
    return outline, notes


Contents = list[list[shapely.Geometry]]


def _as_one(content: list[shapely.Geometry]) -> shapely.Geometry:
    return content[0] if len(content) == 1 else shapely.GeometryCollection(content)


def _rounding(geometries: Sequence[shapely.Geometry]) -> float:
    """How far apart two points may be that were one before they were written."""
    polygons = parts_of(geometries, 2)
    points = shapely.get_coordinates(polygons if len(polygons) else parts_of(geometries, 1))
    if len(points) == 0:
        return 0.0
    size = np.ptp(points, axis=0).max()
    return float(np.clip(1.5 * 10.0 ** -decimal_places(points), *np.multiply(_ROUNDING, size)))


def _enclosed(line: shapely.LineString, tolerance: float) -> shapely.Polygon | None:
    points = shapely.get_coordinates(line)
    if len(np.unique(points[:-1], axis=0)) < 3 or np.hypot(*(points[0] - points[-1])) > tolerance:
        return None
    return shapely.Polygon(points[:-1])


def _frames_of_closed_lines(contents: Contents, tolerance: float) -> list[shapely.Geometry]:
    """The rings that open lines form, in a drawing that has closed lines but no polygon."""
    everything = [member for content in contents for member in content]
    lines = parts_of(everything, 1)
    sides = [line for line in lines if _enclosed(line, tolerance) is None]
    if len(parts_of(everything, 2)) or len(sides) in (0, len(lines)):
        return []
    area = shapely.build_area(shapely.union_all(sides))
    return list(shapely.get_rings(parts_of([area], 2)))


def _fill_closed_lines(contents: Contents, tolerance: float, notes: list[str]) -> Contents:
    """A closed line is an outline, unless a polygon covers it; one inside another is a hole."""
    covering = shapely.STRtree(parts_of([m for content in contents for m in content], 2))
    result: Contents = []
    found = []
    for number, content in enumerate(contents):
        result.append([member for member in content if shapely.get_dimensions(member) != 1])
        for line in parts_of(content, 1):
            polygon = _enclosed(line, tolerance)
            if polygon is None or len(covering.query(line, "covered_by")):
                result[-1].append(line)
            else:
                valid = _without_loops(polygon, tolerance, number, len(contents))
                found.append((number, line, valid))
    if not found:
        return contents
    areas = np.array([area for _, _, area in found], dtype=object)
    outer, inner = shapely.STRtree(areas).query(areas, "contains_properly")
    depths = np.bincount(inner, minlength=len(areas))
    for index, (number, line, area) in enumerate(found):
        holes = inner[(outer == index) & (depths[inner] == depths[index] + 1)]
        if depths[index] % 2:
            result[number].append(line)
        else:
            result[number].append(area - shapely.union_all(areas[holes]) if len(holes) else area)
    holes_note = f", {(depths % 2).sum()} of them of holes" if depths.any() else ""
    notes.append(f"took {len(found)} closed line(s) as outlines{holes_note}")
    return result


def _area_between_lines(features: Sequence[Feature], notes: list[str]) -> list[Feature]:
    """Where there is no polygon, the outline may have been drawn side by side."""
    geometries = [feature.geometry for feature in features]
    if len(parts_of(geometries, 2)):
        return []
    area = shapely.build_area(shapely.union_all(parts_of(geometries, 1)))
    if area.is_empty:
        return []
    notes.append("took the area that the lines enclose")
    return [Feature(area)]


def _remove_loops(contents: Contents, tolerance: float, notes: list[str]) -> Contents:
    result = [list(content) for content in contents]
    faults = []
    for number, content in enumerate(result):
        for index, member in enumerate(content):
            parts = parts_of([member], 2)
            if len(parts) and not member.is_valid:
                faults.append(shapely.is_valid_reason(member))
                content[index] = shapely.union_all(
                    [_without_loops(part, tolerance, number, len(result)) for part in parts]
                )
    if faults:
        notes.append(
            f"mended {len(faults)} polygon(s) with tiny loops, spikes or parts that touch; "
            f"the first had: {faults[0]}"
        )
    return result


def _without_loops(
    polygon: shapely.Polygon, tolerance: float, number: int, count: int
) -> shapely.Geometry:
    """Refuses a polygon whose meaning is in doubt; it is in feature `number` of `count`."""
    if polygon.is_valid:
        return polygon
    parts = parts_of([_made_valid(polygon)], 2)
    parts = parts[shapely.area(parts) > tolerance * shapely.length(parts)]
    # `polygon.area` counts a loop negatively or twice, so a real crossing changes it.
    change = abs(shapely.area(parts).sum() - polygon.area)
    allowed = tolerance * (polygon.length if len(parts) == 1 else tolerance)
    if len(parts) == 0 or change > allowed:
        subject = f"feature {number + 1} " if count > 1 else ""
        raise MeshError(f"{subject}is not a valid polygon: {shapely.is_valid_reason(polygon)}")
    return shapely.union_all(parts)


def _made_valid(geometry: shapely.Geometry) -> shapely.Geometry:
    if geometry.is_valid:
        return geometry
    return shapely.make_valid(geometry, method="structure", keep_collapsed=False)


def _join_neighbours(contents: Contents, tolerance: float, notes: list[str]) -> Contents:
    places = [
        (number, index)
        for number, content in enumerate(contents)
        for index, member in enumerate(content)
        if shapely.get_dimensions(member) == 2
    ]
    if len(places) < 2:
        return contents
    groups = [parts_of([contents[number][index]], 2) for number, index in places]
    owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    given = np.concatenate(groups)
    polygons, gaps = close_gaps(given, owners, tolerance)
    # Where a feature tapers between two others, those come close with no gap between them.
    if len(gaps) and shapely.coverage_is_valid(given):
        after = shapely.union_all([_made_valid(polygon) for polygon in polygons])
        if after.equals(shapely.union_all(given)):
            return contents
    result = [list(content) for content in contents]
    joined = shapely.multipolygons(polygons, indices=owners)
    for (number, index), parts in zip(places, joined, strict=True):
        result[number][index] = _made_valid(parts.geoms[0] if len(parts.geoms) == 1 else parts)
    if len(gaps):
        widest = gaps[gaps[:, 2].argmax()]
        notes.append(
            f"closed gaps and overlaps between features at {len(gaps)} point(s); the widest was "
            f"{widest[2]:.2g}, at {format_point(widest)}"
        )
    return result


def _without_cracks(
    outline: shapely.Geometry, geometries: Sequence[shapely.Geometry | None], tolerance: float
) -> tuple[shapely.Geometry, int]:
    """Fills and counts the holes of rounding size that are left where sides of features cross.

    A feature's own hole stays, unless floating point cannot tell it from a line.
    """
    areas = [m for item in geometries for m in members(item) if shapely.get_dimensions(m) == 2]
    borders = shapely.STRtree(shapely.boundary(areas))
    noise = 64 * np.spacing(np.abs(outline.bounds).max())

    def stays(ring: shapely.LinearRing) -> bool:
        width = 2 * shapely.Polygon(ring).area / ring.length
        return width > tolerance or (width > noise and len(borders.query(ring, "covered_by")) > 0)

    parts = shapely.get_parts(outline)
    whole = [shapely.Polygon(part.exterior, list(filter(stays, part.interiors))) for part in parts]
    filled = (shapely.get_num_interior_rings(parts) - shapely.get_num_interior_rings(whole)).sum()
    return shapely.union_all(whole) if filled else outline, int(filled)


def _slivers(outline: shapely.Geometry, tolerance: float) -> list[Array]:
    """A point in each long thin hole, and in each gap of rounding size between two parts."""
    parts = shapely.get_parts(outline)
    # A gap that is pinched at both ends lies between two parts, and is a hole of neither.
    faces = shapely.get_parts(shapely.polygonize([shapely.node(outline.boundary)]))
    holes = faces[~shapely.contains(outline, shapely.point_on_surface(faces))]
    spans = shapely.length(holes) / 2
    size = np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0).max()
    thin = shapely.area(holes) / spans < np.minimum(_SLIVER_WIDTH * size, spans / _SLIVER_ASPECT)
    first, second = shapely.STRtree(parts).query(parts, "dwithin", tolerance)
    bridges = shapely.shortest_line(parts[first[first < second]], parts[second[first < second]])
    places = [*holes[thin], *bridges[shapely.length(bridges) > 0]]
    return list(shapely.get_coordinates(shapely.point_on_surface(np.array(places, dtype=object))))
