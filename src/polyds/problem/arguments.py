"""What a problem's valid arguments hold at any depth: arrays per cell, formulas and functions."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.callables import variables_of
from polyds.problem.coefficients import is_block
from polyds.problem.formulas.functions import Expression
from polyds.problem.formulas.parsing import parse
from polyds.problem.formulas.tracing import trace

Change = Callable[[Array], Array]


def change_arrays(value: Any, rank: int, change: Change) -> Any:
    """A valid coefficient, with each of its arrays changed."""
    if isinstance(value, Mapping):
        if "raster" in value or "cell_data" in value:
            return value
        return {name: change_arrays(part, rank, change) for name, part in value.items()}
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0:
        return value
    if rank > 0 and is_block(value, rank):
        return value
    return change(np.array(value, dtype=float))


def change_rules(rules: Any, change: Change) -> list[dict[str, Any]]:
    return [
        {
            key: value if key in ("where", "name") else change_arrays(value, 0, change)
            for key, value in rule.items()
        }
        for rule in ([rules] if isinstance(rules, Mapping) else rules)
    ]


def _formulas(value: Any) -> Iterator[Any]:
    """The texts and functions of a coefficient."""
    if isinstance(value, Mapping) and "raster" not in value and "cell_data" not in value:
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _formulas(item)
    elif callable(value) or (isinstance(value, str) and value.strip() != "exact"):
        yield value


def variables_in(value: Any) -> set[str]:
    """Which of t and p a coefficient depends on."""
    names = (
        variables_of(item) if callable(item) else map(str, parse(item).free_symbols)
        for item in _formulas(value)
    )
    return set().union(*names) - {"x", "y"}


def expressions_in_time(value: Any) -> list[Expression | None]:
    """Those of a coefficient that may depend on t; None for a function that cannot be traced."""
    return [
        trace(item, ()) if callable(item) else parse(item)
        for item in _formulas(value)
        if "t" in variables_in(item)
    ]
