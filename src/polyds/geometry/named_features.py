"""Regions, wells and lines by name: given one by one, or named by an attribute in a file."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import shapely

from polyds.common.names import check_keys, shorten, suggest
from polyds.errors import MeshError
from polyds.geometry.drawing.areas import regions_of_drawing
from polyds.geometry.features import Feature, Layer, members, parts_of
from polyds.geometry.layers import is_gis_file, is_json, is_path
from polyds.geometry.mending import join, mend, outline_of
from polyds.geometry.shapes import ShapeReader
from polyds.geometry.site import area_on, features_on
from polyds.geometry.sources import label_of

_WKT = re.compile(r"(POLYGON|LINESTRING|LINEARRING|COLLECTION)\s*[ZM]*\s*\(", re.IGNORECASE)
# Features with the property "name".
Named = Sequence[Feature]


def expand(
    value: Any, key: str, reader: ShapeReader, site: Callable[[], shapely.Geometry] | None = None
) -> dict[str, Any]:
    """What `regions`, `wells`, `inner_lines` or `barriers` holds, with one entry for each name.

    The features of a file that lie off the area that `site` gives are left out.
    """
    if value is None or (isinstance(value, list | tuple | str) and not value):
        return {}
    if not isinstance(value, Mapping):
        raise MeshError(
            f"{key}: expected entries by name, or {{file: path, attribute: name}}, not "
            f"{shorten(value)}"
        )
    if not _names_a_file(value, key):
        return {str(name): item for name, item in value.items()}
    valid = ["file", "layer", "gap", "attribute", *["radius"] * (key == "wells")]
    check_keys(value, valid, key, MeshError)
    file = {"file": value["file"], "layer": value.get("layer"), "gap": value.get("gap")}
    layer = reader.sources.layer(file, key)
    features = _marks(layer, value.get("attribute")) if key == "wells" else layer.features
    notes: list[str] = []
    area = site() if site else None
    try:
        if empty := sum(not members(feature.geometry) for feature in features):
            notes.append(f"skipped {empty} feature(s) without geometry")
        if area is not None:
            features = features_on(features, area, key == "regions", notes)
        named = _named(features, value.get("attribute"))
        if key == "wells":
            entries = _wells(named, _radii(features, value.get("radius")))
        elif key == "regions" and layer.is_drawing:
            entries = regions_of_drawing(_groups(named), notes)
        else:
            entries = _regions(named, notes) if key == "regions" else _lines(named, notes)
        if key == "regions" and area is not None:
            entries = _regions_on(entries, area, layer.is_drawing, notes)
    except MeshError as error:
        raise MeshError(f"{key}: {label_of(file)}: {error}") from None
    reader.sources.note(label_of(file), notes)
    return entries


def is_from_file(value: Any, key: str, name: str) -> bool:
    """Whether the entry `name`, of what `expand` makes of this value, was read from a file."""
    if _names_a_file(value, key):
        return True
    item = next(item for own, item in value.items() if str(own) == name)
    return is_path(item) or (isinstance(item, Mapping) and "file" in item)


def _names_a_file(entries: Mapping[Any, Any], key: str) -> bool:
    """A region may itself be called `file`; whatever stands beside it is then a shape too."""
    path = entries.get("file")
    if not isinstance(path, str | os.PathLike) or _is_shape_text(path):
        return False
    others = [item for name, item in entries.items() if name != "file"]
    if not others:
        return key != "regions" or is_gis_file(path)
    return any(
        isinstance(item, str | int | float | None) and not (is_path(item) or _is_shape_text(item))
        for item in others
    )


def _is_shape_text(value: Any) -> bool:
    if not isinstance(value, str):
        return False
    return bool(_WKT.search(value)) or is_json(value.encode(errors="replace"))


def _marks(layer: Layer, attribute: Any) -> list[Feature]:
    """The features that stand for wells. In a drawing, these are its points, or else its texts."""
    points = [item for item in layer.features if isinstance(item.geometry, shapely.Point)]
    if layer.texts and (attribute == "Text" or not points):
        return list(layer.texts)
    return points if layer.is_drawing and points else layer.features


def _values(features: Sequence[Feature], attribute: Any) -> list[Any]:
    """One for each feature that has geometry."""
    known = list(dict.fromkeys(name for feature in features for name in feature.properties))
    if attribute is None:
        raise MeshError(f"give the `attribute` that names its features. {suggest('', known)}")
    if str(attribute) not in known:
        raise MeshError(f"has no attribute '{attribute}'. {suggest(attribute, known)}")
    values = []
    for number, feature in enumerate(features, start=1):
        if members(feature.geometry):
            values.append(value := feature.properties.get(str(attribute)))
            if value is None or not str(value).strip() or (_is_float(value) and math.isnan(value)):
                raise MeshError(
                    f"feature {number} has no value of '{attribute}'; the attributes are "
                    f"{', '.join(known)}"
                )
    return values


def _is_float(value: Any) -> bool:
    return isinstance(value, float)


def _named(features: Sequence[Feature], attribute: Any) -> Named:
    present = [feature for feature in features if members(feature.geometry)]
    if not present:
        raise MeshError("has no feature with geometry")
    # Many files keep whole numbers in columns of reals.
    names = [int(v) if _is_float(v) and v.is_integer() else v for v in _values(features, attribute)]
    return [
        replace(feature, properties={**feature.properties, "name": str(name)})
        for feature, name in zip(present, names, strict=True)
    ]


def _groups(features: Named) -> dict[str, list[Feature]]:
    groups: dict[str, list[Feature]] = {}
    for feature in features:
        groups.setdefault(feature.properties["name"], []).append(feature)
    return groups


def _lines(features: Named, notes: list[str]) -> dict[str, Any]:
    features, mended = join(features)
    notes += mended
    if points := len(parts_of([feature.geometry for feature in features], 0)):
        notes.append(f"left out {points} point(s), which are no lines")
    return {
        name: shapely.GeometryCollection([feature.geometry for feature in group])
        for name, group in _groups(features).items()
    }


def _regions(features: Named, notes: list[str]) -> dict[str, Any]:
    # Lines are filled name by name, as a closed line inside another would else be only a hole.
    drawn = {
        name: _area(mend(group)[0], name, notes)
        for name, group in _groups(features).items()
        if len(parts_of([feature.geometry for feature in group], 2)) == 0
    }
    areas = [feature for feature in features if feature.properties["name"] not in drawn]
    for name, area in drawn.items():
        inside = [own for own in drawn.values() if area.covers(own) and not own.covers(area)]
        areas.append(Feature(area - shapely.union_all(inside) if inside else area, {"name": name}))
    areas, mended = mend(areas)
    notes += mended
    groups = _groups(areas)
    return {name: _area(groups.get(name, []), name, notes) for name in _groups(features)}


def _regions_on(
    regions: dict[str, Any], site: shapely.Geometry, has_arcs: bool, notes: list[str]
) -> dict[str, Any]:
    kept = {}
    for name, whole in regions.items():
        area, is_larger = area_on(whole, site)
        if area is None:
            notes.append(f"left out '{name}', which is outside the domain")
            continue
        # An arc is known by its samples, which a cut would drop.
        kept[name] = whole if has_arcs else area
        notes += [f"cut '{name}' to the domain"] * is_larger
    if not kept:
        raise MeshError("all its regions are outside the domain")
    return kept


def _area(features: Sequence[Feature], name: str, notes: list[str]) -> shapely.Geometry:
    try:
        area, remarks = outline_of(features)
    except MeshError as error:
        raise MeshError(f"'{name}' {error}") from None
    notes += [f"'{name}': {remark}" for remark in remarks]
    return area


def _radii(features: Sequence[Feature], radius: Any) -> list[Any]:
    """One for each feature that has geometry."""
    if radius is None:
        raise MeshError("give the wells' `radius`, as a number or the name of an attribute")
    # YAML leaves a number such as 1e-1 as text.
    if isinstance(radius, str) and not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", radius):
        return _values(features, radius)
    return [radius for feature in features if members(feature.geometry)]


def _wells(features: Named, radii: list[Any]) -> dict[str, Any]:
    wells = {}
    for feature, radius in zip(features, radii, strict=True):
        name, points = feature.properties["name"], shapely.get_coordinates(feature.geometry)
        if name in wells:
            raise MeshError(f"two wells are named '{name}'; each needs a name of its own")
        if len(points) != 1:
            raise MeshError(f"the well '{name}' must be one point, not {shorten(feature.geometry)}")
        wells[name] = {"at": points[0].tolist(), "radius": radius}
    return wells
