"""The edges on which rules act, as curves, and the sides of the domain that they make up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyds.common.arrays import Array, angle_between, length
from polyds.common.edge_modes import modes_at
from polyds.common.graphs import components

_SHARE_OF_EXTENT = 1e-6
# The boundary has a corner where it turns by more than this.
_CORNER_TURN = np.radians(20)


@dataclass(frozen=True)
class Edges:
    """A place on one is its row, and a z from −1 to 1.

    Attributes:
        ends, bulges: (edges, 2, 2) and (edges, modes, 2).
        bounds: of the whole mesh, (2, 2).
        exposed: a mask of those that `all`, a side or a condition can match. Wells, inner lines
            and barriers are matched by name only.
        following: for each exposed edge, the exposed one that starts at its end, or −1.
    """

    ends: Array
    bulges: Array
    bounds: Array
    exposed: Array
    following: Array

    def __len__(self) -> int:
        return len(self.ends)

    def points(self, rows: Array, z: Array) -> Array:
        """(rows, points, 2), for z (rows, points). Exact along an edge parallel to an axis."""
        start, end = self.ends[rows, :1], self.ends[rows, 1:]
        points = np.where(z[..., None] == 1, end, start + (end - start) * (z[..., None] + 1) / 2)
        if (bent := self.is_curved[rows]).any():
            points[bent] += modes_at(z[bent])[0] @ self.bulges[rows[bent]]
        return points

    def at(self, z: Array) -> Array:
        """The points (edges, z, 2) of every edge."""
        return self.points(np.arange(len(self)), np.tile(z, (len(self), 1)))

    @cached_property
    def is_curved(self) -> Array:
        return np.asarray(self.bulges.any(axis=(1, 2)))

    @cached_property
    def lengths(self) -> Array:
        return np.asarray(length(np.diff(self.at(np.linspace(-1, 1, 9)), axis=1)).sum(axis=1))

    @cached_property
    def turns(self) -> Array:
        """The size of the angle from each edge to the one that follows; infinite if none does."""
        steps, slopes = np.diff(self.ends, axis=1) / 2, modes_at(np.array([-1.0, 1.0]))[1]
        tangents = steps + slopes @ self.bulges
        angles = angle_between(tangents[:, 1], tangents[self.following, 0])
        return np.where(self.following < 0, np.inf, np.abs(angles))

    @cached_property
    def straight_lengths(self) -> Array:
        """That of the straight line that each edge is a part of, which refinement keeps."""
        shorter = np.minimum(self.lengths, self.lengths[self.following])
        is_flat = self.turns * shorter <= 8 * self.rounding
        rows = np.flatnonzero(is_flat & ~self.is_curved & ~self.is_curved[self.following])
        lines = components(np.column_stack([rows, self.following[rows]]), len(self))
        return np.asarray(np.bincount(lines, self.lengths)[lines])

    @cached_property
    def preceding(self) -> Array:
        rows, linked = np.full(len(self), -1), np.flatnonzero(self.following >= 0)
        rows[self.following[linked]] = linked
        return rows

    @property
    def rounding(self) -> float:
        return float(np.spacing(np.abs(self.bounds).max()))

    @property
    def slack(self) -> Array:
        """Along each axis, how far a mesh file's digits may put a point from its place."""
        return np.asarray(_SHARE_OF_EXTENT * np.ptp(self.bounds, axis=0) + 4 * self.rounding)

    @cached_property
    def sides(self) -> "Sides":
        return Sides(self)


class Sides:
    """The stretches of the boundary between corners, laid end to end on one scale of arc length.

    Attributes:
        rows: their edges, in order.
        marks: where each of these starts on the scale, and where the last ends.
        first, last: for each side, the positions in `rows` of its first edge and of its last.
        before, after: for each side, the one that it meets at its start and at its end, or −1.
    """

    def __init__(self, edges: Edges) -> None:
        onward = np.where(edges.turns > _CORNER_TURN, -1, edges.following)
        starts = np.setdiff1d(np.flatnonzero(edges.exposed), onward)
        rows, counts, following = [], [0], onward.tolist()
        for row in starts.tolist():
            while row >= 0:
                rows.append(row)
                row = following[row]
            counts.append(len(rows))
        self.rows, self._lengths = np.array(rows, dtype=np.int64), edges.lengths
        self.marks = np.append(0.0, np.cumsum(edges.lengths[self.rows]))
        self.first, self.last = np.array(counts)[:-1], np.array(counts)[1:] - 1
        side_of = np.full(len(edges) + 1, -1)
        side_of[self.rows] = np.repeat(np.arange(len(starts)), np.diff(counts))
        self.before = side_of[edges.preceding[self.rows[self.first]]]
        self.after = side_of[edges.following[self.rows[self.last]]]

    def places(self, sides: Array, marks: Array) -> tuple[Array, Array]:
        """The rows and the z of these marks, each kept on its side."""
        found = np.searchsorted(self.marks, marks) - 1
        found = np.clip(found, self.first[sides], self.last[sides])
        rows = self.rows[found]
        return rows, np.clip(2 * (marks - self.marks[found]) / self._lengths[rows] - 1, -1, 1)
