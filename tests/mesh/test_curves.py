"""Curves and barriers through repair and reflection. A parabola adds 2/3 of base × height."""

from dataclasses import replace

import numpy as np
import pytest

import polyds
from polyds.io import stored
from polyds.mesh.curves import Curves
from polyds.mesh.draft import Draft
from polyds.mesh.polygons import Polygons
from polyds.mesh.repair.steps import repair

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
TWO_SQUARES = [*SQUARE, (1, 0), (2, 0), (2, 1), (1, 1)]


def draft(points, cells, middles=None, **names):
    """`middles` has the middle of each parabola by its vertex pair."""
    points, curves = np.array(points, float), Curves()
    if middles:
        nodes = np.array(list(middles.values()), float)[:, None]
        curves = Curves.through(points, np.array(list(middles)), np.zeros(1), nodes)
    return replace(Draft.of(Polygons.from_loops(points, cells)), curves=curves, **names)


def walled():
    lips = {"wall": np.array([[1, 2], [7, 4]])}
    return draft(
        TWO_SQUARES, [[0, 1, 2, 3], [4, 5, 6, 7]], boundaries=lips, features={"wall": "barrier"}
    )


def test_reversing_and_welding_keep_a_curve_once():
    middles = {(1, 2): (1.15, 0.5), (7, 4): (1.15, 0.5)}
    mesh = repair(draft(TWO_SQUARES, [[3, 2, 1, 0], [4, 5, 6, 7]], middles))
    assert len(mesh.curves) == 1
    assert mesh.areas == pytest.approx([1.1, 0.9])


def test_splitting_keeps_a_curve():
    points = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
    mesh = repair(draft(points, [range(6)], {(0, 1): (1, -0.3)}))
    assert mesh.cell_count > 1
    assert mesh.area == pytest.approx(3.4)


@pytest.mark.parametrize("height", [0.08, -0.08])
def test_a_hanging_node_on_a_curve_is_shared(height):
    points = [*SQUARE, (1 + height, 0.5), (2, 0), (2, 0.5), (2, 1)]
    quarter = 1 + 0.75 * height
    middles = {(1, 2): points[4], (1, 4): (quarter, 0.25), (4, 2): (quarter, 0.75)}
    mesh = repair(draft(points, [[0, 1, 2, 3], [1, 5, 6, 4], [4, 6, 7, 2]], middles))
    assert mesh.boundary_length == pytest.approx(6)
    assert mesh.areas[mesh.cell_data["parent"] == 0].sum() == pytest.approx(1 + 2 / 3 * height)
    assert "dropped the curves of 1 edge(s) that repair removed" in mesh.notes


def test_a_tangled_cell_is_refused():
    with pytest.raises(polyds.MeshError, match=r"cell 0.*tangled.*curved: false"):
        repair(draft(SQUARE, [range(4)], {(0, 1): (0.5, 1.2)}))


def test_a_bulge_past_the_line_of_the_next_side_is_in_its_cell():
    points = [(0, 0), (1, 0), (2, 0.1), (1, 1)]
    mesh = repair(draft(points, [range(4)], {(0, 1): (0.5, -0.2)}))
    assert mesh.locator(np.array([[0.5, -0.19], [0.5, -0.21], [1.5, 0]])).tolist() == [0, -1, -1]


def test_a_barrier_that_cuts_the_mesh_in_two_stays_open_in_files(tmp_path):
    mesh = repair(walled(), keep_slits=False)
    polyds.write_mesh(tmp_path / "wall.vtu", mesh)
    stored.save_mesh(tmp_path / "wall.npz", mesh, {})
    for found in [mesh, *map(polyds.read_mesh, tmp_path.glob("wall.*"))]:
        assert found.features == {"wall": "barrier"}
        assert found.boundary_length == pytest.approx(8)
        assert len(found.boundaries["wall"]) == 2
    assert repair(replace(walled(), features={})).boundary_length == pytest.approx(6)


def test_every_outer_edge_may_be_in_a_feature():
    rim = {"rim": np.array([[0, 1], [1, 2], [2, 3], [3, 0]])}
    mesh = repair(draft(SQUARE, [range(4)], boundaries=rim, features={"rim": "well"}))
    assert mesh.notes == ()


def test_reflection_keeps_a_barrier():
    mesh = polyds.reflect_mesh(repair(walled()), "top")
    assert mesh.features == {"wall": "barrier"}
    assert len(mesh.boundaries["wall"]) == 4
    assert mesh.boundary_length == pytest.approx(12)


def test_reflection_mirrors_curves():
    mesh = repair(draft(SQUARE, [range(4)], {(1, 2): (1.15, 0.6)}))
    for side in ("left", "top"):
        mesh = polyds.reflect_mesh(mesh, side)
    assert mesh.areas == pytest.approx([1.1] * 4)
    assert mesh.centroids.mean(axis=0) == pytest.approx([0, 1])


def test_reflection_refuses_a_hole_of_two_edges():
    with pytest.raises(polyds.MeshError, match="both ends on the right"):
        polyds.reflect_mesh(repair(draft(SQUARE, [range(4)], {(1, 2): (0.9, 0.5)})), "right")
