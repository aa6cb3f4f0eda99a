"""Domains as users describe them, turned into Shapely polygons."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import shapely

from polyds.common.arrays import Array
from polyds.common.names import check_keys, shorten, suggest
from polyds.errors import MeshError
from polyds.geometry.conics import Conic, regular_angles
from polyds.geometry.drawing.areas import outline_of_drawing
from polyds.geometry.features import Layer, parts_of
from polyds.geometry.layers import is_path
from polyds.geometry.mending import mend, outline_of
from polyds.geometry.projection import UTM
from polyds.geometry.sources import Sources, label_of

UNIT_SQUARE = "POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))"
_OPERATIONS = {
    "union": shapely.union,
    "difference": shapely.difference,
    "intersection": shapely.intersection,
}
_CURVE_KEYS = {"circle": ("center", "radius"), "ellipse": ("center", "radii", "angle")}
_SHAPES = ("rectangle", "polygon", "file", *_CURVE_KEYS, *_OPERATIONS)


class ShapeReader:
    """Reads shapes and lines. Files that say where they lie are projected to `crs`, if given.

    Attributes:
        angles: for each conic read so far, the angles at which it is sampled.
        straight: the outlines of the other shapes read so far.
        named: the outlines of those that have a `name`.
        outlines: by key, those of all shapes but combinations.
        sources: the files and texts that they were read from.
    """

    def __init__(self, crs: Any = None, domain: Any = None) -> None:
        """`crs: utm` is the zone of `domain`, or without that of the first file read."""
        self.sources = Sources(crs)
        self.angles: dict[Conic, Array] = {}
        self.straight: list[shapely.Geometry] = []
        self.named: dict[str, list[shapely.Geometry]] = {}
        self.outlines: dict[str, shapely.Geometry] = {}
        self._points: list[Array] = [np.empty((0, 2))]
        if self.crs == UTM and domain is not None:
            self.read(domain, "domain")
            self.straight, self.named = [], {}

    @property
    def crs(self) -> str | None:
        return self.sources.crs

    @property
    def files(self) -> list[str]:
        return self.sources.files

    @property
    def notes(self) -> list[str]:
        return self.sources.notes

    @property
    def warnings(self) -> list[str]:
        """What casts doubt on the shapes read so far, taken together."""
        return self.sources.doubts(np.concatenate(self._points))

    def read(self, shape: Any, key: str) -> shapely.Geometry:
        """A valid, non-empty polygon or multipolygon; errors start with `key`."""
        if isinstance(shape, Mapping) and "type" not in shape and "name" in shape:
            rest = {kind: value for kind, value in shape.items() if kind != "name"}
            area = self.read(rest, key)
            if shape["name"] is not None:
                self.named.setdefault(_name(shape["name"], key), []).append(area.boundary)
            return area
        geometry = shapely.force_2d(self._geometry(shape, key))
        if not np.isfinite(shapely.get_coordinates(geometry)).all():
            raise MeshError(f"{key}: has a NaN or infinite coordinate")
        parts = parts_of([self.resampled(geometry)], 2)
        if len(parts) == 0:
            raise MeshError(f"{key}: has no area; it is {shorten(geometry.wkt)}")
        for part in parts:
            if not part.is_valid:
                raise MeshError(f"{key}: is not a valid polygon: {shapely.is_valid_reason(part)}")
        self._points.append(shapely.get_coordinates(parts))
        if key == "domain":
            self.sources.check_domain(self._points[-1])
        if not (isinstance(shape, Mapping) and shape.keys() & {*_CURVE_KEYS, *_OPERATIONS}):
            self.straight += self.sources.arcs.straight(shapely.boundary(parts))
        if not (isinstance(shape, Mapping) and shape.keys() & _OPERATIONS.keys()):
            self.outlines[key] = shapely.GeometryCollection(list(shapely.boundary(parts)))
        return parts[0] if len(parts) == 1 else shapely.union_all(parts)

    def read_lines(self, line: Any, key: str) -> shapely.MultiLineString:
        """From a vertex list, WKT, Shapely lines or a file; an area gives its outline."""
        if _is_file(line):
            geometries = [feature.geometry for feature in self.sources.layer(line, key).features]
        elif _is_text(line):
            geometries = [feature.geometry for feature in self.sources.text(line, key).features]
        elif isinstance(line, shapely.Geometry):
            geometries = [line]
        else:
            points = finite_numbers(line, (-1, 2), key, "WKT, a file or a list of [x, y] vertices")
            geometries = [shapely.LineString(points)] if len(points) > 1 else []
        parts = parts_of([*geometries, *shapely.boundary(parts_of(geometries, 2))], 1)
        parts = shapely.force_2d(parts)
        if not np.isfinite(shapely.get_coordinates(parts)).all():
            raise MeshError(f"{key}: has a NaN or infinite coordinate")
        if not (shapely.length(parts) > 0).any():
            raise MeshError(f"{key}: has no length; a line needs 2 or more distinct vertices")
        lines = [shapely.LineString(part.coords) for part in parts if part.length > 0]
        return self.resampled(shapely.multilinestrings(lines))

    def resampled(self, shape: shapely.Geometry) -> shapely.Geometry:
        """With the arcs that it has from drawings sampled at `angles`."""
        return self.sources.arcs.resampled(shape, self.angles)

    def polygon_of(self, conic: Conic) -> shapely.Polygon:
        angles = self.angles.setdefault(conic, regular_angles())
        return shapely.Polygon(conic.points(self.sources.arcs.fitted(conic, angles)))

    def _geometry(self, shape: Any, key: str) -> shapely.Geometry:
        if isinstance(shape, shapely.Geometry):
            return shape
        if _is_file(shape):
            path = label_of(shape)
            return self._outline(self.sources.layer(shape, key), f"{key}: {path}", path)
        if _is_text(shape):
            return self._outline(self.sources.text(shape, key), key, key)
        if not isinstance(shape, Mapping):
            vertices = finite_numbers(
                shape, (-1, 2), key, "WKT, a shape or a list of [x, y] vertices"
            )
            if len(np.unique(vertices, axis=0)) < 3:
                raise MeshError(f"{key}: a polygon needs 3 or more distinct vertices")
            return shapely.Polygon(vertices)
        if len(shape) != 1:
            raise MeshError(f"{key}: give exactly one of {', '.join(_SHAPES)}")
        ((kind, value),) = shape.items()
        return self._named_shape(kind, value, f"{key}.{kind}")

    def _named_shape(self, kind: str, value: Any, key: str) -> shapely.Geometry:
        if kind in _OPERATIONS:
            if not isinstance(value, list | tuple) or not value:
                raise MeshError(f"{key}: expected a list of shapes, not {shorten(value)}")
            operands = [self.read(item, f"{key}[{i}]") for i, item in enumerate(value)]
            return reduce(_OPERATIONS[kind], operands)
        if kind in _CURVE_KEYS:
            return self._curve(kind, value, key)
        if kind == "rectangle":
            return shapely.box(*rectangle(value, key))
        if kind == "polygon":
            return self._geometry(value, key)
        raise MeshError(f"{key}: unknown shape '{kind}'. {suggest(kind, _SHAPES)}")

    def _curve(self, kind: str, options: Any, key: str) -> shapely.Polygon:
        valid = _CURVE_KEYS[kind]
        if not isinstance(options, Mapping):
            raise MeshError(f"{key}: expected the keys {', '.join(valid)}, not {shorten(options)}")
        check_keys(options, valid, key, MeshError)
        center = finite_numbers(options.get("center", [0, 0]), (2,), f"{key}.center", "[x, y]")
        shape, form = ((), "a positive number") if kind == "circle" else ((2,), "[a, b], positive")
        radii = finite_numbers(options.get(valid[1]), shape, f"{key}.{valid[1]}", form) * np.ones(2)
        if (radii <= 0).any():
            raise MeshError(f"{key}.{valid[1]}: expected {form}, not {options[valid[1]]}")
        tilt = np.radians(finite_numbers(options.get("angle", 0), (), f"{key}.angle", "degrees"))
        (x, y), (a, b) = center.tolist(), radii.tolist()
        conic = Conic((x, y), (a, b), float(tilt) if a != b else 0.0)
        return self.polygon_of(self.sources.arcs.whole(conic))

    def _outline(self, layer: Layer, key: str, source: str) -> shapely.Geometry:
        """The mended union of what a file or a text holds; notes start with `source`."""
        notes: list[str] = []
        try:
            if layer.is_drawing:
                outline = outline_of_drawing(layer.features, notes)
            else:
                features, mended = mend(layer.features)
                outline, remarks = outline_of(features)
                notes = [*mended, *remarks]
        except MeshError as error:
            raise MeshError(f"{key}: {error}") from None
        self.sources.note(source, notes)
        return outline


def _is_file(value: Any) -> bool:
    return is_path(value) or (isinstance(value, Mapping) and "file" in value)


def _is_text(value: Any) -> bool:
    """WKT, or GeoJSON as text or as a mapping."""
    return isinstance(value, str) or (isinstance(value, Mapping) and "type" in value)


def _name(value: Any, key: str) -> str:
    if isinstance(value, Mapping | list) or str(value) in ("", "all"):
        raise MeshError(f"{key}.name: expected a word other than 'all', not {shorten(value)}")
    return str(value)


def rectangle(value: Any, key: str) -> Array:
    """[xmin, ymin, xmax, ymax], checked."""
    form = "[xmin, ymin, xmax, ymax]"
    bounds = finite_numbers(value, (4,), key, form)
    if (bounds[:2] >= bounds[2:]).any():
        raise MeshError(f"{key}: expected {form} with xmin < xmax and ymin < ymax, not {value}")
    return bounds


def finite_numbers(value: Any, shape: tuple[int, ...], key: str, form: str) -> Array:
    try:
        numbers = np.array(value, dtype=float)
        fits = all(want in (-1, got) for want, got in zip(shape, numbers.shape, strict=True))
    except (TypeError, ValueError):
        fits = False
    if not fits or not np.isfinite(numbers).all():
        raise MeshError(f"{key}: expected {form}, in finite numbers, not {shorten(value)}")
    return numbers
