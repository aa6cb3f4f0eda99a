"""Written files, as PyVista, meshio and SciPy read them."""

import meshio
import numpy as np
import pytest
import pyvista
from scipy.io import loadmat
from support import DATA, SINE, lloyd

import polyds
from polyds.common.files import atomic


@pytest.mark.parametrize("suffix", ["vtu", "off", "mat", "VTU"])
def test_meshes_come_back_to_the_bit(tmp_path, suffix):
    polyds.write_mesh(tmp_path / f"m.{suffix}", lloyd(36))
    mesh = polyds.read_mesh(tmp_path / f"m.{suffix}")
    assert np.array_equal(mesh.points, lloyd(36).points)
    assert np.array_equal(mesh.indices, lloyd(36).indices)


def test_the_matlab_file_has_polymeshers_layout(tmp_path):
    polyds.write_mesh(tmp_path / "m.mat", lloyd(36))
    assert loadmat(tmp_path / "m.mat")["Element"][7, 0].tolist() == [
        (lloyd(36).cells[7] + 1).tolist()
    ]


def test_a_vtu_keeps_polygons_sigma_names_and_data(tmp_path):
    source = polyds.read_mesh(DATA / "two_squares.22.msh")
    source.cell_data["k"] = np.array([7.0, 8.0])
    polyds.write_vtu(tmp_path / "m.vtu", source)
    assert meshio.read(tmp_path / "m.vtu").cell_data["sigma"][0] == pytest.approx(source.sigma)
    mesh = polyds.read_mesh(tmp_path / "m.vtu")
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {
        "sand": [0],
        "clay": [1],
        "9": [1],
    }
    assert (mesh.boundaries["inlet"].tolist(), mesh.cell_data["k"].tolist()) == ([[0, 3]], [7, 8])


def test_a_very_large_file_is_not_compressed_and_reads_the_same(tmp_path, monkeypatch):
    for most, is_compressed in [(36, True), (35, False)]:
        monkeypatch.setattr("polyds.io.formats.vtk.files._MOST_CELLS_COMPRESSED", most)
        polyds.write_vtu(tmp_path / "m.vtu", lloyd(36))
        assert (b"compressor=" in (tmp_path / "m.vtu").read_bytes()) == is_compressed
        assert np.array_equal(meshio.read(tmp_path / "m.vtu").points[:, :2], lloyd(36).points)
        assert np.array_equal(polyds.read_mesh(tmp_path / "m.vtu").sigma, lloyd(36).sigma)


def test_names_are_not_misapplied_after_another_program_changes_the_cells(tmp_path):
    polyds.write_vtu(tmp_path / "m.vtu", polyds.read_mesh(DATA / "two_squares.41.msh"))
    pyvista.read(tmp_path / "m.vtu").extract_cells([1]).save(tmp_path / "part.vtu")
    mesh = polyds.read_mesh(tmp_path / "part.vtu")
    assert (list(mesh.regions), mesh.boundaries) == (["clay"], {})


def test_a_solution_shows_its_order(tmp_path):
    problem = polyds.Problem(exact=SINE)
    primal, dual = (polyds.solve(lloyd(36), problem, method, 3) for method in ("ds", "mixed_full"))
    bound = polyds.error_bound(primal, dual)
    polyds.write_vtu(tmp_path / "s.vtu", primal, bound=bound)
    grid = pyvista.read(tmp_path / "s.vtu")
    exact, parents = np.sin(np.pi * grid.points[:, :2]).prod(axis=1), grid["parent"]
    assert grid["p"] == pytest.approx(primal.p(grid.points[:, :2]), abs=1e-12)
    assert (grid["p_exact"], grid["p_error"]) == (
        pytest.approx(exact),
        pytest.approx(grid["p"] - exact),
    )
    assert meshio.read(tmp_path / "s.vtu").point_data["u"].shape == (grid.n_points, 3)
    assert np.bincount(parents, grid.compute_cell_sizes()["Area"]) == pytest.approx(lloyd(36).areas)
    assert grid.n_cells >= 9 * len(lloyd(36).indices)
    for name, values in [
        ("sigma", lloyd(36).sigma),
        ("bound", bound.per_cell),
        ("cell_error_p_h1", primal.cell_errors()["p_h1"]),
    ]:
        assert np.array_equal(grid[name], values[parents])


def test_a_mixed_solution_stays_discontinuous():
    solution = polyds.solve(lloyd(36), polyds.Problem(source=1), "mixed_full", 0)
    grid = solution.to_pyvista(subdivisions=2)
    corners = grid["p"][grid.cells.reshape(-1, 4)[:, 1:]]
    assert grid.n_cells == 4 * len(lloyd(36).indices)
    assert (
        pytest.approx(np.tile(solution.p(lloyd(36).centroids)[grid["parent"]], (3, 1))) == corners.T
    )


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    (tmp_path / ".a.txt.partial-1.txt").write_text("left by a killed run")
    with pytest.raises(OSError, match="disk full"), atomic(tmp_path / "a.txt") as scratch:
        scratch.write_text("ne")
        raise OSError("disk full")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]
