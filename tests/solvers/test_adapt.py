"""`adapt` on problems with outside answers, and its ways of stopping."""

import logging

import numpy as np
import pytest
from support import CORNER, L_SHAPE, SINE, circle, expect_warnings, external, lloyd

import polyds
from polyds import PolydsWarning, Problem, adapt

L_NORM = 1.3550744119  # ‖∇p‖, from ∫ (2/3)² r^(−2/3) over the L-shape
# (−y, x)·∇p is ∂p/∂θ.
SWIRL = "2/3 * " + CORNER.replace("sin", "cos")
CAVITY = [{"where": "top", "dirichlet": 1}, {"where": "all", "dirichlet": 0}]


def is_proven(result):
    return result.converged and {entry["kind"] for entry in result.history} == {"guaranteed"}


@pytest.mark.parametrize(
    ("order", "tolerance", "figure"), [(2, 2e-4, 3), (4, 2e-6, 2000), (6, 1e-6, np.inf)]
)
def test_the_l_shape_reaches_the_optimal_rate(order, tolerance, figure):
    result = adapt(
        polyds.voronoi_mesh(L_SHAPE, 30), Problem(exact=CORNER, source=0), order, tolerance
    )
    assert is_proven(result)
    assert result.bound.error <= result.bound.total <= tolerance * L_NORM
    assert result.bound.total * result.solution.dofs ** (order / 2) < figure
    assert result.history[-1]["dofs"] == result.solution.dofs
    assert (result.mixed.method, result.mixed.mesh) == ("mixed_full", result.solution.mesh)


def kellogg():
    """Problem 11 of NIST's adaptive suite (W. F. Mitchell), with one cell for each quadrant."""
    pi, power, rho, s = np.pi, 0.1, np.pi / 4, -14.92256510455152
    quadrants = [
        (pi / 2 - s, "atan2(y, x)", rho - pi / 2),
        (rho, "atan2(-x, y) + pi/2", s - pi),
        (s, "atan2(-y, -x) + pi", -pi - rho),
        (pi / 2 - rho, "atan2(y, x) + 2*pi", -3 * pi / 2 - s),
    ]
    exact = {
        str(k): f"hypot(x, y)^{power} * cos({power * a}) * cos({power} * ({angle} + ({shift})))"
        for k, (a, angle, shift) in enumerate(quadrants)
    }
    points = [(x, y) for y in (-1, 0, 1) for x in (-1, 0, 1)]
    cells = [[4, 5, 8, 7], [3, 4, 7, 6], [0, 1, 4, 3], [1, 2, 5, 4]]
    mesh = polyds.Mesh(points, cells, regions={str(k): [k] for k in range(4)})
    return mesh, Problem(exact=exact, source=0, diffusion=np.array([161.4476387975881, 1] * 2))


def test_kelloggs_checkerboard():
    result = adapt(*kellogg(), 2, 0.01 / 0.565)
    assert is_proven(result)
    assert result.bound.error <= result.bound.total <= 0.01
    assert result.solution.dofs < 6000


def test_a_wave_front_reaches_the_optimal_rate():
    problem = Problem(exact="atan(200 * (hypot(x + 0.05, y + 0.05) - 0.7))")
    result = adapt(lloyd(50), problem, 2, 1e-2)
    assert result.converged and result.bound.guaranteed
    assert result.bound.error <= result.bound.total
    dofs, bounds = np.log([[entry["dofs"], entry["bound"]] for entry in result.history[-3:]]).T
    assert np.polyfit(dofs, bounds, 1)[0] < -0.95


def test_spe10_model_1():
    """The outside interval is from two adaptive runs on 51,000 cells."""
    path, box = external("reference/spe10_model1_permeability.txt"), [0, 0, 2500, 50]
    rules = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
    problem = Problem(diffusion={"raster": path, "extent": [0, 2500, 0, 50]}, boundary=rules)
    result = adapt(polyds.structured_mesh("squares", 100, rows=20, bounds=box), problem, 3, 0.06)
    low, high = polyds.flux_bounds(result.solution, result.mixed, "right")
    assert is_proven(result)
    assert low < 2.58860 and 2.58884 < high < low + 2.6 * 0.06**2


def test_curves_wells_lines_and_barriers_together():
    mesh = polyds.voronoi_mesh(
        circle(0, 0, 1, "far"),
        150,
        regions={"lens": circle(-0.4, 0.3, 0.25)},
        wells={"well": {"at": [0.4, 0.4], "radius": 0.01}},
        inner_lines={"river": [[-0.5, -0.3], [0.5, -0.3]]},
        barriers={"wall": [[-0.3, -0.6], [0.3, -0.6]]},
    )
    rules = [
        {"where": "well", "total_flux": 1},
        {"where": "river", "robin": {"coefficient": 3, "value": 0.2}},
        {"where": "far", "dirichlet": "sin(x)"},
    ]
    problem = Problem(diffusion={"lens": 20, "default": 1}, reaction=0.5, boundary=rules)
    coarse, fine = (adapt(mesh, problem, 3, tolerance) for tolerance in (1e-2, 1e-3))
    assert is_proven(coarse) and is_proven(fine)
    assert fine.solution.mesh.area == pytest.approx(np.pi * (1 - 1e-4), rel=1e-12)
    assert fine.solution.boundary_flux("well") == pytest.approx(1)
    assert fine.solution.boundary_flux("river") == pytest.approx(
        coarse.mixed.boundary_flux("river"), rel=1e-3
    )


def test_convection_gives_an_estimate_that_still_drives_refinement():
    problem = Problem(exact=CORNER, advection=["-y", "x"], source=SWIRL)
    result = adapt(polyds.voronoi_mesh(L_SHAPE, 30), problem, 2, 3e-3)
    assert result.converged and not result.bound.guaranteed
    assert result.bound.error < 3e-3 * L_NORM
    assert result.solution.dofs < 3000


@pytest.mark.parametrize("max_cells", [10, 60, 400])
def test_it_stops_within_max_cells(max_cells):
    with pytest.warns(PolydsWarning, match=f"max_cells = {max_cells}"):
        result = adapt(lloyd(50), Problem(exact=SINE), 1, 1e-6, max_cells)
    assert not result.converged
    assert 0.6 * max_cells < result.solution.mesh.cell_count <= max(max_cells, 50)


def test_it_stops_at_the_precision_of_the_coordinates():
    mesh = polyds.voronoi_mesh(np.add(L_SHAPE, 5e6).tolist(), 30)
    with pytest.warns(PolydsWarning, match=r"near \(5000000.*limit of the coordinates' precision"):
        result = adapt(mesh, Problem(source=1), 3, 1e-9)
    assert not result.converged
    assert result.bound.guaranteed and result.history[-1]["relative_bound"] < 2e-3


@expect_warnings
def test_it_stops_when_rounding_limits_the_bound():
    result = adapt(lloyd(50), Problem(exact="x*y"), 3, 1e-17)
    assert not result.converged and "precision" in result.reason
    assert result.solution.mesh.cell_count < 20_000


@pytest.mark.parametrize(
    "keys", [{"boundary": CAVITY}, {"point_sources": {"spring": {"at": [0.3, 0.4], "rate": 1}}}]
)
def test_infinite_energy_is_named(keys):
    with pytest.warns(PolydsWarning, match="infinite"):
        result = adapt(lloyd(50), Problem(**keys), 2, 1e-2)
    assert not result.converged
    assert result.solution.mesh.diameters.min() < 1e-6
    assert result.solution.mesh.cell_count < 5000


@pytest.mark.parametrize("level", [0, 293.15])
def test_a_constant_needs_no_refinement(level):
    result = adapt(lloyd(50), Problem(exact=level))
    assert result.converged and len(result.history) == 1


def test_each_step_is_logged_and_the_result_can_be_stored(caplog, tmp_path):
    problem = Problem(source=np.arange(50.0), diffusion=1 + np.arange(50) % 3)
    with caplog.at_level(logging.INFO, "polyds"):
        result = adapt(lloyd(50), problem, 2, 1e-2)
    assert caplog.text.count("adapt: step") == len(result.history) > 1
    assert result.mixed.boundary_flux() == pytest.approx(lloyd(50).areas @ np.arange(50))
    polyds.save_solution(tmp_path / "last.npz", result.solution)
    assert polyds.load_solution(tmp_path / "last.npz").integral() == result.solution.integral()


@pytest.mark.parametrize(
    "keys", [{"tolerance": 0}, {"tolerance": np.nan}, {"tolerance": "1e-3"}, {"max_cells": 0.5}]
)
def test_bad_limits_are_refused(keys):
    with pytest.raises(polyds.SolverError, match=next(iter(keys))):
        adapt(lloyd(50), Problem(source=1), **keys)
