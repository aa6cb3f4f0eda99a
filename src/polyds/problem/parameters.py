"""Named numbers that formulas may use."""

import keyword
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from polyds.common.arrays import SIDES
from polyds.common.names import shorten
from polyds.errors import ProblemError
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import ALIASES, CONSTANTS, NAMES, VARIABLES
from polyds.problem.formulas.parsing import Parametrised

_WORD = re.compile(r"(?<![\w.])[A-Za-z_]\w*", re.ASCII)
_CALLED = re.compile(rf"{_WORD.pattern}(?=\s*\()", re.ASCII)
_TAKEN = {
    **dict.fromkeys(keyword.kwlist, "a reserved word"),
    **dict.fromkeys([*NAMES, *ALIASES], "a function"),
    **dict.fromkeys(map(str, VARIABLES), "a variable"),
    **dict.fromkeys(CONSTANTS, "a constant"),
    **dict.fromkeys([*SIDES, "all"], "a part of the boundary"),
    "exact": "the exact solution",
}


def check_name(name: Any, section: str) -> None:
    """Refuse one that a formula could not use."""
    if not (isinstance(name, str) and _WORD.fullmatch(name)):
        raise ProblemError(
            f"{section}.{name}: a name has only the letters A to Z and a to z, digits and _, "
            "and does not start with a digit"
        )
    # A call, as top(x) is, cannot be taken for a side.
    if name in _TAKEN and not (section == "functions" and name in SIDES):
        raise ProblemError(f"{section}.{name}: is {_TAKEN[name]}; choose another name")


def checked_parameters(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise ProblemError(f"parameters: expected numbers by name, not {shorten(given)}")
    for name, value in given.items():
        check_name(name, "parameters")
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and -1e308 < value < 1e308):
            raise ProblemError(f"parameters.{name}: expected a finite number, not {shorten(value)}")
    return {name: float(value) for name, value in given.items()}


def with_parameters(value: Any, parameters: Mapping[str, Any]) -> Any:
    """A nest in which each text knows these numbers and functions.

    It reads the same, so names stay names.
    """
    if not parameters:
        return value
    if isinstance(value, Mapping):
        return {key: with_parameters(item, parameters) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_parameters(item, parameters) for item in value]
    if isinstance(value, str):
        value = Parametrised(value)
        value.parameters = tuple(parameters.items())
    return value


def with_constants(value: Any, key: str) -> Any:
    """Nested lists, with the number for each formula of parameters alone."""
    if isinstance(value, list):
        return [with_constants(item, key) for item in value]
    constant = Formula.parse(value, key, "xytp").constant if type(value) is Parametrised else None
    return value if constant is None else constant


def words_in(value: Any, called: bool = False) -> set[str]:
    """Those of a nest's texts that could be parameters or functions, or only those `called`."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return set().union(*(words_in(item, called) for item in value))
    return set((_CALLED if called else _WORD).findall(value)) if isinstance(value, str) else set()


def written_out(formula: str, parameters: Mapping[str, float]) -> str:
    """With each parameter's value in its place, in brackets for the sake of a minus sign."""
    return _WORD.sub(
        lambda word: f"({parameters[word[0]]!r})" if word[0] in parameters else word[0], formula
    )
