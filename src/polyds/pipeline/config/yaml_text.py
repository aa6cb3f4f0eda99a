"""YAML as people write it. Keys and names are text, no key may repeat, and 1e-3 is a number."""

import os
import re
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import yaml

from polyds.common.files import PathLike, decode, read_bytes
from polyds.common.names import shorten
from polyds.common.number_tables import parse_number
from polyds.errors import ConfigError

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# Aliases of aliases can make a short file stand for billions of values.
_MOST_VALUES, _VALUES_PER_CHARACTER, _VALUES_FOR_ANY_FILE = 5_000_000, 10, 100_000
_DEEPEST = 60
# The keys from the top of the config down to a value, with no list positions.
Keys = tuple[str, ...]


class ConfigText:
    """The content of a YAML or JSON file.

    Attributes:
        places: "file, line n" for each key path, such as `meshes.lloyd.cells[0]`.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self.places: dict[str, str] = {}
        text = decode(read_bytes(path, ConfigError))
        try:
            root = yaml.compose(
                text.replace("\t", " ") if _is_json(text) else text, yaml.SafeLoader
            )
        except RecursionError:
            raise ConfigError(f"{path}: is nested deeper than the limit of {_DEEPEST}") from None
        except yaml.YAMLError as error:
            raise ConfigError(f"{path}: is not valid YAML: {_describe(error)}") from None
        if not isinstance(root, yaml.MappingNode):
            raise ConfigError(f"{path}: is empty, or does not start with a key and a colon")
        most = min(_VALUES_FOR_ANY_FILE + _VALUES_PER_CHARACTER * len(text), _MOST_VALUES)
        self._count(root, most, {}, 0)
        self.content: dict[str, Any] = self._convert(root, "", ())

    def _place(self, node: yaml.Node) -> str:
        return f"{self._path}, line {node.start_mark.line + 1}"

    def _count(
        self, node: yaml.Node, most: int, known: dict[yaml.Node, tuple[int, int]], depth: int
    ) -> tuple[int, int]:
        """How many values a node stands for and how deep they go, without expanding aliases."""
        if node not in known and depth <= _DEEPEST:
            children = [] if isinstance(node, yaml.ScalarNode) else node.value
            if isinstance(node, yaml.MappingNode):
                children = [value for _, value in children]
            sizes = [self._count(child, most, known, depth + 1) for child in children]
            known[node] = 1 + sum(n for n, _ in sizes), max((d + 1 for _, d in sizes), default=0)
        count, height = known.get(node, (1, 0))
        if depth + height > _DEEPEST:
            raise ConfigError(
                f"{self._place(node)}: is nested deeper than the limit of {_DEEPEST}, or refers "
                "to itself"
            )
        if count > most:
            raise ConfigError(
                f"{self._place(node)}: the config is too large: with its aliases written out, it "
                f"has over {most:,} values"
            )
        return count, height

    def _check_encoding(self, node: yaml.Node) -> None:
        if "\ufffd" in node.value:
            raise ConfigError(
                f"{self._place(node)}: {shorten(node.value)} is not UTF-8 text; save the file "
                "with the encoding UTF-8"
            )

    def _convert(self, node: yaml.Node, key: str, keys: Keys) -> Any:
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, keys)
        if isinstance(node, yaml.SequenceNode):
            items = {f"{key}[{index}]": item for index, item in enumerate(node.value)}
            self.places.update(zip(items, map(self._place, node.value), strict=True))
            return [self._convert(item, item_key, keys) for item_key, item in items.items()]
        self._check_encoding(node)
        # The name of a problem keeps its text, and a region's value reads the same as a formula.
        is_link = keys[-2:] in (("initial", "problem"), ("velocity", "problem"))
        if getattr(node, "style", None) or (is_link and node.value):
            return node.value
        return _scalar(node.value, keys)

    def _mapping(self, node: yaml.MappingNode, parent: str, keys: Keys) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name, place = name_node.value, self._place(name_node)
            if not isinstance(name, str):
                raise ConfigError(f"{place}: a key must be a plain name")
            self._check_encoding(name_node)
            key = f"{parent}.{name}" if parent else name
            if name in own:
                raise ConfigError(
                    f"{place}: {key}: duplicate key; it is also at {self.places[key]}"
                )
            self.places[key] = place
            value = self._convert(value_node, key, keys if name == "<<" else (*keys, name))
            if name != "<<":
                own[name] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise ConfigError(f"{place}: {key}: expected an alias of a mapping")
                merged = source | merged
        return merged | own


def _is_json(text: str) -> bool:
    return text.lstrip().startswith("{")


def _describe(error: Exception) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return " ".join(str(error).split())
    hint = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
    return f"line {error.problem_mark.line + 1}: {error.problem}{hint}"


def _holds_names(keys: Keys) -> bool:
    match keys:
        case ("studies", _, "problem" | "meshes" | "pictures") | ("meshes", _, "files"):
            return True
        case ("studies", _, "answers", _, kind, *_):
            return kind not in ("at", "formula", "within")
        case ("functions", _, "file" | "argument" | "value" | "start"):
            return True
        case ("meshes", *_):
            return False
        case (*_, "boundary", "where" | "name") | (*_, "cell_data" | "raster"):
            return True
    return False


def _scalar(text: str, keys: Keys) -> Any:
    word = _WORDS.get(text.lower(), text)
    if _holds_names(keys):
        return word if word is None or keys[-1] == "pictures" else text
    if not isinstance(word, str):
        return word
    if re.fullmatch(r"[+-]?[0-9]{1,30}", text):
        return int(text)
    number = parse_number(text) if re.search(r"\d", text) else None
    return text if number is None else number


def from_snakemake(value: Any, keys: Keys = ()) -> Any:
    """Values from `--config`, which leaves numbers as text, or from a Snakefile's Python."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {
            _name(key, keys): from_snakemake(item, (*keys, str(key))) for key, item in value.items()
        }
    if isinstance(value, list | tuple | range):
        return [from_snakemake(item, keys) for item in value]
    if isinstance(value, date):
        return str(value)
    if isinstance(value, str | os.PathLike):
        return _scalar(os.fspath(value), keys)
    if not isinstance(value, int | float | None):
        raise ConfigError(f"{'.'.join(keys)}: expected text or a number, not {shorten(value)}")
    return _name(value, keys) if isinstance(value, float) and _holds_names(keys) else value


def _name(value: Any, keys: Keys) -> str:
    if isinstance(value, float | bool):
        raise ConfigError(
            f"{'.'.join(keys)}: Snakemake has read a name as {value}, and its written text is "
            "lost; put the name in quotes"
        )
    return str(value)
