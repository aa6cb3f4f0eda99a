"""Problems that name each other, in a config and for `polyds solve`."""

from contextlib import chdir

import numpy as np
import pytest
from pipeline.running import make, plan_of
from support import rows_of

import polyds
from polyds import ConfigError
from polyds.cli import main
from polyds.pipeline.report.figures import fields
from polyds.pipeline.studies.measuring import boundary_fluxes
from polyds.solution.solution import result_of

# The flow is u = (k, 0), so p = x / k in the tracer's steady state: the age of the water.
CONFIG = """\
parameters: {k: 2, spare: 1}
meshes:
  m: {generator: squares, n: 2}
problems:
  age:
    velocity: {problem: flow}
    diffusion: 1.0e-9
    source: 1
  flow:
    diffusion: k
    boundary: [{where: left, dirichlet: 1}, {where: right, dirichlet: 0}]
studies:
  s: {problem: age, methods: {mixed_full: 1}, probes: [0.75, 0.3]}
"""


def table(folder, config, name):
    plan = plan_of(folder, config)
    with chdir(folder):
        make(plan.study_tables("s"))
    return rows_of(folder / f"results/s/{name}.csv")


def test_a_sweep_reaches_the_other_problem(tmp_path):
    rows = table(tmp_path, CONFIG.replace("probes:", "sweep: {k: [1, 4]}, probes:"), "probes")
    assert [float(row["p"]) for row in rows] == pytest.approx([0.75, 0.75 / 4], rel=1e-6)


def test_a_chain_of_three_with_a_name_like_a_number(tmp_path):
    config = CONFIG.replace("  age:", "  1.10:").replace("problem: age", "problem: later, times: 0")
    config = config.replace(
        "problems:", "problems:\n  later: {initial: {problem: 1.10}}\n  1.1: {}"
    )
    (row,) = table(tmp_path, config, "probes")
    assert float(row["p"]) == pytest.approx(0.75 / 2, rel=1e-5)


def test_a_job_depends_on_the_other_problem_and_its_files(tmp_path):
    config = CONFIG.replace("n: k", "n: {raster: k.csv, extent: [0, 1, 0, 1]}\n    source: k")

    def key(text, pixels="1 2\n3 4\n"):
        (tmp_path / "k.csv").write_text(pixels)
        with chdir(tmp_path):
            return plan_of(tmp_path, text).solve("s", "m", "2").receipt.key

    assert key(config) == key(config.replace("spare: 1", "spare: 2"))
    others = [key(config.replace(*pair)) for pair in [("k: 2", "k: 3"), ("let: 1", "let: 2")]]
    assert len({key(config), key(config, "1 2\n3 5\n"), *others}) == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("m: flow", "m: flw", "line 6: problems.age.velocity.problem: unknown .* mean 'flow'"),
        ("source: 1", "initial: {problem: flw}", "initial.problem: unknown .* mean 'flow'"),
        ("m: flow", "m: age", "line 6: .* circle: 'age' needs 'age'"),
        ("diffusion: k", "initial: {problem: age}", "'age' needs 'flow' needs 'age'"),
        ("let: 1", "let: t", r"line 6: problems.age.velocity.* depends on t, but `velocity`"),
        ("where: left", "where: lft", "line 11: problems.flow.* no boundary 'lft'"),
        ("n: k", "n: {clay: 1}", "line 10: problems.flow.diffusion: family 'm' has no region"),
        ("n: k", "n: kk", "^[^\n]*line 10: problems.flow.diffusion: [^\n]*'kk'[^\n]*$"),
        ("probes:", "sweep: {spare: [1, 2]}, probes:", "neither the study's problem nor"),
    ],
)
def test_faults_are_named_when_the_config_is_read(tmp_path, old, new, message):
    with pytest.raises(ConfigError, match=message):
        plan_of(tmp_path, CONFIG.replace(old, new))


def test_a_chain_that_doubles_at_each_link_is_refused(tmp_path):
    link = "  p{0}: {{initial: {{problem: p{1}}}, velocity: {{problem: p{1}}}, diffusion: 1}}\n"
    links = "".join(link.format(k, k + 1) for k in range(40))
    with pytest.raises(ConfigError, match=r"problems.p0.initial.problem: .* over 30 problems"):
        plan_of(tmp_path, CONFIG.replace("problems:\n", f"problems:\n{links}  p40: {{}}\n"))


@pytest.mark.parametrize(("value", "expected"), [("7", 7), ("k", 2), ("3 * k", 6)])
def test_a_region_may_be_called_problem(tmp_path, value, expected):
    config = f"""
    parameters: {{k: 2}}
    meshes: {{m: {{generator: voronoi, cells: 4, regions: {{problem: {{rectangle: [0, 0, 1, 1]}}}}}}}}
    problems:
      k: {{initial: {{problem: {value}}}, velocity: {{problem: [0, 0]}}, boundary: {{where: all, flux: 0}}}}
    studies: {{s: {{problem: k, methods: {{ds: 1}}, times: 1}}}}
    """  # noqa: E501
    assert float(table(tmp_path, config, "summary")[0]["p_mean"]) == pytest.approx(expected)


def test_polyds_solve_takes_the_files_beside_the_problem(tmp_path, capsys):
    (tmp_path / "flow.yaml").write_text(
        "parameters: {k: 2}\ndiffusion: k\n"
        "boundary: [{where: left, dirichlet: 1}, {where: right, dirichlet: 0}]"
    )
    mesh, age, output = (str(tmp_path / name) for name in ("m.vtu", "age.yaml", "age.npz"))
    main(["mesh", mesh, "--n", "2"])
    command = ["solve", mesh, "--problem", age, "--method", "mixed_full", "-o", output]
    text = "velocity: {problem: flow}\ndiffusion: 1.0e-9\nsource: 1"
    (tmp_path / "age.yaml").write_text(text)
    main(command)
    assert polyds.load_solution(output).p([0.75, 0.3]) == pytest.approx(0.75 / 2, rel=1e-6)
    for name, message in [("flw", "Did you mean 'flow'"), ("age", "circle: 'age' needs 'age'")]:
        (tmp_path / "age.yaml").write_text(text.replace("flow", name))
        with pytest.raises(SystemExit):
            main(command)
        assert message in capsys.readouterr().err


IN_TIME = """\
meshes:
  m: {generator: voronoi, cells: 12, wells: {W: {at: [0.5, 0.5], radius: 0.1}}}
problems:
  rest: {reaction: 1, source: 5, boundary: {where: all, flux: 0}}
  drawn:
    initial: {problem: rest}
    storage: STORAGE
    boundary: {where: W, total_flux: "RATE"}
studies:
  s: {problem: drawn, times: [1, 2], time_tolerance: 1.0e-3, METHODS}
"""


@pytest.mark.parametrize(
    ("storage", "rate", "pumped", "methods"),
    [
        ("2", "where(t < 0.3, 1, 0)", 0.3, "methods: {ds: 2, mixed_full: 1}"),
        ("2", "t / 10", 0.2, "methods: {ds: 1}, answers: {a: {mean: domain}}"),
        ("2", "t^3 / 10", 0.4, "methods: {mixed_reduced: 1}"),
        ("2\n    source: t^3", "0.1", 0.2, "methods: {ds: 1}"),
        ("2 + (p - 5)^2", "0.1", 0.2, "methods: {ds: 1}"),
    ],
)
def test_totals_hold_what_happened_between_the_outputs(tmp_path, storage, rate, pumped, methods):
    config = IN_TIME.replace("STORAGE", storage).replace("RATE", rate).replace("METHODS", methods)
    plan = plan_of(tmp_path, config)
    with chdir(tmp_path):
        make(plan.table("totals", "s"))
    rows = [row for row in rows_of(tmp_path / "results/s/totals.csv") if float(row["time"]) == 2]
    assert len(rows) == (3 + ("source" in storage)) * len(plan.runs("s"))
    added = 4 * (1 - np.pi / 100) * ("source" in storage)
    expected = {"well": -pumped, "storage": pumped - added, "source": added, "total": 0}
    for row in rows:
        assert float(row["net"]) == pytest.approx(expected[row["kind"]], abs=1e-6)


def test_the_report_shows_the_wells_and_the_change(tmp_path, monkeypatch):
    """A source of 2 raises p by 1 in each unit of time, from the 5 of `rest`."""
    config = IN_TIME.replace("STORAGE", "2\n    source: 2").replace("RATE", "0")
    plan = plan_of(tmp_path, config.replace("METHODS", "methods: {ds: 1}"))
    panels, sheet = [], fields.sheet
    monkeypatch.setattr(fields, "sheet", lambda own, names: panels.extend(own) or sheet(own, names))
    with chdir(tmp_path):
        make(plan.report())
    (change,) = [panel.values for panel in panels if panel.title == "change of p since t = 0"]
    assert (np.nanmin(change), np.nanmax(change)) == pytest.approx((2, 2))
    assert [float(row["p"]) for row in rows_of(tmp_path / "results/s/wells.csv")] == pytest.approx(
        [6, 7]
    )
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    for text in ("p in the wells", "net inflow", "net inflow since t = 0"):
        assert f'alt="{text} against t"' in page
    assert "totals from t = 0 to 2" in page


def test_the_rest_of_the_boundary_leaves_out_the_wells():
    mesh = polyds.voronoi_mesh(cells=12, wells={"W": {"at": [0.5, 0.5], "radius": 0.1}})
    heads = [{"where": "left", "dirichlet": 0}, {"where": "W", "total_flux": 1}]
    inflow = {"where": "left", "inflow": 1}
    plume = polyds.Problem(velocity=polyds.Problem(boundary=heads), diffusion=1, boundary=inflow)
    fluxes = boundary_fluxes(result_of(polyds.solve(mesh, plume, "mixed_full", 1)))
    assert (fluxes["W"], fluxes["the rest"]) == pytest.approx((1, 0), abs=1e-9)
