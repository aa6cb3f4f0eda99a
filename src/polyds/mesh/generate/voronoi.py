"""PolyMesher-style meshes: random seeds, Lloyd smoothing, clipping, mending and cleaning."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, format_point
from polyds.common.callables import evaluate_function
from polyds.common.progress import log, stage, warn
from polyds.errors import MeshError
from polyds.geometry.layout import Frame, Layout
from polyds.geometry.shapes import ShapeReader
from polyds.mesh import validation
from polyds.mesh.draft import Draft
from polyds.mesh.generate.clipping import clipped_diagram
from polyds.mesh.generate.lloyd import Density, Diagram, spatial_order
from polyds.mesh.generate.seeding import Sampler, share_out
from polyds.mesh.mesh import Mesh
from polyds.mesh.polygons import Polygons
from polyds.mesh.repair.cleaning import Cleaner
from polyds.mesh.repair.splitting import MIN_TURN, split_cells, split_clusters

_SAMPLES_PER_CELL_ON_CURVES = 24
# Without cleaning, only corners that are flat up to rounding are split.
_NEARLY_FLAT = 1e-5


def generate(
    domain: Any,
    cells: int,
    *,
    iterations: int,
    tolerance: float,
    seed: int,
    short_edge_ratio: float,
    density: Callable[[Array, Array], Array] | None,
    seeds: Array | None,
    regions: Mapping[str, Any],
) -> Mesh:
    """See `polyds.voronoi_mesh`, which checks the arguments."""
    outline = ShapeReader().read(domain, "domain")
    frame = Frame(outline)
    local_outline = shapely.transform(outline, frame.to_local)
    lenient, strict = _local_densities(density, frame)
    mass = Sampler(local_outline, cells, strict).mass if strict else local_outline.area

    def size(points: Array) -> Array:
        values = np.ones(len(points)) if lenient is None else lenient(points)
        usable = np.isfinite(values) & (values > 0)
        return np.sqrt(mass / cells / np.where(usable, values, mass / local_outline.area))

    finest = np.quantile(size(shapely.get_coordinates(local_outline)), 0.05)
    reader = ShapeReader(finest * frame.scale / _SAMPLES_PER_CELL_ON_CURVES)
    shape = reader.read(domain, "domain")
    shapes = {name: reader.read(region, f"regions.{name}") for name, region in regions.items()}
    for note in reader.notes:
        log.warning("%s", note)
    for doubt in reader.warnings:
        warn(doubt)
    layout = Layout(shape, shapes, reader.curve_samples(), frame)
    faces = layout.faces(lambda points: size(points) / 2)

    with stage("seeds"):
        if seeds is None:
            groups = _random_seeds(faces, cells, strict, seed)
        else:
            groups = _own_seeds(faces, seeds, shape, frame)
    with stage("smoothing"):
        groups = [
            Diagram(face, len(group)).smooth(group, iterations, tolerance, lenient)
            for face, group in zip(faces, groups, strict=True)
        ]
    if seeds is None:
        groups = [group[spatial_order(group)] for group in groups]
    if reader.curves:
        faces = layout.faces(size, np.concatenate(groups))
    draft = _tessellate(faces, groups, layout.names, frame, short_edge_ratio)

    with stage("checking"):
        given = shapely.get_coordinates([shape, *shapes.values()])
        polygons = draft.polygons.moved(frame.restore(draft.polygons.points, given))
        _check_tiling(polygons, shapely.transform(shapely.union_all(faces), frame.to_global))
    draft = replace(draft, polygons=polygons, notes=(*reader.warnings, *reader.notes, *draft.notes))
    if polygons.cell_count != cells:
        note = f"made {{}} cells for the {cells} requested, to keep each convex and in one piece"
        draft = draft.note(polygons.cell_count, note)
        log.warning("%s", draft.notes[-1])
    return Mesh._from_checked(draft)


def _local_densities(
    density: Callable[[Array, Array], Array] | None, frame: Frame
) -> tuple[Density | None, Density | None]:
    """The density of local points: as it is, and refusing values that are not positive."""
    if density is None:
        return None, None

    def lenient(points: Array) -> Array:
        x, y = frame.to_global(points).T
        values = evaluate_function(density, x, y)
        if values is None:
            raise MeshError("density: the function must return one number per point")
        return values

    def strict(points: Array) -> Array:
        values = lenient(points)
        wrong = np.flatnonzero(~(np.isfinite(values) & (values > 0)))
        if len(wrong):
            place = format_point(frame.to_global(points[wrong[0]]))
            raise MeshError(
                f"density: must be positive and finite, but is {values[wrong[0]]} at {place}"
            )
        return values

    return lenient, strict


def _random_seeds(
    faces: Sequence[shapely.Polygon], count: int, density: Density | None, seed: int
) -> list[Array]:
    masses = [Sampler(face, count, density).mass if density else face.area for face in faces]
    generator = np.random.default_rng(seed)
    return [
        Sampler(face, share, density).draw(share, generator)
        for face, share in zip(faces, share_out(count, np.array(masses)), strict=True)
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
    seeds: Sequence[Array],
    names: Sequence[str | None],
    frame: Frame,
    ratio: float,
) -> Draft:
    with stage("clipping"):
        draft, face_numbers, fragments = clipped_diagram(faces, seeds, frame.tolerance)
    with stage("cleaning"):
        cleaner = Cleaner(face_numbers, fragments, frame.noise)
        if ratio > 0:
            draft = cleaner.attach_corners(draft)
            draft = cleaner.remove_short_edges(draft, ratio)[0]
            # A corner of 120° beside an edge of this ratio has about this σ.
            draft = cleaner.relax(draft, 4 / 3 * ratio)
        draft, split = split_cells(draft, MIN_TURN if ratio > 0 else _NEARLY_FLAT)
        if ratio > 0:
            draft = cleaner.remove_short_edges(draft, ratio)[0]
        if ratio > 0 and split:
            draft = split_cells(cleaner.relax(draft, 4 / 3 * ratio))[0]
        if ratio > 0:
            # Inner edges are long by now, so clusters are where the outlines have them.
            draft = split_clusters(draft, _has_short_edge(draft.polygons, ratio / 2))
    regions = {
        name: np.flatnonzero(np.array([other == name for other in names])[face_numbers])
        for name in dict.fromkeys(names)
        if name is not None
    }
    return replace(draft.drop_unused_points(), regions=regions)


def _has_short_edge(polygons: Polygons, ratio: float) -> Array:
    shortest = polygons.per_cell(np.minimum, polygons.side_lengths)
    return (shortest < ratio * polygons.diameters) | (polygons.sides > 10)


def _check_tiling(polygons: Polygons, domain: shapely.Geometry) -> None:
    """Convex cells whose inner edges pair up, and whose other edges are the boundary, tile it."""
    advice = "Try another `seed` or number of cells"
    try:
        validation.check_convex(polygons)
        validation.check_shared_edges(polygons)
    except MeshError as error:
        raise MeshError(f"the generated mesh is not valid: {error}. {advice}") from None
    slack = 1e-10 * polygons.extent + 64 * polygons.rounding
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
            f"the generated mesh does not tile the domain: it has area {polygons.area:.12g} and "
            f"boundary length {polygons.boundary_length:.12g}, not {domain.area:.12g} and "
            f"{domain.length:.12g}. {advice}"
        )
