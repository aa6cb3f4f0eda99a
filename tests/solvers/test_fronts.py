"""Storage that depends on p, sudden starts, and layers that a mesh does not resolve."""

import math
import os

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc
from support import METHODS, expect_warnings, lloyd, staggered

import polyds
from polyds import PolydsWarning, Problem, ProblemError, evolve, solve

SEALED = {"where": "all", "flux": 0}
BOTH = ["ds", "mixed_full"]


def bar(length, cells):
    return polyds.structured_mesh("squares", cells, rows=1, bounds=[0, 0, length, length / cells])


def along(solution, length):
    """Midpoints of equal parts of a bar, and p there."""
    x = length * (np.arange(4000) + 0.5) / 4000
    return x, solution.p(np.column_stack([x, 0 * x + solution.mesh.bounds[1][1] / 3]))


@pytest.mark.parametrize("method", METHODS)
def test_no_step_jumps_over_a_latent_heat(method):
    storage = "1.6e6 + 1.6e8*exp(-((p-28)/0.5)^2)/(0.5*sqrt(pi))"
    heated = {"where": "left", "flux": -200}
    problem = Problem(diffusion=20, storage=storage, initial=20, boundary=heated)
    melting, molten = evolve(bar(0.02, 4), problem, [7200, 21600], method, 2, 1e-4)
    # 2.16e8 came in, and 1.6e8 of it melted the bar.
    assert molten.integral() / 1e-4 == pytest.approx(55, abs=1e-4)
    assert melting.p([0.01, 0.002]) == pytest.approx(27.89, abs=0.03)


@pytest.mark.parametrize(
    "storage",
    [
        "1 + where(abs(p - 0.37) < 1e-4, 1e4, 0)",
        "1 + 2e3*max(0, 1 - abs(p - 0.37)/1e-3)",
        "1 + 2*exp(-((p - 0.37)/1e-3)^2)/(1e-3*sqrt(pi))",
        "1 + where(abs(p - 0.3 - x/100) < 0.01, 100, 0)",
        lambda x, y, p: np.interp(p, [0.36, 0.37, 0.38], [1, 201, 1]),
        lambda x, y, p: 1 + 100.0 * (np.searchsorted([0.36, 0.38], p) == 1),
    ],
)
def test_a_peak_of_any_shape_takes_its_amount(storage):
    problem = Problem(storage=storage, source=1, boundary=SEALED)
    (last,) = evolve(bar(1, 1), problem, [5], "ds", 1, 1e-3)
    assert last.integral() == pytest.approx(3, abs=1e-5)


def test_a_storage_in_p_and_t():
    """(1 + t) p ∂p/∂t = 1."""
    problem = Problem(storage="(1 + t)*p", source=1, initial=1, boundary=SEALED)
    (last,) = evolve(bar(1, 1), problem, [2], "ds", 1, 1e-7)
    assert last.integral() == pytest.approx(math.sqrt(1 + 2 * math.log(3)), abs=1e-6)


def test_the_budget_counts_the_stored_amount(tmp_path):
    rule = {"where": "left", "flux": -1}
    problem = Problem(storage="1 + 20*exp(-((p - 0.3)/0.1)^2)", boundary=rule)
    (last,) = evolve(staggered(3), problem, [1], "mixed_full", 1, 1e-2)
    polyds.save_solution(tmp_path / "s.npz", last)
    for solution in (last, polyds.load_solution(tmp_path / "s.npz")):
        assert np.abs(solution.mass_balance()).max() < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_a_peak_with_a_diffusion_in_p(method):
    storage = "1 + where(abs(p - 0.5) < 0.01, 100, 0)"
    heated = {"where": "left", "flux": "where(t < 1, -3, 0)"}
    problem = Problem(diffusion="where(p < 0.5, 4, 3 + 2*p)", storage=storage, boundary=heated)
    (last,) = evolve(bar(1, 2), problem, [20], method, 1, 1e-2)
    assert last.p([0.3, 0.1]) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("method", BOTH)
def test_neumanns_melting(method):
    """A solid at −0.5 melts at 0 from a wall at 1, with a latent heat of 2."""
    root = brentq(
        lambda z: np.exp(-z * z) * (1 / erf(z) - 0.5 / erfc(z)) - 2 * z * np.pi**0.5, 0.01, 2
    )
    storage = "1 + 2*exp(-(p/0.02)^2)/(0.02*sqrt(pi))"
    problem = Problem(storage=storage, initial=-0.5, boundary={"where": "left", "dirichlet": 1})
    (last,) = evolve(bar(1, 40), problem, [0.04], method, 2, 1e-2)
    x, p = along(last, 1)
    wanted = np.maximum(1 - erf(x / 0.4) / erf(root), 0) + np.minimum(
        0.5 * erfc(x / 0.4) / erfc(root) - 0.5, 0
    )
    assert p == pytest.approx(wanted, abs=0.012)
    assert x[np.argmax(p < 0)] == pytest.approx(0.4 * root, rel=0.01)
    inflow = 1 / (erf(root) * np.sqrt(0.04 * np.pi))
    assert -40 * last.boundary_flux("left") == pytest.approx(inflow, rel=2e-3)


def infiltration(cells, method, order, tolerance, end=86400):
    """Celia, Bouloutas and Zarba's column, lying along x: the water taken in, in cm."""
    wet = "(1 + (0.0335*abs(p))^2)^(-0.5)"
    k = f"0.00922*sqrt({wet})*(1 - (1 - ({wet})^2)^0.5)^2"
    problem = Problem(
        diffusion=k,
        velocity=[f"({k})/p", 0],
        storage="0.266*0.0335^2*abs(p)*(1 + (0.0335*abs(p))^2)^(-1.5)",
        initial=-1000,
        boundary=[{"where": "left", "dirichlet": -75}, {"where": "right", "dirichlet": -1000}],
    )
    (last,) = evolve(bar(100, cells), problem, [end], method, order, tolerance)
    return 26.6 * np.mean(1 / np.hypot(1, 0.0335 * along(last, 100)[1]) - 1 / np.hypot(1, 33.5))


@expect_warnings
def test_celias_infiltration():
    """The reference is from finite differences. The front's toe is still thinner than a cell."""
    assert infiltration(100, "ds", 1, 1e-2) == pytest.approx(4.116, rel=0.01)


@pytest.mark.skipif("POLYDS_LONG_TESTS" not in os.environ, reason="set POLYDS_LONG_TESTS for it")
def test_celias_infiltration_in_a_mixed_method():
    assert infiltration(100, "mixed_full", 2, 3e-2) == pytest.approx(4.116, rel=0.01)


def test_a_wetting_front_that_is_not_resolved_is_named():
    with pytest.warns(PolydsWarning, match="front of thickness about .* is not resolved near"):
        infiltration(20, "mixed_full", 1, 1e-2, end=5000)


def quenched(**keys):
    rule = {"where": "left", "dirichlet": 1000}
    return Problem(**{"diffusion": 1.4, "storage": 2e6, "initial": 20, "boundary": rule, **keys})


@pytest.mark.parametrize("method", METHODS)
def test_a_layer_that_is_not_resolved_is_named(method):
    with pytest.warns(PolydsWarning, match=r"t = 60, .* thickness about 0\.006.* near \(0\.[01]"):
        evolve(lloyd(50), quenched(), [60], method, 2, 1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_resolved_layer_is_quiet(method):
    (last,) = evolve(bar(0.06, 16), quenched(), [60], method, 3, 1e-5)
    assert last.p([0.03, 0.002]) == pytest.approx(20 + 980 * erfc(0.015 / 4.2e-5**0.5), abs=0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {"source": -3},
        {"reaction": -2},
        {"velocity": ["-x", 0]},
        {"boundary": {"where": "left", "flux": "sin(9*t)"}},
        {"boundary": {"where": "left", "robin": {"coefficient": 5, "value": 4}}},
        {"point_sources": {"pump": {"at": [0.3, 0.4], "rate": -1}}},
    ],
)
def test_data_that_take_p_past_its_first_values_are_quiet(keys):
    problem = Problem(**{"initial": "1 + x/100", "boundary": SEALED, **keys})
    evolve(staggered(3), problem, [0.3, 1], "ds", 2, 1e-2)


@pytest.mark.parametrize("method", METHODS)
def test_a_sudden_start_with_a_diffusion_in_p(method):
    """With s in proportion to D, Kirchhoff's ∫ D dp follows the linear equation."""
    problem = quenched(diffusion="0.5 + p/300", storage="1e6*(0.5 + p/300)")
    (last,) = evolve(bar(0.4, 20), problem, [3600], method, 2, 1e-3)
    x, p = along(last, 0.4)
    wanted = np.sqrt(170**2 + (1150**2 - 170**2) * erfc(x / 0.12)) - 150
    assert p == pytest.approx(wanted, abs=2)


@pytest.mark.parametrize("keys", [{}, {"source": -10}])
def test_a_sudden_start_stays_within_the_data(keys):
    problem = quenched(diffusion="0.5 + p/300", **keys)
    _, p = along(evolve(bar(0.2, 10), problem, [3600], "ds", 2, 1e-3)[0], 0.2)
    assert p.min() > 19.9 and p.max() < 1000 and (np.diff(p) < 0.01).all()


@expect_warnings
def test_a_diffusion_that_the_true_p_makes_negative_is_refused():
    problem = Problem(diffusion="p", source=-5, initial=1, boundary=SEALED)
    with pytest.raises(ProblemError, match=r"t = 0\.(2|19).*diffusion: is not positive"):
        evolve(bar(1, 2), problem, [1], "ds", 1, 1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_diffusion_that_is_zero_on_the_axis(method):
    problem = Problem(diffusion="x", source="4*x", boundary={"where": "right", "dirichlet": 0})
    solution = solve(lloyd(50), problem, method, 3)
    assert solution.p([[0.5, 0.5], [0, 0.3]]) == pytest.approx([0.75, 1], abs=1e-6)
    assert solution.boundary_flux("right") == pytest.approx(2)


@pytest.mark.parametrize("method", METHODS)
def test_a_diffusion_that_is_zero_at_a_drain(method):
    rules = [{"where": "left", "dirichlet": 0}, {"where": "right", "dirichlet": 1}]
    solution = solve(bar(1, 20), Problem(diffusion="5*p", boundary=rules), method, 3)
    assert solution.p([0.49, 0.01]) == pytest.approx(0.7, rel=0.01)
    assert solution.boundary_flux("left") == pytest.approx(2.5 / 20, rel=0.01)
