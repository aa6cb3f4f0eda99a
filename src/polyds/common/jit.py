"""The one way in which kernels are compiled.

Numba's disk cache notices a change only in a kernel's own file, so a kernel calls no kernel from
another file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile with floating-point operations exactly as written."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def simd_kernel(function: Function) -> Function:
    """Compile with sums reordered and fused, so that loops over points vectorise."""
    return cast(Function, numba.njit(fastmath={"reassoc", "contract", "nsz"}, **_OPTIONS)(function))
