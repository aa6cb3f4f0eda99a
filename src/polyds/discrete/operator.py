"""The global system of a method, and the way back from its unknowns to each cell's coefficients."""

from typing import Protocol

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch, map_batches
from polyds.discrete.conditions import Conditions
from polyds.discrete.forms import LOADS, is_plain_diffusion, mixed_form, serendipity_form
from polyds.discrete.skeleton import Skeleton
from polyds.elements.polynomials import dimension
from polyds.linalg.dense import eliminate
from polyds.linalg.parts import LocalSystems
from polyds.problem.equation import Equation


class GlobalSystem(Protocol):
    """The skeleton's unknowns come first. `loads` is (size, 2): the problem's, and f = 1."""

    matrix: LocalSystems
    loads: Array

    def recover(self, values: Array, load_weights: Array) -> Array:
        """The flat coefficients of all cells, for a solution with this mix of the loads."""
        ...


def with_boundary(
    size: int, cell_sizes: Array, skeleton: Skeleton, conditions: Conditions
) -> LocalSystems:
    """Room for a part on each cell, followed by the parts of the boundary conditions."""
    count, edges = len(cell_sizes), len(conditions.cells)
    part_sizes = np.append(cell_sizes, np.full(edges, skeleton.space.order + 1))
    matrix = LocalSystems(size, np.append(np.arange(count), conditions.cells), part_sizes, LOADS)
    matrix.put(count + np.arange(edges), *conditions.edge_systems(skeleton))
    return matrix


class CondensedSystem:
    """The system on the skeleton that is left when each cell's own unknowns are eliminated."""

    def __init__(
        self, skeleton: Skeleton, equation: Equation, conditions: Conditions, threads: int
    ) -> None:
        self._skeleton = skeleton
        mesh, space = skeleton.mesh, skeleton.space
        form = mixed_form if space.is_mixed else serendipity_form

        self.matrix = with_boundary(
            skeleton.size, mesh.sides * space.potential_order, skeleton, conditions
        )
        self.matrix.constant = skeleton.constant()
        if not (equation.has_reaction or equation.has_velocity):
            self.matrix.floating_parts = mesh.cell_count

        def condense(batch: CellBatch) -> tuple[Array, Array, Array]:
            systems, inner_count = form(space, equation, batch)
            eliminate(systems, inner_count)
            unknowns, signs = skeleton.of_cells(batch.corners)
            self.matrix.put(batch.cells, unknowns, signs, systems, inner_count)
            return unknowns, signs, systems[:, :inner_count, inner_count:].copy()

        order, degree = space.potential_order, space.form_degree
        scale = 2 if space.is_mixed or not is_plain_diffusion(equation) else 4
        self._recovery = list(
            map_batches(condense, mesh, order, degree, "assembly", threads, scale)
        )
        self.loads = self.matrix.loads()

    def recover(self, values: Array, load_weights: Array) -> Array:
        space = self._skeleton.space
        offsets = space.offsets(self._skeleton.mesh)
        coefficients = np.empty(offsets[-1])
        for cells, (unknowns, signs, response) in self._recovery:
            shared = values[unknowns] * signs
            # As in a product with the matrix, the flux should not see the level of p.
            level = shared[:, :1] * (space.is_mixed and self.matrix.floating_parts > 0)
            varying = shared - level * self.matrix.constant[unknowns]
            causes = np.hstack([-varying, np.tile(load_weights, (len(cells), 1))])
            local = np.einsum("cij,cj->ci", response, causes)
            if space.is_mixed:
                local[:, -dimension(space.scalar_degree)] += level[:, 0]
            else:
                local = np.hstack([shared, local])
            coefficients[offsets[cells, None] + np.arange(local.shape[1])] = local
        return coefficients
