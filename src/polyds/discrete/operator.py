"""Forming an operator: local matrices, with each cell's own unknowns eliminated as they come."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.discretization import Discretization
from polyds.discrete.forms import LocalSystem
from polyds.discrete.numbering import CellUnknowns
from polyds.elements.polynomials import dimension
from polyds.linalg.dense import eliminate, eliminate_loads
from polyds.linalg.parts import CellMatrix

Form = Callable[[CellBatch], LocalSystem]


@dataclass(frozen=True)
class _Elimination:
    """With local matrices [[A, B], [C, D]]: A⁻¹B, and the steps that `eliminate_loads` repeats."""

    unknowns: CellUnknowns
    response: Array
    steps: Array


class Operator:
    """A linear operator on global vectors, which takes any number of loads.

    Attributes:
        matrix: what is left of it on the shared unknowns: a part for each cell, then for each edge
            of a line with a property, and then for each edge of the boundary conditions.
        loads: global vectors: those that its form gave along with the matrices.
    """

    def __init__(self, discretization: Discretization, form: Form, has_null_space: bool) -> None:
        """`has_null_space` says that the matrices of the cells map a constant to zero."""
        self.discretization = discretization
        space, numbering = discretization.space, discretization.numbering
        self.matrix = _with_boundary(discretization)
        if not discretization.is_conforming:
            self.matrix.constant = discretization.skeleton.constant()
            floating = len(self.matrix.cells) - len(discretization.conditions.cells)
            self.matrix.floating_parts = floating * has_null_space
        self._eliminations: list[_Elimination] = []
        self.loads: list[Array] = []

        def condense(batch: CellBatch) -> tuple[_Elimination, Array]:
            unknowns, system = numbering.of(batch), form(batch)
            return self._eliminate(unknowns, system), system.loads

        for _, (elimination, loads) in space.map(condense, numbering.groups, "assembly"):
            self._eliminations.append(elimination)
            self.loads = self.loads or [np.zeros(numbering.size) for _ in loads[0]]
            for load, local in zip(self.loads, loads.transpose(1, 0, 2), strict=True):
                elimination.unknowns.add(local, load)

    def _eliminate(self, unknowns: CellUnknowns, system: LocalSystem) -> _Elimination:
        matrices, own = system.matrices, system.matrices.shape[1] - unknowns.shared.shape[1]
        if unknowns.change is not None:
            change, size = unknowns.change, unknowns.change.shape[1]
            matrices[:, :size] = change @ matrices[:, :size]
            matrices[:, :, :size] = matrices[:, :, :size] @ change.transpose(0, 2, 1)
        eliminate(matrices, own)
        self.matrix.put(unknowns.cells, unknowns.shared, unknowns.signs, matrices, own)
        steps = matrices[:, :, min(system.first_loaded, own) : own]
        return _Elimination(unknowns, matrices[:, :own, own:].copy(), steps.copy())

    def condense(self, load: Array) -> Array:
        """The load on `matrix`, followed by the own unknowns for shared ones of zero."""
        out = load.copy()
        for elimination in self._eliminations:
            unknowns = elimination.unknowns
            if own := elimination.response.shape[1]:
                local = np.zeros(elimination.steps.shape[:2])
                local[:, :own] = unknowns.own_part(load)
                eliminate_loads(elimination.steps, own, local)
                unknowns.own_part(out)[:] = local[:, :own]
                unknowns.add_shared(local[:, own:], out)
        return out

    def expand(self, shared: Array, condensed: Array) -> Array:
        """The global vector with these shared unknowns that solves each cell's own equations."""
        space = self.discretization.space
        out = np.concatenate([shared, condensed[len(shared) :]])
        for elimination in self._eliminations:
            if elimination.response.size:
                unknowns = elimination.unknowns
                around, own = unknowns.shared_part(shared), unknowns.own_part(out)
                # As in a product with the matrix, the flux should not see the level of p.
                has_level = space.is_mixed and self.matrix.floating_parts > 0
                level = around[:, :1] * has_level
                varying = around - level * self.matrix.constant[unknowns.shared]
                own -= np.einsum("cij,cj->ci", elimination.response, varying)
                if has_level:
                    own[:, -dimension(space.scalar_degree)] += level[:, 0]
        return out


def _with_boundary(discretization: Discretization) -> CellMatrix:
    """Room for a part on each cell, followed by the parts of the lines and the conditions."""
    numbering, conditions = discretization.numbering, discretization.conditions
    start, skeleton = discretization.mesh.cell_count, discretization.skeleton
    everywhere = np.arange(len(conditions.cells)), *conditions.edge_matrices(skeleton)
    groups = [*conditions.line_matrices(skeleton), everywhere]
    cells = [conditions.cells[rows] for rows, *_ in groups]
    sizes = [np.full(len(rows), unknowns.shape[1]) for rows, unknowns, *_ in groups]
    matrix = CellMatrix(
        numbering.shared_size,
        np.concatenate([np.arange(start), *cells]),
        np.concatenate([numbering.part_sizes, *sizes]),
    )
    for rows, unknowns, signs, matrices in groups:
        matrix.put(start + np.arange(len(rows)), unknowns, signs, matrices)
        start += len(rows)
    return matrix
