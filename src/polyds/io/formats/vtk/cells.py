"""The polygons, named lines and arrays of a PyVista dataset."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyvista

from polyds.common.arrays import Array, offsets_of, ranges
from polyds.common.limits import MAX_CELLS
from polyds.errors import MeshError
from polyds.io.formats.elements import draft_with_data, refuse_3d
from polyds.io.formats.higher_order import with_curves
from polyds.io.formats.rows import text_of
from polyds.io.formats.vtk.curves import CORNERS_OF_CURVED, higher_order_cells, untraced
from polyds.io.formats.vtk.names import labelled_cells, record_of, with_names
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons

# By VTK's numbers for cell types.
_POINTS, _LINES, _CURVED_LINES = [0, 1, 2], [3, 4], [21, 35, 68, 75]
_POLYGONS, _STRIP, _PIXEL = [5, 6, 7, 8, 9], 6, 8
_GHOSTS, _DUPLICATE_OR_HIDDEN = "vtkGhostType", 1 | 32


def draft_of_dataset(dataset: Any) -> Draft:
    if dataset.n_cells == 0:
        raise MeshError("the file has no cells; is it truncated?")
    record = record_of(dataset)
    if not isinstance(dataset, pyvista.PolyData | pyvista.UnstructuredGrid):
        dataset = _unstructured(dataset)
    types, offsets, indices = _cells(dataset)
    is_cell = np.isin(types, [*_POLYGONS, *CORNERS_OF_CURVED])
    known = is_cell | np.isin(types, _POINTS + _LINES + _CURVED_LINES)
    if not known.all():
        raise MeshError(
            f"cell {known.argmin()} has VTK type {types[known.argmin()]}: it is 3D, or not a "
            "polygon; polyds takes 2D meshes"
        )
    data, point_data = _arrays(dataset.GetCellData()), _arrays(dataset.GetPointData())
    for name, values in data.items():
        if len(values) != len(types):
            raise MeshError(f"cell data '{name}' has {len(values)} entries for {len(types)} cells")
    point_data.pop(_GHOSTS, None)
    hidden = (data.pop(_GHOSTS, np.zeros(len(types))).astype(int) & _DUPLICATE_OR_HIDDEN) > 0
    whole = Polygons(np.array(dataset.points, dtype=float), offsets, indices)
    kept = np.flatnonzero(is_cell & ~hidden)
    polygons, sources = _polygons(whole, types, kept)
    if not len(sources):
        raise MeshError("the file has no 2D cells")
    polygons, curves = untraced(polygons, record)
    if (count := len(polygons.points)) < len(whole.points):
        point_data = {name: values[:count] for name, values in point_data.items()}
        whole = Polygons(polygons.points, offsets, indices)
    draft = draft_with_data(polygons, {name: v[sources] for name, v in data.items()}, point_data)
    boundaries, named = _named_lines(whole, types, data)
    draft = replace(draft, boundaries=boundaries, curves=curves)
    draft = draft.note(int((~is_cell).sum()) - named, "skipped {} point or line cell(s)")
    draft = draft.note(int((is_cell & hidden).sum()), "skipped {} hidden or ghost cell(s)")
    kinds = higher_order_cells(whole, types, kept, data)
    return with_names(with_curves(draft, kinds, sum(len(kind.nodes) for kind in kinds)), record)


def number_texts(grid: Any) -> dict[str, list[str]]:
    """Replace each text array, which meshio cannot open, with positions in the returned list."""
    labels = {}
    for name, values in _arrays(grid.GetCellData()).items():
        if values.dtype.kind == "U":
            texts, positions = np.unique(values, return_inverse=True)
            labels[name] = texts.tolist()
            grid.cell_data.set_array(positions.reshape(grid.n_cells, -1).squeeze(), name)
    return labels


def _unstructured(grid: Any) -> Any:
    sizes = " × ".join(map(str, grid.dimensions))
    if min(grid.dimensions) > 1:
        raise refuse_3d(f"it is a grid of {sizes} points")
    if grid.n_cells > MAX_CELLS:
        raise MeshError(f"its grid of {sizes} points has more than {MAX_CELLS:,} cells")
    # Casting would drop blanked cells without a word.
    ghosts = grid.cell_data.pop(_GHOSTS) if _GHOSTS in grid.cell_data else None
    cast = grid.cast_to_unstructured_grid()
    if ghosts is not None:
        cast.cell_data[_GHOSTS] = ghosts
    return cast


def _arrays(attributes: Any) -> dict[str, Array]:
    arrays = {}
    for number in range(attributes.GetNumberOfArrays()):
        array = attributes.GetAbstractArray(number)
        if array.IsA("vtkStringArray"):
            values = np.array([_text(array.GetValue(n)) for n in range(array.GetNumberOfValues())])
        else:
            values = np.array(pyvista.convert_array(array))
        arrays[_text(array.GetName() or f"array_{number}")] = values
    return arrays


def _text(value: str | bytes) -> str:
    """VTK gives bytes for what is not UTF-8."""
    return value if isinstance(value, str) else text_of(value)


def _cells(dataset: Any) -> tuple[Array, Array, Array]:
    """Types, offsets and indices. Casting a PolyData would follow indices not yet checked."""
    if isinstance(dataset, pyvista.PolyData):
        arrays = [dataset.GetVerts(), dataset.GetLines(), dataset.GetPolys(), dataset.GetStrips()]
        types = np.repeat([2, 4, 7, 6], [array.GetNumberOfCells() for array in arrays])
    else:
        arrays, types = [dataset.GetCells()], np.asarray(dataset.celltypes)
    sides = np.concatenate([np.diff(pyvista.convert_array(a.GetOffsetsArray())) for a in arrays])
    indices = np.concatenate([pyvista.convert_array(a.GetConnectivityArray()) for a in arrays])
    if len(types) != len(sides) or (sides < 0).any() or sides.sum() != len(indices):
        raise MeshError("the file is truncated or damaged: its cells do not match their offsets")
    return types, offsets_of(sides), indices


def _polygons(whole: Polygons, types: Array, kept: Array) -> tuple[Polygons, Array]:
    """The polygons of the kept cells, and the cell that each comes from; a strip gives several."""
    is_strip = (types == _STRIP) & (whole.sides >= 3)
    counts = np.where(is_strip, whole.sides - 2, 1)[kept]
    sides = np.where(is_strip, 3, whole.sides)
    for kind, corners in CORNERS_OF_CURVED.items():
        sides = np.where(types == kind, np.minimum(corners, sides), sides)
    sources, steps = np.repeat(kept, counts), ranges(np.zeros_like(counts), counts)
    sides = sides[sources]
    indices = whole.indices[ranges(whole.offsets[sources] + steps, sides)]
    offsets = offsets_of(sides)
    # A pixel zigzags, and every other triangle of a strip runs backwards.
    swap = offsets[1:][((types[sources] == _PIXEL) & (sides == 4)) | (steps % 2 == 1)] - 2
    indices[swap], indices[swap + 1] = indices[swap + 1], indices[swap]
    return Polygons(whole.points, offsets, indices), sources


def _named_lines(
    whole: Polygons, types: Array, data: dict[str, Array]
) -> tuple[dict[str, Array], int]:
    """The edges of line cells by their label, and how many cells those are."""
    lines = np.flatnonzero(np.isin(types, _LINES + _CURVED_LINES) & (whole.sides >= 2))
    groups = labelled_cells({name: values[lines] for name, values in data.items()})
    boundaries = {}
    for name, members in groups.items():
        own = lines[members]
        counts = np.where(np.isin(types[own], _LINES), whole.sides[own] - 1, 1)
        pairs = whole.indices[ranges(whole.offsets[own], counts)[:, None] + [0, 1]]
        if ((pairs < 0) | (pairs >= len(whole.points))).any():
            raise MeshError(f"a line cell labelled '{name}' has an index out of range")
        boundaries[name] = pairs
    return boundaries, sum(map(len, groups.values()))
