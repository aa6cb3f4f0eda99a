"""Named answers: their values, their intervals, and refining until they are near enough."""

import numpy as np
import pytest
import yaml
from support import L_SHAPE, METHODS, ROOT, circle, expect_warnings, lloyd

import polyds
from polyds import PolydsWarning, Problem, ProblemError, adapt, bound_answer, solve

ACROSS = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
CAVITY = [{"where": "top", "dirichlet": 1}, {"where": "all", "dirichlet": 0}]
SPRING = {"spring": {"at": [0.5, 0.5], "rate": 1}}
WAVE = "exp(x)*sin(y + 1)"


def pair(mesh, order=2, **keys):
    return [solve(mesh, Problem(**keys), method, order) for method in METHODS[:2]]


def holds(answer, truth, within):
    return answer.low <= truth <= answer.high and answer.high - answer.low <= 2 * within


def halves():
    return polyds.voronoi_mesh(cells=20, regions={"slab": {"rectangle": [0, 0, 0.5, 1]}})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("answer", "truth"),
    [
        ({"flux": "right"}, -1.2),
        ({"flux": ["right", "lid"]}, -1.2 - 1.4),
        ({"mean": "slab"}, (0.4**3 + 0.1**3) / 1.5 + 0.37 / 3),
        ({"integral": "domain"}, 0.28 / 3 + 0.37 / 3),
        ({"mean": {"where": "left"}}, 0.16 + 0.37 / 3),
        ({"at": [1, "k"], "within": "1e-3"}, 0.36 + 0.04),
        ({"least": "domain"}, 0),
        ({"least": "right"}, 0.36),
        ({"greatest": {"region": "slab"}}, 0.16 + 0.49),
        ("2*k", 1),
    ],
)
def test_values_of_a_quadratic(method, answer, truth):
    rules = [
        {"where": "top", "dirichlet": "exact", "name": "lid"},
        {"where": "all", "dirichlet": "exact"},
    ]
    problem = Problem(exact="(x - 0.4)^2 + (y - 0.3)^2", boundary=rules, parameters={"k": 0.5})
    assert solve(halves(), problem, method, 3).answer(answer) == pytest.approx(truth, abs=1e-10)


def test_an_extreme_has_its_place():
    found = bound_answer(*pair(lloyd(36), exact="(x - 0.4)^2 + (y - 0.3)^2"), {"least": "domain"})
    assert (found.x, found.y) == pytest.approx((0.4, 0.3), abs=1e-5)
    assert not found.guaranteed and "point" in found.reason


def test_the_torsion_of_the_l_shape():
    """The value is NGSolve's."""
    answers = {"J": {"integral": "domain", "within": 1e-9}}
    result = adapt(polyds.voronoi_mesh(L_SHAPE, 30), Problem(source=1), answers=answers)
    assert result.converged and result.answers["J"].guaranteed and result.solution.dofs < 10_000
    assert holds(result.answers["J"], 0.2140758026865, 1e-9)
    assert result.history[-1]["relative_bound"] > 1e-5


def test_an_eccentric_well_and_a_formula():
    mesh = polyds.voronoi_mesh(circle(0, 0, 100), 80, wells={"w": {"at": [40, 0], "radius": 0.1}})
    rules = [{"where": "w", "total_flux": 3}, {"where": "all", "dirichlet": 0}]
    answers = {"h": {"mean": "w"}, "q": {"flux": "w"}, "yield": {"formula": "-q/h", "within": 1e-6}}
    result = adapt(mesh, Problem(diffusion=2, boundary=rules), answers=answers)
    level = -3 * np.arccosh((100**2 + 0.1**2 - 40**2) / 20) / (4 * np.pi)
    assert result.converged and all(answer.guaranteed for answer in result.answers.values())
    assert holds(result.answers["h"], level, 1e-6)
    assert holds(result.answers["yield"], -3 / level, 1e-6)


def test_iso_10211():
    """Case 2, with NGSolve's values."""
    config = yaml.safe_load((ROOT / "config/examples/thermal_bridge.yaml").read_text("utf-8"))
    (family,), (keys,) = config["meshes"].values(), config["problems"].values()
    del family["generator"]
    answers = {
        "loss": {"flux": "top", "within": 1e-6},
        "C": {"at": [0.015, 0.0365], "within": 1e-4},
        "coldest": {"least": "bottom", "within": 1e-4},
    }
    result = adapt(polyds.voronoi_mesh(**family), Problem(**keys), answers=answers)
    loss, corner, coldest = result.answers.values()
    assert result.converged and loss.guaranteed and holds(loss, 9.49144775, 1e-6)
    assert (corner.value, coldest.value) == pytest.approx((16.33356, 16.76717), abs=1e-4)
    assert (coldest.x, coldest.y) == pytest.approx((0, 0), abs=1e-4)


@expect_warnings
@pytest.mark.parametrize(
    ("diffusion", "resistance"),
    [
        ({"raster": [[1, 10, 100]], "extent": [0, 1, 0, 1]}, 0.37),
        ("where(abs(x - 0.4) < 1e-4, 0.5, 1)", 1.0002),
        ("exp(10*x)", (1 - np.exp(-10)) / 10),
    ],
)
def test_rough_data_count_in_full(diffusion, resistance):
    solutions = pair(polyds.structured_mesh("squares", 4), diffusion=diffusion, boundary=ACROSS)
    found = bound_answer(*solutions, {"flux": "right"})
    assert found.guaranteed and found.low <= 1 / resistance <= found.high


@expect_warnings
def test_a_root_in_the_dirichlet_data_is_integrated():
    exact = "hypot(x - 0.37, y)^0.5 * cos(0.5*atan2(x - 0.37, y))"
    found = bound_answer(*pair(lloyd(36), exact=exact, source=0), {"mean": "bottom"})
    assert found.guaranteed and holds(found, (0.37**1.5 + 0.63**1.5) * 2**0.5 / 3, 1e-9)


def test_the_adjoint_follows_the_rules_of_the_guarantee():
    solutions = pair(lloyd(36), exact=WAVE)
    found = bound_answer(*solutions, {"flux": "left"})
    assert not found.guaranteed and "other Dirichlet edges meet these at (0, " in found.reason
    assert found.low <= np.cos(1) - np.cos(2) <= found.high
    found = bound_answer(*solutions, {"mean": "y == 1 and x < 0.3"})
    assert not found.guaranteed and "switches inside an edge, at (0.3, 1)" in found.reason


def test_adapt_puts_a_vertex_where_an_answer_ends():
    answers = {"part": {"mean": "y == 1 and x < 0.3", "within": 1e-7}}
    rules = [{"where": "top", "flux": "exact"}, {"where": "all", "dirichlet": "exact"}]
    found = adapt(lloyd(36), Problem(exact=WAVE, boundary=rules), 3, answers=answers).answers[
        "part"
    ]
    assert found.guaranteed and holds(found, (np.exp(0.3) - 1) / 0.3 * np.sin(2), 1e-7)


@pytest.mark.parametrize(
    ("keys", "truth", "reason"),
    [
        (
            {"exact": WAVE, "velocity": [3, "x"], "advection": [0, 1]},
            np.exp(0.5) * np.sin(1.5),
            "convection",
        ),
        ({"exact": WAVE, "diffusion": "1 + p^2"}, np.exp(0.5) * np.sin(1.5), "nonlinear"),
        ({"boundary": CAVITY}, 0.25, "infinite energy"),
    ],
)
@expect_warnings
def test_an_estimate_says_why_and_still_drives_refinement(keys, truth, reason):
    answers = {"centre": {"at": [0.5, 0.5], "within": 1e-5}}
    result = adapt(lloyd(36), Problem(**keys), 2, answers=answers)
    found = result.answers["centre"]
    assert result.converged and "estimated" in result.reason and result.solution.dofs < 4000
    assert not found.guaranteed and reason in found.reason and holds(found, truth, 1e-5)


@pytest.mark.parametrize(
    ("keys", "answer", "cause"),
    [
        ({"point_sources": SPRING}, {"at": [0.5, 0.5]}, "infinite at the point source"),
        ({"point_sources": SPRING}, {"greatest": "domain"}, "infinite at the point source"),
        ({"boundary": CAVITY}, {"flux": "top"}, r"jump at \([01], 1\)"),
        ({"boundary": CAVITY}, {"at": [0, 1]}, r"jump at \(0, 1\)"),
    ],
)
@expect_warnings
def test_an_answer_with_no_finite_value_says_so(keys, answer, cause):
    solutions = pair(lloyd(36), **keys)
    with pytest.warns(PolydsWarning, match=f"no finite value.*{cause}"):
        assert not np.isfinite(solutions[0].answer(answer))
    answers = {"bad": answer | {"within": 0.1}, "good": {"mean": "domain", "within": 1e-4}}
    with pytest.warns(PolydsWarning, match=f"bad: it has no finite value.*{cause}"):
        result = adapt(lloyd(36), Problem(**keys), 2, answers=answers)
    assert not result.converged
    assert "point_sources" not in keys or (result.answers["bad"].x, result.answers["bad"].y) == (
        0.5,
        0.5,
    )
    assert holds(result.answers["good"], 0.07367135 if "point_sources" in keys else 0.25, 1e-4)


def test_a_tolerance_counts_only_if_it_is_given():
    answers = {"mean": {"mean": "domain", "within": 1e-2}}
    assert len(adapt(lloyd(36), Problem(exact=WAVE), 3, answers=answers).history) == 1
    both = adapt(lloyd(36), Problem(exact=WAVE), 3, 1e-6, answers=answers)
    assert both.converged and len(both.history) > 1 and both.history[-1]["relative_bound"] <= 1e-6


@pytest.mark.parametrize(("within", "cause"), [(1e-9, "max_cells"), (1e-18, "limit of precision")])
def test_it_stops_as_adapt_does(within, cause):
    answers = {"mean": {"mean": "domain", "within": within}}
    with pytest.warns(PolydsWarning, match=f"mean is known to within .*{cause}"):
        result = adapt(lloyd(36), Problem(exact=WAVE), 1, max_cells=200, answers=answers)
    assert not result.converged
    found = result.answers["mean"]
    assert found.guaranteed and found.low <= (np.e - 1) * (np.cos(1) - np.cos(2)) <= found.high


def test_stored_solutions_have_answers(tmp_path):
    solutions = pair(halves(), diffusion={"slab": 3, "default": 1}, source=1, boundary=ACROSS)
    for number, solution in enumerate(solutions):
        polyds.save_solution(tmp_path / f"{number}.npz", solution)
    loaded = [polyds.load_solution(tmp_path / f"{number}.npz") for number in range(2)]
    found = bound_answer(*loaded, {"flux": "right"})
    # The inflow q has 1 = q (1/6 + 1/2) + 1/24 + 3/8.
    assert found.guaranteed and holds(found, 1 + 0.875, 1e-9)


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"a": {"mean": "slap"}}, "answers.a.mean: .*no region or boundary 'slap'.*slab"),
        ({"a": {"mean": "left"}}, "both a region and a boundary"),
        ({"a": {"flux": {"region": "slab"}}}, "through edges"),
        ({"a": {"mean": ["slab", "top"]}}, "either regions or edges"),
        ({"a": {"at": [2, 0]}}, r"\(2, 0\) is outside the mesh"),
        ({"a": {"at": [0]}}, r"expected \[x, y\]"),
        ({"a": {"flux": "top", "mean": "top"}}, "exactly one of"),
        ({"a": {"flux": "top", "withn": 1}}, "within"),
        ({"a": {"flux": "top", "within": 0}}, "a.within: expected a positive number"),
        ({"a": {"flux": "top", "within": "1%"}}, "a.within: .* own unit, not a percentage"),
        ({"a b": {"flux": "top"}, "c": "a b / 2"}, "To use 'a b' in a formula, give it a name"),
        ({"a": "b + 1", "b": {"flux": "top"}}, "unknown symbol 'b'.*listed before it"),
        ({"a": "x"}, "cannot depend on x"),
        ({"k": {"flux": "top"}}, "is a parameter too"),
        ([{"flux": "top"}], "expected answers by name"),
    ],
)
def test_bad_answers_are_refused(answers, message):
    mesh = halves()
    mesh.regions["left"] = mesh.regions["slab"]
    with pytest.raises(ProblemError, match=message):
        adapt(mesh, Problem(source=1, parameters={"k": 1}), 1, 0.9, answers=answers)
