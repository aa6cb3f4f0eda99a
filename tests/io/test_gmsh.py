"""MSH files, as Gmsh writes them with each save option; see data/meshes/write_with_gmsh.py."""

import numpy as np
import pytest
from support import DATA

import polyds

WRITTEN, CASES = DATA / "meshes" / "gmsh", DATA / "meshes" / "cases"


def edited(tmp_path, source, old, new):
    data = source.read_bytes()
    assert old in data
    (tmp_path / source.name).write_bytes(data.replace(old, new))
    return polyds.read_mesh(tmp_path / source.name)


@pytest.mark.parametrize("name", sorted(path.name for path in WRITTEN.glob("*.msh")))
def test_every_save_option(name):
    mesh = polyds.read_mesh(WRITTEN / name)
    parts = 1 if name.startswith("order") else 2
    assert (mesh.cell_count, mesh.area) == (3 * parts**2, pytest.approx(2))
    assert len(mesh.curves) == 0
    assert not any("higher-order" in note for note in mesh.notes)
    if name.startswith("all_22"):  # With SaveAll, this format has no groups.
        assert (mesh.regions, mesh.boundaries) == ({}, {})
        assert "loses its groups" in mesh.notes[-1]
        return
    left = mesh.centroids[:, 0] < 1
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {
        "sand": np.flatnonzero(left).tolist(),
        "clay": np.flatnonzero(~left).tolist(),
        "Löss #1": list(range(mesh.cell_count)),
    }
    assert {name: mesh.points[pairs, 0].tolist() for name, pairs in mesh.boundaries.items()} == {
        name: [[x, x]] * parts for name, x in [("inlet", 0), ("fault", 1), ("outlet", 2)]
    }


@pytest.mark.parametrize("version", ["22", "22b", "40", "41", "41b"])
def test_views(version):
    mesh = polyds.read_mesh(WRITTEN / f"views_{version}.msh")
    for name, shift in [("k", 0), ("k_2", 1), ("head", 0), ("c", 0)]:
        assert mesh.cell_data[name] == pytest.approx(mesh.centroids[:, 0] + shift)


def test_a_curve_with_a_minus_stays_in_its_group():
    mesh = polyds.read_mesh(CASES / "signed_boundary.msh")
    problem = polyds.Problem(source=1, boundary=[{"where": "wall", "dirichlet": 0}])
    x, weights = np.polynomial.legendre.leggauss(30)
    points = (np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2) + 1) / 2
    mean = polyds.solve(mesh, problem, "ds", 5).p(points) @ np.outer(weights, weights).ravel() / 4
    assert (len(mesh.boundaries["wall"]), mean) == (4, pytest.approx(0.03514, abs=1e-5))


@pytest.mark.parametrize("name", ["element_data_order", "element_data_with_curve"])
def test_data_goes_by_element_number(name):
    assert polyds.read_mesh(CASES / f"{name}.msh").cell_data["k"].tolist() == [1, 100]


def test_a_cell_without_a_value_is_noted_and_refused_as_a_coefficient(tmp_path):
    mesh = edited(tmp_path, CASES / "element_data_order.msh", b"2\n2 100\n", b"1\n")
    assert "no value (NaN) in: 'k'" in mesh.notes[0]
    with pytest.raises(polyds.ProblemError, match="diffusion"):
        polyds.solve(mesh, polyds.Problem(diffusion={"cell_data": "k"}))


@pytest.mark.parametrize(
    ("name", "regions", "boundaries"),
    [
        ("two_unnamed_groups", {"1": 4, "2": 2}, {"3": 6, "4": 1}),
        ("same_name", {"sand": 2, "clay": 2}, {"clay": 1}),
        ("interior_curve", {"1": 2}, {"drain": 2}),
    ],
)
def test_groups(name, regions, boundaries):
    mesh = polyds.read_mesh(CASES / f"{name}.msh")
    assert {name: len(cells) for name, cells in mesh.regions.items()} == regions
    assert {name: len(pairs) for name, pairs in mesh.boundaries.items()} == boundaries


def test_a_group_named_as_anothers_tag_stays_apart(tmp_path):
    mesh = edited(tmp_path, DATA / "two_squares.22.msh", b'"sand"', b'"9"')
    assert (mesh.regions["9"].tolist(), mesh.regions["9_2"].tolist()) == ([0], [1])


def test_names_in_a_windows_code_page(tmp_path):
    mesh = edited(tmp_path, DATA / "two_squares.41.msh", b"sand", "Löss".encode("cp1252"))
    assert "Löss" in mesh.regions
    assert "Windows-1252" in mesh.notes[0]


def test_a_named_line_that_is_no_edge_is_noted(tmp_path):
    mesh = edited(tmp_path, DATA / "two_squares.22.msh", b"1 1 1 4\n", b"1 1 1 5\n")
    assert "no cell's edge from: 'inlet'" in mesh.notes[-1]


@pytest.mark.parametrize("version", ["22b", "41b"])
def test_truncated_binary_files_are_refused(tmp_path, version):
    data = (WRITTEN / f"plain_{version}.msh").read_bytes()
    for size in range(0, len(data) - 2, 37):
        (tmp_path / "m.msh").write_bytes(data[:size])
        with pytest.raises(polyds.MeshError, match=r"truncated|expected a Gmsh section"):
            polyds.read_mesh(tmp_path / "m.msh")
