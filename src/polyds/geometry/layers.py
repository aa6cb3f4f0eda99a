"""The features of an outline file or text, whatever its format."""

import os
import re
from pathlib import Path
from typing import Any

from polyds.common.files import PathLike, decode, read_bytes
from polyds.common.gis_extra import library
from polyds.errors import MeshError
from polyds.geometry.drawing.arcs import Arcs
from polyds.geometry.features import Layer
from polyds.geometry.files.geojson import read_geojson
from polyds.geometry.files.gis import FORMATS, read_gis, side_files
from polyds.geometry.files.wkt import read_wkt
from polyds.geometry.projection import projected

SUFFIXES = (".wkt", ".geojson", ".geojsonl", ".geojsons", ".json", ".txt", ".dxf", *FORMATS)
_JSON_START = re.compile(r"(?:[\s\x1e]|#.*+)*+[{\[]")


def is_json(data: bytes) -> bool:
    return _JSON_START.match(decode(data)) is not None


def is_path(value: Any) -> bool:
    is_name = isinstance(value, str) and value.lower().endswith(SUFFIXES)
    return is_name or isinstance(value, os.PathLike)


def is_gis_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".dxf", *FORMATS)


def layer_of_text(data: bytes, crs: str | None) -> Layer:
    return projected(read_geojson(data) if is_json(data) else read_wkt(decode(data)), crs)


def read_layer(
    path: PathLike, layer: str | None, gap: float | None, crs: str | None, arcs: Arcs
) -> Layer:
    """One layer of a file, projected to `crs` if that is given. Errors start with the path."""
    data = b"" if is_gis_file(path) else read_bytes(Path(path), MeshError)
    try:
        if Path(path).suffix.lower() == ".dxf":
            library("ezdxf", "reading a DXF drawing", MeshError)
            from polyds.geometry.files.dxf.reading import read_dxf

            return projected(read_dxf(Path(path), layer, gap, arcs), crs)
        if gap is not None:
            raise MeshError("only the ends in a DXF drawing are joined; leave out `gap`")
        if is_gis_file(path):
            return projected(read_gis(Path(path), layer), crs)
        if layer is not None:
            raise MeshError("WKT and GeoJSON have no layers; leave out `layer`")
        return layer_of_text(data, crs)
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None


def files_of(path: PathLike) -> list[str]:
    """The file, and those beside it that are read with it."""
    return [str(path), *map(str, side_files(Path(path)))]
