"""Upwinding, dispersion and flows from other problems, against outside values."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc, erfcx
from support import METHODS, circle, expect_warnings, lloyd

import polyds
from polyds import PolydsWarning, Problem, ProblemError, evolve, solve
from polyds.solution.budget import budget
from polyds.solution.solution import result_of

ACROSS = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
SMOOTH = {"exact": "sin(2*x + 1)*cos(3*y)", "velocity": ["1 + y", "1 - x/2"]}


@pytest.mark.parametrize("diffusion", [1, 1e-3, 1e-8])
@pytest.mark.parametrize(
    ("method", "order"), [*(("mixed_full", r) for r in range(5)), ("mixed_reduced", 2)]
)
def test_the_rate_does_not_hang_on_the_diffusion(method, order, diffusion):
    problem = Problem(diffusion=diffusion, **SMOOTH)
    coarse, fine = (solve(lloyd(n), problem, method, order).errors()["p_l2"] for n in (36, 144))
    assert np.log2(coarse / fine) > order + (method == "mixed_full") - 0.2


@pytest.mark.parametrize("method", METHODS[1:])
def test_where_diffusion_dominates_the_plain_form_stays(method):
    hybrid, conforming = (
        solve(lloyd(36), Problem(**SMOOTH), method, formulation=form)
        for form in ("hybrid", "conforming")
    )
    assert hybrid.coefficients == pytest.approx(conforming.coefficients, abs=1e-9)


def test_the_warning_of_ds_points_to_the_mixed_method():
    with pytest.warns(PolydsWarning, match="Péclet.*mixed_full"):
        solve(lloyd(36), Problem(diffusion=1e-3, **SMOOTH))


@pytest.mark.parametrize("in_time", [False, True])
def test_a_diffusion_in_p_is_upwinded_too(in_time):
    keys = SMOOTH | {"exact": SMOOTH["exact"] + "*cos(t)" * in_time, "diffusion": "1e-4*(1 + p^2)"}
    arguments = lloyd(100), Problem(**keys)
    found = (
        evolve(*arguments, [0.1], "mixed_full", 2, 1e-3)[0]
        if in_time
        else solve(*arguments, "mixed_full")
    )
    assert found.errors(True)["p_l2"] < 1e-3


@cache
def aquifer():
    mesh = polyds.voronoi_mesh(
        circle(0, 0, 1, "far"),
        110,
        regions={"lens": circle(-0.4, 0.3, 0.25)},
        wells={
            "out": {"at": [0.4, 0.4], "radius": 0.03},
            "in": {"at": [0.1, -0.7], "radius": 0.05},
        },
        inner_lines={"river": [[-0.5, -0.3], [0.5, -0.3]]},
        iterations=20,
    )
    flow = Problem(
        diffusion={"lens": 20, "default": "1 + x^2"},
        source={"lens": -1, "default": "1 + sin(x)"},
        reaction={"lens": 2, "default": 0},
        point_sources={
            "pump": {"at": [-0.6, -0.6], "rate": -0.2},
            "spring": {"at": [0.7, 0], "rate": 0.1},
        },
        boundary=[
            {"where": "out", "total_flux": 1},
            {"where": "in", "total_flux": -0.5},
            {"where": "river", "robin": {"coefficient": 3, "value": "2 + 3*x"}},
            {"where": "far", "dirichlet": "2 + sin(x)"},
        ],
    )
    return polyds.refine(mesh, [3, 20, 50]), flow


def plume(**keys):
    return Problem(**{"velocity": aquifer()[1], "dispersivity": [0.02, 0.002]} | keys)


@expect_warnings
@pytest.mark.parametrize(
    ("method", "order"),
    [("mixed_full", 0), ("mixed_full", 1), ("mixed_full", 3), ("mixed_reduced", 2)],
)
def test_a_constant_stays_constant_in_a_computed_flow(method, order):
    problem = plume(
        source={"lens": 0, "default": "7*(1 + sin(x))"},
        point_sources={"spring": {"at": [0.7, 0], "rate": 0.7}},
        boundary=[{"where": ["far", "river", "in", "out"], "inflow": 7}],
    )
    mesh = aquifer()[0]
    found = solve(mesh, problem, method, order)
    assert abs(found.p(mesh.centroids) - 7).max() < 1e-9
    assert found.boundary_flux("out") == pytest.approx(7, rel=1e-9)


@expect_warnings
@pytest.mark.parametrize("method", METHODS)
def test_the_budget_of_a_solute_closes(method):
    problem = plume(storage=0.3, reaction=0.1, boundary=[{"where": "river", "inflow": 1}])
    (found,) = evolve(aquifer()[0], problem, [0.02], method, 1, 1e-2)
    items = {item.name: item for item in budget(result_of(found))}
    assert items["river"].inflow > 0.1 and {"out", "in"} <= items.keys()
    assert items[""].inflow == pytest.approx(items[""].outflow, rel=1e-9)


@expect_warnings
def test_ogata_and_banks_at_a_high_peclet_number():
    """|b| h / D is 125."""
    d, time = 2e-4, 0.5
    mesh = polyds.structured_mesh("squares", 40, rows=1, bounds=[0, 0, 1, 0.025])
    rules = [{"where": "left", "dirichlet": 1}, {"where": "right", "inflow": 0}]
    (found,) = evolve(
        mesh, Problem(diffusion=d, velocity=[1, 0], boundary=rules), [time], "mixed_full", 4, 1e-4
    )
    x, spread = np.linspace(0, 1, 401), 2 * np.sqrt(d * time)
    exact = erfc((x - time) / spread) + np.exp(-(((x - time) / spread) ** 2)) * erfcx(
        (x + time) / spread
    )
    assert abs(found.p(np.c_[x, 0.01 + 0 * x]) - exact / 2).max() < 1e-2


@expect_warnings
def test_smith_and_huttons_outlet_mirrors_the_inlet():
    rules = [
        {"where": "y == 0 and x < 0", "dirichlet": "1 + tanh(10*(2*x + 1))"},
        {"where": "y == 0 and x > 0", "inflow": 0},
        {"where": "all", "dirichlet": "1 - tanh(10)"},
    ]
    problem = Problem(diffusion=1e-6, velocity=["2*y*(1 - x^2)", "-2*x*(1 - y^2)"], boundary=rules)
    mesh = polyds.voronoi_mesh([[-1, 0], [0, 0], [1, 0], [1, 1], [-1, 1]], 800, iterations=30)
    x = np.linspace(0.02, 0.98, 97)
    found = solve(mesh, problem, "mixed_full", 3).p(np.c_[x, 0 * x])
    assert abs(found - 1 - np.tanh(10 * (1 - 2 * x))).max() < 5e-3


@expect_warnings
def test_hemkers_layer():
    """Its width at x = 4 is Augustin and others' (2011)."""
    domain = {"difference": [{"rectangle": [-3, -3, 9, 3]}, circle(0, 0, 1, "body")]}
    mesh = polyds.voronoi_mesh(domain, 250, iterations=20)
    for _ in range(4):
        x, y = mesh.centroids.T
        is_near = (abs(y - 1) < mesh.diameters / 2 + 0.02) & (x > -0.7) & (x < 4.5)
        mesh = polyds.refine(mesh, is_near)
    rules = [{"where": "body", "dirichlet": 1}, {"where": "left", "dirichlet": 0}]
    problem = Problem(
        diffusion=1e-4, velocity=[1, 0], boundary=[*rules, {"where": "all", "inflow": 0}]
    )
    y = np.linspace(0.8, 1.2, 2001)
    p = solve(mesh, problem, "mixed_full", 3).p(np.c_[4 + 0 * y, y])
    assert np.ptp(y[(p > 0.1) & (p < 0.9)]) == pytest.approx(0.0723, rel=0.05)


@expect_warnings
def test_the_plume_of_mt3dms_problem_3():
    """Against Wilson and Miller's closed form, in a flow that is computed."""
    thickness, porosity, speed, along, across, rate, time = 10, 0.3, 1 / 3, 10, 3, 1000, 365
    water = thickness * porosity
    mesh = polyds.structured_mesh("squares", 23, rows=15, bounds=[-110, -150, 350, 150])
    flow = Problem(diffusion=water * speed * 460, boundary=ACROSS)
    source = {"leak": {"at": [0, 0], "rate": rate}}
    problem = Problem(
        velocity=flow, storage=water, dispersivity=[along, across], point_sources=source
    )
    (found,) = evolve(mesh, problem, [time], "mixed_full", 3, 1e-3)

    def exact(x, y):
        def pulse(t):
            spread = (x - speed * t) ** 2 / along + y**2 / across
            return np.exp(-spread / (4 * speed * t)) / (
                4 * np.pi * speed * t * np.sqrt(along * across)
            )

        return rate / water * quad(pulse, 0, time)[0]

    points = [(61, 1), (95, 15), (125, 3), (155, 25), (55, -32)]
    assert found.p(points) == pytest.approx([exact(*point) for point in points], rel=1e-2)


@pytest.mark.parametrize("method", METHODS[:2])
def test_dispersion_is_the_tensor_that_it_says(method):
    """With b = (3, 4), αL = 0.5 and αT = 0.1."""
    keys = {"exact": "exp(x)*sin(y)", "velocity": [3, 4]}
    tensor = [[0.01 + 0.5 + 0.72, 0.96], [0.96, 0.01 + 0.5 + 1.28]]
    found = solve(lloyd(36), Problem(dispersivity=[0.5, 0.1], diffusion=0.01, **keys), method)
    expected = solve(lloyd(36), Problem(diffusion=tensor, **keys), method)
    assert found.coefficients == pytest.approx(expected.coefficients, abs=1e-6)
    turning = Problem(dispersivity=["0.5 + x", 0.3], exact=keys["exact"], velocity=["1 + y", "x"])
    assert solve(lloyd(36), turning, method, 4).errors(True)["p_l2"] < 1e-7


def test_no_transverse_dispersion_is_no_trouble():
    """−αL p″ + p′ + p = 0, with p − αL p′ = 1 at the inlet and p′ = 0 at the outlet."""
    keys = {"dispersivity": [0.1, 0], "reaction": 1, "boundary": {"where": "left", "inflow": 1}}
    found = solve(lloyd(36), Problem(velocity=Problem(boundary=ACROSS), **keys), "mixed_full", 3)
    a = np.sqrt(1.4)
    outlet = 4 * a * np.exp(5) / ((1 + a) ** 2 * np.exp(5 * a) - (1 - a) ** 2 * np.exp(-5 * a))
    assert found.boundary_flux("right") == pytest.approx(outlet, rel=1e-5)


def test_an_undershoot_is_reported_with_its_size():
    mesh = polyds.voronoi_mesh([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0.4]], 50)
    rules = [{"where": "x == 0 and y < 0.4", "inflow": 1}, {"where": "all", "inflow": 0}]
    with pytest.warns(PolydsWarning, match=r"p (under|over)shoots by 0\.\d+ near") as caught:
        found = solve(
            mesh, Problem(diffusion=1e-8, velocity=[1, 0.3], boundary=rules), "mixed_full"
        )
    size = float(str(caught[0].message).split()[3])
    least, greatest = (found.answer({kind: "domain"}) for kind in ("least", "greatest"))
    assert size == pytest.approx(max(-least, greatest - 1), rel=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_starts_from_its_steady_state_stays_there(method):
    keys = {"diffusion": 1 + np.arange(36) % 3, "source": 1, "boundary": ACROSS}
    mesh, natural = lloyd(36), Problem(**keys)
    (later,) = evolve(mesh, Problem(initial=natural, **keys), [1e-3], method)
    assert later.coefficients == pytest.approx(solve(mesh, natural, method).coefficients, abs=1e-8)


def test_initial_values_from_another_mesh_and_another_time():
    disc, mode = circle(0, 0, 1), "1 - x^2 - y^2"
    (earlier,) = evolve(
        polyds.voronoi_mesh(disc, 20), Problem(exact=f"({mode})*(1 + t)"), [1], order=3
    )
    (start,) = evolve(polyds.voronoi_mesh(disc, 30, seed=2), Problem(initial=earlier), [0], order=3)
    assert start.p([0.3, 0.4]) == pytest.approx(1.5, abs=1e-5)
    with pytest.raises(ProblemError, match=r"initial: .* is outside the mesh of that solution"):
        evolve(polyds.voronoi_mesh(circle(0, 0, 2), 20), Problem(initial=earlier), [0])


@expect_warnings
def test_a_flow_follows_refinement():
    """Two layers in parallel carry 1 and 3, and p = e^(−x/b) in each."""
    mesh = polyds.structured_mesh("squares", 2)
    flow = Problem(diffusion=np.where(mesh.centroids[:, 1] > 0.5, 3.0, 1.0), boundary=ACROSS)
    keys = {"diffusion": 1e-9, "reaction": 1, "boundary": {"where": "left", "inflow": 1}}
    finer = polyds.adapt(mesh, Problem(velocity=flow, **keys | {"diffusion": 1}), 2, 1e-2)
    assert finer.solution.mesh.cell_count > 4 and finer.mixed.boundary_flux(
        "left"
    ) == pytest.approx(-2)
    found = solve(mesh, Problem(velocity=solve(mesh, flow), **keys), "mixed_full", 5)
    assert found.boundary_flux("right") == pytest.approx((np.exp(-1) + 3 * np.exp(-1 / 3)) / 2)


@expect_warnings
@pytest.mark.parametrize("method", METHODS[:2])
def test_a_stored_solution_of_a_chain_opens_whole(method, tmp_path):
    mesh, start = lloyd(36), solve(lloyd(50), Problem(source=1))
    flow = Problem(
        diffusion={"raster": [[1, 2]], "extent": [0, 1, 0, 1]}, source=-1, boundary=ACROSS
    )
    problem = Problem(velocity=flow, dispersivity=[0.1, 0.01], initial=start)
    (found,) = evolve(mesh, problem, [0.1], method, 1, 1e-2)
    polyds.save_solution(tmp_path / "plume.npz", found)
    loaded = polyds.load_solution(tmp_path / "plume.npz")
    assert np.array_equal(loaded.u(mesh.centroids), found.u(mesh.centroids))
    assert np.array_equal(loaded.mass_balance(), found.mass_balance())
    (again,) = evolve(loaded.mesh, loaded.problem, [0.1], method, 1, 1e-2)
    assert again.integral() == pytest.approx(found.integral(), rel=1e-10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"velocity": Problem()}, "needs `diffusion` or `dispersivity`"),
        ({"dispersivity": [1, 1]}, "dispersivity: needs a `velocity`"),
        ({"boundary": {"where": "all", "inflow": 1}}, r"boundary\[0\].inflow: needs a `velocity`"),
        ({"velocity": ["p", 0], "boundary": {"where": "all", "inflow": 1}}, "depends on p"),
        ({"velocity": [1, 0], "dispersivity": [1, -1]}, "dispersivity: is negative"),
        (
            {"velocity": Problem(source="t"), "diffusion": 1},
            "velocity.problem.source: depends on t",
        ),
        ({"initial": Problem(source="t")}, "initial.problem.source: depends on t"),
        ({"velocity": Problem(diffusion={"a": 1}), "diffusion": 1}, "velocity.problem: diffusion"),
    ],
)
def test_what_makes_no_sense_is_refused(keys, message):
    with pytest.raises(ProblemError, match=message):
        solve(lloyd(36), Problem(**keys), "mixed_full")
