"""The global system of a method, and the way back from its unknowns to each cell's coefficients."""

from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from polyds.common.arrays import Array
from polyds.elements.dense import eliminate
from polyds.problem.equation import Equation
from polyds.solvers.batches import CellBatch, map_batches
from polyds.solvers.conditions import Conditions
from polyds.solvers.forms import LOADS, mixed_form, serendipity_form
from polyds.solvers.skeleton import Skeleton
from polyds.solvers.sparse import SparseSystem


class GlobalSystem(Protocol):
    """The skeleton's unknowns come first. `loads` is (size, 2): the problem's, and f = 1."""

    matrix: csr_array
    loads: Array

    def recover(self, values: Array, load_weights: Array) -> Array:
        """The flat coefficients of all cells, for a solution with this mix of the loads."""
        ...


class CondensedSystem:
    """The system on the skeleton that is left when each cell's own unknowns are eliminated."""

    def __init__(
        self, skeleton: Skeleton, equation: Equation, conditions: Conditions, threads: int
    ) -> None:
        self._skeleton = skeleton
        mesh, space = skeleton.mesh, skeleton.space
        form = mixed_form if space.is_mixed else serendipity_form

        def condense(batch: CellBatch) -> tuple[Array, int, Array, Array]:
            systems, inner_count = form(space, equation, batch)
            eliminate(systems, inner_count)
            return systems, inner_count, *skeleton.of_cells(batch.corners)

        groups = [skeleton.of_cells(corners)[0] for _, corners in mesh.by_sides()]
        sparse = SparseSystem(skeleton.size, groups, LOADS)
        self._recovery = []
        batches = map_batches(
            condense, mesh, space.potential_order, space.form_degree, "assembly", threads
        )
        for cells, (systems, inner_count, unknowns, signs) in batches:
            sparse.add(unknowns, signs, systems, inner_count)
            self._recovery.append(
                (cells, unknowns, signs, systems[:, :inner_count, inner_count:].copy())
            )
        sparse.add(*conditions.edge_systems(skeleton))
        self.matrix, self.loads = sparse.matrix, sparse.loads

    def recover(self, values: Array, load_weights: Array) -> Array:
        space = self._skeleton.space
        offsets = space.offsets(self._skeleton.mesh)
        coefficients = np.empty(offsets[-1])
        for cells, unknowns, signs, response in self._recovery:
            shared = values[unknowns] * signs
            causes = np.hstack([-shared, np.tile(load_weights, (len(cells), 1))])
            own = np.einsum("cij,cj->ci", response, causes)
            local = own if space.is_mixed else np.hstack([shared, own])
            coefficients[offsets[cells, None] + np.arange(local.shape[1])] = local
        return coefficients
