"""Transient problems, against published values and exact solutions."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy.special import exp1
from support import METHODS, circle, lloyd, rates, staggered, theory

import polyds
from polyds import Problem, ProblemError, SolverError, evolve
from polyds.discrete.assembler import Assembler
from polyds.solvers.stepping import DIAGONAL, ESDIRK, SDIRK

SEALED = {"where": "all", "flux": 0}
COEFFICIENTS = {"storage": "1 + x + p^2/4", "reaction": "2 + y", "diffusion": "1 + p^2"}


def bar(length, cells):
    return polyds.structured_mesh("squares", cells, rows=1, bounds=[0, 0, length, length / cells])


@pytest.mark.parametrize("scheme", [ESDIRK, SDIRK])
def test_the_schemes_have_order_4_and_are_l_stable(scheme):
    size = len(scheme.embedded)
    a = np.zeros((size, size))
    for row in scheme.rows:
        a[len(row), : len(row) + 1] = [*row, DIAGONAL]
    b, c = a[-1], a.sum(axis=1)
    trees = np.array([c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c])
    wanted = 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24])
    assert trees @ b == pytest.approx(wanted, abs=1e-13)
    assert trees[:4] @ scheme.embedded == pytest.approx(wanted[:4], abs=1e-13)
    growth = [np.linalg.solve(np.eye(size) - z * a, c**0)[-1] for z in 1j * np.logspace(-1, 8, 50)]
    assert np.abs(growth).max() <= 1 and abs(growth[-1]) < 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_nafems_t3(method):
    rules = [{"where": "left", "dirichlet": 0}, {"where": "right", "dirichlet": "100*sin(pi*t/40)"}]
    problem = Problem(diffusion=35, storage=7200 * 440.5, boundary=rules)
    early, late = evolve(bar(0.1, 21), problem, [8, 32], method, 5)
    assert (early.time, late.time) == (8, 32)
    assert late.p([0.08, 0.001]) == pytest.approx(36.603116, abs=2e-4)


def test_theis():
    mesh = polyds.voronoi_mesh(
        circle(0, 0, 5000, "far"), 400, wells={"W": {"at": [0, 0], "radius": 0.15}}
    )
    rules = [{"where": "W", "total_flux": 4e-3}, {"where": "far", "dirichlet": 0}]
    problem, radii = (
        Problem(diffusion=1e-3, storage=7.5e-4, boundary=rules),
        np.array([33, 55, 161]),
    )
    for solution in evolve(mesh, problem, [1e3, 1e4, 1e5], order=3, tolerance=1e-4):
        wanted = exp1(radii**2 * 0.75 / (4 * solution.time)) / np.pi
        found = -solution.p(np.column_stack([radii, 0 * radii]))
        assert found == pytest.approx(wanted, abs=2e-3 * wanted.max())
        assert solution.boundary_flux("W") == pytest.approx(4e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_error_follows_the_tolerance(method):
    """The space holds this solution, so all the error is in time."""
    problem = Problem(exact="sin(3*t + 1)*(1 + x - y) + exp(-t)*y", **COEFFICIENTS)
    mesh = polyds.structured_mesh("triangles", 2)
    for tolerance in (1e-3, 1e-5, 1e-8):
        (last,) = evolve(mesh, problem, [1], method, 3, tolerance)
        assert 1e-3 * tolerance < last.errors()["p_l2"] < 3 * tolerance
        if method != "ds":
            assert np.abs(last.mass_balance()).max() < 1e-11


@pytest.mark.parametrize("method", METHODS)
def test_rates_in_space(method):
    problem = Problem(exact="(1 + t)*sin(2*x + y)/2", **COEFFICIENTS)
    meshes = [staggered(6), staggered(12)]
    errors = [evolve(mesh, problem, [0.2], method, 2, 1e-6)[0].errors() for mesh in meshes]
    for name, rate in rates(meshes, errors).items():
        assert rate > theory(method, 2)[name] - 0.2, name


@pytest.mark.parametrize("method", METHODS)
def test_a_sudden_start(method):
    problem = Problem(
        boundary=[{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
    )
    start, later = evolve(bar(1, 10), problem, [0, 0.05], method, 5)
    k = np.pi * np.arange(1, 50)
    decay = np.exp(-0.05 * k**2)
    assert later.p([0.33, 0.05]) == pytest.approx(0.67 - 2 * np.sin(0.33 * k) / k @ decay, abs=3e-6)
    assert later.boundary_flux("left") == pytest.approx(-0.1 * (1 + 2 * decay.sum()), rel=2e-5)
    assert start.p([0.55, 0.05]) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"source": "where(t > 700 and t < 700.5, 4, 0)"},
        {"source": "200 * where(mod(t, 250) < 0.25 and x < 0.01, 1, 0)"},
        {"source": "2/sqrt(pi) * exp(-(t - 432.1)^2)"},
        {"source": "2/sqrt(pi) * exp(-(t - 432.1 - x)^2)"},
        {"source": lambda x, y, t: np.where((t > 3) & (t < 5), 1.0, 0.0)},
        {"point_sources": {"pump": {"at": [0.3, 0.4], "rate": "where(t < 2, 1, 0)"}}},
        {"boundary": {"where": "left", "flux": "-max(0, 2 - abs(t - 40)) / 2"}},
    ],
)
@pytest.mark.filterwarnings("ignore:source. it jumps")
def test_no_pulse_is_missed(keys):
    problem = Problem(**{"boundary": SEALED, "storage": 2, **keys})
    (last,) = evolve(staggered(3), problem, [999], "mixed_full", 1, 1e-4)
    assert last.integral() == pytest.approx(1, rel=3e-4)


DAYS, RAIN = [0, 99, 100, 101, 229, 230, 231, 365], [0, 0, 50, 0, 0, 50, 0, 0]


@pytest.mark.parametrize(
    "source",
    [
        lambda x, y, t: np.interp(t, DAYS, RAIN) + 0 * x,
        lambda x, y, t: float(np.interp(float(t), DAYS, RAIN)),
        lambda x, y, t: 50.0 if int(t) in (100, 230) else 0.0,
    ],
)
def test_a_series_in_a_function_is_followed(source):
    (last,) = evolve(bar(1, 1), Problem(source=source, boundary=SEALED), [365], order=1)
    assert last.integral() == pytest.approx(100, rel=1e-5)


@pytest.mark.parametrize(
    ("length", "words"), [(1e-5, "no sample shows a change"), (0.1, "a pulse about that short")]
)
def test_a_pulse_that_samples_may_miss_is_warned_of(length, words):
    problem = Problem(source=lambda x, y, t: float(0 < float(t) - 100 < length), boundary=SEALED)
    with pytest.warns(polyds.PolydsWarning, match=f"source: .* cannot be traced.*{words}"):
        evolve(bar(1, 1), problem, [365], order=1)


def test_a_function_that_takes_t_and_never_reads_it_is_quiet():
    problem = Problem(source=lambda x, y, t: float(np.size(x) > 0), boundary=SEALED)
    assert evolve(bar(1, 1), problem, [2], order=1)[0].integral() == pytest.approx(2)


def test_an_output_at_a_switch_is_from_before_it():
    problem = Problem(source="where(t < 1, 1, -2)", boundary=SEALED)
    solutions = evolve(staggered(2), problem, [1, 2], "mixed_full", 1)
    assert [solution.integral() for solution in solutions] == pytest.approx([1, -1], abs=1e-10)
    assert np.abs(solutions[0].mass_balance()).max() < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_heat_is_kept_between_regions_and_where_nothing_is_stored(method):
    mesh = polyds.voronoi_mesh(
        cells=40,
        regions={"core": circle(0.5, 0.5, 0.25), "gap": [[0, 0], [0.1, 0], [0.1, 1], [0, 1]]},
    )
    keys = {"storage": {"core": 8, "gap": 0, "default": 1}, "initial": {"core": 1, "default": 0}}
    (last,) = evolve(mesh, Problem(boundary=SEALED, **keys), [50], method, 2, 1e-3)
    assert last.p([0.05, 0.5]) == pytest.approx(8 / (7 + 0.9 * 16 / np.pi), rel=1e-5)


def test_coefficients_and_rules_in_time_on_a_refined_mesh_with_a_river():
    mesh = polyds.refine(
        polyds.voronoi_mesh(cells=20, inner_lines={"river": [[0.5, 0], [0.5, 1]]}), [0, 7]
    )
    rules = [
        {"where": "river", "robin": {"coefficient": "1 + t", "value": "exact"}},
        {"where": "all", "flux": "exact"},
    ]
    keys = {"diffusion": "2 + sin(t)", "storage": "1 + t", "velocity": ["t", 1]}
    problem = Problem(exact="cos(2*t)*(x^2 + y) + abs(x - 0.5)*t", boundary=rules, **keys)
    assert evolve(mesh, problem, [0.5], "ds", 3, 1e-5)[0].errors()["p_l2"] < 3e-5


def test_a_factorisation_serves_many_steps(monkeypatch):
    calls, factorize = [], Assembler.factorize
    monkeypatch.setattr(Assembler, "factorize", lambda *a: calls.append(1) or factorize(*a))
    evolve(staggered(3), Problem(exact="x*sin(t)"), np.linspace(0.01, 2, 200), tolerance=1e-5)
    assert len(calls) < 10


def test_memory_does_not_grow_with_the_steps():
    def peak(end):
        tracemalloc.start()
        evolve(lloyd(50), Problem(source="sin(t)"), [end], order=3, tolerance=1e-3)
        return [tracemalloc.get_traced_memory()[1], tracemalloc.stop()][0]

    peak(1)
    assert peak(100) < 1.5 * peak(10)


@cache
def decaying(method):
    return evolve(lloyd(50), Problem(exact="exp(-t)*sin(x + y)"), [0.5], method, 3, 1e-7)[0]


def test_a_stored_solution_keeps_its_time_and_its_balance(tmp_path):
    polyds.save_solution(tmp_path / "s.npz", decaying("mixed_full"))
    again = polyds.load_solution(tmp_path / "s.npz")
    assert again.time == 0.5 and again.errors()["p_l2"] < 1e-6
    assert np.abs(again.mass_balance()).max() < 1e-12


def test_a_bound_is_only_an_estimate():
    bound = polyds.error_bound(decaying("ds"), decaying("mixed_full"))
    assert (bound.guaranteed, bound.reason) == (False, "the problem is not steady")
    assert bound.total == pytest.approx(bound.error, rel=0.3)


def test_a_blow_up_is_an_error_that_gives_its_time():
    with pytest.raises(SolverError, match=r"at t = (0\.99|1\.00|1\b)"):
        evolve(
            bar(1, 1),
            Problem(source="p^2", initial=1, boundary=SEALED),
            [2],
            order=1,
            tolerance=1e-3,
        )


def test_a_level_that_rounding_may_shift_is_named():
    with pytest.warns(polyds.PolydsWarning, match="storage, over so long a time"):
        evolve(bar(1, 20), Problem(source=1, boundary=SEALED), [1e8])


@pytest.mark.parametrize("times", [[], [2, 1], [-1], [1, np.nan], "soon", [[1, 2]]])
def test_bad_times(times):
    with pytest.raises(SolverError, match="times: "):
        evolve(staggered(2), Problem(), times)


def test_what_is_refused():
    with pytest.raises(ProblemError, match="source: depends on t, so it needs `evolve`"):
        polyds.solve(staggered(2), Problem(source="t"))
    with pytest.raises(ProblemError, match="depends on t"):
        polyds.adapt(staggered(2), Problem(source="t"))
    with pytest.raises(ProblemError, match="storage: is negative at"):
        evolve(staggered(2), Problem(storage="x - 0.5"), [1])
    with pytest.raises(SolverError, match="'conforming' is for steady"):
        evolve(staggered(2), Problem(), [1], "mixed_full", formulation="conforming")
    with pytest.raises(ProblemError, match=r"where: .* cannot depend on t"):
        Problem(boundary={"where": "x < t", "dirichlet": 0})
