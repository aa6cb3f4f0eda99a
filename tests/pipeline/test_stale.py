"""An output is current only if it was made from what is asked for, whatever the dates say."""

import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import rasterio
from pipeline.running import snakemake
from support import snakemake_command

import polyds

CONFIG = """
meshes: {m: {generator: file, files: a.off}}
problems: {p: {source: 1, reaction: 1, boundary: {where: all, flux: 0}}}
studies: {s: {problem: p, methods: {ds: 1}}}
"""
OTHER = CONFIG.replace("source: 1", "source: 2")
MEASURES = "results/s/m/a/measures.json"
pytestmark = pytest.mark.xdist_group("stale")


def rectangle(width):
    return f"OFF\n4 1 0\n0 0 0\n{width} 0 0\n{width} 1 0\n0 1 0\n4 0 1 2 3\n"


def integral(folder):
    """With no flow out, p = source / reaction."""
    return json.loads((folder / MEASURES).read_text())["tables"]["summary"][0]["p_integral"]


def write_dated(path, text):
    """Every version of the file has one date, long past."""
    path.write_text(text)
    os.utime(path, (1e9, 1e9))


def contents(folder):
    files = [path for top in ("meshes", "results") for path in (folder / top).rglob("*")]
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files if path.is_file()}


def wait_for(path, process):
    deadline = time.time() + 300
    while not path.exists():
        assert process.poll() is None and time.time() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    write_dated(folder / "a.off", rectangle(1))
    snakemake(folder, CONFIG, MEASURES)
    assert integral(folder) == pytest.approx(1)
    return folder


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_a_copy_without_snakemakes_records_reruns_just_what_changed(project):
    shutil.rmtree(project / ".snakemake")
    before = contents(project)
    assert "Nothing to be done" in snakemake(project, CONFIG, MEASURES)
    assert "solve_s" in snakemake(project, OTHER, MEASURES, "--dry-run")
    assert contents(project) == before
    assert "generate_mesh" not in snakemake(project, OTHER, MEASURES)
    assert integral(project) == pytest.approx(2)


def test_a_mesh_file_with_an_old_date(project):
    write_dated(project / "a.off", rectangle(3))
    snakemake(project, CONFIG, MEASURES)
    assert integral(project) == pytest.approx(3)


def test_outlines_seeds_rasters_and_generators_with_old_dates(tmp_path):
    files = {
        "d.wkt": "POLYGON ((0 0, W 0, W 1, 0 1, 0 0))",
        "seeds.csv": "0.W,0.5\n0.8,0.5\n",
        "own.py": "def make(n):\n    return [[0, 0], [W, 0], [0, 1]], [[0, 1, 2]]\n",
        "size.py": "size = W\n",
        "size.txt": "W",
        "k.csv": "W,W\nW,W\n",
    }
    (tmp_path / "more.py").write_text(
        "from size import size\ndef make(n):\n    return [[0, 0], [size, 0], [0, 1]], [[0, 1, 2]]\n"
    )
    (tmp_path / "reads.py").write_text(
        "def make(n, file):\n"
        "    return [[0, 0], [float(open(file).read()), 0], [0, 1]], [[0, 1, 2]]\n"
    )
    (tmp_path / "a.off").write_text(rectangle(1))
    families = """files: a.off},
      outline: {generator: voronoi, cells: 2, domain: d.wkt},
      seeds: {generator: voronoi, seeds: seeds.csv},
      own: {generator: "own:make", n: 2},
      imports: {generator: "more:make", n: 2},
      reads: {generator: "reads:make", n: 2, file: size.txt}"""
    config = CONFIG.replace("files: a.off}", families)
    config = config.replace("source: 1", "source: {raster: k.csv, extent: [0, 1, 0, 1]}")
    meshes = [f"meshes/{name}/2.npz" for name in ("outline", "own", "imports", "reads", "seeds")]
    for width in "24":
        for name, text in files.items():
            write_dated(tmp_path / name, text.replace("W", width))
        snakemake(tmp_path, config, MEASURES, *meshes)
    areas = [polyds.read_mesh(tmp_path / mesh).areas for mesh in meshes]
    assert [integral(tmp_path), *map(sum, areas[:-1])] == pytest.approx([4, 4, 2, 2, 2])
    assert sorted(areas[-1]) == pytest.approx([0.4, 0.6])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_world_file_beside_a_raster(tmp_path):
    with rasterio.open(tmp_path / "k.tif", "w", "GTiff", 2, 1, 1, dtype="uint8") as file:
        file.write(np.uint8([[2, 4]]), 1)
    (tmp_path / "a.off").write_text(rectangle(1))
    for first_centre, expected in [(0.5, 2), (-0.5, 4)]:
        write_dated(tmp_path / "k.tfw", f"1\n0\n0\n-1\n{first_centre}\n0.5\n")
        snakemake(tmp_path, CONFIG.replace("source: 1", "source: {raster: k.tif}"), MEASURES)
        assert integral(tmp_path) == pytest.approx(expected)


def test_an_output_that_something_else_overwrote(project):
    text = (project / MEASURES).read_text()
    (project / MEASURES).write_text(text.replace('"p_integral": ', '"p_integral": -'))
    snakemake(project, CONFIG, MEASURES)
    assert integral(project) == pytest.approx(1)


# Holds a job back as its Python starts, or as it first writes a result.
HOLD = """
import atexit, os, sys, time

def hold():
    open("held", "w").close()
    atexit.register(lambda: open("ended", "w").close())
    deadline = time.time() + 300
    while not os.path.exists("go") and time.time() < deadline:
        time.sleep(0.02)

def on_event(event, arguments):
    if event == "open" and "ds_r1.npz.partial" in str(arguments[0]):
        hold()

if "polyds.pipeline" in sys.orig_argv:
    hold() if os.environ["HOLD"] == "start" else sys.addaudithook(on_event)
"""


@pytest.mark.parametrize("moment", ["start", "write"])
def test_a_job_that_outlives_its_run_leaves_the_next_runs_results(project, tmp_path, moment):
    (tmp_path / "sitecustomize.py").write_text(HOLD)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    command = snakemake_command(project, OTHER, MEASURES)
    # So large a job has a process of its own; a worker would end with its run.
    command[3:3] = ["--set-resources", "solve_s:mem_mb=4000"]
    env = os.environ | {"PYTHONPATH": path, "HOLD": moment}
    try:
        with subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL) as killed:
            wait_for(project / "held", killed)
            killed.kill()
        snakemake(project, CONFIG, MEASURES)
    finally:
        (project / "go").touch()
    deadline = time.time() + 120
    while not (project / "ended").exists():
        assert time.time() < deadline
        time.sleep(0.02)
    assert integral(project) == pytest.approx(1)
    assert polyds.load_solution(project / "results/s/m/a/ds_r1.npz").integral() == pytest.approx(1)


# A queue in which a file is edited before the job starts, and restored when it ends.
SUBMIT = """
import pathlib, subprocess, sys
file = pathlib.Path(sys.argv[1])
text = file.read_text()
file.write_text(pathlib.Path("edited").read_text())
subprocess.run(["sh", sys.argv[2]], stdout=subprocess.DEVNULL)
file.write_text(text)
print(1)
"""


def through_a_queue(project, file, edited, target):
    (project / "submit.py").write_text(SUBMIT)
    (project / "edited").write_text(edited)
    options = ["--executor", "cluster-generic", "--jobs", "1", "--seconds-between-status-checks"]
    options += ["1", "--cluster-generic-submit-cmd", f"'{sys.executable}' submit.py {file}"]
    snakemake(project, CONFIG, target, "--force", *options)


def test_a_cluster_job_gets_the_config_that_its_run_started_with(project):
    through_a_queue(project, "run.yaml", OTHER, MEASURES)
    assert integral(project) == pytest.approx(1)


def test_a_mesh_file_edited_while_a_cluster_job_waits(project):
    through_a_queue(project, "a.off", rectangle(3), "meshes/m/a.npz")
    snakemake(project, CONFIG, MEASURES)
    assert integral(project) == pytest.approx(1)


def test_a_job_refuses_a_stale_input(project):
    write_dated(project / "a.off", rectangle(3))
    options = [MEASURES, "--force", "--allowed-rules", "solve_s"]
    assert "meshes/m/a.npz: was made from another" in snakemake(
        project, CONFIG, *options, fails=True
    )


def test_a_summary_of_another_config_is_not_printed(project):
    (project / "results/summary.txt").write_text("the old table")
    assert "the old table" not in snakemake(project, CONFIG, "meshes/m/a.npz", "--force")
