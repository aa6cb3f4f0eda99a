"""The whole equation: coefficients, boundary conditions, and problems with no exact solution."""

import math

import numpy as np
import pytest
from support import (
    CORNER,
    L_SHAPE,
    METHODS,
    SINE,
    expect_warnings,
    external,
    lloyd,
    rates,
    staggered,
    theory,
)

import polyds
from polyds import Problem, solve

EXACT = "exp(x/2)*sin(2*x + 3*y) + x*y"
TENSOR = [["2 + sin(x*y)", "x*y/2"], ["x*y/2", "1 + y^2"]]
RULES = [
    {"where": "left", "flux": "exact"},
    {"where": "y > 0.999", "robin": {"coefficient": "1 + x", "value": "exact"}},
    {"where": "all", "dirichlet": "exact"},
]
NO_DIRICHLET = [{"where": "all", "flux": "exact"}]
TERMS = {
    "tensor": {},
    "reaction": {"reaction": "3 + x"},
    "velocity": {"velocity": ["1 + y", "x*x"]},
    "advection": {"advection": ["cos(y)", -1]},
    "conditions": {"boundary": RULES},
    "pure flux": {"boundary": NO_DIRICHLET},
    "flux and reaction": {"boundary": NO_DIRICHLET, "reaction": 1},
    "everything": {"reaction": 1, "velocity": [1, "x"], "advection": ["y", 2], "boundary": RULES},
}
THROUGH = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("order", "meshes"), [(1, (lloyd, 100, 400)), (2, (staggered, 8, 16)), (3, (lloyd, 100, 400))]
)
def test_manufactured_solutions_converge_at_the_theoretical_rates(terms, method, order, meshes):
    meshes = [meshes[0](size) for size in meshes[1:]]
    problem = Problem(exact=EXACT, diffusion=TENSOR, **TERMS[terms])
    for name, rate in rates(
        meshes, [solve(mesh, problem, method, order).errors() for mesh in meshes]
    ).items():
        assert rate > theory(method, order)[name] - 0.25, name


@pytest.mark.parametrize("method", METHODS)
def test_signs_against_a_solution_worked_out_by_hand(method):
    """p = x² gives u = (−4x + x², 0) and f = −4 + 2x + 6x + 5x², with u·ν = −3 at x = 1."""
    rules = [
        {"where": "left", "flux": 0},
        {"where": "right", "robin": {"coefficient": 2, "value": 2.5}},
    ]
    problem = Problem(
        diffusion=2,
        velocity=[1, 0],
        advection=[3, 0],
        reaction=5,
        source="-4 + 8*x + 5*x^2",
        boundary=rules,
    )
    solution = solve(staggered(4), problem, method, 3)
    assert solution.p([0.3, 0.6]) == pytest.approx(0.09, abs=1e-10)
    assert solution.u([0.3, 0.6]) == pytest.approx([-1.11, 0], abs=1e-10)
    assert solution.boundary_flux("right") == pytest.approx(-3, abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("contrast", [1e6, 1e-6])
def test_a_layered_medium(method, contrast):
    mesh = polyds.voronoi_mesh(cells=120, regions={"seam": {"rectangle": [0.3, 0, 0.6, 1]}})
    solution = solve(
        mesh, Problem(diffusion={"seam": contrast, "default": 1}, boundary=THROUGH), method, 2
    )
    flux, x = 1 / (0.7 + 0.3 / contrast), mesh.centroids[:, 0]
    resistance = x + (1 / contrast - 1) * np.clip(x - 0.3, 0, 0.3)
    assert solution.p(mesh.centroids) == pytest.approx(1 - flux * resistance, abs=1e-8)
    assert np.abs(solution.u(mesh.centroids) / flux - [1, 0]).max() < 1e-8
    assert solution.boundary_flux("right") == pytest.approx(flux, rel=1e-8, abs=0)
    assert solution.boundary_flux("left") == pytest.approx(-flux, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("method", "formulation"),
    [*((method, "hybrid") for method in METHODS), ("mixed_full", "conforming")],
)
def test_units_do_not_matter(method, formulation):
    def errors(size, permeability):
        mesh = polyds.Mesh(lloyd(36).points * size, lloyd(36).cells)
        problem = Problem(exact=f"1e7*sin(pi*x/{size})*sin(pi*y/{size})", diffusion=permeability)
        return solve(mesh, problem, method, 2, formulation=formulation).errors(relative=True)

    assert errors(5000, 1e-15) == pytest.approx(errors(1, 1), rel=1e-8)


def test_spe10_model_1():
    raster = {
        "raster": external("reference/spe10_model1_permeability.txt"),
        "extent": [0, 2500, 0, 50],
    }
    problem, outflows = Problem(diffusion=raster, boundary=THROUGH), []
    for k in (1, 2):
        mesh = polyds.structured_mesh("squares", 100 * k, rows=20 * k, bounds=[0, 0, 2500, 50])
        solution = solve(mesh, problem, "mixed_full", 2)
        outflows.append(solution.boundary_flux("right"))
        assert solution.boundary_flux("left") == pytest.approx(-outflows[-1], abs=1e-9)
    # NGSolve brackets the true outflow between 2.5856 and 2.5914.
    assert 2.50 < outflows[0] < outflows[1] < 2.5914


def test_every_form_of_a_coefficient(tmp_path):
    grid = polyds.structured_mesh("squares", 4)
    upper = grid.centroids[:, 1] > 0.75
    values = np.where(upper, 9.0, 1.0)
    mesh = polyds.Mesh(grid.points, grid.cells, regions={"cap": upper}, cell_data={"k": values})
    (tmp_path / "k.csv").write_text("9\n1\n1\n1\n")
    np.save(tmp_path / "k.npy", [[1], [1], [1], [9]])
    forms = [
        values,
        values[:, None, None] * np.eye(2),
        {"cap": 9, "default": 1},
        {"cell_data": "k"},
    ]
    forms += ["piecewise((9, y > 0.75), (1, True))", lambda x, y: np.where(y > 0.75, 9, 1)]
    forms += [
        {"cap": [[9, 0], [0, 2]], "default": 1},
        {"raster": tmp_path / "k.csv", "extent": [0, 1, 0, 1]},
    ]
    forms += [{"raster": tmp_path / "k.npy", "extent": [0, 1, 0, 1], "first_row": "bottom"}]
    for form in forms:
        solution = solve(mesh, Problem(diffusion=form, boundary=THROUGH), "mixed_full", 0)
        assert solution.u([[0.4, 0.9], [0.4, 0.1]]) == pytest.approx(np.array([[9, 0], [1, 0]]))


def test_python_functions_are_differentiated_like_formulas():
    function = Problem(
        exact=lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y), diffusion=lambda x, y: 1 + x**2
    )
    formula = Problem(exact=SINE, diffusion="1 + x^2")
    assert solve(staggered(4), function).errors() == pytest.approx(
        solve(staggered(4), formula).errors()
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_pure_flux_problem_has_zero_mean(method):
    rules = [{"where": "left", "flux": -1}, {"where": "right", "flux": 1}]
    assert solve(lloyd(36), Problem(boundary=rules), method, 2).p([0.2, 0.5]) == pytest.approx(0.3)
    with pytest.raises(polyds.ProblemError, match=r"source integrates to 0\.1.* outflow is"):
        solve(lloyd(36), Problem(boundary=rules, source=0.1), method, 2)


@pytest.mark.parametrize("method", METHODS)
def test_values_anywhere_and_fluxes_through_parts(method):
    mesh = lloyd(36)
    solution = solve(mesh, Problem(exact="x^2 + 3*x*y"), method, 3)
    points = np.vstack([mesh.points, mesh.points[mesh.edges].mean(axis=1)])
    x, y = points.T
    assert solution.p(points) == pytest.approx(x**2 + 3 * x * y, abs=1e-10)
    assert solution.u(points) == pytest.approx(-np.column_stack([2 * x + 3 * y, 3 * x]), abs=1e-9)
    assert np.isnan(solution.p([[1.001, 0.5], [np.nan, 0]])).all()
    fluxes = [solution.boundary_flux(where) for where in ("right", "y == 1", "all")]
    assert fluxes == pytest.approx([-3.5, -1.5, -2])
    assert solution.integral() == pytest.approx(1 / 3 + 3 / 4)


def test_grading_beats_a_uniform_mesh_on_the_l_shape():
    uniform, graded = (
        solve(polyds.voronoi_mesh(L_SHAPE, cells, density=density), Problem(exact=CORNER, source=0))
        for cells, density in [(410, None), (400, "1/(0.0001 + hypot(x, y))^1.5")]
    )
    assert graded.dofs <= uniform.dofs
    assert graded.errors()["p_h1"] < uniform.errors()["p_h1"] / 2


def test_a_high_peclet_number_warns():
    with pytest.warns(polyds.PolydsWarning, match=r"Péclet number reaches .* in cell \d+"):
        solve(staggered(4), Problem(source=1, advection=[500, 0]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"diffusion": "x - 0.5"}, r"diffusion: is not positive definite at \(.* cell"),
        ({"diffusion": [[1, 2], [2, 1]]}, "diffusion: is not positive definite at"),
        ({"diffusion": [[1, 0.1], [0, 1]]}, "diffusion: is not symmetric at"),
        ({"source": "sqrt(x - 0.5)"}, r"source: is NaN or infinite at \("),
        ({"reaction": np.full(16, np.inf)}, "reaction: is NaN or infinite"),
        ({"diffusion": np.ones(5)}, "each of the 16 cells"),
        ({"diffusion": {"clay": 1}}, "diffusion: the mesh has no region 'clay'"),
        (
            {"diffusion": {"raster": [[1]], "extent": [0, 0.5, 0, 1]}},
            r"does not cover the mesh point \(1, ",
        ),
        (
            {"boundary": [{"where": "x > 2", "dirichlet": 0}]},
            r"boundary\[0\].where: .* matches no edge",
        ),
        ({"boundary": [{"where": "lft", "dirichlet": 0}]}, "Did you mean 'left'"),
        ({"boundary": [{"where": "all", "dirichlet": "exact"}]}, "has no `exact`"),
        ({"boundary": [{"where": "all", "neumann": 0}]}, "unknown key 'neumann'"),
        ({"sorce": 1}, "Did you mean 'source'"),
    ],
)
def test_bad_problems_are_refused_with_the_key_and_a_place(method, keys, message):
    with pytest.raises(polyds.ProblemError, match=message):
        solve(staggered(4), Problem(**keys), method, 1)


@expect_warnings
@pytest.mark.parametrize("method", METHODS)
def test_a_singular_system_is_an_error(method):
    squares = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    apart = polyds.Mesh([*squares, *(squares + 2)], [range(4), range(4, 8)])
    with pytest.raises(polyds.SolverError, match=r"singular: the piece .* cell 1"):
        solve(apart, Problem(source=1, boundary=THROUGH[:1]), method, 1)
    with pytest.raises(polyds.SolverError, match="singular"):
        solve(staggered(6), Problem(source=1, reaction=-2 * np.pi**2), method, 9)


@pytest.mark.parametrize("method", METHODS)
def test_a_solution_whose_free_unknowns_are_all_zero(method):
    solution = solve(polyds.structured_mesh("triangles", 1), Problem(boundary=THROUGH), method, 2)
    assert solution.p([0.3, 0.6]) == pytest.approx(0.7)
    mesh = polyds.structured_mesh("squares", 2, bounds=[-1, -1, 1, 1])
    assert solve(mesh, Problem(exact="x*y"), method, 3).p([0.3, 0.6]) == pytest.approx(0.18)


def test_jumps_do_not_hide_an_imbalance():
    def inflow_and(outflow, inflow="where(y < 0.3, -1, 0)"):
        rules = [
            {"where": "left", "flux": inflow},
            {"where": "right", "flux": outflow},
        ]
        return solve(lloyd(36), Problem(boundary=rules))

    with pytest.raises(polyds.ProblemError, match="not compatible"):
        inflow_and(0.2)
    assert inflow_and(0.3).boundary_flux("left") == pytest.approx(-0.3, rel=1e-10)
    # A function with a branch cannot be searched for its jump.
    with pytest.warns(polyds.PolydsWarning, match="which a uniform source makes up"):
        inflow_and(0.3, lambda x, y: -1 if y < 0.3 else 0)
    with pytest.raises(polyds.ProblemError, match="not compatible"):
        solve(lloyd(36), Problem(source="hypot(x - 0.2, y - 0.2) < 0.02", boundary=[]))


@pytest.mark.parametrize("method", METHODS)
def test_a_pure_flux_problem_with_a_velocity_finds_the_exact_solution(method):
    problem = Problem(exact="x*x + y", velocity=[1, 0.5], boundary=NO_DIRICHLET)
    assert solve(lloyd(36), problem, method, 3).errors()["p_l2"] < 1e-9


def test_a_level_that_rounding_would_decide():
    def with_coefficient(coefficient):
        rule = {"where": "left", "robin": {"coefficient": coefficient, "value": 20}}
        return solve(lloyd(36), Problem(boundary=rule), "mixed_full", 3).p([0.3, 0.4])

    assert with_coefficient(1e-6) == pytest.approx(20, rel=1e-5)
    with pytest.warns(polyds.PolydsWarning, match="level of p"):
        assert with_coefficient(1e-9) == pytest.approx(20, rel=1e-3)
    with pytest.raises(polyds.SolverError, match="level of p"):
        with_coefficient(1e-12)


@pytest.mark.parametrize(
    ("key", "function", "formula"),
    [
        ("source", lambda x, y: np.linalg.norm([x + 1, y]), "hypot(x + 1, y)"),
        ("source", lambda x, y: x * np.max([x, y - 2]), "x * max(x, y - 2)"),
        ("source", lambda x, y: math.sin(x) if y < 2 else 0, "sin(x)"),
        ("source", lambda x, y: 3, 3),
        ("diffusion", lambda x, y: np.diag([1 + x, 2 + y]), [["1 + x", 0], [0, "2 + y"]]),
        ("diffusion", lambda x, y: (1 + x)[:, None, None] * np.eye(2), "1 + x"),
        ("velocity", lambda x, y: np.column_stack([y, x * x]), ["y", "x*x"]),
        ("velocity", lambda x, y: (y, 1), ["y", 1]),
    ],
)
def test_functions_written_for_one_point_or_for_arrays(key, function, formula):
    one, other = (
        solve(staggered(3), Problem(**{"source": 1, key: v})) for v in (function, formula)
    )
    assert one.p([0.3, 0.4]) == pytest.approx(other.p([0.3, 0.4]), rel=1e-12)
