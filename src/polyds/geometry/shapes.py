"""Domains as users describe them, turned into Shapely polygons."""

import json
import os
import re
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from polyds.common.arrays import Array, length
from polyds.common.files import decode, read_bytes
from polyds.common.names import shorten, suggest
from polyds.errors import MeshError
from polyds.geometry.degrees import are_degrees
from polyds.geometry.features import parts_of
from polyds.geometry.geojson import read_geojson
from polyds.geometry.mending import mend, outline_of
from polyds.geometry.wkt import read_wkt

UNIT_SQUARE = "POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))"
_FILE_SUFFIXES = (".wkt", ".geojson", ".geojsonl", ".geojsons", ".json", ".txt")
_JSON_START = re.compile(r"(?:[\s\x1e]|#.*+)*+[{\[]")
_OPERATIONS = {
    "union": shapely.union,
    "difference": shapely.difference,
    "intersection": shapely.intersection,
}
_CURVE_KEYS = {"circle": ("center", "radius"), "ellipse": ("center", "radii", "angle")}
_SHAPES = ("rectangle", "polygon", "file", *_CURVE_KEYS, *_OPERATIONS)


class ShapeReader:
    """Reads shapes, sampling circles and ellipses about `spacing` apart.

    Attributes:
        curves: the samples (n, 2) of each curve read so far.
        files: the files read so far.
        notes: what was mended in them, or left out; each note once.
    """

    def __init__(self, spacing: float = np.inf) -> None:
        self._spacing = spacing
        self.curves: list[Array] = []
        self.files: list[str] = []
        self.notes: list[str] = []
        self._points: list[Array] = []
        # The coordinate system, if named, of each source that may be a map.
        self._maps: dict[str, str | None] = {}

    @property
    def warnings(self) -> list[str]:
        """What casts doubt on the shapes read so far, taken together."""
        return [
            f"{source}: the coordinates seem to be longitudes and latitudes in degrees, but are "
            "taken as lengths, which distorts the domain; project them first, to UTM for example"
            for source, crs in self._maps.items()
            if are_degrees(np.concatenate(self._points), crs)
        ][:1]

    def read(self, shape: Any, key: str) -> shapely.Geometry:
        """A valid, non-empty polygon or multipolygon; errors start with `key`."""
        geometry = shapely.force_2d(self._geometry(shape, key))
        if not np.isfinite(shapely.get_coordinates(geometry)).all():
            raise MeshError(f"{key}: has a NaN or infinite coordinate")
        parts = parts_of([geometry], 2)
        if len(parts) == 0:
            raise MeshError(f"{key}: has no area; it is {shorten(geometry.wkt)}")
        for part in parts:
            if not part.is_valid:
                raise MeshError(f"{key}: is not a valid polygon: {shapely.is_valid_reason(part)}")
        self._points.append(shapely.get_coordinates(parts))
        return parts[0] if len(parts) == 1 else shapely.union_all(parts)

    def _geometry(self, shape: Any, key: str) -> shapely.Geometry:
        if isinstance(shape, shapely.Geometry):
            return shape
        if isinstance(shape, os.PathLike) or (
            isinstance(shape, str) and shape.lower().endswith(_FILE_SUFFIXES)
        ):
            return self._file(shape, key)
        if isinstance(shape, str):
            return self._outline(shape.encode(errors="replace"), key, key)
        if not isinstance(shape, Mapping):
            vertices = _numbers(shape, (-1, 2), key, "WKT, a shape or a list of [x, y] vertices")
            if len(np.unique(vertices, axis=0)) < 3:
                raise MeshError(f"{key}: a polygon needs 3 or more distinct vertices")
            return shapely.Polygon(vertices)
        if "type" in shape:
            return self._outline(json.dumps(shape, default=_plain).encode(), key, key)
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
        if kind == "file":
            return self._file(str(value), key)
        raise MeshError(f"{key}: unknown shape '{kind}'. {suggest(kind, _SHAPES)}")

    def _curve(self, kind: str, options: Any, key: str) -> shapely.Polygon:
        valid = _CURVE_KEYS[kind]
        if not isinstance(options, Mapping):
            raise MeshError(f"{key}: expected the keys {', '.join(valid)}, not {shorten(options)}")
        for name in options:
            if name not in valid:
                raise MeshError(f"{key}: unknown key '{name}'. {suggest(name, valid)}")
        center = _numbers(options.get("center", [0, 0]), (2,), f"{key}.center", "[x, y]")
        shape, form = ((), "a positive number") if kind == "circle" else ((2,), "[a, b], positive")
        radii = _numbers(options.get(valid[1]), shape, f"{key}.{valid[1]}", form) * np.ones(2)
        if (radii <= 0).any():
            raise MeshError(f"{key}.{valid[1]}: expected {form}, not {options[valid[1]]}")
        tilt = np.radians(_numbers(options.get("angle", 0), (), f"{key}.angle", "degrees"))
        quarter = int(np.clip(np.pi / 2 * radii.max() / self._spacing, 128, 2**16))
        # Built from one quadrant, so that the four extreme points are exact.
        arc = np.exp(0.5j * np.pi * np.arange(quarter) / quarter)
        circle = np.concatenate([arc, 1j * arc, -arc, -1j * arc])
        curve = (radii[0] * circle.real + 1j * radii[1] * circle.imag) * np.exp(1j * tilt)
        self.curves.append(center + np.column_stack([curve.real, curve.imag]))
        return shapely.Polygon(self.curves[-1])

    def _file(self, path: str | os.PathLike[str], key: str) -> shapely.Geometry:
        self.files.append(os.fspath(path))
        try:
            data = read_bytes(Path(path), MeshError)
        except MeshError as error:
            raise MeshError(f"{key}: {error}") from None
        return self._outline(data, f"{key}: {path}", os.fspath(path))

    def _outline(self, data: bytes, key: str, source: str) -> shapely.Geometry:
        """The mended union of what a file or a text holds; notes start with `source`."""
        text = decode(data)
        is_json = _JSON_START.match(text) is not None
        try:
            layer = read_geojson(data) if is_json else read_wkt(text)
            features, mended = mend(layer.features)
            outline, remarks = outline_of(features)
        except MeshError as error:
            raise MeshError(f"{key}: {error}") from None
        notes = [f"{source}: {note}" for note in (*layer.notes, *mended, *remarks)]
        self.notes += [note for note in notes if note not in self.notes]
        if is_json or layer.crs or source in self.files:
            self._maps[source] = layer.crs
        return outline

    def curve_samples(self) -> tuple[Array, Array]:
        """All samples (n, 2), and for each the distance to its farther neighbour."""
        steps = [length(np.roll(curve, -1, axis=0) - curve) for curve in self.curves]
        spacings = [np.maximum(step, np.roll(step, 1)) for step in steps]
        return np.concatenate([np.empty((0, 2)), *self.curves]), np.concatenate([[], *spacings])


def rectangle(value: Any, key: str) -> Array:
    """[xmin, ymin, xmax, ymax], checked."""
    form = "[xmin, ymin, xmax, ymax]"
    bounds = _numbers(value, (4,), key, form)
    if (bounds[:2] >= bounds[2:]).any():
        raise MeshError(f"{key}: expected {form} with xmin < xmax and ymin < ymax, not {value}")
    return bounds


def _plain(value: Any) -> Any:
    """For JSON: arrays as lists, and a property such as a date as text."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)


def _numbers(value: Any, shape: tuple[int, ...], key: str, form: str) -> Array:
    try:
        numbers = np.array(value, dtype=float)
        fits = all(want in (-1, got) for want, got in zip(shape, numbers.shape, strict=True))
    except (TypeError, ValueError):
        fits = False
    if not fits or not np.isfinite(numbers).all():
        raise MeshError(f"{key}: expected {form}, in finite numbers, not {shorten(value)}")
    return numbers
