"""The Prager–Synge bound against the true error."""

import numpy as np
import pytest
from support import CORNER, L_SHAPE, SINE, lloyd, staggered

import polyds
from polyds import Problem, error_bound, solve


def bound_of(mesh, problem, order, method="mixed_full", mixed_order=None):
    dual = solve(mesh, problem, method, order if mixed_order is None else mixed_order)
    return error_bound(solve(mesh, problem, "ds", order), dual)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(("make", "size"), [(staggered, 6), (staggered, 14), (lloyd, 100)])
def test_it_is_sharp_for_the_sine_problem(make, size, order):
    mesh, problem = make(size), Problem(exact=SINE)
    bound, error = (
        bound_of(mesh, problem, order),
        solve(mesh, problem, "ds", order).errors()["p_h1"],
    )
    assert bound.guaranteed
    assert error <= bound.total <= 1.15 * error
    assert (bound.error, np.linalg.norm(bound.per_cell)) == pytest.approx(
        (error, bound.total), rel=1e-4
    )


@pytest.mark.parametrize(
    ("method", "mixed_order"), [("mixed_full", 0), ("mixed_full", 3), ("mixed_reduced", 2)]
)
@pytest.mark.parametrize("order", [1, 3])
def test_it_holds_with_any_partner_and_a_tensor(method, mixed_order, order):
    problem = Problem(exact="x*(1 - x)*sin(2*pi*y)", diffusion=[["5 + x", 1], [1, 0.5]])
    bound = bound_of(lloyd(100), problem, order, method, mixed_order)
    assert bound.guaranteed
    assert bound.total >= bound.error


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("exact", [CORNER, f"(1 - x^2)*(1 - y^2)*{CORNER}"])
def test_it_holds_on_the_l_shape(exact, order):
    bound = bound_of(polyds.voronoi_mesh(L_SHAPE, 150), Problem(exact=exact), order)
    assert bound.error <= bound.total < 2.5 * bound.error


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"boundary": [{"where": "left", "dirichlet": "y^2"}, {"where": "top", "flux": "x"}]}, ""),
        ({"reaction": 1}, "not pure diffusion"),
        ({"boundary": {"where": "all", "dirichlet": "sin(x)"}}, "Dirichlet data"),
        (
            {"boundary": [{"where": "left", "dirichlet": 1}, {"where": "top", "dirichlet": 0}]},
            "Dirichlet data",
        ),
        (
            {"boundary": [{"where": "left", "dirichlet": 0}, {"where": "top", "flux": "exp(x)"}]},
            "flux data",
        ),
        ({"boundary": {"where": "all", "robin": {"coefficient": 1, "value": 0}}}, "Robin"),
        ({"source": "where(x < 0.37, 1, 0)"}, "too rough"),
    ],
)
def test_it_is_called_guaranteed_only_when_it_is(keys, reason):
    bound = bound_of(lloyd(36), Problem(**{"source": 1} | keys), 2)
    assert bound.guaranteed == (not reason)
    assert reason in bound.reason


def test_the_solutions_must_belong_together():
    primal = solve(staggered(3), Problem(source=1))
    for other, message in [
        (primal, "then a mixed one"),
        (solve(staggered(4), Problem(source=1), "mixed_full"), "same mesh"),
        (solve(staggered(3), Problem(source=2), "mixed_full"), "same problem"),
    ]:
        with pytest.raises(polyds.ProblemError, match=message):
            error_bound(primal, other)
