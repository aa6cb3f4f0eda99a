"""Storing solutions, and refusing archives that cannot be read."""

import numpy as np
import pytest
from support import METHODS, staggered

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
