"""What a CAD drawing needs beyond what GDAL reads from it."""

from dataclasses import replace

import numpy as np
import shapely

from polyds.common.names import suggest
from polyds.errors import MeshError
from polyds.geometry.features import Feature, Layer, members

# Ends this near each other, as a share of the drawing's size, are one point.
_SAME_END = 2e-6


def drawing_layer(drawing: Layer, name: str | None) -> Layer:
    """The model's entities on one drawing layer, or on all."""
    features = [item for item in drawing.features if item.properties.get("PaperSpace") != 1]
    notes = []
    if on_paper := len(drawing.features) - len(features):
        notes.append(f"left out {on_paper} item(s) in paper space")
    names = list(dict.fromkeys(str(item.properties["Layer"]) for item in features))
    if name is not None:
        # CAD programs ignore the case of a layer's name.
        features = [f for f in features if str(f.properties["Layer"]).lower() == name.lower()]
        if not features:
            raise MeshError(f"has nothing on a layer '{name}'. {suggest(name, names)}")
    elif len(names) > 1:
        notes.append(f"read all its layers ({', '.join(names)}); `layer` selects one")
    if any("AcDbSpline" in str(item.properties.get("SubClasses")) for item in features):
        notes.append("its splines were read as chords")
    return Layer(_with_ends_joined(features), drawing.crs, (*drawing.notes, *notes))


def _with_ends_joined(features: list[Feature]) -> list[Feature]:
    """An arc's ends are computed from its angles, so they miss the next line by rounding."""
    pieces = [
        replace(feature, geometry=part)
        for feature in features
        for part in shapely.get_parts(members(feature.geometry))
    ]
    rows = [k for k, item in enumerate(pieces) if isinstance(item.geometry, shapely.LineString)]
    if not rows:
        return features
    lines = [shapely.get_coordinates(pieces[row].geometry) for row in rows]
    ends = np.concatenate([line[[0, -1]] for line in lines])
    reach = _SAME_END * np.ptp(np.concatenate(lines), axis=0).max()
    points = shapely.points(ends)
    own, near = shapely.STRtree(points).query(points, "dwithin", reach)
    leader = np.arange(len(ends))
    np.minimum.at(leader, own, near)
    for row, line, pair in zip(rows, lines, ends[leader].reshape(-1, 2, 2), strict=True):
        line[[0, -1]] = pair
        pieces[row] = replace(pieces[row], geometry=shapely.LineString(line))
    return pieces
