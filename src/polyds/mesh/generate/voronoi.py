"""PolyMesher-style meshes: random seeds, Lloyd smoothing, clipping, mending and cleaning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, format_point, length
from polyds.common.progress import log, stage, warn
from polyds.errors import MeshError
from polyds.geometry.borders import Border
from polyds.geometry.domain import Domain
from polyds.geometry.frame import Frame
from polyds.geometry.layout import Layout
from polyds.geometry.narrows import Narrows, TooCloseError
from polyds.mesh import validation
from polyds.mesh.curves import Curves
from polyds.mesh.draft import Draft
from polyds.mesh.generate import true_borders
from polyds.mesh.generate.clipping import clipped_diagram
from polyds.mesh.generate.grading import Grading
from polyds.mesh.generate.lloyd import Diagram, spatial_order
from polyds.mesh.generate.seeding import Sampler, seeds_at, share_out
from polyds.mesh.mesh import Mesh
from polyds.mesh.polygons import Polygons
from polyds.mesh.repair.cleaning import Cleaner
from polyds.mesh.repair.rungs import cut_rungs
from polyds.mesh.repair.splitting import MIN_TURN, split_cells, split_clusters

# Without cleaning, only corners that are flat up to rounding are split.
_NEARLY_FLAT = 1e-5
_ADVICE = "Try another `seed` or number of cells"
_ATTEMPTS_TO_BEND = 8
# With more, a long gap is too narrow for star-shaped cells, and shorter chords only add cells.
_MOST_TIGHT_PLACES = 20
# An edge of an outline under this share of a cell's size makes a thin cell.
_SHORT = 0.15
# `simplify: auto` moves borders by up to this share of a cell's size, and the area by this share.
_AUTO_DISTANCE, _AUTO_AREA_CHANGE = 0.25, 0.01
# So many crowded vertices on straight sides are kept, or this share of the cells if that is more.
_MOST_CROWDED, _CROWDED_SHARE = 50, 0.1


@dataclass(frozen=True)
class VoronoiOptions:
    """See `polyds.voronoi_mesh`, which checks them."""

    cells: int
    iterations: int
    tolerance: float
    seed: int
    short_edge_ratio: float
    density: Callable[[Array, Array], Array] | None
    seeds: Array | None
    simplify: float | str | None
    curved: bool
    threads: int


def generate(domain: Domain, options: VoronoiOptions) -> Mesh:
    frame = Frame(domain.outline)
    graded = partial(
        Grading,
        domain,
        frame,
        options.cells,
        options.density,
        options.seeds is None,
        bool(options.simplify),
    )
    grading = graded()
    domain.resample(lambda points: frame.scale * grading.size(frame.to_local(points)))
    layout = Layout(domain, frame, grading.size)
    notes = [*domain.reader.notes, *_simplify(layout, grading, frame, options)]
    notes += _restore_collinear(layout, grading, frame, options)
    if len(edges := layout.edges_at_collinear()):
        is_short = length(edges[:, 1] - edges[:, 0]) < _SHORT * grading.size(edges[:, 0])
        grading = graded(edges[is_short]) if is_short.any() else grading
    try:
        narrows = Narrows.of(layout.borders, grading.size)
        seeds = _smoothed_seeds(layout, grading, narrows, domain, frame, options)
        draft, borders = _follow_curves(layout, grading, narrows, seeds, frame, options)
    except TooCloseError as error:
        raise _too_close(domain, frame.to_global(error.place)) from None
    except validation.CellError as error:
        raise _too_close(domain, frame.to_global(error.places[0, :2])) from None
    draft = true_borders.name_borders(draft, borders, list(domain.named))
    draft = true_borders.open_barriers(draft.drop_unused_points(), domain.barriers)
    draft = _to_global(draft, domain, frame)
    count, wanted = draft.polygons.cell_count, options.cells
    if count != wanted:
        reason = (
            "grade towards holes" if grading.count > wanted else "keep each convex and in one piece"
        )
        if len(narrows) and options.seeds is None:
            place = frame.to_global(narrows.points[narrows.gaps.argmin()])
            reason = f"grade towards narrow gaps, as at {format_point(place)}"
        notes.append(f"made {count} cells for the {wanted} requested, to {reason}")
    for note in notes:
        log.warning("%s", note)
    for warning in domain.reader.warnings:
        warn(warning)
    notes = [*domain.reader.warnings, *notes]
    draft = replace(draft, crs=domain.reader.sources.system)
    return Mesh._from_checked(replace(draft, notes=tuple(notes), features=domain.kinds))


def _too_close(domain: Domain, place: Array) -> MeshError:
    first, *other = domain.shapes_near(place)
    return MeshError(
        f"{first}: near {format_point(place)}, it comes too close to "
        f"{other[0] if other else 'itself'} to be meshed. Part them, or let them coincide or "
        "overlap clearly"
    )


def _simplify(layout: Layout, grading: Grading, frame: Frame, options: VoronoiOptions) -> list[str]:
    """Simplify the layout if that is asked for. Returns a note of it, or of the need for it."""
    lines = [border.points for border in layout.borders if border.conic is None]
    if not lines:
        return []
    sizes = grading.size(np.concatenate([line[1:] for line in lines]))
    if options.simplify is None:
        steps = np.concatenate([length(np.diff(line, axis=0)) for line in lines])
        short = np.count_nonzero(steps < _SHORT * sizes)
        if short < max(0.1 * options.cells, 20):
            return []
        return [
            f"{short} edges of the outlines are far shorter than the cells, which makes many more "
            "and thinner cells; `simplify: auto` drops them"
        ]
    if isinstance(options.simplify, str):
        moved = layout.simplify(_AUTO_DISTANCE * np.median(sizes), _AUTO_AREA_CHANGE)
    else:
        moved = layout.simplify(options.simplify / frame.scale)
    left = sum(len(border.points) - 1 for border in layout.borders if border.conic is None)
    if left == len(sizes):
        return []
    return [
        f"simplified the outlines from {len(sizes)} edges to {left}, which moved them by up to "
        f"{moved * frame.scale:.3g}"
        + f", and filled {layout.filled} thin hole(s)"
        * bool(layout.filled)
    ]


def _restore_collinear(
    layout: Layout, grading: Grading, frame: Frame, options: VoronoiOptions
) -> list[str]:
    """Keep the vertices that were given on straight sides. Returns a note of any that are not."""
    most = 0 if options.simplify else max(_MOST_CROWDED, _CROWDED_SHARE * options.cells)
    dropped = layout.restore_collinear(grading.size, most)
    if len(dropped) == 0:
        return []
    reason = "to simplify" if options.simplify else "that lie far closer together than the cells"
    return [
        f"dropped {len(dropped)} vertex(es) on straight sides {reason}, one at "
        f"{format_point(frame.to_global(dropped[0]))}; where a boundary condition switches, "
        "give a vertex that stands alone"
    ]


def _smoothed_seeds(
    layout: Layout,
    grading: Grading,
    narrows: Narrows,
    domain: Domain,
    frame: Frame,
    options: VoronoiOptions,
) -> list[Array]:
    """Those of each face."""
    faces = layout.chords(lambda points: grading.size(points) / 2, narrows)[0]
    with stage("seeds"):
        if options.seeds is None:
            groups = _random_seeds(faces, grading, options.seed)
        else:
            groups = _own_seeds(faces, options.seeds, domain.outline, frame)
    with stage("smoothing"):
        groups = [
            Diagram(face, len(group)).smooth(
                group, options.iterations, options.tolerance, grading.lenient, options.threads
            )
            for face, group in zip(faces, groups, strict=True)
        ]
    if options.seeds is not None:
        return groups
    if len(narrows):
        more = seeds_at(narrows, grading.size, np.concatenate(groups))
        groups = [
            np.vstack([group, more[shapely.contains_xy(face, *more.T)]])
            for face, group in zip(faces, groups, strict=True)
        ]
    return [group[spatial_order(group)] for group in groups]


def _follow_curves(
    layout: Layout,
    grading: Grading,
    narrows: Narrows,
    seeds: list[Array],
    frame: Frame,
    options: VoronoiOptions,
) -> tuple[Draft, list[Border]]:
    """Tessellate and bend, with shorter chords each time where curves come close to other sides."""
    tight, ratio = np.empty((0, 3)), options.short_edge_ratio
    usable: list[tuple[int, Draft, list[Border]]] = []
    has_curves = any(border.conic for border in layout.borders)
    for _ in range(_ATTEMPTS_TO_BEND):
        faces, borders = layout.chords(
            grading.size, narrows, np.concatenate(seeds) if has_curves else None, tight
        )
        draft = _tessellate(faces, borders, seeds, layout, frame, ratio)
        if not options.curved:
            return draft, borders
        bent, places = true_borders.bend(draft, borders, MIN_TURN if ratio > 0 else _NEARLY_FLAT)
        if bent is not None:
            usable.append((len(places), bent, borders))
            in_gaps = narrows.size(places[:, :2]) < grading.size(places[:, :2])
            if len(places) == 0 or np.count_nonzero(in_gaps) > _MOST_TIGHT_PLACES:
                break
        tight = np.vstack([tight, places])
    if not usable:
        raise TooCloseError(tight[-1, :2])
    # At a cusp, no chords are short enough. Its cell is a triangle, whose rule is right anyway.
    return min(usable, key=lambda attempt: attempt[0])[1:]


def _to_global(draft: Draft, domain: Domain, frame: Frame) -> Draft:
    with stage("checking"):
        given = shapely.get_coordinates(
            [domain.outline, *domain.regions.values(), *domain.lines.values()]
        )
        polygons = draft.polygons.moved(frame.restore(draft.polygons.points, given))
        try:
            validation.check_convex(polygons)
            validation.check_shared_edges(polygons)
        except validation.CellError as error:
            raise _too_close(domain, error.places[0, :2]) from None
        except MeshError as error:
            raise MeshError(f"the generated mesh is not valid: {error}. {_ADVICE}") from None
    curves = Curves(draft.curves.pairs, frame.scale * draft.curves.bulges)
    return replace(draft, polygons=polygons, curves=curves)


def _random_seeds(faces: Sequence[shapely.Polygon], grading: Grading, seed: int) -> list[Array]:
    def sampler(face: shapely.Polygon, count: int) -> Sampler:
        return Sampler(face, count, grading.strict, grading.of_features if grading.strict else None)

    masses = [sampler(face, grading.count).mass if grading.strict else face.area for face in faces]
    generator = np.random.default_rng(seed)
    return [
        sampler(face, share).draw(share, generator)
        for face, share in zip(faces, share_out(grading.count, np.array(masses)), strict=True)
    ]


def _own_seeds(
    faces: Sequence[shapely.Polygon], seeds: Array, domain: shapely.Geometry, frame: Frame
) -> list[Array]:
    """The user's seeds, face by face; a face without any gets one."""
    shapely.prepare(domain)
    outside = ~shapely.dwithin(domain, shapely.points(seeds), 1e-5 * frame.scale)
    if outside.any():
        index = outside.argmax()
        raise MeshError(f"seeds: seed {index} {format_point(seeds[index])} is outside the domain")
    local = frame.to_local(seeds)
    twins = KDTree(local).query_pairs(100 * frame.tolerance, output_type="ndarray")
    if len(twins):
        first, second = twins[0]
        raise MeshError(
            f"seeds: seeds {first} and {second} are both at {format_point(seeds[first])}"
        )
    owners = shapely.STRtree(faces).nearest(shapely.points(local))
    return [
        local[owners == number]
        if number in owners
        else shapely.get_coordinates(face.point_on_surface())
        for number, face in enumerate(faces)
    ]


def _tessellate(
    faces: Sequence[shapely.Polygon],
    borders: list[Border],
    seeds: Sequence[Array],
    layout: Layout,
    frame: Frame,
    ratio: float,
) -> Draft:
    with stage("clipping"):
        draft, face_numbers, fragments = clipped_diagram(faces, seeds, frame.tolerance)
        draft = true_borders.mark_borders(draft, face_numbers, borders)
    with stage("cleaning"):
        draft, ends = cut_rungs(draft, face_numbers, shapely.get_coordinates(faces))
        cleaner = Cleaner(face_numbers, fragments, frame.noise, np.vstack([layout.given, ends]))
        if ratio > 0:
            draft = cleaner.attach_corners(draft)
            draft = cleaner.remove_short_edges(draft, ratio)[0]
            # A corner of 120° beside an edge of this ratio has about this σ.
            draft = cleaner.relax(draft, 4 / 3 * ratio)
        draft, ends = cut_rungs(draft, face_numbers)
        cleaner = replace(cleaner, fixed=np.vstack([cleaner.fixed, ends]))
        draft, split = split_cells(draft, MIN_TURN if ratio > 0 else _NEARLY_FLAT)
        if ratio > 0:
            draft = cleaner.remove_short_edges(draft, ratio)[0]
        if ratio > 0 and split:
            draft = split_cells(cleaner.relax(draft, 4 / 3 * ratio))[0]
        if ratio > 0:
            # Inner edges are long by now, so clusters are where the outlines have them.
            draft = split_clusters(draft, _has_short_edge(draft.polygons, ratio / 2))
    with stage("checking"):
        _check_tiling(draft.polygons, shapely.union_all(faces), frame)
    regions = {
        name: np.flatnonzero(np.array([other == name for other in layout.names])[face_numbers])
        for name in dict.fromkeys(layout.names)
        if name is not None
    }
    return replace(draft, regions=regions)


def _has_short_edge(polygons: Polygons, ratio: float) -> Array:
    shortest = polygons.per_cell(np.minimum, polygons.side_lengths)
    return (shortest < ratio * polygons.diameters) | (polygons.sides > 10)


def _check_tiling(polygons: Polygons, domain: shapely.Geometry, frame: Frame) -> None:
    """Convex cells whose inner edges pair up, and whose other edges are the boundary, tile it."""
    slack = 1e-10 + 16 * frame.noise
    boundary = domain.boundary
    shapely.prepare(boundary)
    corners = polygons.boundary_corners
    middles = polygons.coordinates(corners) + polygons.side_vectors[corners] / 2
    if not (
        abs(polygons.area - domain.area) <= slack * domain.length
        and abs(polygons.boundary_length - domain.length) <= slack * np.sqrt(len(corners))
        and shapely.dwithin(boundary, shapely.points(middles), slack).all()
    ):
        raise MeshError(
            f"the generated mesh does not tile the domain: its area and its boundary are "
            f"{polygons.area / domain.area:.12g} and "
            f"{polygons.boundary_length / domain.length:.12g} times the domain's. {_ADVICE}"
        )
