"""The files beside a raster that decide its position, its system or its mask."""

from pathlib import Path

from polyds.common.files import PathLike, decode, read_bytes
from polyds.problem.rasters.geotiff import is_geotiff

# What GDAL's driver for GeoTIFF looks for after the file's name, and in place of its suffix.
_AFTER_NAME = (".aux.xml", ".aux", ".msk", ".msk.aux.xml", "w")
_AFTER_STEM = (".tfw", ".wld", ".tab", ".aux", ".xml")


def side_files(path: PathLike) -> list[Path]:
    """Those that exist, in capitals or not."""
    path = Path(path)
    names = [f"{path.stem}.prj"] * (path.suffix.lower() != ".npy")
    if is_geotiff(path):
        names += [path.name + end for end in _AFTER_NAME] + [path.stem + end for end in _AFTER_STEM]
    wanted = {name.lower() for name in names}
    return sorted(file for file in path.parent.glob("*") if file.name.lower() in wanted)


def system_beside(path: PathLike) -> str | None:
    """The text of its .prj file, unless that is of a local system. Raises ValueError."""
    for file in side_files(path):
        if file.suffix.lower() == ".prj":
            text = decode(read_bytes(file, ValueError)).strip()
            return text if text and not text.startswith(("LOCAL_CS", "ENGCRS")) else None
    return None
