"""Regions, wells and lines by name."""

from collections.abc import Mapping
from typing import Any

from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.geometry.shapes import ShapeReader


def expand(value: Any, key: str, reader: ShapeReader) -> dict[str, Any]:
    """What `regions`, `wells`, `inner_lines` or `barriers` holds, with one entry for each name."""
    if not isinstance(value or {}, Mapping):
        raise MeshError(f"{key}: expected entries by name, not {shorten(value)}")
    return {str(name): item for name, item in (value or {}).items()}
