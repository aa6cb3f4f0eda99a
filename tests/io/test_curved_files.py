"""Curved edges through the readers, the writers and the pictures."""

from pathlib import Path

import numpy as np
import pytest
import pyvista
import shapely
from vtkmodules.vtkCommonCore import reference

import polyds
from polyds.io import stored, viewer
from polyds.mesh.regularity import summarize
from polyds.pipeline.report.figures.pictures import mesh_figure

MESHES = Path(__file__).parents[1] / "data" / "meshes"
CURVED = MESHES / "curved"
# Archimedes: the parabola over each of the 12 chords adds 4/3 of its inscribed triangle.
CHORDS = 3.0
PARABOLAS = CHORDS + 12 * 4 / 3 * np.sin(np.pi / 12) * (1 - np.cos(np.pi / 12))


def unit_circle_area(order):
    """Of 12 polynomials that interpolate the circle at even steps."""
    z = np.linspace(-1, 1, order + 1)
    x, y = (np.polynomial.Polynomial.fit(z, f(z * np.pi / 12), order) for f in (np.cos, np.sin))
    return 6 * (x * y.deriv() - y * x.deriv()).integ(lbnd=-1)(1)


@pytest.fixture(scope="module")
def disc():
    return polyds.read_mesh(CURVED / "disc_quads_4.msh")


@pytest.mark.parametrize("path", sorted(CURVED.glob("*.msh")), ids=lambda path: path.stem)
def test_gmsh_cells_have_their_true_areas(path):
    shape, _, order = path.stem.split("_")[:3]
    mesh, circle = polyds.read_mesh(path), unit_circle_area(int(order))
    assert len(mesh.curves) == 24
    assert mesh.areas[mesh.regions["shell"]].sum() == pytest.approx(3 * circle, rel=1e-8)
    assert mesh.area == pytest.approx((4 if shape == "disc" else 3) * circle, rel=1e-8)
    assert not any("corners" in note or "different" in note for note in mesh.notes)


@pytest.mark.parametrize("cells", ["triangles", "quads"])
@pytest.mark.parametrize("suffix", [".inp", ".mesh", ".vtk", ".bdf"])
def test_quadratic_cells_of_other_formats(cells, suffix):
    mesh = polyds.read_mesh(CURVED / f"annulus_{cells}_2{suffix}")
    assert mesh.area == pytest.approx(3 * PARABOLAS, rel=1e-5 if suffix == ".bdf" else 1e-8)


def test_two_curves_for_one_edge_get_a_note(tmp_path):
    corners = [(0, 0), (1, 0), (0.5, 1), (0.5, -1)]
    middles = [(0.5, 0.1), (0.75, 0.5), (0.25, 0.5), (0.5, -0.1), (0.25, -0.5), (0.75, -0.5)]
    points = np.column_stack([corners + middles, np.zeros(10)])
    cells = [6, 0, 1, 2, 4, 5, 6, 6, 1, 0, 3, 7, 8, 9]
    pyvista.UnstructuredGrid(cells, [22, 22], points).save(tmp_path / "lens.vtu")
    assert "different curves for 1 edge" in polyds.read_mesh(tmp_path / "lens.vtu").notes[0]


def test_chords_on_request():
    mesh = polyds.read_mesh(CURVED / "annulus_triangles_3.msh", curved=False)
    assert mesh.area == pytest.approx(3 * CHORDS)
    assert f"kept only the corners of {mesh.cell_count} higher-order cell(s)" in mesh.notes


def test_a_higher_order_mesh_of_a_polygon_has_no_curve():
    assert len(polyds.read_mesh(MESHES / "gmsh" / "order5_22.msh").curves) == 0


@pytest.mark.parametrize(
    ("kind", "count", "degrees"),
    [
        *[(22, 6, None), (34, 7, None), (23, 8, None), (28, 9, None), (30, 6, None)],
        *[(69, 7, None), (69, 15, None), (70, 16, None), (70, 15, (4, 2, 0))],
    ],
)
def test_vtk_cells_have_the_edges_that_vtk_gives_them(tmp_path, kind, count, degrees):
    grid = pyvista.UnstructuredGrid([count, *range(count)], [kind], np.zeros((count, 3)))
    if degrees:
        grid.cell_data["HigherOrderDegrees"] = np.array([degrees], float)
        grid.GetCellData().SetActiveAttribute("HigherOrderDegrees", 10)
    local = np.reshape(grid.GetCell(0).GetParametricCoords(), (-1, 3))[:count]
    grid.points = local + 0.03 * np.sin(3 * local[:, [1, 0, 2]] + 2 * local)
    grid.save(tmp_path / "cell.vtu")
    mesh, cell = polyds.read_mesh(tmp_path / "cell.vtu"), grid.GetCell(0)
    corners, z = mesh.sides[0], np.array([-0.7, 0.4])
    found = mesh.side_points(np.arange(corners), z)[0]
    for side, point in np.ndindex(corners, 2):
        start, end, wanted = local[side], local[(side + 1) % corners], [0.0] * 3
        at = start + (end - start) * (z[point] + 1) / 2
        cell.EvaluateLocation(reference(0), at, wanted, [0.0] * count)
        assert found[side, point] == pytest.approx(wanted[:2], abs=1e-12)


def test_lengths_and_the_locator_follow_the_circles(disc):
    assert summarize(disc, disc.sigma)["boundary_length"] == pytest.approx(4 * np.pi, rel=1e-6)
    angles = np.linspace(0, 2 * np.pi, 500)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    for radius, region in [(0.999, "core"), (1.001, "shell"), (2, "shell")]:
        assert np.isin(disc.locator(radius * ring), disc.regions[region]).all()
    assert (disc.locator(2.001 * ring) == -1).all()


def test_a_vtu_keeps_its_curves_when_shifted_and_scaled(tmp_path, disc):
    polyds.write_mesh(tmp_path / "disc.vtu", disc)
    again = polyds.read_mesh(tmp_path / "disc.vtu")
    assert again.notes == ()
    assert np.array_equal(again.points, disc.points)
    assert again.side_bulges.bulges == pytest.approx(disc.side_bulges.bulges, abs=1e-12)
    grid = pyvista.read(tmp_path / "disc.vtu")
    grid.points = (grid.points * [30, -20, 1] + [5e5, 5.6e6, 0])[:, [0, 2, 1]]
    grid.save(tmp_path / "moved.vtu")
    moved = polyds.read_mesh(tmp_path / "moved.vtu")
    assert moved.areas == pytest.approx(600 * disc.areas, rel=1e-8)
    assert [len(moved.boundaries[name]) for name in ("outer", "interface")] == [12, 12]
    chords = polyds.read_mesh(tmp_path / "disc.vtu", curved=False)
    assert chords.area == pytest.approx(4 * CHORDS)
    assert chords.notes == ("took the chords of 24 curved edge(s)",)


def test_a_vtu_whose_cells_were_changed_says_that_it_lost_its_curves(tmp_path, disc):
    polyds.write_mesh(tmp_path / "disc.vtu", disc)
    grid = pyvista.read(tmp_path / "disc.vtu")
    grid.extract_cells(disc.regions["core"]).save(tmp_path / "core.vtu")
    core = polyds.read_mesh(tmp_path / "core.vtu")
    assert core.area == pytest.approx(np.pi, rel=1e-3)
    assert any("became straight" in note for note in core.notes)


def test_an_archive_keeps_curves(tmp_path, disc):
    stored.save_mesh(tmp_path / "disc.npz", disc, {})
    for load in (stored.load_mesh, polyds.read_mesh):
        assert np.array_equal(load(tmp_path / "disc.npz").areas, disc.areas)


@pytest.mark.parametrize("suffix", [".off", ".mat"])
def test_other_formats_say_that_they_drop_curves(tmp_path, disc, caplog, suffix):
    polyds.write_mesh(tmp_path / f"disc{suffix}", disc)
    assert "drops curves" in caplog.text
    assert polyds.read_mesh(tmp_path / f"disc{suffix}").area == pytest.approx(4 * CHORDS)


def test_a_solutions_triangles_follow_the_curves(disc):
    grid = polyds.solve(disc, polyds.Problem(exact="x + 2*y"), "ds", 2).to_pyvista(subdivisions=6)
    areas = shapely.area(shapely.polygons(grid.points[grid.cells.reshape(-1, 4)[:, 1:], :2]))
    assert areas.sum() == pytest.approx(4 * 36 * np.sin(np.pi / 36), rel=1e-5)


def test_pictures_draw_the_curves():
    mesh = polyds.read_mesh(CURVED / "annulus_quads_4.msh")
    lines = mesh_figure([("ring", mesh)], 1).axes[0].collections[0].get_segments()
    assert np.linalg.norm(np.mean(lines, axis=1), axis=1).min() > 0.999
    (surface, _), (edges, _) = viewer.scene(mesh.to_pyvista(), viewer.Look())
    assert surface.GetMaxCellSize() == 3
    assert surface.area == pytest.approx(3 * np.pi, rel=1e-3)
    assert np.linalg.norm(edges.cell_centers().points, axis=1).min() > 0.999
