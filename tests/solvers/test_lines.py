"""Lines with a resistance across them or a conductance along them."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import METHODS, circle, expect_warnings, external, lloyd, rates, theory

import polyds
from polyds import Problem, ProblemError, adapt, bound_answer, error_bound, evolve, solve
from polyds.solution.budget import budget
from polyds.solution.solution import result_of

KINDS = ["resistance_across", "conductance_along"]
ACROSS = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
RIM = {"between": ["core", "default"]}
LINES = {"wall": [[0.4, 0], [0.4, 1]], "crack": [[0, 0.3], [1, 0.3]]}
CROSS = polyds.voronoi_mesh(cells=40, inner_lines=LINES)
DISCS = [
    polyds.voronoi_mesh({"rectangle": [-1, -1, 1, 1]}, cells, regions={"core": circle(0, 0, 0.5)})
    for cells in (80, 640)
]


def across(**lines):
    kinds = {"wall": KINDS[0], "crack": KINDS[1]}
    return [*ACROSS, *({"where": name, kinds[name]: value} for name, value in lines.items())]


def items(solution):
    return {(item.kind, item.name): item for item in budget(result_of(solution))}


def coated_disc(kind, value=0.3, k=5.0, a=0.5):
    plain = k / (1 + k * value / a) if kind == KINDS[0] else k + value / a
    c = (1 - plain) / (1 + plain)
    inside = (1 + c) * (plain / k if kind == KINDS[0] else 1)
    return Problem(
        exact={"core": f"{inside} * x", "default": f"x * (1 + {a * a * c} / (x^2 + y^2))"},
        diffusion={"core": k, "default": 1},
        source=0,
        boundary=[{"where": "all", "dirichlet": "exact"}, {"where": RIM, kind: value}],
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("method", "order"), [("ds", 2), ("ds", 3), ("mixed_full", 1), ("mixed_reduced", 3)]
)
def test_a_coated_disc_has_the_full_rate(kind, method, order):
    found = rates(DISCS, [solve(mesh, coated_disc(kind), method, order).errors() for mesh in DISCS])
    for name, rate in theory(method, order).items():
        assert name == "div_l2" or found[name] > rate - 0.3


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_on_a_coated_disc_is_sharp(kind):
    bound = error_bound(*(solve(DISCS[0], coated_disc(kind), m, 3) for m in METHODS[:2]))
    assert bound.guaranteed and bound.error <= bound.total < 1.5 * bound.error


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("ds", {"solver": "cg"}),
        *(
            ("mixed_full", {key: value})
            for key, value in [
                ("solver", "cg"),
                ("solver", "superlu"),
                ("formulation", "conforming"),
            ]
        ),
    ],
)
def test_every_solver_agrees(kind, method, options):
    usual, other = (solve(DISCS[0], coated_disc(kind), method, 2, **o) for o in ({}, options))
    assert other.coefficients == pytest.approx(usual.coefficients, abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("resistance", [0, 1e-14, 1e-7, 0.5, 1e8])
def test_resistances_add_in_series(method, resistance):
    solution, flow = (
        solve(CROSS, Problem(boundary=across(wall=resistance)), method),
        1 / (1 + resistance),
    )
    assert solution.boundary_flux("right") == pytest.approx(flow, rel=1e-6)
    left, right = solution.p([[0.4 - 1e-9, 0.7], [0.4 + 1e-9, 0.7]])
    assert left - right == pytest.approx(resistance * flow, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("conductance", [0, 1e-12, 2, 1e8])
def test_a_crack_adds_in_parallel_and_the_budget_counts_it(method, conductance):
    found = items(solve(CROSS, Problem(boundary=across(crack=conductance)), method))
    assert found["rule", "right"].outflow == pytest.approx(1 + conductance, rel=1e-10)
    assert found["total", ""][2:] == pytest.approx([1 + conductance] * 2, rel=1e-10)
    assert found["along line", "crack"].inflow == pytest.approx(conductance, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_resistance_cuts_a_crack(method):
    """Each half is so conductive that it all but holds its side's level."""
    solution = solve(CROSS, Problem(boundary=across(wall=1e4, crack=1e4)), method)
    assert solution.boundary_flux("right") == pytest.approx(1e-4, rel=1e-3)
    assert items(solution)["across line", "wall"].inflow == pytest.approx(1e-4, rel=1e-3)


def test_one_crack_has_ngsolves_discharge():
    mesh = polyds.voronoi_mesh(cells=60, inner_lines={"crack": [[0.2, 0.3], [0.8, 0.7]]})
    asked = {"q": {"flux": "right", "within": 1e-6}}
    result = adapt(mesh, Problem(boundary=across(crack=1)), answers=asked)
    found, (low, high) = (
        result.answers["q"],
        polyds.flux_bounds(result.solution, result.mixed, "right"),
    )
    assert result.converged and found.guaranteed
    assert found.low - 5e-7 <= 1.196613 <= found.high + 5e-7 and low <= found.value <= high + 1e-9


REGULAR = [[0, 4, 8, 4], [4, 0, 4, 8], [4, 6, 8, 6], [6, 4, 6, 8], [4, 5, 6, 5], [5, 4, 5, 6]]
BLOCKING = [[0.15, 0.9167, 0.4, 0.5], [0.65, 0.8333, 0.849723, 0.167625]]
CONDUCTIVE = [[0.05, 0.416, 0.22, 0.0624], [0.05, 0.275, 0.25, 0.135], [0.15, 0.63, 0.45, 0.09]]
CONDUCTIVE += [[0.7, 0.235, 0.849723, 0.167625], [0.6, 0.38, 0.85, 0.2675]]
CONDUCTIVE += [
    [0.35, 0.9714, 0.8, 0.7143],
    [0.75, 0.9574, 0.95, 0.8155],
    [0.15, 0.8363, 0.4, 0.9727],
]


@pytest.mark.parametrize(
    "name", ["regular_blocking", "regular_conductive", "complex_top_to_bottom"]
)
def test_the_networks_of_flemisch_et_al(name):
    x, y, p = np.loadtxt(external(f"reference/fractures/{name}.csv"), delimiter=",", skiprows=1).T
    if name.startswith("regular"):
        groups = {KINDS[name.endswith("conductive")]: np.divide(REGULAR, 8)}
        rules = [{"where": "left", "flux": -1}, {"where": "right", "dirichlet": 1}]
    else:
        groups = dict(zip(KINDS, (BLOCKING, CONDUCTIVE), strict=True))
        rules = [{"where": "top", "dirichlet": 4}, {"where": "bottom", "dirichlet": 1}]
    lines = {
        f"{kind}{k}": np.reshape(own, (2, 2)).tolist()
        for kind in groups
        for k, own in enumerate(groups[kind])
    }
    rules += [{"where": [line for line in lines if kind in line], kind: 1} for kind in groups]
    result = adapt(
        polyds.voronoi_mesh(cells=200, inner_lines=lines), Problem(boundary=rules), 3, 0.05
    )
    # One point of the complex network's profile lies on a jump.
    away = np.abs(x - 0.323) > 1e-3
    for solution in (result.solution, result.mixed):
        assert np.abs(solution.p(np.c_[x, y]) - p)[away].max() < (
            0.005 if "regular" in name else 0.01
        ) * np.ptp(p)


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_crack_that_ends_in_a_well_takes_its_level(method):
    """A far better conductor than the ground carries all the rate, at the drop of its length."""
    keys = {"wells": {"well": {"at": [0.5, 0.5], "radius": 0.1}}}
    mesh = polyds.voronoi_mesh(cells=80, inner_lines={"crack": [[0, 0.5], [0.4, 0.5]]}, **keys)
    rules = [ACROSS[0], {"where": "well", "total_flux": 1e6}, {"where": "crack", KINDS[1]: 1e6}]
    solution = solve(mesh, Problem(boundary=rules), method)
    assert solution.answer({"mean": "well"}) == pytest.approx(1 - 0.4, abs=1e-3)
    assert solution.boundary_flux("left") == pytest.approx(-1e6)
    pair = [solve(mesh, solution.problem, own) for own in METHODS[:2]]
    level = bound_answer(*pair, {"mean": "well"})
    assert level.guaranteed and 0.6 - 1e-5 < level.low < level.high < 0.6 + 1e-5


def test_p_may_be_given_two_levels_where_a_resistance_meets_the_boundary():
    rules = [{"where": "y == 1 and x < 0.4", "dirichlet": 1}, {"where": "top", "dirichlet": 0}]
    problem = Problem(boundary=[*rules, {"where": "wall", KINDS[0]: 1}])
    assert error_bound(*(solve(CROSS, problem, method) for method in METHODS[:2])).guaranteed


def test_modes_and_cooling_across_a_resistance():
    """sin(k x) on the left and sin(k (1 − x)) on the right decay as exp(−k² t)."""
    k = brentq(lambda k: np.tan(0.4 * k) + np.tan(0.6 * k) + 0.5 * k, 2.63, 3.9)
    mode = f"where(x < 0.4, sin({k}*x) / {np.cos(0.4 * k)}, -sin({k}*(1 - x)) / {np.cos(0.6 * k)})"
    rules = [{"where": ["left", "right"], "dirichlet": 0}, {"where": "wall", KINDS[0]: 0.5}]
    problem = Problem(boundary=rules, initial=mode)
    assert polyds.eigenmodes(CROSS, problem, 1, 4).values[0] == pytest.approx(k**2, rel=1e-7)
    for method in METHODS[:2]:
        (solution,) = evolve(CROSS, problem, [0.1], method, 4)
        expected = np.sin(0.2 * k) / np.cos(0.4 * k) * np.exp(-0.1 * k**2)
        assert solution.p([0.2, 0.8]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("method", METHODS[:2])
def test_lines_may_change_in_time_beside_terms_in_p(method):
    """With no storage, each moment is steady."""
    (late,) = evolve(CROSS, Problem(boundary=across(crack="1 + t"), storage=0), [2], method)
    assert late.boundary_flux("right") == pytest.approx(4)

    # With D = 1 + p, the potential p + p²/2 is linear on each side.
    def left_over(flow):
        near, far = np.sqrt(4 - 0.8 * flow), np.sqrt(1 + 1.2 * flow)
        return near - far - 0.5 * flow

    solution = solve(CROSS, Problem(boundary=across(wall=0.5), diffusion="1 + p"), method, 4)
    assert solution.boundary_flux("right") == pytest.approx(brentq(left_over, 0, 3), rel=1e-6)


def test_the_assembled_matrix_has_the_lines():
    system = polyds.assemble(CROSS, Problem(boundary=across(wall=0.5, crack=2)))
    free, matrix = system.free, system.stiffness.toarray()
    found = system.solution(np.linalg.solve(matrix[free][:, free], -(matrix @ system.given)[free]))
    assert found.coefficients == pytest.approx(solve(CROSS, found.problem).coefficients)


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_jump_is_stored_and_shown(method, tmp_path):
    solution = solve(CROSS, Problem(boundary=across(wall=1, crack=1e-9)), method)
    polyds.save_solution(tmp_path / "p.npz", solution)
    stored = polyds.load_solution(tmp_path / "p.npz")
    assert items(stored) == items(solution)
    grid = stored.to_pyvista()
    on_wall = grid["p"][np.abs(grid.points[:, 0] - 0.4) < 1e-12]
    assert np.unique(on_wall.round(6)) == pytest.approx([0.3, 0.8])


def test_paths_and_solutes_cross_a_resistance():
    flow = Problem(boundary=across(wall=1))
    (path,) = solve(CROSS, flow, "mixed_full").trace([[0, 0.6]])
    assert (path.end, path.time) == ("right", pytest.approx(2))
    plume = Problem(velocity=flow, diffusion=1e-3, boundary=[{"where": "left", "inflow": 1}])
    assert solve(CROSS, plume, "mixed_full").p([0.9, 0.5]) == pytest.approx(1)


@expect_warnings
def test_a_line_that_jumps_within_an_edge_gives_an_estimate():
    problem = Problem(boundary=across(crack="where(abs(x - 0.77) < 1e-6, 1e-9, 1)"))
    bound = error_bound(*(solve(CROSS, problem, method) for method in METHODS[:2]))
    assert "conductance_along: it varies too sharply" in bound.reason


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"where": "top", KINDS[0]: 1}, r"needs cells on both sides, but 'top' is on the boundary"),
        ({"where": "wall", KINDS[0]: -1}, r"resistance_across: is not positive at \(0.4, "),
        ({"where": "crack", KINDS[1]: "x - 0.5"}, "conductance_along: is not positive"),
        ({"where": "wall", KINDS[0]: "1 + p"}, "cannot depend on p"),
        ({"where": {"between": ["a"]}, KINDS[0]: 1}, "with two regions"),
        ({"where": {"between": ["a", "default"]}, KINDS[0]: 1}, "the mesh has no region 'a'"),
    ],
)
def test_a_bad_line_is_refused(rule, message):
    with pytest.raises(ProblemError, match=message):
        solve(CROSS, Problem(boundary=[*ACROSS, rule]))


@pytest.mark.parametrize("kinds", [KINDS, KINDS[::-1]])
def test_an_edge_cannot_both_resist_and_conduct(kinds):
    rules = [{"where": "wall", kinds[0]: 1}, {"where": ["wall", "crack"], kinds[1]: 1}]
    with pytest.raises(ProblemError, match=rf"runs along 'wall', which has `{kinds[0]}`, at \(0.4"):
        solve(CROSS, Problem(boundary=[*ACROSS, *rules]))


def test_regions_must_touch():
    base = lloyd(36)
    regions = {"a": base.centroids[:, 0] < 0.2, "b": base.centroids[:, 0] > 0.8}
    mesh = polyds.Mesh(base.points, list(base.cells), regions=regions)
    with pytest.raises(ProblemError, match="'a' and 'b' share no edge"):
        solve(mesh, Problem(boundary=[*ACROSS, {"where": {"between": ["a", "b"]}, KINDS[0]: 1}]))


def test_what_does_not_go_with_a_line_is_refused_by_name():
    flow = Problem(boundary=across(wall=1, crack=1))
    solution = solve(CROSS, flow, "mixed_full")
    for refused, message in [
        (
            lambda: solution.trace([[0.1, 0.1]]),
            "paths: cannot be combined with `conductance_along`",
        ),
        (lambda: Problem(velocity=flow, diffusion=1), "velocity.problem: .* `conductance_along`"),
        (
            lambda: Problem(velocity=[1, 0], dispersivity=[1, 1], boundary=across(wall=1)),
            "`resistance_across`",
        ),
        (lambda: solution.answer({"mean": "wall"}), "p has two values on 'wall'"),
        (lambda: solution.answer({"flux": "crack"}), "nothing leaves the domain at 'crack'"),
    ]:
        with pytest.raises(ProblemError, match=message):
            refused()


def test_a_foil_as_a_line_gives_the_heat_flow_of_a_thin_region():
    """As a region 0.2 mm thick, the foil gives 38.473487 W/m, on 3,600 cells.

    As a line it reaches half its thickness into the slab, which conducts as its end face did.
    """
    outline = [
        [0, -1.1],
        [0.34, -1.1],
        [0.34, -0.1],
        [1.34, -0.1],
        [1.34, 0.1],
        [0.34, 0.1],
        [0.34, 1.1],
        [0, 1.1],
    ]
    boxes = {"slab": [0.1, -0.1, 1.34, 0.1], "board": [0.3275, -1.1, 0.34, 1.1]}
    boxes |= {"wool": [0.2, -1.1, 0.3275, 1.1], "contact": [0.099, -0.1, 0.1, 0.1]}
    regions = {name: {"rectangle": box} for name, box in boxes.items()}
    lines = {
        name: [[0.3275, 0.0999 * y], [0.3275, 1.1 * y]] for name, y in (("up", 1), ("down", -1))
    }
    mesh = polyds.voronoi_mesh(outline, 150, regions=regions, inner_lines=lines)
    inside = "x > 0.339 and x < 1.339 and abs(y) < 1.099"
    rules = [{"where": "left", "robin": {"coefficient": 25, "value": -10}}]
    rules.append({"where": inside, "robin": {"coefficient": 1 / 0.13, "value": 20}})
    rules.append({"where": list(lines), KINDS[1]: 160 * 2e-4})
    diffusion = {"slab": 2.3, "board": 0.25, "wool": 0.035, "contact": 0.02, "default": 0.8}
    asked = {"loss": {"flux": "left", "within": 0.01}}
    result = adapt(mesh, Problem(diffusion=diffusion, boundary=rules), 3, answers=asked)
    assert result.converged and result.solution.mesh.cell_count < 1200
    # Wool takes the foil's place, and so is thicker by 0.2 mm in 127.
    assert result.answers["loss"].value == pytest.approx(38.473487, rel=0.2 / 127)
