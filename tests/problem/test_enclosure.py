"""Interval arithmetic holds every value that sampling finds, and knows smooth from rough."""

import numpy as np
import pytest

from polyds.problem.formulas.enclosure import RULES, enclose
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import FUNCTIONS, NAMES

ARGUMENTS = ["2*x*y - 0.3", "y^2 - x", "x"]
FORMULAS = [
    *(f"{n}({', '.join(ARGUMENTS[: FUNCTIONS[n].arity])})" for n in NAMES if n in FUNCTIONS),
    *(f"(x - y)^{power}" for power in (2, 3, 40, -1, -2, 0.3, -1.5)),
    "abs(x)^y",
    "x < y or not (x*y <= 0.2 and x != 2)",
    "where(x*y > 0.1, x, 5*y)",
]


def test_every_function_has_a_rule():
    assert set(RULES) >= set(FUNCTIONS)


@pytest.mark.parametrize("text", FORMULAS)
def test_ranges_hold_the_values_and_shrink(text):
    generator, formula = np.random.default_rng(0), Formula.parse(text, "key")
    sizes = 10 ** generator.uniform(-4, 0.5, (500, 1))
    x, y = generator.uniform(-2, 2, (2, 500, 1)) + sizes * generator.random((2, 500, 3))
    inside = generator.dirichlet(np.full(3, 0.3), 60).T
    values, found = formula(x @ inside, y @ inside).T, enclose(formula.expression, x, y)
    slack = 1e-10 * np.abs(values)
    assert not ((values < found.low - slack) | (values > found.high + slack)).any()
    small = (sizes[:, 0] < 1e-3) & np.isfinite(values).all(axis=0)
    assert np.median(np.broadcast_to(found.rough, 500)[small]) == 0


@pytest.mark.parametrize(
    ("text", "rough"),
    [
        ("sin(pi*x)*exp(y)", False),
        ("x + y < 1.000001", False),
        ("x + y < 0.999", True),
        ("exp(-1e8*((x - 0.2)^2 + (y - 0.2)^2))", True),
        ("atan(200*(x - 0.3))", True),
        ("1/(1e-6 + (x - 0.3)^2)", True),
    ],
)
def test_roughness_on_a_triangle(text, rough):
    x, y = np.array([[0.0, 1, 0]]), np.array([[0.0, 0, 1]])
    assert (enclose(Formula.parse(text, "key").expression, x, y).rough > 0.5) == rough
