"""From config files and command-line values to a checked config, or to a list of its faults."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from polyds.common.files import PathLike
from polyds.common.names import shorten, suggest
from polyds.errors import ConfigError
from polyds.pipeline.config.checks import Checker
from polyds.pipeline.config.families import KINDS, BaseFamily, FileFamily
from polyds.pipeline.config.models import Config
from polyds.pipeline.config.yaml_text import ConfigText, from_snakemake

_MOST_FAULTS = 20
_SNAKEFILE = "the Snakefile's config"


def load_config(
    files: Sequence[PathLike], overrides: Mapping[str, Any], home: Path | None = None
) -> tuple[Config, dict[str, list[str]]]:
    """The config, and the files that each family reads. Later files and `overrides` win.

    Mesh files are relative to `home` if it is given, and otherwise to the working directory.
    """
    content: dict[str, Any] = {}
    places: dict[str, str] = {}
    for file in files:
        text = ConfigText(file)
        content, places = _merged(content, text.content), places | text.places
    content = _merged(content, from_snakemake(overrides))
    for key in _leaves(overrides, ""):
        places = {old: at for old, at in places.items() if not old.startswith(f"{key}[")}
        places[key] = "--config" if files else _SNAKEFILE
    try:
        return _checked(content, home)
    except _Faults as error:
        lines = [f"{_place(fault, places, files)}: {fault}" for fault in dict.fromkeys(error.args)]
    more = [f"... and {len(lines) - _MOST_FAULTS} more"] if len(lines) > _MOST_FAULTS else []
    raise ConfigError("\n".join(lines[:_MOST_FAULTS] + more))


def load_family(keys: Mapping[str, Any]) -> BaseFamily:
    """One family by itself, for the command line."""
    try:
        return _checked({"meshes": {"-": keys}}, None)[0].meshes["-"]
    except _Faults as error:
        raise ConfigError(
            "; ".join(fault[len("meshes.-.") :].strip() for fault in error.args)
        ) from None


class _Faults(Exception):
    """Its arguments are messages that each start with a key's path."""


def _checked(content: dict[str, Any], home: Path | None) -> tuple[Config, dict[str, list[str]]]:
    try:
        config = Config.model_validate(content)
    except ValidationError as error:
        raise _Faults(*map(_describe, error.errors())) from None
    for family in config.meshes.values():
        if home and isinstance(family, FileFamily):
            family.files = [str(home / file) for file in family.files]
    checker = Checker(config)
    if checker.faults:
        raise _Faults(*checker.faults)
    return config, checker.files


def _merged(base: Any, update: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(update, dict)):
        return update
    return base | {key: _merged(base.get(key), value) for key, value in update.items()}


def _leaves(value: Any, key: str) -> list[str]:
    if not isinstance(value, Mapping):
        return [key[1:]]
    return [leaf for name, item in value.items() for leaf in _leaves(item, f"{key}.{name}")]


def _place(fault: str, places: Mapping[str, str], files: Sequence[PathLike]) -> str:
    """Where the longest known key that starts the fault's path was written."""
    known = [fault[: end.start()] for end in re.finditer(r"[.\[:]", fault)]
    last = str(files[-1]) if files else _SNAKEFILE
    return next((places[key] for key in reversed(known) if key in places), last)


def _describe(error: Any) -> str:
    """One of Pydantic's errors, as `path: cause`."""
    context, value = error.get("ctx", {}), error["input"]
    # Pydantic's path also names the branches of unions.
    parts = [
        part
        for part in error["loc"]
        if part not in (*KINDS.values(), "<own>", "[key]") and not str(part).startswith("function-")
    ]
    parts += [context["key"]] if error["type"] == "unknown_key" else []
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]
    match error["type"]:
        case "unknown_key":
            cause = error["msg"]
            if ")" in context["key"]:
                cause += " If this is the end of a formula with a comma, put the formula in quotes."
        case "too_short":
            cause = f"expected at least {context['min_length']}, not {shorten(value)}"
        case "missing":
            cause = "is missing"
        case "value_error":
            shown = (
                ""
                if isinstance(value, dict) or "[key]" in error["loc"]
                else f" (got {shorten(value)})"
            )
            cause = f"{context['error']}{shown}"
        case "literal_error":
            valid = re.findall("'(.*?)'", context["expected"])
            cause = f"{shorten(value)} is not a choice. {suggest(value, valid)}"
        case "model_type" | "dict_type":
            cause = f"expected keys with values, not {shorten(value)}"
        case "greater_than_equal" | "less_than_equal":
            kind, limit = ("least", context["ge"]) if "ge" in context else ("limit", context["le"])
            cause = f"{shorten(value)} is out of range: the {kind} is {limit:,}"
        case _:
            cause = f"{error['msg'].replace('Input should be', 'expected')}, not {shorten(value)}"
    return f"{path}: {cause}"
