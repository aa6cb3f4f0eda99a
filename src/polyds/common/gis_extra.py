"""The libraries of the extra `gis`, imported when first needed, and systems by name."""

import importlib
import re
from typing import Any

from polyds.common.names import shorten

# A code, a PROJ string, WKT or JSON.
_DEFINITION = re.compile(r"^\d+$|[:=\[{]")


def library(name: str, purpose: str, error: type[Exception]) -> Any:
    """The module; `error` is raised, with what to install, if it is missing."""
    try:
        return importlib.import_module(name)
    except ImportError as cause:
        raise error(
            f"{purpose} needs {name.partition('.')[0]}, which cannot be imported ({cause}). "
            "Install polyds with its extra `gis`: pip install '.[gis]' in its folder"
        ) from None


def system_named(name: str, error: type[Exception]) -> Any:
    """The horizontal part of a pyproj system, or None if there is no such system."""
    pyproj = library("pyproj", "a coordinate system", error)
    try:
        system = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        return None
    # PROJ takes any word for the system whose name is most like it: "foo" gives Amersfoort.
    if not _DEFINITION.search(name) and _letters(name) != _letters(system.name):
        return None
    return system.to_2d()


def target_system(name: str, error: type[Exception]) -> Any:
    """A pyproj system whose coordinates are lengths on a map."""
    system = system_named(name, error)
    if system is None:
        raise error(f"unknown coordinate system {shorten(name)}; give a code such as EPSG:32632")
    if not system.is_projected:
        kind = "geographic, in degrees" if system.is_geographic else "no map projection"
        raise error(
            f"{shorten(name)} ({system.name}) is {kind}; give the projected system to work in, "
            "such as EPSG:32632"
        )
    return system


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
