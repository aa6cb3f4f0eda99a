"""A new term, or a new kind of condition, is one class and one registration."""

import numpy as np
import pytest
from support import METHODS, lloyd

import polyds
from polyds import Problem, error_bound, solve
from polyds.problem.boundary import KINDS, BoundaryCondition
from polyds.problem.terms import TERMS, Term
from polyds.solution.budget import budget
from polyds.solution.solution import result_of


class Decay(Term):
    key = "decay"

    def parts(self, fields):
        return {"reaction": fields[self.key]}


class Radiation(BoundaryCondition):
    """u·ν = p⁴ − g⁴."""

    kind, has_level = "radiation", True

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.variables |= {"p"}

    def outflow(self, mesh, equation, at):
        return 0 * at.x, equation.moment.p(at) ** 4 - self.value(mesh, equation, at) ** 4

    def slope(self, mesh, equation, at):
        return 4 * equation.moment.p(at) ** 3


@pytest.mark.parametrize("decay", ["1 + x", "p^2"])
def test_a_term_that_adds_to_another(monkeypatch, decay):
    monkeypatch.setitem(TERMS, "decay", Decay())
    new, old = (
        Problem(source=9, reaction=2, decay=decay),
        Problem(source=9, reaction=f"2 + {decay}"),
    )
    found = [solve(lloyd(36), new, method) for method in METHODS]
    for solution in found:
        expected = solve(lloyd(36), old, solution.method)
        assert solution.coefficients == pytest.approx(expected.coefficients, abs=1e-9)
        assert budget(result_of(solution))[-1].outflow == pytest.approx(9)
    assert ("nonlinear" if "p" in decay else "`decay`") in error_bound(*found[:2]).reason


@pytest.mark.parametrize("method", METHODS)
def test_a_condition_that_is_nonlinear_by_nature(monkeypatch, method):
    monkeypatch.setitem(KINDS, "radiation", Radiation)
    rules = [{"where": "left", "dirichlet": 2}, {"where": "right", "radiation": 0}]
    solution = solve(lloyd(36), Problem(boundary=rules), method)
    # 2 − p = p⁴ on the right.
    assert solution.p([1, 0.5]) == pytest.approx(1)
    assert solution.boundary_flux("right") == pytest.approx(1)


@pytest.mark.parametrize(
    "velocity", [["k", 0], {"default": [0, "0*k"]}, ["k", "k*x"], ["k + 1", 0]]
)
def test_a_problem_and_its_equation_agree_on_symmetry(velocity):
    problem = Problem(velocity=velocity, parameters={"k": 0})
    assert problem.is_symmetric == problem.on(lloyd(36)).is_symmetric


def test_a_velocity_that_a_parameter_makes_zero_has_eigenvalues():
    modes = polyds.eigenmodes(lloyd(36), Problem(velocity=["k", 0], parameters={"k": 0}), 1, 3)
    assert modes.values[0] == pytest.approx(2 * np.pi**2, rel=1e-5)
