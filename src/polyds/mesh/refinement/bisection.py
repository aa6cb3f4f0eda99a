"""Where to cut a long cell in two: as a rule, across its length.

The places on a cell's boundary are numbered: 2k is vertex k, and 2k + 1 a node on side k. A cut
should be square to the cell. On a sheared needle, a function that varies only along the needle is
approximated with a large gradient across it.
"""

from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array, cross, dot, length
from polyds.mesh.curved import CurvedPolygons
from polyds.mesh.repair.splitting import MIN_TURN

# A cell is long from this ratio of its length to its width.
LONG = 2.5
# A new node stays this near the middle of its side, in z, for the sake of the cell beyond.
_OFF_CENTRE = 0.5
# A cut costs the longer child's share of the length, and these.
_FOR_SHEAR, _FOR_NEW_NODE, _FOR_OFF_CENTRE, _FOR_FLAT_CORNER = 0.2, 0.02, 0.05, -0.25
_FLAT_TURN = 5 * MIN_TURN


@dataclass(frozen=True)
class Axes:
    """For each cell: the unit vector along it (cells, 2), and its extents along and across that."""

    directions: Array
    lengths: Array
    widths: Array

    @staticmethod
    def of(cells: CurvedPolygons) -> "Axes":
        """The principal axis of the sides."""
        x, y = cells.side_vectors.T
        angles = np.arctan2(
            cells.per_cell(np.add, 2 * x * y), cells.per_cell(np.add, x * x - y * y)
        )
        directions = np.column_stack([np.cos(angles / 2), np.sin(angles / 2)])
        own = directions[cells.corner_cells]
        # A convex cell's sides cover each of its extents twice.
        lengths, widths = (
            cells.per_cell(np.add, np.abs(product(own, cells.side_vectors))) / 2
            for product in (dot, cross)
        )
        return Axes(directions, lengths, np.maximum(widths, cells.areas / lengths))

    @property
    def aspects(self) -> Array:
        return self.lengths / self.widths

    def long_sides(self, cells: CurvedPolygons) -> Array:
        """A mask of the corners whose side runs along a long cell."""
        owners = cells.corner_cells
        along = np.abs(dot(cells.side_vectors, self.directions[owners]))
        return (self.aspects > LONG)[owners] & (along > 1.25 * self.widths[owners])


@dataclass(frozen=True)
class Cuts:
    """For each cell, two places (cells, 2), or −1 if it has no cut, and z for each new node."""

    places: Array
    z: Array

    @staticmethod
    def of(cells: CurvedPolygons, hanging: Array, across: Array) -> "Cuts":
        """`hanging` has a vertex or −1 for each side. One on a long side must end the cut.

        A cell that is not to be cut `across` is cut along its length, if it is a straight strip.
        """
        places, z = np.full((cells.cell_count, 2), -1), np.zeros((cells.cell_count, 2))
        axes = Axes.of(cells)
        is_long = axes.long_sides(cells)
        is_forced = (hanging >= 0) & is_long
        for rows, corners in cells.by_sides():
            own = Axes(axes.directions[rows], axes.lengths[rows], axes.widths[rows])
            places[rows], z[rows] = _best(cells, corners, own, hanging[corners], is_forced[corners])
        places[~across], z[~across] = -1, 0
        strips = np.flatnonzero(~across & (cells.sides == 4) & ~cells.is_curved)
        pattern = is_long[cells.offsets[strips, None] + np.arange(4)]
        for first in (0, 1):
            places[strips[(pattern == (np.arange(4) % 2 != first)).all(axis=1)]] = (
                2 * first + np.array([1, 5])
            )
        return Cuts(places, z)


def _best(
    cells: CurvedPolygons, corners: Array, axes: Axes, hanging: Array, is_forced: Array
) -> tuple[Array, Array]:
    """For cells of N sides. Arrays of candidates are (cells, start, end), both among 2N places."""
    count, sides = corners.shape
    vertices, steps = cells.coordinates(corners), cells.side_vectors[corners]
    is_free = hanging < 0

    def nodes(z: Array) -> Array:
        """(cells, N, k) -> (cells, N, k, 2); a hanging node stays where it is."""
        found = cells.side_points(corners.ravel(), z.reshape(count * sides, -1))[0]
        fixed = cells.points[hanging][:, :, None]
        return np.where(is_free[..., None, None], found.reshape(*z.shape, 2), fixed)

    starts = _in_turn(vertices, nodes(np.zeros((count, sides, 1)))[:, :, 0])
    # Each start is projected on each side: (cells, side, start).
    z = np.zeros((count, sides, 2 * sides))
    for _ in range(1 if cells.chords is None else 3):
        points, tangents = (
            values.reshape(*z.shape, 2)
            for values in cells.side_points(corners.ravel(), z.reshape(count * sides, -1))
        )
        z += dot(starts[:, None] - points, tangents) / dot(tangents, tangents)
        z = np.clip(z, -_OFF_CENTRE, _OFF_CENTRE)
    # Coordinates that are round numbers should stay so.
    z[np.abs(z) < 1e-6] = 0
    ends = _in_turn(vertices[:, :, None] + 0 * z[..., None], nodes(z)).swapaxes(1, 2)
    z = _in_turn(0 * z, z * is_free[..., None]).swapaxes(1, 2)

    direction, extent = axes.directions[:, None], axes.lengths[:, None, None]
    origin = vertices[:, :1]
    first = dot(vertices - origin, direction).min(axis=1)[:, None, None]
    here = dot(starts - origin, direction)[..., None] - first
    there = dot(ends - origin[:, None], direction[:, None]) - first
    shear = np.abs(here - there)
    longer = np.maximum(np.maximum(here, there), extent - np.minimum(here, there)) / extent
    own = _in_turn(_FOR_FLAT_CORNER * (cells.turns[corners] < _FLAT_TURN), _FOR_NEW_NODE * is_free)
    costs = longer + own[:, :, None] + own[:, None] + _FOR_OFF_CENTRE * np.abs(z)
    costs += _FOR_SHEAR * np.minimum(shear / axes.widths[:, None, None], 1) + shear / extent

    # The boundary runs forwards on one flank of the cell, and backwards on the other.
    runs = dot(_in_turn(steps + np.roll(steps, 1, axis=1), steps), direction)
    is_valid = (runs[:, :, None] * runs[:, None] < 0) & _leaves_two_polygons(sides)
    required = _in_turn(np.zeros_like(is_forced), is_forced)
    has_forced = is_forced.sum(axis=1)[:, None, None] > 0
    is_valid &= np.where(has_forced, required[..., None], longer < 0.85)
    is_valid &= length(ends - starts[:, :, None]) > 0
    costs = np.where(is_valid, costs, np.inf).reshape(count, -1)
    rows, best = np.arange(count), costs.argmin(axis=1)
    places = np.column_stack(np.divmod(best, 2 * sides))
    places[np.isinf(costs[rows, best])] = -1
    return places, np.column_stack([np.zeros(count), z.reshape(count, -1)[rows, best]])


def _in_turn(at_vertices: Array, at_nodes: Array) -> Array:
    """Two of (cells, N, ...) -> (cells, 2N, ...), in the order of the places."""
    both = np.stack([at_vertices, at_nodes], axis=2)
    return both.reshape(len(both), -1, *both.shape[3:])


def _leaves_two_polygons(sides: int) -> Array:
    """For each two places, whether both children have from 3 to max(N, 5) vertices."""
    start, end = np.ogrid[: 2 * sides, : 2 * sides]
    between = (start + (end - start) % (2 * sides) - 1) // 2 - start // 2
    return np.minimum(*((n >= 1) & (n + 2 <= max(sides, 5)) for n in (between, between.T)))


def children(cells: CurvedPolygons, nodes: Array, places: Array) -> list[tuple[Array, Array]]:
    """Groups of loops (n, sides) with their parents, from the node on each side and the cuts."""
    groups = []
    for rows, corners in cells.by_sides():
        ring = _in_turn(cells.indices[corners], nodes[corners])
        steps = np.arange(ring.shape[1])
        for start, end in (places[rows].T, places[rows].T[::-1]):
            order, last = (start[:, None] + steps) % len(steps), (end - start)[:, None] % len(steps)
            kept = (steps == 0) | (steps == last) | ((order % 2 == 0) & (steps < last))
            loops, sizes = np.take_along_axis(ring, order, axis=1), kept.sum(axis=1)
            for size in np.unique(sizes):
                own = sizes == size
                groups.append((loops[own][kept[own]].reshape(-1, size), rows[own]))
    return groups
