"""Vertices that are given on straight sides stay, unless they only sample the side."""

import json

import numpy as np
import pytest
import shapely
from support import circle

import polyds
from polyds import Problem, voronoi_mesh

DAM = [[0, 0], [60, 0], [60, 10], [35, 10], [25, 10], [0, 10]]
MARKS = [[25, 10], [35, 10]]


def has(mesh, points):
    return np.isin(np.array(points) @ [1, 1j], mesh.points[mesh.indices] @ [1, 1j])


def assert_well_shaped(mesh):
    assert (mesh.turns[mesh.sides[mesh.corner_cells] > 3] > np.radians(2)).all()
    assert mesh.sigma.min() > 0.08


@pytest.mark.parametrize(
    "domain",
    [
        DAM,
        DAM[3:] + DAM[:3],
        DAM[::-1],
        shapely.Polygon(DAM),
        shapely.Polygon(DAM).wkt,
        shapely.geometry.mapping(shapely.Polygon(DAM)),
        {"polygon": DAM, "name": "dam"},
        shapely.Polygon([[-9, -9], [70, -9], [70, 20], [-9, 20]], [DAM]),
        {"difference": [{"rectangle": [-9, -9, 70, 20]}, DAM]},
        {"difference": [DAM, circle(10, 10, 3)]},
        {"intersection": [DAM, {"rectangle": [5, -1, 50, 11]}]},
        {"union": [DAM, circle(60, 5, 7)]},
        {"union": [{"rectangle": [0, 0, 35, 10]}, {"rectangle": [25, 0, 60, 10]}]},
    ],
)
def test_every_form_of_an_outline_keeps_them(domain):
    mesh = voronoi_mesh(domain, 200, iterations=30)
    assert has(mesh, MARKS).all()
    assert_well_shaped(mesh)


def test_a_file_keeps_them(tmp_path):
    halves = [[[0, 0], [30, 0], [30, 10], [25, 10], [0, 10]], [[30, 0], *DAM[1:4], [30, 10]]]
    shapes = [shapely.geometry.mapping(shapely.Polygon(half)) for half in halves]
    features = [{"type": "Feature", "geometry": shape, "properties": {}} for shape in shapes]
    path = tmp_path / "dam.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert has(voronoi_mesh(path, 50), MARKS).all()


@pytest.mark.parametrize(
    "options",
    [
        {"regions": {"fill": DAM}},
        {"inner_lines": {"drain": [[5, 10], *MARKS, [50, 10]]}},
        {"barriers": {"liner": [[5, 10], *MARKS, [50, 10]]}},
    ],
)
def test_regions_and_lines_keep_them(options):
    mesh = voronoi_mesh({"rectangle": [0, 0, 60, 20]}, 100, **options)
    assert has(mesh, MARKS).all()
    assert_well_shaped(mesh)


@pytest.mark.parametrize("seed", range(12))
def test_they_outlast_cleaning_repair_and_refinement_on_slanted_sides_far_away(seed):
    random = np.random.default_rng(seed)
    angles = random.uniform(0, 6) + np.array([0, 1.4, 3, 4.6])
    corners = 100 * np.c_[np.cos(angles), np.sin(angles)] + seed % 2 * np.array([5e5, 5.6e6])
    shares = [np.append(0, np.sort(random.choice(np.arange(1, 12), 3, False))) / 12 for _ in angles]
    sides = zip(corners, np.roll(corners, -1, axis=0), shares, strict=True)
    outline = np.vstack([start + own[:, None] * (end - start) for start, end, own in sides])
    mesh = voronoi_mesh(outline, int(random.choice([20, 60, 300])), seed=seed, iterations=30)
    assert_well_shaped(mesh)
    repaired = polyds.repair_mesh(mesh.points, list(mesh.cells))
    for each in (mesh, repaired, polyds.refine(mesh, np.arange(0, mesh.cell_count, 2))):
        assert has(each, outline).all()


def test_a_condition_switches_at_them():
    rules = [{"where": "y == 10 and 25 < x < 35", "flux": -1}, {"where": "bottom", "dirichlet": 0}]
    solution = polyds.solve(voronoi_mesh(DAM, 37), Problem(boundary=rules), "mixed_full", 1)
    assert solution.boundary_flux("bottom") == pytest.approx(10, rel=1e-10)


def test_a_densely_sampled_side_is_meshed_as_a_plain_one_with_a_note():
    mesh, plain = (
        voronoi_mesh(shapely.segmentize(shapely.box(0, 0, 60, 10), step), 50) for step in (0.02, 99)
    )
    assert mesh.points == pytest.approx(plain.points, abs=1e-6) and not plain.notes
    assert mesh.notes[0].startswith("dropped 6996 vertex(es) on straight sides")


def test_a_few_close_ones_stay_beside_a_densely_sampled_side():
    inlet = [[30.2, 10], [30.1, 10], [30, 10]]
    sampled = np.c_[np.linspace(0, 20, 1001), np.zeros(1001)]
    mesh = voronoi_mesh([*sampled, [60, 0], [60, 10], *inlet, [0, 10]], 50)
    assert has(mesh, [*inlet, [20, 0]]).all() and mesh.cell_count < 65
    assert "dropped 999 vertex(es)" in mesh.notes[0]


def test_one_that_repeats_a_corner_is_dropped():
    mesh = voronoi_mesh([*DAM[:2], [60, 1e-7], *DAM[2:]], 50)
    assert has(mesh, DAM).all() and "dropped 1 vertex(es)" in mesh.notes[0]
    assert_well_shaped(mesh)


def test_simplify_keeps_those_of_the_sides_that_it_leaves():
    mesh = voronoi_mesh([[0, 0], [10, 0.05], [20, 0.1], *DAM[1:]], 50, simplify=0.5)
    assert has(mesh, MARKS).all() and mesh.area == pytest.approx(600)
    assert "dropped 1 vertex(es)" in mesh.notes[1]


@pytest.mark.parametrize("width", [0.05, 0.3])
def test_cells_grade_towards_a_narrow_inlet(width):
    inlet = [[30 + width, 10], [30, 10]]
    mesh = voronoi_mesh([*DAM[:3], *inlet, [0, 10]], 100)
    assert has(mesh, inlet).all()
    assert_well_shaped(mesh)
