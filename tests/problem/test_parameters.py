"""A problem with parameters is the one with their values written out."""

import pytest

import polyds
from polyds.errors import ProblemError


def problem(k, cut, **keys):
    return polyds.Problem(
        diffusion=[[f"{k}^2", 0], [0, f"1 - {k}"]],
        source=f"{cut}-1 + 1d-1 * x",
        boundary=[
            {"where": f"x < {cut}", "dirichlet": k, "name": "k"},
            {"where": "right", "robin": {"coefficient": f"-{k}", "value": cut}},
        ],
        point_sources={"k": {"at": [0.6, 0.3], "rate": k}},
        **keys,
    )


def test_in_every_formula_and_in_a_stored_solution(tmp_path):
    given = problem("k", "x2d", parameters={"k": -2, "x2d": 0.25})
    solution, written = (
        polyds.solve(polyds.structured_mesh("squares", 4), own)
        for own in (given, problem("(-2)", "0.25"))
    )
    polyds.save_solution(tmp_path / "s.npz", solution)
    loaded = polyds.load_solution(tmp_path / "s.npz")
    assert loaded.problem == given != problem("k", "x2d", parameters={"k": -3, "x2d": 0.25})
    for own in (solution, loaded):
        assert own.u([0.4, 0.7]) == pytest.approx(written.u([0.4, 0.7]))
        assert own.boundary_flux("k") == pytest.approx(written.boundary_flux("k"))


def test_a_point_source_may_be_placed_by_them():
    sources = {"s": {"at": ["a", "a / 2"], "rate": 1}}
    assert polyds.Problem(point_sources=sources, parameters={"a": 1}).point_sources[0].at == (
        1,
        0.5,
    )


@pytest.mark.parametrize("name", ["t", "e", "sin", "ln", "exact", "top", "lambda", "a b", "2a", 1])
def test_names_that_are_refused(name):
    with pytest.raises(ProblemError, match=f"parameters.{name}: "):
        polyds.Problem(parameters={name: 1})


@pytest.mark.parametrize("value", ["1", True, float("nan"), [1], None])
def test_values_that_are_refused(value):
    with pytest.raises(ProblemError, match="expected a finite number"):
        polyds.Problem(parameters={"k": value})
