"""What a DXF drawing shows, as features whose lines meet exactly."""

from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapely

from polyds.common.names import suggest
from polyds.errors import MeshError
from polyds.geometry.drawing.arcs import Arcs
from polyds.geometry.drawing.joining import Tolerances, join
from polyds.geometry.drawing.pieces import Piece, boxes_of, xy
from polyds.geometry.features import Feature, Layer
from polyds.geometry.files.dxf.document import FAILURES, Placed, Walker, open_drawing
from polyds.geometry.files.dxf.entities import FACES, HATCHES, LINES, Tracer

_TEXTS = ("TEXT", "MTEXT")
# A circle this many times the drawing's size is lost to floating point; its arc becomes chords.
_LARGEST_RADIUS = 1e3
_CHORD_DISTANCE = 1e-6


def read_dxf(path: Path, layer: str | None, gap: float | None, arcs: Arcs) -> Layer:
    """One drawing layer, or all that are shown. `arcs` learns of the curves in it."""
    document, notes = open_drawing(path)
    walker = Walker(document)
    try:
        chosen = _chosen(list(walker.model()), layer, notes)
    except MeshError:
        raise
    except FAILURES as error:
        raise MeshError(f"has a block that cannot be read: {error}") from None
    notes += [remark.format(count) for remark, count in walker.remarks.items()]
    sheets = [sheet for sheet in document.layouts if not sheet.is_modelspace]
    if on_paper := sum(item.dxftype() != "VIEWPORT" for sheet in sheets for item in sheet):
        notes.append(f"left out {on_paper} item(s) in paper space")

    kinds = Counter(item.entity.dxftype() for item in chosen)
    # Beside lines, filled triangles are arrowheads.
    wanted = (set(LINES) - set(FACES)) & set(kinds) or set(FACES)
    if others := [f"{n} {kind}" for kind, n in kinds.items() if kind not in {*wanted, "POINT"}]:
        notes.append(f"left out what is no outline: {', '.join(others)}")
    lines = _lines([item for item in chosen if item.entity.dxftype() in wanted], gap, arcs, notes)
    points, texts = (
        [_mark(item, walker) for item in chosen if item.entity.dxftype() in own]
        for own in (("POINT",), _TEXTS)
    )
    # A drawing that has a unit of length is not in degrees.
    crs = "local" if document.header.get("$INSUNITS", 0) else None
    return Layer([*lines, *points], crs, tuple(notes), is_drawing=True, texts=tuple(texts))


def _chosen(items: list[Placed], layer: str | None, notes: list[str]) -> list[Placed]:
    if layer is not None:
        names = list(dict.fromkeys(item.layer for item in items))
        # CAD programs ignore the case of a layer's name.
        items = [item for item in items if item.layer.lower() == layer.lower()]
        if not items:
            raise MeshError(f"has nothing on a layer '{layer}'. {suggest(layer, names)}")
        if not any(item.is_shown for item in items):
            notes.append("read this layer, although the drawing hides it")
            return items
    if hidden := [item.layer for item in items if not item.is_shown]:
        notes.append(
            f"left out {len(hidden)} item(s) that are frozen, off or invisible, on the layer(s) "
            f"{', '.join(dict.fromkeys(hidden))}"
        )
    items = [item for item in items if item.is_shown]
    names = list(dict.fromkeys(item.layer for item in items))
    if len(names) > 1:
        notes.append(f"read all its layers ({', '.join(names)}); `layer` selects one")
    return items


def _lines(items: list[Placed], gap: float | None, arcs: Arcs, notes: list[str]) -> list[Feature]:
    paths, owners, distance = [], [], 0.0
    for number, item in enumerate(items):
        tracer = Tracer(item.matrix)
        try:
            own = [path for path in tracer.paths(item.entity) if path]
            if not np.isfinite([(p.start, p.end) for path in own for p in path]).all():
                raise ValueError("it has a NaN or infinite coordinate")
        except FAILURES as error:
            kind = item.entity.dxftype()
            raise MeshError(f"its {kind} on the layer {item.layer} is damaged: {error}") from None
        distance = max(distance, tracer.distance)
        paths += own
        owners += [number] * len(own)
    if not paths:
        return []
    corners = shapely.get_coordinates(boxes_of([piece for path in paths for piece in path]))
    within = Tolerances.of(corners, gap)
    paths, sagitta = _without_flat_arcs(paths, float(np.ptp(corners, axis=0).max()))
    if (distance := max(distance, sagitta)) > 1e3 * within.noise:
        notes.append(
            f"its splines and nearly flat arcs were read as chords and arcs, up to {distance:.2g} "
            "from them"
        )
    parts, joined = join([piece for path in paths for piece in path], within)
    notes += joined
    remaining = iter(parts)
    paths = [[part for _ in path for part in next(remaining)] for path in paths]
    groups: dict[int, list[shapely.LineString]] = {}
    owners = [owner for owner, path in zip(owners, paths, strict=True) if path]
    for owner, line in zip(owners, arcs.lines([path for path in paths if path]), strict=True):
        groups.setdefault(owner, []).append(line)
    return [
        Feature(shapely.line_merge(shapely.MultiLineString(own)), _properties(items[owner]))
        for owner, own in groups.items()
    ]


def _without_flat_arcs(paths: list[list[Piece]], size: float) -> tuple[list[list[Piece]], float]:
    """Also returns how far the chords are from those arcs."""
    result, distance = [], 0.0
    for path in paths:
        result.append(pieces := list[Piece]())
        for piece in path:
            if piece.conic is None or max(piece.conic.radii) < _LARGEST_RADIUS * size:
                pieces.append(piece)
                continue
            sagitta = max(piece.conic.radii) * piece.sweep**2 / 8
            count = int(np.ceil(np.sqrt(sagitta / (_CHORD_DISTANCE * size))))
            inner = piece.at(np.arange(1, count) / count).tolist()
            pieces += [Piece(*pair) for pair in pairwise([piece.start, *inner, piece.end])]
            distance = max(distance, sagitta / count**2)
    return result, distance


def _mark(item: Placed, walker: Walker) -> Feature:
    """A point, or a text at its place."""
    entity, text = item.entity, None
    if entity.dxftype() == "POINT":
        place = entity.dxf.location
    else:
        place, text = entity.ocs().to_wcs(entity.dxf.insert), walker.text(entity.plain_text())
    point = shapely.Point(xy(Tracer(item.matrix).point(place)))
    return Feature(point, _properties(item) | {"Text": text})


def _properties(item: Placed) -> dict[str, str | None]:
    entity = item.entity
    return {
        "Layer": item.layer,
        "Linetype": item.linetype,
        "EntityHandle": entity.dxf.handle,
        "Entity": "HATCH" if entity.dxftype() in HATCHES else entity.dxftype(),
    }
