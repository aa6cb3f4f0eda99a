"""The matrices of ds, for a user's own work."""

from typing import Any

import numpy as np
from scipy import sparse

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.constraints import free_unknowns
from polyds.discrete.discretization import Discretization
from polyds.discrete.forms import LocalSystem, SerendipityTables, Terms
from polyds.discrete.operator import Operator
from polyds.errors import ProblemError
from polyds.mesh.mesh import Mesh
from polyds.problem.problem import Problem
from polyds.solution.result import Result
from polyds.solution.solution import Solution
from polyds.solvers.setup import discretize, watched


class System:
    """`stiffness @ x = load` holds in the rows that are `free`; elsewhere x is `given`.

    The first unknowns are the values at the mesh's points. On the edges of a `total_flux` rule, one
    of them stands for all, and the others have empty rows.

    Attributes:
        stiffness: SciPy's CSR, with every term of the equation and the Robin rules.
        mass: the same for (s p, w), with s the `storage`.
        load: from the source and the rules, but without the Dirichlet values.
        free: a mask of the unknowns to solve for.
        given: the Dirichlet values, and zero at the free unknowns.
    """

    def __init__(self, discretization: Discretization) -> None:
        self._discretization = discretization
        space, equation = discretization.space, discretization.equation
        numbering, skeleton = discretization.numbering, discretization.skeleton
        parts: dict[int, tuple[sparse.coo_array, sparse.coo_array]] = {}

        def form(batch: CellBatch) -> LocalSystem:
            tables, place = SerendipityTables(space, batch), numbering.of(batch).numbers()
            stiffness = tables.matrices(Terms.of(equation, tables.at))
            mass = tables.mass(equation.storage(tables.at))
            parts[int(batch.cells[0])] = self._sparse(*place, stiffness), self._sparse(*place, mass)
            source = discretization.source(batch, tables.points)
            return LocalSystem(stiffness, tables.loads(source[:, None]))

        operator = Operator(discretization, form, keeps_level=False)
        robin = self._sparse(*discretization.conditions.edge_matrices(skeleton))
        self.stiffness = _total([robin, *(parts[first][0] for first in sorted(parts))])
        self.mass = _total([parts[first][1] for first in sorted(parts)])
        self.load, own = operator.loads[0], (0, numbering.size - skeleton.size)
        self.load[: skeleton.size] += discretization.conditions.load(skeleton)
        self.free = np.pad(free_unknowns(operator), own, constant_values=True)
        self.given = np.where(self.free, 0.0, np.pad(discretization.boundary_values(), own))

    def _sparse(self, numbers: Array, signs: Array, matrices: Array) -> sparse.coo_array:
        rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
        values, size = (
            matrices * signs[:, :, None] * signs[:, None],
            self._discretization.numbering.size,
        )
        return sparse.coo_array((values.ravel(), (rows.ravel(), columns.ravel())), (size, size))

    def solution(self, vector: Any) -> Solution:
        """The function with these unknowns: all of them, or the free ones beside the `given`."""
        values = np.asarray(vector)
        if values.dtype.kind not in "iuf" or values.shape not in [
            self.free.shape,
            (self.free.sum(),),
        ]:
            raise ProblemError(
                f"solution: expected {len(self.free)} real numbers, or the {self.free.sum()} free "
                f"ones, not an array of {values.dtype} with shape {values.shape}"
            )
        whole = self.given.copy()
        whole[self.free if len(values) < len(whole) else ...] = values
        function = self._discretization.function(whole)
        parts = function.space, function.equation, function.coefficients
        return Solution(Result(*parts, problem=self._discretization.problem))


def _total(parts: list[sparse.coo_array]) -> sparse.csr_array:
    rows, columns, values = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("row", "col", "data")
    )
    return sparse.csr_array((values, (rows, columns)), parts[0].shape)


def assemble(
    mesh: Mesh,
    problem: Problem,
    order: int = 2,
    *,
    lines: str = "simple",
    s: str = "N-2",
    threads: int = 1,
    split_bad_cells: bool = True,
) -> System:
    """The ds matrices of a linear problem that does not depend on t; keywords as for `solve`."""
    options = "hybrid", lines, s, "auto", threads, split_bad_cells
    discretization = discretize(mesh, problem, "ds", order, *options, caller="assemble")
    with watched(discretization, steady=False, with_storage=True):
        return System(discretization)
