"""Choosing and running a linear solver. A failure is an error, never a result."""

import numpy as np
from scipy import sparse

from polyds.common.arrays import Array
from polyds.common.progress import log
from polyds.errors import SolverError
from polyds.solvers import direct, multilevel
from polyds.solvers.options import has_cholmod
from polyds.solvers.skeleton import Skeleton
from polyds.solvers.sparse import restricted

# Above this many unknowns the two-level method beats CHOLMOD, and SuperLU.
_ITERATIVE_FROM = {True: 300_000, False: 40_000}
_LARGEST_CONDITION = 1e14
_LARGEST_BACKWARD_ERROR = 1e-9
_ROUNDING = 2e-15
_REFINEMENTS = 2


class LinearSolver:
    """Solves for the `free` unknowns of a system, given the others.

    `kind` is "definite" (known to be symmetric positive definite), "general" or "saddle".
    """

    def __init__(
        self, matrix: sparse.csr_array, free: Array, kind: str, solver: str, skeleton: Skeleton
    ) -> None:
        if not np.isfinite(matrix.data).all():
            raise SolverError(
                "the linear system is singular within a cell, or its entries overflow"
            )
        self._full, self._free, self._kind = matrix, free, kind
        scale = _equilibration(matrix, free) if kind == "saddle" else _diagonal_scale(matrix)
        self._scale, self._matrix = scale[free], restricted(matrix, free, scale)
        if not free.any():
            return
        large = len(self._scale) > _ITERATIVE_FROM[has_cholmod()]
        self._may_fall_back = solver == "auto" and kind == "definite" and large
        self._iterative = solver == "cg" or self._may_fall_back
        if self._iterative:
            self._inverse = multilevel.conjugate_gradients(self._matrix, skeleton, free, scale)
        else:
            self._inverse = self._factorize(solver)

    def _factorize(self, solver: str) -> direct.Inverse:
        if self._kind == "definite":
            use_cholmod = solver != "superlu" and has_cholmod()
            return (use_cholmod and direct.cholmod(self._matrix)) or direct.superlu(
                self._matrix, 0.0
            )
        inverse = direct.superlu(self._matrix, None if self._kind == "saddle" else 0.01)
        # Two steps of inverse iteration estimate the condition number.
        probe = inverse(np.random.default_rng(0).standard_normal(len(self._scale)))
        condition = np.linalg.norm(inverse(probe / np.linalg.norm(probe)))
        if not condition < _LARGEST_CONDITION:
            raise SolverError(
                f"the linear system is singular (its condition number is about {condition:.0e}); "
                "check the boundary conditions, and whether `reaction` is minus an eigenvalue"
            )
        return inverse

    def solve(self, load: Array, given: Array) -> Array:
        """All unknowns; `given` holds the values of those that are not free, and zeros."""
        values = given.copy()
        if self._free.any():
            right_side = (load - self._full @ given)[self._free] * self._scale
            values[self._free] = self._solve_scaled(right_side) * self._scale
        return values

    def _solve_scaled(self, right_side: Array) -> Array:
        try:
            solution = self._inverse(right_side)
        except SolverError as error:
            if not self._may_fall_back:
                raise
            log.info("%s; switching to it", error)
            self._inverse = self._factorize("direct")
            self._iterative = self._may_fall_back = False
            solution = self._inverse(right_side)
        size = np.linalg.norm(right_side) + np.linalg.norm(solution)
        for step in range(_REFINEMENTS + 1):
            remainder = right_side - self._matrix @ solution
            residual = np.linalg.norm(remainder)
            if step == _REFINEMENTS or self._iterative or not residual > _ROUNDING * size:
                break
            solution += self._inverse(remainder)
        if not (np.isfinite(size) and residual <= _LARGEST_BACKWARD_ERROR * size):
            raise SolverError(
                f"the linear solver failed (relative residual {residual / size:.0e}): the system "
                "is singular or too ill-conditioned"
            )
        return solution


def _diagonal_scale(matrix: sparse.csr_array) -> Array:
    diagonal = np.abs(matrix.diagonal())
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def _equilibration(matrix: sparse.csr_array, free: Array) -> Array:
    """Ruiz's scaling, after the diagonal one: a saddle-point matrix has zeros on its diagonal."""
    scale = _diagonal_scale(matrix)
    for _ in range(8):
        largest = abs(restricted(matrix, free, scale)).max(axis=1).toarray().ravel()
        scale[free] /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return scale
