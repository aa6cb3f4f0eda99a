"""The files and texts that a domain is read from, and the one coordinate system they share."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.gis_extra import are_different, library, target_system, title
from polyds.common.names import check_keys, shorten
from polyds.errors import MeshError
from polyds.geometry.degrees import are_degrees
from polyds.geometry.drawing.arcs import Arcs
from polyds.geometry.features import Layer
from polyds.geometry.layers import files_of, is_json, layer_of_text, read_layer
from polyds.geometry.projection import (
    LONGITUDE_LATITUDE,
    UTM,
    distortion,
    seems_geographic,
    stated_system,
)

_MOST_DISTORTION = 0.01


class Sources:
    """Reads each file and text once.

    Attributes:
        crs: the system to project to. `utm` becomes the zone of the first source that has one.
        files: the files read so far.
        notes: what was mended in them, or left out; each note once.
        arcs: those of the drawings among them.
    """

    def __init__(self, crs: Any = None) -> None:
        self.crs = None if crs is None else _checked(crs)
        self.files: list[str] = []
        self.notes: list[str] = []
        self.arcs = Arcs()
        self._layers: dict[tuple[str, str | None, float | None], Layer] = {}
        self._texts: dict[bytes, Layer] = {}
        # The sources that may be maps, by their names in messages.
        self._maps: dict[str, Layer] = {}
        self._site = np.empty((0, 2))

    @property
    def system(self) -> str | None:
        """That of the shapes read so far: `crs`, or else the one that their sources name."""
        return self.crs or next(filter(None, map(_system, self._maps.values())), None)

    def layer(self, file: Any, key: str) -> Layer:
        """The features of a path, or of `{file: path, layer: name, gap: distance}`."""
        options = file if isinstance(file, Mapping) else {"file": file}
        check_keys(options, ["file", "layer", "gap"], key, MeshError)
        path, name = str(options["file"]), options.get("layer")
        source = (path, None if name is None else str(name), _gap(options.get("gap"), key))
        if source not in self._layers:
            try:
                layer = read_layer(*source, self.crs, self.arcs)
                self._admit(layer, label_of(file))
            except MeshError as error:
                raise MeshError(f"{key}: {error}") from None
            self._layers[source] = layer
            self.files += [own for own in files_of(path) if own not in self.files]
            if self.crs is not None and layer.crs is None:
                note = "names no coordinate system, and is taken as already in that of `crs`"
                self.note(label_of(file), [note])
        return self._layers[source]

    def text(self, text: str | Mapping[str, Any], key: str) -> Layer:
        """The features of WKT or GeoJSON."""
        whole = text if isinstance(text, str) else json.dumps(text, default=_plain)
        data = whole.encode(errors="replace")
        if data not in self._texts:
            try:
                self._texts[data] = layer_of_text(data, self.crs)
            except MeshError as error:
                raise MeshError(f"{key}: {error}") from None
        layer = self._texts[data]
        if is_json(data) or layer.crs:
            self._admit(layer, key)
        return layer

    def note(self, source: str, notes: Iterable[str]) -> None:
        self.notes += [text for note in notes if (text := f"{source}: {note}") not in self.notes]

    def doubts(self, points: Array) -> list[str]:
        """A warning, if the shapes with these points (n, 2) are in degrees, or are distorted."""
        if abs(error := distortion(self._site, self.system)) > _MOST_DISTORTION:
            return [
                f"{title(str(self.system))} makes lengths at the site up to {abs(error):.1%} too "
                f"{'long' if error > 0 else 'short'}, which changes the results; give a `crs` "
                "that is made for the site, such as `utm`"
            ]
        return [
            f"{source}: the coordinates seem to be longitudes and latitudes in degrees, but are "
            "taken as lengths, which distorts the domain; give a `crs` to project them to"
            for source, layer in self._maps.items()
            if self.crs is None and seems_geographic(points, layer.crs)
        ][:1]

    def check_domain(self, points: Array) -> None:
        """Refuse a domain, with these points (n, 2), that cannot be in `crs`."""
        self._site = points
        if self.crs is None or any(layer.crs for layer in self._maps.values()):
            return
        if are_degrees(points, None):
            raise MeshError(
                "domain: its numbers seem to be degrees, but numbers in a config are taken as "
                "already in `crs`; give longitudes and latitudes as GeoJSON"
            )
        if self.crs == UTM:
            raise MeshError(
                "crs: `utm` is the zone of the domain's file, but the domain does not say where it "
                "lies; give the zone's code, such as EPSG:32632"
            )

    def _admit(self, layer: Layer, label: str) -> None:
        if self.crs == UTM and layer.crs and layer.features:
            self.crs = layer.crs
        if self.crs is None and label not in self._maps and (own := _system(layer)):
            for other, earlier in self._maps.items():
                if (theirs := _system(earlier)) and are_different(own, theirs):
                    raise MeshError(
                        f"{label}: it is in {title(own)}, but {other} is in {title(theirs)}; give "
                        "a `crs` to project both to"
                    )
        self._maps[label] = layer
        self.note(label, layer.notes)


def label_of(file: Any) -> str:
    """What messages call a path, or `{file: path, layer: name}`."""
    if not isinstance(file, Mapping):
        return str(file)
    return str(file["file"]) + ("" if file.get("layer") is None else f", layer {file['layer']}")


def _gap(value: Any, key: str) -> float | None:
    if value is None:
        return None
    # YAML leaves a number such as 1e-2 as text.
    with suppress(TypeError, ValueError):
        if 0 <= float(value) < np.inf and not isinstance(value, bool):
            return float(value)
    raise MeshError(f"{key}.gap: expected a distance of 0 or more, not {shorten(value)}")


def _system(layer: Layer) -> str | None:
    """Without `crs`, GeoJSON that names no system may well hold lengths."""
    if layer.is_plain_geojson and seems_geographic(layer.points, None):
        return LONGITUDE_LATITUDE
    return stated_system(layer)


def _checked(crs: Any) -> str:
    name = json.dumps(crs, default=_plain) if isinstance(crs, Mapping) else str(crs).strip()
    try:
        if name.lower() == UTM:
            library("pyproj", "a coordinate system", MeshError)
            return UTM
        target_system(name, MeshError)
    except MeshError as error:
        raise MeshError(f"crs: {error}") from None
    return name


def _plain(value: Any) -> Any:
    """For JSON: arrays as lists, and a property such as a date as text."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)
