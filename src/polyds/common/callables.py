"""Calling a user's function of x and y, whether it was written for arrays or for one point."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from polyds.common.arrays import Array


def variables_of(function: Callable[..., Any]) -> frozenset[str]:
    """Which of t and p it takes after x and y. An argument with a default is the user's own."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[2:]
    except (TypeError, ValueError):
        return frozenset()
    return frozenset(q.name for q in parameters if q.name in ("t", "p") and q.default is q.empty)


def evaluate_function(
    function: Callable[..., Any], x: Array, y: Array, component: tuple[int, ...] = (), **more: Array
) -> Array | None:
    """One component of the result at flat x and y, or None if the result has no such component.

    The function gets copies, and its result is copied, so it may change or reuse any array.
    """

    def call(rows: Any, count: int) -> Array | None:
        keywords = {name: values[rows].copy() for name, values in more.items()}
        return _component(function(x[rows].copy(), y[rows].copy(), **keywords), component, count)

    if len(x) == 0:
        return np.empty(0)
    with suppress(TypeError, ValueError):
        values = call(slice(None), len(x))
        # One that was written for a point may take arrays and mix them up, as np.max([x, y]) does.
        ends = [call([k], 1) for k in (0, -1)]
        if values is not None and np.allclose(
            values[[0, -1], None], np.array(ends, float), 1e-9, 0, True
        ):
            return values
    found = [value for k in range(len(x)) if (value := call(k, 1)) is not None]
    return np.concatenate(found) if len(found) == len(x) else None


def returns_a_scalar(function: Callable[..., Any], x: float, y: float) -> bool:
    call = partial(function, **dict.fromkeys(variables_of(function), np.float64(1)))
    try:
        result, rank = call(np.float64(x), np.float64(y)), 0
    except (TypeError, ValueError, IndexError):
        result, rank = call(np.full(3, x), np.full(3, y)), 1
    return not isinstance(result, list | tuple) and np.ndim(result) <= rank


def _component(result: Any, component: tuple[int, ...], count: int) -> Array | None:
    # A function of one point comes here for each, and broadcasting would be most of its cost.
    if isinstance(result, float) and not component:
        return np.array([result]).repeat(count)
    # An array may have its points first or last; with two points, the check above decides.
    if isinstance(result, np.ndarray) and result.shape == (count, *[2] * len(component)):
        result = np.moveaxis(result, 0, -1)
    try:
        for index in component:
            result = result[index]
        return np.broadcast_to(np.array(result, float), count)
    except (TypeError, ValueError, IndexError):
        return None
