"""Seepage with a water table.

`POLYDS_LONG_TESTS=1` asks the dams for a discharge to 0.1% and an exit point to 1% of the height.
"""

import os

import numpy as np
import pytest
from support import METHODS, circle

import polyds
from polyds import PolydsWarning, Problem, ProblemError, adapt, solve

SHARE = 1e-3 if os.environ.get("POLYDS_LONG_TESTS") else 1e-2


def box(*bounds, cells=40, **keys):
    return polyds.voronoi_mesh({"rectangle": list(bounds)}, cells, **keys)


def dam(upstream, downstream, *more, **keys):
    levels = [
        {"where": "left", "water_level": upstream},
        {"where": "right", "water_level": downstream},
    ]
    return Problem(free_surface=True, boundary=[*levels, *more], **keys)


def holds(answer, truth):
    return answer.low <= truth <= answer.high and not answer.guaranteed


@pytest.mark.parametrize(
    ("length", "high", "low", "exit_point", "order"),
    [(0.5, 1, 0.5, 0.662382, 2), (16, 24, 4, 12.70591, 3), (1, 1, 0, 0.368238, 4)],
)
def test_rectangular_dams(length, high, low, exit_point, order):
    """Charny's discharge, and Polubarinova-Kochina's exit point."""
    discharge = (high**2 - low**2) / (2 * length)
    asked = {"q": {"flux": "right", "within": SHARE * discharge}}
    asked["exit"] = {"exit": "right", "within": 10 * SHARE * high}
    result = adapt(box(0, 0, length, high), dam(high, low), order, answers=asked)
    assert result.converged and holds(result.answers["q"], discharge)
    assert holds(found := result.answers["exit"], exit_point) and found.x == length
    assert result.mixed.boundary_flux("right") == pytest.approx(discharge, rel=SHARE)
    assert np.abs(result.mixed.mass_balance()).max() < 1e-10 * discharge
    assert abs(result.solution.boundary_flux("all")) < 1e-10 * discharge
    start, end, outside = result.solution.free_surface([0, length, 2 * length])
    assert (
        start == high and end == pytest.approx(found.value, abs=1e-3 * high) and np.isnan(outside)
    )


def test_a_levee_on_a_sheet_pile():
    """The pile ends under the tighter fill, where p is so singular that halving cells is no use."""
    levee = [[-17, 10], [17, 10], [2, 15], [-2, 15]]
    outline = [[-40, 0], [40, 0], [40, 10], *levee[1:], levee[0], [-40, 10]]
    mesh = polyds.voronoi_mesh(
        outline, 60, regions={"levee": levee}, barriers={"pile": [[0, 10], [0, 4]]}
    )
    rules = [
        {"where": "x < -2 and y >= 10", "water_level": 14},
        {"where": "x > 2 and y >= 10", "water_level": 10, "name": "land"},
    ]
    problem = Problem(free_surface=True, diffusion={"levee": 0.5, "default": 10}, boundary=rules)
    coarse, fine = (
        adapt(mesh, problem, 2, answers={"q": {"flux": "land", "within": within}}, max_cells=2500)
        for within in (0.4, 0.15)
    )
    assert fine.converged and holds(coarse.answers["q"], fine.answers["q"].value)
    assert fine.solution.mesh.diameters.min() < 1e-4


def test_a_zoned_dam_with_a_toe_drain():
    """The core holds back all but what would pass it alone, between open water and the air."""
    core = [[22, 0], [30, 0], [27, 12], [25, 12]]
    mesh = polyds.voronoi_mesh(
        [[0, 0], [42, 0], [52, 0], [28, 12], [24, 12]], 100, regions={"core": core}
    )
    rules = [
        {"where": "x < 25 and y > 0 and y < 12", "water_level": 10},
        {"where": "x > 27 and y > 0 and y < 12", "water_level": 0},
    ]
    drain = {"where": "x > 42 and y == 0", "water_level": 0, "name": "drain"}
    problem = Problem(
        free_surface=True, diffusion={"core": 1e-3, "default": 1}, boundary=[*rules, drain]
    )
    result = adapt(mesh, problem, 2, answers={"q": {"flux": "drain", "within": 8e-3 * SHARE}})
    alone = Problem(
        free_surface=True, diffusion=1e-3, boundary=[rules[0] | {"name": "in"}, rules[1]]
    )
    inflow = adapt(
        polyds.voronoi_mesh(core, 40), alone, 2, answers={"q": {"flux": "in", "within": 4e-5}}
    )
    found, core_alone = result.answers["q"], inflow.answers["q"]
    assert result.converged and found.low < -core_alone.low and -core_alone.high < found.high
    assert result.solution.free_surface(21) == pytest.approx(10, abs=0.02)
    assert result.solution.free_surface(35) < 0.5


def test_kozenys_parabola():
    """Over a drain from x = 0 on, the water table is y² = y₀² − 2 y₀ x, and the discharge y₀."""
    head = "sqrt(hypot(x, y) - x)"
    rules = [
        {"where": "y == 0 and x > 0", "water_level": 0, "name": "drain"},
        {"where": "left", "dirichlet": head},
    ]
    mesh = polyds.voronoi_mesh([[-4, 0], [0, 0], [2, 0], [2, 3], [-4, 3]], 40)
    result = adapt(
        mesh,
        Problem(free_surface=True, boundary=rules),
        3,
        answers={"q": {"flux": "drain", "within": 5e-3}},
    )
    x = np.array([-3, -1, 0])
    assert holds(result.answers["q"], 1)
    for solution in (result.solution, result.mixed):
        assert solution.free_surface(x) == pytest.approx(np.sqrt(1 - 2 * x), abs=0.01)


@pytest.mark.parametrize(
    ("bounds", "problem", "discharge"),
    [
        ((0, 0, 10, 6), dam(5, 1, diffusion=[[10, 0], [0, 1]]), 12),
        ((5e5, 300, 5e5 + 16, 326), dam(324, 304, diffusion=1e-5), 17.5e-5),
        ((0.1, 0, 30, 10), dam(9, 3, axisymmetric=True), 72 * np.pi / np.log(300)),
        ((0, 0, 10, 6), dam(2, 2, {"where": "top", "flux": -0.1}), 0.5),
    ],
    ids=["anisotropic", "far from the origin", "a well", "rain"],
)
def test_charnys_discharge_holds_more_widely(bounds, problem, discharge):
    result = adapt(
        box(*bounds), problem, 2, answers={"q": {"flux": "right", "within": discharge / 40}}
    )
    assert result.converged and holds(result.answers["q"], discharge)


@pytest.mark.parametrize("method", METHODS)
def test_a_solve_on_a_given_mesh_is_stored_whole(method, tmp_path):
    polyds.save_solution(
        tmp_path / "p.npz", solve(box(0, 0, 1, 1, cells=200), dam(0.9, 0.3), method)
    )
    solution = polyds.load_solution(tmp_path / "p.npz")
    assert solution.boundary_flux("right") == pytest.approx(0.36, rel=0.02)
    assert solution.p([[0, 0.5], [1, 0.1]]) == pytest.approx(
        [0.9, 0.3], abs=1e-2 if method != "ds" else 1e-12
    )
    assert solution.p([0.9, 0.95]) < 0.95 and np.abs(solution.u([0.9, 0.95])).max() < 1e-3
    assert 0.3 < solution.answer({"exit": "right"}) < solution.free_surface(0.5) < 0.9
    assert solution.to_pyvista()["pressure_head"].max() == pytest.approx(0.9, abs=0.01)


def test_water_at_rest_and_confined_flow_are_exact():
    still = solve(box(0, 0, 2, 1), dam(0.6, 0.6))
    assert still.free_surface([0.3, 1.7]) == pytest.approx(0.6, abs=1e-9)
    assert still.answer({"exit": "right"}) == pytest.approx(0.6, abs=2e-3)
    with pytest.warns(PolydsWarning, match="these edges are dry"):
        assert np.isnan(still.answer({"exit": "top"}))
    assert solve(box(0, 0, 2, 1), dam(9, 5)).boundary_flux("right") == pytest.approx(2)


def test_a_liner_and_a_tunnel():
    """Behind a tight liner the water stands at its own level, so ∫ (p − p beyond) dy / R passes."""
    mesh = box(0, 0, 2, 1, inner_lines={"liner": [[1, 0], [1, 1]]}, cells=200)
    solution = solve(mesh, dam(5, 3, {"where": "liner", "resistance_across": 1e4}))
    assert solution.boundary_flux("right") == pytest.approx(2 / 10002)
    mesh = polyds.voronoi_mesh(
        {"difference": [{"rectangle": [0, 0, 40, 20]}, circle(20, 8, 2, "tunnel")]}, 100
    )
    drained = solve(mesh, dam(16, 16, {"where": "tunnel", "water_level": 0}), "mixed_full")
    assert drained.free_surface(20) <= 10.5 < drained.free_surface(10) < 16
    assert drained.trace([[1, 5]])[0].end == "tunnel"


def test_a_solute_follows_the_seepage():
    plume = Problem(
        velocity=dam(0.9, 0.3), dispersivity=[0.05, 0.01], boundary=[{"where": "left", "inflow": 1}]
    )
    solution = solve(box(0, 0, 1, 1, cells=100), plume, "mixed_full", 1)
    assert solution.p([0.5, 0.2]) == pytest.approx(1, abs=1e-6)
    assert solution.boundary_flux("right") == pytest.approx(0.36, rel=0.03)


def test_faults_are_named():
    mesh, plain = box(0, 0, 2, 1), Problem(source=1)
    for refused, message in [
        (
            lambda: Problem(boundary=[{"where": "left", "water_level": 1}]),
            "needs `free_surface: true`",
        ),
        (lambda: dam(1, 0, velocity=[1, 0]), "cannot be combined with `velocity`"),
        (
            lambda: dam(1, 0, {"where": "crack", "conductance_along": 1}),
            "free_surface: .* `conductance_along`",
        ),
        (lambda: polyds.evolve(mesh, dam(1, 0), [1]), "free_surface: .* `times`"),
        (lambda: polyds.eigenmodes(mesh, dam(1, 0)), "free_surface: .* `eigenvalues`"),
        (lambda: polyds.assemble(mesh, dam(1, 0)), "depends on p, but assemble"),
        (lambda: solve(mesh, plain).free_surface(1), "needs a problem with `free_surface: true`"),
        (lambda: solve(mesh, plain).answer({"exit": "left"}), "needs a problem with `free_surface"),
        (
            lambda: solve(mesh, dam(0.5, 0.2), "mixed_full").trace([[1, 0.9]]),
            r"\(1, 0.9\) is in dry",
        ),
        (
            lambda: solve(mesh, dam(0.5, 0.5, source=-5)),
            "a sink takes water where the ground is dry",
        ),
        (lambda: solve(box(0, 10, 2, 11), Problem(free_surface=True)), "all the ground is dry"),
    ]:
        with pytest.raises(ProblemError, match=message):
            refused()
    with pytest.raises(polyds.SolverError, match="no water table was found"):
        solve(box(0, 10, 2, 11), dam(1, 0.5))


def test_a_face_that_seeps_at_single_points():
    """Behind a tight core, so little reaches the toe that only one Gauss point of it is wet."""
    core = [[20, 0], [30, 0], [27, 12], [25, 12]]
    mesh = polyds.voronoi_mesh([[0, 0], [52, 0], [28, 12], [24, 12]], 70, regions={"core": core})
    rules = [
        {"where": "x < 24 and y > 0", "water_level": 6},
        {"where": "x > 28 and y > 0", "water_level": 0, "name": "face"},
    ]
    problem = Problem(
        free_surface=True, diffusion={"core": 1e-4, "default": [[16, 0], [0, 1]]}, boundary=rules
    )
    result = adapt(
        mesh, problem, 3, max_cells=500, answers={"exit": {"exit": "face", "within": 0.3}}
    )
    assert result.converged and result.answers["exit"].value < 0.3
    flow = result.solution.boundary_flux("face")
    assert flow > 0 and result.mixed.boundary_flux("face") == pytest.approx(flow, rel=0.05)
