"""Each repair, its switch, and what cannot be repaired."""

import numpy as np
import pytest
import shapely
from support import convex_polygon, lloyd

import polyds

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
FAULTS = {
    "weld": (
        [*SQUARE, [1 + 1e-9, 0], [2, 0], [2, 1], [1, 1]],
        [[0, 1, 2, 3], [4, 5, 6, 7]],
        "welded 2",
    ),
    "orient": ([*SQUARE, [2, 0], [2, 1]], [[0, 1, 2, 3], [1, 2, 5, 4]], "reversed 1"),
    "t_junctions": (
        [*SQUARE, [2, 0], [2, 1], [1, 0.5], [2, 0.5]],
        [[0, 1, 2, 3], [1, 4, 7, 6], [6, 7, 5, 2]],
        "shared 1 hanging",
    ),
    "split": ([*SQUARE, [2, 0], [2, 1], [1.3, 0.5]], [[0, 1, 6, 2, 3], [1, 4, 5, 2, 6]], "split 1"),
}


@pytest.mark.parametrize("step", FAULTS)
def test_each_step_mends_says_so_and_can_be_turned_off(step):
    points, cells, note = FAULTS[step]
    mesh = polyds.repair_mesh(points, cells)
    assert (mesh.area, mesh.boundary_length) == pytest.approx((2, 6))
    assert note in " ".join(mesh.notes)
    with pytest.raises(polyds.MeshError, match="cell"):
        polyds.repair_mesh(points, cells, **{step: False})


def test_a_good_mesh_is_left_alone():
    mesh = polyds.repair_mesh(lloyd(100).points, lloyd(100).cells)
    assert mesh.notes == ()
    assert np.array_equal(mesh.points, lloyd(100).points)
    assert np.array_equal(mesh.indices, lloyd(100).indices)


def test_unused_points():
    points = [[5, 5], *SQUARE]
    assert polyds.repair_mesh(points, [[1, 2, 3, 4]]).points.tolist() == SQUARE
    assert polyds.repair_mesh(points, [[1, 2, 3, 4]], drop_unused=False).points.tolist() == points


def test_a_noisy_soup_of_polygons_is_joined_again():
    good = lloyd(100)
    noise = np.random.default_rng(0).uniform(-1e-7, 1e-7, (len(good.indices), 2))
    cells = np.split(np.arange(len(good.indices)), good.offsets[1:-1])
    mesh = polyds.repair_mesh(good.points[good.indices] + noise, cells)
    assert (len(mesh.points), len(mesh.edges)) == (len(good.points), len(good.edges))


def test_a_slit_stays_open_unless_it_is_to_be_closed():
    points = [*np.mgrid[:3, :3].reshape(2, -1).T, [2, 1]]
    cells = [[0, 3, 4, 1], [1, 4, 5, 2], [3, 6, 7, 4], [4, 9, 8, 5]]
    mesh = polyds.repair_mesh(points, cells)
    assert mesh.boundary_length == 10
    assert "kept a slit open" in mesh.notes[-1]
    assert polyds.repair_mesh(points, cells, keep_slits=False).boundary_length == 8


def test_short_edges_go_but_never_at_the_cost_of_the_domain():
    chamfered = [[0, 0], [1, 0], [1, 0.999], [0.999, 1], [0, 1]]
    assert polyds.repair_mesh(chamfered, [range(5)]).points.tolist() == chamfered
    points = [*SQUARE, [0.498, 0.5], [0.502, 0.5]]
    cells = [[0, 1, 5, 4], [1, 2, 5], [2, 3, 4, 5], [3, 0, 4]]
    assert polyds.repair_mesh(points, cells).sides.tolist() == [3, 3, 3, 3]
    assert polyds.repair_mesh(points, cells, short_edge_ratio=0).sides.tolist() == [4, 3, 4, 3]


SPIRAL = shapely.LineString([[0, 0], [4, 0], [4, 4], [0, 4], [0, 2], [2, 2]]).buffer(
    0.4, quad_segs=2
)


@pytest.mark.parametrize(
    ("corners", "most_pieces"),
    [
        ([[0, 0], [1, 0], [2, 0], [2, 1], [0, 1]], 2),
        ([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], 2),
        (convex_polygon(0, 45), 23),
        (shapely.get_coordinates(shapely.box(0, 0, 1, 1).segmentize(0.2))[:-1], 20),
        (shapely.get_coordinates(SPIRAL)[:-1], 8),
    ],
)
def test_bad_cells_become_few_convex_pieces_that_know_their_parent(corners, most_pieces):
    far = np.add(SQUARE, 50)
    mesh = polyds.repair_mesh([*far, *corners], [range(4), range(4, 4 + len(corners))])
    pieces = mesh.cell_data["parent"] == 1
    assert 1 < pieces.sum() <= most_pieces
    assert polyds.polynomial_defect(mesh, 3).max() < 1e-9
    assert mesh.areas[pieces].sum() == pytest.approx(shapely.Polygon(corners).area)
    assert mesh.boundary_length == pytest.approx(4 + shapely.Polygon(corners).length)


@pytest.mark.parametrize("seed", range(15))
def test_agglomerated_cells_with_hanging_nodes(seed):
    generator = np.random.default_rng(seed)
    shapes = shapely.box(*np.array([(i, j, i + 1, j + 1) for i in range(9) for j in range(9)]).T)
    labels = generator.integers(0, 4, len(shapes))
    merged = [shapely.union_all(shapes[labels == label]).simplify(0) for label in range(4)]
    parts = [part for part in shapely.get_parts(merged) if not part.interiors]
    rings = [shapely.get_coordinates(part)[:-1] for part in parts]
    points, indices = np.unique(np.vstack(rings), axis=0, return_inverse=True)
    mesh = polyds.repair_mesh(
        points, np.split(indices.ravel(), np.cumsum([len(r) for r in rings])[:-1])
    )
    whole = shapely.union_all(parts)
    assert (mesh.area, mesh.boundary_length) == pytest.approx((whole.area, whole.length))
    assert np.bincount(mesh.cell_data["parent"], mesh.areas) == pytest.approx(shapely.area(parts))


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([*SQUARE, *np.add(SQUARE, 0.5)], [range(4), range(4, 8)], "cell 0 and cell 1 overlap"),
        (SQUARE, [range(4), range(4)], "cell 0 and cell 1 overlap"),
        ([[0, 0], [2, 1], [2, 0], [0, 3]], [range(4)], "cell 0 intersects itself"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 1]], [range(3)], "not planar"),
    ],
)
def test_what_cannot_be_repaired_is_refused(points, cells, message):
    with pytest.raises(polyds.MeshError, match=message):
        polyds.repair_mesh(points, cells)


def with_a_hanging_node_at(x):
    """On the slanted edge from (0.4, 0) to (0.6, 0.5), x would be 0.46667."""
    points = [[0, 0], [0.4, 0], [0.6, 0.5], [0, 0.5], [1, 0], [1, 0.5], [x, 0.1667], [1, 0.1667]]
    cells = [[0, 1, 2, 3], [1, 4, 7, 6], [6, 7, 5, 2], [3, 2, 10, 8], [2, 5, 9, 10]]
    return [*points, [0, 1], [1, 1], [0.6, 1]], cells


@pytest.mark.parametrize("x", [0.4666, 0.4667])
def test_a_rounded_hanging_node_leaves_no_crack(x):
    assert polyds.repair_mesh(*with_a_hanging_node_at(x)).boundary_length == pytest.approx(4)


def test_a_wider_gap_is_pointed_out_and_can_be_closed():
    assert "narrow gap" in polyds.repair_mesh(*with_a_hanging_node_at(0.47)).notes[-1]
    mesh = polyds.repair_mesh(*with_a_hanging_node_at(0.47), weld_tolerance=0.005)
    assert mesh.boundary_length == pytest.approx(4)
