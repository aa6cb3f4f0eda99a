"""The arrays with one entry per cell that a problem's arguments may hold, at any depth."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.coefficients import is_block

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
