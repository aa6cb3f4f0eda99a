"""XDMF. meshio reads one grid, but FEniCSx and others give labels and fields grids of their own."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, parse

import numpy as np
from meshio.xdmf.main import XdmfReader

from polyds.common.arrays import are_whole
from polyds.errors import MeshError
from polyds.io.formats.elements import assemble, groups_of
from polyds.io.formats.through_meshio import blocks_of, guarded, node_data_of, points_of
from polyds.mesh.draft import Draft

_PARTS = ("Topology", "Geometry")


def read_xdmf(path: Path) -> Draft:
    """All grids must have the same points. Of a series in time, the first is read."""
    root = guarded(lambda: parse(path).getroot(), "XDMF")
    series: list[str] = []
    grids = [grid for domain in root.findall("Domain") for grid in _uniform_grids(domain, series)]
    if root.tag != "Xdmf" or not grids:
        raise MeshError("the file is truncated, damaged or not one XDMF mesh: it has no grid")
    meshes = [guarded(partial(_read, path, root, grid, grids), "XDMF") for grid in grids]
    points, blocks = points_of(meshes[0]), []
    for grid, mesh in zip(grids, meshes, strict=True):
        if not np.array_equal(points_of(mesh), points, equal_nan=True):
            raise MeshError(
                f"the file has several grids with points of their own ('{_name(grids[0])}' and "
                f"'{_name(grid)}'); save the mesh in a file by itself"
            )
        own = blocks_of(mesh)
        # FEniCSx gives a grid of labels and its one array the same name.
        is_tags = len(grids) > 1 and grid.find("Topology") is not None
        for block in own:
            labels = block.data.get(_name(grid)) if is_tags else None
            if labels is not None and labels.size == len(labels) and are_whole(labels).all():
                block.groups = groups_of(labels.ravel().astype(np.int64), -1)
        blocks += own
    node_data = {name: values for mesh in meshes for name, values in node_data_of(mesh).items()}
    draft = assemble(np.arange(len(points)), points, blocks, {}, node_data)
    return draft.note_names(series, "read only the first time of")


def _name(grid: Element) -> str:
    return grid.get("Name", "")


def _uniform_grids(parent: Element, series: list[str]) -> Iterator[Element]:
    """Adds the names of the collections in time that it cuts short to `series`."""
    grids = parent.findall("Grid")
    if parent.get("CollectionType") == "Temporal" and len(grids) > 1:
        series.append(_name(parent))
        grids = grids[:1]
    for grid in grids:
        yield from [grid] if grid.find("Grid") is None else _uniform_grids(grid, series)


def _read(path: Path, root: Element, grid: Element, grids: list[Element]) -> Any:
    """One grid as a meshio mesh."""
    document = Element("Xdmf")
    alone = SubElement(SubElement(document, "Domain"), "Grid")
    alone.extend(_part(grid, tag, grids) for tag in _PARTS)
    alone.extend(grid.findall("Attribute"))
    # XDMF ignores the case of a type, and meshio does not: FEniCSx writes PolyLine.
    for key in {"Type", "TopologyType"} & alone[0].attrib.keys():
        alone[0].set(key, alone[0].attrib[key].capitalize())
    reader = XdmfReader(str(path))
    is_old = root.get("Version", "3").startswith("2")
    return reader.read_xdmf2(document) if is_old else reader.read_xdmf3(document)


def _part(grid: Element, tag: str, grids: list[Element]) -> Element:
    """Its own, or that of the grid which it includes: the one it names, or else the first."""
    if (own := grid.find(tag)) is not None:
        return own
    for pointer in (child.get("xpointer", "") for child in grid):
        if tag in pointer:
            names = re.findall(r"""@Name\s*=\s*["'](.*?)["']""", pointer)
            for other in sorted(grids, key=lambda other: _name(other) not in names):
                if (part := other.find(tag)) is not None:
                    return part
    raise ValueError(f"the grid '{_name(grid)}' has no {tag}")
