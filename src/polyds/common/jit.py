"""The one way in which kernels are compiled. A kernel imports those that it calls by name."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from polyds.common.kernel_cache import cache_for
from polyds.common.progress import log

Function = TypeVar("Function", bound=Callable[..., Any])


class _CompileNotice(event.Listener):
    """Says once why the first run is slow."""

    def on_start(self, _: Any) -> None:
        event.unregister("numba:compile", self)
        log.info("compiling kernels; this takes up to a minute, and only the first time")

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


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


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    # This is what `cache=True` does, with Numba's own class.
    dispatcher._cache = cache_for(function)
    # Numba would compile a kernel once more for each constant that another one passes to it.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(numba.types.unliteral, given)), named
    )
    return cast(Function, dispatcher)
