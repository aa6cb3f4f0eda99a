"""What the viewer draws, and what it says where it cannot."""

import numpy as np
import pytest
from matplotlib.image import imread
from support import lloyd

import polyds
from polyds.io import viewer
from polyds.io.viewer import Look

RULES = [{"where": "left", "dirichlet": 1e-15}, {"where": "right", "dirichlet": 0}]


@pytest.fixture
def flow(tmp_path):
    polyds.write_vtu(tmp_path / "s.vtu", polyds.solve(lloyd(36), polyds.Problem(boundary=RULES)))
    return str(tmp_path / "s.vtu")


def length_of(lines):
    return lines.compute_cell_sizes()["Length"].sum()


def test_the_scene_has_true_edges_arrows_and_streamlines(flow):
    layers = viewer.scene(viewer.load_dataset(flow), Look(arrows=True, streamlines=True))
    _, edges, arrows, streamlines = (dataset for dataset, _ in layers)
    assert length_of(edges) == pytest.approx(lloyd(36).side_lengths.sum())
    assert np.abs(arrows["GlyphVector"][:, 1]).max() < 1e-6 * arrows["GlyphVector"][:, 0].min()
    # Each seed's line crosses the whole square.
    assert length_of(streamlines) == pytest.approx(64, rel=0.05)


def test_a_stored_solution_gives_true_paths_on_a_map(tmp_path):
    mesh = polyds.structured_mesh("squares", 3, bounds=[5e5, 56e5, 5e5 + 1, 56e5 + 1])
    solution = polyds.solve(mesh, polyds.Problem(boundary=RULES), "mixed_full", 1)
    polyds.write_vtu(path := str(tmp_path / "s.vtu"), solution)
    polyds.save_solution(tmp_path / "s.npz", solution)
    look = Look(streamlines=True)
    lines, style = viewer.scene(viewer.load_dataset(path), look, viewer._stored_beside(path))[-1]
    assert length_of(lines) == pytest.approx(64, rel=1e-7)
    assert np.abs(lines.points[:, :2]).max() < 0.5 + 1e-7 and style["color"] != "white"


def test_warping_raises_the_surface_by_the_field(flow):
    surface = viewer.scene(viewer.load_dataset(flow), Look(warp=0.5))[0][0]
    assert surface.points[:, 2] == pytest.approx(
        0.5 * 2**0.5 * (0.5 - surface.points[:, 0]), abs=1e-6
    )


@pytest.mark.parametrize("name", ["height", "size", "direction"])
def test_the_users_arrays_are_not_mixed_up_with_the_viewers(name):
    mesh = polyds.Mesh(lloyd(36).points, lloyd(36).cells, cell_data={name: np.full(36, 7.0)})
    grid = polyds.solve(mesh, polyds.Problem(boundary=RULES)).to_pyvista()
    layers = viewer.scene(grid, Look(name, arrows=True, streamlines=True))
    surface, _, arrows, streamlines = (dataset for dataset, _ in layers)
    assert (surface.get_array(name, preference="point") == 7).all()
    assert np.abs(arrows.points).max() < 0.6 and np.abs(streamlines.points).max() < 0.6


def test_text_is_no_height():
    mesh = polyds.Mesh([[0, 0], [1, 0], [0, 1]], [range(3)], cell_data={"rock": ["sand"]})
    with pytest.raises(polyds.PolydsError, match="--warp: the field 'rock' holds text"):
        viewer.scene(mesh.to_pyvista(), Look("rock", warp=0.5))


def test_a_solution_of_python_functions_leaves_streamlines_to_vtk(tmp_path):
    solution = polyds.solve(lloyd(36), polyds.Problem(source=lambda x, y: x))
    polyds.save_solution(tmp_path / "s.npz", solution)
    assert viewer._stored_beside(str(tmp_path / "s.vtu")) is None


def test_an_unknown_field_is_named(flow):
    with pytest.raises(polyds.PolydsError, match="Did you mean 'sigma'"):
        viewer.view(flow, Look(field="sigm"), None)


def test_a_crash_of_opengl_becomes_a_message(flow, tmp_path, monkeypatch):
    monkeypatch.setattr(viewer, "_PROBE", "import os; os.abort()")
    with pytest.raises(polyds.PolydsError, match="libosmesa6"):
        viewer.view(flow, Look(), str(tmp_path / "a.png"))


def test_a_screenshot(flow, tmp_path):
    try:
        viewer.view(flow, Look(), str(tmp_path / "a.png"))
    except polyds.PolydsError as error:
        assert "no OpenGL" in str(error)
        pytest.skip("there is no OpenGL here")
    red, _, blue = imread(tmp_path / "a.png")[450, [300, 800], :3].T
    assert red[0] > blue[0] and red[1] < blue[1]
