"""How far a density draws a cell's centroid, judged by four points with the spread of a disc.

A centroidal diagram with weight w has √w cells per unit area, so the weight is density². Under
strong grading the cells still drift towards even sizes, since they are no discs. So the power rises
by as much as their sizes lag behind the density.
"""

from collections.abc import Callable

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel

Density = Callable[[Array], Array]

_GAIN = 10
_COMPASS = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])


def pull_by_density(seeds: Array, moments: Array, density: Density) -> None:
    """Turn the plain centroids in `moments` into weighted ones; see `centroids.Memory`."""
    areas = np.maximum(moments[:, 0], 1e-300)
    arms = np.sqrt(areas / (2 * np.pi))
    values = np.array(density(_probes(seeds, moments, arms)), float).reshape(4, -1)
    # A probe may fall outside the domain, where the formula need not make sense.
    usable = np.asarray(((values > 0) & (values < np.inf)).all(axis=0))
    if not usable.all():
        values[:, ~usable] = 1.0
    logs = np.log(values)
    power = _power(logs.mean(axis=0), areas * values.mean(axis=0), usable)
    east, north, west, south = weights = np.exp(power * (logs - logs.max(axis=0)))
    share = arms / weights.sum(axis=0)
    moments[:, 1] += share * (east - west)
    moments[:, 2] += share * (north - south)


@kernel
def _probes(seeds: Array, moments: Array, arms: Array) -> Array:
    """The points east of each centroid, then those north, and so on: (4 n, 2)."""
    points = np.empty((4, len(seeds), 2))
    for k in range(4):
        for i in range(len(seeds)):
            for axis in range(2):
                centroid = seeds[i, axis] + moments[i, 1 + axis]
                points[k, i, axis] = centroid + arms[i] * _COMPASS[k, axis]
    return points.reshape(-1, 2)


def _power(logs: Array, masses: Array, usable: Array) -> float:
    """From the slope of the cells' log masses, which should be equal, over their log densities."""
    if not usable.any():
        return 2.0
    # An empty cell has no size to go by.
    crowding = np.clip(np.log(masses[usable] / np.median(masses)), -3, 3)
    spread = logs[usable] - logs[usable].mean()
    lag = spread @ crowding / (spread @ spread + 0.1 * len(masses))
    return 2 * (1 + min(max(_GAIN * lag, 0), 0.5))
