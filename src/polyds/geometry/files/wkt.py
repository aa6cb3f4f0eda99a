"""Well-known text as features: one geometry, or several in a row."""

import re
from collections.abc import Iterator

import numpy as np
import shapely

from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.geometry.features import Feature, Layer
from polyds.geometry.projection import only_system

_SRID = re.compile(r"SRID=(\d+)\s*;", re.IGNORECASE)
_CURVED = re.compile(r"CIRCULARSTRING|CURVE|SURFACE", re.IGNORECASE)
_SEPARATORS = " \t\n,;\"'"


def read_wkt(text: str) -> Layer:
    """Lines that start with # are comments, and PostGIS's `SRID=4326;` names the system."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    features = [Feature(_geometry(piece)) for piece in _pieces(_SRID.sub("", text))]
    return Layer(features, only_system([f"EPSG:{code}" for code in _SRID.findall(text)]))


def _pieces(text: str) -> Iterator[str]:
    """A geometry ends where its brackets balance, or at the word EMPTY."""
    start = depth = 0
    for mark in re.finditer(r"[()]|(?i:EMPTY)", text):
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        if depth == 0:
            yield text[start : mark.end()].strip(_SEPARATORS)
            start = mark.end()
    if rest := text[start:].strip(_SEPARATORS):
        yield rest


def _geometry(text: str) -> shapely.Geometry:
    if _CURVED.search(text):
        raise MeshError(f"{shorten(text)} is of a curved type; export it with straight segments")
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            return shapely.force_2d(shapely.from_wkt(text))
    except shapely.errors.ShapelyError as error:
        raise MeshError(f"{shorten(text)} is not valid WKT: {error}") from None
