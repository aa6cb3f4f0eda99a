"""Choosing and running a linear solver. A failure is an error, never a result."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from polyds.common.arrays import Array
from polyds.common.progress import log
from polyds.errors import SolverError
from polyds.linalg.cholesky import Cholesky
from polyds.linalg.dissection import dissect
from polyds.linalg.lu import BlockLu
from polyds.linalg.multilevel import Inverse, conjugate_gradients
from polyds.linalg.parts import CellMatrix
from polyds.linalg.structure import Structure

# `auto` iterates where the Cholesky factor would take more than 4 GB.
_LARGEST_FACTOR = 500_000_000
_LARGEST_CONDITION = 1e14
_LARGEST_BACKWARD_ERROR = 1e-9
_ROUNDING = 2e-15
_HIGH_CONTRAST = 1e3
_REFINEMENTS = 2
# With this residual for a random right side, refinement reaches rounding.
_SOUND = 1e-6


class LinearSolver:
    """Solves for the `free` unknowns of a system, given the others.

    `kind` is "definite" (known to be symmetric positive definite), "general" or "saddle".
    """

    def __init__(
        self, matrix: CellMatrix, free: Array, kind: str, solver: str, structure: Structure
    ) -> None:
        if not np.isfinite(matrix.parts.values.sum()):
            raise SolverError(
                "the linear system is singular within a cell, or its entries overflow"
            )
        self._matrix, self._free, self._kind, self._structure = matrix, free, kind, structure
        self._scale = _equilibration(matrix, free) if kind == "saddle" else _diagonal_scale(matrix)
        self._is_our_choice = solver == "auto"
        if free.any():
            self._inverse = self._prepare(solver)

    def _prepare(self, solver: str) -> Inverse:
        """An inverse that takes and gives vectors over all unknowns."""
        free, scale, self._iterative = self._free, self._scale, solver == "cg"
        if self._kind == "definite" and solver in ("auto", "direct"):
            cholesky = Cholesky(
                self._matrix, dissect(self._matrix, free, self._structure.cell_graph())
            )
            self._iterative = solver == "auto" and cholesky.entries > _LARGEST_FACTOR
            # Rounding on a bad cell can leave a pivot negative, which only LU can take.
            if not self._iterative and cholesky.factorize():
                return cholesky.solve
            del cholesky
        elif self._kind == "general" and solver in ("auto", "direct"):
            lu = BlockLu(self._matrix, dissect(self._matrix, free, self._structure.cell_graph()))
            if lu.factorize(scale) and self._is_sound(lu.solve):
                return lu.solve
            del lu
        scaled = self._matrix.to_csr(free, scale)
        if self._iterative:
            on_free = conjugate_gradients(scaled, self._structure, free, scale)
        else:
            on_free = _superlu(scaled, self._kind)

        def inverse(right_side: Array) -> Array:
            solution = np.zeros(len(free))
            solution[free] = on_free((scale * right_side)[free])
            return scale * solution

        return inverse

    def _is_sound(self, inverse: Inverse) -> bool:
        """Whether it solves a random system well. If not, SuperLU pivots more, or says why."""
        weights = self._scale * self._free
        probe = np.random.default_rng(0).standard_normal(len(weights)) * self._free
        solution = inverse(probe / self._scale)
        residual = np.linalg.norm(probe - weights * (self._matrix @ solution))
        return bool(residual < _SOUND * np.linalg.norm(probe))

    @cached_property
    def _is_sensitive(self) -> bool:
        """With a high contrast, a residual at the level of rounding may still hide an error."""
        levels = self._scale[self._free & (self._matrix.constant > 0)]
        return bool(len(levels) and levels.max() ** 2 > _HIGH_CONTRAST * levels.min() ** 2)

    def solve(self, load: Array, given: Array) -> tuple[Array, Array]:
        """All unknowns, and the residual. `given` has the values of those not free, and zeros."""
        right_side = load - self._matrix @ given if given.any() else load
        if not self._free.any():
            return given.copy(), right_side
        weights = self._scale * self._free
        try:
            solution = self._inverse(right_side)
        except SolverError as error:
            if not (self._iterative and self._is_our_choice):
                raise
            log.info("%s; switching to it", error)
            self._inverse = self._prepare("direct")
            solution = self._inverse(right_side)
        values = given + solution
        size = np.linalg.norm(weights * right_side) + np.linalg.norm(values / self._scale)
        for step in range(_REFINEMENTS + 1):
            remainder = load - self._matrix @ values
            residual = np.linalg.norm(weights * remainder)
            accurate = self._iterative or not residual > _ROUNDING * size
            if step == _REFINEMENTS or (accurate and (step > 0 or not self._is_sensitive)):
                break
            values += self._inverse(remainder)
        if not (np.isfinite(size) and residual <= _LARGEST_BACKWARD_ERROR * size):
            raise SolverError(
                f"the linear solver failed (relative residual {residual / size:.0e}): the system "
                "is singular or too ill-conditioned"
            )
        return values, remainder


def _superlu(matrix: sparse.csr_array, kind: str) -> Inverse:
    # Pivots on the diagonal keep the fill low, but a saddle-point matrix has zeros there.
    on_diagonal = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0.0 if kind == "definite" else 0.01,
        "options": {"SymmetricMode": True},
    }
    try:
        inverse = splu(matrix.tocsc(), **({} if kind == "saddle" else on_diagonal)).solve
    except RuntimeError as error:
        raise SolverError(f"the linear system is singular ({error})") from None
    if kind != "definite":
        # Two steps of inverse iteration estimate the condition number.
        probe = inverse(np.random.default_rng(0).standard_normal(matrix.shape[0]))
        condition = np.linalg.norm(inverse(probe / np.linalg.norm(probe)))
        if not condition < _LARGEST_CONDITION:
            raise SolverError(
                f"the linear system is singular (its condition number is about {condition:.0e}); "
                "check the boundary conditions, and whether `reaction` is minus an eigenvalue"
            )
    return inverse


def _diagonal_scale(matrix: CellMatrix) -> Array:
    diagonal = np.abs(matrix.diagonal)
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def _equilibration(matrix: CellMatrix, free: Array) -> Array:
    """Ruiz's scaling, after the diagonal one: a saddle-point matrix has zeros on its diagonal."""
    scale = _diagonal_scale(matrix)
    for _ in range(8):
        largest = abs(matrix.to_csr(free, scale)).max(axis=1).toarray().ravel()
        scale[free] /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return scale
