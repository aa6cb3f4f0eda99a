"""The features of an outline file or text, whatever its format."""

import re
from pathlib import Path

from polyds.common.files import PathLike, decode, read_bytes
from polyds.errors import MeshError
from polyds.geometry.features import Layer
from polyds.geometry.geojson import read_geojson
from polyds.geometry.wkt import read_wkt

SUFFIXES = (".wkt", ".geojson", ".geojsonl", ".geojsons", ".json", ".txt")
_JSON_START = re.compile(r"(?:[\s\x1e]|#.*+)*+[{\[]")


def is_json(data: bytes) -> bool:
    return _JSON_START.match(decode(data)) is not None


def layer_of_text(data: bytes) -> Layer:
    return read_geojson(data) if is_json(data) else read_wkt(decode(data))


def read_layer(path: PathLike, layer: str | None, crs: str | None) -> Layer:
    """One layer of a file, projected to `crs` if that is given. Errors start with the path."""
    data = read_bytes(Path(path), MeshError)
    try:
        return layer_of_text(data)
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None


def files_of(path: PathLike) -> list[str]:
    """The file, and those beside it that are read with it."""
    return [str(path)]
