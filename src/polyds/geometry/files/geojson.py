"""GeoJSON as features. Shapely's reader drops the properties and refuses null geometries."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely

from polyds.common.arrays import Array
from polyds.common.files import decode, marked_encoding
from polyds.common.names import shorten, suggest
from polyds.errors import MeshError
from polyds.geometry.features import Feature, Layer
from polyds.geometry.projection import only_system

_SINGLE = ("Point", "LineString", "Polygon")
_MULTIPLE = {
    "MultiPoint": shapely.MultiPoint,
    "MultiLineString": shapely.MultiLineString,
    "MultiPolygon": shapely.MultiPolygon,
}
_TYPES = (*_SINGLE, *_MULTIPLE, "GeometryCollection", "Feature", "FeatureCollection")
# In the Asian code pages, the second byte of a character can be JSON's backslash.
_CODE_PAGES = ("cp1252", "cp932", "gb18030", "cp950", "latin-1")
_BETWEEN_TEXTS = re.compile(r"[\s\x1e\x1a\ufeff,]*")


def read_geojson(data: bytes) -> Layer:
    """One GeoJSON text, or several in a row."""
    try:
        try:
            return _layer(_objects(data.decode(marked_encoding(data) or "utf-8")))
        except json.JSONDecodeError:
            # Pasted text has non-breaking blanks and typographic minus signs.
            return _layer(_objects(decode(data)))
        except UnicodeDecodeError:
            return _from_code_page(data)
    except json.JSONDecodeError as error:
        raise MeshError(f"is not valid GeoJSON: {error}") from None
    except RecursionError:
        raise MeshError("is not valid GeoJSON: it is nested too deeply") from None


def _from_code_page(data: bytes) -> Layer:
    for encoding in _CODE_PAGES:
        try:
            objects = _objects(data.decode(encoding))
        except (UnicodeDecodeError, json.JSONDecodeError):
            continue
        note = f"its encoding is not UTF-8; it was read as {encoding}, so names may be misspelt"
        return _layer(objects, (note,))
    raise MeshError("is not valid GeoJSON, and its encoding is not UTF-8; save it as UTF-8")


def _objects(text: str) -> list[Any]:
    text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats, strict=False)
    objects: list[Any] = []
    position = 0
    while True:
        if gap := _BETWEEN_TEXTS.match(text, position):
            position = gap.end()
        if position == len(text):
            return objects
        content, position = decoder.raw_decode(text, position)
        objects += content if isinstance(content, list) else [content]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON readers keep only the last of two equal keys, which would lose a shape."""
    keys = [key for key, _ in pairs]
    for key in ("features", "geometry", "geometries", "coordinates"):
        if keys.count(key) > 1:
            raise MeshError(f"is not valid GeoJSON: an object has the key '{key}' twice")
    return dict(pairs)


def _layer(objects: list[Any], notes: tuple[str, ...] = ()) -> Layer:
    features: list[Feature] = []
    try:
        for content in objects:
            # One by one, so that the count locates a fault.
            for feature in _features(content, {}):
                features.append(feature)
    except (ValueError, OverflowError) as error:
        raise MeshError(f"is not valid GeoJSON: feature {len(features) + 1}: {error}") from None
    systems = [item["crs"] for item in objects if isinstance(item, Mapping) and item.get("crs")]
    names = [_system_name(system) for system in systems]
    return Layer(features, only_system(names), notes, is_plain_geojson=not names)


def _system_name(system: Any) -> str:
    about = system.get("properties") if isinstance(system, Mapping) else None
    if isinstance(about, Mapping) and "name" in about:
        return str(about["name"])
    if isinstance(about, Mapping) and "code" in about:
        return f"EPSG:{about['code']}"
    return system if isinstance(system, str) else json.dumps(system)


def _features(content: Any, properties: Mapping[str, Any]) -> Iterator[Feature]:
    kind = None if content is None else _type(content)
    if kind == "FeatureCollection":
        for item in _list(content.get("features"), "features"):
            yield from _features(item, properties)
    elif kind == "Feature":
        if "geometry" not in content:
            raise ValueError("it has no key 'geometry'")
        own = content.get("properties")
        own = own if isinstance(own, Mapping) else {}
        yield from _features(content["geometry"], {**properties, **own})
    else:
        yield Feature(_geometry(content), properties)


def _geometry(content: Any) -> shapely.Geometry | None:
    if content is None:
        return None
    kind = _type(content)
    if kind in ("Feature", "FeatureCollection"):
        return shapely.GeometryCollection([item.geometry for item in _features(content, {})])
    if kind == "GeometryCollection":
        items = _list(content.get("geometries"), "geometries")
        return shapely.GeometryCollection([_geometry(item) for item in items])
    coordinates = _list(content.get("coordinates"), "coordinates")
    if not coordinates:
        return None
    if kind in _SINGLE:
        return _single(kind, coordinates)
    single = kind.removeprefix("Multi")
    return _MULTIPLE[kind]([_single(single, part) for part in coordinates if part != []])


def _single(kind: str, coordinates: Any) -> shapely.Geometry:
    if kind == "Point":
        return shapely.Point(_positions([coordinates], 1)[0])
    if kind == "LineString":
        return shapely.LineString(_positions(coordinates, 2))
    shell, *holes = (_positions(ring, 3) for ring in _list(coordinates, "coordinates"))
    return shapely.Polygon(shell, holes)


def _positions(positions: Any, fewest: int) -> Array:
    """(n, 2), without heights and measures."""
    try:
        points = np.array([_list(item, "")[:2] for item in positions], dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or len(points) < fewest:
        raise ValueError(f"expected {fewest} or more positions [x, y], not {shorten(positions)}")
    if not np.isfinite(points).all():
        raise ValueError("it has a null, NaN or infinite coordinate")
    return points


def _type(content: Any) -> str:
    if not isinstance(content, Mapping) or "type" not in content:
        raise ValueError(f"expected an object with a 'type', not {shorten(content)}")
    for kind in _TYPES:
        if kind.lower() == str(content["type"]).lower():
            return kind
    raise ValueError(f"unknown type {shorten(content['type'])}. {suggest(content['type'], _TYPES)}")


def _list(value: Any, name: str) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"'{name}' must be a list, not {shorten(value)}")
    return value
