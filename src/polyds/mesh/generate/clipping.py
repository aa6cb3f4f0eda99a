"""From seeds to conforming polygons: Voronoi cells, clipped to each face by Shapely and joined."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, offsets_of
from polyds.common.graphs import representatives
from polyds.mesh.draft import Draft
from polyds.mesh.generate.lloyd import Diagram
from polyds.mesh.polygons import Polygons
from polyds.mesh.repair.welding import share_hanging_nodes


def clipped_diagram(
    faces: Sequence[shapely.Polygon], seeds: Sequence[Array], tolerance: float
) -> tuple[Draft, Array, Array]:
    """The pieces of all cells, in seed order; they may be non-convex.

    Also returns the face of each piece, and whether it is a fragment: not its cell's largest piece.
    """
    clipped = [_clip(face, own, tolerance) for face, own in zip(faces, seeds, strict=True)]
    counts = [len(fragments) for _, _, fragments in clipped]
    # The domain's corners come first, so that they are the points that welding keeps.
    corners = shapely.get_coordinates(faces)
    points = np.concatenate([corners, *(coordinates for coordinates, _, _ in clipped)])
    offsets = offsets_of(np.concatenate([sides for _, sides, _ in clipped]))
    soup = Draft.of(Polygons(points, offsets, np.arange(len(corners), len(points))))
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    alias = representatives(tree.query_pairs(tolerance, output_type="ndarray"), len(points))
    draft = soup.merge_vertices(alias, points).drop_unused_points()
    draft = share_hanging_nodes(_untangle(draft), near=tolerance, keep_slits=False)[0]
    face_numbers = np.repeat(np.arange(len(faces)), counts)
    return draft, face_numbers, np.concatenate([fragments for _, _, fragments in clipped])


def _clip(face: shapely.Polygon, seeds: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Corners (n, 2), side counts and fragment flags of the pieces in one face."""
    diagram = Diagram(face, len(seeds))
    shapely.prepare(face)
    given = len(seeds)
    while True:
        cells, crossing = diagram.cells(seeds)
        border = np.flatnonzero(crossing & (cells.sides >= 3))
        # The hull removes any twist that rounding left where several bisectors meet.
        shapes = shapely.convex_hull(cells.take(border).to_shapely())
        pieces, source = shapely.get_parts(shapely.intersection(shapes, face), return_index=True)
        solid = shapely.area(pieces) > tolerance * shapely.length(pieces) / 2
        pieces, owners = shapely.orient_polygons(pieces[solid]), border[source[solid]]
        holed = pieces[shapely.get_num_interior_rings(pieces) > 0]
        if len(holed) == 0:
            break
        seeds = np.vstack([seeds, *(_seeds_across_hole(piece, seeds) for piece in holed)])

    inner = np.flatnonzero(~crossing & shapely.contains_xy(face, *seeds.T))
    largest = np.zeros(len(seeds))
    np.maximum.at(largest, owners, shapely.area(pieces))
    fragments = (shapely.area(pieces) < largest[owners]) | (owners >= given)
    rings = shapely.get_coordinates(pieces)
    closed = Polygons(rings, offsets_of(shapely.get_num_coordinates(pieces)), np.arange(len(rings)))
    outer = closed.keep_corners(closed.next_corners > np.arange(len(rings)))
    whole = cells.take(inner)
    corners = np.vstack([rings[outer.indices], np.take(cells.points, whole.indices, axis=0)])
    sides = np.append(outer.sides, whole.sides)
    order = np.argsort(np.append(owners, inner), kind="stable")
    ordered = Polygons(corners, offsets_of(sides), np.arange(len(corners))).take(order)
    fragments = np.append(fragments, np.zeros(len(inner), dtype=bool))
    return np.take(corners, ordered.indices, axis=0), ordered.sides, fragments[order]


def _seeds_across_hole(piece: shapely.Polygon, seeds: Array) -> Array:
    """Two seeds whose bisector cuts through a hole that lies wholly within one cell."""
    hole = shapely.Polygon(piece.interiors[0])
    center = hole.point_on_surface()
    nearest_seed = np.hypot(*(seeds - [center.x, center.y]).T).min()
    arm = min(center.distance(hole.exterior), nearest_seed or np.inf) / 2
    # On top of an existing seed, the pair makes a strip through the hole, which cuts it as well.
    return np.array([center.x, center.y]) + arm * np.array([[0.8, 0.6], [-0.8, -0.6]])


def _untangle(draft: Draft) -> Draft:
    """Split the cells that welding pinched, and drop their tails of zero width."""
    polygons = draft.polygons
    keys = np.sort(polygons.corner_cells * len(polygons.points) + polygons.indices)
    pinched = np.unique(keys[1:][np.diff(keys) == 0] // len(polygons.points))
    loops = {int(cell): _simple_loops(polygons.loop(cell).tolist()) for cell in pinched}
    return draft.replace_cells(loops, polygons.points)


def _simple_loops(vertices: list[int]) -> list[Array]:
    loops, path = [], list[int]()
    for vertex in [*vertices, vertices[0]]:
        if vertex in path:
            start = path.index(vertex)
            loops.append(np.array(path[start:]))
            del path[start:]
        path.append(vertex)
    return [loop for loop in loops if len(loop) >= 3]
