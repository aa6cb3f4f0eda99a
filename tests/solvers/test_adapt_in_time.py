"""One mesh for a whole run."""

import numpy as np
import pytest
from known_answers import KNOWN, slab
from scipy.special import erf

import polyds
from polyds.errors import PolydsWarning, SolverError

SQUARE = polyds.voronoi_mesh(cells=12)
COOLING = polyds.Problem(initial=1, boundary={"where": "left", "dirichlet": 0})
WAVES = np.pi * (np.arange(2000) + 0.5)


def cooling_flux(t):
    return 2 * np.exp(-(WAVES**2) * t).sum()


def test_a_within_holds_at_every_output_time():
    times, answers = [0, 0.01, 0.3], {"loss": {"flux": "left", "within": 1e-3}}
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
    result = polyds.adapt(SQUARE, problem, 3, 3e-3, times=[0.2, 0.8])
    assert result.converged
    assert result.bound.error <= result.bound.total
    assert max(s.errors()["p_h1"] for s in result.solutions) <= 3e-3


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


def test_the_mixed_method_follows_a_radiating_wall():
    """Only the boundary depends on p, and rounding in the equations for u must not grow."""
    known, mesh = KNOWN["radiation, in time"], polyds.voronoi_mesh(cells=20)
    (last,) = polyds.evolve(mesh, polyds.Problem(**known.problem), [0.1], "mixed_full", 3, 1e-3)
    assert last.answer(known.answer) == pytest.approx(known.truth(0.1), abs=1e-4)


def test_a_layer_is_resolved_even_far_from_the_answer():
    answers = {"far": {"at": [0.9, 0.5], "within": 0.01}}
    result = polyds.adapt(SQUARE, COOLING, 3, answers=answers, times=[1e-3])
    points = np.stack(np.meshgrid(np.linspace(0, 0.2, 21), np.linspace(0, 1, 21)), axis=-1)
    assert result.converged and "near enough" in result.reason
    assert result.solution.p(points) == pytest.approx(erf(points[..., 0] / 0.004**0.5), abs=0.05)


def test_a_given_time_tolerance_is_kept_and_may_be_what_fails():
    answers = {"loss": {"flux": "left", "within": 1e-7}}
    with pytest.warns(PolydsWarning, match=r"at t = 0.5, loss is known.*time_tolerance of 0.01"):
        result = polyds.adapt(SQUARE, COOLING, 5, answers=answers, times=[0.5], time_tolerance=1e-2)
    loss = result.answers["loss"]
    assert not result.converged and loss.low <= cooling_flux(0.5) <= loss.high


@pytest.mark.parametrize(
    ("answer", "truth"),
    [({"flux": "left"}, cooling_flux), ({"at": [1, 0.5]}, lambda t: slab(1, t))],
)
def test_bound_answer_counts_the_time_steps(answer, truth):
    """This mesh is fine, so the error is one that both methods share."""
    ds, mixed = (polyds.evolve(SQUARE, COOLING, [0, 0.3], m, 5, 1e-3) for m in ("ds", "mixed_full"))
    found = polyds.bound_answer(ds[1], mixed[1], answer)
    assert found.low <= truth(0.3) <= found.high <= found.low + 0.02
    assert not polyds.bound_answer(ds[0], mixed[0], answer).guaranteed
