"""The saddle-point system in the H(div)-conforming basis (section 6.2.2 of the paper)."""

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.discrete.batches import CellBatch, map_batches
from polyds.discrete.conditions import Conditions
from polyds.discrete.forms import mixed_form
from polyds.discrete.operator import with_boundary
from polyds.discrete.skeleton import Skeleton
from polyds.elements.mixed.conforming import conforming_basis
from polyds.problem.equation import Equation


class ConformingSystem:
    """Unknowns: the skeleton's, then u on each edge, then u and p inside each cell.

    No multiplier is needed between cells, so those are left out of the solve. The ones on the
    boundary stand for p there, and carry the boundary conditions as in the hybrid form.

    Attributes:
        pressures: the unknowns of p.
    """

    def __init__(
        self, skeleton: Skeleton, equation: Equation, conditions: Conditions, threads: int
    ) -> None:
        mesh, space = skeleton.mesh, skeleton.space
        self._offsets = space.offsets(mesh)
        own_counts = np.diff(self._offsets) - mesh.sides * (space.order + 1)
        own_starts = 2 * skeleton.size + offsets_of(own_counts)
        part_sizes = np.diff(self._offsets) + mesh.sides * (space.order + 1)
        self.matrix = with_boundary(int(own_starts[-1]), part_sizes, skeleton, conditions)

        def transform(batch: CellBatch) -> tuple[Array, Array, Array]:
            systems, count = mixed_form(space, equation, batch)
            change = conforming_basis(space.mixed(batch.polygons))
            size = change.shape[1]
            systems[:, :size] = change @ systems[:, :size]
            systems[:, :, :size] = systems[:, :, :size] @ change.transpose(0, 2, 1)
            multipliers, signs = skeleton.of_cells(batch.corners)
            # Reversing an edge also reverses its normal.
            backwards = mesh.indices[batch.corners] > mesh.side_ends[batch.corners]
            outward = np.where(backwards, -1.0, 1.0)
            own = own_starts[batch.cells, None] + np.arange(count - multipliers.shape[1])
            unknowns = np.hstack([skeleton.size + multipliers, own, multipliers])
            flux_signs = signs * np.repeat(outward, space.order + 1, axis=1)
            signs = np.hstack([flux_signs, np.ones(own.shape), signs])
            self.matrix.put(batch.cells, unknowns, signs, systems)
            return unknowns[:, :count], signs[:, :count], change

        order, degree = space.potential_order, space.form_degree
        self._recovery = list(map_batches(transform, mesh, order, degree, "assembly", threads))
        self.loads = self.matrix.loads()
        self.pressures = np.concatenate(
            [unknowns[:, change.shape[1] :].ravel() for _, (unknowns, _, change) in self._recovery]
        )

    def recover(self, values: Array, load_weights: Array) -> Array:
        coefficients = np.empty(self._offsets[-1])
        for cells, (unknowns, signs, change) in self._recovery:
            local, size = values[unknowns] * signs, change.shape[1]
            local[:, :size] = np.einsum("cij,ci->cj", change, local[:, :size])
            coefficients[self._offsets[cells, None] + np.arange(local.shape[1])] = local
        return coefficients
