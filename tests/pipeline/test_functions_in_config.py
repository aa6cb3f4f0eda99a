"""`functions` in a config."""

import pytest
import yaml
from pipeline.running import make, plan_of, run_here, snakemake
from support import rows_of

from polyds import load_solution
from polyds.errors import ConfigError
from polyds.pipeline.config.loading import load_config

CONFIG = """
parameters: {q: 1}
functions:
  rain: {file: rain.csv, argument: date, value: 2024, start: 2024-03-02, unit: d}
  pump: {points: [[0, 0], [1, q], [2, 0]], steps: true}
meshes: {m: {generator: squares, n: 1}}
problems:
  wet: {source: rain(t), boundary: {where: all, flux: 0}}
  fed: {source: pump(t), boundary: {where: all, flux: 0}}
studies:
  wet: {problem: wet, methods: {ds: 1}, times: 2, vtk: false, pictures: false}
  fed: {problem: fed, methods: {ds: 1}, times: 2, vtk: false, pictures: false, sweep: {q: [2, 5]}}
"""
RAIN = "date,2023,2024\n2024-03-01,0,0\n2024-03-03,0,4\n2024-03-04,0,{}\n"


def integrals(folder, study):
    return [float(row["p_integral"]) for row in rows_of(folder / f"results/{study}/summary.csv")]


def test_a_changed_table_reruns_only_what_uses_it(tmp_path):
    (tmp_path / "rain.csv").write_text(RAIN.format(0))
    run_here(tmp_path, CONFIG)
    assert integrals(tmp_path, "wet") == pytest.approx([5])
    assert integrals(tmp_path, "fed") == pytest.approx([2, 5])
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("results/fed/**/*.npz")}
    (tmp_path / "rain.csv").write_text(RAIN.format(2))
    snakemake(tmp_path, CONFIG, "results/wet/summary.csv", "results/fed/summary.csv")
    assert integrals(tmp_path, "wet") == pytest.approx([6])
    assert kept and kept == {file: file.stat().st_mtime_ns for file in kept}


def test_a_fault_is_listed_once_with_its_place(tmp_path):
    (tmp_path / "rain.csv").write_text(RAIN.format("x"))
    with pytest.raises(ConfigError) as fault:
        plan_of(tmp_path, CONFIG)
    (line,) = str(fault.value).splitlines()
    assert "run.yaml, line 4: functions.rain.file: rain.csv: line 4, column 3" in line


def test_a_date_that_snakemake_has_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rain.csv").write_text(RAIN.format(0))
    assert load_config([], yaml.safe_load(CONFIG))[0].functions["rain"].start == "2024-03-02"


def test_each_problem_of_a_chain_has_its_functions(tmp_path, monkeypatch):
    """The side `top` is no call of the function of that name."""
    (tmp_path / "top.csv").write_text("x,top\n0,1\n1,3\n")
    config = """
    functions: {top: {file: top.csv}, gauge: {points: [[0, 0], [1, 0.5]]}}
    meshes: {m: {generator: squares, n: 2}}
    problems:
      natural: {boundary: {where: all, dirichlet: top(x)}}
      later: {initial: {problem: natural}, boundary: {where: top, flux: 0}}
    studies:
      s: {problem: later, methods: {ds: 1}, times: 1, time_tolerance: 0.01,
          answers: {m: {mean: domain}, gap: m - gauge(t)}}
    """
    task = plan_of(tmp_path, config).solve("s", "m", "2")
    assert task.sources == ["top.csv"]
    assert list(task.description["problem"]["functions"]) == ["gauge"]
    monkeypatch.chdir(tmp_path)
    make(task)
    (tmp_path / "top.csv").unlink()
    solution = load_solution("results/s/m/2/ds_r1.npz")
    assert solution.integral() - solution.answer("gauge(t)") == pytest.approx(1.5)
