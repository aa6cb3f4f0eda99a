"""A method at an order on a mesh: its local bases, their sizes, and work on batches of cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.common.limits import MAX_SIDES, check_order, is_integer
from polyds.common.progress import Progress
from polyds.common.revolution import density
from polyds.common.threads import map_in_threads
from polyds.discrete.batches import CellBatch
from polyds.elements import polynomials
from polyds.elements.mixed.basis import MixedBasis, scalar_degree
from polyds.elements.quadrature import triangle_rule
from polyds.elements.serendipity.basis import Choices, Potentials, SerendipityBasis
from polyds.elements.serendipity.curved import CurvedBasis
from polyds.elements.serendipity.fan import FanBasis
from polyds.elements.shape import fan_dimension, serendipity_dimension
from polyds.errors import SolverError
from polyds.mesh.axis import check_half_plane
from polyds.mesh.mesh import Mesh

Result = TypeVar("Result")
# Functions × points in one batch: enough to hide Python's overhead, few enough to stay in cache.
_TABLE_ENTRIES = 200_000


@dataclass(frozen=True, eq=False)
class Space:
    """A cell's coefficients are those of its DS basis, or its vector and then its scalar basis.

    On the cells listed in `fans`, polynomials on triangles take the place of DS. If it
    `is_axisymmetric`, the rules of its batches integrate over the body of revolution.
    """

    mesh: Mesh
    method: str
    order: int
    choices: Choices = field(default_factory=Choices)
    threads: int = 1
    fans: Array = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    is_axisymmetric: bool = False

    def __post_init__(self) -> None:
        check_order(self.method, self.order)
        if not is_integer(self.threads) or self.threads < 1:
            raise SolverError(f"threads: expected a whole number from 1, not {self.threads!r}")
        if self.is_axisymmetric:
            check_half_plane(self.mesh)
        # A NumPy integer of another width would compile every kernel again.
        object.__setattr__(self, "order", int(self.order))

    @property
    def is_mixed(self) -> bool:
        return self.method != "ds"

    @property
    def potential_order(self) -> int:
        """The order of the DS space that is used, itself or through its curls."""
        return self.order + self.is_mixed

    @property
    def scalar_degree(self) -> int:
        return scalar_degree(self.method, self.order)

    @property
    def form_degree(self) -> int:
        """The degree of the rule in the bilinear forms and the load.

        Two more than 2r matter to low orders on coarse meshes, and to the mass balance.
        """
        return 2 * self.potential_order + (2 if self.is_mixed or self.order < 3 else 0)

    @property
    def accurate_degree(self) -> int:
        """The degree of the rule in errors and bounds, where gradients are not corrected."""
        return 2 * self.potential_order + 6

    def serendipity(self, batch: CellBatch) -> Potentials:
        basis = self.on_chords(batch)
        if batch.polygons.bulges is None:
            return basis
        # A fan's functions are polynomials, which the rule integrates well enough.
        return CurvedBasis(basis, needs_correction=not self.is_fan[batch.cells[0]])

    def on_chords(self, batch: CellBatch) -> Potentials:
        if self.is_fan[batch.cells[0]]:
            return FanBasis(batch.polygons, self.potential_order)
        return SerendipityBasis(batch.polygons, self.potential_order, self.choices)

    def mixed(self, batch: CellBatch) -> MixedBasis:
        potentials = self.serendipity(replace(batch, polygons=batch.polygons.in_plane()))
        return MixedBasis(potentials, self.scalar_degree, batch.polygons)

    # Sizes

    @cached_property
    def volumes(self) -> Array:
        """The area of each cell, or by Pappus's rule the volume of its ring."""
        return np.asarray(
            self.mesh.areas * density(self.is_axisymmetric, self.mesh.centroids[:, 0])
        )

    @cached_property
    def densities(self) -> Array:
        """The greatest on each cell."""
        mesh = self.mesh
        if not self.is_axisymmetric:
            return np.ones(mesh.cell_count)
        traced = mesh.traced()
        return density(True, traced.per_cell(np.maximum, traced.points[traced.indices, 0]))

    @cached_property
    def is_fan(self) -> Array:
        return np.bincount(self.fans, minlength=self.mesh.cell_count) > 0

    @cached_property
    def _potential_sizes(self) -> Array:
        """The dimension of each cell's DS space, or of its fan."""
        sizes = [
            [dimension(sides, self.potential_order) for sides in range(MAX_SIDES + 1)]
            for dimension in (serendipity_dimension, fan_dimension)
        ]
        return np.array(sizes)[self.is_fan.astype(int), self.mesh.sides]

    @cached_property
    def offsets(self) -> Array:
        """Where each cell's coefficients start in a flat array: (cells + 1,)."""
        # Mixed methods have the curls but that of a constant, x P_s and P_s.
        more = 2 * polynomials.dimension(self.scalar_degree) - 1 if self.is_mixed else 0
        return offsets_of(self._potential_sizes + more)

    def positions(self, cells: Array) -> Array:
        """Those of the coefficients of one batch's cells in the flat array: (cells, functions)."""
        size = self.offsets[cells[0] + 1] - self.offsets[cells[0]]
        return self.offsets[cells, None] + np.arange(size)

    @property
    def dimension(self) -> int:
        """The dimension of the global space, boundary included; for mixed methods, of V × W."""
        mesh = self.mesh
        inner = self.offsets[-1] - len(mesh.indices) * self.potential_order
        if self.is_mixed:
            return int(inner + len(mesh.edges) * (self.order + 1))
        vertices = np.count_nonzero(np.bincount(mesh.indices))
        return int(inner + vertices + len(mesh.edges) * (self.order - 1))

    # Batches

    def batch(self, cells: Array) -> CellBatch:
        """The cells must be one of the `groups`."""
        return CellBatch.of(self.mesh, cells, self.is_axisymmetric)

    def groups(self, cells: Array, points_per_side: float) -> Iterator[Array]:
        """Positions in `cells`, in groups that have one kind of basis and fit in a batch."""
        sides = self.mesh.sides[cells]
        kinds = 4 * sides + 2 * self.mesh.is_curved[cells] + self.is_fan[cells]
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            group = np.flatnonzero(kinds == kind)
            entries = self._potential_sizes[cells[group[0]]] * sides[group[0]] * points_per_side
            size = max(int(_TABLE_ENTRIES / entries), 1)
            yield from np.array_split(group, -(-len(group) // size))

    def partition(self, degree: int, scale: int = 1) -> list[Array]:
        """All cells, grouped for a rule of this degree; `scale` is for work with small tables."""
        points_per_side = triangle_rule(degree).shape[1] / scale
        return list(self.groups(np.arange(self.mesh.cell_count), points_per_side))

    def map(
        self, work: Callable[[CellBatch], Result], groups: list[Array], task: str
    ) -> Iterator[tuple[Array, Result]]:
        """Each group's cells and result, in an order that does not depend on the threads."""
        results = map_in_threads(lambda cells: work(self.batch(cells)), groups, self.threads)
        progress, done, total = Progress(task), 0, sum(map(len, groups))
        for cells, result in zip(groups, results, strict=True):
            done += len(cells)
            progress.update(f"{done:,} of {total:,} cells")
            yield cells, result

    def per_cell(
        self, work: Callable[[CellBatch], Array], task: str, beside: "Space | None" = None
    ) -> Array:
        """For work that returns (k, cells in the batch): (k, cells in the mesh).

        The batches suit the space `beside` as well.
        """
        groups = self.partition(self.accurate_degree)
        if beside is not None:
            groups = [cells[rows] for cells in groups for rows in beside.groups(cells, 1)]
        results = [result for _, result in self.map(work, groups, task)]
        out = np.empty((len(results[0]), self.mesh.cell_count))
        out[:, np.concatenate(groups)] = np.concatenate(results, axis=1)
        return out
