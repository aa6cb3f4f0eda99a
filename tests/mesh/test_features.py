"""Meshes with true curves, wells, inner lines and barriers; and simplified outlines."""

import numpy as np
import pytest
import shapely
from support import DATA, circle, cubic_patch_error, expect_warnings, external, length_of, rows_of

import polyds


def random_conic(generator, size):
    """For polyds, and as a polygon with the same area but for O(n⁻⁴)."""
    center, angle = generator.uniform(0, 1, 2), generator.uniform(0, 180)
    radii = size * generator.uniform(0.3, 1, 2) ** [1, generator.integers(0, 2)]
    t = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    stretch = np.sqrt(t[1] / np.sin(t[1]))
    z = (
        stretch
        * (radii[0] * np.cos(t) + 1j * radii[1] * np.sin(t))
        * np.exp(1j * np.radians(angle))
    )
    ours = {"ellipse": {"center": center.tolist(), "radii": radii.tolist(), "angle": angle}}
    return ours, shapely.Polygon(center + np.column_stack([z.real, z.imag]))


def random_case(seed):
    generator = np.random.default_rng(seed)
    ours, shape = {"rectangle": [0, 0, 1, 1]}, shapely.box(0, 0, 1, 1)
    for kind in generator.choice(["union", "difference"], generator.integers(1, 4)):
        conic, polygon = random_conic(generator, 0.35)
        ours, shape = {str(kind): [ours, conic]}, getattr(shape, kind)(polygon)
    # Margins need no fine outline, and Shapely takes seconds to offset one.
    rough, square = shape.simplify(1e-5), shapely.box(0, 0, 1, 1)
    inner, clear = rough.buffer(-0.02), square - (square - rough).buffer(0.03)
    keys = {"wells": {}, "inner_lines": {}, "barriers": {}}
    region, polygon = random_conic(generator, 0.4)
    if polygon.intersects(inner):
        keys["regions"] = {"zone": region}
    lines = {}
    for name, key in zip("abc", ["inner_lines", "barriers", "inner_lines"], strict=True):
        line = shapely.LineString(generator.uniform(-0.2, 1.2, (generator.integers(2, 4), 2)))
        # Some end inside, and some on the straight part of the outline.
        line &= clear
        if line.length > 0.05:
            keys[key][name] = lines[name] = line
    holes = []
    for number, at in enumerate(generator.random((3, 2))):
        radius, point = 10 ** generator.uniform(-4, -2), shapely.Point(at)
        if inner.contains(point) and not any(
            point.dwithin(o, 0.03) for o in [*lines.values(), *holes]
        ):
            keys["wells"][f"W{number}"] = {"at": at.tolist(), "radius": radius}
            holes.append(point)
    keys |= {"cells": int(20 * 15 ** generator.random()), "iterations": [5, 30][seed % 2]}
    return ours, keys, shape, polygon, lines


@expect_warnings
@pytest.mark.parametrize("seed", range(12))
def test_random_shapes_lines_and_wells(seed):
    domain, keys, shape, zone, lines = random_case(seed)
    mesh = polyds.voronoi_mesh(domain, seed=seed, **keys)
    wells = keys["wells"]
    area = shape.area - sum(np.pi * well["radius"] ** 2 for well in wells.values())
    assert mesh.areas.sum() == pytest.approx(area, rel=1e-9)
    assert mesh.areas.min() > 0
    if "regions" in keys and not any(
        zone.dwithin(shapely.Point(w["at"]), 0.01) for w in wells.values()
    ):
        assert mesh.areas[mesh.regions["zone"]].sum() == pytest.approx(
            (zone & shape).area, abs=1e-9
        )
    for name, well in wells.items():
        assert length_of(mesh, name) == pytest.approx(2 * np.pi * well["radius"], rel=1e-9)
    for name, line in lines.items():
        assert length_of(mesh, name) == pytest.approx(line.length * (1 + (name == "b")), rel=1e-7)
    rules = {"where": ["all", *mesh.features], "dirichlet": "exact"}
    solution = polyds.solve(mesh, polyds.Problem(exact="exp(x)*sin(y)", boundary=rules), "ds", 4)
    assert solution.errors(relative=True)["p_h1"] < 1e-3


@pytest.mark.parametrize(
    ("domain", "area"),
    [
        ({"intersection": [circle(0, 0, 1), circle(1, 0, 1)]}, 2 * np.pi / 3 - np.sqrt(0.75)),
        ({"intersection": [circle(0, 0, 1), [[0, 0], [2, 0], [2, 2 * np.tan(1)]]]}, 0.5),
        ({"union": [{"rectangle": [0, -1, 3, 1]}, circle(0, 0, 1), circle(3, 0, 1)]}, 6 + np.pi),
        ({"difference": [{"rectangle": [0, 0, 1, 1]}, circle(0.5, 0.3, 0.3)]}, 1 - 0.09 * np.pi),
        ({"difference": [circle(0, 0, 1), circle(0.3, 0.4, 0.5)]}, 0.75 * np.pi),
        ({"difference": [circle(5e5, 56e5, 9), circle(5e5, 56e5, 8.9)]}, (81 - 8.9**2) * np.pi),
    ],
)
@pytest.mark.parametrize("ratio", [0, 0.15])
def test_exact_areas_with_corners_tangents_and_thin_rings(domain, area, ratio):
    mesh = polyds.voronoi_mesh(domain, 60, iterations=20, short_edge_ratio=ratio)
    assert mesh.areas.sum() == pytest.approx(area, rel=1e-9)


def test_lines_that_cross_touch_a_curve_and_join_a_hole_to_the_outline():
    mesh = polyds.voronoi_mesh(
        {"difference": [circle(0, 0, 1), circle(0, 0, 0.2)]},
        100,
        barriers={"wall": [[0.2, 0], [0.707107, 0.707107]], "chip": [[-0.5, 0], [-0.49, 0]]},
        inner_lines={"river": "LINESTRING (0.8 0, 0 0.8)"},
    )
    assert mesh.area == pytest.approx(0.96 * np.pi, rel=1e-12)
    lengths = [length_of(mesh, name) for name in ("wall", "chip", "river")]
    assert lengths == pytest.approx(
        [2 * np.hypot(0.507107, 0.707107), 0.02, 0.8 * 2**0.5], rel=1e-6
    )
    assert mesh.boundary_length == pytest.approx(2.4 * np.pi + sum(lengths[:2]))


def test_cells_grade_towards_a_well_with_no_density():
    mesh = polyds.voronoi_mesh(cells=400, wells={"W": {"at": [0.3, 0.6], "radius": 1e-4}})
    distances = np.hypot(*(mesh.centroids - [0.3, 0.6]).T)
    assert (mesh.diameters / distances).max() < 1.5
    assert 400 <= mesh.cell_count < 420
    assert mesh.sigma.min() > 0.1


WELL = {"at": [0.5, 0.5], "radius": 0.1}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wells": {"W": WELL | {"at": [2, 0.5]}}}, r"wells.W: at \(2, 0.5\), it is outside"),
        ({"wells": {"W": WELL | {"at": [0.05, 0.5]}}}, "wells.W: .* crosses the domain's outline"),
        ({"wells": {"A": WELL, "B": WELL | {"at": [0.6, 0.6]}}}, "wells.B: it overlaps the well A"),
        ({"wells": {"W": WELL | {"radius": -1}}}, "wells.W.radius: expected a positive"),
        ({"wells": {"W": WELL | {"radius": 1e-12}}}, "wells.W: .* too small"),
        ({"wells": {"W": {"at": [0.5, 0.5], "radios": 1}}}, "Did you mean 'radius'"),
        (
            {"inner_lines": {"r": [[0.5, 0.5], [1.5, 0.5]]}},
            r"inner_lines.r: it leaves .* \(1.25, 0.5",
        ),
        ({"wells": np.full((2, 2), 0.5)}, "wells: expected entries by name"),
        ({"barriers": {"b": circle(0.5, 0.5, 0.1)}}, "barriers.b: expected WKT, a file or a list"),
        ({"barriers": {"b": [[0.5, 0.5]]}}, "barriers.b: has no length"),
        ({"wells": {"W": WELL}, "barriers": {"b": [[0, 0.5], [1, 0.5]]}}, "barriers.b: .* a well"),
        ({"wells": {"W": WELL}, "barriers": {"W": [[0, 0], [0.1, 0.1]]}}, "also the name of"),
        ({"simplify": "yes"}, "simplify: expected auto or a distance"),
    ],
)
def test_bad_features_are_named(keys, message):
    with pytest.raises(polyds.MeshError, match=message):
        polyds.voronoi_mesh(cells=20, **keys)


def test_a_dense_outline_is_simplified_or_the_key_is_named():
    path = DATA / "outlines/dense_outline.wkt"
    assert "`simplify: auto`" in " ".join(polyds.voronoi_mesh(path, 100, iterations=5).notes)
    assert polyds.voronoi_mesh(path, 100, simplify="auto").cell_count < 150


def test_simplify_keeps_shared_borders_shared_and_says_how_far_they_moved():
    x = np.linspace(0, 1, 400)
    border = np.column_stack([x, 0.5 + 0.2 * np.sin(7 * x) + 0.004 * np.sin(300 * x)])
    south, north = (shapely.Polygon([*border, [1, y], [0, y]]) for y in (0, 1))
    mesh = polyds.voronoi_mesh(cells=100, regions={"s": south, "n": north}, simplify=0.01)
    assert len(mesh.regions["s"]) + len(mesh.regions["n"]) == mesh.cell_count < 130
    moved = south.hausdorff_distance(shapely.union_all(mesh.to_shapely()[mesh.regions["s"]]))
    assert 0.004 < moved <= 0.01
    assert f"moved them by up to {moved:.3g}" in mesh.notes[0]


@expect_warnings
@pytest.mark.parametrize(
    "name",
    ["winterthur.geojson", "provinces-nl.geojson", "bedrock_outcrop_hole.shp", "all_lakes.shp"],
)
def test_real_outlines(name):
    areas = {row["file"]: row["area_of_union"] for row in rows_of(external("gis/index.csv"))}
    mesh = polyds.voronoi_mesh(external(f"gis/{name}"), 1500, simplify="auto")
    assert mesh.cell_count < 2000
    assert mesh.area == pytest.approx(float(areas[name]), rel=0.02)
    assert cubic_patch_error(mesh) < 1e-7
