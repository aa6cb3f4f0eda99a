"""Every format, in every ordinary spelling; and damaged files."""

import re
import struct
from functools import partial

import meshio
import numpy as np
import pytest
import pyvista
from scipy.io import savemat
from support import DATA, lloyd

import polyds

POINTS = [[0, 0], [1.1, 0], [2.5, 0], [0, 0.1], [1.1, 0.1], [2.5, 0.1]]
CELLS = [[0, 1, 4, 3], [1, 2, 5, 4]]
FORMATS = ["off", "obj", "typ1", "typ2", "ply", "vtk", "vtu", "22.msh", "41.msh"]


def text_of(suffix):
    return (DATA / f"two_squares.{suffix}").read_text()


def read(tmp_path, suffix, content):
    path = tmp_path / f"my mesh.{suffix}"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return polyds.read_mesh(path)


def assert_two_squares(mesh):
    assert mesh.points.tolist() == POINTS
    assert [cell.tolist() for cell in mesh.cells] == CELLS


def with_comments(text):
    mark = "<!-- é {} -->" if text.startswith("<") else "# é {}"
    return text.replace("\n2.5 0", f"\n\n{mark.format(1)}\n  \n2.5 0").replace(
        "\n0 1e-1", f" {mark.format(2)}\n0 1e-1"
    )


SPELLINGS = {
    "plain": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "comments": with_comments,
    "latin-1 comments": lambda text: with_comments(text).encode("latin-1"),
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "tabs": lambda text: re.sub(r"(?<=\d) ", " \t", text).rstrip(),
    "fortran": lambda text: text.replace("1e-1", "1.0D-001"),
    "other case": lambda text: text if text.startswith("<") else text.swapcase(),
}


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_text_formats_in_ordinary_spellings(tmp_path, suffix, spelling):
    assert_two_squares(read(tmp_path, suffix.upper(), SPELLINGS[spelling](text_of(suffix))))


@pytest.mark.parametrize("suffix", ["obj", "22.msh", "41.msh"])
def test_names_are_kept_and_usable(suffix):
    mesh = polyds.read_mesh(DATA / f"two_squares.{suffix}")
    rules = [{"where": "inlet", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
    solution = polyds.solve(
        mesh, polyds.Problem(diffusion={"sand": 1.1, "clay": 0.35}, boundary=rules)
    )
    assert solution.boundary_flux("inlet") == pytest.approx(-0.1 / 5)


@pytest.mark.parametrize("suffix", ["ply", "vtk", "vtu"])
def test_cell_data_is_kept(suffix):
    assert polyds.read_mesh(DATA / f"two_squares.{suffix}").cell_data["k"].tolist() == [7, 8]


def test_pieces_inherit_data_and_names(tmp_path):
    text = (
        text_of("obj")
        .replace("g sand\nf 1//1", "v 0 0.05 0\ng sand\nf 7 1//1")
        .replace("-5 -4 -1 -2", "2 3 6 5")
    )
    mesh = read(tmp_path, "obj", text.replace("l 1 4", "l 1 7 4"))
    assert mesh.cell_data["parent"].tolist() == [0, 0, 1]
    assert (mesh.regions["sand"].tolist(), len(mesh.boundaries["inlet"])) == ([0, 1], 2)


@pytest.mark.parametrize(
    ("suffix", "binary"),
    [("vtp", True), ("vtp", False), ("vtk", True), ("vtk", False), ("ply", True)],
)
def test_files_that_pyvista_writes(tmp_path, suffix, binary):
    source = lloyd(36)
    surface = pyvista.PolyData.from_irregular_faces(
        np.c_[source.points, np.full(len(source.points), 3)], list(source.cells)
    )
    surface["region"] = np.arange(36) % 2 + 5
    surface.save(tmp_path / f"m.{suffix}", binary=binary)
    mesh = polyds.read_mesh(tmp_path / f"m.{suffix}")
    assert mesh.points == pytest.approx(source.points, abs=1e-6)
    assert np.array_equal(mesh.indices, source.indices)
    assert suffix == "ply" or mesh.regions["6"].tolist() == list(range(1, 36, 2))


@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_binary_gmsh_that_meshio_writes(tmp_path, version):
    source = meshio.Mesh(np.c_[POINTS, np.zeros(6)], [("quad", CELLS)])
    meshio.gmsh.write(tmp_path / "m.msh", source, version, binary=True)
    assert_two_squares(polyds.read_mesh(tmp_path / "m.msh"))


def packed(order, layout, *rows):
    return b"".join(struct.pack(order + layout, *row) for row in rows)


def binary_gmsh(version, order):
    """The two squares as surface 3, in physical group 7."""
    pack = partial(packed, order)
    nodes = [(k, *point, 0) for k, point in enumerate(POINTS, 1)]
    cells = [(k, *np.add(cell, 1)) for k, cell in enumerate(CELLS, 1)]
    sections = {"MeshFormat": [f"{version} 1 8\n".encode(), pack("i", [1])]}
    if version == "2.2":
        sections["Nodes"] = [b"6\n", pack("i3d", *nodes)]
        tagged = [(k, 7, 3, *corners) for k, *corners in cells]
        sections["Elements"] = [b"2\n", pack("3i", [3, 2, 2]), pack("7i", *tagged)]
    else:
        surface = [3, 0, 0, 0, 2.5, 0.1, 0, 1, 7, 0]
        sections["Entities"] = [pack("4Q", [0, 0, 1, 0]), pack("i6dQiQ", surface)]
    if version == "4.0":
        sections["Nodes"] = [pack("2Q3iQ", [1, 6, 3, 2, 0, 6]), pack("i3d", *nodes)]
        sections["Elements"] = [pack("2Q3iQ", [1, 2, 3, 2, 3, 2]), pack("5i", *cells)]
    if version == "4.1":
        head = pack("4Q3iQ6Q", [1, 6, 1, 6, 2, 3, 0, 6, *range(1, 7)])
        sections["Nodes"] = [head, pack("3d", *(node[1:] for node in nodes))]
        sections["Elements"] = [pack("4Q3iQ", [1, 2, 1, 2, 2, 3, 3, 2]), pack("5Q", *cells)]
    return b"".join(
        b"$%b\n%b\n$End%b\n" % (name.encode(), b"".join(parts), name.encode())
        for name, parts in sections.items()
    )


@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
@pytest.mark.parametrize("order", "<>")
def test_binary_gmsh_in_either_byte_order(tmp_path, version, order):
    mesh = read(tmp_path, "msh", binary_gmsh(version, order))
    assert_two_squares(mesh)
    assert mesh.regions["7"].tolist() == [0, 1]


@pytest.mark.parametrize(("name", "order"), [("little", "<"), ("big", ">")])
def test_binary_ply_in_either_byte_order(tmp_path, name, order):
    header = (
        f"ply\nformat binary_{name}_endian 1.0\n"
        "element vertex 6\nproperty double x\nproperty double y\n"
        "element face 2\nproperty list ushort int vertex_indices\nend_header\n"
    )
    body = packed(order, "2d", *POINTS) + packed(order, "H4i", *([4, *cell] for cell in CELLS))
    assert_two_squares(read(tmp_path, "ply", header.encode() + body))


def cell_array(shape):
    cells = np.empty((2, 1), dtype=object)
    for row, dtype in enumerate([np.uint8, np.uint16]):
        cells[row, 0] = np.array(CELLS[row], dtype).reshape(shape) + 1
    return cells


@pytest.mark.parametrize(
    "variables",
    [
        {"Node": POINTS, "Element": cell_array((1, 4))},
        {"node": POINTS, "elem": np.add(CELLS, 1)},
        {"vertices": POINTS, "elements": cell_array((4, 1))},
        {"region": {"coord": POINTS, "connectivity": cell_array((1, 4)).T}},
    ],
)
def test_matlab_layouts(tmp_path, variables):
    savemat(tmp_path / "m.mat", variables)
    assert_two_squares(polyds.read_mesh(tmp_path / "m.mat"))


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("off", "6 2 0", "60000000000 2 0", "line 2 announces 60,000,000,000 points"),
        ("off", "6 2 0", "6 1 0", "line 10: the file goes on"),
        ("off", "2 5 4", "2 6 4", r"cell 1 \(line 10\) has an index out of range"),
        ("off", "2 5 4", "5 2 4", r"cell 1 \(line 10\) intersects itself"),
        ("off", "1 2 5 4", "0 2 5 3", r"cell 0 \(line 9\) and cell 1 \(line 10\) overlap"),
        ("off", "2.5 0 0", "2,5 0 0", "line 5: '2,5' is not a number"),
        ("off", "2.5 0 0", "nan 0 0", "line 5: a coordinate is NaN"),
        ("off", "2.5 0 0", "2.5 0 1", "not planar: point 2"),
        ("obj", "1//1", "0//1", r"cell 0 \(line 9\) has an index out of range"),
        ("typ2", "volumes\n2", "volumes\n99999999999", "line 10 announces"),
        ("typ1", "2 3 6 5", "2 3 6", "line 14: lists 3 vertices"),
        ("ply", "vertex 6", "vertex 99999999999", "line 4 announces"),
        ("ply", "2 5 4", "2 9 4", "cell 1 has an index out of range"),
        ("vtk", "POINTS 6", "POINTS 99999999999", "line 5 announces"),
        ("vtk", "2 5 4", "2 77 4", "cell 1 has an index out of range"),
        ("vtu", 'Points="6"', 'Points="99999999999"', "line 4 announces"),
        ("vtu", ">7 8</DataArray>\n</Cells", ">7 10</DataArray>\n</Cells", "cell 1 .* 3D"),
        ("22.msh", "$Nodes\n6", "$Nodes\n99999999999", "line 11 announces"),
        ("22.msh", "1 2 5 4", "0 2 5 4", "line 22: index out of range"),
        ("22.msh", "2 3 2 1 1", "2 4 2 1 1", "3D"),
        ("41.msh", "2 1 0 6", "2 1 0 99999999999", "line 19 announces"),
        ("stl", "", "", "unknown mesh format '.stl'"),
    ],
)
def test_damaged_files_are_refused_with_the_file_and_the_place(tmp_path, suffix, old, new, message):
    with pytest.raises(polyds.MeshError, match=f"my mesh.{suffix}: .*{message}"):
        read(tmp_path, suffix, text_of(suffix.replace("stl", "off")).replace(old, new))


@pytest.mark.parametrize(
    "suffix",
    [*(s for s in FORMATS if s != "obj"), "binary.vtu", "binary.vtk", "binary.ply", "binary.mat"],
)
def test_a_truncated_file_is_refused_or_read_right(tmp_path, suffix):
    """OBJ has no counts, so it cannot show that it was cut between two cells."""
    whole = DATA / f"two_squares.{suffix}"
    if suffix.startswith("binary"):
        whole = tmp_path / suffix
        if suffix.endswith(("vtu", "mat")):
            polyds.write_mesh(whole, polyds.Mesh(POINTS, CELLS))
        else:
            pyvista.read(DATA / "two_squares.vtk").save(whole)
    data, refused = whole.read_bytes(), 0
    for size in np.linspace(0, len(data) - 1, 60).astype(int):
        try:
            assert read(tmp_path, suffix, data[:size]).area == pytest.approx(0.25)
        except polyds.MeshError:
            refused += 1
    assert refused > 30
