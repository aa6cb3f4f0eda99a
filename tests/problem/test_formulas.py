"""Formulas: values, derivatives, and what is refused."""

import numpy as np
import pytest

from polyds import Problem, ProblemError, solve, staggered_mesh
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import FUNCTIONS, NAMES

X, Y = np.array([0.21, 0.47, 0.83]), np.array([0.65, 0.32, 0.18])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2 + 1e-3", X**2 + 0.001),
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("1/2*x", X / 2),
        ("1.5D-1 * y", 0.15 * Y),
        ("atan2(y, x) + hypot(x, y)", np.arctan2(Y, X) + np.hypot(X, Y)),
        ("piecewise((1, x < 0.3), (y, x < 0.6), (3, True))", [1, 0.32, 3]),
        ("x if 0.3 < x < 0.6 or y > 0.6 else 0", [0.21, 0.47, 0]),
        ("max(x, y, 0.5)", [0.65, 0.5, 0.83]),
        ("exp(x - 1000.0 + 999)", np.exp(X - 1)),
    ],
)
def test_values(text, expected):
    assert Formula.parse(text, "key")(X, Y) == pytest.approx(expected)


@pytest.mark.parametrize("name", [name for name in NAMES if name in FUNCTIONS])
def test_the_derivative_of_each_function_matches_differences(name):
    arguments = ["1 + x*y" if name == "acosh" else "x*y", "y^2", "x"][: FUNCTIONS[name].arity]
    formula = Formula.parse(f"{name}({', '.join(arguments)})", "key")
    differences = (formula(X, Y + 1e-6) - formula(X, Y - 1e-6)) / 2e-6
    assert formula.derivative(1)(X, Y) == pytest.approx(differences, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sin(z)", "unknown symbol 'z'"),
        ("sine(x)", "unknown function 'sine'. Did you mean 'sin'"),
        ("__import__('os').getcwd()", "is not allowed"),
        ("x.real", "is not allowed"),
        ("(lambda: 1)()", "is not allowed"),
        ("2x", "write products with"),
        ("0,5*x", "decimals with a point"),
        ("9**9**9", "over the limit of 1000"),
        ("1/0", "NaN or infinite"),
        ("x+" * 1001 + "x", "over the limit of 2000"),
        ("sin(" * 50 + "x" + ")" * 50, "nested deeper"),
    ],
)
def test_refusals_name_the_key_and_the_cause(text, message):
    with pytest.raises(ProblemError, match=f"^source: .*{message}"):
        Formula.parse(text, "source")


@pytest.mark.parametrize("power", [60, 60.5, 200])
def test_a_power_is_not_spread_over_a_product(power):
    formula = Formula.parse(f"exp(-(x/1e-6)^{power})", "key")
    near = np.array([0.5, 0.99, 1.01])
    x, bump = np.append(near * 1e-6, 0.9), np.exp(-(near**power))
    assert formula(x, x) == pytest.approx([*bump, 0])
    if np.finfo(np.longdouble).maxexp > 1024:
        slopes = -power * 1e6 * near ** (power - 1) * bump
        assert formula.derivative(0)(x, x) == pytest.approx([*slopes, 0])


def shifted_in_place(x, y):
    alias = x
    alias -= 0.5
    y *= 2
    return x**2 + y


def shifted(x, y):
    return (x - 0.5) ** 2 + 2 * y


def test_a_function_may_change_its_arguments():
    mesh, points = staggered_mesh(3), np.column_stack([X, Y])
    solution = solve(mesh, Problem(exact=shifted_in_place, reaction=1), "ds", 2)
    assert solution.p(points) == pytest.approx(shifted(X, Y))
    assert solution.errors()["p_h1"] < 1e-10
