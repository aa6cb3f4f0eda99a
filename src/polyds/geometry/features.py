"""What an outline file holds, whatever its format."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from polyds.common.arrays import Array, dot


@dataclass(frozen=True)
class Feature:
    """A geometry of any kind, or None, with its attributes."""

    geometry: shapely.Geometry | None
    properties: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Layer:
    """The features of one file.

    Attributes:
        crs: the name of the coordinate system, if the file gives one.
        notes: what the reader had to assume.
        is_plain_geojson: whether it is GeoJSON that names no system, and so is meant as degrees.
        is_drawing: whether its areas are those that its lines enclose.
        texts: a drawing's texts, as points.
    """

    features: list[Feature]
    crs: str | None = None
    notes: tuple[str, ...] = ()
    is_plain_geojson: bool = False
    is_drawing: bool = False
    texts: tuple[Feature, ...] = ()

    @property
    def points(self) -> Array:
        """All its vertices (n, 2)."""
        return shapely.get_coordinates([feature.geometry for feature in self.features])


def members(geometry: shapely.Geometry | None) -> list[shapely.Geometry]:
    """The non-empty geometries in any nest of collections; a multipolygon stays one."""
    if geometry is None or geometry.is_empty:
        return []
    if isinstance(geometry, shapely.GeometryCollection):
        return [member for part in geometry.geoms for member in members(part)]
    return [geometry]


def parts_of(geometries: Iterable[shapely.Geometry | None], dimension: int) -> Array:
    """The single points (0), lines (1) or polygons (2) in these geometries."""
    flat = [member for geometry in geometries for member in members(geometry)]
    parts = shapely.get_parts(np.array(flat, dtype=object))
    return parts[(shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)]


def segments_of(geometries: Iterable[shapely.Geometry]) -> Array:
    """The ends (n, 2, 2) of each straight piece of the lines in these geometries."""
    points, owners = shapely.get_coordinates(parts_of(geometries, 1), return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[np.diff(owners) == 0]


def nearest_on(segments: Array, points: Array) -> Array:
    """For each of the points (n, 2), the nearest point of any of the segments (m, 2, 2)."""
    start, end = segments[
        shapely.STRtree(shapely.linestrings(segments)).nearest(shapely.points(points))
    ].swapaxes(0, 1)
    shares = dot(points - start, end - start) / np.maximum(dot(end - start, end - start), 1e-300)
    return start + np.clip(shares, 0, 1)[:, None] * (end - start)
