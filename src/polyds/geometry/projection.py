"""Projecting features to the system that the user works in."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from polyds.common.arrays import Array, format_point
from polyds.common.gis_extra import (
    are_different,
    if_known,
    library,
    system_named,
    target_system,
    title,
)
from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.geometry.degrees import are_degrees
from polyds.geometry.features import Layer
from polyds.geometry.mending import join

UTM, LONGITUDE_LATITUDE = "utm", "EPSG:4326"
_NO_SYSTEM = re.compile(r'local$|EPSG:0$|LOCAL_CS|ENGCRS|\w+\["(undefined|unknown) .*SRS', re.I)
_EPSG = re.compile(r"(?:urn:ogc:def:crs:)?EPSG:(?:[\d.]*:)?(\d+)", re.I)
# Systems are commonly used this many degrees beyond the area that they were made for.
_MARGIN = 6


def stated_system(layer: Layer) -> str | None:
    """The name of its system, unless it gives none or calls itself local."""
    if layer.crs is None or _NO_SYSTEM.match(layer.crs):
        return None
    if code := _EPSG.fullmatch(layer.crs):
        return f"EPSG:{code[1]}"
    return LONGITUDE_LATITUDE if re.search(r"CRS:?84$", layer.crs) else layer.crs


def only_system(names: list[str]) -> str | None:
    """The system of a file whose texts each name theirs."""
    stated = [own for name in dict.fromkeys(names) if (own := stated_system(Layer([], name)))]
    for other in stated[1:]:
        if are_different(stated[0], other):
            raise MeshError(
                f"has parts in {title(stated[0])} and in {title(other)}; give each system a file "
                "of its own"
            )
    return names[0] if names else None


def seems_geographic(points: Array, name: str | None) -> bool:
    """Whether points (n, 2), of a source that names this system or none, are in degrees."""
    if len(points) == 0 or (np.abs(points) > [360, 90]).any():
        return False
    system = None if name is None or _NO_SYSTEM.match(name) else if_known(name)
    return are_degrees(points, name) if system is None else bool(system.is_geographic)


def distortion(points: Array, name: str | None) -> float:
    """The largest relative error, with its sign, of a length on the map near points (n, 2).

    It is 0 unless the system is a known projection of the Earth.
    """
    system = None if name is None else if_known(name)
    if system is None or not system.is_projected or len(points) == 0:
        return 0.0
    points = points[:: len(points) // 1000 + 1]
    metre = 1 / system.axis_info[0].unit_conversion_factor
    ends = points + metre * np.array([[0, 0], [1, 0], [0, 1], [1, 1]])[:, None]
    try:
        places = _moved(ends.reshape(-1, 2), system, if_known(LONGITUDE_LATITUDE))
    except MeshError:
        return 0.0
    start, *others = places.reshape(ends.shape)
    earth = library("pyproj", "projecting", MeshError).Geod(ellps="WGS84")
    xx, yy, diagonal = (
        np.square(earth.inv(*start.T.tolist(), *end.T.tolist())[2]) for end in others
    )
    xy = (diagonal - xx - yy) / 2
    # The eigenvalues of the metric are the squared lengths on the ground of a metre on the map.
    squares = np.linalg.eigvalsh(np.array([[xx, xy], [xy, yy]]).transpose(2, 0, 1))
    errors = np.maximum(squares, 1e-12).ravel() ** -0.5 - 1
    return float(errors[np.abs(errors).argmax()])


def projected(layer: Layer, crs: str | None) -> Layer:
    """The layer in `crs`, which it then names; `utm` is its own zone.

    One that does not say where it lies keeps its numbers, and names no system.
    """
    points = layer.points
    if crs is None or len(points) == 0:
        return layer
    name = LONGITUDE_LATITUDE if layer.is_plain_geojson else stated_system(layer)
    if name is None:
        if are_degrees(points, layer.crs):
            raise MeshError(
                "names no coordinate system, and its numbers seem to be degrees, not lengths in "
                f"{title(crs)}; save it with its system (for a shapefile, a .prj file)"
            )
        return replace(layer, crs=None)
    source = system_named(name, MeshError)
    if source is None:
        raise MeshError(f"names the unknown coordinate system {shorten(title(name))}")
    places = _places(points, source, layer.is_plain_geojson)
    crs = _zone(places) if crs == UTM else crs
    if not are_different(name, crs):
        return replace(layer, crs=crs)
    target = target_system(crs, MeshError)
    # Projection hides the file's rounding, and bends a side away from a vertex that lies on it.
    features, notes = join(layer.features)
    geometries = shapely.transform(
        np.array([feature.geometry for feature in features], dtype=object),
        lambda own: _moved(own, source, target),
    )
    unit = target.axis_info[0].unit_name
    notes.append(f"projected from {title(name)} to {title(crs)}, whose unit is the {unit}")
    if _is_far_from(places, target.area_of_use):
        notes.append(
            f"at longitude and latitude {format_point(places[0])}, it is far outside the area "
            f"that {title(crs)} is made for, so its lengths are distorted"
        )
    features = [replace(f, geometry=g) for f, g in zip(features, geometries, strict=True)]
    return Layer(features, crs, (*layer.notes, *notes))


def _places(points: Array, source: Any, is_plain_geojson: bool) -> Array:
    """Longitudes and latitudes (n, 2)."""
    if not np.isfinite(points).all():
        raise MeshError("has a NaN or infinite coordinate")
    beyond = (np.abs(points) > [360, 90]).any(axis=1)
    if source.is_geographic and beyond.any():
        reason = f"its system, {source.name}, has longitudes and latitudes"
        if is_plain_geojson:
            reason = "GeoJSON with no `crs` member has longitudes and latitudes"
        raise MeshError(
            f"{reason}, but {format_point(points[beyond][0])} is no such pair; save it with its "
            "true system"
        )
    return _moved(points, source, system_named(LONGITUDE_LATITUDE, MeshError))


def _moved(points: Array, source: Any, target: Any) -> Array:
    pyproj = library("pyproj", "projecting", MeshError)
    failure = f"cannot be projected from {source.name} to {target.name}"
    try:
        # Files have east before north, whichever order their system defines.
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise MeshError(f"{failure}: {error}") from None
    moved = np.column_stack(transformer.transform(*points.T.tolist()))
    if (lost := ~np.isfinite(moved).all(axis=1)).any():
        raise MeshError(f"its point {format_point(points[lost][0])} {failure}")
    return moved


def _middle(places: Array) -> tuple[float, float]:
    """Of the box around them, which may lie across the date line."""
    longitudes = np.unwrap(places[:, 0], period=360)
    longitude = (longitudes.min() + longitudes.max()) / 2
    return (longitude + 180) % 360 - 180, (places[:, 1].min() + places[:, 1].max()) / 2


def _zone(places: Array) -> str:
    longitude, latitude = _middle(places)
    if not -80 <= latitude <= 84:
        raise MeshError(f"no UTM zone reaches latitude {latitude:g}; give a polar system as `crs`")
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6)}"


def _is_far_from(places: Array, area: Any) -> bool:
    if area is None:
        return False
    longitude, latitude = _middle(places)
    width = (area.east - area.west) % 360 or 360
    is_beside = (longitude - area.west + _MARGIN) % 360 > width + 2 * _MARGIN
    return bool(is_beside or not area.south - _MARGIN <= latitude <= area.north + _MARGIN)
