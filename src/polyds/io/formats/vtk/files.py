"""Loading and saving XML and legacy VTK files. Importing this module loads VTK."""

import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pyvista
from vtkmodules.vtkCommonCore import vtkLogger

from polyds.common.files import PathLike, atomic, marked_encoding, scratch_copy
from polyds.errors import MeshError
from polyds.io.formats.rows import plain_exponents, text_of
from polyds.io.formats.vtk.cells import draft_of_dataset
from polyds.io.formats.vtk.names import RECORD, names_of
from polyds.mesh.draft import Draft
from polyds.mesh.mesh import Mesh
from polyds.version import __version__

_POINTS_PER_COMPRESSED_BYTE = 1000
# Compression takes several times as long as all the rest of an export.
_MOST_CELLS_COMPRESSED = 2_000_000
_SUFFIXES = {
    b"PolyData": ".vtp",
    b"ImageData": ".vti",
    b"RectilinearGrid": ".vtr",
    b"StructuredGrid": ".vts",
}
# A title may begin with either word too, but only the true line has the dataset after it.
_ENCODING = r"(?im)^[ \t]*%s\b.*\n(?:[ \t\r]*(?:#.*)?\n)*[ \t]*(?:dataset|field)\b"
_ESCAPES = {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}


def read_xml(data: bytes) -> Draft:
    return draft_of_dataset(load_xml(data))


def load_xml(data: bytes) -> Any:
    """The dataset in a VTK XML file."""
    if b'encoding="raw"' not in data and (marked_encoding(data) or b'"ascii"' in data):
        # The text is UTF-8 now, whatever its declaration says.
        text = re.sub(r"<\?xml.*?\?>", '<?xml version="1.0"?>', text_of(data))
        text = re.sub(r"(?s)<!--.*?-->", lambda comment: "\n" * comment[0].count("\n"), text)
        data = plain_exponents(text).lstrip().encode()
    if b"</VTKFile>" not in data[-4096:]:
        raise MeshError(
            "the file is truncated, or not a VTK XML file: it does not end in </VTKFile>"
        )
    compressed = b"compressor=" in data[:1000]
    _check_counts(data, rb'NumberOf\w+\s*=\s*"\s*(\d+)', _POINTS_PER_COMPRESSED_BYTE**compressed)
    kind = re.search(rb"<VTKFile[^>]*\stype\s*=\s*.(\w+)", data)
    return _load(data, _SUFFIXES.get(kind[1] if kind else b"", ".vtu"))


def read_legacy(data: bytes) -> Draft:
    if not re.search((_ENCODING % "binary").encode(), data[:1024]):
        whole = text_of(data)
        version = re.search(r"(?i)#\s*vtk\s+datafile\s+version\s+(\S+).*\n(?s:(.*))", whole)
        body = version and re.search(_ENCODING % "ascii" + "(?s:.*)", version[2])
        if not (version and body):
            raise MeshError(
                "the file is truncated, or not a legacy VTK file: its header is missing"
            )
        # VTK would round the digits of `float` values to single precision.
        text = re.sub(r"(?i)(?<=\s)float(?=\s)", "double", re.sub(r"(?<!\S)#.*", "", body[0]))
        skipped = whole.count("\n") - text.count("\n")
        header = f"# vtk DataFile Version {version[1]}\n" + "\n" * max(skipped - 1, 1)
        data = (header + plain_exponents(text) + "\n").encode()
    words = rb"points|cells|polygons|lines|vertices|triangle_strips|cell_types|cell_data|point_data"
    _check_counts(data, rb"(?im)^[ \t]*(?:%b)[ \t]+(\d+)(?:[ \t]+(\d+))?" % words, 1)
    return draft_of_dataset(_load(data, ".vtk"))


def _check_counts(data: bytes, pattern: bytes, per_byte: int) -> None:
    for found in re.finditer(pattern, data):
        count = max(int(group[:30]) for group in found.groups() if group)
        if count > per_byte * len(data):
            line = data.count(b"\n", 0, found.start(1)) + 1
            raise MeshError(f"line {line} announces {count:,} entries, more than the file holds")


def _load(data: bytes, suffix: str) -> Any:
    """VTK only logs what goes wrong, and goes on with what it has."""
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    with (
        scratch_copy(data, suffix) as path,
        pyvista.VtkErrorCatcher(send_to_logging=False) as catcher,
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            dataset, faults = pyvista.get_reader(path).read(), []
        except Exception as error:  # PyVista raises several kinds for a damaged file.
            faults = [str(error)]
    faults = [event.alert for event in catcher.events] + faults
    if faults:
        cause = " ".join(faults[0].replace(str(path), "the file").split())
        raise MeshError(f"the file is truncated or damaged: {cause}")
    return dataset


def write_mesh_vtu(path: PathLike, mesh: Mesh, record: Mapping[str, Any]) -> None:
    write_grid(path, mesh.to_pyvista(), {**record, **names_of(mesh), "notes": mesh.notes})


def write_grid(path: PathLike, grid: Any, record: Mapping[str, Any]) -> None:
    if Path(path).suffix.lower() != ".vtu":
        raise MeshError(f"{path}: the name of a VTU file must end in .vtu")
    with atomic(path) as scratch:
        _save(scratch, grid, record)


def _save(path: Path, grid: pyvista.UnstructuredGrid, record: Mapping[str, Any]) -> None:
    """The record is JSON held in bytes, since meshio cannot open a file with a string array."""
    text = json.dumps({"polyds_version": __version__, **record})
    grid.field_data[RECORD] = np.frombuffer(text.encode(), dtype=np.uint8).copy()
    # VTK writes names as they are, even where that breaks the XML, so it is given stand-ins.
    names, arrays = {}, grid.GetCellData()
    for number in range(arrays.GetNumberOfArrays()):
        name = arrays.GetArrayName(number)
        if re.search("[\0-\x08\x0b\x0c\x0e-\x1f]", name):
            raise MeshError(f"cell data {name!r}: a VTU file cannot hold control characters")
        if escape(name, _ESCAPES) != name:
            names[f'"polyds array {number}"'] = f'"{escape(name, _ESCAPES)}"'
            arrays.GetAbstractArray(number).SetName(f"polyds array {number}")
    grid.save(path, compression="zlib" if grid.n_cells <= _MOST_CELLS_COMPRESSED else None)
    if names:
        content = path.read_bytes()
        for stand_in, name in names.items():
            content = content.replace(stand_in.encode(), name.encode())
        path.write_bytes(content)
