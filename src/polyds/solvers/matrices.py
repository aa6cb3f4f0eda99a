"""The matrices of ds, for a user's own work."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from polyds.common.arrays import Array
from polyds.discrete import own_forms
from polyds.discrete.assembler import Assembler
from polyds.discrete.discretization import Discretization
from polyds.discrete.options import Options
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
        stiffness: SciPy's CSR, with every term of the equation, the Robin rules and the lines.
        mass: the same for (s p, w), with s the `storage`.
        load: from the source and the rules, but without the Dirichlet values.
        free: a mask of the unknowns to solve for.
        given: the Dirichlet values, and zero at the free unknowns.
    """

    def __init__(self, discretization: Discretization) -> None:
        self._discretization, self._assembler = discretization, Assembler(discretization)
        equation, assembler = discretization.equation, self._assembler
        conditions, skeleton = discretization.conditions, discretization.skeleton
        on_edges = [own[1:] for own in conditions.line_matrices(skeleton)]
        self.stiffness = assembler.scattered([*on_edges, conditions.edge_matrices(skeleton)])
        self.stiffness += assembler.matrix(lambda t, _: t.matrices(equation.values(t.at)))
        self.mass = assembler.matrix(lambda t, _: t.matrices({"reaction": equation.storage(t.at)}))
        operator = assembler.operator()
        self.load, own = operator.loads[0], (0, len(operator.loads[0]) - operator.matrix.size)
        self.free = np.pad(
            discretization.constraints.free(operator.matrix), own, constant_values=True
        )
        self.given = np.where(self.free, 0.0, np.pad(discretization.boundary_values(), own))

    def matrix(self, form: Callable[..., Any], where: Any = None) -> sparse.csr_array:
        """∫ form(u, v, at) over the domain, or along the edges that `where` selects.

        `u` and `v` have `value` and `grad`, and `v` gives the row. `at` has `x` and `y`, and on
        edges the outward `normal` too.
        """
        return self._assembler.scattered(
            list(own_forms.parts(self._discretization, form, 2, where))
        )

    def vector(self, form: Callable[..., Any], where: Any = None) -> Array:
        """∫ form(v, at), in the same way."""
        total = np.zeros(len(self.load))
        for unknowns, signs, local in own_forms.parts(self._discretization, form, 1, where):
            np.add.at(total, unknowns, signs * local)
        return total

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
    options = Options("hybrid", lines, s, "auto", threads, split_bad_cells)
    discretization = discretize(mesh, problem, "ds", order, options, caller="assemble")
    with watched(discretization, steady=False, with_storage=True):
        return System(discretization)
