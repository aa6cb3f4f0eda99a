"""No name or array is lost or garbled, in reading or in writing."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import pyvista
from support import DATA

import polyds
from polyds.io.formats.vtk.names import record_of

CASES = DATA / "meshes" / "cases"


def regions(mesh):
    return {name: cells.tolist() for name, cells in mesh.regions.items()}


def rewritten(tmp_path, mesh, **edits):
    path = tmp_path / "m.vtu"
    polyds.write_vtu(path, mesh)
    ElementTree.parse(path)
    if edits:
        grid = pyvista.read(path)
        for name, values in edits.items():
            grid.cell_data[name] = values
        grid.save(path)
    return polyds.read_mesh(path)


@pytest.mark.parametrize(
    ("file", "name", "values"),
    [
        ("array_named_sigma", "sigma", [5, 7]),
        ("array_name_with_markup", 'k <m/s> & "x"', [1, 2]),
        ("accented_region", "region", ["Löss", "sand"]),
        ("material_ids", "MaterialIDs", [0, 1]),
    ],
)
def test_arrays_survive_writes(tmp_path, file, name, values):
    mesh = source = polyds.read_mesh(CASES / f"{file}.vtu")
    for _ in range(3):
        assert (mesh.cell_data[name].tolist(), set(mesh.cell_data)) == (values, {name, "parent"})
        assert (regions(mesh), mesh.notes) == (regions(source), ())
        mesh = rewritten(tmp_path, mesh)
    polyds.write_vtu(tmp_path / "s.vtu", polyds.solve(mesh, polyds.Problem(source=1)))
    grid = pyvista.read(tmp_path / "s.vtu")
    own = grid[f"mesh_{name}" if name in ("sigma", "region") else name]
    if name == "region":
        own = np.array(record_of(grid)["labels"]["mesh_region"])[own]
    assert "p" in meshio.read(tmp_path / "s.vtu").point_data
    assert own.tolist() == [values[parent] for parent in grid["parent"]]
    assert grid["sigma"] == pytest.approx(mesh.sigma[grid["parent"]])


@pytest.mark.parametrize(
    ("file", "names"),
    [
        ("accented_region.vtu", ["Löss", "sand"]),
        ("material_ids.vtu", ["0", "1"]),
        ("hash_in_name.obj", ["Material #25", "Material #26"]),
    ],
)
def test_region_names(file, names):
    assert regions(polyds.read_mesh(CASES / file)) == {names[0]: [0], names[1]: [1]}


@pytest.mark.parametrize(
    ("file", "edit", "expected"),
    [
        ("two_squares.41.msh", {"region": [1, 0]}, {"sand": [1], "clay": [0]}),
        ("two_squares.41.msh", {"region": [0.0, 7.0]}, {"sand": [0], "clay": [], "7": [1]}),
        ("two_squares.41.msh", {"region": ["a", "b"]}, {"a": [0], "b": [1]}),
        ("two_squares.22.msh", {"region": [1, 1]}, {"sand": [], "clay": [0, 1], "9": [1]}),
        ("two_squares.off", {"region": [3, 3]}, {"3": [0, 1]}),
        ("meshes/cases/material_ids.vtu", {"MaterialIDs": [4, 0]}, {"4": [0], "0": [1]}),
        ("meshes/cases/material_ids.vtu", {"region": [1, 1]}, {"0": [], "1": [0, 1]}),
    ],
)
def test_an_edited_region_array_is_believed(tmp_path, file, edit, expected):
    source = polyds.read_mesh(DATA / file)
    mesh = rewritten(tmp_path, source, **edit)
    assert (regions(mesh), list(mesh.boundaries)) == (expected, list(source.boundaries))


def test_a_symmetric_tensor_in_vtks_order():
    mesh = polyds.read_mesh(CASES / "six_component_tensor.vtu")
    for formula, flux in [("x", [-2, -0.5]), ("y", [-0.5, -1])]:
        rules = [{"where": "all", "dirichlet": formula}]
        solution = polyds.solve(mesh, polyds.Problem(diffusion={"cell_data": "k"}, boundary=rules))
        assert solution.u([[0.3, 0.4]])[0] == pytest.approx(flux)


def test_a_binary_file_with_names_in_a_windows_code_page(tmp_path):
    grid = pyvista.read(DATA / "two_squares.vtk")
    grid.rename_array("k", "cost_X")
    grid.save(path := tmp_path / "m.vtk")
    path.write_bytes(path.read_bytes().replace(b"cost_X", "cost_€".encode("cp1252")))
    mesh = polyds.read_mesh(path)
    assert mesh.cell_data["cost_€"].tolist() == [7, 8] and "Windows-1252" in mesh.notes[0]


def test_shapes_and_names_come_back(tmp_path):
    data = {"K": np.arange(4.0).reshape(1, 2, 2), "κ\n²": np.array([3]), "name": np.array(["粘土"])}
    mesh = rewritten(tmp_path, polyds.Mesh([[0, 0], [1, 0], [0, 1]], [range(3)], cell_data=data))
    assert all(np.array_equal(mesh.cell_data[name], values) for name, values in data.items())


def test_point_data_and_an_array_named_parent_are_kept(tmp_path):
    points = np.array([[0, 0, 0], [4, 0, 0], [1, 1, 0], [0, 4, 0.0]])
    dart = pyvista.PolyData.from_regular_faces(points, [range(4)])
    dart.cell_data["parent"], dart.point_data["head"] = [42], [1, 2, 3, 6]
    dart.save(tmp_path / "m.vtp")
    data = polyds.read_mesh(tmp_path / "m.vtp").cell_data
    assert {name: values.tolist() for name, values in data.items()} == {
        "parent": [0, 0],
        "parent_2": [42, 42],
        "head": [3, 3],
    }
