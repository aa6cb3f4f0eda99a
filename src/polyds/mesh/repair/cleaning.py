"""Short-edge removal and vertex relaxation that leave the domain and its interfaces unchanged."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from polyds.common.arrays import Array, cross, dot, length, offsets_of
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons
from polyds.mesh.repair import moves
from polyds.mesh.repair.splitting import MIN_TURN

_FREE, _SLIDING, _FIXED = 0, 1, 2
_MAX_ROUNDS = 12
_RELAXATION_SWEEPS = 4
# On the boundary or an interface, a corner this flat is better given an edge of its own.
_TURN_TO_ATTACH = np.radians(25)


@dataclass(frozen=True)
class Cleaner:
    """What cleaning must respect.

    Attributes:
        labels: per original cell; edges between different labels are interfaces.
        expendable: per original cell, whether it may vanish.
        straightness: a vertex this near the chord between its neighbours is not a corner.
        fixed: points (n, 2) at which a vertex stays, even on a straight line.
    """

    labels: Array
    expendable: Array
    straightness: float
    fixed: Array = field(default_factory=lambda: np.empty((0, 2)))

    def remove_short_edges(self, draft: Draft, ratio: float) -> tuple[Draft, int]:
        """Collapse edges under `ratio` of a cell's diameter; also returns how many went."""
        return self._collapse(draft, lambda current: _short_sides(current.polygons, ratio), False)

    def attach_corners(self, draft: Draft) -> Draft:
        """Slide vertices along the boundary and interfaces onto flat and re-entrant corners."""

        def sides_at_flat_corners(current: Draft) -> Array:
            polygons = current.polygons
            on_line = self._constraints(current)[polygons.corner_edges]
            flat = on_line & on_line[polygons.previous_corners] & (polygons.turns < _TURN_TO_ATTACH)
            corners = np.flatnonzero(flat | flat[polygons.next_corners])
            reach = 0.5 * polygons.diameters[polygons.corner_cells[corners]]
            return corners[polygons.side_lengths[corners] < reach]

        return self._collapse(draft, sides_at_flat_corners, True)[0]

    def relax(self, draft: Draft, least_quality: float) -> Draft:
        """Move the vertices of the cells that have a corner under this quality."""
        polygons = draft.polygons
        poor = polygons.per_cell(np.minimum, _corner_qualities(polygons)) < least_quality
        if not poor.any():
            return draft
        corners = polygons.corners_of(np.flatnonzero(poor))
        vertices, first = np.unique(polygons.indices[corners], return_index=True)
        kinds, tangents = self._mobility(draft)
        rails = np.tile(np.eye(2), (len(vertices), 1, 1))
        sliding = kinds[vertices] == _SLIDING
        rails[sliding, 0], rails[sliding, 1] = tangents[vertices[sliding]], 0
        rails *= 0.15 * np.sqrt(polygons.areas[polygons.corner_cells[corners[first]], None, None])
        arrays, free = _arrays(polygons), kinds[vertices] != _FIXED
        for _ in range(_RELAXATION_SWEEPS):
            moves.relax(arrays, vertices[free], rails[free], MIN_TURN, 1.25 * least_quality)
        return replace(draft, polygons=polygons.moved(arrays.points))

    def _collapse(
        self, draft: Draft, choose_sides: Callable[[Draft], Array], must_mend: bool
    ) -> tuple[Draft, int]:
        total, min_turn = 0, _TURN_TO_ATTACH if must_mend else MIN_TURN
        for _ in range(_MAX_ROUNDS):
            polygons, corners = draft.polygons, choose_sides(draft)
            if len(corners) == 0:
                break
            shortest_first = corners[np.argsort(polygons.side_lengths[corners], kind="stable")]
            edges = polygons.corner_edges[shortest_first]
            kinds = self._mobility(draft)[0][polygons.edges[edges]]
            on_line = self._constraints(draft)[edges, None]
            movable = (kinds == _FREE) | ((kinds == _SLIDING) & on_line)
            arrays, expendable = _arrays(polygons), self.expendable[draft.parents]
            alias = moves.collapse(
                arrays, polygons.edges[edges], movable, expendable, min_turn, must_mend
            )
            collapsed = int(np.count_nonzero(alias != np.arange(len(alias))))
            if collapsed == 0:
                break
            draft, total = draft.merge_vertices(alias, arrays.points), total + collapsed
        return draft, total

    def _constraints(self, draft: Draft) -> Array:
        """For each edge, whether it is on the boundary, on an interface, named or curved."""
        polygons = draft.polygons
        first, second = polygons.edge_corners.T
        labels = self.labels[draft.parents][polygons.corner_cells]
        on_line = (first == second) | (labels[first] != labels[second])
        on_line[_named_edges(draft)[1]] = True
        on_line[polygons.find_edges(draft.curves.pairs)] = True
        return on_line

    def _mobility(self, draft: Draft) -> tuple[Array, Array]:
        """Whether each vertex is free, slides on a line or is fixed, and that line's direction."""
        polygons, count = draft.polygons, len(draft.polygons.points)
        lines = polygons.edges[self._constraints(draft)]
        ends = np.concatenate([lines, lines[:, ::-1]])
        ends = ends[np.argsort(ends[:, 0], kind="stable")]
        degrees = np.bincount(ends[:, 0], minlength=count)
        between = np.flatnonzero(degrees == 2)
        first = offsets_of(degrees)[between]
        back = polygons.points[ends[first, 1]] - polygons.points[between]
        ahead = polygons.points[ends[first + 1, 1]] - polygons.points[between]
        chords = length(ahead - back)
        straight = (np.abs(cross(back, ahead)) <= self.straightness * chords) & (
            dot(back, ahead) < 0
        )
        kinds, tangents = np.where(degrees > 0, _FIXED, _FREE), np.zeros((count, 2))
        kinds[between[straight]] = _SLIDING
        tangents[between[straight]] = (ahead - back)[straight] / chords[straight, None]
        names, edges = _named_edges(draft)
        ends, uses = np.unique(names[:, None] * count + polygons.edges[edges], return_counts=True)
        kinds[ends[uses == 1] % count] = kinds[draft.curves.pairs] = _FIXED
        # By place, since a collapse may give a vertex the number of its neighbour.
        kinds[between[np.isin(polygons.points[between] @ [1, 1j], self.fixed @ [1, 1j])]] = _FIXED
        return kinds, tangents


def _named_edges(draft: Draft) -> tuple[Array, Array]:
    """Pairs of a name's position and one of its edges."""
    if not draft.boundaries:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    names = np.repeat(np.arange(len(draft.boundaries)), [len(p) for p in draft.boundaries.values()])
    edges = draft.polygons.find_edges(np.concatenate(list(draft.boundaries.values())))
    return np.divmod(
        np.unique((names * len(draft.polygons.edges) + edges)[edges >= 0]),
        len(draft.polygons.edges),
    )


def _arrays(polygons: Polygons) -> moves.MeshArrays:
    around = moves.cells_around(polygons.offsets, polygons.indices, len(polygons.points))
    return moves.MeshArrays(polygons.points.copy(), polygons.offsets, polygons.indices, *around)


def _short_sides(polygons: Polygons, ratio: float) -> Array:
    """Short sides, but not those that span a thin cell: stretched cells are made on purpose."""
    lengths = polygons.side_lengths
    corners = np.flatnonzero(lengths < ratio * polygons.diameters[polygons.corner_cells])
    cells = polygons.corner_cells[corners]
    sides = polygons.sides[cells]
    directions = np.repeat(polygons.side_vectors[corners], sides, axis=0)
    # The sides of a convex cell cover its extent in any direction twice.
    spans = np.abs(dot(polygons.side_vectors[polygons.corners_of(cells)], directions))
    extents = np.add.reduceat(spans, offsets_of(sides)[:-1]) / 2
    return corners[lengths[corners] ** 2 <= 4 * ratio * extents]


def _corner_qualities(polygons: Polygons) -> Array:
    arriving = np.take(polygons.side_vectors, polygons.previous_corners, axis=0)
    lengths = polygons.side_lengths
    perimeters = (
        lengths + lengths[polygons.previous_corners] + length(arriving + polygons.side_vectors)
    )
    diameters = polygons.diameters[polygons.corner_cells]
    return 4 * cross(arriving, polygons.side_vectors) / (perimeters * diameters)
