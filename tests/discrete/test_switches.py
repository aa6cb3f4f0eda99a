"""Conditions in `where` that switch inside an edge."""

import re

import numpy as np
import pytest
from scipy.special import ellipk
from support import METHODS, circle, expect_warnings, length_of, lloyd

import polyds
from polyds import PolydsWarning, Problem, ProblemError, adapt, flux_bounds, solve
from polyds.discrete.outline import outline_of
from polyds.discrete.switches import describe_switch, with_vertices_at_switches

GRID = polyds.structured_mesh("squares", 4)
DISK = polyds.voronoi_mesh(circle(0, 0, 1, "rim"), 20)


def to_the_right(where, **keys):
    rules = [{"where": where, "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
    return Problem(boundary=rules, **keys)


def only(where):
    return Problem(boundary={"where": where, "dirichlet": 1})


def places(mesh, where):
    found = re.findall(r"\((\S+), (\S+)\)", describe_switch(mesh, only(where)))
    return np.array(sorted((float(x), float(y)) for x, y in found))


def selected_length(mesh, where):
    outline = outline_of(mesh, Problem())
    return mesh.arc_lengths(mesh.boundary_corners)[outline.select(where, "where")].sum()


def refined_at(mesh, point, times):
    for _ in range(times):
        vertex = np.hypot(*(mesh.points - point).T).argmin()
        mesh = polyds.refine(mesh, mesh.corner_cells[mesh.indices == vertex])
    return mesh


def test_adapt_proves_the_problem_as_written():
    got = adapt(GRID, to_the_right("x == 0 and y < 0.9"), 3, 1e-2)
    low, high = flux_bounds(got.solution, got.mixed, "right")
    assert got.converged
    assert got.bound.guaranteed
    # From a mesh that was built with a vertex at (0, 0.9).
    assert 0.992 < low < 0.99222
    assert 0.99215 < high < 0.9924


@pytest.mark.parametrize("method", METHODS)
def test_a_solve_names_the_place(method):
    with pytest.warns(PolydsWarning, match=r"boundary\[0\].where switches.*\(0, 0.9\).*vertex"):
        solve(GRID, to_the_right("x == 0 and y < 0.9"), method)


def test_time_steps_and_modes_name_the_place():
    problem = to_the_right("x == 0 and y < 0.9")
    with pytest.warns(PolydsWarning, match=r"\(0, 0.9\)"):
        polyds.eigenmodes(GRID, problem, 1)
    with pytest.warns(PolydsWarning, match=r"\(0, 0.9\)"):
        list(polyds.evolve(GRID, problem, [1.0], order=1))


@expect_warnings
def test_the_bound_is_an_estimate_and_there_is_no_interval():
    pair = [solve(GRID, to_the_right("x == 0 and y < 0.9"), method) for method in METHODS[:2]]
    bound = polyds.error_bound(*pair)
    assert not bound.guaranteed
    assert "(0, 0.9)" in bound.reason
    with pytest.raises(ProblemError, match=r"no interval.*\(0, 0.9\)"):
        flux_bounds(*pair, "right")


@pytest.mark.parametrize(
    ("where", "heights"),
    [
        ("x == 0 and abs(y - 0.4) < 1e-4", [0.3999, 0.4001]),
        ("x == 0 and exp(-(1e4 * (y - 0.4))^2) > 1/e", [0.3999, 0.4001]),
        ("x == 0 and sqrt(1e-8 - (y - 0.4)^2) > 0", [0.3999, 0.4001]),
        ("x == 0 and abs(y - 0.5) < 1e-7", [0.4999999, 0.5000001]),
        ("x == 0 and y <= 0.5001", [0.5001]),
        ("x == 0 and y < 0.995", [0.995]),
        ("x < 1e-9 and y < 0.995", [0.995]),
        ("x == 0 and y > 0.9994 and y < 0.9996", [0.9994, 0.9996]),
        ("x == 0 and floor(3 * y) == 1", [1 / 3, 2 / 3]),
        ("x == 0 and y == 0.375", [0.375]),
        (["top", "x == 0 and y > 0.6"], [0.6]),
        (lambda x, y: (x <= 0) & (np.abs(y - 0.4) < 1e-4), [0.3999, 0.4001]),
    ],
)
def test_switches_are_found(where, heights):
    assert places(GRID, where) == pytest.approx(np.array([[0, y] for y in heights]), abs=2e-9)


@pytest.mark.parametrize(
    "where",
    [
        "x == 0 and y < 0.75",
        "x <= 0 and y <= 0.75",
        "x == 0 and y < 0.7500001",
        "x == 0 or x == 0.3",
        "x * y == 0",
        "x < 1e-12",
        "y > 0.99",
        "y > 0.99 and x < 0.5",
        "x > 0.999 and abs(y - 0.5) < 0.499",
        lambda x, y: np.abs(x - 1) < 1e-5,
    ],
)
def test_conditions_on_whole_edges_are_quiet(where):
    assert describe_switch(GRID, only(where)) == ""


def test_a_switch_under_an_earlier_rule_is_none():
    rules = [
        {"where": "left", "dirichlet": 1},
        {"where": "x == 0 and y < 0.9 or y == 0", "flux": 1},
    ]
    assert describe_switch(GRID, Problem(boundary=rules)) == ""


def test_rounding_that_decides_a_condition_is_no_proof():
    triangle = polyds.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
    assert describe_switch(triangle, only("0.3*x + 0.3*y == 0.3")) == ""
    assert "too close to call" in describe_switch(triangle, only("0.1*x + 0.1*y < 0.1 + 1e-17"))
    assert "too often" in describe_switch(triangle, only("x == 0 and sin(1e7 * y) > 0"))


@pytest.mark.parametrize("where", ["y == 1", "y >= 1", "y > 0.99", "y > 1 - 1e-7"])
def test_a_side_stays_that_side_when_its_corner_is_refined(where):
    mesh = refined_at(GRID, [0, 1], 24)
    assert selected_length(mesh, where) == pytest.approx(1, abs=1e-14)
    assert describe_switch(mesh, only(where)) == ""


def test_a_switch_stays_at_its_vertex_when_that_is_refined():
    mesh = refined_at(GRID, [0, 0.5], 24)
    assert selected_length(mesh, "x == 0 and y <= 0.5") == pytest.approx(0.5, abs=1e-14)
    assert describe_switch(mesh, only("x == 0 and y <= 0.5")) == ""


@pytest.mark.parametrize(
    "domain",
    [
        [[-1, -1], [3, -1], [3, 1], [0, 1], [-1, 0.98]],
        {"union": [{"rectangle": [0, -1, 3, 1]}, circle(0, 0, 1)]},
    ],
)
def test_a_side_ends_where_a_gentle_slope_or_an_arc_leaves_it(domain):
    mesh = refined_at(polyds.voronoi_mesh(domain, 20), [0, 1], 18)
    assert selected_length(mesh, "y == 1") == pytest.approx(3, abs=1e-12)
    assert describe_switch(mesh, only("y == 1")) == ""


def test_a_margin_is_narrow_beside_both_sides():
    strip = polyds.Mesh([[0, 0], [1000, 0], [1000, 10], [0, 10]], [[0, 1, 2, 3]])
    assert describe_switch(strip, only("x < 0.1")) == ""
    assert places(strip, "x < 5") == pytest.approx(np.array([[5, 0], [5, 10]]))


def test_a_margin_that_ends_at_a_vertex_is_meant():
    mesh = polyds.structured_mesh("squares", 100)
    assert selected_length(mesh, "y > 0.99") == pytest.approx(1.02)
    assert describe_switch(mesh, only("y > 0.99")) == ""


def test_conditions_follow_curves():
    for where in ("x^2 + y^2 == 1", "abs(hypot(x, y) - 1) < 1e-9", "x^2 + y^2 > 0.99", "y <= 1"):
        assert describe_switch(DISK, only(where)) == ""
    # This cap lies beyond the chord of its edge.
    cap = np.array([[0.6, 0.8]]) + 1e-3 * np.array([[-0.8, 0.6], [0.8, -0.6]])
    assert places(DISK, "0.6*x + 0.8*y > cos(1e-3)") == pytest.approx(cap, abs=1e-6)


def test_a_rule_on_a_part_of_one_edge_is_refused_by_place_and_solved_by_adapt():
    rules = [{"where": "x == 0 and abs(y - 0.4) < 1e-4", "flux": -5e3}]
    problem = Problem(boundary=[*rules, {"where": "right", "dirichlet": 0}])
    with pytest.raises(ProblemError, match=r"only a part of one, near \(0, 0.(3999|4001)\)"):
        solve(GRID, problem)
    got = adapt(GRID, problem, 2, 0.05)
    assert got.bound.guaranteed
    assert got.mixed.boundary_flux("right") == pytest.approx(1, rel=1e-9)
    assert got.solution.mesh.sigma.min() > 0.05


def test_a_function_that_cannot_be_traced_gives_an_estimate():
    got = adapt(GRID, to_the_right(np.vectorize(lambda x, y: bool(x == 0 and y < 0.9))), 3, 0.03)
    assert not got.bound.guaranteed
    assert "cannot be traced" in got.bound.reason
    assert got.solution.boundary_flux("right") == pytest.approx(0.9922, abs=1e-3)


def test_a_flux_through_a_part_of_an_edge_is_questioned():
    pair = [solve(GRID, to_the_right("left"), method) for method in METHODS[:2]]
    with pytest.warns(PolydsWarning, match=r"boundary_flux: .* at \(1, 0.9\)"):
        pair[0].boundary_flux("x == 1 and y < 0.9")
    with pytest.raises(ProblemError, match=r"flux_bounds: .* at \(1, 0.9\)"):
        flux_bounds(*pair, "x == 1 and y < 0.9")
    # Nothing flows through the edges that this one cuts.
    assert pair[0].boundary_flux("x > 0.6") == pytest.approx(1)
    assert flux_bounds(*pair, "x > 0.6") == pytest.approx((1, 1))


def test_new_vertices_keep_curves_names_and_data():
    mesh = polyds.voronoi_mesh(
        {"difference": [circle(0, 0, 2, "outer"), circle(0, 0, 1, "inner")]},
        30,
        regions={"east": {"rectangle": [0.2, -3, 3, 3]}},
    )
    values = 1.0 + np.arange(mesh.cell_count)
    mesh.cell_data["own"] = values
    finer, problem = with_vertices_at_switches(mesh, to_the_right("y > 0.6", source=values), 10**4)
    arcs = 2 * np.arccos(0.6) + 4 * np.arccos(0.3)
    assert selected_length(finer, "y > 0.6") == pytest.approx(arcs, rel=1e-11)
    assert length_of(finer, "inner") == pytest.approx(2 * np.pi, rel=1e-11)
    assert finer.visibility.min() > 0.1
    for carried in (finer.cell_data["own"], problem.arguments["source"]):
        assert finer.areas @ carried == pytest.approx(mesh.areas @ values, rel=1e-11)
    east = [own.areas[own.regions["east"]].sum() for own in (mesh, finer)]
    assert east[1] == pytest.approx(east[0], rel=1e-11)


def test_a_small_budget_of_cells_leaves_an_estimate():
    with pytest.warns(PolydsWarning) as caught:
        got = adapt(GRID, to_the_right("x == 0 and y < 0.76"), 2, 1e-3, max_cells=16)
    assert not got.bound.guaranteed
    assert any("(0, 0.76)" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("seed", range(8))
def test_random_windows_get_their_vertices(seed):
    rng = np.random.default_rng(seed)
    middle, half = rng.uniform(0.15, 0.85), 10 ** rng.uniform(-8, -1)
    mesh = [GRID, lloyd(30), polyds.structured_mesh("triangles", 3), DISK][seed % 4]
    along = "atan2(y, x)" if mesh is DISK else "x + 2*(y > 0)"
    where = f"abs({along} - {middle}) < {half}"
    assert len(places(mesh, where)) == 2
    finer = with_vertices_at_switches(mesh, only(where), 10**4)[0]
    assert describe_switch(finer, only(where)) == ""
    assert selected_length(finer, where) == pytest.approx(2 * half, abs=1e-11)
    assert finer.area == pytest.approx(mesh.area, rel=1e-12)
    assert finer.sigma.min() > 0.02
    polyds.Mesh(finer.points, finer.cells)


@pytest.mark.parametrize("seed", range(3))
def test_random_electrodes_on_a_disk_have_the_conductance_of_the_conformal_map(seed):
    rng = np.random.default_rng(seed)
    turn, half = rng.uniform(0, 2 * np.pi), rng.uniform(0.05, 1.4)
    height = f"{np.cos(turn)}*x + {np.sin(turn)}*y"
    rules = [
        {"where": f"{height} > cos({half})", "dirichlet": 1},
        {"where": f"{height} <= -cos({half})", "dirichlet": 0, "name": "out"},
    ]
    got = adapt(DISK, Problem(boundary=rules), 2, 0.03)
    low, high = flux_bounds(got.solution, got.mixed, "out")
    # The cross ratio of the four ends is sin² of half an electrode's angle.
    assert low < ellipk(np.sin(half) ** 2) / ellipk(np.cos(half) ** 2) < high < 1.003 * low
