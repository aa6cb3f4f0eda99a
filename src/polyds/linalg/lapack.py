"""SciPy's BLAS and LAPACK, called from kernels on blocks of larger arrays.

A block is a view with contiguous rows. LAPACK sees it as its transpose.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from polyds.common.arrays import Array
from polyds.common.jit import kernel, subroutine


def _routine(library: str, name: str, arguments: int) -> Any:
    # A kernel that knows a routine by name can be cached; one that knows its address cannot.
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    add_symbol(f"polyds_{name}", address)
    return types.ExternalFunction(f"polyds_{name}", types.void(*[types.voidptr] * arguments))


_dgemm = _routine("blas", "dgemm", 13)
_dsyrk = _routine("blas", "dsyrk", 10)
_dtrsm = _routine("blas", "dtrsm", 11)
_dgetrf = _routine("lapack", "dgetrf", 6)
_dgetri = _routine("lapack", "dgetri", 7)
_dpotrf = _routine("lapack", "dpotrf", 5)
_L, _N, _R, _T = (np.frombuffer(letter, np.uint8) for letter in (b"L", b"N", b"R", b"T"))
_ONE, _MINUS_ONE = np.ones(1), -np.ones(1)


@kernel
def cholesky(a: Array) -> bool:
    """Put U in the upper triangle of A = UᵀU. Returns whether A is positive definite."""
    status = _int(0)
    _dpotrf(_L.ctypes, _int(len(a)).ctypes, a.ctypes, _stride(a).ctypes, status.ctypes)
    return status[0] == 0


@kernel
def divide(u: Array, b: Array) -> None:
    """B ← U⁻ᵀ B."""
    m, n, ldu, ldb = _int(b.shape[1]).ctypes, _int(len(b)).ctypes, _stride(u), _stride(b)
    side, half, transposed, unit = _R.ctypes, _L.ctypes, _T.ctypes, _N.ctypes
    _dtrsm(
        side, half, transposed, unit, m, n, _ONE.ctypes, u.ctypes, ldu.ctypes, b.ctypes, ldb.ctypes
    )


@subroutine
def subtract_square(b: Array, c: Array) -> None:
    """C ← C − BᵀB, in the upper triangle."""
    n, k, ldb, ldc = _int(len(c)).ctypes, _int(len(b)).ctypes, _stride(b).ctypes, _stride(c).ctypes
    _dsyrk(_L.ctypes, _N.ctypes, n, k, _MINUS_ONE.ctypes, b.ctypes, ldb, _ONE.ctypes, c.ctypes, ldc)


@kernel
def multiply(share: float, a: Array, b: Array, kept: float, c: Array) -> None:
    """C ← share × AB + kept × C."""
    m, n, k = _int(c.shape[1]).ctypes, _int(len(c)).ctypes, _int(len(b)).ctypes
    lda, ldb, ldc = _stride(a).ctypes, _stride(b).ctypes, _stride(c).ctypes
    alpha, beta, plain = np.full(1, share).ctypes, np.full(1, kept).ctypes, _N.ctypes
    _dgemm(plain, plain, m, n, k, alpha, b.ctypes, ldb, a.ctypes, lda, beta, c.ctypes, ldc)


@kernel
def invert(a: Array) -> bool:
    """A ← A⁻¹. Returns whether there is one."""
    n, lda, pivots = _int(len(a)).ctypes, _stride(a).ctypes, np.empty(len(a), np.int32).ctypes
    status, work = _int(0), np.empty(32 * len(a))
    _dgetrf(n, n, a.ctypes, lda, pivots, status.ctypes)
    _dgetri(n, a.ctypes, lda, pivots, work.ctypes, _int(len(work)).ctypes, status.ctypes)
    return status[0] == 0


@subroutine
def _int(value: int) -> Array:
    """Fortran takes each argument by its address."""
    return np.full(1, value, np.int32)


@subroutine
def _stride(block: Array) -> Array:
    return _int(block.strides[0] // block.itemsize)
