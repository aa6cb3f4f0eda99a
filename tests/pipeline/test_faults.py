"""Runs that meet a bad config, a bad file or a kill."""

import os
import signal
import subprocess
import time

import numpy as np
from pipeline.running import snakemake
from support import lloyd, snakemake_command

import polyds

STUDY = """
problems: {sine: {exact: sin(pi*x)*sin(pi*y)}}
studies: {s: {problem: sine, methods: {ds: [1, 7]}, pictures: false, subdivisions: 1}}
"""


def test_a_bad_config_stops_before_any_job_with_no_traceback(tmp_path):
    output = snakemake(tmp_path, "meshes: {m: {generator: voronoi, cels: 4}}" + STUDY, fails=True)
    assert "run.yaml, line 1: meshes.m.cels: unknown key. Did you mean 'cells'?" in output
    assert "Traceback" not in output
    assert not (tmp_path / "meshes").exists()


def test_one_bad_file_does_not_stop_the_other_families(tmp_path):
    (tmp_path / "cut.off").write_text("OFF\n4 1 0\n0 0 0\n")
    meshes = "meshes: {bad: {generator: file, files: cut.off}, good: {generator: squares, n: 2}}"
    output = snakemake(tmp_path, meshes + STUDY, "--keep-going", fails=True)
    assert "error: meshes.bad: cut.off: line 2 announces 4 points" in output
    assert "Traceback" not in output
    assert (tmp_path / "results/s/good/2/ds_r7.vtu").exists()


def test_a_failed_job_shows_its_one_message(tmp_path):
    config = """
    meshes: {a: {generator: squares, n: 2}}
    problems: {bad: {diffusion: x - 0.5}}
    studies: {s: {problem: bad, methods: {ds: 1}}}
    """
    output = snakemake(tmp_path, config, "results/s/a/2/measures.json", fails=True)
    assert output.count("diffusion: is not positive definite") == 1
    assert "results/logs/solve/s/a/2.log" in output
    assert "POLYDS_PYTHON" not in output and len(output.splitlines()) < 20


def test_a_killed_run_resumes_to_the_results_of_a_clean_one(tmp_path):
    config = "meshes: {m: {generator: voronoi, cells: 600}}" + STUDY
    level = tmp_path / "results/s/m/600"
    target = "results/s/convergence.csv"
    command = snakemake_command(tmp_path, config, target)
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as run:
        while not (level / "ds_r1.npz").exists():
            assert run.poll() is None
            time.sleep(0.01)
        os.killpg(run.pid, signal.SIGKILL)
    assert not (level / "measures.json").exists()
    snakemake(tmp_path, config, target)
    for order in (1, 7):
        clean = polyds.solve(lloyd(600), polyds.Problem(exact="sin(pi*x)*sin(pi*y)"), "ds", order)
        assert np.array_equal(
            polyds.load_solution(level / f"ds_r{order}.npz").coefficients, clean.coefficients
        )
    assert sorted(path.name for path in level.iterdir()) == [
        "ds_r1.npz",
        "ds_r7.npz",
        "measures.json",
    ]
