"""Layers that are larger than the site, and systems that distort it."""

import sqlite3
from contextlib import closing

import ezdxf
import numpy as np
import pyogrio.raw
import pytest
import shapely
from shapely import LineString, Point, box
from support import DATA

import polyds
from polyds.geometry.domain import Description, Domain

SQUARE = box(0, 0, 1000, 1000)
RIVER = DATA / "gis" / "long_river.geojson"
pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


@pytest.fixture
def layer(tmp_path):
    def layer(shapes, names=None, crs=None):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.gpkg"
        column = np.array(names or list("abcdefgh")[: len(shapes)], dtype=object)
        wkb = shapely.to_wkb(shapes)
        pyogrio.raw.write(path, wkb, [column], ["name"], geometry_type="Unknown", crs=crs)
        return {"file": path, "attribute": "name"}

    return layer


def length(mesh, name):
    return np.linalg.norm(np.diff(mesh.points[mesh.boundaries[name]], axis=1), axis=2).sum()


@pytest.mark.parametrize("lines", [{"file": RIVER, "attribute": "name"}, {"river": RIVER}])
def test_a_long_river_is_cut_to_the_site(lines):
    mesh = polyds.voronoi_mesh(SQUARE, 40, inner_lines=lines)
    expected = 500 * (np.hypot(1, 150 / 700) + np.hypot(1, 150 / 800))
    assert length(mesh, "river") == pytest.approx(expected, rel=1e-12)
    assert "inner_lines.river: cut to the domain" in mesh.notes


def test_a_typed_line_is_not_cut():
    with pytest.raises(polyds.MeshError, match="leaves the domain"):
        polyds.voronoi_mesh(SQUARE, 40, inner_lines={"river": [[-200, 300], [500, 450]]})


@pytest.mark.parametrize("seed", range(4))
def test_winding_lines_are_cut_at_a_true_circle_and_at_a_hole(layer, seed):
    y = np.random.default_rng(seed).uniform(-30, 30, 5) + np.array([0, 0, 0, 400, 2000])
    line = LineString(np.column_stack([[-900, -300, 300, 700, 0], y]))
    disc, hole = {"circle": {"center": [0, 0], "radius": 500}}, box(-100, -100, 100, 100)
    mesh = polyds.voronoi_mesh({"difference": [disc, hole]}, 40, inner_lines=layer([line]))
    inside = line & (Point(0, 0).buffer(500, quad_segs=2000) - hole)
    assert length(mesh, "a") == pytest.approx(inside.length, rel=1e-6)
    assert mesh.areas.sum() == pytest.approx(np.pi * 500**2 - 200**2, rel=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_river_keeps_its_stretch_along_the_outline(layer, seed):
    corners = np.array([[0, 0], [900, 200], [300, 800]]) + np.array([5e5, 56e5])
    a, b, c = corners + np.random.default_rng(seed).uniform(0, 99, (3, 2))
    points = np.array([3 * a - 2 * b, a, (a + 2 * b) / 3, (a + b + c) / 3])
    river = layer([LineString(np.delete(points, 1, axis=0))])
    mesh = polyds.voronoi_mesh([a, b, c], 12, iterations=5, inner_lines=river)
    assert length(mesh, "a") == pytest.approx(LineString(points[1:]).length)


def test_a_drawn_circle_stays_true_where_it_is_cut(tmp_path):
    drawing = ezdxf.new()
    drawing.modelspace().add_circle((500, -20_000), 20_500, dxfattribs={"layer": "a"})
    drawing.saveas(tmp_path / "a.dxf")
    keys = {"file": tmp_path / "a.dxf", "attribute": "Layer"}
    mesh = polyds.voronoi_mesh(SQUARE, 20, regions=keys, barriers=keys)
    radii = np.linalg.norm(mesh.points[mesh.boundaries["a"]] - [500, -20_000], axis=2)
    assert radii == pytest.approx(20_500, rel=1e-12) and len(mesh.curves) == len(radii)
    below = 500 * np.sqrt(20_500**2 - 500**2) + 20_500**2 * np.arcsin(500 / 20_500) - 2e7
    assert mesh.areas[mesh.regions["a"]].sum() == pytest.approx(below, rel=1e-9)


def test_layers_of_a_whole_country(layer):
    """What lies elsewhere may have no name, or one that is taken."""
    zones = [box(-9e4, -9e4, 300, 9e4), box(300, -9e4, 1000, 9e4), box(1000, -9e4, 9e4, 9e4)]
    faults = [[(600, -5e3), (600, 400)], [(1000, 500), (3e3, 500)], [(2e3, 0), (3e3, 0)]]
    mesh = polyds.voronoi_mesh(
        SQUARE,
        60,
        regions=layer([*zones, box(1e5, 0, 2e5, 1)], ["a", "b", "c", None]),
        wells=layer([Point(5e3, 0), Point(800, 800), Point(6e3, 0)], ["W"] * 3) | {"radius": 10},
        barriers=layer(list(map(LineString, faults)), ["fault", "touching", "far"]),
    )
    areas = {name: mesh.areas[cells].sum() for name, cells in mesh.regions.items()}
    assert areas == pytest.approx({"a": 3e5, "b": 7e5 - 100 * np.pi})
    assert set(mesh.boundaries) == {"W", "fault"} and length(mesh, "fault") == pytest.approx(800)
    for words in ["cut 'a'", "left out 'c'", "left out 2 feature(s)", "touching: left out"]:
        assert any(words in note for note in mesh.notes)
    with pytest.raises(polyds.MeshError, match="all its features are outside the domain"):
        polyds.voronoi_mesh(SQUARE, 9, wells=layer([Point(5e3, 0)]) | {"radius": 10})


def test_a_system_that_distorts_the_site_gets_a_warning(layer):
    """At 60° north, Mercator's scale is 1 / cos 60° = 2."""
    file = layer([box(1e6, 8_399_738, 1.001e6, 8_400_738)], crs="EPSG:3857")["file"]
    for crs in (None, "EPSG:3857"):
        with pytest.warns(polyds.PolydsWarning, match=r"EPSG:3857 .* up to 99\.\d% too long"):
            polyds.voronoi_mesh(file, 4, crs=crs)
    assert polyds.voronoi_mesh(file, 4, crs="utm").crs == "EPSG:32632"
    # A system in feet distorts nothing, and one of equal areas distorts far from its centre.
    assert not Domain(Description(box(1e6, 2e5, 1.1e6, 3e5), crs="EPSG:2263")).reader.warnings
    assert Domain(Description(box(7e6, 3e6, 7.1e6, 3.1e6), crs="EPSG:3035")).reader.warnings


def test_a_system_that_is_unknown_is_not_taken_for_another(layer):
    own = '{"type": "LineString", "coordinates": [[9, 9], [500, 500]], "crs": {"type": "name", '
    line = own + '"properties": {"name": "works grid"}}}'
    with pytest.raises(polyds.MeshError, match="it is in works grid, but"):
        Domain(Description(layer([SQUARE], crs="EPSG:32632")["file"], inner_lines={"a": line}))


def test_unsaved_edits_of_a_geopackage_are_an_input(layer):
    zones = layer([SQUARE])
    with closing(sqlite3.connect(zones["file"], isolation_level=None)) as editor:
        editor.execute("pragma journal_mode = wal")
        editor.execute("update gpkg_contents set description = 'edited'")
        files = Domain(Description(zones["file"])).reader.files
    assert files == [str(zones["file"]), f"{zones['file']}-wal"]
