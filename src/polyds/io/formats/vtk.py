"""VTU, VTP and legacy VTK files, through PyVista. Importing this module loads VTK."""

import json
import re
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from vtkmodules.vtkCommonCore import vtkLogger

from polyds.common.arrays import Array, offsets_of, ranges
from polyds.common.files import decode, marked_encoding, scratch_copy
from polyds.errors import MeshError
from polyds.io.formats.rows import plain_exponents
from polyds.mesh.draft import Draft
from polyds.mesh.mesh import Mesh
from polyds.mesh.polygons import Polygons
from polyds.mesh.validation import planar
from polyds.version import __version__

_RECORD = "polyds"
# By VTK's numbers for cell types.
_POINTS_AND_LINES = [0, 1, 2, 3, 4, 21, 35, 68]
_POLYGONS, _PIXEL = [5, 7, 8, 9], 8
_CORNERS_OF_CURVED = {22: 3, 34: 3, 69: 3, 23: 4, 28: 4, 70: 4}
_POINTS_PER_COMPRESSED_BYTE = 1000


def read_xml(data: bytes) -> Draft:
    return _draft(load_xml(data))


def load_xml(data: bytes) -> Any:
    """The dataset in a VTU or VTP file."""
    if b'encoding="raw"' not in data and (marked_encoding(data) or b'"ascii"' in data):
        # The text is UTF-8 now, whatever its declaration says.
        text = re.sub(r"<\?xml.*?\?>", '<?xml version="1.0"?>', decode(data))
        text = re.sub(r"(?s)<!--.*?-->", lambda comment: "\n" * comment[0].count("\n"), text)
        data = plain_exponents(text).lstrip().encode()
    if b"</VTKFile>" not in data[-4096:]:
        raise MeshError(
            "the file is truncated, or not a VTK XML file: it does not end in </VTKFile>"
        )
    compressed = b"compressor=" in data[:1000]
    _check_counts(data, rb'NumberOf\w+\s*=\s*"\s*(\d+)', _POINTS_PER_COMPRESSED_BYTE**compressed)
    return _load(data, ".vtp" if re.search(rb"type\s*=\s*.PolyData", data[:1000]) else ".vtu")


def read_legacy(data: bytes) -> Draft:
    if not re.search(rb"(?im)^\s*binary\s*$", data[:1024]):
        whole = decode(data)
        version = re.search(r"(?i)#\s*vtk\s+datafile\s+version\s+(\S+).*\n(?s:(.*))", whole)
        body = version and re.search(r"(?ims)^[ \t]*ascii\b.*", version[2])
        if not (version and body):
            raise MeshError(
                "the file is truncated, or not a legacy VTK file: its header is missing"
            )
        # VTK would round the digits of `float` values to single precision.
        text = re.sub(r"(?i)(?<=\s)float(?=\s)", "double", re.sub("#.*", "", body[0]))
        skipped = whole.count("\n") - text.count("\n")
        header = f"# vtk DataFile Version {version[1]}\n" + "\n" * max(skipped - 1, 1)
        data = (header + plain_exponents(text) + "\n").encode()
    words = rb"points|cells|polygons|lines|vertices|cell_types|cell_data|point_data"
    _check_counts(data, rb"(?im)^[ \t]*(?:%b)[ \t]+(\d+)(?:[ \t]+(\d+))?" % words, 1)
    return _draft(_load(data, ".vtk"))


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


def _cells(dataset: Any) -> tuple[Array, Array, Array]:
    """Types, offsets and indices. Casting a PolyData would follow indices not yet checked."""
    if not isinstance(dataset, pyvista.PolyData):
        grid = dataset if hasattr(dataset, "celltypes") else dataset.cast_to_unstructured_grid()
        arrays, types = [grid.GetCells()], np.asarray(grid.celltypes)
    else:
        arrays = [dataset.GetVerts(), dataset.GetLines(), dataset.GetPolys(), dataset.GetStrips()]
        types = np.repeat([2, 4, 7, 6], [array.GetNumberOfCells() for array in arrays])
    sides = np.concatenate([np.diff(pyvista.convert_array(a.GetOffsetsArray())) for a in arrays])
    indices = np.concatenate([pyvista.convert_array(a.GetConnectivityArray()) for a in arrays])
    if len(types) != len(sides) or (sides < 0).any() or sides.sum() != len(indices):
        raise MeshError("the file is truncated or damaged: its cells do not match their offsets")
    return types, offsets_of(sides), indices


def _draft(dataset: Any) -> Draft:
    if dataset.n_cells == 0:
        raise MeshError("the file has no cells; is it truncated?")
    types, offsets, indices = _cells(dataset)
    known = np.isin(types, [*_POINTS_AND_LINES, *_POLYGONS, *_CORNERS_OF_CURVED])
    if not known.all():
        raise MeshError(
            f"cell {known.argmin()} has VTK type {types[known.argmin()]}: it is 3D, or not a "
            "polygon; polyds takes 2D meshes"
        )
    kept = np.flatnonzero(~np.isin(types, _POINTS_AND_LINES))
    sides = np.diff(offsets)
    for kind, corners in _CORNERS_OF_CURVED.items():
        sides = np.where(types == kind, np.minimum(corners, sides), sides)
    third = offsets[:-1][(types == _PIXEL) & (sides == 4)] + 2
    indices[third], indices[third + 1] = indices[third + 1], indices[third]
    points = planar(np.array(dataset.points, dtype=float))
    polygons = Polygons(
        points, offsets_of(sides[kept]), indices[ranges(offsets[kept], sides[kept])]
    )
    data = {name: np.array(values) for name, values in dataset.cell_data.items() if name != "sigma"}
    for name, values in data.items():
        if len(values) != len(types):
            raise MeshError(f"cell data '{name}' has {len(values)} entries for {len(types)} cells")
    draft = replace(Draft.of(polygons), cell_data={name: v[kept] for name, v in data.items()})
    draft = draft.note(len(types) - len(kept), "skipped {} point or line cell(s)")
    curved = int(np.isin(types, list(_CORNERS_OF_CURVED)).sum())
    draft = draft.note(curved, "kept only the corners of {} higher-order cell(s)")
    return _with_names(draft, record_of(dataset))


def _with_names(draft: Draft, record: Mapping[str, Any]) -> Draft:
    """Names from the record that polyds wrote, or else from the values of the data `region`."""
    data = dict(draft.cell_data)
    if record.get("checksum") == _checksum(draft.polygons):
        regions = {name: np.array(cells, int) for name, cells in record["regions"].items()}
        edges = {
            name: np.array(pairs, int).reshape(-1, 2)
            for name, pairs in record["boundaries"].items()
        }
        if regions and not record["has_own_region_data"]:
            data.pop("region", None)
        return replace(draft, regions=regions, boundaries=edges, cell_data=data)
    lost = len(record.get("boundaries", ()))
    draft = draft.note(lost, "dropped {} boundary name(s), as another program changed the cells")
    if "region" not in data or data["region"].ndim != 1 or data["region"].dtype.kind == "f":
        return draft
    names = {} if record.get("has_own_region_data") else dict(enumerate(record.get("regions", ())))
    labels = [label for label in np.unique(data["region"]).tolist() if label != -1]
    regions = {
        names.get(label, str(label)): np.flatnonzero(data["region"] == label) for label in labels
    }
    return replace(draft, regions=regions)


def _checksum(polygons: Polygons) -> int:
    return zlib.crc32(polygons.indices.tobytes())


def record_of(dataset: Any) -> dict[str, Any]:
    """What polyds wrote about a dataset, if anything."""
    try:
        return dict(json.loads(np.asarray(dataset.field_data[_RECORD], dtype=np.uint8).tobytes()))
    except (KeyError, ValueError, TypeError):
        return {}


def names_of(mesh: Mesh) -> dict[str, Any]:
    """The part of a record from which a mesh gets its names back."""
    return {
        "checksum": _checksum(mesh),
        "regions": {name: cells.tolist() for name, cells in mesh.regions.items()},
        "boundaries": {name: pairs.tolist() for name, pairs in mesh.boundaries.items()},
        "has_own_region_data": "region" in mesh.cell_data,
    }


def save(path: Path, grid: pyvista.UnstructuredGrid, record: Mapping[str, Any]) -> None:
    """The record is JSON held in bytes, since meshio cannot open a file with a string array."""
    text = json.dumps({"polyds_version": __version__, **record})
    grid.field_data[_RECORD] = np.frombuffer(text.encode(), dtype=np.uint8).copy()
    grid.save(path)
