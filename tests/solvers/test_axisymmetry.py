"""Bodies of revolution."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import exp1, spherical_jn
from support import METHODS, circle, expect_warnings, lloyd, rates

import polyds
from polyds import MeshError, Problem, ProblemError, adapt, error_bound, evolve, solve

HALF = {"rectangle": [0, -3, 3, 3]}
RING = {"difference": [circle(0, 0, 2, "outer"), circle(0, 0, 1, "inner")]}
SHELL = polyds.voronoi_mesh({"intersection": [RING, HALF]}, 60)
BALL = polyds.voronoi_mesh({"intersection": [circle(0, 0, 1), HALF]}, 80)
LEVELS = [{"where": "inner", "dirichlet": 1}, {"where": "outer", "dirichlet": 0}]
WAVE = "cos(2*x) * sin(3*y)"


def body(**keys):
    return Problem(axisymmetric=True, **keys)


@pytest.mark.parametrize(("method", "order"), [("ds", 3), ("mixed_full", 3), ("mixed_reduced", 4)])
def test_a_polynomial_is_exact(method, order):
    """Its source is given, as derived by hand from −(x p_x)_x / x − p_yy."""
    problem = body(exact="x^2 - 2*y^2 + x^2*y", source="-4*y")
    solution = solve(lloyd(36), problem, method, order)
    assert max(solution.errors().values()) < 1e-10
    assert solution.integral() == pytest.approx(2 * np.pi * (1 / 4 - 1 / 3 + 1 / 8))
    assert solution.boundary_flux("all") == pytest.approx(-2 * np.pi)


@pytest.mark.parametrize(
    "keys", [{}, {"diffusion": "1 + p^2"}, {"diffusion": [[2, "x"], ["x", 1]], "reaction": 1}]
)
@pytest.mark.parametrize(
    ("method", "expected"),
    [("ds", (3, 2)), ("mixed_full", (3, 3)), ("mixed_reduced", (2, 2))],
)
def test_rates(keys, method, expected):
    meshes = lloyd(64), lloyd(256)
    found = rates(meshes, [solve(m, body(exact=WAVE, **keys), method, 2).errors() for m in meshes])
    assert (np.array(list(found.values())[:2]) > np.array(expected) - 0.3).all()


def test_upwinding_keeps_the_rate():
    problem, meshes = (
        body(exact=WAVE, velocity=["x*y", "1 - y^2"], diffusion=1e-6),
        (lloyd(64), lloyd(256)),
    )
    found = rates(meshes, [solve(mesh, problem, "mixed_full", 2).errors() for mesh in meshes])
    assert found["p_l2"] > 2.7


def test_a_spherical_shell_is_proven_to_1e_8():
    result = adapt(SHELL, body(boundary=LEVELS), answers={"q": {"flux": "outer", "within": 1e-8}})
    found = result.answers["q"]
    assert result.converged and found.guaranteed and found.low <= 8 * np.pi <= found.high
    low, high = polyds.flux_bounds(result.solution, result.mixed, "outer")
    assert low <= 8 * np.pi <= high < low + 2e-8
    assert np.abs(result.mixed.mass_balance()).max() < 1e-12
    # p = 2/r − 1, whose mean by volume is 2/7.
    assert result.solution.answer({"mean": "domain"}) == pytest.approx(2 / 7, abs=1e-8)


def test_the_flux_on_the_axis_converges():
    y, errors = np.linspace(1.02, 1.98, 25), []
    for mesh in (SHELL, polyds.refine(SHELL, np.arange(SHELL.cell_count))):
        solution = solve(mesh, body(boundary=LEVELS), "mixed_full", 3)
        errors.append(np.abs(solution.u(np.c_[0 * y, y]) - np.c_[0 * y, 2 / y**2]).max())
        assert np.abs(solution.div_u(np.c_[0 * y, y])).max() < 100 * errors[-1]
    assert errors[1] < errors[0] / 16 < 1e-3


def test_nafems_hollow_cylinder():
    heated = {"where": "x == 0.02 and y > 0.04 and y < 0.1", "flux": -5e5}
    problem = body(
        diffusion=52, boundary=[heated, {"where": ["top", "bottom", "right"], "dirichlet": 273.15}]
    )
    mesh = polyds.voronoi_mesh({"rectangle": [0.02, 0, 0.1, 0.14]}, 60)
    result = adapt(mesh, problem, answers={"T": {"at": [0.04, 0.04], "within": 2e-3}})
    assert result.converged and result.answers["T"].value == pytest.approx(332.97, abs=5e-3)


def test_the_modes_of_a_ball():
    roots = [np.pi, *(brentq(lambda k, n=n: spherical_jn(n, k), 4, 7) for n in (1, 2)), 2 * np.pi]
    assert polyds.eigenmodes(BALL, body(), 4, 4).values == pytest.approx(np.square(roots), rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_ball_cools(method):
    n = np.arange(1, 20)
    decays = np.exp(-0.1 * (n * np.pi) ** 2)
    (solution,) = evolve(BALL, body(initial=1), [0.1], method, 4)
    assert solution.p([0, 0]) == pytest.approx(2 * (decays * (-1) ** (n + 1)).sum(), abs=2e-4)
    assert solution.boundary_flux("all") == pytest.approx(8 * np.pi * decays.sum(), rel=1e-4)


def test_a_thin_well_in_time_follows_theis():
    mesh = polyds.voronoi_mesh({"rectangle": [0.01, 0, 20, 1]}, 20)
    problem = body(
        boundary=[{"where": "left", "total_flux": 4 * np.pi}, {"where": "right", "dirichlet": 0}]
    )
    result = adapt(mesh, problem, 3, answers={"p": {"at": [1, 0.5], "within": 1e-2}}, times=[4])
    assert result.converged and result.answers["p"].value == pytest.approx(-exp1(1 / 16), abs=1e-2)


@expect_warnings
@pytest.mark.parametrize("method", METHODS[:2])
def test_a_point_source_is_the_total_of_its_ring(method):
    sources = {"centre": {"at": [0, 0], "rate": 2}, "ring": {"at": [0.4, 0.2], "rate": 1}}
    assert solve(BALL, body(point_sources=sources), method).boundary_flux() == pytest.approx(3)


def test_a_pure_neumann_problem_has_no_mean_by_volume():
    """∇p = (x, y) leaves the unit ball at the rate 1."""
    solution = solve(BALL, body(source=-3, boundary=[{"where": "all", "flux": -1}]), order=4)
    assert solution.p([0, 0]) == pytest.approx(-3 / 10, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_coated_sphere(method):
    """It acts as a plain one of k / (1 + k R / a), or of k + 2 T / a."""
    mesh = polyds.voronoi_mesh(
        {"rectangle": [0, -1, 1, 1]}, 150, regions={"core": circle(0, 0, 0.5)}
    )
    for kind, plain in [("resistance_across", 1 / 1.6), ("conductance_along", 2.2)]:
        outside = f"y * (1 + {(1 - plain) / (2 + plain) / 8} / hypot(x, y)^3)"
        line = {"where": {"between": ["core", "default"]}, kind: 0.3}
        problem = body(boundary=[{"where": "all", "dirichlet": outside}, line])
        expected = 0.7 * (1 + (1 - plain) / (2 + plain) / 8 / 0.7**3)
        assert solve(mesh, problem, method, 4).p([0, 0.7]) == pytest.approx(expected, abs=2e-5)


def test_paths_and_solutes_follow_the_flow_of_the_whole_body():
    flow = body(boundary=LEVELS)
    paths = solve(SHELL, flow, "mixed_full", 4).trace([[0.6, 0.8001], [0, 1.0001]])
    # dr/dt = 2/r².
    assert [(p.end, p.time) for p in paths] == [("outer", pytest.approx(7 / 6, abs=1e-3))] * 2
    rules = [{"where": "inner", "inflow": 1}]
    plume = solve(
        SHELL, body(velocity=flow, dispersivity=[0.01, 0.001], boundary=rules), "mixed_full", 3
    )
    assert plume.p([[0, 1.9], [1.2, 0.3]]) == pytest.approx(1, abs=1e-6)
    assert plume.boundary_flux("outer") == pytest.approx(8 * np.pi, rel=1e-6)


def test_own_forms_and_stored_files_keep_the_density(tmp_path):
    system = polyds.assemble(lloyd(36), body(), 1)
    assert system.vector(lambda v, at: v.value).sum() == pytest.approx(np.pi)
    assert system.vector(lambda v, at: v.value, "top").sum() == pytest.approx(np.pi)
    polyds.save_solution(tmp_path / "p.npz", solve(BALL, body(source=6), order=4))
    assert polyds.load_solution(tmp_path / "p.npz").integral() == pytest.approx(8 * np.pi / 15)


@expect_warnings
def test_a_source_that_is_infinite_on_the_axis_gives_an_estimate():
    bound = error_bound(*(solve(lloyd(36), body(exact="x"), method) for method in METHODS[:2]))
    assert "is infinite on the axis, as at (0, " in bound.reason


def test_a_condition_that_switches_on_the_axis_is_no_fault():
    rules = [
        {"where": "left", "flux": 0},
        {"where": "y > 0.37 and x < 0.5 or y == 1", "dirichlet": 0},
    ]
    problem = body(source=1, boundary=rules)
    assert error_bound(*(solve(lloyd(36), problem, method) for method in METHODS[:2])).guaranteed


def test_faults_are_named():
    with pytest.raises(MeshError, match=r"crosses the axis and reaches \(-0.1, "):
        solve(polyds.voronoi_mesh({"rectangle": [-0.1, 0, 1, 1]}, 10), body())
    solution = solve(lloyd(36), body(source=1), "mixed_full")
    for refused, message in [
        (
            lambda: solve(lloyd(36), body(boundary=[{"where": "left", "dirichlet": 0}])),
            "only edges on the axis",
        ),
        (lambda: solution.answer({"mean": "left"}), "on the axis, so they have no area"),
        (lambda: solution.stream_function([0.5, 0.5]), "cannot be combined with `axisymmetric`"),
        (lambda: Problem(velocity=body(), diffusion=1), "axisymmetric: it must be the same"),
        (lambda: Problem(axisymmetric="yes"), "expected true or false"),
    ]:
        with pytest.raises(ProblemError, match=message):
            refused()
