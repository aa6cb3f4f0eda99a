"""From config files and command-line values to a checked config, or to a list of its faults."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from polyds.common.files import PathLike
from polyds.common.names import shorten, suggest
from polyds.errors import ConfigError, PolydsError
from polyds.pipeline.config.checks import Checker, picture_faults
from polyds.pipeline.config.families import KINDS, BaseFamily, FileFamily
from polyds.pipeline.config.models import Config, Parameters
from polyds.pipeline.config.numbers import FamilyNumbers
from polyds.pipeline.config.sweeps import (
    Cases,
    Used,
    Values,
    combinations,
    naming_values,
    size_faults,
    sweep_faults,
)
from polyds.pipeline.config.yaml_text import ConfigText, from_snakemake
from polyds.pipeline.paths import described
from polyds.pipeline.report.study_tables import TABLES
from polyds.problem.parameters import checked_parameters

Model = TypeVar("Model", bound=BaseModel)
_MOST_FAULTS = 20
_SNAKEFILE = "the Snakefile's config"


def load_config(
    files: Sequence[PathLike], overrides: Mapping[str, Any], home: Path | None = None
) -> tuple[Config, Cases]:
    """The config, and the meshes and cases that it comes to. Later files and `overrides` win.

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


def _checked(content: dict[str, Any], home: Path | None) -> tuple[Config, Cases]:
    """With the parameters' own values first, and then with each combination of each sweep."""
    known: dict[str, Any] = {}
    defaults = _parameters(content)
    config, files, used = _with_values(content, defaults, home, known)
    _refuse([f"studies.{s}.{f}" for s in config.studies for f in sweep_faults(config, s, used)])
    _refuse(list(size_faults(config)))
    layout = Cases(files, content["meshes"] if defaults else {}, {name: {} for name in files})
    faults: list[str] = []
    for name, study in config.studies.items():
        part = {
            "meshes": {family: content["meshes"][family] for family in config.families_of(name)},
            "problems": {
                own: content["problems"][own] for own in config.chains.members(study.problem)
            },
            "studies": {name: content["studies"][name]},
        }
        part["functions"] = config.functions_in(part)
        for swept in combinations(study.sweep):
            try:
                own = _with_values(part, defaults | swept, home, known)[0] if swept else config
            except _Faults as error:
                faults += [f"{f} (study '{name}', with {described(swept)})" for f in error.args]
                continue
            for key in config.families_of(name):
                values = naming_values(own.meshes[key], used[key], swept, defaults)
                layout.add(name, key, own.meshes[key], swept, values)
        if not faults:
            levels = [
                case.level for cases in layout.cases[name].values() for case in cases.values()
            ]
            faults += [f"studies.{name}.{fault}" for fault in picture_faults(study, levels)]
    _refuse(faults)
    for name, family in config.meshes.items():
        layout.meshes[name] = layout.meshes[name] or family.levels()
    return config, layout


def _parameters(content: dict[str, Any]) -> Values:
    values = _validated(Parameters, {"parameters": content.get("parameters")}).parameters
    try:
        checked_parameters(values)
    except PolydsError as error:
        raise _Faults(str(error)) from None
    cause = "is a column of the result tables; choose another name"
    # A config with no answers may name a parameter `value`; `sweep_faults` checks the others.
    tables = [own for own in TABLES.values() if own.key != "answers"]
    taken = " ".join(f"time {own.first_columns} {own.columns}" for own in tables).split()
    _refuse([f"parameters.{name}: {cause}" for name in values if name in taken])
    return values


def _with_values(
    content: dict[str, Any], values: Values, home: Path | None, known: dict[str, Any]
) -> tuple[Config, dict[str, list[str]], dict[str, Used]]:
    """The checked config, and for each family the files that it reads and the parameters in it."""
    numbers, faults = {}, []
    if isinstance(content.get("meshes"), dict):
        for name, keys in content["meshes"].items():
            try:
                numbers[name] = FamilyNumbers(keys, values, f"meshes.{name}")
            except PolydsError as error:
                faults.append(str(error))
        content = content | {"meshes": {name: own.keys for name, own in numbers.items()}}
    _refuse(faults)
    config = _validated(Config, content | ({"parameters": values} if values else {}))
    for family in config.meshes.values():
        if home and isinstance(family, FileFamily):
            family.files = [str(home / file) for file in family.files]
    checker = Checker(config, known)
    _refuse(checker.faults)
    return config, checker.files, {name: own.used for name, own in numbers.items()}


def _validated(model: type[Model], content: dict[str, Any]) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise _Faults(*map(_describe, error.errors())) from None


def _refuse(faults: list[str]) -> None:
    if faults:
        raise _Faults(*faults)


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
