"""The parts that every way to solve is made of."""

import numpy as np
import pytest
from support import ROOT, lloyd

import polyds
from polyds.discrete.assembler import Assembler
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import factorize
from polyds.discrete.options import Options
from polyds.discrete.space import Space


@pytest.mark.parametrize(
    ("method", "formulation"),
    [("ds", "hybrid"), ("mixed_full", "hybrid"), ("mixed_full", "conforming")],
)
@pytest.mark.parametrize("kind", ["dirichlet", "flux"])
def test_one_factorisation_serves_other_right_sides(method, formulation, kind):
    def discretization_for(exact):
        problem = polyds.Problem(exact=exact, boundary={"where": "all", kind: "exact"})
        return Discretization(Space(lloyd(36), method, 6), problem, Options(formulation))

    factorization = factorize(Assembler(discretization_for("x*y")).operator())
    # Its mean is zero, as that of a pure flux problem's solution is.
    other = discretization_for("x^3 - y^3 + x^4 - 0.2")
    state = factorization.solve(Assembler(other).operator().loads[0], other.boundary_values())
    x, y = lloyd(36).centroids.T
    found = other.function(state.values).in_cells(np.arange(36), lloyd(36).centroids, "p")
    assert found == pytest.approx(x**3 - y**3 + x**4 - 0.2, abs=1e-9)


def test_a_solution_shows_only_documented_names():
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    names = [name for name in dir(polyds.solve(lloyd(36), polyds.Problem())) if name[0] != "_"]
    assert [name for name in names if f"`{name}" not in manual] == []
