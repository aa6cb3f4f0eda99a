"""DXF drawings: what they show, where their ends are joined, and what is refused."""

import sys
from itertools import pairwise

import ezdxf
import numpy as np
import pytest
from ezdxf.math import rational_bspline_from_arc
from scipy.interpolate import CubicSpline
from support import DATA

import polyds
from polyds import MeshError, voronoi_mesh
from polyds.geometry.domain import Description, Domain

SQUARE = [(0, 0), (10, 0), (10, 10), (0, 10)]
HOLE = [(3, 3), (7, 3), (7, 7), (3, 7)]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def model():
    return ezdxf.new(setup=["linetypes"]).modelspace()


def saved(model, **keys):
    model.doc.saveas("plan.dxf")
    return {"file": "plan.dxf", **keys}


def lines(model, points, closed=True, **attributes):
    for a, b in pairwise([*points, *points[:closed]]):
        model.add_line(a, b, attributes)


def ring(model, points, **attributes):
    model.add_lwpolyline(points, "xyb", close=True, dxfattribs=attributes)


def read(domain, **keys):
    return Domain(Description(domain, **keys))


def area_of(domain, **keys):
    return voronoi_mesh(domain, 30, iterations=20, **keys).areas.sum()


def notes_of(domain):
    return "\n".join(read(domain).reader.notes)


@pytest.mark.parametrize(
    ("name", "layer", "area", "note"),
    [
        ("dimensioned", None, 84, "1 DIMENSION"),
        ("gap", None, 8400, "by up to 0.001, at (0, 0.001)"),
        ("hatched", None, 100 - 4 * np.pi, ""),
        ("drawn_twice", None, 84, ""),
        ("centre_line", None, 160, "1 line(s) that bound no area"),
        ("frozen_layer", None, 100, "on the layer(s) old"),
        ("block_layer", "wall", 100, ""),
        ("spline_corner", None, 100, ""),
        ("many_cells", None, 5000 - 36 * np.pi, ""),
        ("no_header", None, 12, ""),
        ("umlaut", "Gelände", 100, ""),
        ("degrees", None, 2, ""),
    ],
)
def test_a_drawing_is_meshed_as_it_is_shown(name, layer, area, note):
    mesh = voronoi_mesh({"file": DATA / f"drawings/{name}.dxf", "layer": layer}, 30)
    assert mesh.areas.sum() == pytest.approx(area, rel=1e-11)
    assert len(mesh.areas) < 200 and note in "\n".join(mesh.notes)


def test_a_spline_through_points_is_within_the_distance_in_its_note():
    mesh = voronoi_mesh({"file": DATA / "drawings/fit_spline.dxf"}, 30)
    points = np.array([(0, 0), (1, 6), (5, 7), (14, 3), (20, 0)])
    lengths = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    x, y = CubicSpline(lengths, points, bc_type="natural")(np.linspace(0, lengths[-1], 10**5)).T
    (distance,) = [float(n.split("up to ")[1].split()[0]) for n in mesh.notes if "splines" in n]
    assert abs(mesh.areas.sum() - np.trapezoid(y, x)) < distance < 2e-3
    assert round(mesh.areas.sum(), 2) == 90.26 and len(mesh.areas) < 100


def test_a_spline_that_is_a_circle_is_exact(model):
    model.add_spline().apply_construction_tool(rational_bspline_from_arc((1, 2), 3, 0, 360))
    assert area_of(saved(model)) == pytest.approx(9 * np.pi, rel=1e-9)
    assert "splines" not in notes_of(saved(model))


def test_a_spline_keeps_the_corner_at_a_repeated_point(model):
    model.add_open_spline([(0, 0), (5, 0), *[(10, 0)] * 3, (10, 5), (10, 10)])
    model.add_line((10, 10), (0, 0))
    assert area_of(saved(model)) == pytest.approx(50, rel=1e-12)


def test_a_closed_spline_through_points_is_smooth(model):
    angles = np.arange(24) * np.pi / 12
    model.add_spline(np.column_stack([np.cos(angles), np.sin(angles)])).closed = True
    assert area_of(saved(model)) == pytest.approx(np.pi, rel=1e-4)


def test_the_arcs_of_a_spline_are_not_each_graded_as_a_bore(model):
    ring(model, SQUARE)
    model.add_spline([(3, 3), (7, 4), (6, 7), (3, 6)]).closed = True
    assert len(voronoi_mesh(saved(model), 60, iterations=20).areas) < 120


def test_ellipses_and_their_arcs(model):
    arc = model.add_ellipse((0, 0), (8, 6), 0.5, 0.3, 0.3 + np.pi)
    model.add_line(arc.start_point, arc.end_point)
    model.add_ellipse((-1.5, 2), (1, 0.5), 0.4, dxfattribs={"extrusion": (0, 0, -1)})
    assert area_of(saved(model)) == pytest.approx(np.pi * (25 - 0.5), rel=1e-10)


@pytest.mark.parametrize("bulge", [1e-2, 1e-3, 1e-5, 1e-12])
def test_a_nearly_flat_arc(model, bulge):
    ring(model, [(0, 0, bulge), *SQUARE[1:]])
    assert area_of(saved(model)) == pytest.approx(100 + 100 * bulge / 3, abs=1e-4)


@pytest.mark.parametrize("decimals", [4, 6, 9])
def test_arcs_stay_true_in_a_file_with_few_decimals(model, decimals):
    turn = np.exp(0.4j)
    for side in (1, -1):
        a, b = (np.round(side * turn * z, decimals) for z in (-10 + 5j, 10 + 5j))
        model.add_line((a.real, a.imag), (b.real, b.imag))
        center = np.round(side * turn * 10, decimals)
        angles = np.round(np.degrees(0.4) + side * np.array([-90, 90]), decimals)
        model.add_arc((center.real, center.imag), 5, *angles)
    mesh = voronoi_mesh(saved(model), 30)
    assert mesh.areas.sum() == pytest.approx(200 + 25 * np.pi, abs=50 * 10.0**-decimals)
    assert len(mesh.areas) < 40


@pytest.mark.parametrize(
    ("outline", "hole"),
    [
        ([*SQUARE, (0, 0.05)], [*HOLE, (3, 3)]),
        ([*SQUARE, (0, 0)], [*HOLE, (3, 3.05)]),
    ],
)
def test_a_wide_gap_is_named_and_can_be_closed(model, outline, hole):
    lines(model, outline, closed=False)
    lines(model, hole, closed=False)
    lines(model, [(-1, 5), (11, 5)], closed=False)
    with pytest.raises(MeshError, match=r"gap of 0.05, between \(\d, \d\) and \(\d, \d.05\)"):
        read(saved(model))
    assert area_of(saved(model, gap=0.05)) == pytest.approx(84, rel=1e-12)


@pytest.mark.parametrize("has_hole", [True, False])
def test_an_outline_without_a_side_is_refused(model, has_hole):
    lines(model, SQUARE, closed=False)
    if has_hole:
        ring(model, HOLE)
    with pytest.raises(MeshError, match=r"narrowest gap is 10, between \(0, 1?0\)"):
        read(saved(model))


def test_an_open_outline_through_a_bore_is_refused(model):
    lines(model, [(0, 5), *SQUARE[::-1]], closed=False)
    for x in (5, 10):
        model.add_circle((x, 5), 1)
    with pytest.raises(MeshError, match=r"enclose nothing.*narrowest gap is 5"):
        read(saved(model))


def test_an_outline_that_was_traced_again_counts_once(model):
    ring(model, SQUARE)
    ring(model, 1e-4 + np.array(SQUARE) * (1 - 2e-5))
    assert read(saved(model)).outline.area == 100


def test_axes_that_cross_within_a_part_make_no_hole(model):
    ring(model, SQUARE)
    for a in (2, 8):
        model.add_line((a, 1), (a, 9))
        model.add_line((1, a), (9, a))
    assert read(saved(model)).outline.area == 100


def test_a_hole_stays_where_its_axis_shares_its_vertices(model):
    lines(model, [*SQUARE[:2], (10, 5), *SQUARE[2:], (0, 5)])
    lines(model, [*HOLE[:2], (7, 5), *HOLE[2:], (3, 5)])
    lines(model, [(0, 5), (3, 5), (7, 5), (10, 5)], closed=False)
    assert read(saved(model)).outline.area == 84


def test_exploded_dimensions_are_known_by_their_layer(model):
    lines(model, SQUARE)
    lines(model, [(0, 0), (0, -3), (10, -3), (10, 0)], closed=False, layer="DIM")
    assert read(saved(model)).outline.area == 100
    ring(model, [(0, -3), (0.5, -2.9), (0.5, -3.1)])
    assert "a separate part of area 0.05" in notes_of(saved(model))


def test_a_gap_beside_an_arc_leaves_the_arc_on_its_circle(model):
    model.add_arc((0, 0), 5, 0.2, 180)
    model.add_line((-5, 0), (5, 0))
    assert area_of(saved(model, gap="5e-2")) == pytest.approx(12.5 * np.pi, rel=1e-11)


@pytest.mark.parametrize("gap", [-1, "wide", True, [1], float("nan")])
def test_a_gap_is_a_distance(gap):
    with pytest.raises(MeshError, match=r"domain\.gap: expected a distance"):
        read({"file": DATA / "drawings/gap.dxf", "gap": gap})


def test_sides_may_overshoot_or_overlap(model):
    for a, b in [((-1, 0), (6, 0)), ((4, 0), (10.2, 0)), ((10, -0.2), (10, 11))]:
        model.add_line(a, b)
    lines(model, [(10, 10), (0, 10), (0, -0.5)], closed=False)
    model.add_circle((5, 5), 1)
    assert area_of(saved(model)) == pytest.approx(100 - np.pi, rel=1e-11)


def test_a_polyline_may_overshoot_its_own_start(model):
    model.add_lwpolyline([(-0.5, 0), *SQUARE[1:], (0, -0.5)])
    assert read(saved(model)).outline.area == 100


def test_lines_that_end_on_an_outline_divide_it_or_add_to_it(model):
    ring(model, SQUARE)
    model.add_circle((5, 5), 1)
    for a, b in [((0, 5), (4, 5)), ((6, 5), (10, 5)), ((5, 0), (5, 10))]:
        model.add_line(a, b)
    model.add_arc((10, 8), 1, -90, 90)
    assert area_of(saved(model)) == pytest.approx(100 - np.pi / 2, rel=1e-11)


def test_outlines_that_cross_are_joined(model):
    ring(model, SQUARE)
    model.add_circle((10.5, 5), 1)
    assert area_of(saved(model)) == pytest.approx(100 + 2 * np.pi / 3 + 3**0.5 / 4, rel=1e-11)


def test_an_outline_that_crosses_itself_is_refused(model):
    ring(model, [(0, 0), (10, 10), (10, 0), (0, 10)])
    with pytest.raises(MeshError, match=r"crosses itself.*5 5"):
        read(saved(model))


def test_a_pitch_circle_is_left_out_but_a_dash_dotted_border_is_not(model):
    ring(model, SQUARE, linetype="DASHDOT")
    model.add_circle((5, 5), 1)
    model.add_circle((8, 5), 0.5)
    model.doc.layers.add("axes", linetype="CENTER")
    model.add_circle((5, 5), 3, {"layer": "axes"})
    assert area_of(saved(model)) == pytest.approx(100 - 1.25 * np.pi, rel=1e-11)
    assert "left out 1 centre line" in notes_of(saved(model))


def test_a_hatch_in_the_island_of_another_is_no_hole(model):
    outer = model.add_hatch()
    for points in (SQUARE, HOLE):
        outer.paths.add_polyline_path(points)
    assert read(saved(model)).outline.area == 84
    model.add_hatch().paths.add_polyline_path(HOLE)
    assert read(saved(model)).outline.area == 100


def test_filled_faces_count_only_without_lines(model):
    model.add_solid([(20, 0), (22, 0), (20, 1), (22, 1)])
    model.add_3dface([(22, 0), (24, 0), (22, 1)])
    assert read(saved(model)).outline.area == 3
    ring(model, SQUARE)
    assert read(saved(model)).outline.area == 100


def test_the_layers_of_blocks(model):
    block = model.doc.blocks.new("part", base_point=(1, 0))
    ring(block, [(1, 0), (2, 0), (2, 1), (1, 1)])
    ring(block, [(1, 2), (3, 2), (3, 3), (1, 3)], layer="own")
    model.add_blockref("part", (0, 0), {"layer": "placed"}).grid((1, 3), (0, 5))
    assert read(saved(model, layer="placed")).outline.bounds == (0, 0, 11, 1)
    layer = model.doc.layers.add("placed")
    layer.off()
    assert read(saved(model)).outline.area == 6
    assert "although the drawing hides it" in notes_of(saved(model, layer="placed"))
    layer.freeze()
    ring(model, SQUARE)
    assert read(saved(model)).outline.area == 100


def test_a_block_within_itself_is_refused(model):
    model.doc.blocks.new("a").add_blockref("a", (1, 0))
    model.add_blockref("a", (0, 0))
    with pytest.raises(MeshError, match="'a' that contains itself"):
        read(saved(model))


def test_a_missing_block_is_named(model):
    ring(model, SQUARE)
    model.add_blockref("bolt", (0, 0))
    assert "left out 1 " in notes_of(saved(model))


@pytest.mark.parametrize(
    ("version", "encoding", "name", "form"),
    [
        ("R12", "cp1252", "Gelände", "asc"),
        ("R2000", "cp1251", "Стена", "asc"),
        ("R2000", "cp1252", "Стена", "asc"),
        ("R2004", "cp932", "外壁", "asc"),
        ("R2000", "cp1252", "Gelände", "bin"),
        ("R2018", "cp1252", "Стена", "bin"),
    ],
)
def test_code_pages_and_binary_files(version, encoding, name, form):
    document = ezdxf.new(version)
    document.encoding = encoding
    lines(document.modelspace(), SQUARE, layer=name)
    document.saveas("plan.dxf", fmt=form)
    assert read({"file": "plan.dxf", "layer": name}).outline.area == 100


@pytest.mark.parametrize("ending", [b"\r", b"\r\n", b"\r\r\n", b"  \n"])
def test_line_endings(ending, tmp_path):
    data = (DATA / "drawings/drawn_twice.dxf").read_bytes()
    (tmp_path / "a.dxf").write_bytes(data.replace(b"\n", ending))
    assert read("a.dxf").outline.area == 84


def test_a_drawn_arc_is_cut_to_the_domain(model):
    model.add_arc((0, 0), 7, -20, 110)
    mesh = voronoi_mesh(SQUARE, 30, inner_lines={"river": saved(model)})
    rules = [{"where": "river", "flux": -1}, {"where": "top", "dirichlet": 0}]
    solution = polyds.solve(mesh, polyds.Problem(boundary=rules), order=2)
    assert solution.boundary_flux("top") == pytest.approx(3.5 * np.pi, rel=1e-10)
    assert len(mesh.areas) < 40


@pytest.mark.parametrize("number", [b"4,5", b"nan", b"four"])
def test_a_bad_number_is_refused(number, tmp_path):
    data = (DATA / "drawings/no_header.dxf").read_bytes()
    (tmp_path / "a.dxf").write_bytes(data.replace(b"\n4\n", b"\n" + number + b"\n"))
    with pytest.raises(MeshError, match=r"domain: a\.dxf: "):
        read("a.dxf")


def test_regions_lines_and_wells_by_layer(model):
    ring(model, SQUARE, layer="soil")
    model.add_circle((3, 3), 2, {"layer": "lens"})
    ring(model, [(10, 2), (10, 6, 1)], layer="bay")
    model.add_lwpolyline([(0, 8, 0.2), (6, 8), (10, 9)], "xyb", dxfattribs={"layer": "river"})
    model.add_arc((3, 3), 3.5, -30, 30, dxfattribs={"layer": "wall"})
    model.add_text("W1", dxfattribs={"layer": "wells", "insert": (8.5, 7)})
    file = saved(model)
    mesh = voronoi_mesh(
        file | {"layer": "soil"},
        100,
        regions=file | {"attribute": "Layer"},
        inner_lines=file | {"layer": "river", "attribute": "Layer"},
        barriers={"wall": file | {"layer": "wall"}},
        wells=file | {"attribute": "Text", "radius": 0.1},
    )
    areas = {name: mesh.areas[cells].sum() for name, cells in mesh.regions.items()}
    expected = {"soil": 100 - 6.01 * np.pi, "lens": 4 * np.pi, "bay": 2 * np.pi}
    assert areas == pytest.approx(expected, rel=1e-10) and len(mesh.areas) < 160
    for name, length in [("wall", 7 * np.pi / 3), ("river", 7.8 * 4 * np.arctan(0.2) + 17**0.5)]:
        rules = [{"where": name, "flux": -1}, {"where": "bottom", "dirichlet": 0}]
        solution = polyds.solve(mesh, polyds.Problem(boundary=rules), order=2)
        assert solution.boundary_flux("bottom") == pytest.approx(length, rel=1e-8)


def test_a_drawn_ring_keeps_its_proof_under_refinement(model):
    ring(model, [(-2, 0, 1), (2, 0, 1)], layer="pipe")
    model.add_circle((0, 0), 1, {"layer": "bore"})
    file = saved(model)
    mesh = voronoi_mesh({"difference": [file, file | {"layer": "bore", "name": "bore"}]}, 20)
    rules = [{"where": "bore", "dirichlet": 1}, {"where": "all", "dirichlet": 0}]
    result = polyds.adapt(mesh, polyds.Problem(boundary=rules), order=4, tolerance=1e-5)
    assert result.converged and result.bound.guaranteed and len(result.solution.mesh.areas) < 500
    assert result.solution.boundary_flux("bore") == pytest.approx(-2 * np.pi / np.log(2), rel=1e-9)


def test_a_drawing_combines_with_other_shapes(model):
    model.add_circle((0, 0), 2)
    domain = {"difference": [saved(model), {"rectangle": [1, -3, 3, 3]}]}
    assert area_of(domain) == pytest.approx(8 * np.pi / 3 + 3**0.5, rel=1e-11)


def test_a_missing_ezdxf_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    with pytest.raises(MeshError, match=r"needs ezdxf.*\[gis\]"):
        read(DATA / "drawings/gap.dxf")
