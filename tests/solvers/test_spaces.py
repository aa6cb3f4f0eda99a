"""The global spaces: patch tests, continuity, conservation, interpolation and stability."""

import numpy as np
import pytest
from support import (
    METHODS,
    SINE,
    convex_polygon,
    expect_warnings,
    lloyd,
    polynomial,
    rates,
    staggered,
    theory,
)

import polyds
from polyds.common.limits import ORDERS
from polyds.solution.solution import result_of

EVERY_SPACE = [(method, order) for method, orders in ORDERS.items() for order in orders]


@pytest.mark.parametrize(("method", "order"), EVERY_SPACE)
def test_patch_tests_at_every_order(method, order):
    problem = polyds.Problem(
        exact=polynomial(order + (method != "ds")), diffusion=[[2, 0.5], [0.5, 1]]
    )
    for mesh in (staggered(3), lloyd(36)):
        errors = polyds.solve(mesh, problem, method, order).errors(relative=True)
        assert errors["p_h1" if method == "ds" else "u_l2"] < 1e-9


@pytest.mark.parametrize("options", [{}, {"lines": "midpoint"}, {"s": "N-1"}])
def test_the_papers_choices_pass_the_patch_test_and_matter(options):
    def error(exact, **choices):
        return polyds.solve(lloyd(36), polyds.Problem(exact=exact), "ds", 3, **choices).errors()[
            "p_h1"
        ]

    assert error(polynomial(3), **options) < 1e-10
    assert (error(SINE, **options) != pytest.approx(error(SINE), rel=1e-4)) == bool(options)


@expect_warnings
@pytest.mark.parametrize("sides", [3, 7, 13, 20])
@pytest.mark.parametrize("order", [1, 3, 6])
def test_a_patch_test_on_one_cell_with_flux_conditions(sides, order):
    mesh = polyds.Mesh(convex_polygon(0, sides), [range(sides)])
    rule = {"where": "all", "robin": {"coefficient": 1, "value": "exact"}}
    solution = polyds.solve(
        mesh, polyds.Problem(exact=polynomial(order), boundary=rule), "ds", order
    )
    assert solution.errors(relative=True)["p_h1"] < 1e-9


@pytest.mark.parametrize(
    ("method", "order"),
    [("ds", 1), ("ds", 4), ("ds", 7), ("mixed_full", 0), ("mixed_full", 3), ("mixed_reduced", 2)],
)
def test_p_or_the_normal_flux_is_continuous(method, order):
    mesh = lloyd(36)
    solution = polyds.solve(mesh, polyds.Problem(exact="exp(2*x)*cos(5*y)"), method, order)
    first, second = mesh.edge_corners.T
    steps = mesh.side_vectors[first]
    points = mesh.coordinates(first) + 0.23 * steps
    field = "p" if method == "ds" else "u"
    one, other = (
        result_of(solution).in_cells(mesh.corner_cells[side], points, field)
        for side in (first, second)
    )
    jumps = one - other if method == "ds" else ((one - other) * steps[:, ::-1]) @ [1, -1]
    assert np.abs(jumps).max() < 1e-10


@pytest.mark.parametrize(
    ("method", "order"), [("mixed_full", 0), ("mixed_full", 2), ("mixed_reduced", 3)]
)
def test_mixed_solutions_conserve_mass_in_each_cell(method, order):
    mesh = lloyd(100)
    solution = polyds.solve(
        mesh, polyds.Problem(source="1 + 3*x", diffusion="exp(x*y)"), method, order
    )
    z, weights = np.polynomial.legendre.leggauss(4)
    points = mesh.points[mesh.indices, None] + (z[:, None] + 1) / 2 * mesh.side_vectors[:, None]
    outflows = (weights / 2 @ solution.u(points) * mesh.side_vectors[:, ::-1]) @ [1, -1]
    sources = mesh.areas * (1 + 3 * mesh.centroids[:, 0])
    assert np.bincount(mesh.corner_cells, outflows) == pytest.approx(sources, abs=1e-12)
    assert np.abs(solution.mass_balance()).max() < 1e-13


@pytest.mark.parametrize(
    ("method", "order"), [space for space in EVERY_SPACE if space[0] != "ds" and space[1] <= 3]
)
def test_hybrid_and_conforming_forms_agree(method, order):
    rules = [
        {"where": "left", "flux": "exact"},
        {"where": "top", "robin": {"coefficient": 2, "value": 1}},
        {"where": "all", "dirichlet": "exact"},
    ]
    problem = polyds.Problem(exact="exp(x)*cos(3*y)", diffusion="1 + x*y", boundary=rules)
    hybrid, conforming = (
        polyds.solve(lloyd(100), problem, method, order, formulation=form)
        for form in ("hybrid", "conforming")
    )
    points = np.random.default_rng(0).random((300, 2))
    assert conforming.p(points) == pytest.approx(hybrid.p(points), abs=1e-9)
    assert conforming.u(points) == pytest.approx(hybrid.u(points), abs=1e-9)
    assert conforming.boundary_flux("right") == pytest.approx(
        hybrid.boundary_flux("right"), abs=1e-9
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_solution_turns_and_shifts_with_its_mesh(method):
    mesh, turn = lloyd(36), np.array([[0.6, 0.8], [-0.8, 0.6]])
    moved = polyds.Mesh(mesh.points @ turn + 1e6, mesh.cells)
    here, there = (polyds.solve(m, polyds.Problem(source=1), method, 2) for m in (mesh, moved))
    assert there.u(mesh.centroids @ turn + 1e6) == pytest.approx(
        here.u(mesh.centroids) @ turn, abs=1e-8
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", [1, 2, 4])
def test_interpolation_and_projection_converge_as_the_theory_says(method, order):
    meshes = [staggered(14), staggered(28)]
    if method == "ds":
        fits = [polyds.interpolate(mesh, SINE, order) for mesh in meshes]
        assert fits[0].p(meshes[0].points) == pytest.approx(
            np.sin(np.pi * meshes[0].points).prod(axis=1)
        )
    else:
        fits = [polyds.project(mesh, SINE, method, order) for mesh in meshes]
    for name, rate in rates(meshes, [fit.errors() for fit in fits]).items():
        assert -0.15 < rate - theory(method, order)[name] < 0.7


@pytest.mark.parametrize(("method", "order"), [("mixed_full", 2), ("mixed_reduced", 3)])
def test_the_diagram_commutes_on_a_mesh(method, order):
    """The projection of u = (x⁵, 0) has the divergence P(5x⁴), where P is the projection of p."""
    mesh, points = lloyd(36), np.random.default_rng(0).random((200, 2))
    divergence = polyds.project(mesh, "-x^6/6", method, order).div_u(points)
    assert divergence == pytest.approx(
        polyds.project(mesh, "5*x^4", method, order).p(points), abs=1e-10
    )


@pytest.mark.parametrize(
    ("method", "order"), [("mixed_full", 0), ("mixed_full", 2), ("mixed_reduced", 1)]
)
def test_the_inf_sup_constant_tends_to_that_of_the_square(method, order):
    limit = np.sqrt(2 * np.pi**2 / (1 + 2 * np.pi**2))
    gaps = [
        abs(polyds.inf_sup_constant(lloyd(cells), method, order) - limit) for cells in (4, 36, 196)
    ]
    assert gaps[2] < gaps[1] < gaps[0] < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ds", "order": 0}, "order 0 .* 1 to 10"),
        ({"method": "mixed_full", "order": 10}, "order 10 .* 0 to 9"),
        ({"method": "ds", "order": 2.5}, "order 2.5"),
        ({"method": "mixed_ful"}, "Did you mean 'mixed_full'"),
        ({"formulation": "hibrid"}, "Did you mean 'hybrid'"),
    ],
)
def test_a_space_that_does_not_exist_is_refused(options, message):
    with pytest.raises(polyds.ElementError, match=message):
        polyds.solve(staggered(3), polyds.Problem(source=1), **options)
