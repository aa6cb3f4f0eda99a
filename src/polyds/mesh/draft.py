"""A mesh in the making: polygons that may be invalid, and the names and data that follow them."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from polyds.common.arrays import Array
from polyds.mesh import plane
from polyds.mesh.curves import Curves
from polyds.mesh.polygons import Polygons

STRAY_LINES = "dropped lines that are no cell's edge from"
CORNERS_ONLY = "kept only the corners of {} higher-order cell(s)"


def free_name(name: str, taken: Container[str]) -> str:
    """The name, or else the first of name_2, name_3, … that is not taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def stored_features(stored: Mapping[str, str] | Sequence[str]) -> dict[str, str | None]:
    """Format 2 has their names only."""
    return dict(stored) if isinstance(stored, Mapping) else dict.fromkeys(stored)


@dataclass(frozen=True)
class Draft:
    """What readers and generators produce, and what the repair steps pass on.

    `regions`, `cell_data` and `lines` (in the file) refer to the original cells, and `parents` says
    which of those each polygon comes from. `boundaries` and `curves` hold vertex pairs of the
    current points. `features` says which boundaries are a "well", a "line" or a "barrier", or has
    None where a file does not tell. A reader counts the `higher_order_cells` whose sides it
    followed, and their `inner_nodes`, which are no vertices.
    """

    polygons: Polygons
    parents: Array
    regions: dict[str, Array] = field(default_factory=dict)
    boundaries: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    lines: Array | None = None
    notes: tuple[str, ...] = ()
    curves: Curves = field(default_factory=Curves)
    features: Mapping[str, str | None] = field(default_factory=dict)
    higher_order_cells: int = 0
    inner_nodes: int = 0
    crs: str | None = None

    @staticmethod
    def of(polygons: Polygons, cell_data: Mapping[str, Array] | None = None) -> "Draft":
        """From polygons in 2D, or in 3D in a plane parallel to two axes."""
        axes, data = plane.axes_of(polygons), dict(cell_data or {})
        if polygons.points.shape[1] == 3:
            polygons = Polygons(polygons.points[:, axes[:2]], polygons.offsets, polygons.indices)
        draft = Draft(polygons, np.arange(polygons.cell_count), cell_data=data)
        if axes == [0, 1, 2]:
            return draft
        turned = plane.turned_data(data, axes)
        draft = replace(draft, cell_data=data | turned, notes=(plane.describe(axes),))
        return draft.note_names(list(turned), "took these for vectors or tensors, and turned them")

    @property
    def feature_pairs(self) -> Array:
        """The vertex pairs (n, 2) of all features; the lips of barriers are among them."""
        own = [self.boundaries[name] for name in self.features]
        return np.concatenate([np.empty((0, 2), dtype=np.int64), *own])

    def with_chords(self) -> "Draft":
        """Without the curves, and with a note that says so."""
        if self.higher_order_cells:
            noted = self.note(self.higher_order_cells, CORNERS_ONLY)
        else:
            noted = self.note(len(self.curves), "took the chords of {} curved edge(s)")
        return replace(noted, curves=Curves(), higher_order_cells=0, inner_nodes=0)

    def name_cell(self, cell: int) -> str:
        """A polygon as the user knows it."""
        parent = self.parents[cell]
        return f"cell {parent}" + ("" if self.lines is None else f" (line {self.lines[parent]})")

    def note(self, count: int, text: str) -> "Draft":
        """Record a change made `count` times; `text` has {} for the count."""
        return replace(self, notes=(*self.notes, text.format(count))) if count else self

    def note_names(self, names: Sequence[str], text: str) -> "Draft":
        """Record what befell these names, if there are any."""
        listed = ", ".join(f"'{name}'" for name in names)
        return replace(self, notes=(*self.notes, f"{text}: {listed}")) if names else self

    def take(self, cells: Array) -> "Draft":
        return replace(self, polygons=self.polygons.take(cells), parents=self.parents[cells])

    def replace_cells(self, loops: dict[int, list[Array]], points: Array) -> "Draft":
        """Put a list of vertex loops in the place of each given cell; `points` may have grown."""
        if not loops:
            return self
        old = self.polygons
        new = Polygons.from_loops(points, [loop for pieces in loops.values() for loop in pieces])
        both = Polygons(
            points,
            np.append(old.offsets, old.offsets[-1] + new.offsets[1:]),
            np.append(old.indices, new.indices),
        )
        kept = np.delete(np.arange(old.cell_count), list(loops))
        sources = np.append(kept, np.repeat(list(loops), [len(p) for p in loops.values()]))
        order = np.argsort(sources, kind="stable")
        cells = np.append(kept, old.cell_count + np.arange(new.cell_count))[order]
        return replace(self, polygons=both.take(cells), parents=self.parents[sources[order]])

    def merge_vertices(self, alias: Array, points: Array) -> "Draft":
        """Rename each vertex v to alias[v], and drop the sides and cells that vanish."""
        renamed = Polygons(points, self.polygons.offsets, alias[self.polygons.indices])
        polygons = renamed.keep_corners(renamed.indices != renamed.side_ends)
        boundaries = {name: alias[pairs] for name, pairs in self.boundaries.items()}
        curves = self.curves.renamed(alias).distinct()
        merged = replace(self, polygons=polygons, boundaries=boundaries, curves=curves)
        survives = polygons.sides >= 3
        return merged if survives.all() else merged.take(np.flatnonzero(survives))

    def drop_unused_points(self) -> "Draft":
        old = self.polygons
        used = np.zeros(len(old.points), dtype=bool)
        used[old.indices] = True
        if used.all():
            return self
        alias = np.cumsum(used) - 1
        strays = [
            name
            for name, pairs in self.boundaries.items()
            if not used[pairs[pairs[:, 0] != pairs[:, 1]]].all()
        ]
        return replace(
            self.note_names(strays, STRAY_LINES),
            polygons=Polygons(old.points[used], old.offsets, alias[old.indices]),
            curves=self.curves[np.all(used[self.curves.pairs], axis=1)].renamed(alias),
            boundaries={
                name: alias[pairs[used[pairs].all(axis=1)]]
                for name, pairs in self.boundaries.items()
            },
        )
