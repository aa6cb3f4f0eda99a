"""What the mesh cannot see is integrated properly, or named in a warning."""

import re
from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad
from support import CORNER, L_SHAPE, METHODS, SINE, expect_warnings, lloyd, staggered

import polyds
from polyds import PolydsWarning, Problem, error_bound, solve

THROUGH = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]


def place_in(caught):
    return [float(v) for v in re.search(r"near \((\S+), (\S+)\)", str(caught[0].message)).groups()]


@pytest.fixture(scope="module")
def aquifer():
    return polyds.voronoi_mesh({"circle": {"radius": 1000}}, 800, iterations=30)


@pytest.mark.parametrize(
    "source",
    [
        "where(hypot(x - 300, y) < 0.5, 1000/(pi*0.25), 0)",
        "where(hypot(x - 300, y) < 5, 1000/(pi*25), 0)",
        "1000/(pi*0.01) * exp(-((x - 300)^2 + y^2)/0.01)",
        "3000/pi * max(0, 1 - hypot(x - 300, y))",
        lambda x, y: np.where((np.abs(x - 300) < 0.5) & (np.abs(y) < 0.5), 1000, 0),
    ],
)
def test_a_small_well_pumps_its_rate_and_is_named(aquifer, source):
    solutions, problem = [], Problem(source=source)
    for method in ("ds", "mixed_full"):
        with pytest.warns(PolydsWarning, match="source: it jumps or peaks") as caught:
            solutions.append(solve(aquifer, problem, method, 2))
        assert place_in(caught) == pytest.approx([300, 0], abs=5)
        assert solutions[-1].boundary_flux() == pytest.approx(1000, rel=1e-4)
    assert np.abs(solutions[1].mass_balance()).max() < 1e-8
    # Far away it is Green's function of the disc, with the image at 1000² / 300.
    green = 1000 / (2 * np.pi) * np.log(0.3 * (1e6 / 300 + 400) / 700)
    assert solutions[0].p([-400, 0]) == pytest.approx(green, rel=5e-3)
    bound = error_bound(*solutions)
    assert not bound.guaranteed
    assert "source is too rough" in bound.reason


@expect_warnings
def test_a_faint_peak_ends_the_guarantee_once_it_matters():
    problem = Problem(source="2*pi^2*sin(pi*x)*sin(pi*y) + (hypot(x - 0.4, y - 0.3) < 1e-4)")
    bound = error_bound(*(solve(lloyd(100), problem, method, 6) for method in METHODS[:2]))
    assert not bound.guaranteed


@pytest.mark.parametrize("method", METHODS)
def test_a_narrow_heater_gives_its_heat(method):
    rules = [{"where": "left", "flux": "where(abs(y - 0.41) < 1e-5, -5e4, 0)"}, THROUGH[1]]
    solution = solve(lloyd(36), Problem(boundary=rules), method, 2)
    assert solution.boundary_flux("right") == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "key", "x"),
    [
        ({"diffusion": "where(abs(x - 0.43) < 1e-4, 1e-6, 1)"}, "diffusion", 0.43),
        ({"diffusion": "where(x < 0.43, 100, 1)"}, "diffusion", 0.43),
        ({"reaction": "1e6*exp(-((x - 0.43)^2 + (y - 0.2)^2)/1e-7)"}, "reaction", 0.43),
        ({"boundary": {"where": "all", "dirichlet": "abs(x - 0.43) < 1e-4"}}, "boundary", 0.43),
        ({"source": "sin(1e6*x*y)"}, "source", None),
    ],
)
def test_what_cannot_be_integrated_is_named(keys, key, x):
    problem = Problem(**{"boundary": THROUGH} | keys)
    with pytest.warns(PolydsWarning, match=f"^{key}") as caught:
        pair = [solve(lloyd(36), problem, method, 2) for method in METHODS[:2]]
    assert x is None or place_in(caught)[0] == pytest.approx(x, abs=0.01)
    # The bound allows for all that D may do within its range.
    assert error_bound(*pair).guaranteed == (key == "diffusion")


def test_a_storage_that_jumps_within_cells_is_named_wherever_it_counts():
    mesh, problem = lloyd(36), Problem(storage="where(abs(x - 0.43) < 1e-4, 1e4, 1)")
    for use in (polyds.eigenmodes, polyds.assemble, partial(polyds.evolve, times=[1])):
        with pytest.warns(PolydsWarning, match=r"^storage: it jumps") as caught:
            use(mesh, problem)
        assert place_in(caught)[0] == pytest.approx(0.43, abs=0.01)
    solve(mesh, problem)


@expect_warnings
@pytest.mark.parametrize("across", ["x", "x + y - 0.9"])
def test_errors_in_a_thin_layer(across):
    """With p_h = 0, the errors are the norms of `exact`."""
    problem = Problem(
        exact=f"exp(-abs({across})/1e-4)", source=0, boundary={"where": "all", "dirichlet": 0}
    )
    # ∫ |∇p|² is |∇s| × length / (2 × 1e-4) on each side of the line s = 0.
    expected = np.sqrt(5000 if across == "x" else 2 * 2 * 0.9 * 5000)
    assert solve(lloyd(100), problem).errors()["p_h1"] == pytest.approx(expected, rel=1e-2)


def test_errors_at_a_singular_corner():
    """With p_h = 0 the error is |p|, and ∫ |∇p|² = (1/3) ∫ R(θ)^(4/3) dθ."""
    problem = Problem(exact=CORNER, source=0, boundary={"where": "all", "dirichlet": 0})
    energy = 6 / 3 * quad(lambda angle: np.cos(angle) ** (-4 / 3), 0, np.pi / 4)[0]
    found = solve(polyds.voronoi_mesh(L_SHAPE, 30), problem).errors()["p_h1"]
    assert found == pytest.approx(np.sqrt(energy), rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "method", "message"),
    [
        ({"source": 1e8, "reaction": 1e8}, "ds", r"layers of thickness .* = 0.0001, and cell"),
        ({"exact": SINE, "diffusion": [[1, 0], [0, 1e-9]]}, "mixed_full", "anisotropy .* 1e.09"),
        ({"exact": SINE, "diffusion": [[1, 0], [0, 1e-4]]}, "mixed_full", "anisotropy .* 1e.04"),
    ],
)
def test_coefficients_that_cost_the_answer(keys, method, message):
    with pytest.warns(PolydsWarning, match=message):
        solve(lloyd(100), Problem(**keys), method, 2)


@pytest.mark.parametrize("contrast", [1e14, 1e-14])
def test_a_contrast_that_rounding_cannot_hold(contrast):
    mesh = polyds.voronoi_mesh(cells=40, regions={"seam": {"rectangle": [0.3, 0, 0.6, 1]}})
    with pytest.warns(PolydsWarning, match="contrast is 1e.14"):
        solve(mesh, Problem(diffusion={"seam": contrast, "default": 1}, boundary=THROUGH))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "keys",
    [
        {"exact": "sin(3*pi*x)*exp(2*y)", "diffusion": "exp(5*x*y)", "reaction": 50},
        {"exact": "log(hypot(x + 0.1, y + 0.1))", "diffusion": [[100, 0], [0, 1]]},
        {"exact": "hypot(x, y)^1.5", "diffusion": "1 + sqrt(x)"},
        {"source": "where(x < 0.37, 1, 0) + abs(y - 0.5)", "diffusion": "1 + max(x, y)"},
        {"source": "exp(-50*((x - 0.5)^2 + (y - 0.5)^2))", "diffusion": "2 + tanh(10*x - 5)"},
        {"boundary": {"where": "all", "dirichlet": "max(0, 1 - 3*abs(x - 0.45))"}},
    ],
)
def test_ordinary_problems_give_no_warning(method, keys):
    for mesh in (staggered(4), lloyd(100)):
        solution = solve(mesh, Problem(**keys), method, 2)
        assert np.isfinite(list(solution.errors().values()) if "exact" in keys else 0).all()


def test_a_jump_that_the_mesh_follows_keeps_the_guarantee():
    mesh = polyds.voronoi_mesh(cells=40, regions={"half": [[0, 0], [1, 0], [0, 1]]})
    problem = Problem(source="x + y < 1", diffusion="where(x + y < 1, 50, 1)")
    assert error_bound(*(solve(mesh, problem, method, 2) for method in METHODS[:2])).guaranteed
