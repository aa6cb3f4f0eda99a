"""A domain cut into faces by its regions and lines, with curves resolved to the cells' size."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, offsets_of
from polyds.common.graphs import representatives
from polyds.errors import MeshError
from polyds.geometry.borders import Border, CellSize, chords_of, corners_of, simplified
from polyds.geometry.collinear import with_collinear
from polyds.geometry.cuts import cuts_for
from polyds.geometry.domain import Domain
from polyds.geometry.features import parts_of
from polyds.geometry.frame import Frame
from polyds.geometry.narrows import Narrows, TooCloseError

_MOST_ROUNDS_OF_CUTS = 50
# A hole whose mean width is under this share of the distance to simplify by is filled.
_SLIVER = 0.1


class Layout:
    """Faces that tile the domain, each within one region or in none; all in local coordinates.

    Attributes:
        names: the region of each face, or None. Where regions overlap, the first one wins.
        borders: the lines between the faces and around them.
        filled: how many thin holes `simplify` has filled.
        given: the vertices (n, 2) of the faces that the user gave, which must not slide.
    """

    def __init__(self, domain: Domain, frame: Frame, size: CellSize) -> None:
        self._frame, self.filled = frame, 0
        area, *shapes = shapely.transform(
            [domain.outline, *domain.regions.values()], frame.to_local
        )
        lines = shapely.transform(np.array([*domain.lines.values()], object), frame.to_local)
        halves = _halves_of_short_barriers(
            dict(zip(domain.lines, lines, strict=True)), domain.barriers, size
        )
        linework = [*shapely.boundary([area, *shapes]), *lines, *halves]
        self._faces = self._polygonize(
            linework, area, bool(domain.conics), bool(domain.lines), size
        )
        self.names: list[str | None] = [None] * len(self._faces)
        for name, shape in zip(domain.regions, shapes, strict=True):
            inside = np.flatnonzero(shapely.contains(shape, shapely.point_on_surface(self._faces)))
            free = [face for face in inside if self.names[face] is None]
            if not free:
                raise MeshError(
                    f"regions.{name}: it lies outside the domain, or within earlier regions"
                )
            for face in free:
                self.names[face] = name
        self.borders = self._borders(domain, halves)
        points = np.unique(shapely.get_coordinates(self._faces), axis=0)
        gaps = KDTree(frame.to_local(domain.vertices)).query(points)[0]
        self.given = points[gaps <= frame.tolerance]
        self._collinear = self.given[~np.isin(self.given @ [1, 1j], _vertices_of(self.borders))]

    def _polygonize(
        self,
        linework: list[shapely.Geometry],
        area: shapely.Geometry,
        has_curves: bool,
        has_lines: bool,
        size: CellSize,
    ) -> Array:
        tolerance = self._frame.tolerance
        for _ in range(_MOST_ROUNDS_OF_CUTS):
            lines = np.array(linework, dtype=object)
            if len(lines) > 1 or has_curves:
                lines = _snapped_together(lines, tolerance)
            noded = shapely.union_all(lines)
            faces, *loose, _ = shapely.polygonize_full(shapely.get_parts(noded))
            faces = shapely.get_parts(faces)
            faces = faces[shapely.area(faces) > tolerance * shapely.length(faces)]
            faces = faces[shapely.contains(area, shapely.point_on_surface(faces))]
            if len(faces) == 0:
                raise MeshError("domain: it is too thin for the precision of its coordinates")
            strays = parts_of(loose, 1)
            strays = strays[shapely.length(strays) > 100 * tolerance]
            if not (has_lines and len(strays)):
                return faces
            linework += cuts_for(strays, faces, noded, size)
        raise MeshError("inner_lines: polyds cannot make the mesh follow them; simplify them")

    def _borders(self, domain: Domain, halves: list[shapely.LineString]) -> list[Border]:
        frame, named = self._frame, domain.named
        merged = shapely.line_merge(shapely.union_all(shapely.boundary(self._faces)))
        arcs = [shapely.get_coordinates(arc) for arc in shapely.get_parts(merged)]
        rims = [domain.reader.polygon_of(conic).boundary for conic in domain.conics]
        marks = [
            *shapely.transform(np.array([*rims, *named.values()], object), frame.to_local),
            *halves,
        ]
        conics, names = [frame.local_conic(conic) for conic in domain.conics], list(named)
        junctions = np.concatenate([arc[[0, -1]] for arc in arcs]) @ [1, 1j]
        borders = []
        for arc, on in zip(arcs, _marks_along(arcs, marks, 4 * frame.tolerance), strict=True):
            is_ring = (arc[0] == arc[-1]).all() and np.sum(junctions == arc[0] @ [1, 1j]) == 2
            for points, own in _runs(arc, on, is_ring):
                conic = next((conic for k, conic in enumerate(conics) if k in own), None)
                labels = tuple(name for k, name in enumerate(names, len(conics)) if k in own)
                border = Border(points, conic, labels, is_ring and len(points) == len(arc))
                borders.append(border if conic else corners_of(border, frame.noise))
        return borders

    def restore_collinear(self, size: CellSize, most_crowded: float) -> Array:
        """Put the given vertices back on straight sides; returns those (n, 2) that stay out."""
        self.borders, dropped = with_collinear(
            self.borders, self._collinear, self._frame.noise, size, most_crowded
        )
        return dropped

    def edges_at_collinear(self) -> Array:
        """The ends (n, 2, 2) of the borders' edges at such vertices."""
        edges = np.concatenate([np.stack([b.points[:-1], b.points[1:]], 1) for b in self.borders])
        return edges[np.isin(edges @ [1, 1j], self._collinear @ [1, 1j]).any(axis=1)]

    def simplify(self, distance: float, most_area_change: float = np.inf) -> float:
        """Drop vertices of the straight borders; returns how far that moved them at most."""
        self._fill_slivers(_SLIVER * distance)
        straight = [border for border in self.borders if border.conic is None]
        curved = [border for border in self.borders if border.conic is not None]
        area = shapely.area(self._faces).sum()
        for share in 0.6 ** np.arange(16 if straight else 0):
            simple = simplified(straight, share * distance)
            faces = self._faces_through(simple + curved)
            if faces and abs(shapely.area(faces).sum() / area - 1) <= most_area_change:
                self.borders = simple + curved
                return max(
                    shapely.distance(
                        shapely.points(old.points), shapely.LineString(new.points)
                    ).max()
                    for old, new in zip(straight, simple, strict=True)
                )
        return 0.0

    def _fill_slivers(self, width: float) -> None:
        """Fill the holes thinner than this, such as the gaps between a map's features."""
        rings = [b for b in self.borders if b.free and not (b.conic or b.names)]
        holes = np.array([shapely.Polygon(ring.points) for ring in rings], dtype=object)
        thin = np.flatnonzero(2 * shapely.area(holes) < width * shapely.length(holes))
        inside = shapely.STRtree(self._faces).query(shapely.point_on_surface(holes[thin]), "within")
        gone = [rings[k] for k in np.delete(thin, inside[0])]
        corners = {tuple(ring.points[0]) for ring in gone}
        self.borders = [b for b in self.borders if not any(b is ring for ring in gone)]
        self._faces = np.array(
            [
                shapely.Polygon(
                    face.exterior, [r for r in face.interiors if corners.isdisjoint(r.coords)]
                )
                for face in self._faces
            ]
        )
        self.filled = len(gone)

    def chords(
        self,
        size: CellSize,
        narrows: Narrows,
        seeds: Array | None = None,
        tight: Array | None = None,
    ) -> tuple[list[shapely.Polygon], list[Border]]:
        """The faces and their borders, with chords for curves; see `chords_of`."""
        nearest_seed = None if seeds is None else KDTree(seeds)
        places = np.empty((0, 3)) if tight is None else tight
        borders = chords_of(self.borders, size, narrows.size, nearest_seed, places)
        if (faces := self._faces_through(borders)) is None:
            raise TooCloseError(_crossing_of(borders))
        return faces, borders

    def _faces_through(self, borders: list[Border]) -> list[shapely.Polygon] | None:
        """With only the vertices of these borders; None if they are then no valid tiling."""
        kept = _vertices_of(borders)
        faces = [_with_vertices(face, kept) for face in self._faces]
        is_valid = all(shapely.is_valid(faces)) and (
            len(faces) == 1 or shapely.coverage_is_valid(faces)
        )
        return faces if is_valid else None


def _vertices_of(borders: list[Border]) -> Array:
    """As complex numbers, which NumPy's set functions take."""
    return np.unique(np.concatenate([border.points for border in borders]) @ [1, 1j])


def _crossing_of(borders: list[Border]) -> Array:
    """A point where they cross; failing that, the start of the shortest."""
    lines = [shapely.LineString(border.points) for border in borders]
    points = shapely.get_coordinates(shapely.union_all(lines))
    new = points[~np.isin(points @ [1, 1j], _vertices_of(borders))]
    return new[0] if len(new) else borders[shapely.length(lines).argmin()].points[0]


def _marks_along(
    arcs: list[Array], marks: list[shapely.Geometry], tolerance: float
) -> list[list[set[int]]]:
    """For each segment of each arc, the positions of the marks that it lies on."""
    starts, ends = (np.concatenate([arc[part] for arc in arcs]) for part in np.s_[:-1, 1:])
    # A mark may cross a segment just in its middle, so two more points are tested.
    probes = shapely.points([starts + share * (ends - starts) for share in (0.5, 0.29, 0.77)])
    tree, found = shapely.STRtree(probes.T.ravel()), [set[int]() for _ in starts]
    for number, mark in enumerate(marks):
        # Segment by segment, since the box of a whole ring holds most of the probes.
        points, part = shapely.get_coordinates(parts_of([mark], 1), return_index=True)
        pairs = np.stack([points[:-1], points[1:]], axis=1)[np.diff(part) == 0]
        hits = np.unique(tree.query(shapely.linestrings(pairs), "dwithin", tolerance)[1])
        for segment in np.flatnonzero(np.bincount(hits // 3) == 3).tolist():
            found[segment].add(number)
    return [
        found[start:stop]
        for start, stop in pairwise(offsets_of(np.array([len(arc) - 1 for arc in arcs])))
    ]


def _runs(arc: Array, marks: list[set[int]], is_ring: bool) -> Iterator[tuple[Array, set[int]]]:
    """The stretches of an arc along which its marks stay the same."""
    changes = [k for k in range(len(marks)) if marks[k] != marks[k - 1]]
    if is_ring and changes:
        start = changes[0]
        arc, marks = np.vstack([arc[start:-1], arc[: start + 1]]), marks[start:] + marks[:start]
        changes = [k - start for k in changes]
    for first, last in pairwise(sorted({0, *changes, len(marks)})):
        yield arc[first : last + 1], marks[first]


def _halves_of_short_barriers(
    lines: dict[str, shapely.Geometry], barriers: list[str], size: CellSize
) -> list[shapely.LineString]:
    """A slit needs a vertex between its tips. The end of the first half becomes one."""
    parts = parts_of([lines[name] for name in barriers], 1)
    points = [shapely.get_coordinates(part) for part in parts]
    return [
        shapely.LineString([own[0], (own[0] + own[1]) / 2 if len(own) == 2 else own[1]])
        for part, own in zip(parts, points, strict=True)
        if part.length < 3 * size(own).max()
    ]


def _snapped_together(outlines: Array, tolerance: float) -> Array:
    """Corners that should coincide, or lie on another outline, do so only up to rounding."""
    points = shapely.get_coordinates(outlines)
    twins = KDTree(points).query_pairs(tolerance, output_type="ndarray")
    outlines = shapely.set_coordinates(outlines.copy(), points[representatives(twins, len(points))])
    outlines = shapely.remove_repeated_points(outlines)
    corners = shapely.points(np.unique(shapely.get_coordinates(outlines), axis=0))
    tree = shapely.STRtree(corners)
    for i, outline in enumerate(outlines):
        near = corners[tree.query(outline, "dwithin", tolerance)]
        own = shapely.get_coordinates(outline) @ [1, 1j]
        near = near[~np.isin(shapely.get_coordinates(near) @ [1, 1j], own)]
        outlines[i] = shapely.snap(outline, shapely.multipoints(near), tolerance)
    return outlines


def _with_vertices(face: shapely.Polygon, kept: Array) -> shapely.Polygon | None:
    rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(face)]
    flags = np.isin(np.concatenate(rings) @ [1, 1j], kept)
    splits = np.split(flags, np.cumsum([len(ring) for ring in rings])[:-1])
    shell, *holes = (ring[keep] for ring, keep in zip(rings, splits, strict=True))
    return shapely.Polygon(shell, holes) if min(map(len, [shell, *holes])) >= 3 else None
