"""Sources that are sums of products g(t) h(x, y), which a run in time integrates only once."""

import numpy as np
import pytest
from support import SINE, lloyd

import polyds
from polyds import Problem, evolve
from polyds.discrete.assembler import Assembler
from polyds.discrete.options import Options
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.separation import separate
from polyds.solvers.setup import discretize

MESH = polyds.voronoi_mesh(cells=30, regions={"west": {"rectangle": [0, 0, 0.5, 1]}})


@pytest.mark.parametrize(
    ("text", "count"),
    [("x", 1), ("sin(t)*x + y*sin(t) + 2", 2), ("(x - t)^2", 3), ("exp(-t)*(1 + x*cos(t))^3", 4)],
)
def test_the_products_add_up_to_the_formula(text, count):
    whole, (x, y, t) = Formula.parse(text, "f", "xyt"), np.random.default_rng(0).random((3, 9))
    parts = separate(whole.expression)
    assert len(parts) == count
    found = sum(
        Formula(g)(0 * x, 0 * y, t=t) * Formula(h)(x, y, t=np.nan) for g, h in parts.items()
    )
    assert found == pytest.approx(whole(x, y, t=t), rel=1e-13)


@pytest.mark.parametrize("text", ["sin(x - t)", "x / (x + t)", "t * p", "where(x < t, 1, 0)"])
def test_others_are_left_whole(text):
    assert separate(Formula.parse(text, "f", "xytp").expression) is None


@pytest.mark.parametrize("method", ["ds", "mixed_full"])
@pytest.mark.parametrize(
    ("keys", "is_separated"),
    [
        ({"exact": f"{SINE} * cos(6*t)", "diffusion": "1 + p^2"}, True),
        ({"exact": "exp(-t) * cos(x) * y", "axisymmetric": True}, True),
        ({"source": {"west": "t * x", "default": "1 + sin(t)"}}, True),
        ({"source": "(x + 1e7 - 2e7*t)^2"}, True),
        ({"source": "t * where(x < 0.31, 1, 0)"}, False),
        ({"source": "t", "point_sources": {"a": {"at": [0.3, 0.3], "rate": 1}}}, False),
    ],
)
def test_the_load_is_that_of_the_whole_source(method, keys, is_separated):
    """Also where the products cancel in their first 14 digits."""
    base = discretize(MESH, Problem(**keys), method, 2, Options(), "evolve")
    assembler, now = Assembler(base), base.at(0.5)
    whole = assembler.load(lambda tables, _: now.source(tables.batch, tables.points))
    assert bool(base.source_parts) == is_separated
    assert assembler.source_load(now) == pytest.approx(whole, abs=1e-13 * np.abs(whole).max())


def test_a_factor_that_is_not_finite_is_named():
    with pytest.raises(polyds.ProblemError, match="source: is NaN or infinite"):
        evolve(lloyd(36), Problem(source="x * sqrt(0.5 - t)"), [1])
