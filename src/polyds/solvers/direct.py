"""Sparse factorisations: CHOLMOD where it is installed, SuperLU otherwise."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from polyds.common.arrays import Array
from polyds.errors import SolverError

Inverse = Callable[[Array], Array]


def cholmod(matrix: sparse.csr_array) -> Inverse | None:
    """The inverse of a symmetric matrix, or None if it is not positive definite."""
    import cvxopt
    import cvxopt.cholmod

    upper = sparse.triu(matrix, format="coo")
    rows, columns = (cvxopt.matrix(index.astype(np.int64)) for index in (upper.col, upper.row))
    lower = cvxopt.spmatrix(cvxopt.matrix(upper.data), rows, columns, matrix.shape)
    factor = cvxopt.cholmod.symbolic(lower)
    try:
        cvxopt.cholmod.numeric(lower, factor)
    except ArithmeticError:
        return None

    def inverse(right_side: Array) -> Array:
        solution = cvxopt.matrix(right_side)
        cvxopt.cholmod.solve(factor, solution)
        return np.asarray(solution).ravel()

    return inverse


def superlu(matrix: sparse.csr_array, pivot_threshold: float | None) -> Inverse:
    """With a threshold, pivots stay on the diagonal as far as it allows, for low fill."""
    options = {}
    if pivot_threshold is not None:
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": pivot_threshold,
            "options": {"SymmetricMode": True},
        }
    try:
        return splu(matrix.tocsc(), **options).solve
    except RuntimeError as error:
        raise SolverError(f"the linear system is singular ({error})") from None
