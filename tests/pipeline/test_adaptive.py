"""Adaptive studies: each run's outputs belong to its own last mesh."""

from types import SimpleNamespace

import pytest
import pyvista
from pipeline.running import plan_of, run_here
from support import rows_of

import polyds
from polyds.errors import ConfigError
from polyds.pipeline.plan.whole import Plan
from polyds.pipeline.report.tables import interval

CONFIG = """
meshes:
  start: {generator: squares, n: [2, 3]}
problems:
  corner: {exact: "hypot(x, y)^0.5 * sin(atan2(y, x) / 2)", source: 0}
studies:
  corner:
    problem: corner
    methods: {ds: [3, 1], mixed_full: 1, mixed_reduced: 2}
    adapt: {tolerance: 0.02, max_cells: 100}
"""
pytestmark = pytest.mark.xdist_group("adaptive run")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_here(tmp_path_factory.mktemp("adaptive"), CONFIG)


def test_each_run_has_its_own_last_mesh(results):
    steps = rows_of(results / "corner/adaptation.csv")
    assert ",".join(steps[0]) == "family,level,order,step,cells,dofs,bound,relative_bound,kind"
    assert (steps[0]["step"], steps[0]["cells"]) == ("0", "4")
    last = {(row["level"], row["order"]): row for row in steps}
    assert last["2", "1"]["cells"] != last["2", "3"]["cells"]
    summary = rows_of(results / "corner/summary.csv")
    assert len(summary) == 8
    for row in summary:
        file = results / f"corner/start/{row['level']}/{row['method']}_r{row['order']}"
        solution = polyds.load_solution(file.with_suffix(".npz"))
        cells = int(last[row["level"], "1" if row["order"] == "1" else "3"]["cells"])
        assert int(row["cells"]) == solution.mesh.cell_count == cells
        assert pyvista.read(file.with_suffix(".vtu"))["parent"].max() == cells - 1
        assert (float(row["h"]), int(row["dofs"])) == (pytest.approx(cells**-0.5), solution.dofs)
    bounds = rows_of(results / "corner/bounds.csv")
    assert {(row["level"], row["order"]): row["bound"] for row in bounds} == {
        key: row["bound"] for key, row in last.items()
    }
    assert {row["rate"] for row in rows_of(results / "corner/convergence.csv")} == {""}
    assert {row["low"] for row in rows_of(results / "corner/fluxes.csv")} == {""}


def test_it_says_why_each_run_stopped(results):
    summary = (results / "summary.txt").read_text(encoding="utf-8")
    lines = {line.split()[2]: line for line in summary.splitlines() if " ds " in line}
    assert " no " in lines["1"]
    assert "max_cells" in lines["1"]
    assert " yes " in lines["3"]
    page = (results / "report.html").read_text(encoding="utf-8")
    assert "Warning for start/2: adapt stopped" in page
    assert "theory" not in page


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ds: [3, 1], ", "", "studies.corner.adapt: refines for the method ds"),
        ("0.02", "1", "studies.corner.adapt.tolerance"),
        ("tolerance: 0.02, ", "", "studies.corner.adapt.tolerance"),
        ("100", "true", "studies.corner.adapt.max_cells"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(ConfigError, match=message):
        plan_of(tmp_path, CONFIG.replace(old, new))


def test_resources_allow_for_the_growth(tmp_path):
    job = SimpleNamespace(study="corner", family="start", level="2")
    small = plan_of(tmp_path, CONFIG)
    large = plan_of(tmp_path, CONFIG.replace("0.02, max_cells: 100", "1e-6"))
    for needs in (Plan.solve_needs, Plan.export_needs, Plan.picture_needs):
        assert needs(large, job).mem_mb > needs(small, job).mem_mb + 500


def test_a_printed_interval_is_rounded_outward():
    assert interval({"low": 0.5 - 1e-13, "high": 0.5 + 1e-13}) == "[0.4999999999, 0.5000000001]"
