"""A domain cut into faces by its regions, with curves resolved to the size of the cells."""

from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, cross, dot, length
from polyds.common.graphs import representatives
from polyds.errors import MeshError

CellSize = Callable[[Array], Array]
_MAX_TURN_PER_CHORD = np.radians(30)
_MAX_TURN_OF_A_SAMPLE = np.radians(10)


class Frame:
    """Coordinates in which a domain has size about 1 and lies at the origin.

    Attributes:
        noise: what rounding in the user's coordinates amounts to in this frame.
        tolerance: points this close are one point.
    """

    def __init__(self, domain: shapely.Geometry) -> None:
        bounds = np.reshape(domain.bounds, (2, 2))
        self._origin = bounds[0]
        self.scale = 2.0 ** np.ceil(np.log2(np.ptp(bounds, axis=0).max()))
        self.noise = max(1e-14, 4 * np.spacing(np.abs(bounds).max()) / self.scale)
        self.tolerance = max(1e-11, 8 * self.noise)

    def to_local(self, points: Array) -> Array:
        return (points - self._origin) / self.scale

    def to_global(self, points: Array) -> Array:
        return points * self.scale + self._origin

    def restore(self, points: Array, given: Array) -> Array:
        """`to_global`, but corners and sides parallel to an axis keep their exact coordinates."""
        out = self.to_global(points)
        for axis in range(2):
            values = np.unique(given[:, axis])
            nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, out[:, axis])]
            close = np.abs(nearest - out[:, axis]) <= self.noise * self.scale
            out[close, axis] = nearest[close]
        return out


class Layout:
    """Faces that tile the domain, each within one region or in none; all in local coordinates.

    Attributes:
        names: the region of each face, or None. Where regions overlap, the first one wins.
    """

    def __init__(
        self,
        domain: shapely.Geometry,
        regions: Mapping[str, shapely.Geometry],
        samples: tuple[Array, Array],
        frame: Frame,
    ) -> None:
        self._noise = frame.noise
        self._samples, self._spacings = KDTree(frame.to_local(samples[0])), samples[1] / frame.scale
        domain, *shapes = shapely.transform([domain, *regions.values()], frame.to_local)
        outlines = shapely.boundary([domain, *shapes])
        if regions:
            outlines = _snapped_together(outlines, frame.tolerance)
        faces = shapely.get_parts(
            shapely.polygonize(shapely.get_parts(shapely.union_all(outlines)))
        )
        faces = faces[shapely.area(faces) > frame.tolerance * shapely.length(faces)]
        self._faces = faces[shapely.contains(domain, shapely.point_on_surface(faces))]
        if len(self._faces) == 0:
            raise MeshError("domain: it is too thin for the precision of its coordinates")
        self.names: list[str | None] = [None] * len(self._faces)
        for name, shape in zip(regions, shapes, strict=True):
            inside = np.flatnonzero(shapely.contains(shape, shapely.point_on_surface(self._faces)))
            free = [face for face in inside if self.names[face] is None]
            if not free:
                raise MeshError(
                    f"regions.{name}: it lies outside the domain, or within earlier regions"
                )
            for face in free:
                self.names[face] = name
        arcs = shapely.line_merge(shapely.union_all(shapely.boundary(self._faces)))
        self._arcs = [shapely.get_coordinates(arc) for arc in shapely.get_parts(arcs)]

    def faces(self, size: CellSize, seeds: Array | None = None) -> list[shapely.Polygon]:
        """The faces with only their corners, and with curves replaced by chords.

        Chords are about `size` long. Given seeds, they end where Voronoi edges meet the curve.
        """
        nearest_seed = None if seeds is None else KDTree(seeds)
        junctions = np.concatenate([arc[[0, -1]] for arc in self._arcs]) @ [1, 1j]
        for refinement in 2.0 ** np.arange(16):
            kept = np.concatenate(
                [
                    self._vertices(arc, junctions, size, nearest_seed, refinement)
                    for arc in self._arcs
                ]
            )
            faces = [_with_vertices(face, kept @ [1, 1j]) for face in self._faces]
            # Long chords can cut across a narrow part.
            if all(shapely.is_valid(faces)) and _disjoint(faces):
                return faces
        raise MeshError("domain: its curves come too close to each other to be resolved")

    def _vertices(
        self, arc: Array, junctions: Array, size: CellSize, seeds: KDTree | None, refinement: float
    ) -> Array:
        """The vertices to keep of one arc, which runs between junctions or is a free ring."""
        smooth = self._on_curve(arc)
        if np.count_nonzero(junctions == arc[0] @ [1, 1j]) == 2:
            # A free ring starts anywhere: start it at its sharpest corner instead.
            ring = np.vstack([arc[-2], arc])
            start = np.argmax(_turns(ring) + 4 * ~self._on_curve(ring)[1:-1])
            if seeds is not None and self._on_curve(ring)[1:-1].all():
                start = np.append(_seed_changes(arc, size, seeds), start)[0]
            arc = np.vstack([arc[start:-1], arc[: start + 1]])
            smooth = self._on_curve(arc)
        keep = ~smooth
        for start, stop in pairwise(np.flatnonzero(keep)):
            if stop > start + 1:
                keep[start + _chord_ends(arc[start : stop + 1], size, seeds, refinement)] = True
        kept = arc[keep]
        if len(kept) < 3:
            return kept
        # Drop collinear vertices, in two open halves, as a closed line would lose its start.
        middle = length(kept - kept[0]).argmax()
        halves = [half for half in (kept[: middle + 1], kept[middle:]) if len(half) > 1]
        lines = shapely.simplify(
            [shapely.LineString(half) for half in halves], self._noise, preserve_topology=False
        )
        return shapely.get_coordinates(lines)

    def _on_curve(self, arc: Array) -> Array:
        """Which vertices are mere samples inside a smooth stretch."""
        smooth = np.zeros(len(arc), dtype=bool)
        if len(self._spacings) and len(arc) > 2:
            distances, sample = self._samples.query(arc[1:-1])
            steps = length(np.diff(arc, axis=0))
            smooth[1:-1] = (
                (distances <= 8 * self._noise)
                & (np.maximum(steps[:-1], steps[1:]) <= 1.01 * self._spacings[sample])
                & (_turns(arc) < _MAX_TURN_OF_A_SAMPLE)
            )
        return smooth


def _snapped_together(outlines: Array, tolerance: float) -> Array:
    """Corners that should coincide, or lie on another outline, do so only up to rounding."""
    points = shapely.get_coordinates(outlines)
    twins = KDTree(points).query_pairs(tolerance, output_type="ndarray")
    outlines = shapely.set_coordinates(outlines.copy(), points[representatives(twins, len(points))])
    corners = shapely.points(np.unique(shapely.get_coordinates(outlines), axis=0))
    for i, outline in enumerate(outlines):
        shapely.prepare(outline)
        own = np.isin(
            shapely.get_coordinates(corners) @ [1, 1j], shapely.get_coordinates(outline) @ [1, 1j]
        )
        near = corners[~own & shapely.dwithin(outline, corners, tolerance)]
        outlines[i] = shapely.snap(outline, shapely.multipoints(near), tolerance)
    return outlines


def _turns(line: Array) -> Array:
    """The unsigned turn at each inner vertex."""
    steps = np.diff(line, axis=0)
    return np.abs(np.arctan2(cross(steps[:-1], steps[1:]), dot(steps[:-1], steps[1:])))


def _seed_changes(curve: Array, size: CellSize, seeds: KDTree) -> Array:
    """The samples at which Voronoi edges meet a curve.

    Between two regions, the side that the curve bends around decides: there, a corner that no edge
    meets would be nearly flat.
    """
    steps = np.gradient(curve, axis=0)
    inward = np.sign(cross(steps[:-1], steps[1:]).sum()) * steps[:, ::-1] * [-1, 1]
    beside = curve + inward * (0.3 * size(curve) / length(steps))[:, None]
    distances, nearest = seeds.query(curve)
    inner_distances, inner_nearest = seeds.query(beside)
    has_cells_inside = np.median(inner_distances) < np.median(distances)
    return np.flatnonzero(np.diff(inner_nearest if has_cells_inside else nearest))


def _chord_ends(curve: Array, size: CellSize, seeds: KDTree | None, refinement: float) -> Array:
    """Which samples of a smooth curve become vertices."""
    in_cells = length(np.diff(curve, axis=0)) / size((curve[1:] + curve[:-1]) / 2)
    turns = _turns(curve)
    in_turns = np.append(turns, turns[-1]) / _MAX_TURN_PER_CHORD
    needed = in_turns if seeds is not None and refinement == 1 else np.maximum(in_cells, in_turns)
    position = np.append(0, np.cumsum(np.maximum(in_cells, in_turns)))
    demand = np.append(0, np.cumsum(needed)) * refinement
    ends = [0]
    if seeds is not None:
        for sample in _seed_changes(curve, size, seeds).tolist():
            if position[ends[-1]] + 0.45 < position[sample] < position[-1] - 0.45:
                ends.append(sample)
    chosen = []
    for start, stop in pairwise([*ends, len(curve) - 1]):
        chords = int(np.clip(np.ceil(demand[stop] - demand[start] - 0.25), 1, stop - start))
        targets = np.linspace(demand[start], demand[stop], chords, endpoint=False)
        chosen.append(np.append(start, np.searchsorted(demand, targets[1:])))
    return np.concatenate(chosen)


def _with_vertices(face: shapely.Polygon, kept: Array) -> shapely.Polygon | None:
    rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(face)]
    flags = np.isin(np.concatenate(rings) @ [1, 1j], kept)
    splits = np.split(flags, np.cumsum([len(ring) for ring in rings])[:-1])
    shell, *holes = (ring[keep] for ring, keep in zip(rings, splits, strict=True))
    return shapely.Polygon(shell, holes) if min(map(len, [shell, *holes])) >= 3 else None


def _disjoint(faces: list[shapely.Polygon]) -> bool:
    return len(faces) == 1 or bool(shapely.coverage_is_valid(faces))
