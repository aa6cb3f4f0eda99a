"""Studies with times or eigenvalues: their tables, their frames, and what is refused."""

import numpy as np
import pytest
import pyvista
from pipeline.running import run_here, snakemake
from support import rows_of

import polyds
from polyds.errors import ConfigError
from polyds.io.viewer import load_dataset
from polyds.pipeline.plan.whole import Plan

CONFIG = """
meshes:
  grid: {generator: squares, n: [3, 6]}
problems:
  decay: {exact: "exp(-t) * sin(x + 2*y)", storage: 2}
  drum: {storage: 2}
studies:
  decay: {problem: decay, methods: {ds: 2, mixed_full: 1}, pictures: false, times: TIMES}
  drum: {problem: drum, methods: {ds: 5}, eigenvalues: 3}
"""


def test_tables_and_frames(tmp_path):
    results = run_here(tmp_path, CONFIG.replace("TIMES", "{to: 1.5, count: 3}"))
    output = (results / "summary.txt").read_text(encoding="utf-8")
    assert "at t = 1.5" in output
    assert "Study drum\n  eigenvalue on" in output
    errors = rows_of(results / "decay/convergence.csv")
    rates = {r["time"]: r["rate"] for r in errors if (r["level"], r["quantity"]) == ("6", "p_h1")}
    assert list(rates) == ["0.5", "1.0", "1.5"]
    assert [*map(float, rates.values())] == pytest.approx([2] * 3, abs=0.1)
    assert not rows_of(results / "decay/bounds.csv")
    level = results / "decay/grid/6"
    assert polyds.load_solution(level / "ds_r2.npz").time == 1.5
    reader = pyvista.get_reader(level / "ds_r2_times.pvd")
    assert reader.time_values == [0.5, 1, 1.5]
    reader.set_active_time_value(1.0)
    assert reader.read()[0]["p"].max() == pytest.approx(np.exp(-1), abs=2e-3)
    last = load_dataset(str(level / "ds_r2_times.pvd"))
    assert last["p"].max() == pytest.approx(np.exp(-1.5), abs=2e-3)

    values = rows_of(results / "drum/eigenvalues.csv")[3:]
    assert [row["index"] for row in values] == ["1", "2", "3"]
    expected = np.pi**2 * np.array([2, 5, 5]) / 2
    assert [float(row["eigenvalue"]) for row in values] == pytest.approx(expected, rel=1e-6)
    first = polyds.load_solution(results / "drum/grid/6/ds_r5.npz")
    assert first.p([0.5, 0.5]) == pytest.approx(2**0.5, rel=1e-4)
    assert pyvista.get_reader(results / "drum/grid/6/ds_r5_modes.pvd").time_values == [1, 2, 3]

    snakemake(tmp_path, CONFIG.replace("TIMES", "[0]"), "results/decay/grid/6/ds_r2_times.pvd")
    assert {file.name for file in (level / "ds_r2_times").iterdir()} == {"0001.npz", "0001.vtu"}
    assert pyvista.get_reader(level / "ds_r2_times.pvd").time_values == [0]


@pytest.mark.parametrize(
    ("problem", "study", "message"),
    [
        ({}, {"times": 1, "adapt": {"tolerance": 0.1}}, "times: cannot be combined with `adapt`"),
        ({}, {"eigenvalues": 1, "adapt": {"tolerance": 0.1}}, "eigenvalues: cannot .* `adapt`"),
        ({}, {"eigenvalues": 1, "times": 1}, "eigenvalues: cannot be combined with `times`"),
        ({}, {"eigenvalues": 1, "methods": {"mixed_full": 1}}, "mixed_full: .* ds only"),
        ({"velocity": [1, 0]}, {"eigenvalues": 1}, "eigenvalues: .* `velocity`"),
        ({"source": "t"}, {"eigenvalues": 1}, "source: depends on t"),
        ({"reaction": "p"}, {"eigenvalues": 1}, "reaction: depends on p"),
        ({"source": "t"}, {}, "source: depends on t, so the study needs `times`"),
        ({}, {"time_tolerance": 0.1}, "time_tolerance: needs `times`"),
        ({}, {"times": 1, "formulation": "conforming"}, "formulation: .* steady, linear"),
        ({"source": "p"}, {"formulation": "conforming"}, "formulation: .* steady, linear"),
        ({"diffusion": "1 + p"}, {"solver": "cg"}, "solver: .* a diffusion in p"),
        ({}, {"times": [2, 1]}, "times: they must rise, but 1 follows 2"),
        ({}, {"times": [-1]}, r"times\[0\]: -1 is out of range"),
        ({}, {"times": []}, "times: expected at least 1"),
        ({}, {"times": {"to": 1}}, "times.count: is missing"),
        ({}, {"times": {"to": 1, "cuont": 2}}, "times.cuont: unknown key"),
    ],
)
def test_refusals(problem, study, message):
    config = {
        "meshes": {"grid": {"generator": "squares", "n": 2}},
        "problems": {"one": problem},
        "studies": {"one": {"problem": "one", "methods": {"ds": 1}} | study},
    }
    with pytest.raises(ConfigError, match=message):
        Plan([], config, None)
