"""Finding a user's own mesh generator, named `module:function`."""

import inspect
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from polyds.common.names import suggest
from polyds.errors import MeshError


def load_generator(name: str) -> Callable[..., Any]:
    module_name, function_name = name.split(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = import_module(module_name)
    except Exception as error:  # The user's module may fail in any way.
        raise MeshError(
            f"generator: cannot import '{module_name}' ({type(error).__name__}: {error}); it must "
            "be installed, or in the working directory"
        ) from None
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
    """The generator's module, so that editing it makes the meshes again."""
    file = getattr(sys.modules[name.split(":")[0]], "__file__", None)
    return [file] if file else []
