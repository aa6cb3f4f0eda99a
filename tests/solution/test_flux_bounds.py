"""Intervals for the flow between two levels, against known flows."""

from functools import cache

import numpy as np
import pytest
from support import circle, lloyd

import polyds
from polyds import Problem, error_bound, flux_bounds, solve
from polyds.solution.bound.discharge import flux_intervals
from polyds.solution.solution import result_of

THROUGH = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]


def pair(mesh, order, **keys):
    return [solve(mesh, Problem(**keys), method, order) for method in ("ds", "mixed_full")]


def robin(where, coefficient, value):
    return {"where": where, "robin": {"coefficient": coefficient, "value": value}}


def box(x0, y0, x1, y1):
    return [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]


@cache
def lagged_pipe():
    insulation = {"difference": [circle(0, 0, 0.08, "air"), circle(0, 0, 0.03, "pipe")]}
    layer = {"difference": [circle(0, 0, 0.05), circle(0, 0, 0.03)]}
    return polyds.voronoi_mesh(insulation, 60, regions={"wool": layer}, iterations=30)


@pytest.mark.parametrize("order", [1, 2, 4, 6])
@pytest.mark.parametrize(
    ("outside", "film"), [({"where": "air", "dirichlet": 20}, 0), (robin("air", 5, 20), 1 / 0.4)]
)
def test_a_pipe_with_two_layers(order, outside, film):
    rules = [{"where": "pipe", "dirichlet": 100}, outside]
    diffusion = {"regions": {"wool": 0.04}, "default": 0.1}
    solutions = pair(lagged_pipe(), order, diffusion=diffusion, boundary=rules)
    loss = 2 * np.pi * 80 / (np.log(5 / 3) / 0.04 + np.log(8 / 5) / 0.1 + film)
    low, high = flux_bounds(*solutions, "air")
    assert low <= loss <= high
    assert high - low < 2 * error_bound(*solutions).total ** 2 / 80 + 1e-8
    assert flux_bounds(*solutions, "pipe") == (-high, -low)


def test_a_layered_slab_is_met_to_rounding():
    mesh = polyds.voronoi_mesh(cells=20, regions={"brick": box(0, 0, 0.3, 1)})
    rules = [robin("left", 8, 293), robin("right", 25, 263)]
    solutions = pair(mesh, 2, diffusion="where(x < 0.3, 2, 0.05)", boundary=rules)
    low, high = flux_bounds(*solutions, ["right", "top"])
    assert low <= 30 / (1 / 8 + 0.3 / 2 + 0.7 / 0.05 + 1 / 25) <= high < low + 1e-9
    intervals = flux_intervals(*map(result_of, solutions))
    assert intervals == {"right": (low, high), "left": (-high, -low)}


def test_a_sheet_pile():
    mesh = polyds.voronoi_mesh(box(-60, 0, 60, 10), 150, barriers={"pile": [[0, 10], [0, 5]]})
    rules = [
        {"where": "y > 9.99 and x < 0", "dirichlet": 1},
        {"where": "y > 9.99 and x > 0", "dirichlet": 0, "name": "downstream"},
    ]
    low, high = flux_bounds(*pair(mesh, 3, boundary=rules), "downstream")
    assert low <= 0.5 <= high < low + 0.03


@pytest.mark.filterwarnings("ignore:poor mesh")
def test_the_thermal_bridge_of_iso_10211():
    """Case 2. The heat flow is NGSolve's, from an adaptive run at order 5."""
    xs = np.array([0, 0.7, 1.5, 3, 7, 12, 15, 18, 25, 45, 90, 180, 320, 500]) / 1000
    ys = np.array([0, 1.5, 3, 10, 20, 30, 33.5, 35, 36.5, 38.5, 41.5, 44, 47.5]) / 1000
    index = np.arange(len(xs) * len(ys)).reshape(len(ys), -1)
    cells = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1)
    mesh = polyds.Mesh([[x, y] for y in ys for x in xs], cells.reshape(-1, 4))
    metal = "y < 0.0015 or x < 0.0015 or (x < 0.015 and y > 0.035)"
    diffusion = (
        "where(y > 0.0415, 1.15, where(y > 0.0365, where(x < 0.015, 0.12, 0.029), "
        f"where({metal}, 230, 0.029)))"
    )
    rules = [robin("top", 1 / 0.06, 0), robin("bottom", 1 / 0.11, 20)]
    low, high = flux_bounds(*pair(mesh, 4, diffusion=diffusion, boundary=rules), "top")
    assert low <= 9.49144775 <= high < low + 5e-3


@pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"source": 1}, "has a source"),
        ({"source": "x"}, "has a source"),
        ({"reaction": 1}, "has a reaction"),
        ({"velocity": [1, 0]}, "has convection"),
        ({"point_sources": {"spring": {"at": [0.3, 0.4], "rate": 1}}}, "point source"),
        ({"boundary": [*THROUGH, {"where": "top", "flux": 1}]}, "gives a flux"),
        ({"boundary": [*THROUGH, robin("top", 1, 2)]}, "rules have 3"),
        ({"boundary": [*THROUGH, robin("top", 1, "x")]}, "not constant"),
        ({"boundary": [THROUGH[0], {"where": ["right", "top"], "dirichlet": 0}]}, "must select"),
        ({"boundary": [*THROUGH, {"where": "top", "dirichlet": 1}]}, "infinite energy"),
    ],
)
def test_other_problems_are_refused(keys, reason):
    solutions = pair(lloyd(36), 2, **{"boundary": THROUGH} | keys)
    with pytest.raises(polyds.ProblemError, match=reason):
        flux_bounds(*solutions, "right")
    assert flux_intervals(*map(result_of, solutions)) == {}
