"""The building blocks of the config's models: sections, names, counts and forgiving lists."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from polyds.common.names import suggest
from polyds.errors import printable

_OUTPUT_SUFFIXES = (".csv", ".tex", ".png", ".pvd", ".json", ".html", ".txt")


class ConfigSection(BaseModel):
    """A mapping in which an empty key counts as left out, and an unknown key is refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return {} if value is None else value
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        for key in value:
            if key not in valid and cls.model_config["extra"] == "forbid":
                context = {"key": key, "hint": suggest(key, valid)}
                raise PydanticCustomError("unknown_key", "unknown key. {hint}", context)
        return {key: item for key, item in value.items() if item is not None}


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _without_repeats(values: list[Any]) -> list[Any]:
    for position, value in enumerate(values):
        if value in values[:position]:
            raise ValueError(f"{value!r} is listed twice")
    return values


def whole(value: float) -> float:
    """As an int if it is one, so that 1e3 can be a count, and has one spelling in a name."""
    return int(value) if value == int(value) and abs(value) < 2**53 else value


def check_path(path: str) -> None:
    if placeholder := re.search("[{}]|<[a-z][a-z0-9_]*>", path):
        raise ValueError(f"in {path!r}, Snakemake would take '{placeholder[0]}' for a placeholder")
    if printable(path) != path:
        raise ValueError(f"{path!r} has a control character, which Snakemake would print as it is")


def check_name(name: str) -> str:
    """Names become folders, so they must stay inside the output folders on any system."""
    if re.search(r"[/\\\x00-\x1f\x7f\ufffd]|^[.\s]|\s$", name) or not 0 < len(name.encode()) <= 100:
        raise ValueError(
            f"the name {name!r} cannot be a folder: it needs 1 to 100 characters of UTF-8 text, "
            "with no / or \\, no dot at the start and no blank at either end"
        )
    check_path(name)
    if name.lower().endswith(_OUTPUT_SUFFIXES):
        raise ValueError(f"the name {name!r} ends like an output file; choose another")
    return name


class _OrOneItem:
    """Tells editors that a single item may stand for the list."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        listed = handler(schema)
        return {"anyOf": [listed, listed["items"]]}


Item = TypeVar("Item")
Several = Annotated[
    list[Item], Field(min_length=1, max_length=1000), BeforeValidator(_as_list), _OrOneItem()
]
Distinct = Annotated[Several[Item], AfterValidator(_without_repeats)]
NO_FLAG = BeforeValidator(_not_a_flag)
Number = Annotated[float, NO_FLAG, AfterValidator(whole)]
Text = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float)]
Name = Annotated[str, AfterValidator(check_name)]
Point = tuple[float, float]
