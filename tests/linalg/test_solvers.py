"""The linear solvers agree with each other, on any number of threads."""

import numpy as np
import pytest
from support import L_SHAPE, lloyd, staggered

import polyds
from polyds.linalg import cholesky, multilevel
from polyds.linalg import solver as linear

RULES = [
    {"where": "left", "dirichlet": "y"},
    {"where": "top", "robin": {"coefficient": 3, "value": 1}},
]
PROBLEM = polyds.Problem(source="1 + x", diffusion="exp(3*x*y)", boundary=RULES)
MESHES = {
    "one cell": lambda: staggered(1),
    "lloyd": lambda: lloyd(400),
    "strip": lambda: polyds.structured_mesh("squares", 300, rows=1, bounds=[0, 0, 1, 0.01]),
    "graded": lambda: polyds.voronoi_mesh(L_SHAPE, 300, density="1/(0.01 + hypot(x, y))"),
}


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize(
    ("method", "order"), [("ds", 1), ("ds", 4), ("mixed_full", 0), ("mixed_reduced", 2)]
)
def test_cholesky_and_conjugate_gradients_match_scipy(name, method, order, monkeypatch):
    mesh = MESHES[name]()
    expected = polyds.solve(mesh, PROBLEM, method, order, solver="superlu").p(mesh.centroids)
    monkeypatch.delattr(linear, "splu")
    # Refinement would hide a slightly wrong factor.
    monkeypatch.setattr(linear, "_REFINEMENTS", 0)
    for solver in ("direct", "cg"):
        solution = polyds.solve(mesh, PROBLEM, method, order, solver=solver)
        assert solution.p(mesh.centroids) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("method", ["ds", "mixed_full"])
def test_threads_do_not_change_a_bit(method):
    one, three = (polyds.solve(lloyd(400), PROBLEM, method, 4, threads=n) for n in (1, 3))
    assert np.array_equal(one.coefficients, three.coefficients)


def test_auto_iterates_when_the_factor_is_too_large(monkeypatch):
    expected = polyds.solve(lloyd(100), PROBLEM).coefficients
    monkeypatch.setattr(linear, "_LARGEST_FACTOR", 100)
    monkeypatch.delattr(cholesky.Cholesky, "factorize")
    assert polyds.solve(lloyd(100), PROBLEM).coefficients == pytest.approx(expected, abs=1e-9)


def test_no_convergence_is_an_error_unless_the_choice_was_ours(monkeypatch):
    expected = polyds.solve(lloyd(100), PROBLEM).coefficients
    monkeypatch.setattr(multilevel, "MAX_STEPS", 2)
    monkeypatch.setattr(linear, "_LARGEST_FACTOR", 100)
    with pytest.raises(polyds.SolverError, match="did not converge in 2 steps"):
        polyds.solve(lloyd(100), PROBLEM, solver="cg")
    assert np.array_equal(polyds.solve(lloyd(100), PROBLEM).coefficients, expected)


def test_a_solver_that_cannot_take_a_term_says_so():
    with pytest.raises(polyds.SolverError, match="cannot take `velocity`"):
        polyds.solve(staggered(3), polyds.Problem(source=1, velocity=[1, 0]), solver="cg")
