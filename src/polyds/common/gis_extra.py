"""The libraries of the extra `gis`, imported when first needed, and systems by name."""

import importlib
import re
from importlib.util import find_spec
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


def if_known(name: str) -> Any:
    """The pyproj system, or None if there is no such system or no pyproj."""
    return system_named(name, ValueError) if find_spec("pyproj") else None


def are_different(first: str, second: str) -> bool:
    """False only if the two are known to be one system."""
    if first == second:
        return False
    a, b = if_known(first), if_known(second)
    if a is None or b is None:
        return True
    same_code = a.to_epsg() is not None and a.to_epsg() == b.to_epsg()
    return not (same_code or a.equals(b, ignore_axis_order=True))


def title(name: str) -> str:
    """A system's code, or the name at the start of its WKT."""
    return found[1] if (found := re.match(r'\w+\["(.*?)"', name)) else name


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
