"""What a release stored opens with the same values, and its projects still run."""

import json
import shutil

import numpy as np
import pytest
import pyvista
from freeze import mesh_values, run_project, solution_values
from support import DATA, METHODS, expect_warnings, rows_of

import polyds

RELEASE = DATA / "release_0.1.0"
VALUES = json.loads((RELEASE / "values.json").read_text(encoding="utf-8"))
SECOND = DATA / "release_0.2.0"
SECOND_VALUES = json.loads((SECOND / "values.json").read_text(encoding="utf-8"))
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


def assert_close(found, stored, tolerance=1e-9):
    for key, value in stored.items():
        assert found[key] == pytest.approx(np.array(value), rel=tolerance, abs=tolerance), key


@pytest.mark.parametrize("name", ["site.vtu", "site_ds.npz"])
def test_a_mesh_of_format_2_keeps_its_curves_wells_lines_and_barriers(name):
    mesh, stored = polyds.read_mesh(SECOND / "solutions" / name), SECOND_VALUES["solutions"]
    assert_close(mesh_values(mesh), stored["site_ds"]["mesh"])
    assert mesh.areas.sum() == pytest.approx(1 + np.pi * (0.5**2 / 2 - 0.08**2), rel=1e-9)
    problem = polyds.load_solution(SECOND / "solutions/site_ds.npz").problem
    solved = polyds.solve(mesh, problem, "ds", 2)
    assert_close(solution_values(solved), stored["site_ds"]["solution"])


@expect_warnings
@pytest.mark.parametrize("name", SECOND_VALUES["solutions"])
def test_solutions_of_format_2(name, tmp_path):
    values = SECOND_VALUES["solutions"][name]
    stored = polyds.load_solution(SECOND / f"solutions/{name}.npz")
    polyds.save_solution(tmp_path / "again.npz", stored)
    for solution in (stored, polyds.load_solution(tmp_path / "again.npz")):
        assert solution.time == values["time"]
        assert_close(mesh_values(solution.mesh), values["mesh"])
        assert_close(solution_values(solution), values["solution"])
    given, run = (stored.mesh, stored.problem), (stored.method, stored.order)
    if stored.time is None:
        assert_close(solution_values(polyds.solve(*given, *run)), values["solution"])
    else:
        # Other steps may be taken, each within 1e-6 of the range of p; u is a derivative of that.
        (solved,) = polyds.evolve(*given, [stored.time], *run)
        assert_close(solution_values(solved), values["solution"], 1e-4)


def run_and_compare(release, written, folder):
    project = shutil.copytree(release / "project", folder / "project")
    run_project(project)
    assert [name for name in written["files"] if not (project / name).exists()] == []
    for name, columns in written["columns"].items():
        header = (project / name).read_text(encoding="utf-8").partition("\n")[0].split(",")
        assert [column for column in header if column in columns] == columns
    for name, arrays in written["arrays"].items():
        assert set(arrays) <= set(pyvista.read(project / name).array_names)
    return project


def test_a_project_with_every_kind_of_study_writes_all_that_it_did(tmp_path):
    run_and_compare(SECOND, SECOND_VALUES["project"], tmp_path)


def test_a_project_made_by_init_runs_and_writes_all_that_it_did(tmp_path):
    written = VALUES["project"]
    project = run_and_compare(RELEASE, written, tmp_path)
    # The mesh that a seed gives may change, so only the regular family is compared.
    rows = rows_of(project / "results/poisson/convergence.csv")
    errors = [float(row["error"]) for row in rows if row["family"] == "staggered"]
    assert errors == pytest.approx(written["staggered_errors"], rel=1e-7)
