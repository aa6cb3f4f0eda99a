"""The one way in which kernels are compiled. A kernel imports those that it calls by name."""

import gc
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from polyds.common.progress import log
from polyds.errors import PolydsError

Function = TypeVar("Function", bound=Callable[..., Any])


class _CompileNotice(event.Listener):
    """Says once why the first run is slow."""

    def on_start(self, _: Any) -> None:
        event.unregister("numba:compile", self)
        log.info("compiling kernels; this takes up to half a minute, and only the first time")

    def on_end(self, _: Any) -> None:
        pass


class _NoCollection(event.Listener):
    """Compiling makes millions of objects, which the garbage collector need not search."""

    def __init__(self) -> None:
        self._were_enabled: list[bool] = []

    def on_start(self, _: Any) -> None:
        self._were_enabled.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: Any) -> None:
        if self._were_enabled and self._were_enabled.pop():
            gc.enable()


event.register("numba:compile", _CompileNotice())
event.register("numba:compile", _NoCollection())


def kernel(function: Function) -> Function:
    """Compile with floating-point operations exactly as written."""
    return _compiled(function)


def simd_kernel(function: Function) -> Function:
    """Compile with sums reordered and fused, so that loops over points vectorise.

    If other kernels call it, its long sums may round one way when just compiled and another when
    loaded from the cache. Write those with packs.
    """
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def subroutine(function: Function) -> Function:
    """A kernel that only other kernels may call, which lets it take and return packs."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A subroutine that becomes part of its caller. That saves compiling its callees once more."""
    return _compiled(function, no_cpython_wrapper=True, inline="always")


def _compiled(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        raise PolydsError(
            "NUMBA_DISABLE_JIT is set, but the kernels of polyds use SIMD vectors, which exist "
            "only in compiled code; unset it"
        )
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    try:
        from polyds.common.kernel_cache import attach_cache

        attach_cache(dispatcher)
    except (ImportError, AttributeError, TypeError):
        _warn_of_no_cache()
    return cast(Function, dispatcher)


@cache
def _warn_of_no_cache() -> None:
    log.warning(
        "polyds cannot cache kernels with Numba %s, so each run compiles", numba.__version__
    )
