"""Array types and the few array operations that several layers share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# The sides of a bounding box: the axis that is constant on each, and its low (0) or high end.
SIDES = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}


def cross(a: Array, b: Array) -> Array:
    """The z component of a × b, for vectors in the last axis."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def dot(a: Array, b: Array) -> Array:
    """a · b, for vectors in the last axis."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


def length(vectors: Array) -> Array:
    """Euclidean length, for vectors in the last axis."""
    return np.sqrt(dot(vectors, vectors))


def angle_between(a: Array, b: Array) -> Array:
    """Counter-clockwise from a to b, in [−π, π], for vectors in the last axis."""
    return np.arctan2(cross(a, b), dot(a, b))


def are_whole(values: Array) -> Array:
    """A mask of the floats that stand for one integer exactly."""
    return (np.abs(values) < 2**53) & (values == values.round())


def first_of_each_edge(pairs: Array) -> Array:
    """The rows, rising, at which each of the pairs (n, 2) first occurs in either direction."""
    return np.sort(np.unique(np.sort(pairs), axis=0, return_index=True)[1])


def offsets_of(counts: Array) -> Array:
    """Start of each run in a flat array, followed by the total: (n,) -> (n + 1,)."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def ranges(starts: Array, counts: Array) -> Array:
    """The concatenation of arange(start, start + count) for each pair."""
    offsets = offsets_of(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])


def format_point(point: Any) -> str:
    """A point as messages show it."""
    return f"({point[0]:.9g}, {point[1]:.9g})"
