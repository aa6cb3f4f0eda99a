"""Stored meshes and solutions, now and from earlier formats."""

import numpy as np
import pytest
from support import DATA, METHODS, staggered

import polyds
from polyds.io import stored

POINTS = np.random.default_rng(0).random((50, 2))


@pytest.mark.parametrize("method", METHODS)
def test_a_solution_comes_back_whole_without_its_raster_file(tmp_path, method):
    (tmp_path / "k.txt").write_text("1 2\n3 4\n")
    diffusion = {"raster": tmp_path / "k.txt", "extent": [0, 1, 0, 1]}
    solution = polyds.solve(
        staggered(4),
        polyds.Problem(source=np.arange(16), diffusion=diffusion),
        method,
        2,
        lines="midpoint",
    )
    polyds.save_solution(tmp_path / "s.npz", solution)
    (tmp_path / "k.txt").unlink()
    loaded = polyds.load_solution(tmp_path / "s.npz")
    assert np.array_equal(loaded.u(POINTS), solution.u(POINTS))
    assert loaded.boundary_flux("top") == solution.boundary_flux("top")
    with np.load(tmp_path / "s.npz", allow_pickle=False) as archive:
        assert all(array.dtype.kind in "fiu" for array in archive.values())


def test_python_functions_must_be_given_again(tmp_path):
    problem = polyds.Problem(source=lambda x, y: x)
    solution = polyds.solve(staggered(4), problem)
    polyds.save_solution(tmp_path / "s.npz", solution)
    with pytest.raises(polyds.ProblemError, match=r"Python functions \(source\)"):
        polyds.load_solution(tmp_path / "s.npz")
    assert np.array_equal(
        polyds.load_solution(tmp_path / "s.npz", problem).p(POINTS), solution.p(POINTS)
    )


@pytest.mark.parametrize("method", METHODS)
def test_solutions_of_format_1_still_open(method):
    """Each holds the exact p = x⁵ − 2xy³, so a change of basis or numbering shows."""
    solution, (x, y) = polyds.load_solution(DATA / "format_1" / f"{method}.npz"), POINTS.T
    assert solution.u(POINTS) == pytest.approx(
        np.column_stack([2 * y**3 - 5 * x**4, 6 * x * y**2]), abs=1e-9
    )
    assert solution.p(POINTS) == pytest.approx(x**5 - 2 * x * y**3, abs=1e-9)
    assert solution.boundary_flux("right") == pytest.approx(-4.5)


@pytest.mark.parametrize("name", ["mesh.vtu", "mesh.npz"])
def test_meshes_of_format_1_still_open(name):
    mesh = polyds.read_mesh(DATA / "format_1" / name)
    assert mesh.areas[mesh.regions["clay"]] == pytest.approx([0.14])
    assert mesh.boundaries["inlet"].tolist() == [[0, 3]]


def test_newer_damaged_and_pickled_archives_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stored, "FORMAT", stored.FORMAT + 1)
        polyds.save_solution(
            tmp_path / "new.npz", polyds.solve(staggered(2), polyds.Problem(source=1))
        )
    (tmp_path / "cut.npz").write_bytes((tmp_path / "new.npz").read_bytes()[:500])
    np.savez(tmp_path / "pickled.npz", header=np.array([{}]))
    for name, message in [
        ("new", "upgrade polyds"),
        ("cut", "damaged"),
        ("pickled", "not stored by polyds"),
    ]:
        with pytest.raises(polyds.PolydsError, match=f"{name}.npz: .*{message}"):
            polyds.load_solution(tmp_path / f"{name}.npz")
