"""`refine`, and the record that lets a refined mesh be refined again from its tree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from polyds.common.arrays import Array
from polyds.errors import MeshError
from polyds.mesh import validation
from polyds.mesh.mesh import Mesh, parse_cells
from polyds.mesh.refinement.closure import close
from polyds.mesh.refinement.tree import Tree

# The share of a cell's area, and of its diameter, that still counts as smaller.
_AREA, _DIAMETER = 0.7, 0.95
_TREES: WeakKeyDictionary[Mesh, tuple[Tree, Array]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Refinement:
    """A mesh with its tree, and the leaf of each cell."""

    mesh: Mesh
    tree: Tree
    leaves: Array

    @staticmethod
    def of(mesh: Mesh, more_data: Sequence[Array] = ()) -> "Refinement":
        """With the tree that made the mesh, unless names or data have come to differ in a root."""
        if mesh in _TREES:
            known = Refinement(mesh, *_TREES[mesh])
            if known._roots_hold([*mesh.cell_data.values(), *more_data]):
                return known
        return Refinement(mesh, Tree.rooted_in(mesh), np.arange(mesh.cell_count))

    def _roots_hold(self, data: list[Array]) -> bool:
        mesh, roots = self.mesh, self.tree.roots[self.leaves]
        masks = [np.isin(np.arange(len(roots)), cells) for cells in mesh.regions.values()]
        for pairs in mesh.boundaries.values():
            first, second = mesh.corner_cells[mesh.edge_corners[mesh.find_edges(pairs)]].T
            if ((first != second) & (roots[first] == roots[second])).any():
                return False
        same = self.kin(self)
        return all(
            np.array_equal(values, values[same], equal_nan=values.dtype.kind == "f")
            for values in masks + data
        )

    def kin(self, other: "Refinement") -> Array:
        """For each cell of the other mesh, a cell of this one with the same root."""
        return self._cells_in(other.tree.roots[other.leaves])

    def _cells_in(self, roots: Array) -> Array:
        return np.unique(self.tree.roots[self.leaves], return_index=True)[1][roots]

    def grown(self, tree: Tree) -> "Refinement":
        """The mesh of a tree that has grown from this one, with this mesh's names and data."""
        tree, draft = close(tree)
        mesh, leaves = self.mesh, draft.parents
        named = replace(
            mesh._to_draft(),
            polygons=draft.polygons,
            parents=self._cells_in(tree.roots[leaves]),
            boundaries={name: tree.midpoints.pieces(p) for name, p in mesh.boundaries.items()},
            curves=tree.curves,
        )
        finer = Mesh._from_checked(named)
        if len(tree.curves):
            validation.check_convex(finer)
            validation.check_curves(finer)
        _TREES[finer] = tree, leaves
        return Refinement(finer, tree, leaves)


def refine(mesh: Mesh, cells: Any) -> Mesh:
    """A new mesh in which these cells (indices, or a mask) are smaller, and maybe their neighbours.

    Curves, regions, named edges and cell data carry over. Shapes do not decay from call to call.
    """
    if not isinstance(mesh, Mesh):
        raise TypeError(f"expected a polyds.Mesh, not {type(mesh).__name__}")
    cells = np.unique(parse_cells(cells, mesh.cell_count, "refine: the cells"))
    state, marked = Refinement.of(mesh), cells
    while True:
        leaves = np.unique(state.leaves[marked])
        if not (allowed := state.tree.can_split[state.leaves[marked]]).all():
            raise MeshError(
                f"refine: {state.mesh.name_cell(marked[allowed.argmin()])} is as small as the "
                "precision of its coordinates allows; put the origin there to go on"
            )
        state = state.grown(state.tree.refined(leaves))
        # A cell that closed a gap was smaller than its leaf, and may need a second round.
        finer, found = state.mesh, state.mesh.locator(mesh.centroids[cells])
        is_large = finer.areas[found] > _AREA * mesh.areas[cells]
        is_large |= finer.diameters[found] > _DIAMETER * mesh.diameters[cells]
        marked = found[is_large & (found >= 0)]
        if len(marked) == 0:
            return finer
