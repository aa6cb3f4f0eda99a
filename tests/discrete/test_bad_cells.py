"""Any valid cell solves: where rounding defeats the paper's basis, a fan of triangles steps in."""

import logging
from functools import cache

import numpy as np
import pytest
import shapely
from support import (
    DATA,
    METHODS,
    SINE,
    as_it_is,
    cubic_patch_error,
    expect_warnings,
    external,
    lloyd,
)

import polyds
from polyds import Problem, solve
from polyds.discrete import bad_cells
from polyds.discrete.checks import troubles

pytestmark = expect_warnings


def with_clusters(generator):
    """A convex polygon on an ellipse, in which some corners are several very short edges."""
    angles = []
    for corner in np.arange(4) * np.pi / 2 + generator.uniform(0, 1, 4):
        step = 10 ** generator.uniform(-4, -1.5)
        angles += list(corner + step * np.arange(generator.integers(1, 5)))
    return np.column_stack([np.cos(angles), generator.uniform(0.3, 1) * np.sin(angles)])


@pytest.mark.parametrize("method", METHODS)
def test_one_fillet_stays_one_cell_and_says_so(method, caplog):
    mesh = polyds.read_mesh(DATA / "one_fillet.off")
    with caplog.at_level(logging.WARNING, "polyds"):
        assert cubic_patch_error(mesh, method) < 1e-11
    assert "treats 1 cell(s) as fans of triangles" in caplog.text
    solution = solve(mesh, Problem(exact=SINE), method, 3)
    assert (solution.mesh, solution.mass_balance().shape) == (mesh, (1,))
    assert set(solution.to_pyvista()["parent"]) == {0}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", METHODS)
def test_polygons_with_clusters_of_short_edges(seed, method):
    """Each is joined to a copy of itself, turned about the middle of its longest edge."""
    corners = with_clusters(np.random.default_rng(seed))
    count, steps = len(corners), np.roll(corners, -1, axis=0) - corners
    edge = np.linalg.norm(steps, axis=1).argmax()
    turned = 2 * corners[edge] + steps[edge] - corners
    second = count + np.arange(count)
    second[[edge, (edge + 1) % count]] = (edge + 1) % count, edge
    mesh = polyds.Mesh([*corners, *turned], [range(count), second])
    assert cubic_patch_error(mesh, method, min(3 + seed, 10 - (method != "ds"))) < 1e-7


@cache
def buffered(seed):
    generator = np.random.default_rng(seed)
    path = shapely.LineString(generator.random((3, 2))).buffer(0.2, quad_segs=1)
    shape = path.buffer(10 ** generator.uniform(-3, -1), quad_segs=int(generator.integers(2, 9)))
    return polyds.voronoi_mesh(shape, 12, iterations=10, short_edge_ratio=[0.15, 0][seed % 2])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", METHODS)
def test_randomly_buffered_shapes(seed, method):
    assert cubic_patch_error(buffered(seed), method, min(3 + seed, 10 - (method != "ds"))) < 1e-7


def test_the_generator_makes_no_bad_cell_at_rounded_corners():
    mesh = polyds.voronoi_mesh(DATA / "rounded_square.wkt", 100)
    assert cubic_patch_error(mesh, split_bad_cells=False) < 1e-9
    assert polyds.polynomial_defect(mesh, 3).max() < 1e-9
    for order in (1, 2):
        assert solve(mesh, Problem(exact="x - y"), "ds", order).errors()["p_h1"] < 1e-9


def test_repair_makes_no_bad_cell():
    corners = shapely.get_coordinates(shapely.box(0, 0, 1, 1).buffer(0.02))[:-1]
    mesh = polyds.repair_mesh(corners, [range(len(corners))])
    assert polyds.polynomial_defect(mesh, 3).max() < 1e-9


def test_random_voronoi_cells_with_no_cleaning():
    mesh = polyds.voronoi_mesh(cells=1024, iterations=0, short_edge_ratio=0)
    assert solve(mesh, Problem(exact=SINE), "ds", 7).errors(relative=True)["p_h1"] < 1e-8


@pytest.mark.parametrize("order", [3, 6, 10])
def test_suttons_mesh_with_no_cleaning(order):
    mesh = polyds.read_mesh(external("meshes/public/sutton_voronoi.mat"), short_edge_ratio=0)
    assert cubic_patch_error(mesh, order=order) < 1e-7


def test_a_town_boundary_kept_exactly():
    mesh = polyds.voronoi_mesh(external("gis/winterthur.geojson"), 500, iterations=20)
    assert cubic_patch_error(mesh) < 1e-5


def test_fans_work_with_the_bound_the_conforming_form_and_stored_files(tmp_path):
    mesh, problem = as_it_is("unsmoothed_256.off"), Problem(exact=SINE)
    primal, dual = (solve(mesh, problem, method, 5) for method in ("ds", "mixed_full"))
    assert primal.dofs > solve(mesh, problem, "ds", 5, split_bad_cells=False).dofs
    bound = polyds.error_bound(primal, dual)
    assert bound.guaranteed
    assert bound.error <= bound.total < 1.2 * bound.error
    assert np.abs(dual.mass_balance()).max() < 1e-10
    assert (
        cubic_patch_error(as_it_is("one_fillet.off"), "mixed_full", formulation="conforming")
        < 1e-10
    )
    polyds.save_solution(tmp_path / "s.npz", dual)
    points = mesh.centroids + 1e-4
    assert np.array_equal(polyds.load_solution(tmp_path / "s.npz").u(points), dual.u(points))


@pytest.mark.parametrize("method", METHODS)
def test_fans_converge_as_the_papers_space_does(method, monkeypatch):
    problem = Problem(exact=SINE, reaction=1, velocity=[1, "x"], diffusion=[[2, "x"], ["x", 1]])
    usual = solve(lloyd(36), problem, method, 3).errors()
    monkeypatch.setattr(bad_cells, "may_lose_digits", lambda mesh, _: mesh.sides > 0)
    monkeypatch.setattr(bad_cells, "reproduction_defect", lambda basis: 1.0)
    for name, error in solve(lloyd(36), problem, method, 3).errors().items():
        assert usual[name] / 100 < error < 1.01 * usual[name]


def test_without_fans_a_cell_that_loses_digits_is_named_with_the_remedy():
    mesh = as_it_is("unsmoothed_256.off")
    worst = polyds.polynomial_defect(mesh, 6).argmax()
    with pytest.warns(polyds.PolydsWarning) as caught:
        solve(mesh, Problem(exact=SINE), "ds", 6, split_bad_cells=False)
    assert f"cell {worst} " in str(caught[0].message)
    assert "short_edge_ratio" in str(caught[0].message)


@pytest.mark.parametrize("order", [3, 8, 10])
def test_cells_that_are_not_checked_for_their_defect_have_none(order):
    mesh = polyds.voronoi_mesh(cells=500, iterations=3, short_edge_ratio=0.05)
    unchecked = ~bad_cells.may_lose_digits(mesh, order)
    assert polyds.polynomial_defect(mesh, order)[unchecked].max() < troubles.LEAST_THRESHOLD
