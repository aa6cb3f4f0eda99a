"""Wells, rivers, barriers and point sources, against classical solutions."""

from functools import cache

import numpy as np
import pytest
from support import DATA, METHODS, circle, lloyd

import polyds
from polyds import Problem, solve

X0, Y0 = 500_000, 5_600_000
EVERY_FORM = [*((method, "hybrid") for method in METHODS), ("mixed_full", "conforming")]
PILE_RULES = [
    {"where": "y > 9.99 and x < 0", "dirichlet": 1, "name": "upstream"},
    {"where": "y > 9.99 and x > 0", "dirichlet": 0, "name": "downstream"},
]


@cache
def thiem_mesh(cells):
    wells = {"W1": {"at": [X0, Y0], "radius": 0.15}}
    return polyds.voronoi_mesh(circle(X0, Y0, 1000, "far"), cells, wells=wells)


@cache
def wells_beside_a_river():
    wells = {"A": (60, 20, 300), "B": (110, -50, 700)}
    return wells, polyds.voronoi_mesh(
        {"rectangle": [-100, -300, 400, 300]},
        500,
        wells={name: {"at": [x, y], "radius": 0.1} for name, (x, y, _) in wells.items()},
        inner_lines={"river": [[0, -300], [0, 300]]},
        iterations=60,
    )


@cache
def with_a_river():
    return polyds.voronoi_mesh(cells=60, inner_lines={"river": [[0.4, 0], [0.4, 1]]})


@pytest.mark.parametrize("method", METHODS)
def test_thiems_well(method):
    rules = [{"where": "all", "dirichlet": 0}, {"where": "W1", "total_flux": 1000}]
    solution = solve(thiem_mesh(1000), Problem(diffusion=500, boundary=rules), method, 4)
    radii = np.array([0.15, 1, 10, 100])
    drawdowns = -solution.p(np.column_stack([X0 + 0.6 * radii, Y0 + 0.8 * radii]))
    assert drawdowns == pytest.approx(1000 * np.log(1000 / radii) / (2 * np.pi * 500), rel=1e-3)
    assert solution.boundary_flux("W1") == pytest.approx(1000, rel=1e-13)
    assert solution.boundary_flux("all") == pytest.approx(-1000, rel=1e-10)


@pytest.mark.parametrize(("method", "formulation"), EVERY_FORM)
@pytest.mark.parametrize(
    ("rule", "resistance"),
    [({"dirichlet": -2}, 0), ({"robin": {"coefficient": 300, "value": -2}}, 1 / (300 * 0.15))],
)
def test_a_well_with_a_head_or_a_skin(method, formulation, rule, resistance):
    problem = Problem(
        diffusion=500, boundary=[{"where": "far", "dirichlet": 0}, {"where": "W1", **rule}]
    )
    solution = solve(thiem_mesh(400), problem, method, 4, formulation=formulation)
    rate = 2 * np.pi * 2 / (np.log(1000 / 0.15) / 500 + resistance)
    assert solution.boundary_flux("W1") == pytest.approx(rate, rel=1e-4)


def test_a_well_with_no_rule_takes_nothing():
    solution = solve(thiem_mesh(250), Problem(source=1))
    assert solution.boundary_flux("W1") == 0
    assert solution.p([X0 + 1, Y0]) == pytest.approx(1000**2 / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("ds", {}),
        ("ds", {"solver": "cg"}),
        ("mixed_full", {"solver": "cg"}),
        ("mixed_full", {"formulation": "conforming"}),
    ],
)
def test_two_wells_beside_a_river_match_their_images(method, options):
    wells, mesh = wells_beside_a_river()
    heads = " + ".join(
        f"{rate}/(2*pi*500)*log(hypot(x - {x}, y - {y})/hypot(x + {x}, y - {y}))"
        for x, y, rate in wells.values()
    )
    rules = [{"where": name, "total_flux": rate} for name, (*_, rate) in wells.items()]
    rules += [{"where": "river", "dirichlet": 0}, {"where": "x > 0", "dirichlet": heads}]
    solution = solve(mesh, Problem(diffusion=500, boundary=rules), method, 3, **options)
    x, y = np.array([[60.1, 61, 110, 30, 200], [20, 21, -49.9, 0, 100]])
    images = sum(
        rate / (1000 * np.pi) * np.log(np.hypot(x - a, y - b) / np.hypot(x + a, y - b))
        for a, b, rate in wells.values()
    )
    assert solution.p(np.column_stack([x, y])) == pytest.approx(images, rel=1e-3)
    # The river gives each well the share of its rate that is the angle it fills, over π.
    gained = sum(
        q * (np.arctan2(300 - b, a) + np.arctan2(300 + b, a)) for a, b, q in wells.values()
    )
    assert solution.boundary_flux("river") == pytest.approx(-gained / np.pi, rel=1e-3)


@pytest.mark.parametrize(("method", "formulation"), EVERY_FORM)
@pytest.mark.parametrize(
    "rule",
    [
        {"dirichlet": 0.76},
        {"flux": -1},
        {"flux": "exact"},
        {"total_flux": -1},
        {"robin": {"coefficient": 2, "value": 1.26}},
    ],
)
def test_each_rule_on_an_inner_line(method, formulation, rule):
    """The line gives 1 per length, so the slope falls from 1.9 to 0.9 across it."""
    rules = [{"where": ["left", "right"], "dirichlet": "exact"}, {"where": "river", **rule}]
    problem = Problem(exact="min(1.9*x, 0.4 + 0.9*x)", boundary=rules)
    solution = solve(with_a_river(), problem, method, 2, formulation=formulation)
    assert solution.errors()["p_l2"] < 1e-10
    assert solution.boundary_flux("river") == pytest.approx(-1)
    assert solution.boundary_flux("all") == pytest.approx(1)


@pytest.mark.parametrize("method", METHODS)
def test_a_line_with_no_rule_changes_nothing(method):
    solution = solve(with_a_river(), Problem(exact="x*x - x*y"), method, 3)
    assert solution.errors()["p_l2"] < 1e-11
    assert solution.boundary_flux("river") == 0


def test_named_inner_edges_of_a_file_take_rules():
    mesh = polyds.read_mesh(DATA / "meshes/cases/interior_curve.msh")
    solution = solve(mesh, Problem(source=1, boundary={"where": "drain", "dirichlet": 0}))
    assert solution.p([0.5, 0.5]) == pytest.approx(0, abs=1e-14)
    assert solution.boundary_flux("drain") == pytest.approx(mesh.area)


def test_the_sheet_piles_discharge_lies_between_the_methods():
    mesh = polyds.voronoi_mesh(
        {"rectangle": [-60, 0, 60, 10]}, 400, barriers={"pile": [[0, 10], [0, 5]]}
    )
    upper, lower = (solve(mesh, Problem(boundary=PILE_RULES), method, 3) for method in METHODS[:2])
    assert 0.49 < lower.boundary_flux("downstream") < 0.5 < upper.boundary_flux("downstream") < 0.51
    assert upper.p([-0.01, 9]) - upper.p([0.01, 9]) > 0.7
    assert upper.boundary_flux("pile") == 0


@pytest.mark.parametrize("method", METHODS)
def test_a_well_with_nothing_to_fix_the_level_floats(method):
    mesh, rule = thiem_mesh(250), {"where": "W1", "total_flux": 1000}
    solution = solve(mesh, Problem(source=1000 / mesh.area, boundary=rule), method, 2)
    assert solution.integral() == pytest.approx(0, abs=1e-3)
    drop = 1000 / (2 * np.pi) * (np.log(500) - 0.125)
    assert solution.p([X0 + 500, Y0]) - solution.p([X0 + 1, Y0]) == pytest.approx(drop, rel=1e-2)
    with pytest.raises(polyds.ProblemError, match=r"not compatible.* the outflow is 1000"):
        solve(mesh, Problem(boundary=rule), method, 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("on_a_vertex", [False, True])
def test_a_point_source_gives_greens_function(method, on_a_vertex):
    mesh = polyds.voronoi_mesh(circle(0, 0, 1), 400, iterations=40)
    nearest = mesh.points[np.hypot(*(mesh.points - [0.3, 0.1]).T).argmin()]
    at = complex(*nearest) if on_a_vertex else 0.3 + 0.1j
    sources = {"spring": {"at": [at.real, at.imag], "rate": 5}}
    solution = solve(mesh, Problem(point_sources=sources), method, 3)
    assert solution.boundary_flux() == pytest.approx(5, rel=1e-11)
    assert method == "ds" or np.abs(solution.mass_balance()).max() < 1e-11
    # Five cells away.
    z = at + 5 * mesh.cell_size * np.exp(1j * np.arange(20))
    green = 5 / (2 * np.pi) * np.log(np.abs((1 - z * at.conjugate()) / (z - at)))
    assert solution.p(np.column_stack([z.real, z.imag])) == pytest.approx(green, abs=5 * 2e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundary": {"where": "rivr", "flux": 1}}, "no boundary 'rivr'. Did you mean 'river'"),
        ({"boundary": {"where": "river", "total_flux": "x"}}, "total_flux: is one number"),
        (
            {"boundary": [{"where": "river", "total_flux": 1}, {"where": "top", "dirichlet": 0}]},
            r"touch those of boundary\[1\] at \(0.4, 1\)",
        ),
        ({"boundary": {"where": "hypot(x - 0.5, y - 0.5) < 0.2", "flux": 1}}, "`inner_lines`"),
        (
            {"point_sources": {"a": {"at": [2, 0], "rate": 1}}},
            r"point_sources.a: \(2, 0\) is outside",
        ),
        ({"point_sources": {"a": {"at": [2], "rate": 1}}}, "point_sources.a.at: expected"),
    ],
)
def test_bad_rules_are_named(keys, message):
    with pytest.raises(polyds.ProblemError, match=message):
        solve(with_a_river(), Problem(**keys))


def test_a_condition_that_meets_only_the_ends_of_a_river_is_questioned():
    with pytest.warns(polyds.PolydsWarning, match="band inside the domain.*`inner_lines`"):
        solve(lloyd(400), Problem(boundary={"where": "abs(x - 0.5) < 0.03", "dirichlet": 1}))
    for where in ("y > 0.99 and abs(x - 0.5) < 0.05", "x + y < 0.2"):
        with pytest.warns(polyds.PolydsWarning, match="switches inside an edge"):
            solve(lloyd(400), Problem(boundary={"where": where, "dirichlet": 1}))
