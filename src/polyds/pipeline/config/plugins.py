"""Finding a user's own mesh generator, named `module:function`."""

import ast
import inspect
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from polyds.common.names import suggest
from polyds.errors import MeshError


def load_generator(name: str) -> Callable[..., Any]:
    module_name, function_name = name.split(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    # Python would reuse the bytecode after an edit that keeps the size and the date in seconds.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        module = import_module(module_name)
    except Exception as error:  # The user's module may fail in any way.
        raise MeshError(
            f"generator: cannot import '{module_name}' ({type(error).__name__}: {error}); it must "
            "be installed, or in the working directory"
        ) from None
    finally:
        sys.dont_write_bytecode = before
    functions = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
    if not callable(getattr(module, function_name, None)):
        raise MeshError(
            f"generator: '{module_name}' has no function '{function_name}'. "
            f"{suggest(function_name, functions)}"
        )
    return getattr(module, function_name)


def bind(function: Callable[..., Any], keys: Mapping[str, Any]) -> inspect.BoundArguments:
    """The level goes to the parameter of its name, or else to the first; other keys by name."""
    signature = inspect.signature(function)
    keywords = {key: value for key, value in keys.items() if key not in ("generator", "reflect")}
    level = "n" if "n" in keywords else "cells"
    by_position = signature.parameters and level not in signature.parameters
    by_position = (
        by_position and next(iter(signature.parameters.values())).kind.name != "VAR_KEYWORD"
    )
    try:
        return signature.bind(*([keywords.pop(level)] if by_position else []), **keywords)
    except TypeError as error:
        raise MeshError(f"generator: {keys['generator']}{signature}: {error}") from None


def source_files(name: str) -> list[str]:
    """The generator's module, and those in the working directory that it imports at any depth."""
    file = getattr(sys.modules[name.split(":")[0]], "__file__", None)
    if not file:
        return []
    files = [Path(file).relative_to(Path.cwd()) if Path.cwd() in Path(file).parents else Path(file)]
    for source in files:
        files += [found for found in dict.fromkeys(_local_imports(source)) if found not in files]
    return list(map(str, files))


def _local_imports(source: Path) -> Iterator[Path]:
    with suppress(SyntaxError, ValueError):  # A compiled module has no source to read.
        for node in ast.walk(ast.parse(source.read_bytes())):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
            for alias in node.names:
                place = source.joinpath(*[".."] * level) if level else Path()
                for part in filter(None, f"{module}.{alias.name}".split(".")):
                    place = Path(os.path.normpath(place / part))
                    yield from filter(Path.is_file, [Path(f"{place}.py"), place / "__init__.py"])


def named_files(value: Any) -> list[str]:
    """The files that a generator's further keys name, which it presumably reads."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [file for item in items for file in named_files(item)]
    # Unlike Path.is_file, this takes text of any length.
    return [value] if isinstance(value, str) and os.path.isfile(value) else []  # noqa: PTH113
