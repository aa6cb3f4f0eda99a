"""GIS files: their features, their names, and the system that they are projected to."""

import json
import sys
from itertools import pairwise

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from shapely import Point, box
from support import DATA, ROOT, external, rows_of

from polyds import MeshError
from polyds.geometry.domain import Description, Domain
from polyds.geometry.named_features import expand
from polyds.geometry.shapes import ShapeReader

VALLEY = ROOT / "config" / "examples" / "valley.gpkg"
LONLAT = DATA / "outlines" / "lonlat.geojson"
SITE = box(500_000, 5_600_000, 501_000, 5_601_000)
pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(domain=None, **keys):
    return Domain(Description(domain=domain, **keys))


def write(path, shapes, crs=None, layer=None, **columns):
    data = [np.array(v, dtype=object if isinstance(v[0], str) else None) for v in columns.values()]
    kind = shapes[0].geom_type
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), data, list(columns), layer=layer, geometry_type=kind, crs=crs
    )
    return path


def draw(*entities):
    """A DXF file of (type, layer, group codes and values in turn)."""
    rows = [0, "SECTION", 2, "ENTITIES"]
    for kind, layer, *codes in entities:
        rows += [0, kind, 8, layer, *codes]
    with open("plan.dxf", "w") as file:  # noqa: PTH123
        print(*rows, 0, "ENDSEC", 0, "EOF", sep="\n", file=file)
    return "plan.dxf"


def line(layer, a, b):
    return ("LINE", layer, 10, a[0], 20, a[1], 11, b[0], 21, b[1])


def has_note(domain, words):
    return any(words in note for note in domain.reader.notes)


def test_the_valley():
    def layer(name, **keys):
        return {"file": VALLEY, "layer": name, "attribute": "name", **keys}

    domain = read(
        {"file": VALLEY, "layer": "aquifer"},
        regions=layer("zones"),
        wells=layer("wells", radius="radius"),
        inner_lines=layer("river"),
    )
    river, gravel = domain.lines["river"], domain.regions["gravel"]
    assert list(domain.wells) == ["W1", "W2", "W3"]
    for well in domain.wells.values():
        assert well.radii == (0.15, 0.15) and gravel.contains(Point(well.center))
        assert 150 < river.distance(Point(well.center)) < 400
    assert set(river.boundary.geoms) < set(shapely.points(domain.outline.exterior.coords))
    assert domain.outline.exterior.distance(gravel) > 100
    assert (domain.reader.files, domain.reader.notes) == ([str(VALLEY)], [])


@pytest.mark.parametrize("name", ["all_lakes.shp", "bedrock_outcrop_hole.shp"])
def test_real_shapefiles(name):
    areas = {row["file"]: row["area_of_union"] for row in rows_of(external("gis/index.csv"))}
    domain = read(external(f"gis/{name}"))
    assert domain.outline.area == pytest.approx(float(areas[name]), rel=1e-9)
    assert domain.reader.warnings == []


def test_real_districts_still_meet_once_projected():
    file = external("gis/winterthur.geojson")
    domain = read(file, regions={"file": file, "attribute": "name"}, crs="utm")
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(read(file).outline)[0]
    assert domain.outline.area == pytest.approx(abs(area) * 0.9996**2, rel=1e-4)
    total = sum(region.area for region in domain.regions.values())
    assert total == pytest.approx(domain.outline.area, rel=1e-7)


def test_a_shapefile_is_several_files_under_any_name(tmp_path):
    write("a.shp", [SITE], "EPSG:32632", id=[1])
    for file in list(tmp_path.iterdir()):
        file.rename(f"né! #1;{file.suffix.upper()}")
    domain = read("né! #1;.SHP")
    assert domain.outline.equals(SITE)
    assert sorted(domain.reader.files) == sorted(file.name for file in tmp_path.iterdir())
    (tmp_path / "né! #1;.SHX").unlink()
    with pytest.raises(MeshError, match="shx is not beside it"):
        read("né! #1;.SHP")


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.dxf"])
def test_broken_files_are_refused(name, tmp_path):
    with pytest.raises(MeshError, match=f"domain: {name}: cannot be read"):
        read(name)
    data = (tmp_path / write(name, [SITE, box(0, 0, 1, 1)])).read_bytes()
    cut = data.index(b"ENTITIES") + 400 if name == "a.dxf" else len(data) * 3 // 4
    for content in (b"", b"text", data[:cut]):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(MeshError, match=f"domain: {name}: "):
            read(name)


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        (VALLEY, "several layers.*aquifer, river, wells, zones"),
        ({"file": VALLEY, "layer": "aquifr"}, "Did you mean 'aquifer'"),
        ({"file": VALLEY, "layer": "wells"}, "layer wells: has no area"),
        ({"file": LONLAT, "layer": "a"}, "have no layers"),
    ],
)
def test_a_layer_must_be_the_right_one(domain, message):
    with pytest.raises(MeshError, match=message):
        read(domain)


def test_a_drawing_of_lines_arcs_and_circles():
    corners = [(4, 2), (0, 2), (0, 0), (4, 0)]
    file = draw(
        *(line("plate", a, b) for a, b in pairwise(corners)),
        ("ARC", "plate", 10, 4, 20, 1, 40, 1, 50, 270, 51, 90),
        ("CIRCLE", "bolt", 10, 1, 20, 1, 40, 0.5),
        ("CIRCLE", "frame", 67, 1, 10, 0, 20, 0, 40, 50),
    )
    whole, bolt = 8 + np.pi / 2, np.pi / 4
    domain = read(file)
    assert domain.outline.area == pytest.approx(whole - bolt, rel=1e-5)
    assert has_note(domain, "paper space") and len(domain.conics) == 2
    domain = read({"file": file, "layer": "PLATE"}, regions={"file": file, "attribute": "Layer"})
    assert domain.outline.area == pytest.approx(whole, rel=1e-5)
    areas = {name: region.area for name, region in domain.regions.items()}
    assert areas == pytest.approx({"plate": whole - bolt, "bolt": bolt}, rel=6e-5)
    with pytest.raises(MeshError, match="Choose from: plate, bolt"):
        read({"file": file, "layer": "nut"})


@pytest.mark.parametrize("crs", ["utm", "EPSG:32632", 32632, "+proj=utm +zone=32 +datum=WGS84"])
def test_degrees_are_projected(crs):
    domain = read(LONLAT, crs=crs)
    sides = np.hypot(*np.diff(domain.outline.exterior.coords, axis=0).T)
    # A degree of latitude is 111.4 km there, and one of longitude half of that.
    assert sides == pytest.approx([11140] * 4, rel=3e-3)
    assert domain.outline.bounds[:2] == pytest.approx((555_600, 6_651_830), abs=50)
    assert domain.reader.warnings == [] and has_note(domain, "projected from EPSG:4326")


def test_every_source_that_names_its_system_is_projected():
    square = box(9, 0, 9.01, 0.01)
    urn = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4326"}}
    for source in (
        write("a.shp", [square], "EPSG:4326"),
        write("a.gpkg", [square], "EPSG:4326"),
        square.__geo_interface__,
        json.dumps(square.__geo_interface__ | {"crs": urn}),
        f"SRID=4326;{square.wkt}",
    ):
        # The lengths of 0.01° at the equator, on the zone's central meridian.
        expected = (500_000, 0, 500_000 + 0.9996 * 1113.195, 0.9996 * 1105.743)
        assert read(source, crs="utm").outline.bounds == pytest.approx(expected, abs=0.01)
    assert "degrees" in read("a.shp").reader.warnings[0]
    assert has_note(read("a.shp", crs="EPSG:32636"), "far outside")
    assert read(box(151, -34, 151.1, -33.9).__geo_interface__, crs="UTM").reader.crs == "EPSG:32756"


def test_utm_is_the_zone_of_the_domain_whatever_is_read_first():
    domain = write("a.shp", [box(11.5, 50, 12.1, 50.1)], "EPSG:4326")
    wells = write("w.shp", [Point(12.05, 50.05)], "EPSG:4326", id=[1])
    reader = ShapeReader("utm", domain)
    well = expand({"file": wells, "attribute": "id", "radius": 1}, "wells", reader)["1"]
    assert reader.crs == "EPSG:32632" and reader.read(domain, "domain").contains(Point(well["at"]))


def test_a_vertex_on_a_neighbours_side_stays_on_it():
    parts = [box(10, 60, 10.2, 60.1), box(10, 60.1, 10.1, 60.2), box(10.1, 60.1, 10.2, 60.2)]
    file = write("a.gpkg", parts, "EPSG:4326", id=[1, 2, 3])
    domain = read(file, regions={"file": file, "attribute": "id"}, crs="utm")
    assert domain.outline.geom_type == "Polygon" and not domain.outline.interiors
    assert shapely.coverage_is_valid(list(domain.regions.values()))
    assert shapely.union_all(list(domain.regions.values())).equals(domain.outline)


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg"])
def test_a_file_with_no_system_is_taken_as_it_is(name):
    domain = read(write(name, [SITE]), crs="EPSG:32632")
    assert domain.outline.equals(SITE) and has_note(domain, "names no coordinate system")
    with pytest.raises(MeshError, match="crs: `utm` is the zone"):
        read(name, crs="utm")
    with pytest.raises(MeshError, match="seem to be degrees"):
        read(write(f"b{name}", [box(10, 60, 10.2, 60.1)]), crs="EPSG:32632")


@pytest.mark.parametrize(
    ("domain", "crs", "message"),
    [
        (LONLAT, "EPSG:4326", "crs: 'EPSG:4326' .* geographic"),
        (LONLAT, "EPSG:4978", "no map projection"),
        (LONLAT, "EPSG:99999", "crs: unknown .*EPSG:99999"),
        (LONLAT, "foo", "crs: unknown .*foo"),
        (SITE.__geo_interface__, "utm", "no `crs` member"),
        (f"SRID=99999;{SITE.wkt}", "utm", "unknown coordinate system 'EPSG:99999'"),
        ({"rectangle": [10, 60, 10.2, 60.1]}, "EPSG:32632", "seem to be degrees"),
    ],
)
def test_bad_systems_are_refused(domain, crs, message):
    with pytest.raises(MeshError, match=message):
        read(domain, crs=crs)


def test_files_in_different_systems_need_a_crs():
    site = write("a.shp", [SITE], "EPSG:32632")
    for other in (write("b.gpkg", [SITE], "EPSG:32633"), LONLAT):
        with pytest.raises(MeshError, match=r"is in EPSG:.*but a.shp is in EPSG:32632.*`crs`"):
            read(site, regions={"a": other})
    for same in (write("c.gpkg", [SITE], "EPSG:32632"), write("d.shp", [SITE])):
        assert read(site, regions={"a": same}).regions["a"].equals(SITE)


def test_features_join_under_their_name_and_meet_exactly():
    parts = [box(0, 0, 1, 1), box(1.000001, 0, 2, 1), box(2, 0, 3, 1)]
    file = write("a.shp", parts, zone=[3.0, 2.5, 3.0])
    domain = read(file, regions={"file": file, "attribute": "zone"})
    areas = {name: region.area for name, region in domain.regions.items()}
    assert areas == pytest.approx({"3": 2, "2.5": 1}, rel=1e-5)
    assert shapely.union_all(list(domain.regions.values())).equals(domain.outline)
    assert domain.outline.length == pytest.approx(8, rel=1e-12)


def test_lines_and_wells_by_name():
    lines = shapely.linestrings([[(0, y), (0.5, y)] for y in (0.2, 0.4, 0.6)])
    domain = read(
        barriers={
            "file": write("a.gpkg", lines, kind=["wall", "007", "wall"]),
            "attribute": "kind",
        },
        wells={
            "file": write("w.shp", [Point(0.8, 0.5)], n=[7]),
            "attribute": "n",
            "radius": "1e-2",
        },
    )
    assert {name: line.length for name, line in domain.lines.items()} == {"wall": 1, "007": 0.5}
    assert (domain.wells["7"].center, domain.wells["7"].radii) == ((0.8, 0.5), (0.01, 0.01))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radius": 0.01}, "give the `attribute`.*id, same, gap"),
        ({"attribute": "ID", "radius": 0.01}, "no attribute 'ID'. Did you mean 'id'"),
        ({"attribute": "gap", "radius": 0.01}, "feature 2 has no value of 'gap'.*id, same, gap"),
        ({"attribute": "same", "radius": 0.01}, "two wells are named 'W'"),
        ({"attribute": "id"}, "give the wells' `radius`"),
        ({"attribute": "id", "radius": "r"}, "no attribute 'r'"),
        ({"attribute": "id", "radius": "same"}, "wells.1.radius: expected a positive number"),
        ({"attribute": "id", "radios": 1}, "Did you mean 'radius'"),
    ],
)
def test_bad_names_are_refused(keys, message):
    points = [Point(0.2, 0.5), Point(0.8, 0.5)]
    write("w.shp", points, id=[1, 2], same=["W", "W"], gap=[1, np.nan])
    with pytest.raises(MeshError, match=message):
        read(wells={"file": "w.shp", **keys})


def test_a_region_may_be_called_file(tmp_path):
    half = box(0, 0, 0.5, 1)
    (tmp_path / "a.wkt").write_text(half.wkt)
    for shape in ("a.wkt", half.wkt, {"file": "a.wkt"}, {"rectangle": [0, 0, 0.5, 1]}):
        for names in (["file"], ["file", "attribute", "layer"]):
            regions = read(regions=dict.fromkeys(names, shape)).regions
            assert list(regions) == names and regions["file"].equals(half)


def test_a_missing_library_is_named(monkeypatch):
    for name in ("pyogrio", "pyproj"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(MeshError, match=r"valley.gpkg: .* needs pyogrio.*\[gis\]"):
        read(VALLEY)
    with pytest.raises(MeshError, match=r"crs: .* needs pyproj.*\[gis\]"):
        read(LONLAT, crs="utm")
    assert read(f"SRID=4326;{box(0, 0, 1, 1)}", regions={"a": LONLAT}).reader.warnings
