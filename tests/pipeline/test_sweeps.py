"""Parameters, sweeps and flow paths in a config."""

import numpy as np
import pytest
import pyvista
import yaml
from pipeline.running import run_here, snakemake
from scipy.special import ellipk
from support import ROOT, rows_of

import polyds
from polyds.errors import ConfigError
from polyds.io.stored import load_archive
from polyds.pipeline.plan.whole import Plan

CONFIG = """
parameters: {k: 1, width: 1}
meshes:
  grid: {generator: squares, n: [3, 6], bounds: [0, 0, width, 1]}
problems:
  wave: {exact: "sin(x + k*y)"}
  flow:
    diffusion: k^2
    boundary: [{where: left, dirichlet: 1}, {where: x >= width, dirichlet: 0}]
studies:
  wave: {problem: wave, methods: {ds: 2}, sweep: {k: VALUES}, pictures: false, vtk: false}
  flow:
    problem: flow
    methods: {ds: 1, mixed_full: 1}
    sweep: {width: 2, k: -3}
    pictures: false
    paths: {from: [[0, 0.4], [2, 0.4]], porosity: width / 8}
"""


def test_tables_paths_and_an_added_value(tmp_path):
    results = run_here(tmp_path, CONFIG.replace("VALUES", "[1, 2]"))
    rows = [r for r in rows_of(results / "wave/convergence.csv") if r["quantity"] == "p_h1"]
    assert [(r["k"], r["level"], r["rate"] == "") for r in rows] == [
        (k, level, level == "3") for k in "12" for level in "36"
    ]
    assert [float(row["rate"]) for row in rows[1::2]] == pytest.approx([2, 2], abs=0.1)
    meshes = [row["level"] for row in rows_of(results / "regularity.csv")]
    assert meshes == ["3", "6", "3_width=2", "6_width=2"]

    # u = k² / width, so the way takes width × porosity / u.
    path = rows_of(results / "flow/paths.csv")[0]
    assert ",".join(path).endswith("order,width,k,path,x_start,y_start,x_end,y_end,travel_time,end")
    assert (path["method"], path["end"]) == ("mixed_full", "x >= width")
    assert [float(path[key]) for key in ("x_end", "travel_time")] == pytest.approx([2, 1 / 9])
    case = results / "flow/grid/3_k=-3_width=2"
    lines = pyvista.read(case / "mixed_full_r1_paths.vtu")
    first = lines.extract_cells(0)
    assert lines.n_cells == 2
    assert first["travel_time"] == pytest.approx(first.points[:, 0] / 18)
    assert load_archive(case / "mixed_full_r1.npz")["paths"][0][-1] == pytest.approx([2, 0.4])
    assert polyds.load_solution(case / "ds_r1.npz").boundary_flux("right") == pytest.approx(4.5)

    output = snakemake(tmp_path, CONFIG.replace("VALUES", "[0.5, 1.0, 2]"), "--dry-run")
    rules = sorted(line[5:-1] for line in output.splitlines() if line.startswith("rule "))
    assert rules == ["all", "solve_wave", "solve_wave", "tabulate_study", "write_report"]


def test_every_kind_of_study(tmp_path):
    """Through Snakemake, so that the rules which only these kinds have are run."""
    config = """
    parameters: {k: 1}
    meshes: {grid: {generator: squares, n: 2}}
    problems:
      drum: {diffusion: k}
      rise: {exact: k * t}
      flow: {exact: -k * x}
    studies:
      drum: {problem: drum, methods: {ds: 6}, eigenvalues: 1,
             <<: &shared {sweep: {k: [2, 4]}, pictures: false, vtk: false}}
      rise: {problem: rise, methods: {ds: 1}, times: [1, 3], <<: *shared}
      flow: {problem: flow, methods: {ds: 2}, adapt: {tolerance: 0.1}, <<: *shared,
             paths: {from: [0.5, 0.4], backward: true}, pictures: true, vtk: true}
    """
    snakemake(tmp_path, config)

    def columns(table, *names):
        rows = rows_of(tmp_path / f"results/{table}.csv")
        return np.array([[row[name] for row in rows] for name in names], float)

    k, values = columns("drum/eigenvalues", "k", "eigenvalue")
    assert values == pytest.approx(2 * np.pi**2 * k, rel=1e-4)
    k, time, mean = columns("rise/summary", "k", "time", "p_mean")
    assert mean == pytest.approx(k * time) == [2, 6, 4, 12]
    assert columns("flow/adaptation", "k").tolist() == [[2, 4]]
    assert columns("flow/paths", "travel_time")[0] == pytest.approx([1 / 4, 1 / 8])
    assert (tmp_path / "results/flow/grid/2_k=4/last_mesh.png").exists()
    assert "adapt: step 0," in (tmp_path / "results/logs/solve/flow/grid/2_k=4.log").read_text()


def test_the_example_follows_the_elliptic_integrals(tmp_path):
    run_here(tmp_path, ROOT / "config/examples/pile_depth.yaml")
    rows = rows_of(tmp_path / "results/depths/fluxes.csv")
    rows = [row for row in rows if (row["boundary"], row["method"]) == ("downstream", "ds")]
    assert [row["depth"] for row in rows] == ["2", "4", "6", "8"]
    for row in rows:
        angle = np.pi * float(row["depth"]) / 20
        # SciPy takes the square of the modulus.
        expected = ellipk(np.cos(angle) ** 2) / (2 * ellipk(np.sin(angle) ** 2))
        assert float(row["low"]) <= expected <= float(row["high"]) < expected * (1 + 2e-4)


def plan(family="{generator: squares, n: m}", problem="{diffusion: k}", study="", values=""):
    text = f"""
    parameters: {{k: 2, m: 2, {values}}}
    meshes: {{g: {family}}}
    problems: {{one: {problem}}}
    studies: {{s: {{problem: one, methods: {{ds: 1}}, {study}}}}}
    """
    return Plan([], yaml.safe_load(text), None)


def test_numbers_are_worked_out_and_names_are_kept():
    family = """{generator: voronoi, cells: 10 * m, seed: m, density: 1 + k^2 * x,
        domain: {difference: [{rectangle: [k, k, 1, 1], name: k}, "POLYGON ((0 0,2 0,2 2,0 0))"]},
        regions: {k: {circle: {center: [-1, k / 2], radius: 1 / m}}}}"""
    (keys,) = plan(family, "{}", values="k: -2").levels["g"].values()
    assert (keys["cells"], keys["seed"], keys["density"]) == (20, 2, "1 + (-2)^2 * x")
    assert keys["domain"]["difference"][0] == {"rectangle": [-2, -2, 1, 1], "name": "k"}
    assert keys["regions"] == {"k": {"circle": {"center": [-1, -1], "radius": 0.5}}}


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ("n: [m, 2 * m]", ["2", "4", "8"]),
        ("n: [m, 2 * m], rows: [1, 3]", ["2", "4", "4_m=4", "8_m=4"]),
        ("n: 3, seed: m", ["3", "3_m=4"]),
    ],
)
def test_meshes_are_shared(keys, names):
    swept = plan(f"{{generator: squares, {keys}}}", study="sweep: {m: [2, 4], k: [1, 5]}")
    assert list(swept.levels["g"]) == names


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"values": "x: 1"}, "parameters.x: is a variable"),
        ({"values": "order: 1"}, "parameters.order: is a column"),
        ({"values": "a: yes"}, "parameters.a: expected a number"),
        ({"problem": "{source: deptj}", "values": "depth: 1"}, "source: .*'depth'"),
        ({"family": "{generator: squares, n: sise}", "values": "size: 1"}, "g.n: .*'size'"),
        ({"family": "{generator: squares, n: x}"}, "g.n: .* cannot depend on x"),
        ({"study": "sweep: {kk: 1}"}, "sweep.kk: is not under `parameters`"),
        ({"study": "sweep: {a: 1}", "values": "a: 1"}, "sweep.a: neither"),
        ({"study": "sweep: {k: [1, 1.0]}"}, "sweep.k: 1 is listed twice"),
        ({"study": "sweep: {k: []}"}, "sweep.k: expected at least 1"),
        ({"study": "sweep: {k: [1, -1]}"}, "diffusion: .*definite .study 's', with k = -1"),
        ({"study": "sweep: {m: [1, 2.5]}"}, r"g.n\[0\]: .*integer.*with m = 2.5"),
        ({"study": "sweep: {m: [3, 4]}, pictures: 2"}, "pictures: the study has no level '2'"),
        ({"study": "paths: {from: [0, 0]}"}, "paths: need a mixed solution"),
        ({"study": "paths: {from: [0, 0]}, times: 1"}, "paths: .* `times`"),
        ({"study": "paths: {from: [0, 0]}, eigenvalues: 1"}, "paths: .* `eigenvalues`"),
        ({"study": "paths: {from: [0, 0], porosity: k - 2}"}, "paths.porosity: must be positive"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ConfigError, match=message):
        plan(**keys)
