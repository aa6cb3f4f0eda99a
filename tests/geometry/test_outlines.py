"""Outline files: nothing in them is lost, and what is mended is said."""

import json

import numpy as np
import pytest
import shapely
from support import DATA, external, rows_of

import polyds
from polyds.geometry.files.geojson import read_geojson
from polyds.geometry.mending import mend
from polyds.geometry.shapes import ShapeReader

OUTLINES = DATA / "outlines"
SQUARE = shapely.box(0, 0, 1, 1)


def collection(*shapes, **members):
    features = [
        {"type": "Feature", "properties": {"id": k}, "geometry": shape.__geo_interface__}
        for k, shape in enumerate(shapes)
    ]
    return {"type": "FeatureCollection", "features": features, **members}


def read(shape):
    reader = ShapeReader()
    return reader.read(shape, "domain"), reader


@pytest.mark.parametrize(
    ("name", "area", "perimeter", "note"),
    [
        ("nested_collection", 2, 6, None),
        ("sliver_gap", 9, 12, "closed gaps and overlaps between features at 1 point"),
        ("null_geometry", 1, 4, "skipped 1 feature"),
        ("closed_line", 1, 4, "took 1 closed line"),
        ("tiny_loop", 1, 4, "tiny loops"),
        ("cp932", 2_500_000, 4500 + np.hypot(2000, 500), "encoding"),
    ],
)
def test_files_give_their_domain_and_say_once_what_was_mended(name, area, perimeter, note, caplog):
    mesh = polyds.voronoi_mesh(OUTLINES / f"{name}.geojson", 12)
    assert (mesh.areas.sum(), mesh.boundary_length) == pytest.approx((area, perimeter), rel=1e-12)
    notes = [text for text in mesh.notes if name in text]
    assert [note in text for text in notes] == ([True] if note else [])
    assert [text for text in caplog.messages if name in text] == notes


@pytest.mark.parametrize("name", ["sliver_gap", "rounding_gap"])
def test_a_closed_gap_is_no_boundary(name):
    mesh = polyds.voronoi_mesh(OUTLINES / f"{name}.geojson", 40)
    assert mesh.areas.sum() == pytest.approx(9, rel=1e-12)
    # The torsion of a square, 0.0351443 times the fourth power of its side.
    solution = polyds.solve(mesh, polyds.Problem(source=1), order=4)
    assert solution.integral() == pytest.approx(2.8467, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_parcels_rounded_one_by_one_join_up(seed):
    generator = np.random.default_rng(seed)
    field = shapely.box(0, 0, 1000, 1000)
    diagram = shapely.voronoi_polygons(shapely.multipoints(generator.uniform(0, 1000, (25, 2))))
    parcels = [
        shapely.transform(
            shapely.segmentize(cell & field, generator.uniform(30, 200)),
            lambda points: (
                points + np.array([5e5, 56e5]) + generator.uniform(-2e-3, 2e-3, 2)
            ).round(2),
        )
        for cell in diagram.geoms
    ]
    assert len(shapely.get_rings(shapely.get_parts(shapely.union_all(parcels)))) > 1
    outline, reader = read(collection(*parcels))
    assert outline.geom_type == "Polygon" and not outline.interiors
    assert (outline.area, outline.length) == pytest.approx((1e6, 4000), rel=2e-5)
    assert len(reader.notes) == 1


@pytest.mark.parametrize("shift", [1e-6, -1e-6])
def test_mended_features_keep_their_properties_and_meet_exactly(shift):
    content = collection(SQUARE, shapely.Point(0.5, 0.5), shapely.box(1 + shift, 0.2, 2, 1))
    features, notes = mend(read_geojson(json.dumps(content).encode()).features)
    assert [feature.properties["id"] for feature in features] == [0, 1, 2]
    left, well, right = (feature.geometry for feature in features)
    assert well == shapely.Point(0.5, 0.5) and "the widest was 1e-06" in notes[0]
    assert (left & right).area == 0 and (left & right).length == pytest.approx(0.8)


def test_a_thin_feature_between_two_others_is_no_gap():
    left = shapely.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])
    wedge = shapely.Polygon([(1, 0), (1.000001, 0.5), (1.1, 1), (1, 1)])
    right = shapely.Polygon([(1, 0), (2, 0), (2, 1), (1.1, 1), (1.000001, 0.5)])
    features, notes = mend(
        read_geojson(json.dumps(collection(left, wedge, right)).encode()).features
    )
    assert ([feature.geometry for feature in features], notes) == ([left, wedge, right], [])


def test_a_speck_between_crossing_features_is_filled_but_not_one_in_a_feature():
    above = shapely.Polygon([(-0.5, 0.5 + 1e-7), (0.5, -0.5 + 1e-7), (1, -0.5), (1, 1), (-0.5, 1)])
    outline, reader = read(collection(shapely.box(-1, -1, 0, 1), shapely.box(-1, -1, 1, 0), above))
    assert (outline.area, outline.length) == pytest.approx((4, 8)) and not outline.interiors
    assert "filled 1 hole" in reader.notes[-1]
    pricked = SQUARE - shapely.box(0.5, 0.5, 0.5 + 1e-7, 0.5 + 1e-7)
    assert len(read(collection(pricked, shapely.box(1, 0, 2, 1)))[0].interiors) == 1


def test_a_hole_that_is_a_line_up_to_floating_point_is_filled():
    crack = [(0.2, 0.5), (0.8, 0.5), (0.5, 0.5 + 2e-16)]
    mesh = polyds.voronoi_mesh(collection(shapely.Polygon(SQUARE.exterior, [crack])), 6)
    assert mesh.boundary_length == pytest.approx(4) and "filled 1 hole" in mesh.notes[0]


def test_a_thin_notch_that_was_built_stays():
    notch = [0.5, 0.5, 0.5000001, 1]
    built = {"difference": [{"rectangle": [0, 0, 1, 1]}, {"rectangle": notch}]}
    halves = {"union": [{"rectangle": [0, 0, 0.5, 1]}, {"rectangle": [0.5000001, 0, 1, 1]}]}
    drawn = collection(SQUARE - shapely.box(*notch), shapely.box(1, 0, 2, 1))
    for shape, perimeter in [(built, 5), (halves, 6), (drawn, 7)]:
        outline, reader = read(shape)
        assert outline.length == pytest.approx(perimeter) and reader.notes == []


def test_a_sliver_wider_than_rounding_stays_with_a_note():
    right = shapely.Polygon([(1, 0), (2, 0), (2, 1), (1, 1), (1.001, 0.5)])
    outline, reader = read(collection(SQUARE, right))
    assert outline.area == pytest.approx(1.9995) and "kept 1 thin gap" in reader.notes[0]


A, B = SQUARE.wkt, shapely.box(1, 0, 2, 1).wkt
JSON_A, JSON_B = (json.dumps(collection(shapely.from_wkt(text))) for text in (A, B))


def in_system(text, name):
    return json.dumps(json.loads(text) | {"crs": {"properties": {"name": name}}})


@pytest.mark.parametrize(
    ("text", "area", "note"),
    [
        (f"{A}\n{B}\n", 2, None),
        (f'SRID=25832;{A};\n"{B}"', 2, None),
        (f"GEOMETRYCOLLECTION ({A}, GEOMETRYCOLLECTION (GEOMETRYCOLLECTION ({B})))", 2, None),
        (f"POLYGON EMPTY\n{A}", 1, "skipped 1"),
        (f"{A} POINT (5 5) LINESTRING (0 0, 3 3)", 1, "left out 1 point(s) and 1 line(s)"),
        ("LINESTRING (0 0, 3 0, 3 3, 0 3, 0 0) LINESTRING (1 1, 2 1, 2 2, 1 1)", 8.5, "holes"),
        ("MULTILINESTRING ((0 0, 2 0, 2 1), (0 0, 2 1))", 1, "lines enclose"),
        ("POLYGON ((0 0, 1 0, 5 0, 1 0, 1 1, 0 1, 0 0))", 1, "spikes"),
        (f"{JSON_A}\n{JSON_B}", 2, None),
        (f"[{JSON_A}, {JSON_B}]", 2, None),
        (
            in_system(JSON_A, "EPSG:25832") + in_system(JSON_B, "urn:ogc:def:crs:EPSG::25832"),
            2,
            None,
        ),
        (f'{{"type": "FeatureCollection", "features": [{JSON_A}, {JSON_B}]}}', 2, None),
        ('{"type": "Polygon", "coordinates": [[[0, 0, 7, 7], [2, 0], [0, 1, 7]]]}', 1, None),
    ],
)
def test_every_geometry_in_a_file_counts(tmp_path, text, area, note):
    (tmp_path / "outline.txt").write_text(text)
    outline, reader = read(tmp_path / "outline.txt")
    assert outline.area == area
    assert [note in text for text in reader.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{A} POLYGON ((0 0, 2 2, 2 0, 0 1, 0 0))", "feature 2 is not a valid polygon"),
        (f"{A} and more", "'and more' is not valid WKT"),
        ("POLYGON ((0 0, 1 0, nan 1, 0 0))", "NaN"),
        ("CURVEPOLYGON (CIRCULARSTRING (0 0, 2 0, 0 0))", "curved"),
        ("", "has no area"),
        (JSON_A[:-9], "not valid GeoJSON: .* line 1"),
        (JSON_A[:-1] + ', "features": []}', "'features' twice"),
        (JSON_A + '{"type": "Polygon", "coordinates": [[0, 0], [1, 1]]}', "feature 2: expected"),
        (f"SRID=25832;{A} SRID=25833;{B}", "parts in EPSG:25832 and in EPSG:25833"),
        (in_system(JSON_A, "EPSG:25832") + in_system(JSON_B, "EPSG:25833"), "has parts in"),
        ('{"type": "Topology"}', "unknown type 'Topology'"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, text, message):
    (tmp_path / "outline.txt").write_text(text)
    with pytest.raises(polyds.MeshError, match=f"domain: .*outline.txt: .*{message}"):
        read(tmp_path / "outline.txt")


def test_degrees_get_one_warning():
    with pytest.warns(polyds.PolydsWarning, match="lonlat.geojson: .* degrees") as caught:
        mesh = polyds.voronoi_mesh(OUTLINES / "lonlat.geojson", 6)
    assert [str(warning.message) for warning in caught] == list(mesh.notes)
    assert read(collection(SQUARE, crs={"properties": {"name": "EPSG:4326"}}))[1].warnings
    local = {"properties": {"name": "local"}}
    assert not read(collection(shapely.box(10, 60, 10.2, 60.1), crs=local))[1].warnings


@pytest.mark.parametrize(
    "shape",
    [
        *(shapely.box(a, a, b, b) for a, b in [(0, 1), (0, 10), (-1, 1), (10, 11), (20, 80)]),
        shapely.Point(5, 5).buffer(1),
        shapely.box(5e5, 56e5, 5.01e5, 56.01e5),
    ],
)
def test_ordinary_domains_are_not_taken_for_degrees(shape):
    assert read(collection(shape))[1].warnings == []


@pytest.mark.parametrize("name", ["winterthur.geojson", "provinces-nl.geojson"])
def test_real_outlines(name):
    areas = {row["file"]: row["area_of_union"] for row in rows_of(external("gis/index.csv"))}
    outline, reader = read(external(f"gis/{name}"))
    assert outline.is_valid and outline.area == pytest.approx(float(areas[name]), rel=1e-6)
    assert "degrees" in reader.warnings[0]
    holes = [shapely.Polygon(ring) for ring in outline.interiors]
    assert all(hole.area > 1e-9 * hole.length for hole in holes)
