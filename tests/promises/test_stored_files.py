"""What a release stored opens with the same values, and its projects still run."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import pyvista
from support import DATA, METHODS, rows_of

import polyds

RELEASE = DATA / "release_0.1.0"
VALUES = json.loads((RELEASE / "values.json").read_text(encoding="utf-8"))
POINTS = np.random.default_rng(0).random((50, 2))


def assert_is_the_stored_mesh(mesh):
    for part in ("regions", "boundaries"):
        assert {k: v.tolist() for k, v in getattr(mesh, part).items()} == VALUES["mesh"][part]
    for name, values in VALUES["mesh"]["cell_data"].items():
        assert mesh.cell_data[name].tolist() == values
    assert mesh.points.tolist() == VALUES["mesh"]["points"]
    assert [cell.tolist() for cell in mesh.cells] == VALUES["mesh"]["cells"]


@pytest.mark.parametrize("name", ["mesh.vtu", "ds.npz"])
def test_a_mesh_opens_whole(name):
    assert_is_the_stored_mesh(polyds.read_mesh(RELEASE / name))


@pytest.mark.parametrize("name", VALUES["solutions"])
def test_solutions_with_regions_tensors_and_a_raster(name, tmp_path):
    stored = polyds.load_solution(RELEASE / f"{name}.npz")
    polyds.save_solution(tmp_path / "again.npz", stored)
    # Solving the stored problem again shows that the problem is whole too.
    options = VALUES["solutions"][name]["options"]
    solved = polyds.solve(stored.mesh, stored.problem, stored.method, stored.order, **options)
    for solution in (stored, polyds.load_solution(tmp_path / "again.npz"), solved):
        assert_is_the_stored_mesh(solution.mesh)
        found = {
            "p": solution.p(POINTS),
            "u": solution.u(POINTS),
            "dofs": solution.dofs,
            "integral": solution.integral(),
            "mass_balance": solution.mass_balance(),
            "fluxes": [solution.boundary_flux(where) for where in ("inlet", "top", "all")],
        }
        for key, value in found.items():
            expected = np.array(VALUES["solutions"][name][key])
            assert value == pytest.approx(expected, rel=1e-9, abs=1e-11), key


@pytest.mark.parametrize("method", METHODS)
def test_stored_coefficients_still_mean_the_same_functions(method):
    """Each holds the exact p = x⁵ − 2xy³, so a change of basis or numbering shows."""
    solution, (x, y) = polyds.load_solution(DATA / "format_1" / f"{method}.npz"), POINTS.T
    assert solution.u(POINTS) == pytest.approx(
        np.column_stack([2 * y**3 - 5 * x**4, 6 * x * y**2]), abs=1e-9
    )
    assert solution.p(POINTS) == pytest.approx(x**5 - 2 * x * y**3, abs=1e-9)
    assert solution.boundary_flux("right") == pytest.approx(-4.5)


@pytest.mark.parametrize("name", ["mesh.vtu", "mesh.npz"])
def test_meshes_from_files_keep_their_names(name):
    mesh = polyds.read_mesh(DATA / "format_1" / name)
    assert mesh.areas[mesh.regions["clay"]] == pytest.approx([0.14])
    assert mesh.boundaries["inlet"].tolist() == [[0, 3]]


def test_a_project_made_by_init_runs_and_writes_all_that_it_did(tmp_path):
    project = shutil.copytree(RELEASE / "project", tmp_path / "project")
    command = [sys.executable, "-m", "snakemake", "--cores", "2"]
    run = subprocess.run(command, cwd=project, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-4000:]
    written = VALUES["project"]
    assert [name for name in written["files"] if not (project / name).exists()] == []
    for name, columns in written["columns"].items():
        header = (project / name).read_text(encoding="utf-8").partition("\n")[0].split(",")
        assert [column for column in header if column in columns] == columns
    for name, arrays in written["arrays"].items():
        assert set(arrays) <= set(pyvista.read(project / name).array_names)
    # The mesh that a seed gives may change, so only the regular family is compared.
    rows = rows_of(project / "results/poisson/convergence.csv")
    errors = [float(row["error"]) for row in rows if row["family"] == "staggered"]
    assert errors == pytest.approx(written["staggered_errors"], rel=1e-7)
