"""Studies with times or eigenvalues: their tables, their frames, and what is refused."""

import shutil

import numpy as np
import pytest
import pyvista
from pipeline.running import plan_of, run_here, snakemake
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


RASTER = """
meshes: {grid: {generator: squares, n: 2}}
problems: {heat: {diffusion: {raster: k.txt, extent: [0, 1, 0, 1]}, source: 1}}
studies: {heat: {problem: heat, methods: {ds: 2}, pictures: false, times: {to: 1, count: COUNT}}}
"""


def test_a_raster_and_the_times_are_stored_once(tmp_path):
    sizes = {}
    for count in (2, 20):
        (folder := tmp_path / str(count)).mkdir()
        np.savetxt(folder / "k.txt", np.full((100, 100), count))
        level = run_here(folder, RASTER.replace("COUNT", str(count))) / "heat/grid/2"
        sizes[count] = (level / f"ds_r2_times/{count:04}.npz").stat().st_size
    assert sizes[20] == pytest.approx(sizes[2], abs=8)
    assert sizes[20] < 100 * 100 * 8 / 4
    # Snakemake records every input of a job with each of its outputs.
    plan = plan_of(folder, folder / "run.yaml")
    assert plan.export("heat", "grid", "2").inputs() == ["results/heat/grid/2/ds_r2.npz"]

    frame = level / "ds_r2_times/0001.npz"
    first = polyds.load_solution(frame)
    (again,) = polyds.evolve(first.mesh, first.problem, [0.05])
    assert first.u([0.3, 0.4]) == pytest.approx(again.u([0.3, 0.4]), rel=1e-4)
    assert polyds.read_mesh(frame).cell_count == 4
    polyds.save_solution(tmp_path / "first.npz", first)

    for suffix in (".npz", ".vtu"):
        frame.with_suffix(suffix).unlink()
    snakemake(folder, folder / "run.yaml")
    assert frame.with_suffix(".vtu").exists()

    (level / "ds_r2.npz").rename(tmp_path / "last.npz")
    (folder / "k.txt").unlink()
    assert [polyds.load_solution(tmp_path / f"{n}.npz").time for n in ("first", "last")] == [
        0.05,
        1,
    ]
    with pytest.raises(polyds.PolydsError, match=r"0001.npz: .*ds_r2.npz: cannot be read"):
        polyds.load_solution(frame)
    shutil.copy(tmp_path / "2/results/heat/grid/2/ds_r2.npz", level)
    with pytest.raises(polyds.PolydsError, match="now holds another problem"):
        polyds.load_solution(frame)


def test_the_summary_names_outputs_that_are_no_longer_asked_for(tmp_path):
    config = """
    meshes: {grid: {generator: squares, n: 2}}
    problems: {heat: {source: 1}}
    studies: {heat: {problem: heat, pictures: false, KEYS}}
    """
    results = run_here(tmp_path, config.replace("KEYS", "methods: {ds: [1, 2]}, times: [1, 2]"))
    assert "no longer" not in (results / "summary.txt").read_text(encoding="utf-8")
    (results / "heat/grid/2/mine.vtu").touch()
    config = config.replace("KEYS", "methods: {ds: 1}, times: [1], vtk: false")
    output = snakemake(tmp_path, config)
    named = {word for word in output.partition("no longer")[2].split() if "/heat/" in word}
    of_level = ["ds_r1.vtu", "ds_r1_times/*.vtu", "ds_r2.npz", "ds_r2.vtu", "ds_r2_times.pvd"]
    of_level += ["ds_r2_times/*.npz", "ds_r2_times/*.vtu"]
    expected = ["ds_r1.pvd", "ds_r2.pvd", *(f"2/{name}" for name in of_level)]
    assert named == {f"results/heat/grid/{name}" for name in expected}
    assert "Nothing to be done" in snakemake(tmp_path, config)
    for pattern in named:
        for file in [next(tmp_path.glob(pattern)), *tmp_path.glob(pattern)]:
            file.unlink(missing_ok=True)
    assert "no longer" not in snakemake(tmp_path, config)


@pytest.mark.parametrize(
    ("problem", "study", "message"),
    [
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
        (
            {"source": "a * b"},
            {"sweep": {"a": [*range(100)], "b": [*range(100)]}, "times": [*range(11)]},
            r"one: asks for 110,000 solutions \(10,000 combinations × 11 times",
        ),
        (
            {},
            {
                "times": [*range(51)],
                "profiles": {"a": {"from": [0, 0], "to": [1, 1], "points": 10**5}},
            },
            "one: asks for 5,100,000 rows",
        ),
    ],
)
def test_refusals(problem, study, message):
    config = {
        "parameters": {"a": 1, "b": 1},
        "meshes": {"grid": {"generator": "squares", "n": 2}},
        "problems": {"one": problem},
        "studies": {"one": {"problem": "one", "methods": {"ds": 1}} | study},
    }
    with pytest.raises(ConfigError, match=message):
        Plan([], config, None)
