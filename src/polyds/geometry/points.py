"""Lists of points as users give them."""

import os
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.number_tables import read_table
from polyds.errors import MeshError


def seed_points(seeds: Any) -> Array:
    """(n, 2) from an array, or from a table with two columns or with columns named x and y."""
    source = "seeds"
    if isinstance(seeds, str | os.PathLike):
        source = f"seeds: {seeds}"
        seeds = read_table(seeds, MeshError, points=True)
    try:
        points = np.array(seeds, dtype=float)
    except (TypeError, ValueError):
        raise MeshError(f"{source}: expected a list of [x, y] points") from None
    if points.ndim != 2 or points.shape[1] != 2:
        raise MeshError(
            f"{source}: expected two columns, or columns named x and y, not shape {points.shape}"
        )
    if not np.isfinite(points).all():
        raise MeshError(
            f"{source}: seed {np.isfinite(points).all(axis=1).argmin()} is NaN or infinite"
        )
    return points
