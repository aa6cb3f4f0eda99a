"""The names of a mesh in a VTK file: in the record that polyds writes, and in arrays of labels."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polyds.common.arrays import Array, are_whole
from polyds.io.formats.elements import LABEL_ARRAYS, groups_of
from polyds.mesh.draft import Draft, free_name, stored_features
from polyds.mesh.mesh import Mesh, derived_names
from polyds.mesh.polygons import Polygons

RECORD = "polyds"


def record_of(dataset: Any) -> dict[str, Any]:
    """What polyds wrote about a dataset, if anything."""
    try:
        return dict(json.loads(np.asarray(dataset.field_data[RECORD], dtype=np.uint8).tobytes()))
    except (KeyError, ValueError, TypeError):
        return {}


def names_of(mesh: Mesh) -> dict[str, Any]:
    """The part of a record from which a mesh gets its names back."""
    labelled = labelled_cells(mesh.cell_data)
    return {
        "checksum": checksum(mesh),
        "vertices": len(mesh.points),
        "curves": len(mesh.curves),
        "features": mesh.features,
        "crs": mesh.crs,
        "regions": {name: cells.tolist() for name, cells in mesh.regions.items()},
        "boundaries": {name: pairs.tolist() for name, pairs in mesh.boundaries.items()},
        "first_region_wins": True,
        "has_own_region_data": "region" in mesh.cell_data,
        "derived": derived_names(mesh),
        "labelled": [
            n for n, own in labelled.items() if np.array_equal(own, mesh.regions.get(n, []))
        ],
        "shapes": {name: v.shape[1:] for name, v in mesh.cell_data.items() if v.ndim > 1},
    }


def labelled_cells(data: Mapping[str, Array]) -> dict[str, Array]:
    """The cells of each label, from the first array that holds labels."""
    for name in LABEL_ARRAYS:
        if name in data and (labels := _labels(data[name])) is not None:
            return {label: cells for label, cells in groups_of(labels, -1).items() if label}
    return {}


def _labels(values: Array) -> Array | None:
    """Text or integers; an edit in PyVista often leaves whole numbers as floats."""
    if values.ndim != 1:
        return None
    if values.dtype.kind not in "fb":
        return values
    values = np.nan_to_num(values.astype(float), nan=-1)
    return values.astype(np.int64) if are_whole(values).all() else None


def with_names(draft: Draft, record: Mapping[str, Any]) -> Draft:
    """The record gives the names, but where an array of labels was edited, the array holds."""
    data, names = dict(draft.cell_data), list(record.get("regions", ()))
    derived = record.get("derived")
    if derived is None:
        has_numbers = names and not record.get("has_own_region_data")
        derived = {"sigma": "sigma" if record else "", "region": "region" if has_numbers else ""}
    data.pop(derived["sigma"], None)
    numbers = _labels(data.get(derived.get("region", ""), np.empty((0, 0))))
    if numbers is not None and numbers.dtype.kind in "iu":
        del data[derived["region"]]
    else:
        numbers = None
    for name, shape in record.get("shapes", {}).items():
        if name in data and data[name][0].size == np.prod(shape):
            data[name] = data[name].reshape(-1, *shape)
    labelled = labelled_cells(data)
    draft = replace(draft, cell_data=data, crs=record.get("crs"))
    if record.get("checksum") != checksum(draft.polygons):
        lost = list(record.get("boundaries", ()))
        draft = draft.note_names(lost, "another program changed the cells; dropped the boundaries")
        draft = draft.note(
            record.get("curves", 0),
            "the {} curved edge(s) became straight ones between their points",
        )
        regions = labelled if numbers is None else _renumbered({}, names, numbers, record)
        lost = [name for name in names if name not in regions]
        return replace(draft, regions=regions).note_names(lost, "no cell is left in the regions")
    written = {name: np.array(cells, int) for name, cells in record["regions"].items()}
    regions = written if numbers is None else _renumbered(written, names, numbers, record)
    was_replaced = numbers is None and derived.get("region") == "region" and "region" in data
    if labelled and (was_replaced or not written):
        regions = labelled
    elif labelled and (old := record.get("labelled")) and not _same(labelled, written, old):
        regions = {name: cells for name, cells in regions.items() if name not in old} | labelled
    edges = {name: np.array(p, int).reshape(-1, 2) for name, p in record["boundaries"].items()}
    kinds = stored_features(record.get("features", ()))
    features = {name: kind for name, kind in kinds.items() if name in edges}
    draft = replace(draft, regions=regions, boundaries=draft.boundaries | edges, features=features)
    return draft.note(not _same(regions, written, names), "took the regions from the edited array")


def _same(regions: Mapping[str, Array], written: Mapping[str, Array], names: list[str]) -> bool:
    return set(regions) == set(names) and all(np.array_equal(regions[n], written[n]) for n in names)


def _renumbered(
    written: dict[str, Array], names: list[str], numbers: Array, record: Mapping[str, Any]
) -> dict[str, Array]:
    """Move each cell whose number is not as written; the others stay in all their regions."""
    before = np.full(len(numbers), -1)
    # Up to release 0.2.0, a cell in two regions had the number of the last.
    step = -1 if record.get("first_region_wins") else 1
    for number, cells in list(enumerate(written.values()))[::step]:
        before[cells] = number
    moved = numbers != before
    regions = {name: cells[~moved[cells]] for name, cells in written.items()}
    for label, cells in groups_of(np.where(moved, numbers.astype(np.int64), -1), -1).items():
        name = names[int(label)] if 0 <= int(label) < len(names) else free_name(label, names)
        regions[name] = np.union1d(regions.get(name, cells), cells)
    return regions


def checksum(polygons: Polygons) -> int:
    return zlib.crc32(polygons.indices.tobytes())
