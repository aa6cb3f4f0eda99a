"""The Prager–Synge bound against the true error."""

import numpy as np
import pytest
import pyvista
from support import CORNER, DATA, L_SHAPE, METHODS, SINE, lloyd, staggered

import polyds
from polyds import Problem, error_bound, solve
from polyds.solution.bound.infinite import infinite_energy
from polyds.solution.solution import result_of


def bound_of(mesh, problem, order, method="mixed_full", mixed_order=None):
    dual = solve(mesh, problem, method, order if mixed_order is None else mixed_order)
    return error_bound(solve(mesh, problem, "ds", order), dual)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(("make", "size"), [(staggered, 6), (staggered, 14), (lloyd, 100)])
def test_it_is_sharp_for_the_sine_problem(make, size, order):
    ds, mixed = (solve(make(size), Problem(exact=SINE), method, order) for method in METHODS[:2])
    bound, error = error_bound(ds, mixed), ds.errors()["p_h1"]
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
    assert bound.guaranteed
    assert bound.error <= bound.total < 2.5 * bound.error


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"boundary": [{"where": "left", "dirichlet": "y^2"}, {"where": "top", "flux": "x"}]}, ""),
        ({"reaction": 1}, ""),
        ({"reaction": "max(0, x - 0.37)"}, ""),
        ({"reaction": "x - 0.5"}, "reaction is negative"),
        ({"velocity": [1, 0]}, "convection"),
        ({"point_sources": {"spring": {"at": [0.3, 0.4], "rate": 1}}}, "point source"),
        ({"boundary": {"where": "all", "dirichlet": "sin(x)"}}, ""),
        ({"boundary": {"where": "all", "dirichlet": "abs(x - 0.37)"}}, ""),
        ({"boundary": {"where": "all", "dirichlet": "hypot(x, y)^0.1"}}, ""),
        (
            {"boundary": [{"where": "left", "dirichlet": 1}, {"where": "top", "dirichlet": 0}]},
            "Dirichlet data jump by 1 at (0, 1)",
        ),
        ({"boundary": {"where": "left", "dirichlet": "y > 0"}}, "differ from their limit"),
        ({"boundary": [{"where": "left", "dirichlet": 0}, {"where": "top", "flux": "exp(x)"}]}, ""),
        ({"boundary": {"where": "all", "robin": {"coefficient": 1, "value": 0}}}, ""),
        (
            {"boundary": {"where": "all", "robin": {"coefficient": "max(0, x - 0.4)", "value": 0}}},
            "",
        ),
        (
            {"boundary": {"where": "all", "robin": {"coefficient": 1, "value": "x > 0.37"}}},
            "boundary data are too rough",
        ),
        ({"source": "where(x < 0.37, 1, 0)"}, "too rough"),
    ],
)
@pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
def test_it_is_called_guaranteed_only_when_it_is(keys, reason):
    bound = bound_of(lloyd(36), Problem(**{"source": 1} | keys), 2)
    assert bound.guaranteed == (not reason)
    assert reason in bound.reason


@pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
@pytest.mark.parametrize(("dent", "is_star_shaped"), [(0.1, True), (0.2, False)])
def test_a_curved_cell_must_be_star_shaped(dent, is_star_shaped, tmp_path):
    """From a dent of 1/6, the centre of this triangle cannot see the ends of its base."""
    points = [(0, 0), (1, 0), (0.5, 1), (0.5, dent), (0.75, 0.5), (0.25, 0.5)]
    cell = pyvista.UnstructuredGrid([6, *range(6)], [22], np.pad(points, [(0, 0), (0, 1)]))
    cell.save(tmp_path / "dented.vtu")
    bound = bound_of(polyds.read_mesh(tmp_path / "dented.vtu"), Problem(exact="exp(x)*y"), 2)
    assert bound.guaranteed == is_star_shaped
    assert bound.error <= bound.total if is_star_shaped else "not star-shaped" in bound.reason


@pytest.mark.parametrize(
    "rule",
    [{"dirichlet": "exact"}, {"flux": "exact"}, {"robin": {"coefficient": 3, "value": "exact"}}],
)
def test_it_holds_with_a_rule_on_a_curved_inner_line(rule):
    mesh = polyds.read_mesh(DATA / "meshes/curved/disc_quads_4.msh")
    wave = "exp(x/2)*sin(y)"
    problem = Problem(
        exact={"core": f"{wave} + (1 - x^2 - y^2)*(1 + x)", "shell": wave},
        boundary=[{"where": "interface", **rule}, {"where": "outer", "dirichlet": "exact"}],
    )
    bound = bound_of(mesh, problem, 2)
    assert bound.guaranteed, bound.reason
    assert bound.error <= bound.total < 2 * bound.error


def test_the_solutions_must_belong_together():
    primal = solve(staggered(3), Problem(source=1))
    for other, message in [
        (primal, "then a mixed one"),
        (solve(staggered(4), Problem(source=1), "mixed_full"), "same mesh"),
        (solve(staggered(3), Problem(source=2), "mixed_full"), "same problem"),
    ]:
        with pytest.raises(polyds.ProblemError, match=message):
            error_bound(primal, other)


def graded_squares(levels):
    """[−1, 1]² as rings of trapezoids, each a quarter as wide as the last, about four squares."""
    ring = np.array([[1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1]])
    points = np.vstack([ring * 0.25**level for level in range(levels + 1)] + [[0, 0]])
    last = 8 * levels
    cells = [
        [first + k, first + (k + 1) % 8, first + 8 + (k + 1) % 8, first + 8 + k]
        for first in range(0, last, 8)
        for k in range(8)
    ]
    cells += [[last + 8, last + k, last + k + 1, last + (k + 2) % 8] for k in (0, 2, 4, 6)]
    return polyds.Mesh(points, cells)


def kellogg():
    g, rho, s = 0.1, np.pi / 4, -14.92256510455152
    sizes = np.cos(g * np.array([np.pi / 2 - s, rho, s, np.pi / 2 - rho]))
    shifts = [np.pi / 2 - rho, np.pi - s, np.pi + rho, 3 * np.pi / 2 + s]
    angles = [
        "atan2(y, x)",
        "(atan2(-x, y) + pi/2)",
        "(atan2(-y, -x) + pi)",
        "(atan2(x, -y) + 3*pi/2)",
    ]
    m = [
        f"{a}*cos({g}*({angle} - ({b})))" for a, b, angle in zip(sizes, shifts, angles, strict=True)
    ]
    by_quadrant = f"where(y >= 0, where(x >= 0, {m[0]}, {m[1]}), where(x < 0, {m[2]}, {m[3]}))"
    diffusion = "where(x*y > 0, 161.4476387975881, 1)"
    return Problem(exact=f"hypot(x, y)^{g} * {by_quadrant}", diffusion=diffusion, source=0)


@pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
@pytest.mark.parametrize("levels", [0, 10])
def test_kelloggs_problem_is_guaranteed(levels):
    bound = bound_of(graded_squares(levels), kellogg(), 2)
    assert bound.guaranteed, bound.reason
    assert bound.error <= bound.total < 5 * bound.error


@pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
@pytest.mark.parametrize("power", [0.3, 0.5, 1.5])
def test_a_root_in_the_dirichlet_data_keeps_the_guarantee(power):
    exact = f"hypot(x - 0.37, y)^{power} * cos({power}*atan2(x - 0.37, y))"
    bound = bound_of(lloyd(36), Problem(exact=exact, source=0), 2)
    assert bound.guaranteed, bound.reason
    assert bound.error <= bound.total < 10 * bound.error


@pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
@pytest.mark.parametrize(
    ("data", "place"),
    [
        ("where(y > 0.37, 1 + y, y)", "jump by 1 at (0, 0.37)"),
        ("abs(y - 0.43) < 1e-4", "jump by 1 at (0, 0.4"),
        ("y > 0", None),
        ("y^0.1", None),
        ("abs(y - 0.37)^0.1", None),
        ("tanh(1e6*(y - 0.37))", None),
    ],
)
def test_only_a_jump_has_infinite_energy(data, place):
    solution = solve(lloyd(36), Problem(boundary={"where": "left", "dirichlet": data}))
    found = infinite_energy(result_of(solution))
    assert found is None if place is None else place in found


@pytest.mark.parametrize("reaction", [0, 1e-6, 1e4])
@pytest.mark.filterwarnings("ignore:the reaction makes layers")
def test_it_is_sharp_with_fluxes_alone(reaction):
    rules = {"where": "all", "flux": "exact"}
    bound = bound_of(lloyd(36), Problem(exact="exp(x)*y^3", reaction=reaction, boundary=rules), 2)
    assert bound.guaranteed
    assert bound.error <= bound.total < 1.3 * bound.error
