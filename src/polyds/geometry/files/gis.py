"""Shapefiles and GeoPackages as features, through pyogrio."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import shapely

from polyds.common.gis_extra import library
from polyds.common.names import suggest
from polyds.errors import MeshError
from polyds.geometry.features import Feature, Layer

# Each format's name, and what its files have near their start. GDAL opens any format that it knows.
FORMATS = {
    ".shp": ("a shapefile", b"\x00\x00\x27\x0a"),
    ".gpkg": ("a GeoPackage", b"SQLite format 3"),
}
_SIDE_FILES = (".shx", ".dbf", ".prj", ".cpg")
_ARC_DEGREES = 1


def side_files(path: Path) -> list[Path]:
    """Those that exist, and are read with it."""
    if path.suffix.lower() == ".gpkg":
        # A GeoPackage that is open in a GIS has its latest edits here.
        journal = Path(f"{path}-wal")
        return [journal] if journal.is_file() and journal.stat().st_size else []
    if path.suffix.lower() != ".shp":
        return []
    spellings = ([path.with_suffix(end), path.with_suffix(end.upper())] for end in _SIDE_FILES)
    return [file for pair in spellings for file in [f for f in pair if f.is_file()][:1]]


def read_gis(path: Path, layer: str | None) -> Layer:
    suffix = path.suffix.lower()
    pyogrio = library("pyogrio", f"reading {FORMATS[suffix][0]}", MeshError)
    failures = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError)
    with TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        copy = _plain_copy(path, Path(folder))
        try:
            name = _chosen(pyogrio.list_layers(copy), layer) if suffix == ".gpkg" else None
            found = _read(pyogrio, copy, name, _ARC_DEGREES)
            coarse = found if suffix == ".shp" else _read(pyogrio, copy, name, 4 * _ARC_DEGREES)
        except (*failures, pyogrio.errors.CRSError, shapely.errors.ShapelyError) as error:
            reason = str(error).replace(str(copy), path.name)
            raise MeshError(f"cannot be read as {FORMATS[suffix][0]}: {reason}") from None
    if suffix == ".shp" and layer not in (None, path.stem):
        raise MeshError(f"has no layer '{layer}'; a shapefile has only one, so leave out `layer`")
    remarks = [str(item.message) for item in caught if item.category is RuntimeWarning]
    notes = [f"GDAL says: {text.replace(str(copy), path.name)}" for text in dict.fromkeys(remarks)]
    # GDAL does not say where it met an arc, but only arcs depend on the step.
    if len(found.points) != len(coarse.points):
        notes.append(
            f"its circles and arcs were read as chords of at most {_ARC_DEGREES}°; for a true "
            "curve, use the shape `circle` or `ellipse`"
        )
    return replace(found, notes=(*found.notes, *notes))


def _plain_copy(path: Path, folder: Path) -> Path:
    """pyogrio takes names with ! or ; for addresses, and SQLite writes beside its file."""
    copy = folder / f"copy{path.suffix.lower()}"
    kind, mark = FORMATS[copy.suffix]
    try:
        with path.open("rb") as file:
            head = file.read(4096)
        if mark not in head:
            raise MeshError(f"is not {kind}")
        # The header has the length in pairs of bytes. GDAL gives empty features for what is lost.
        if copy.suffix == ".shp" and path.stat().st_size < 2 * int.from_bytes(head[24:28], "big"):
            raise MeshError("is cut short; copy or export it again")
        for source in (path, *side_files(path)):
            shutil.copyfile(source, copy.with_suffix(source.suffix.lower()))
    except OSError as cause:
        raise MeshError(f"cannot be read: {cause.strerror}") from None
    if copy.suffix == ".shp" and not copy.with_suffix(".shx").exists():
        raise MeshError(f"a shapefile is several files, and {path.stem}.shx is not beside it")
    return copy


def _chosen(layers: Any, wanted: str | None) -> str:
    """Of (name, type of geometry) pairs. Plain tables, such as saved styles, do not count."""
    names = [str(name) for name, kind in layers if kind is not None]
    if not names:
        raise MeshError("has no layer with geometry")
    if wanted is None and len(names) > 1:
        raise MeshError(f"has several layers; give `layer` as one of: {', '.join(names)}")
    if wanted is not None and wanted not in names:
        raise MeshError(f"has no layer '{wanted}'. {suggest(wanted, names)}")
    return wanted or names[0]


def _read(pyogrio: Any, path: Path, layer: str | None, arc_degrees: float) -> Layer:
    before = pyogrio.get_gdal_config_option("OGR_ARC_STEPSIZE")
    pyogrio.set_gdal_config_options({"OGR_ARC_STEPSIZE": str(arc_degrees)})
    try:
        about, _, shapes, columns = pyogrio.raw.read(
            path, layer=layer, force_2d=True, datetime_as_string=True
        )
    finally:
        pyogrio.set_gdal_config_options({"OGR_ARC_STEPSIZE": before})
    table = dict(zip(about["fields"], (column.tolist() for column in columns), strict=True))
    features = [
        Feature(geometry, {name: values[row] for name, values in table.items()})
        for row, geometry in enumerate(shapely.from_wkb(shapes, on_invalid="fix"))
    ]
    if about["crs"] is None and path.with_suffix(".prj").exists():
        return Layer(features, None, ("its .prj file is not understood, and was left out",))
    return Layer(features, about["crs"])
