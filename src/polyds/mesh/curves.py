"""Curved edges: each is its chord plus a polynomial bulge, which vanishes at both ends.

One form serves circles, ellipses and the curved cells of mesh files, and a part of such a curve has
the same form exactly. A bulge does not change as its edge is shifted, so position costs no digits.
"""

from dataclasses import dataclass, field

import numpy as np

from polyds.common.arrays import Array, cross, first_of_each_edge, length
from polyds.common.edge_modes import BULGE_MODES, bulge_nodes, fit_bulges, modes_at, reversed_bulges
from polyds.mesh.polygons import Polygons


@dataclass(frozen=True)
class Curves:
    """Edges (n, 2), as vertex pairs, and their bulges (n, modes, 2) from first to second."""

    pairs: Array = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    bulges: Array = field(default_factory=lambda: np.empty((0, BULGE_MODES, 2)))

    @staticmethod
    def through(points: Array, pairs: Array, z: Array, nodes: Array, flat: float = 0.0) -> "Curves":
        """Those that pass the `nodes` (n, z, 2) at z in (−1, 1), each edge once.

        An edge whose nodes are within the share `flat` of its length from its chord is left out.
        """
        start, step = points[pairs[:, 0], None], np.diff(points[pairs], axis=1)
        offsets = nodes - start - step * (z[:, None] + 1) / 2
        heights = np.abs(cross(step, offsets)).max(axis=1, initial=0.0)
        bent = np.flatnonzero(heights > flat * length(step[:, 0]) ** 2)
        once = bent[first_of_each_edge(pairs[bent])]
        return Curves(pairs[once], fit_bulges(z, offsets[once]))

    @staticmethod
    def joined(parts: "list[Curves]") -> "Curves":
        parts = [Curves(), *parts]
        return Curves(
            np.concatenate([part.pairs for part in parts]),
            np.concatenate([part.bulges for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.pairs)

    def __getitem__(self, rows: Array) -> "Curves":
        return Curves(self.pairs[rows], self.bulges[rows])

    def renamed(self, alias: Array) -> "Curves":
        return Curves(alias[self.pairs], self.bulges)

    def distinct(self) -> "Curves":
        """The first curve of each edge."""
        return self[first_of_each_edge(self.pairs)]

    def halves(self, middles: Array, at: Array | None = None) -> "Curves":
        """The first halves and then the second ones, which meet at these new vertices.

        They meet at z = 0, or each curve's at its own z in `at`.
        """
        z, cut = bulge_nodes(), np.zeros(1) if at is None else at[:, None]
        middle, rising, falling = modes_at(cut)[0] @ self.bulges, (1 + z) / 2, (1 - z) / 2
        first = modes_at(cut * rising - falling)[0] @ self.bulges - middle * rising[:, None]
        second = modes_at(cut * falling + rising)[0] @ self.bulges - middle * falling[:, None]
        start, end = self.pairs.T
        pairs = np.column_stack([np.append(start, middles), np.append(middles, end)])
        return Curves(pairs, fit_bulges(z, np.concatenate([first, second])))


class SideBulges:
    """The curves as each cell runs along them.

    Attributes:
        corners: those whose side is curved, rising.
        bulges: for each of them (n, modes, 2).
    """

    def __init__(self, polygons: Polygons, curves: Curves) -> None:
        self.corners, self.bulges = np.empty(0, dtype=np.int64), curves.bulges
        if len(curves):
            rows = np.full(len(polygons.edges), -1)
            rows[polygons.find_edges(curves.pairs)] = np.arange(len(curves))
            self.corners = np.flatnonzero(rows[polygons.corner_edges] >= 0)
            own = curves[rows[polygons.corner_edges[self.corners]]]
            forwards = own.pairs[:, 0] == polygons.indices[self.corners]
            self.bulges = np.where(forwards[:, None, None], own.bulges, reversed_bulges(own.bulges))

    def find(self, corners: Array) -> tuple[Array, Array]:
        """A mask of the corners whose side is curved, and the bulges of those."""
        if len(self.corners) == 0:
            return np.zeros(corners.shape, dtype=bool), self.bulges
        rows = np.minimum(np.searchsorted(self.corners, corners), len(self.corners) - 1)
        is_curved = self.corners[rows] == corners
        return is_curved, self.bulges[rows[is_curved]]
