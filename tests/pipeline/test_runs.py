"""Whole runs of Snakemake: what they write, and what a change reruns."""

import json
import re
import shutil
import sys
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import pyvista
import support
from pipeline.running import snakemake
from support import DATA, ROOT, rows_of

import polyds
from polyds.io.formats.vtk.names import record_of

ODD = "a b;$(touch x)'<B>&%_"
CONFIG = f"""
meshes:
  staggered: {{generator: staggered, n: [6, 10], published: staggered}}
  "{ODD}": {{generator: file, files: my meshes/lloyd 36.OFF}}
  own: {{generator: "mine:strips", n: 2, height: 1}}
problems:
  sine: {{exact: sin(pi*x)*sin(pi*y)}}
studies:
  poisson:
    problem: sine
    methods: {{ds: 2, mixed_full: 2}}
    published: true
    pictures: 10
    probes: {{"=centre": [0.5, 0.5]}}
    profiles: {{diagonal: {{from: [0, 0], to: [1, 1], points: 5}}}}
elements:
  square: {{vertices: [[0, 0], [1, 0], [1, 1], [0, 1]], order: 2, nodes: 4}}
"""
GENERATOR = """
def strips(n, height):
    points = [[i / n, y] for i in range(n + 1) for y in (0, height)]
    return points, [[2 * i, 2 * i + 2, 2 * i + 3, 2 * i + 1] for i in range(n)]
"""
SUMMARIES = {"tabulate_regularity", "tabulate_study", "write_report", "all"}
pytestmark = pytest.mark.xdist_group("one run")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a run")
    (folder / "my meshes").mkdir()
    shutil.copy(DATA / "lloyd_36.off", folder / "my meshes/lloyd 36.OFF")
    (folder / "mine.py").write_text(GENERATOR)
    return folder, snakemake(folder, CONFIG)


def test_the_tables_hold_the_papers_values(run):
    folder, output = run
    rows = rows_of(folder / "results/poisson/convergence.csv")
    assert (
        ",".join(rows[0])
        == "family,level,cells,h,method,order,dofs,quantity,error,relative_error,rate"
    )
    assert list(dict.fromkeys(row["family"] for row in rows)) == ["staggered", ODD, "own"]
    row = next(
        row
        for row in rows
        if (row["level"], row["method"], row["quantity"]) == ("10", "ds", "p_l2")
    )
    assert [float(row[key]) for key in ("h", "relative_error", "rate")] == pytest.approx(
        [0.1, 1.991e-4, 3.19], rel=3e-3
    )
    assert float(rows_of(folder / "results/regularity.csv")[1]["sigma_mean"]) == pytest.approx(
        0.391, abs=5e-4
    )
    assert re.search(r"staggered +ds +2 +10 +p_l2 2.0e-04 3.19 \(3\)", output)


def test_probes_profiles_fluxes_and_bounds(run):
    def of_finest(table):
        rows = rows_of(run[0] / f"results/poisson/{table}.csv")
        return [row for row in rows if (row["level"], row["method"]) == ("10", "ds")]

    assert [(row["probe"], float(row["p"])) for row in of_finest("probes")] == [
        ("'=centre", pytest.approx(1, abs=1e-3))
    ]
    assert [float(row["p"]) for row in of_finest("profiles")] == pytest.approx(
        [0, 0.5, 1, 0.5, 0], abs=1e-3
    )
    fluxes = {row["boundary"]: float(row["flux"]) for row in of_finest("fluxes")}
    assert fluxes == pytest.approx(
        {"left": 2, "right": 2, "bottom": 2, "top": 2, "all": 8}, rel=1e-3
    )
    assert float(of_finest("summary")[0]["p_integral"]) == pytest.approx(4 / np.pi**2, rel=1e-4)
    (bound,) = of_finest("bounds")
    assert (bound["kind"], 1 <= float(bound["effectivity"]) < 1.15) == ("guaranteed", True)


def test_vtk_files_open_and_record_what_made_them(run):
    folder = run[0] / "results/poisson/staggered"
    assert sum(map(len, meshio.read(run[0] / "meshes/staggered/6.vtu").cell_data["sigma"])) == 36
    steps = ElementTree.parse(folder / "ds_r2.pvd").findall(".//DataSet")
    assert [step.get("file") for step in steps] == ["6/ds_r2.vtu", "10/ds_r2.vtu"]
    grid = pyvista.read(folder / "10/ds_r2.vtu")
    assert grid["p"] == pytest.approx(
        polyds.load_solution(folder / "10/ds_r2.npz").p(grid.points[:, :2])
    )
    assert grid["bound"].min() > 0
    record = record_of(grid)
    assert (record["polyds_version"], record["config"]["mesh"]["n"]) == (polyds.__version__, 10)
    provenance = json.loads((run[0] / "results/provenance.json").read_text())
    assert provenance["config"]["problems"]["sine"] == record["config"]["problem"]


def test_the_report_is_self_contained_and_names_stay_text(run):
    page = (run[0] / "results/report.html").read_text(encoding="utf-8")
    sources = re.findall(r'(?:src|href)="(.)', page)
    assert (set(sources), sources.count("d")) == ({"#", "d"}, 8)
    assert "&lt;B&gt;&amp;" in page and ODD not in page
    assert "<td>1.991e-04</td><td>1.991e-04</td>" in page
    assert (
        r"\$(touch x)'\textless{}B\textgreater{}\&\%\_"
        in (run[0] / "results/regularity.tex").read_text()
    )
    assert not (run[0] / "x").exists()


def test_snakemakes_own_report(run):
    snakemake(run[0], CONFIG, "--report", run[0] / "snakemake.html")
    assert "convergence.png" in (run[0] / "snakemake.html").read_text(encoding="utf-8")


def planned(folder, config, run=snakemake, **options):
    """The number of jobs of each rule that a run would start."""
    output = run(folder, config, "--dry-run", **options)
    table = output.partition("Job stats:")[2].partition("total")[0]
    return {rule: int(count) for rule, count in re.findall(r"(?m)^(\w+) +(\d+)$", table)}


def test_a_run_is_brief_and_shows_its_progress(run):
    assert len(run[1].splitlines()) < 100
    assert "steps (100%) done" in run[1] and "jobid" not in run[1]
    (full,) = [path.read_text() for path in sorted(run[0].glob(".snakemake/log/*"))[:1]]
    assert "localrule generate_mesh" in full


def test_a_second_run_does_nothing(run):
    assert "Nothing to be done" in snakemake(run[0], CONFIG)


def test_adding_a_family_runs_only_it_and_the_summaries(run):
    jobs = planned(
        run[0], CONFIG.replace("meshes:\n", "meshes:\n  new: {generator: voronoi, cells: 9}\n")
    )
    own = {
        "generate_mesh",
        "measure_regularity",
        "solve_poisson",
        "export_poisson",
        "collect_poisson",
        "draw_meshes",
    }
    assert jobs == dict.fromkeys(own | SUMMARIES, 1)


def test_changing_the_problem_reruns_solves_but_not_meshes(run):
    jobs = planned(run[0], CONFIG.replace("sin(pi*y)", "y"))
    assert (jobs["solve_poisson"], "generate_mesh" in jobs) == (4, False)


@pytest.mark.parametrize(
    ("file", "meshes", "solves"),
    [
        ("elements/serendipity/residues.py", 0, 4),
        ("mesh/generate/lloyd.py", 4, 4),
        ("pipeline/report/figures/plots.py", 0, 0),
    ],
)
def test_changing_the_code_reruns_what_depends_on_it(run, tmp_path, file, meshes, solves):
    shutil.copytree(
        ROOT / "src/polyds", tmp_path / "polyds", ignore=shutil.ignore_patterns("__pycache__")
    )
    with (tmp_path / "polyds" / file).open("a") as source:
        source.write("CHANGED = True\n")
    jobs = planned(run[0], CONFIG, support.snakemake, env={"PYTHONPATH": str(tmp_path)})
    assert (jobs.get("generate_mesh", 0), jobs.get("solve_poisson", 0), jobs["write_report"]) == (
        meshes,
        solves,
        1,
    )


def test_jobs_run_through_a_cluster_executor(tmp_path):
    config = (
        "{meshes: {m: {generator: staggered, n: 10}}, problems: {p: {exact: sin(pi*x)*sin(pi*y)}},"
    )
    config += " studies: {s: {problem: p, methods: {ds: 2}}}}"
    (tmp_path / "submit.py").write_text(SUBMIT)
    submit = f"'{sys.executable}' submit.py"
    submit += " {rule} {threads} {resources.mem_mb} {resources.runtime}"
    options = [
        "--executor",
        "cluster-generic",
        "--cluster-generic-submit-cmd",
        submit,
        "--jobs",
        "2",
    ]
    snakemake(
        tmp_path,
        config,
        "results/s/m/10/ds_r2.npz",
        *options,
        "--seconds-between-status-checks",
        "1",
    )
    solution = polyds.load_solution(tmp_path / "results/s/m/10/ds_r2.npz")
    assert solution.errors(relative=True)["p_l2"] == pytest.approx(1.991e-4, rel=3e-3)
    queue = [line.split() for line in (tmp_path / "queue.txt").read_text().splitlines()]
    assert [job[0] for job in queue] == ["generate_mesh", "measure_regularity", "solve_s"]
    assert all(int(need) > 0 for job in queue for need in job[1:])


SUBMIT = """
import subprocess, sys
print(*sys.argv[1:5], file=open("queue.txt", "a"), flush=True)
job = subprocess.Popen(["sh", sys.argv[5]], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(job.pid)
"""
