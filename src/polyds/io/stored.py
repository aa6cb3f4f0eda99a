"""`.npz` archives, and meshes in them: plain arrays and a JSON header, never pickles."""

import hashlib
import json
from collections.abc import Mapping
from io import BytesIO
from typing import Any
from zipfile import BadZipFile

import numpy as np

from polyds.common.files import PathLike, atomic, read_bytes
from polyds.errors import MeshError, PolydsError
from polyds.mesh.curves import Curves
from polyds.mesh.draft import Draft, stored_features
from polyds.mesh.mesh import Mesh
from polyds.mesh.polygons import Polygons
from polyds.version import __version__

# Coefficients refer to the hierarchical basis, so a change of that basis is a new format too.
FORMAT = 3
_ARRAY, FUNCTION = "$array", "$function"


def save_archive(path: PathLike, content: Mapping[str, Any]) -> None:
    """Store a nest of mappings, lists, numbers, text and arrays."""
    header, arrays = _encoded({"format": FORMAT, "polyds_version": __version__, **content})
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(file, header=np.frombuffer(header, dtype=np.uint8), **arrays)


def _encoded(content: Any) -> tuple[bytes, dict[str, Any]]:
    """As JSON, and the arrays that it names."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray) and value.dtype.kind == "O":
            return value.tolist()
        if isinstance(value, np.ndarray):
            arrays[f"array_{len(arrays)}"] = value
            return {_ARRAY: f"array_{len(arrays) - 1}"}
        if callable(value):
            return {FUNCTION: getattr(value, "__name__", "")}
        return dict(value) if isinstance(value, Mapping) else float(value)

    return json.dumps(content, default=encode).encode(), arrays


def digest_of(content: Any) -> str:
    header, arrays = _encoded(content)
    parts = (
        f"{array.dtype.str}{array.shape}".encode() + array.tobytes() for array in arrays.values()
    )
    return hashlib.sha256(b"".join([header, *parts])).hexdigest()


def load_archive(path: PathLike) -> dict[str, Any]:
    data = read_bytes(path, PolydsError)
    try:
        return _parse(data)
    except MeshError as error:
        raise PolydsError(f"{path}: {error}") from None


def _parse(data: bytes) -> dict[str, Any]:
    try:
        with np.load(BytesIO(data), allow_pickle=False) as archive:
            content = json.loads(
                archive["header"].tobytes(),
                object_hook=lambda item: archive[item[_ARRAY]] if _ARRAY in item else item,
            )
        version = int(content["format"])
    except (BadZipFile, EOFError, KeyError, OSError, TypeError, ValueError):
        raise MeshError("is truncated or damaged, or was not stored by polyds") from None
    if version > FORMAT:
        raise MeshError(
            f"has format {version}, from polyds {content.get('polyds_version')}; this version "
            f"reads formats up to {FORMAT}, so upgrade polyds"
        )
    return content


def save_mesh(path: PathLike, mesh: Mesh, record: Mapping[str, Any]) -> None:
    save_archive(path, {**record, "mesh": mesh_content(mesh)})


def load_mesh(path: PathLike) -> Mesh:
    return mesh_from(load_archive(path))


def mesh_from(content: Mapping[str, Any]) -> Mesh:
    """As it was stored: it was valid then, and the archive has checksums."""
    return Mesh._from_checked(_draft(content))


def read_npz(data: bytes) -> Draft:
    return _draft(_parse(data))


def mesh_content(mesh: Mesh) -> dict[str, Any]:
    parts = ("points", "offsets", "indices", "regions", "boundaries", "cell_data", "notes")
    curves = {"pairs": mesh.curves.pairs, "bulges": mesh.curves.bulges}
    content = {part: getattr(mesh, part) for part in parts}
    return {**content, "curves": curves, "features": mesh.features, "crs": mesh.crs}


def _draft(content: Mapping[str, Any]) -> Draft:
    if "mesh" not in content:
        raise MeshError("the archive holds no mesh")
    mesh = content["mesh"]
    polygons = Polygons(mesh["points"], mesh["offsets"], mesh["indices"])
    data = {name: np.asarray(values) for name, values in mesh["cell_data"].items()}
    parents = np.arange(polygons.cell_count)
    return Draft(
        polygons,
        parents,
        mesh["regions"],
        mesh["boundaries"],
        data,
        notes=(*mesh["notes"],),
        curves=Curves(**mesh.get("curves", {})),
        features=stored_features(mesh.get("features", ())),
        crs=mesh.get("crs"),
    )
