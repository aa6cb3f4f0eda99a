"""The Mesh: a conforming mesh of strictly convex polygons."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from polyds.common.arrays import Array, are_whole, cross, length
from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.mesh import validation
from polyds.mesh.curved import CurvedPolygons
from polyds.mesh.curves import Curves
from polyds.mesh.draft import STRAY_LINES, Draft, free_name
from polyds.mesh.locate import CellLocator
from polyds.mesh.polygons import Polygons
from polyds.mesh.regularity import sigma_of

if TYPE_CHECKING:
    import pyvista

# As a share of its perimeter squared: a well's area is near 1/4π, and a slit's is rounding.
_LEAST_WELL_AREA = 1e-4


class Cells(Sequence[Array]):
    """The cells of a mesh as index arrays, without a Python object for each."""

    def __init__(self, offsets: Array, indices: Array) -> None:
        self._offsets, self._indices = offsets, indices

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[cell] for cell in chosen]
        return self._indices[self._offsets[chosen] : self._offsets[chosen + 1]].copy()

    def __iter__(self) -> Iterator[Array]:
        return iter(np.split(self._indices.copy(), self._offsets[1:-1]))


class Mesh(CurvedPolygons):
    """A valid mesh, taken exactly as it is; otherwise MeshError names the cell.

    Args:
        points: (n, 2) coordinates.
        cells: for each cell, the indices of its 3 to 20 vertices, counter-clockwise.
        regions: cell indices, or a mask of cells, by name.
        boundaries: (n, 2) vertex pairs by name; each pair is an edge.
        cell_data: arrays with one entry per cell, by name.

    `notes` lists what a reader or a generator changed, and `crs` is the coordinate system, if
    the mesh was made in one. Treat a mesh as read-only.
    """

    def __init__(
        self,
        points: Any,
        cells: Any,
        *,
        regions: Mapping[str, Any] | None = None,
        boundaries: Mapping[str, Any] | None = None,
        cell_data: Mapping[str, Any] | None = None,
    ) -> None:
        data = {name: np.array(values) for name, values in (cell_data or {}).items()}
        draft = Draft.of(parse_polygons(points, cells), data)
        polygons = draft.polygons
        super().__init__(polygons, Curves())
        self.features: dict[str, str] = {}
        self.crs: str | None = None
        validation.check_mesh(self)
        self.regions = {
            str(name): parse_cells(members, self.cell_count, f"region '{name}'")
            for name, members in (regions or {}).items()
        }
        self.boundaries = {
            str(name): _parse_pairs(pairs, f"boundary '{name}'")
            for name, pairs in (boundaries or {}).items()
        }
        self.cell_data = draft.cell_data
        self.notes: tuple[str, ...] = draft.notes
        validation.check_names(self, self.boundaries, self.cell_data)

    @classmethod
    def _from_checked(cls, draft: Draft) -> "Mesh":
        """A mesh from a draft that the caller has validated, keeping its computed geometry."""
        mesh = cls.__new__(cls)
        CurvedPolygons.__init__(mesh, draft.polygons, draft.curves)
        mesh.crs = draft.crs
        mesh.regions = {
            name: np.flatnonzero(np.isin(draft.parents, members))
            for name, members in draft.regions.items()
        }
        mesh.boundaries = {
            name: pairs[mesh.find_edges(pairs) >= 0] for name, pairs in draft.boundaries.items()
        }
        mesh.cell_data = {name: values[draft.parents] for name, values in draft.cell_data.items()}
        mesh.features = {
            name: kind or _kind_by_shape(mesh, name) for name, kind in draft.features.items()
        }
        # An edge that was collapsed has one vertex left, and is noted already.
        strays = [
            name
            for name, pairs in draft.boundaries.items()
            if len(mesh.boundaries[name]) < np.count_nonzero(pairs[:, 0] != pairs[:, 1])
        ]
        mesh.notes = draft.note_names(strays, STRAY_LINES).notes
        return mesh

    def _to_draft(self) -> Draft:
        polygons = self.chords or Polygons(self.points, self.offsets, self.indices)
        parts = self.regions, self.boundaries, self.cell_data, None, self.notes
        cells = np.arange(self.cell_count)
        return Draft(polygons, cells, *parts, self.curves, self.features, crs=self.crs)

    @property
    def cells(self) -> Cells:
        return Cells(self.offsets, self.indices)

    @cached_property
    def sigma(self) -> Array:
        return sigma_of(self)

    @cached_property
    def locator(self) -> CellLocator:
        return CellLocator(self)

    def region_numbers(self) -> dict[str, Array]:
        """{"region": the number of each cell's first region, or −1}; empty without regions."""
        numbers = np.full(self.cell_count, -1)
        for number, members in reversed(list(enumerate(self.regions.values()))):
            numbers[members] = number
        return {"region": numbers} if self.regions else {}

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        """The true polygons, with `sigma`, `region` and the mesh's own data per cell.

        Curved edges are traced by extra points, which come after `points`.
        """
        from polyds.common.vtk import polygon_grid

        names, figures = derived_names(self), {**self.region_numbers(), "sigma": self.sigma}
        data = {**self.cell_data, **{names[name]: values for name, values in figures.items()}}
        traced = self.traced()
        grid = polygon_grid(traced.points, traced.offsets, traced.indices, data)
        grid.set_active_scalars(names["sigma"])
        return grid

    def __repr__(self) -> str:
        return f"<Mesh: {self.cell_count} cells, {len(self.points)} points>"


def _kind_by_shape(mesh: Mesh, name: str) -> str:
    """Wells and barriers are closed loops with cells on one side, and only a well has an area."""
    first, second = mesh.edge_corners[np.unique(mesh.find_edges(mesh.boundaries[name]))].T
    start, end = mesh.points[mesh.side_pairs(first).T] - mesh.bounds[0]
    if not len(first) or (first != second).any() or {*map(tuple, start)} != {*map(tuple, end)}:
        return "line"
    area, perimeter = abs(cross(start, end).sum()) / 2, length(end - start).sum()
    return "well" if area > _LEAST_WELL_AREA * perimeter**2 else "barrier"


def derived_names(mesh: Mesh) -> dict[str, str]:
    """What `sigma` and `region` are called in VTK, where the mesh's own arrays keep their names."""
    return {
        name: free_name(f"polyds_{name}", mesh.cell_data) if name in mesh.cell_data else name
        for name in ["sigma", *["region"] * bool(mesh.regions)]
    }


def shape_regularity(mesh: Mesh) -> Array:
    """The paper's σ for each cell: 4 × the least inradius of three vertices, over the diameter."""
    return mesh.sigma.copy()


def _whole_numbers(given: Any) -> Array | None:
    """An array of integers, if that is what they are."""
    try:
        values = np.asarray(list(given) if isinstance(given, set | frozenset) else given)
        if values.dtype == object:
            values = values.astype(float)
    except (TypeError, ValueError):
        return None
    is_whole = values.dtype.kind in "iu" or (values.dtype.kind == "f" and are_whole(values).all())
    return values.astype(np.int64) if is_whole else None


def _parse_pairs(given: Any, key: str) -> Array:
    pairs = _whole_numbers(given)
    if pairs is None or pairs.size % 2:
        raise MeshError(f"{key} must be pairs of point indices, not {shorten(given)}")
    return pairs.reshape(-1, 2)


def parse_cells(members: Any, count: int, key: str) -> Array:
    with suppress(ValueError):
        if (mask := np.asarray(members)).dtype == bool and mask.shape == (count,):
            return np.flatnonzero(mask)
    cells = _whole_numbers(members)
    if cells is None or cells.ndim != 1 or ((cells < 0) | (cells >= count)).any():
        raise MeshError(f"{key} must be cell indices from 0 to {count - 1}, or a mask")
    return cells


def parse_polygons(points: Any, cells: Any) -> Polygons:
    """Copies of a user's points and cells, checked for shape and type only."""
    try:
        coordinates = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise MeshError("points must be an (n, 2) array of numbers") from None
    if isinstance(cells, np.ndarray) and cells.ndim == 2 and cells.dtype.kind in "iu":
        return Polygons(coordinates, np.arange(len(cells) + 1) * cells.shape[1], cells.flatten())
    if not isinstance(cells, Iterable):
        raise MeshError(f"cells must be lists of point indices, not {shorten(cells)}")
    loops = []
    for number, cell in enumerate(cells):
        # A set has no order.
        loop = None if isinstance(cell, set | frozenset) else _whole_numbers(cell)
        if loop is None or loop.ndim != 1:
            shown = cell.tolist() if isinstance(cell, np.ndarray) else cell
            raise MeshError(f"cell {number} is not a list of point indices: {shorten(shown)}")
        loops.append(loop)
    return Polygons.from_loops(coordinates, loops)
