"""Functions from points in each way to solve, against closed forms."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import exp1
from support import circle

import polyds
from polyds import PolydsWarning, Problem, evolve, solve
from polyds.discrete.options import Options
from polyds.discrete.repeated.stage import Stage
from polyds.solvers.setup import discretize
from polyds.solvers.stepping import Stepper
from polyds.solvers.transient import Evolution

SQUARES = polyds.structured_mesh("squares", 2)
CLOSED = {"where": "all", "flux": 0}


def functions(points, steps=False):
    return {"f": {"points": points, "steps": steps}}


def across(left, right):
    return [{"where": "left", "dirichlet": left}, {"where": "right", "dirichlet": right}]


def test_theis_with_a_schedule_from_a_file(tmp_path):
    hours, rates = np.array([0, 5, 12, 20, 30]), np.array([4e-3, 7e-3, 2e-3, 0, 0])
    rows = [
        f"{datetime(2024, 3, 1, 8) + timedelta(hours=int(hour)):%d.%m.%Y %H:%M};{rate}"
        for hour, rate in zip(hours, rates, strict=True)
    ]
    text = "\n".join(["Brunnen 1", "Zeit;Q (m³/s)", *rows]).replace("0.00", "0,00")
    (tmp_path / "q.csv").write_text(text.replace(";0.0", ";0"), encoding="cp1252")
    mesh = polyds.voronoi_mesh(
        circle(0, 0, 5000, "far"), 400, wells={"W": {"at": [0, 0], "radius": 0.15}}
    )
    problem = Problem(
        diffusion=1e-3,
        storage=7.5e-4,
        boundary=[{"where": "W", "total_flux": "q(t)"}, {"where": "far", "dirichlet": 0}],
        functions={"q": {"file": tmp_path / "q.csv", "unit": "s", "steps": True}},
    )
    radii, times = np.array([[10], [33], [55]]), 3600 * np.array([5, 8, 15, 22, 30])
    for solution in evolve(mesh, problem, times, order=4, tolerance=1e-5):
        ages = solution.time - 3600 * hours
        theis = exp1(radii**2 * 0.75 / (4 * ages[ages > 0])) / (4e-3 * np.pi)
        wanted = theis @ np.diff(rates, prepend=0)[ages > 0]
        assert -solution.p(radii * [1, 0]) == approx(wanted, rel=1e-3)


@pytest.mark.parametrize("steps", [False, True])
@pytest.mark.parametrize("method", ["ds", "mixed_full"])
def test_steps_land_on_each_break(method, steps):
    """So even a crude tolerance integrates a series exactly, with its pulse of a second."""
    days = np.array([0, 0.7, 2, 2.00001, 2.00002, 5.3, 9, 20])
    rain = np.array([1, 3, 0, 1e5, 0, 2, 1, 1])
    problem = Problem(
        source="f(2*t - 3)", boundary=CLOSED, functions=functions(np.c_[days, rain], steps)
    )
    made = discretize(SQUARES, problem, method, 1, Options(), "evolve")
    run = Evolution(made, np.array([11.5]), 1e-2)
    (last,) = run
    means = rain[:-1] if steps else (rain[:-1] + rain[1:]) / 2
    assert last.integral() == approx((3 + means @ np.diff(days)) / 2, rel=1e-9)
    assert np.abs(np.subtract.outer((days[1:] + 3) / 2, run.ends)).min(axis=1).max() < 1e-13


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_a_break_costs_one_step_and_at_most_one_factorisation(jitter, monkeypatch):
    made, factorize = [], Stage.factorize_linear
    monkeypatch.setattr(Stage, "factorize_linear", lambda own: made.append(0) or factorize(own))
    days = 0.1 * (np.arange(62) + jitter * np.sin(np.arange(62)))
    stage = functions(np.c_[days, np.cos(days)])
    problem = Problem(storage=100, initial=1, boundary=across("f(t)", 1), functions=stage)
    run = Evolution(
        discretize(SQUARES, problem, "ds", 1, Options(), "evolve"), days[60:61], tolerance=1e-2
    )
    with warnings.catch_warnings(action="ignore", category=PolydsWarning):
        list(run)
    assert 60 <= len(run.ends) <= 64
    assert len(made) <= (64 if jitter else 5)


def test_a_kink_starts_with_the_step_that_the_last_one_needed(monkeypatch):
    tried, attempt = [], Stepper.attempt
    monkeypatch.setattr(Stepper, "attempt", lambda *a: tried.append(0) or attempt(*a))
    zigzag = functions(np.c_[np.arange(13), np.arange(13) % 2])
    problem = Problem(boundary=across("f(t)", 0), functions=zigzag)
    run = Evolution(
        discretize(SQUARES, problem, "ds", 2, Options(), "evolve"), np.array([12.0]), 1e-4
    )
    list(run)
    assert len(tried) - len(run.ends) < 11


def test_an_output_at_a_jump_shows_the_state_before_it():
    rules = [{"where": "left", "total_flux": "f(t)"}, {"where": "right", "dirichlet": 0}]
    problem = Problem(boundary=rules, functions=functions([[0, 1], [1, 2], [2, 7]], True))
    found = evolve(SQUARES, problem, [1, 1.5, 2], tolerance=1e-2)
    assert [own.boundary_flux("left") for own in found] == approx([1, 2, 2])


def test_point_sources_exact_solutions_and_answers():
    ramp = functions([[0, 0], [0.3, 3], [1, -4]])
    well = {"W": {"at": [0.3, 0.4], "rate": "f(t)"}}
    with warnings.catch_warnings(action="ignore", category=PolydsWarning):
        (last,) = evolve(SQUARES, Problem(point_sources=well, boundary=CLOSED, functions=ramp), 1)
    assert last.integral() == approx(0.45 - 0.35)
    assert last.answer("f(t - 0.7)") == approx(3)
    (last,) = evolve(SQUARES, Problem(exact="f(t)*(x^2 + y)", functions=ramp), 1, tolerance=1e-2)
    assert last.errors()["p_l2"] < 1e-9


def test_a_run_beyond_a_series_warns():
    def run(source, end, first=0):
        series = functions([[first, 1], [2, 1]])
        return evolve(SQUARES, Problem(source=source, boundary=CLOSED, functions=series), end)

    with pytest.warns(PolydsWarning, match=r"functions.f: .* past the end .* at 2, up to f\(3\)"):
        assert run("f(t)", 3)[0].integral() == approx(3)
    with pytest.warns(
        PolydsWarning, match=r"functions.f: .* begins at 1, but the run needs f\(0\)"
    ):
        run("f(t)", 2, first=1)
    for source, end in [("f(t)", 2), ("f(t - 3)", 5), ("f(mod(t, 2))", 5), ("f(9*x)", 5)]:
        run(source, end)


@pytest.mark.parametrize("method", ["ds", "mixed_full"])
def test_a_conductivity_from_a_table(method, monkeypatch):
    """By Kirchhoff's transform, the flux is ∫ k dp. With the slopes, few Jacobians are needed."""
    made, factorize = [], Stage.factorize_jacobian
    monkeypatch.setattr(
        Stage, "factorize_jacobian", lambda *a, **k: made.append(0) or factorize(*a, **k)
    )
    steel = functions([[20, 53.3], [800, 27.3]])
    problem = Problem(diffusion="f(p)", boundary=across(1000, 20), functions=steel)
    found = solve(polyds.structured_mesh("squares", 32, rows=1), problem, method, 3)
    assert found.boundary_flux("right") == approx(780 * 40.3 + 200 * 27.3, rel=1e-5)
    assert 0 < len(made) <= 6


@pytest.mark.parametrize("steps", [False, True])
def test_a_storage_from_a_table_keeps_its_amount(steps):
    p, s = np.array([-1, 0, 0.001, 0.002, 3]), np.array([1, 1, 2000, 2, 4])

    def amount(level):
        def storage(z):
            return s[np.searchsorted(p[1:], z)] if steps else np.interp(z, p, s)

        return quad(storage, -0.5, level, points=p[1:-1])[0]

    table = functions(np.c_[p, s], steps)
    problem = Problem(storage="f(p)", source=1, initial=-0.5, boundary=CLOSED, functions=table)
    (last,) = evolve(SQUARES, problem, 5, order=1, tolerance=1e-2)
    assert last.integral() == approx(brentq(lambda level: amount(level) - 5, 0.01, 3), rel=1e-8)


def test_conditions_porosities_modes_and_finer_meshes():
    line = functions([[0, 0.25], [0.5, 0.25], [1, 0.75]])
    mesh = polyds.structured_mesh("squares", 4)
    rules = [{"where": "x == 0 and y < f(x)", "flux": -4}, {"where": "right", "dirichlet": 0}]
    found = solve(mesh, Problem(boundary=rules, functions=line), "mixed_full", 1)
    assert found.boundary_flux("x > f(1)") == approx(1)
    flow = solve(mesh, Problem(boundary=across(1, 0), functions=line), "mixed_full", 1)
    assert flow.trace([[0, 0.4]], "f(x)")[0].time == approx(0.375, rel=1e-3)
    modes = polyds.eigenmodes(mesh, Problem(diffusion="f(x/2)", functions=line), 1, 4)
    assert modes.values[0] == approx(np.pi**2 / 2, rel=1e-5)
    problem = Problem(diffusion=np.ones(16), source="f(x)", functions=line)
    result = polyds.adapt(mesh, problem, 2, 1e-2, answers={"twice": "2*f(1)"})
    assert result.solution.mesh.cell_count > 16 and result.bound.guaranteed
    assert result.mixed.boundary_flux() == approx(0.375)
    assert result.answers["twice"].value == 1.5


def test_a_stored_solution_needs_no_file(tmp_path):
    (table := tmp_path / "top.csv").write_text("x,top\n0,1\n1,3\n")
    problem = Problem(exact="top(x)*y", functions={"top": {"file": table}})
    polyds.save_solution(tmp_path / "s.npz", solve(SQUARES, problem))
    table.write_text("x,top\n0,1\n1,4\n")
    assert Problem(exact="top(x)*y", functions={"top": {"file": table}}) != problem
    table.unlink()
    found = polyds.load_solution(tmp_path / "s.npz")
    assert found.problem == problem
    assert found.p([0.5, 1]) == approx(2) and found.errors()["p_l2"] < 1e-12
