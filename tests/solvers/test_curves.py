"""Curved edges keep the full order, in every method."""

from functools import cache

import numpy as np
import pytest
from support import DATA, METHODS, circle, expect_warnings, theory

import polyds
from polyds import Problem, solve

RING = {"difference": [circle(0, 0, 1, "outer"), circle(0, 0, 0.4, "inner")]}
WAVE = "exp(x)*sin(2*y + 0.3) + x*y"
# A disc of radius 0.5, 100 times as conductive as its matrix, in a field of slope 1.
AROUND_THE_DISC = {"disc": "2/101*x", "default": "x - 99/101*0.25*x/(x^2 + y^2)"}
CONTRAST = {"disc": 100, "default": 1}
RIPPLE = "(x^2 + y^2 - 0.25)*sin(2*x + y)"
CASES = {
    "annulus": ({"domain": RING}, Problem(exact=WAVE)),
    "robin": (
        {"domain": circle(0, 0, 1)},
        Problem(
            exact=WAVE, boundary={"where": "all", "robin": {"coefficient": 2, "value": "exact"}}
        ),
    ),
    "inclusion": (
        {"domain": {"rectangle": [-1, -1, 1, 1]}, "regions": {"disc": circle(0, 0, 0.5)}},
        Problem(exact={"disc": f"{RIPPLE}/100", "default": RIPPLE}, diffusion=CONTRAST),
    ),
}
SPACES = [("ds", r) for r in range(2, 7)] + [(m, r) for m in METHODS[1:] for r in range(1, 6)]


@cache
def mesh_of(case, cells):
    if case != "annulus":
        return polyds.voronoi_mesh(cells=cells, iterations=60, **CASES[case][0])
    # Own seeds are not graded towards the hole, so all sizes shrink at one rate.
    squares, angles = np.random.default_rng(0).uniform([0.16, 0], [1, 2 * np.pi], (cells, 2)).T
    seeds = np.sqrt(squares)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return polyds.voronoi_mesh(RING, seeds=seeds, iterations=60)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("method", "order"), SPACES)
def test_rates(case, method, order):
    meshes = [mesh_of(case, cells) for cells in (60, 540)]
    coarse, fine = (solve(mesh, CASES[case][1], method, order) for mesh in meshes)
    for name, rate in theory(method, order).items():
        found = np.log(coarse.errors()[name] / fine.errors()[name]) / np.log(3)
        assert found > rate - 0.3, name
    if method != "ds":
        assert np.abs(fine.mass_balance()).max() < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_a_conductive_disc_in_a_uniform_field(method):
    problem = Problem(exact=AROUND_THE_DISC, diffusion=CONTRAST, source=0)
    solution = solve(mesh_of("inclusion", 540), problem, method, 4)
    assert solution.u([0.1, 0.2]) == pytest.approx([-200 / 101, 0], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_heat_loss_of_a_pipe(method):
    insulation = {"difference": [circle(0, 0, 0.08, "air"), circle(0, 0, 0.03, "pipe")]}
    rules = [{"where": "pipe", "dirichlet": 100}, {"where": "air", "dirichlet": 20}]
    mesh = polyds.voronoi_mesh(insulation, 200)
    solution = solve(mesh, Problem(diffusion=0.04, boundary=rules), method, 4)
    loss = 2 * np.pi * 0.04 * 80 / np.log(8 / 3)
    assert solution.boundary_flux("air") == pytest.approx(loss, rel=1e-7)
    angles = np.linspace(0, 2 * np.pi, 200)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    assert solution.p(0.08 * rim) == pytest.approx(20, abs=0.01)
    assert solution.p(0.03 * rim) == pytest.approx(100, abs=0.1)
    assert np.isnan(solution.p([0.0299 * rim, 0.0801 * rim])).all()


@pytest.mark.parametrize("method", METHODS[1:])
def test_both_formulations_agree(method):
    mesh, problem = mesh_of("inclusion", 40), CASES["inclusion"][1]
    hybrid, conforming = (
        solve(mesh, problem, method, 3, formulation=f) for f in ("hybrid", "conforming")
    )
    assert conforming.u(mesh.centroids) == pytest.approx(hybrid.u(mesh.centroids), abs=1e-9)


@expect_warnings
@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize("method", METHODS)
def test_cells_with_several_arcs_of_one_circle(cells, method):
    mesh = polyds.voronoi_mesh(circle(0, 0, 1), cells)
    low, high = (solve(mesh, Problem(exact=WAVE), method, r).errors(True)["p_l2"] for r in (4, 7))
    assert high < min(low / 20, 2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_highest_order(method):
    errors = solve(mesh_of("robin", 30), CASES["robin"][1], method, 9).errors(relative=True)
    assert errors["p_l2"] < 1e-8


def test_interpolation_and_projection():
    coarse, fine = (mesh_of("robin", cells) for cells in (60, 540))
    for fit, name in [
        (lambda mesh: polyds.interpolate(mesh, WAVE, 4), "p_h1"),
        (lambda mesh: polyds.project(mesh, WAVE, "mixed_full", 3), "u_l2"),
    ]:
        assert fit(coarse).errors()[name] > 3**3.7 * fit(fine).errors()[name]


@expect_warnings
def test_a_source_that_jumps_across_curved_cells():
    solution = solve(mesh_of("robin", 30), Problem(source="x > 0.6"), "mixed_full", 2)
    assert solution.boundary_flux() == pytest.approx(np.arccos(0.6) - 0.6 * 0.8, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cells", ["triangles", "quads"])
def test_curved_cells_of_a_gmsh_file(method, cells, tmp_path):
    path = DATA / f"meshes/curved/annulus_{cells}_4.msh"
    problem = Problem(
        boundary=[{"where": "inner", "dirichlet": 1}, {"where": "outer", "dirichlet": 0}]
    )
    solution = solve(polyds.read_mesh(path), problem, method, 5)
    assert solution.boundary_flux("outer") == pytest.approx(2 * np.pi / np.log(2), rel=1e-6)
    chords = solve(polyds.read_mesh(path, curved=False), problem, method, 5)
    assert chords.boundary_flux("outer") != pytest.approx(2 * np.pi / np.log(2), rel=1e-3)
    polyds.save_solution(tmp_path / "s.npz", solution)
    assert polyds.load_solution(tmp_path / "s.npz").p([1.2, 1.6]) == solution.p([1.2, 1.6])


def test_a_generated_mesh_comes_back_whole_from_its_vtu(tmp_path):
    keys = {
        "wells": {"W": {"at": [0.2, 0.3], "radius": 1e-3}},
        "barriers": {"b": [[-0.6, -0.8], [-0.6, 0.8]]},
    }
    mesh = polyds.voronoi_mesh(circle(0, 0, 1, "rim"), 150, iterations=20, **keys)
    polyds.write_mesh(tmp_path / "m.vtu", mesh)
    problem = Problem(
        boundary=[{"where": "all", "dirichlet": "x"}, {"where": "W", "total_flux": 1}]
    )
    first, again = (solve(m, problem) for m in (mesh, polyds.read_mesh(tmp_path / "m.vtu")))
    assert again.p(mesh.centroids) == pytest.approx(first.p(mesh.centroids), abs=1e-10)


def test_longitudes_and_latitudes_are_projected():
    mesh = polyds.voronoi_mesh(DATA / "outlines/lonlat.geojson", 100, crs="utm")
    (x0, _), (x1, _) = mesh.bounds
    # The sides are not quite parallel to the grid's axes.
    west, east = x0 + 0.03 * (x1 - x0), x1 - 0.03 * (x1 - x0)
    rules = [
        {"where": f"x < {west}", "dirichlet": 1},
        {"where": f"x > {east}", "dirichlet": 0, "name": "out"},
    ]
    with pytest.warns(polyds.PolydsWarning, match="switches inside an edge"):
        solution = solve(mesh, Problem(boundary=rules))
    assert solution.boundary_flux("out") == pytest.approx(1, rel=0.02)
