"""Cutting the features of a layer that is larger than the site."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from polyds.errors import MeshError
from polyds.geometry.features import Feature, members, parts_of, segments_of

# What is this near the outline, as a share of the site's size, is on it.
TOUCHING = 2e-6


def _size(site: shapely.Geometry) -> float:
    return float(np.ptp(np.reshape(site.bounds, (2, 2)), axis=0).max())


def features_on(
    features: Sequence[Feature], site: shapely.Geometry, are_areas: bool, notes: list[str]
) -> list[Feature]:
    """With no geometry in those that lie off the site, so that the others keep their numbers.

    If they `are_areas`, lines stay: they may enclose the site from afar.
    """
    geometries = np.array([feature.geometry for feature in features], dtype=object)
    with np.errstate(invalid="ignore"):
        is_off = shapely.distance(geometries, site) > TOUCHING * _size(site)
    if are_areas:
        is_off &= shapely.get_dimensions(geometries) == 2
    if is_off.any():
        if not any(map(members, geometries[~is_off])):
            raise MeshError("all its features are outside the domain; are both in one system?")
        notes.append(f"left out {is_off.sum()} feature(s) outside the domain")
    return [
        replace(f, geometry=None) if off else f for f, off in zip(features, is_off, strict=True)
    ]


def area_on(area: shapely.Geometry, site: shapely.Geometry) -> tuple[shapely.Geometry | None, bool]:
    """The part near the site, or None if it only touches; and whether it reaches beyond the site.

    The mesher makes the exact cut, since it has the site's true curves.
    """
    size, inside = _size(site), area & site
    if inside.area <= TOUCHING * size * inside.length / 2 and inside.area < area.area / 2:
        return None, True
    outside = area - site
    is_larger = outside.area > TOUCHING * size * outside.length / 2
    frame = shapely.box(*(site.bounds + 0.1 * size * np.array([-1, -1, 1, 1])))
    if not frame.covers(area):
        area = shapely.multipolygons(parts_of([area & frame], 2))
    return area, bool(is_larger)


def lines_on(lines: shapely.Geometry, site: shapely.Geometry) -> shapely.Geometry:
    """The parts within the site, and those along its outline; the same object if that is all."""
    reach = TOUCHING * _size(site)
    # Rounding puts a stretch along the outline on either side, so it must end where that turns.
    corners = shapely.points(shapely.get_coordinates(site))
    shapely.prepare(lines)
    noded = shapely.snap(
        lines, shapely.multipoints(corners[shapely.dwithin(lines, corners, reach)]), reach
    )
    outside = segments_of([noded - site])
    probes = shapely.points(np.concatenate([outside, outside.mean(axis=1, keepdims=True)], axis=1))
    shapely.prepare(site)
    is_near = shapely.dwithin(site, probes, reach).all(axis=1)
    if is_near.all():
        return lines
    along = shapely.linestrings(outside[is_near])
    pieces = np.append(parts_of([noded & site], 1), along[shapely.length(along) > 2 * reach])
    merged = parts_of([shapely.line_merge(shapely.multilinestrings(pieces))], 1)
    return shapely.MultiLineString(list(merged[shapely.length(merged) > 2 * reach]))
