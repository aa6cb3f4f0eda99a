"""Meshes of any domain: non-convex, with holes, curved, and with regions."""

import json
import math

import numpy as np
import pytest
import shapely
from shapely import affinity
from support import L_SHAPE, circle

import polyds


def star(generator, corners, least_radius):
    angles = 2 * np.pi * np.sort(generator.random(corners))
    radii = generator.uniform(least_radius, 1, corners)
    return shapely.make_valid(
        shapely.Polygon(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)])
    )


def with_holes(generator):
    domain = star(generator, 9, 0.6)
    for _ in range(3):
        hole = affinity.scale(star(generator, 5, 0.4), *10 ** generator.uniform(-2.3, -0.5, 2))
        domain -= affinity.translate(hole, *generator.uniform(-0.5, 0.5, 2))
    return domain


def with_a_neck_and_a_slot(generator):
    width = 10 ** generator.uniform(-4, -1)
    rooms = (
        shapely.box(0, 0, 1, 1) | shapely.box(1, 0.4, 1.5, 0.4 + width) | shapely.box(1.5, 0, 2, 1)
    )
    return affinity.rotate(rooms - shapely.box(0.3, 0.2, 0.3 + width, 2), generator.uniform(0, 90))


def winding_path(generator):
    return shapely.LineString(generator.random((6, 2))).buffer(
        generator.uniform(0.005, 0.1), quad_segs=3
    )


def blocks(generator):
    corners = np.argwhere(generator.random((6, 6)) < 0.75)
    return shapely.union_all(shapely.box(*corners.T, *(corners + 1).T))


@pytest.mark.parametrize(
    "make", [lambda g: star(g, 20, 0.15), with_holes, with_a_neck_and_a_slot, winding_path, blocks]
)
@pytest.mark.parametrize("seed", range(40))
def test_random_domains_are_tiled_by_convex_cells(make, seed):
    generator = np.random.default_rng(seed)
    domain, cells = make(generator), int(5 * 100 ** generator.random())
    mesh = polyds.voronoi_mesh(domain, cells, iterations=[0, 3, 30][seed % 3], seed=seed)
    assert polyds.Mesh(mesh.points, mesh.cells).turns.min() > 0
    assert (mesh.area, mesh.boundary_length) == pytest.approx(
        (domain.area, domain.length), rel=1e-9
    )
    corners = shapely.get_coordinates(domain.simplify(1e-12))
    assert set(map(tuple, corners.tolist())) <= set(map(tuple, mesh.points.tolist()))
    assert (mesh.cell_count != cells) == any(
        f"for the {cells} requested" in note for note in mesh.notes
    )


def test_every_way_to_give_a_domain(tmp_path):
    shape = shapely.Polygon(L_SHAPE)
    feature = {"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__}
    (tmp_path / "a b.GeoJSON").write_text(
        json.dumps({"type": "FeatureCollection", "features": [feature]})
    )
    (tmp_path / "l.wkt").write_text(f"# an L\r\n{shape.wkt.lower()}\r\n", encoding="utf-16")
    forms = [shape, shape.wkt, L_SHAPE, [*L_SHAPE, L_SHAPE[0]][::-1], {"polygon": L_SHAPE}, feature]
    forms += [str(tmp_path / "a b.GeoJSON"), {"file": str(tmp_path / "l.wkt")}]
    forms += [{"difference": [{"rectangle": [-1, -1, 1, 1]}, {"rectangle": [0, -2, 2, 0]}]}]
    forms += [{"union": [{"rectangle": [-1, -1, 0, 1]}, {"rectangle": [-1, 0, 1, 1]}]}]
    for form in forms:
        assert shapely.union_all(polyds.voronoi_mesh(form, 12).to_shapely()).equals(shape)


@pytest.mark.parametrize(
    ("domain", "area"),
    [
        (circle(3, 4, 1), np.pi),
        ({"ellipse": {"radii": [2, 1], "angle": 20}}, 2 * np.pi),
        ({"difference": [{"rectangle": [0, 0, 1, 1]}, circle(0.5, 0.5, 0.3)]}, 1 - 0.09 * np.pi),
    ],
)
def test_chords_approach_curves_at_second_order_without_slivers(domain, area):
    coarse, fine = (
        polyds.voronoi_mesh(domain, cells, iterations=60, curved=False) for cells in (100, 1600)
    )
    assert abs(fine.area - area) < abs(coarse.area - area) / 10
    assert min(coarse.sigma.min(), fine.sigma.min()) > 0.15


def test_the_mesh_follows_regions():
    regions = {"layer": {"rectangle": [-1, 0.7, 2, 0.83]}, "lens": circle(0.5, 0.3, 0.2)}
    mesh = polyds.voronoi_mesh(cells=400, regions=regions)
    assert mesh.areas[mesh.regions["layer"]].sum() == pytest.approx(0.13, rel=1e-12)
    assert mesh.areas[mesh.regions["lens"]].sum() == pytest.approx(0.04 * np.pi, rel=1e-12)
    assert polyds.Mesh(mesh.points, mesh.cells).sigma.min() > 0.15


@pytest.mark.parametrize(
    ("domain", "regions", "message"),
    [
        ([[0, 0], [1, 1], [1, 0], [0, 1]], {}, "domain: is not a valid polygon: Self-intersection"),
        ("POLYGON ((0 0, 1 0", {}, "not valid WKT"),
        ("LINESTRING (0 0, 1 1)", {}, "has no area"),
        ({"circel": {"radius": 1}}, {}, "Did you mean 'circle'"),
        ({"union": [circle(0, 0, -1)]}, {}, r"domain.union\[0\].circle.radius"),
        ("missing.wkt", {}, "missing.wkt: cannot be read"),
        (None, {"far": circle(5, 5, 1)}, "regions.far: it lies outside"),
    ],
)
def test_bad_domains_are_refused(domain, regions, message):
    with pytest.raises(polyds.MeshError, match=message):
        polyds.voronoi_mesh(domain, 10, regions=regions)


def test_regions_that_touch_only_up_to_rounding():
    layers = {i: shapely.box(0, i * 0.1, 1, i * 0.1 + 0.1) for i in range(10)}
    mesh = polyds.voronoi_mesh(cells=60, regions=layers, density=lambda x, y: math.exp(x))
    assert [mesh.areas[mesh.regions[str(i)]].sum() for i in layers] == pytest.approx([0.1] * 10)
    assert polyds.Mesh(mesh.points, mesh.cells).boundary_length == pytest.approx(4)
