"""Steady problems whose terms depend on p."""

import logging
import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support import METHODS, circle, lloyd, rates, staggered, theory

import polyds
from polyds import Problem, ProblemError, SolverError, solve

EVERY_TERM = {
    "diffusion": [["1 + p^2", "p/4"], ["p/4", "exp(p)"]],
    "velocity": ["p", "sin(p)"],
    "advection": ["p^2", "x"],
    "reaction": "1 + p^2",
    "boundary": [
        {"where": "left", "dirichlet": "exact"},
        {"where": "top", "flux": "exact"},
        {"where": "all", "robin": {"coefficient": "1 + p^2", "value": "exact"}},
    ],
}


def ends(left, right):
    return [{"where": "left", "dirichlet": left}, {"where": "right", **right}]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("diffusion", ["50*p", lambda x, y, p: 50 * math.sqrt(p * p)])
def test_dupuits_aquifer(method, diffusion):
    mesh = polyds.structured_mesh("squares", 15, rows=1, bounds=[0, 0, 5000, 300])
    problem = Problem(diffusion=diffusion, source=1e-3, boundary=ends(20, {"dirichlet": 11}))
    x = np.linspace(0, 5000, 41)
    heads = solve(mesh, problem, method, 6).p(np.column_stack([x, 0 * x + 100]))
    assert heads == pytest.approx(np.sqrt(400 - 279 * x / 5000 + 2e-5 * x * (5000 - x)), abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "wall",
    [
        {"flux": "0.98*5.67e-8*(p^4 - 300^4)"},
        {"robin": {"coefficient": "0.98*5.67e-8*(p^2 + 300^2)*(p + 300)", "value": 300}},
    ],
)
def test_nafems_t2(method, wall):
    mesh = polyds.structured_mesh("squares", 4, rows=1, bounds=[0, 0, 0.1, 0.02])
    solution = solve(mesh, Problem(diffusion=55.563, boundary=ends(1000, wall)), method, 2)
    end = brentq(lambda p: 555.63 * (1000 - p) - 0.98 * 5.67e-8 * (p**4 - 300**4), 300, 1000)
    assert solution.p([0.1, 0.01]) == pytest.approx(end, abs=1e-7)
    assert end == pytest.approx(926.97, abs=5e-3)
    assert solution.boundary_flux("right") == pytest.approx(0.02 * 555.63 * (1000 - end))


@pytest.mark.parametrize("method", METHODS)
def test_every_term_at_once_has_the_full_rates_and_converges_quadratically(method, caplog):
    problem = Problem(exact="sin(2*x + y)", initial=0, **EVERY_TERM)
    meshes, errors = [staggered(8), staggered(16)], []
    for mesh in meshes:
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "polyds"):
            errors.append(solve(mesh, problem, method, 2).errors())
    for name, rate in rates(meshes, errors).items():
        assert rate > theory(method, 2)[name] - 0.2, name
    changes = [record.args[1] for record in caplog.records if record.msg.startswith("Newton")]
    assert 3 <= len(changes) <= 7
    assert changes[-1] < 3 * changes[-2] ** 2 and changes[-2] < 3 * changes[-3] ** 2


@pytest.mark.parametrize("method", METHODS)
def test_an_unconfined_well_on_true_circles(method):
    mesh = polyds.voronoi_mesh(
        circle(0, 0, 500, "far"), 200, wells={"W": {"at": [0, 0], "radius": 0.2}}
    )
    rules = [{"where": "W", "total_flux": 2000}, {"where": "far", "dirichlet": 20}]
    solution = solve(mesh, Problem(diffusion="15*p", boundary=rules), method, 4)
    radii = np.array([1, 30, 400])
    heads = np.sqrt(400 - 2000 / (15 * np.pi) * np.log(500 / radii))
    assert solution.p(np.column_stack([radii, 0 * radii])) == pytest.approx(heads, rel=3e-4)
    assert solution.boundary_flux("far") == pytest.approx(-2000, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_steep_diffusion_needs_damping(method):
    """With Kirchhoff's transform, exp(6 p) is linear in x."""
    mesh = polyds.structured_mesh("squares", 60, rows=1, bounds=[0, 0, 1, 0.02])
    solution = solve(
        mesh, Problem(diffusion="exp(6*p)", boundary=ends(0.3, {"dirichlet": 1})), method, 4
    )
    assert solution.boundary_flux("left") == pytest.approx(
        0.02 * (np.exp(6) - np.exp(1.8)) / 6, rel=1e-4
    )


def test_bratus_two_solutions_and_the_end_of_them():
    mesh = polyds.structured_mesh("squares", 8, rows=1, bounds=[0, 0, 1, 0.1])
    rules = ends(0, {"dirichlet": 0})
    for guess, bracket in [(0, (0, 4)), ("4*sin(pi*x)", (5, 20))]:
        angle = brentq(lambda a: a - np.sqrt(2) * np.cosh(a / 4), *bracket)
        solution = solve(mesh, Problem(source="exp(p)", initial=guess, boundary=rules), order=6)
        assert solution.p([0.5, 0]) == pytest.approx(2 * np.log(np.cosh(angle / 4)), rel=1e-6)
    with pytest.raises(SolverError, match=r"did not converge.* changed by \d.*give an `initial`"):
        solve(mesh, Problem(source="4*exp(p)", boundary=rules))


def test_a_diffusion_that_turns_negative_names_the_place():
    problem = Problem(diffusion="p", source=-50, boundary={"where": "all", "dirichlet": 1})
    with pytest.raises(
        polyds.PolydsError, match=r"diffusion: is not positive definite at \(0\..*p = -"
    ):
        solve(lloyd(50), problem)


def test_adapt_works_with_an_estimate_and_the_result_is_stored(tmp_path):
    result = polyds.adapt(lloyd(50), Problem(diffusion="1 + p", exact="sin(3*x*y)"), 2, 1e-3)
    assert result.converged and result.bound.reason == "the problem is nonlinear"
    assert result.bound.total == pytest.approx(result.bound.error, rel=0.3)
    polyds.save_solution(tmp_path / "s.npz", result.mixed)
    assert np.abs(polyds.load_solution(tmp_path / "s.npz").mass_balance()).max() < 1e-11


def test_what_is_refused():
    with pytest.raises(ProblemError, match=r"boundary\[0\].dirichlet: gives p"):
        Problem(boundary={"where": "all", "dirichlet": "p"})
    with pytest.raises(ProblemError, match="exact: gives p"):
        Problem(exact="p")
    with pytest.raises(SolverError, match="nothing fixes the level"):
        solve(staggered(2), Problem(diffusion="1 + p^2", boundary={"where": "all", "flux": 0}))
    with pytest.raises(SolverError, match="a diffusion in p"):
        solve(staggered(2), Problem(diffusion="1 + p^2"), solver="cg")


def test_an_argument_with_a_default_is_the_users_own():
    problem = Problem(source=lambda x, y, p=2, t=3: p * t + 0 * x)
    assert solve(staggered(2), problem).boundary_flux() == pytest.approx(6)
