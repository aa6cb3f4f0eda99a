"""YAML as people write it. Keys are always text, none may repeat, and 1e-3 is a number."""

import re
from collections.abc import Mapping
from typing import Any

import yaml

from polyds.common.files import PathLike, decode, read_bytes
from polyds.common.number_tables import parse_number
from polyds.errors import ConfigError

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# Aliases of aliases can make a short file stand for billions of values.
_MOST_VALUES, _DEEPEST = 5_000_000, 60


class ConfigText:
    """The content of a YAML or JSON file.

    Attributes:
        places: "file, line n" for each key path, such as `meshes.lloyd.cells[0]`.
    """

    def __init__(self, path: PathLike) -> None:
        self._path, self._values = path, 0
        self.places: dict[str, str] = {}
        text = decode(read_bytes(path, ConfigError))
        try:
            root = yaml.compose(
                text.replace("\t", " ") if _is_json(text) else text, yaml.SafeLoader
            )
        except (yaml.YAMLError, RecursionError) as error:
            raise ConfigError(f"{path}: is not valid YAML: {_describe(error)}") from None
        if not isinstance(root, yaml.MappingNode):
            raise ConfigError(f"{path}: is empty, or does not start with a key and a colon")
        self.content: dict[str, Any] = self._convert(root, "", 0)

    def _place(self, node: yaml.Node) -> str:
        return f"{self._path}, line {node.start_mark.line + 1}"

    def _convert(self, node: yaml.Node, key: str, depth: int) -> Any:
        self._values += 1
        if self._values > _MOST_VALUES or depth > _DEEPEST:
            raise ConfigError(f"{self._place(node)}: the config is too large, or refers to itself")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth)
        if isinstance(node, yaml.SequenceNode):
            keys = [f"{key}[{index}]" for index in range(len(node.value))]
            self.places.update(zip(keys, map(self._place, node.value), strict=True))
            return [self._convert(*item, depth + 1) for item in zip(node.value, keys, strict=True)]
        return node.value if getattr(node, "style", None) else scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, parent: str, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name, place = name_node.value, self._place(name_node)
            if not isinstance(name, str):
                raise ConfigError(f"{place}: a key must be a plain name")
            key = f"{parent}.{name}" if parent else name
            if name in own:
                raise ConfigError(
                    f"{place}: {key}: duplicate key; it is also at {self.places[key]}"
                )
            self.places[key] = place
            value = self._convert(value_node, key, depth + 1)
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


def scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[+-]?[0-9]{1,30}", text):
        return int(text)
    number = parse_number(text) if re.search(r"\d", text) else None
    return text if number is None else number


def from_command_line(value: Any) -> Any:
    """Snakemake's `--config` leaves every value within a list or a mapping as text."""
    if isinstance(value, Mapping):
        return {str(key): from_command_line(item) for key, item in value.items()}
    if isinstance(value, list):
        return [from_command_line(item) for item in value]
    return scalar(value) if isinstance(value, str) else value
