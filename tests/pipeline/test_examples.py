"""The example configs run, and give what they are there to show."""

import shutil
from contextlib import chdir

import numpy as np
import pyogrio.raw
import pytest
import shapely
from pipeline.running import make, plan_of, run_here
from scipy.special import exp1
from support import ROOT, circle, rows_of

import polyds


@pytest.fixture
def run(tmp_path):
    def run_example(name, study, table):
        for folder in ("config", "meshes/input"):
            shutil.copytree(ROOT / folder, tmp_path / folder)
        run_here(tmp_path, ROOT / f"config/examples/{name}.yaml")
        assert (tmp_path / "results/summary.txt").read_text(encoding="utf-8").count("\n") <= 60
        page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
        return rows_of(tmp_path / f"results/{study}/{table}.csv"), page

    return run_example


def last_fluxes(rows, method):
    return {row["boundary"]: float(row["flux"]) for row in rows if row["method"] == method}


def test_l_shape(run, tmp_path):
    rows, page = run("l_shape", "singular", "convergence")
    errors = {row["family"]: float(row["error"]) for row in rows if row["quantity"] == "p_h1"}
    assert errors["graded"] < errors["uniform"] / 10
    assert "uniform, ds, r = 2, p_h1: the rate 0." in page
    assert "graded, ds, r = 2, p_h1" not in page
    assert "div_l2: the error has reached rounding" in page
    (bound,) = rows_of(tmp_path / "results/adaptive/bounds.csv")
    # ∫|∇p|² = 1.8362 on the L-shape.
    assert float(bound["energy_error"]) <= float(bound["bound"]) <= 1e-4 * 1.8362**0.5
    assert bound["kind"] == "guaranteed"
    assert not (tmp_path / "results/singular/adaptation.csv").exists()


def interval(rows, boundary):
    (row,) = [row for row in rows if (row["boundary"], row["method"]) == (boundary, "ds")]
    return float(row["low"]), float(row["high"])


def test_thermal_bridge(run, tmp_path):
    """The values are NGSolve's, from adaptive runs at order 5."""
    rows, page = run("thermal_bridge", "bridge", "fluxes")
    low, high = interval(rows, "top")
    assert low <= 9.49144775 <= high < low + 1e-5
    assert interval(rows, "bottom") == (-high, -low)
    temperatures = [float(row["p"]) for row in rows_of(tmp_path / "results/bridge/probes.csv")]
    expected = [7.06417, 0.76129, 7.89719, 6.27229, 0.8275, 16.40786, 16.33356, 16.76717, 18.33366]
    assert temperatures == pytest.approx(expected, abs=1e-3)
    assert "±1e-06, met" in page and "intervals that hold the true outward flux" in page
    surface = {row["boundary"]: row for row in rows_of(tmp_path / "results/bridge/extremes.csv")}
    assert float(surface["bottom"]["p_min"]) == pytest.approx(expected[7], abs=1e-3)
    loss, coldest, _ = rows_of(tmp_path / "results/bridge/answers.csv")
    assert float(loss["low"]) <= 9.49144775 <= float(loss["high"]) <= float(loss["low"]) + 2e-6
    found = [float(coldest[key]) for key in ("value", "x", "y")]
    assert found == pytest.approx([expected[7], 0, 0], abs=1e-4)


def test_sheet_pile(run):
    rows, _ = run("sheet_pile", "pile", "fluxes")
    low, high = interval(rows, "downstream")
    assert low <= 0.5 <= high < low + 1e-5


def test_plate(run):
    rows, _ = run("plate", "cooling", "fluxes")
    fluxes = last_fluxes(rows, "mixed_full")
    assert (fluxes["holes"], fluxes["insulated"]) == pytest.approx((-fluxes["left"], 0))
    assert last_fluxes(rows, "ds")["holes"] == pytest.approx(fluxes["holes"], rel=1e-3)


def test_cooling_plate(run):
    """The same part from the config's own shapes, with no drawing."""
    rows, page = run("cooling_plate", "cooling", "fluxes")
    low, high = interval(rows, "channels")
    assert high < low + 1e-6 and "meshed outline" not in page

    def rounded(x0, y0, x1, y1, r):
        discs = [circle(x, y, r) for x in {x0 + r, x1 - r} for y in {y0 + r, y1 - r}]
        boxes = [(x0 + r, y0, x1 - r, y1), (x0, y0 + r, x1, y1 - r)]
        return {"union": discs + [{"rectangle": b} for b in boxes if b[1] < b[3]]}

    beside = [rounded(0, -20, 30, 12, 6), rounded(90, -20, 120, 12, 6)]
    foot = {"difference": [{"rectangle": [20, 0, 100, 20]}, *beside]}
    channels = {"union": [circle(22, 31, 7), circle(98, 31, 7), rounded(43, 26, 77, 36, 5)]}
    plate = {"union": [rounded(0, 12, 120, 50, 8), foot]}
    mesh = polyds.voronoi_mesh({"difference": [plate, channels | {"name": "channels"}]}, 300)
    rules = [
        {"where": "bottom", "dirichlet": 80},
        {"where": "channels", "robin": {"coefficient": 0.005, "value": 20}},
    ]
    solution = polyds.solve(mesh, polyds.Problem(diffusion=0.2, boundary=rules), order=5)
    assert solution.boundary_flux("channels") == pytest.approx(low, rel=1e-6)


def test_imported(run):
    rows, page = run("imported", "bracket", "fluxes")
    assert last_fluxes(rows, "mixed_full")["bottom"] == pytest.approx(6)
    assert "hanging node" in page


def test_darcy(run):
    rows, page = run("darcy", "flow", "fluxes")
    lower, upper = (last_fluxes(rows, method)["outlet"] for method in ("mixed_full", "ds"))
    assert lower < upper < 1.02 * lower
    assert "guaranteed" in page


def test_well_field(run, tmp_path):
    rows, _ = run("well_field", "well_field", "fluxes")
    outline = pyogrio.raw.read(ROOT / "config/examples/valley.gpkg", "aquifer")[2][0]
    recharge = 2e-4 * shapely.from_wkb(outline).area
    for method in ("ds", "mixed_full"):
        fluxes = last_fluxes(rows, method)
        assert (fluxes["W2"], fluxes["river"]) == pytest.approx((2500, recharge - 5000), rel=1e-7)
    *levels, _, share = rows_of(tmp_path / "results/well_field/answers.csv")[:5]
    assert all(float(row["high"]) - float(row["low"]) <= 2e-3 for row in levels)
    assert {row["kind"] for row in levels} == {"guaranteed"}
    assert float(share["value"]) == pytest.approx(1 - recharge / 5000, rel=1e-7)


def test_river_plume(tmp_path):
    """Coarser and shorter than the example itself."""
    shutil.copytree(ROOT / "config", tmp_path / "config")
    text = (ROOT / "config/examples/river_plume.yaml").read_text(encoding="utf-8")
    for old, new in [("700", "200"), ("60, count: 30", "6, count: 1"), ("count: 12", "count: 1")]:
        text = text.replace(f": {old}", f": {new}").replace(f", {old}", f", {new}")
    plan = plan_of(tmp_path, text.replace("mixed_full: 2", "mixed_full: 0"))
    with chdir(tmp_path):
        for study in plan.studies:
            make(plan.table("totals", study))
    water, solute = (
        {row["name"] or row["kind"]: float(row["net"]) for row in rows_of(file)}
        for file in (tmp_path / f"results/{study}/totals.csv" for study in ("pumping", "plume"))
    )
    assert (water["W2"], water["W3"]) == pytest.approx((-2 * 2500, -6 * 1000))
    assert 0 < -solute["W2"] < 2500 * 1800 < solute["river"] < 5000 * 1800
    assert (water["total"], solute["total"]) == pytest.approx((0, 0), abs=1e-2)


def test_pumping_test(run, tmp_path):
    def theis(r, t):
        return 4e-3 * exp1(r**2 * 7.5e-4 / (4e-3 * t)) / (4e-3 * np.pi) if t > 0 else 0 * r

    rows, _ = run("pumping_test", "pumping_test", "probes")
    assert int(rows[0]["cells"]) <= 1500
    for time in (1e3, 1e4, 1e5, 1.1e5, 2e5):
        r, p = np.array([(o["x"], o["p"]) for o in rows if float(o["time"]) == time], float).T
        expected = theis(r, time) - theis(r, time - 1e5)
        assert -p == pytest.approx(expected, abs=2e-3 * expected.max())
    budget = rows_of(tmp_path / "results/pumping_test/budget.csv")
    net = {row["kind"]: float(row["net"]) for row in budget if float(row["time"]) == 1e4}
    assert (net["well"], net["storage"], net["total"]) == pytest.approx((-4e-3, 4e-3, 0), abs=1e-8)


def test_unconfined(run, tmp_path):
    rows, page = run("unconfined", "unconfined", "profiles")
    x, p = np.array([(row["x"], row["p"]) for row in rows], float).T
    assert p == pytest.approx(np.sqrt(400 - 279 * x / 5000 + 2e-5 * x * (5000 - x)), abs=1e-6)
    assert "only an estimate where the problem is nonlinear" in page
    total = rows_of(tmp_path / "results/unconfined/budget.csv")[-1]
    assert ",".join(total) == "family,level,cells,h,method,order,kind,name,inflow,outflow,net"
    assert float(total["outflow"]) == pytest.approx(5000)


@pytest.mark.parametrize(
    ("name", "study", "kind"),
    [
        ("liner", "pond", "guaranteed"),
        ("cracks", "rock", "guaranteed"),
        ("tank", "tank", "guaranteed"),
        ("dam", "dam", "estimate"),
    ],
)
def test_a_section_meets_its_accuracy_and_its_budget_closes(run, tmp_path, name, study, kind):
    rows, page = run(name, study, "answers")
    assert rows[0]["kind"] == kind and "NOT met" not in page
    for total in (
        r for r in rows_of(tmp_path / f"results/{study}/budget.csv") if r["kind"] == "total"
    ):
        assert float(total["inflow"]) == pytest.approx(float(total["outflow"]), rel=1e-9)
        assert float(total["outflow"]) == pytest.approx(float(rows[0]["value"]), rel=1e-3)
