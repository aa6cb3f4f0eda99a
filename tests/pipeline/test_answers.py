"""A study's `answers`, for each kind of study, against closed forms."""

from math import exp, log, pi

import numpy as np
import pytest
from pipeline.running import plan_of, run_here
from pytest import approx
from support import rows_of

import polyds
from polyds.errors import ConfigError
from polyds.pipeline.report.figures.canvas import Canvas, Mark, Panel, sheet
from polyds.pipeline.report.named_answers import known_digits
from polyds.pipeline.report.names import Names

CONFIG = """
parameters: {pumped: 2, spot: 0.5, value: 3}
meshes:
  square: {generator: squares, n: 3}
  island:
    generator: voronoi
    cells: 20
    domain: {circle: {center: [0, 0], radius: 1}}
    wells: {1.10: {at: [0, 0], radius: 0.05}}
problems:
  sine: {exact: sin(pi*x) * sin(pi*y)}
  rain:
    source: 1
    boundary: [{where: 1.10, total_flux: pumped}, {where: all, dirichlet: 0}]
  sink: {point_sources: {drain: {at: [0.4, 0.5], rate: -1}}}
  decay: {initial: sin(pi*x), boundary: {where: [left, right], dirichlet: 0}}
studies:
  fixed:
    problem: sine
    meshes: square
    methods: {ds: 3}
    answers: &sine
      total: {integral: domain}
      middle: {at: [spot, 0.5]}
      peak: {greatest: domain}
      scaled: value * total
  mixed: {problem: sine, meshes: square, methods: {mixed_full: 3}, answers: *sine, pictures: false}
  well:
    problem: rain
    meshes: island
    sweep: {pumped: [1, 2]}
    pictures: false
    answers: {level: {mean: 1.10, within: 1e-7}}
    quantities: {p: {unit: m}}
  short:
    problem: sine
    meshes: square
    methods: {mixed_reduced: 1}
    adapt: {max_cells: 30}
    pictures: false
    answers: {total: {integral: domain, within: 1e-9}}
  sink:
    problem: sink
    meshes: square
    methods: {ds: 2, mixed_full: 1}
    answers: {lowest: {least: domain}, twice: 2 * lowest}
  steps:
    problem: decay
    meshes: square
    methods: {ds: 4, mixed_full: 1}
    times: [0, 0.05, 0.1]
    time_tolerance: 1e-2
    answers: {mean: {mean: domain}, undone: mean * exp(pi^2 * t)}
  refined:
    problem: decay
    meshes: square
    methods: {ds: 2, mixed_full: 2, mixed_reduced: 1}
    times: [0.05, 0.1]
    answers: {mean: {mean: domain, within: 1e-4}}
"""
pytestmark = pytest.mark.xdist_group("answers run")
TOTAL = 4 / pi**2
SINE = {"total": TOTAL, "middle": 1, "peak": 1, "scaled": 3 * TOTAL}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_here(tmp_path_factory.mktemp("answers"), CONFIG)


def rows(results, study, method="ds"):
    return [row for row in rows_of(results / study / "answers.csv") if row["method"] == method]


def holds(row, truth, within):
    low, value, high = (float(row[key]) for key in ("low", "value", "high"))
    return low <= truth <= high and max(value - low, high - value) <= within


def summary_of(results, study):
    text = (results / "summary.txt").read_text(encoding="utf-8")
    return text.split(f"Study {study}\n")[1].split("\n\n")[0].splitlines()


def test_ds_alone_gets_intervals(results):
    found = {row["answer"]: row for row in rows(results, "fixed")}
    header = "family,level,cells,h,method,order,answer,value,low,high,kind,reason,x,y"
    assert ",".join(found["total"]) == header
    assert all(holds(found[name], truth, 0.05) for name, truth in SINE.items())
    kinds = [(row["kind"], bool(row["reason"])) for row in found.values()]
    assert kinds == [("guaranteed", False), *[("estimate", True)] * 2, ("guaranteed", False)]
    assert (float(found["peak"]["x"]), found["total"]["x"]) == (approx(0.5, abs=1e-3), "")
    lines = summary_of(results, "fixed")
    assert "answers on square" in lines[0]
    assert lines[2].split()[0] == "total" and lines[2].endswith("guaranteed")
    assert any("middle, peak: not proven" in line for line in lines)
    page = (results / "report.html").read_text(encoding="utf-8")
    assert page.split("<summary>")[1].startswith("answers on square")


def test_a_mixed_run_gets_plain_values(results):
    found = rows(results, "mixed", "mixed_full")
    assert {row["answer"]: float(row["value"]) for row in found} == approx(SINE, abs=5e-3)
    assert {row[key] for row in found for key in ("low", "high", "kind")} == {""}
    assert not rows(results, "mixed")


def test_a_within_refines_each_case_with_no_other_key(results):
    found, r = rows(results, "well"), 0.05
    assert [(row["pumped"], row["order"]) for row in found] == [("1", "4"), ("2", "4")]
    for row in found:
        level = (1 - r**2) / 4 + (float(row["pumped"]) / (2 * pi) + r**2 / 2) * log(r)
        assert holds(row, level, 1e-7) and row["kind"] == "guaranteed"
    assert 'alt="level (m) against pumped"' in (results / "report.html").read_text(encoding="utf-8")


def test_a_within_that_is_not_met_says_so(results):
    (row,) = rows(results, "short")
    assert row["order"] == "1" and holds(row, TOTAL, 1)
    assert rows(results, "short", "mixed_reduced")[0]["cells"] == row["cells"]
    assert "NOT met" in summary_of(results, "short")[2]


def test_no_finite_value_is_explained(results):
    for method in ("ds", "mixed_full"):
        found = rows(results, "sink", method)
        assert [row["value"] for row in found] == ["-inf", "nan"]
        assert all("point source" in row["reason"] for row in found)
    summary = (results / "summary.txt").read_text(encoding="utf-8")
    assert summary.count("Warning for sink, square/3: answers.lowest") == 1


def test_in_time_the_interval_covers_the_steps_too(results):
    found = rows(results, "steps")
    assert len(found) == len(rows(results, "steps", "mixed_full")) == 6
    for row in found[2:]:
        decay = exp(-(pi**2) * float(row["time"])) if row["answer"] == "mean" else 1
        assert holds(row, 2 / pi * decay, 0.02) and row["kind"] == "estimate"


def test_one_mesh_is_refined_for_all_times(results):
    found = rows_of(results / "refined/answers.csv")
    assert len(found) == 6 and len({row["cells"] for row in found}) == 1
    assert int(found[0]["cells"]) > 9
    last = polyds.load_solution(results / "refined/square/3/ds_r2.npz")
    reduced = polyds.evolve(last.mesh, last.problem, [0.05, 0.1], "mixed_reduced", 1)
    assert [float(row["value"]) for row in found[4:]] == approx([s.integral() for s in reduced])
    for row in found[:4]:
        truth = 2 / pi * exp(-(pi**2) * float(row["time"]))
        assert float(row["value"]) == approx(truth, rel=1e-3)
        assert row["method"] != "ds" or holds(row, truth, 1e-4)
    assert 'alt="mean against t"' in (results / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "{integral: domain}",
            "{integal: domain}",
            r"line 23: studies.fixed.answers.total.*integral",
        ),
        ("mean: 1.10", "mean: 1.1", "answers.level.mean: family 'island' has no .* '1.1'.*1.10"),
        ("greatest: domain", "flux: domain", "peak.flux: family 'square' has no boundary"),
        ("value * total", "value * totl", "studies.fixed.answers.scaled: .*totl"),
        ("1e-7", "-1", "studies.well.answers.level.within: expected a positive"),
        ("scaled:", "spot:", "answers.spot: is a parameter too"),
        (", within: 1e-9", "", "studies.short.adapt.tolerance: is missing"),
        ("{ds: 3}", "{ds: 3}\n    eigenvalues: 2", "fixed.answers: cannot be .* `eigenvalues`"),
        ("{ds: 3}", "{ds: 3}\n    sweep: {value: 1}", "sweep.value: is a column of answers.csv"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(ConfigError, match=message):
        plan_of(tmp_path, CONFIG.replace(old, new))


@pytest.mark.parametrize(("old", "new"), [("spot: 0.5", "spot: 0.4"), ("value * ", "2 * ")])
def test_a_change_to_an_answer_solves_that_study_again(tmp_path, old, new):
    before, after = (plan_of(tmp_path, text) for text in (CONFIG, CONFIG.replace(old, new)))
    for study, is_same in (("fixed", False), ("sink", True)):
        keys = [plan.solve(study, "square", "3").receipt.key for plan in (before, after)]
        assert (keys[0] == keys[1]) == is_same


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (9.4914481, 9e-4, "9.491"),
        (9.4914481, 2e-3, "9.49"),
        (0.49999997, 4e-7, "0.500000"),
        (-4321.0, 30, "-4.3e+3"),
        (3.06, 3.6, "3"),
        (7.6, 3.6, "8"),
        (-2e-9, 1e-6, "0"),
        (0.0, 0.0, "0"),
        (1 / 3, 0.0, "0.333333333333"),
        (1.5, np.inf, "1.5"),
    ],
)
def test_only_known_digits_are_shown(value, error, text):
    assert known_digits({"value": value, "low": value - error, "high": value + error}) == text


def test_marks_in_view_get_names_that_do_not_overlap():
    canvas = Canvas(polyds.voronoi_mesh(cells=4))
    marks = [Mark("H", 0, 0, "at"), Mark("coldest", 0, 0, "least"), Mark("far", 2, 0, "at")]
    figure = sheet([Panel(canvas, "", canvas.points[:, 0], {}, marks=marks)], Names())
    figure.draw_without_rendering()
    axes = figure.axes[0]
    assert [line.get_marker() for line in axes.lines] == ["o", "v"]
    first, second = (text.get_bbox_patch().get_window_extent() for text in axes.texts)
    assert not first.overlaps(second)
