"""The budget, against rates that are known."""

from functools import cache

import numpy as np
import pytest
from support import METHODS, circle

import polyds
from polyds.solution.budget import budget
from polyds.solution.solution import result_of


@cache
def field():
    return polyds.voronoi_mesh(
        cells=120,
        regions={"lake": circle(0.7, 0.7, 0.15)},
        wells={"W": {"at": [0.3, 0.3], "radius": 0.02}},
        inner_lines={"river": [[0.6, 0.1], [0.9, 0.3]]},
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("times", [None, [0.05]])
def test_every_kind_of_item_and_nothing_left_over(method, times):
    rules = [
        {"where": "W", "total_flux": 3},
        {"where": "river", "robin": {"coefficient": 2, "value": 1}},
        {"where": "left", "dirichlet": 1, "name": "lakeshore"},
    ]
    problem = polyds.Problem(
        source={"lake": 10, "default": 0},
        reaction=0.5,
        boundary=rules,
        point_sources={"spring": {"at": [0.2, 0.8], "rate": 0.25}},
    )
    if times:
        (solution,) = polyds.evolve(field(), problem, times, method, 2, 1e-2)
    else:
        solution = polyds.solve(field(), problem, method, 2)
    items = {item[:2]: item[2:] for item in budget(result_of(solution))}
    assert items["well", "W"] == pytest.approx((0, 3))
    assert items["point source", "spring"] == (0.25, 0)
    assert items["source", "lake"] == pytest.approx((0.225 * np.pi, 0))
    assert items["source", "the rest"] == pytest.approx((0, 0), abs=1e-12)
    decay = sum(np.diff(rates)[0] for (kind, _), rates in items.items() if kind == "reaction")
    assert decay == pytest.approx(0.5 * solution.integral(), rel=1e-5)
    assert {("line", "river"), ("rule", "lakeshore")} < items.keys()
    assert (("storage", "lake") in items) == bool(times)
    inflow, outflow = items["total", ""]
    assert inflow == pytest.approx(outflow, rel=1e-6 if method == "ds" else 1e-11)
