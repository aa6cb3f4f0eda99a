"""Where the functions of each cell's local system stand in a global vector.

A global vector has the shared unknowns, the skeleton's first, and then those that belong to one
cell alone. A factorisation eliminates the latter cell by cell.
"""

from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.discrete.batches import CellBatch
from polyds.discrete.skeleton import Skeleton
from polyds.elements.mixed.conforming import conforming_basis


@dataclass(frozen=True)
class CellUnknowns:
    """The unknowns of one batch; a local system has the own ones first.

    Attributes:
        own: their place in a global vector, cell after cell.
        shared, signs: (cells, n).
        change: in the conforming form, the functions of u in terms of the local basis.
    """

    cells: Array
    own: slice
    shared: Array
    signs: Array
    change: Array | None = None

    def own_part(self, vector: Array) -> Array:
        """A view (cells, own unknowns)."""
        return vector[self.own].reshape(len(self.cells), -1)

    def shared_part(self, vector: Array) -> Array:
        """(cells, n), in each cell's own direction of its edges."""
        return vector[self.shared] * self.signs

    def local(self, vector: Array) -> Array:
        """All unknowns of each cell's local system."""
        return np.hstack([self.own_part(vector), self.shared_part(vector)])

    def numbers(self) -> tuple[Array, Array]:
        """The places of those in a global vector, and their signs."""
        own = np.arange(self.own.start, self.own.stop).reshape(len(self.cells), -1)
        return np.hstack([own, self.shared]), np.hstack([np.ones(own.shape), self.signs])

    def add(self, local: Array, load: Array) -> None:
        """Add local loads (cells, functions) to a global one."""
        own = local.shape[1] - self.shared.shape[1]
        if self.change is not None:
            size = self.change.shape[1]
            local[:, :size] = np.einsum("cij,cj->ci", self.change, local[:, :size])
        self.own_part(load)[:] += local[:, :own]
        self.add_shared(local[:, own:], load)

    def add_shared(self, local: Array, load: Array) -> None:
        # An array from a cached kernel has a copy of the dtype, which `at` takes on its slow path.
        np.add.at(load, self.shared.ravel(), (local * self.signs).ravel().view(np.float64))


class Numbering:
    """For DS and for the hybrid form, in which only the skeleton's unknowns are shared.

    Attributes:
        groups: the cells of each batch.
        part_sizes: how many shared unknowns each cell has.
    """

    def __init__(self, skeleton: Skeleton, groups: list[Array]) -> None:
        self.skeleton, self.groups = skeleton, groups
        self.shared_size, self.part_sizes, own_counts = self._sizes()
        in_order = np.concatenate(groups)
        starts = self.shared_size + offsets_of(own_counts[in_order])
        self._own_counts, self._own_starts = own_counts, np.empty_like(own_counts)
        self._own_starts[in_order], self.size = starts[:-1], int(starts[-1])
        self._known: dict[int, CellUnknowns] = {}

    def _sizes(self) -> tuple[int, Array, Array]:
        """The number of shared unknowns, and for each cell those of its shared and its own."""
        space = self.skeleton.space
        shared = space.mesh.sides * space.potential_order
        own = np.diff(space.offsets) - (0 if space.is_mixed else shared)
        return self.skeleton.size, shared, own

    def of(self, batch: CellBatch) -> CellUnknowns:
        """For a batch of one of the `groups`."""
        first = int(batch.cells[0])
        if first not in self._known:
            start = int(self._own_starts[first])
            own = slice(start, start + int(self._own_counts[first]) * len(batch.cells))
            self._known[first] = self._number(batch, own)
        return self._known[first]

    def _number(self, batch: CellBatch, own: slice) -> CellUnknowns:
        return CellUnknowns(batch.cells, own, *self.skeleton.of_cells(batch.corners))

    @property
    def batches(self) -> list[CellUnknowns]:
        space = self.skeleton.space
        return [
            self._known.get(int(cells[0])) or self.of(space.batch(cells)) for cells in self.groups
        ]

    def coefficients(self, vector: Array) -> Array:
        """Those of each cell's basis, as a `DiscreteFunction` holds them."""
        space = self.skeleton.space
        out = np.empty(space.offsets[-1])
        for unknowns in self.batches:
            out[space.positions(unknowns.cells)] = self._local_coefficients(unknowns, vector)
        return out

    def _local_coefficients(self, unknowns: CellUnknowns, vector: Array) -> Array:
        if self.skeleton.space.is_mixed:
            return unknowns.own_part(vector)
        return np.hstack([unknowns.shared_part(vector), unknowns.own_part(vector)])


class ConformingNumbering(Numbering):
    """The H(div)-conforming basis (section 6.2.2 of the paper), in which nothing is eliminated.

    After the skeleton come u on each edge, and then u and p inside each cell. No multiplier is
    needed between cells, so those are left out of the solve. The ones on the boundary stand for p
    there, and carry the boundary conditions as in the hybrid form. So do those on an inner line,
    whose second side has fluxes of its own, at the very end.
    """

    def __init__(self, skeleton: Skeleton, groups: list[Array], ruled: Array) -> None:
        across = skeleton.mesh.corners_across(ruled)
        self._second_sides = np.sort(across[across != ruled])
        super().__init__(skeleton, groups)

    def _sizes(self) -> tuple[int, Array, Array]:
        space = self.skeleton.space
        local, on_edges = np.diff(space.offsets), space.mesh.sides * (space.order + 1)
        self._inner_starts = 2 * self.skeleton.size + offsets_of(local - on_edges)
        size = int(self._inner_starts[-1]) + len(self._second_sides) * (space.order + 1)
        return size, local + on_edges, np.zeros_like(local)

    def _number(self, batch: CellBatch, own: slice) -> CellUnknowns:
        skeleton, space, first = self.skeleton, self.skeleton.space, batch.cells[0]
        multipliers, signs = skeleton.of_cells(batch.corners)
        # Reversing an edge also reverses its normal.
        backwards = space.mesh.indices[batch.corners] > space.mesh.side_ends[batch.corners]
        flux_signs = signs * np.repeat(np.where(backwards, -1.0, 1.0), space.order + 1, axis=1)
        count = self._inner_starts[first + 1] - self._inner_starts[first]
        inner = self._inner_starts[batch.cells, None] + np.arange(count)
        fluxes = skeleton.size + skeleton.modes(space.mesh.corner_edges[batch.corners])
        apart = np.isin(batch.corners, self._second_sides)
        sides = np.searchsorted(self._second_sides, batch.corners[apart])[:, None]
        fluxes[apart] = (
            self._inner_starts[-1] + sides * (space.order + 1) + np.arange(space.order + 1)
        )
        return CellUnknowns(
            batch.cells,
            own,
            np.hstack([fluxes.reshape(multipliers.shape), inner, multipliers]),
            np.hstack([flux_signs, np.ones(inner.shape), signs]).astype(signs.dtype),
            conforming_basis(space.mixed(batch)),
        )

    def _local_coefficients(self, unknowns: CellUnknowns, vector: Array) -> Array:
        assert unknowns.change is not None
        size = self.skeleton.space.positions(unknowns.cells[:1]).size
        local, fluxes = unknowns.shared_part(vector)[:, :size], unknowns.change.shape[1]
        local[:, :fluxes] = np.einsum("cij,ci->cj", unknowns.change, local[:, :fluxes])
        return local
