"""One mesh for a whole run."""

import numpy as np
import pytest

import polyds
from polyds.errors import SolverError

SQUARE = polyds.voronoi_mesh(cells=12)
COOLING = polyds.Problem(initial=1, boundary={"where": "left", "dirichlet": 0})
WAVES = np.pi * (np.arange(2000) + 0.5)


def cooling_flux(t):
    return 2 * np.exp(-(WAVES**2) * t).sum()


def test_a_within_holds_at_every_output_time():
    times, answers = [0, 0.003, 0.1, 1], {"loss": {"flux": "left", "within": 1e-3}}
    result = polyds.adapt(SQUARE, COOLING, answers=answers, times=times)
    assert result.converged
    assert [s.time for s in result.solutions] == [s.time for s in result.mixed_solutions] == times
    assert result.solution is result.solutions[-1]
    assert result.mixed is result.mixed_solutions[-1]
    assert result.answers == result.series[-1]
    for time, found in zip(times[1:], result.series[1:], strict=True):
        loss = found["loss"]
        assert loss.low <= cooling_flux(time) <= loss.high <= loss.low + 2e-3
        assert not loss.guaranteed


def test_a_tolerance_alone_holds_at_every_output_time():
    problem = polyds.Problem(exact="sin(3*x*t) * cos(y)")
    result = polyds.adapt(SQUARE, problem, 3, 1e-3, times=[0.2, 0.8])
    assert result.converged
    assert result.bound.error <= result.bound.total
    assert max(s.errors()["p_h1"] for s in result.solutions) <= 1e-3


def test_a_steady_run_has_lists_of_one():
    answers = {"level": {"mean": "domain"}}
    result = polyds.adapt(SQUARE, polyds.Problem(source=1), 2, 0.1, answers=answers)
    assert (result.solutions, result.mixed_solutions) == ([result.solution], [result.mixed])
    assert result.series == [result.answers]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"times": [0]}, "one after 0"),
        ({"times": [2, 1]}, "must rise"),
        ({"time_tolerance": 1e-3}, "needs `times`"),
        ({"times": [1], "time_tolerance": 2}, "time_tolerance: expected"),
    ],
)
def test_bad_times_are_refused(keywords, message):
    with pytest.raises(SolverError, match=message):
        polyds.adapt(SQUARE, COOLING, **keywords)
