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


class RangeExtremes:
    """The least and the greatest of any runs of some values, by a segment tree."""

    def __init__(self, values: Array) -> None:
        # Each level has the least value, and the least negated value, of pairs of the one before.
        self._levels = [np.column_stack([values, -values])]
        while len(last := self._levels[-1]) > 1:
            self._levels.append(np.minimum(last[:-1:2], last[1::2]))

    def between(self, start: Array, stop: Array) -> tuple[Array, Array]:
        """Those of values[start:stop], for each pair; ∞ and −∞ where that is empty."""
        start, stop = np.broadcast_arrays(start, stop)
        found, rows = np.full((start.size, 2), np.inf), np.flatnonzero(start < stop)
        first, end = start.ravel()[rows], stop.ravel()[rows]
        for level in self._levels:
            if not len(rows):
                break
            found[rows] = np.minimum(found[rows], np.minimum(level[first], level[end - 1]))
            first, end = (first + 1) // 2, end // 2
            rows, first, end = (own[first < end] for own in (rows, first, end))
        return found[:, 0].reshape(start.shape), -found[:, 1].reshape(start.shape)
