"""The one way in which kernels are compiled.

Numba's disk cache notices a change only in a kernel's own file, so a kernel that calls kernels from
other files takes a `source_tag` as an argument.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from polyds.common.arrays import Array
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
    """Compile with sums reordered and fused, so that loops over points vectorise."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # This is what `cache=True` does, with Numba's own class.
    dispatcher._cache = cache_for(function)
    return cast(Function, dispatcher)


def source_tag(*places: Path) -> Array:
    """An empty array whose type changes with any of these sources, and forces a new compile."""
    files = [sorted(place.rglob("*.py")) if place.is_dir() else [place] for place in places]
    sources = b"".join(path.read_bytes() for own in files for path in own)
    return np.empty(0, dtype=[(hashlib.sha256(sources).hexdigest()[:16], np.int8)])
