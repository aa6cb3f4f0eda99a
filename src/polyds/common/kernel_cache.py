"""Numba's disk cache, made safe for runs side by side and for folders that cannot be written.

All that polyds uses of Numba's private parts is here; `pyproject.toml` has the last version tested.
"""

import hashlib
import os
import pickle
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.extending import is_jitted

from polyds.common.first_run import waited_for

# An entry from before an upgrade may name a class or a module that is gone.
_UNREADABLE = (OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError)
_PACKS = Path(__file__).with_name("simd.py")


class _Files(IndexDataCacheFile):
    """Each compiled kernel gets a file name of its own, and is written before the index names it.

    Numba takes the first free number, so two processes can store different signatures under one
    name. Here a race can only drop an entry from the index, which is then compiled again.
    """

    def save(self, key: Any, data: Any) -> None:
        stem = self._index_name.removesuffix(".nbi")
        name = f"{stem}.{uuid.uuid4().hex[:12]}.nbc"
        if not self._load_index():
            for outdated in Path(self._cache_path).glob(f"{stem}.*.nbc"):
                outdated.unlink(missing_ok=True)
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})

    def load(self, key: Any) -> Any:
        with suppress(*_UNREADABLE):
            return super().load(key)

    def _load_index(self) -> dict[Any, str]:
        with suppress(*_UNREADABLE):
            return super()._load_index()
        return {}


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _stamp(function.__module__)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None and waited_for(self._py_func.__module__, _folder_if_empty):
            return super().load_overload(sig, target_context)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk costs the next run a compile, and must not end this one.
        with suppress(OSError):
            super().save_overload(sig, data)


def _folder_if_empty(name: str) -> Path | None:
    module, _, kernel = name.rpartition(".")
    own = getattr(import_module(module), kernel)._cache
    is_empty = isinstance(own, _Cache) and not own._cache_file._load_index()
    return Path(own.cache_path) if is_empty else None


@cache
def _stamp(name: str) -> bytes:
    """A digest of a module's source and of the kernels it imports. Numba sees the first alone."""
    module = sys.modules[name]
    imported = {value.__module__ for value in vars(module).values() if is_jitted(value)} - {name}
    sources = [Path(str(module.__file__)).read_bytes(), _PACKS.read_bytes()]
    return hashlib.sha256(b"".join([*sources, *map(_stamp, sorted(imported))])).digest()


def attach_cache(dispatcher: Any) -> None:
    """As `cache=True` does. It raises AttributeError if Numba lacks a part that this replaces."""
    attrgetter("_save_data", "_save_index", "_load_index")(IndexDataCacheFile)
    template, _ = dispatcher.get_call_template, dispatcher._cache
    # Numba would compile a kernel once more for each constant that another one passes to it.
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(numba.types.unliteral, given)), named
    )
    dispatcher._cache = _cache_for(dispatcher.py_func)


def _cache_for(function: Callable[..., Any]) -> Any:
    """In one of Numba's own places if any is writable, else in a temporary folder, else nowhere."""
    with suppress(RuntimeError):
        return _Cache(function)
    chosen = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_private_folder())
        return _Cache(function)
    except (RuntimeError, OSError):
        return NullCache()
    finally:
        numba.config.CACHE_DIR = chosen


def _private_folder() -> Path:
    """Cached kernels are run as code, so nobody else may be able to write them."""
    folder = Path(tempfile.gettempdir(), f"polyds-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(folder)
    return folder
