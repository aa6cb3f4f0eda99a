"""Rasters, narrow jumps, Python functions and large levels: a true proof, or an estimate."""

import numpy as np
import pytest
from support import circle, lloyd

import polyds
from polyds import PolydsWarning, Problem, adapt, error_bound, flux_bounds, solve
from polyds.problem.boundary import Neumann
from polyds.problem.terms import Reaction

pytestmark = pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
GRID = polyds.structured_mesh("squares", 4)


def across(high=1, low=0):
    return [{"where": "left", "dirichlet": high}, {"where": "right", "dirichlet": low}]


def pair(mesh, order=3, **keys):
    problem = Problem(**{"boundary": across()} | keys)
    return [solve(mesh, problem, method, order) for method in ("ds", "mixed_full")]


def raster(rows):
    return {"raster": rows, "extent": [0, 1, 0, 1]}


def notch(x, y):
    return np.interp(x, [0, 0.39, 0.4, 0.41, 1], [1, 1, 1e-3, 1, 1])


@pytest.mark.parametrize(
    ("diffusion", "resistance"),
    [
        (raster([[1, 10, 100]]), 1.11 / 3),
        (raster([[[d, 0, 0, 7] for d in (1, 10, 100)]]), 1.11 / 3),
        ("where(abs(x - 0.4) < 0.0001, 0.5, 1)", 1.0002),
        ("where(x < 0.3, 1 + 1e-7, 1)", 1 - 0.3e-7),
        ("(x - 0.4)^2 + 1e-8", 1e4 * (np.arctan(6e3) + np.arctan(4e3))),
        (notch, 0.98 + 0.02 * np.log(1e3) / 0.999),
    ],
)
@pytest.mark.parametrize("mesh", [GRID, lloyd(36)])
def test_layers_within_cells_are_proven(mesh, diffusion, resistance):
    low, high = flux_bounds(*pair(mesh, diffusion=diffusion), "right")
    assert low <= 1 / resistance <= high


def test_a_layer_in_the_margin_along_the_edges_is_proven():
    solutions = pair(GRID, diffusion="where(abs(x - 0.5) < 1e-12, 1e-12, 1)")
    low, high = flux_bounds(*solutions, "right")
    assert low <= 1 / 3 <= high


def test_a_raster_is_integrated_on_its_pixels_and_refining_narrows_the_interval():
    result = adapt(GRID, Problem(diffusion=raster([[1, 10, 100]]), boundary=across()), 1, 0.3)
    low, high = flux_bounds(result.solution, result.mixed, "right")
    assert result.converged and low <= 3 / 1.11 <= high < low + 0.3
    # p_h is linear between the centroids' pixels, so its true energy is a sum over strips.
    slopes = np.array([1, 0.1, 0.1, 0.01]) / (1.21 / 4)
    means = np.array([1, 7, 40, 100])
    assert flux_bounds(*pair(GRID, diffusion=raster([[1, 10, 100]])), "right")[1] == pytest.approx(
        slopes**2 @ means / 4, rel=1e-9
    )


def test_a_raster_on_curved_cells_and_in_a_region():
    mesh = polyds.voronoi_mesh(cells=20, regions={"lens": circle(0.5, 0.5, 0.3)}, iterations=20)
    layers = raster([[1, 2, 4]])
    low, high = flux_bounds(*pair(mesh, 2, diffusion={"lens": layers, "default": layers}), "right")
    assert low <= 3 / 1.75 <= high < low + 0.4


def test_a_raster_as_the_source():
    """The centroids miss the one pixel that has a source, so p_h is zero."""
    pixels = np.eye(1, 20, 8)
    bound = error_bound(*pair(GRID, source=raster(pixels), boundary=across(0, 0)))
    x = np.linspace(0, 1, 2001)
    norm = np.std(np.clip(x - 0.4, 0, 0.05))
    assert bound.guaranteed and norm < bound.total < 15 * norm


def test_a_raster_that_the_edges_do_not_follow_gives_an_estimate():
    rules = [{"where": "top", "flux": raster([[1, 2, 3]])}, across()[0]]
    assert "do not follow the raster's pixels" in error_bound(*pair(GRID, boundary=rules)).reason
    rules[0]["flux"] = raster([[1, 2]])
    assert error_bound(*pair(GRID, boundary=rules)).guaranteed


def opaque(x, y):
    return 1.0 + np.searchsorted([0.4, 0.4001], x) % 2


def two_faced(x, y):
    return 1 + y * isinstance(x, np.ndarray)


@pytest.mark.parametrize("function", [opaque, two_faced])
@pytest.mark.parametrize("key", ["diffusion", "source", "reaction", "flux", "dirichlet"])
def test_a_function_that_cannot_be_traced_gives_an_estimate(key, function):
    keys = {key: function}
    if key in ("flux", "dirichlet"):
        keys = {"boundary": [{"where": "left", key: function}, across()[1]]}
    bound = error_bound(*pair(GRID, 2, **keys))
    assert not bound.guaranteed
    assert f"{key}: the function cannot be traced" in bound.reason


@pytest.mark.parametrize(
    "diffusion", ["abs(x - 0.5)", "(x - 0.4)^2", "1/sqrt(hypot(x - 0.4, y - 0.4))"]
)
def test_a_diffusion_that_degenerates_gives_an_estimate(diffusion):
    bound = error_bound(*pair(GRID, 2, diffusion=diffusion))
    assert "away from 0 and from infinity" in bound.reason


@pytest.mark.parametrize(("kind", "name"), [(Reaction, "reaction"), (Neumann, "flux")])
def test_what_is_not_marked_as_covered_gives_an_estimate(monkeypatch, kind, name):
    keys = {"reaction": 1, "boundary": [*across(), {"where": "top", "flux": 1}]}
    assert error_bound(*pair(GRID, 1, **keys)).guaranteed
    monkeypatch.delattr(kind, "is_proven")
    assert error_bound(*pair(GRID, 1, **keys)).reason == f"the proof does not cover `{name}`"


def test_a_small_jump_in_dirichlet_data_is_seen_at_a_large_level():
    rules = across("1e7 + 1e-5 * (abs(y - 0.4) < 1e-6)", 1e7 - 1)
    assert "infinite energy" in error_bound(*pair(GRID, 2, boundary=rules)).reason


def piled_layer(level, tolerance=1e-2):
    layer, pile = {"a": {"rectangle": [0.4, 0, 0.6, 1]}}, {"B": [[0.5, 1], [0.5, 0.3]]}
    mesh = polyds.voronoi_mesh(cells=30, regions=layer, barriers=pile)
    problem = Problem(diffusion={"a": 1e-20, "default": 1e-12}, boundary=across(level + 1, level))
    return adapt(mesh, problem, 3, tolerance, 5000)


def test_a_large_level_changes_nothing():
    plain, raised = piled_layer(0), piled_layer(1e7)
    assert raised.converged and raised.history[-1]["relative_bound"] <= 1e-2
    intervals = [flux_bounds(r.solution, r.mixed, "right") for r in (plain, raised)]
    assert intervals[1] == pytest.approx(intervals[0], rel=5e-3, abs=0)
    assert raised.mixed.boundary_flux("right") == pytest.approx(
        plain.mixed.boundary_flux("right"), rel=1e-3, abs=0
    )


def test_a_bound_that_is_lost_in_rounding_has_not_converged():
    with pytest.warns(PolydsWarning, match=r"rounding .*level of p, 1e\+12.*contrast of 1.0e\+08"):
        result = piled_layer(1e12)
    assert not result.converged and result.solution.mesh.cell_count < 2000


def test_strong_anisotropy_is_proven():
    solutions = pair(polyds.voronoi_mesh(cells=20), 2, diffusion=[[1e-4, 0], [0, 1]])
    low, high = flux_bounds(*solutions, "right")
    assert low <= 1e-4 <= high < low + 1e-12


def test_an_anisotropy_that_turns_stays_proven():
    c, s = "cos(x + y)", "sin(x + y)"
    mixed = f"0.9999*{c}*{s}"
    diffusion = [[f"{c}^2 + 1e-4*{s}^2", mixed], [mixed, f"{s}^2 + 1e-4*{c}^2"]]
    bound = error_bound(*pair(lloyd(36), 2, diffusion=diffusion, exact="x*y", boundary=None))
    assert bound.guaranteed and bound.error <= bound.total
