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


def expressions_in(value: Any, variable: str) -> list[Expression | None]:
    """Those of a coefficient that may depend on t, or on p; None for a function without one."""
    return [
        expression
        for item in _formulas(value)
        if variable in variables_in(item)
        for expression in (_traced(item) if callable(item) else [parse(item)])
    ]


def _traced(function: Callable[..., Any]) -> list[Expression | None]:
    """Each component, whether it gives a scalar, a vector or a tensor."""
    for rank in range(3):
        found = [trace(function, index) for index in np.ndindex((2,) * rank)]
        if all(expression is not None for expression in found):
            return found
    return [None]


def takes_arrays(value: Any, x: float, y: float) -> bool:
    """Whether all functions of a coefficient do, as tried at this place."""
    more = {"t": 0.0, "p": np.ones(2)}
    try:
        for function in filter(callable, _formulas(value)):
            with np.errstate(all="ignore"):
                function(
                    np.full(2, x), np.full(2, y), **{k: more[k] for k in variables_of(function)}
                )
    except Exception:  # Any failure in the user's code only means that it gets fewer places.
        return False
    return True
