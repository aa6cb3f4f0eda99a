"""`refine`: cells get smaller, all else carries over, and shapes do not decay."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from support import DATA, L_SHAPE, METHODS, as_it_is, circle, cubic_patch_error, length_of, lloyd

import polyds
from polyds.mesh.curves import Curves

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@cache
def aquifer():
    return polyds.voronoi_mesh(
        circle(0, 0, 1, "far"),
        150,
        regions={"lens": circle(-0.4, 0.3, 0.25)},
        wells={"well": {"at": [0.4, 0.4], "radius": 0.05}},
        inner_lines={"river": [[-0.5, -0.3], [0, -0.2], [0.5, -0.3]]},
        barriers={"wall": [[-0.3, -0.6], [0.3, -0.6]]},
    )


def thin_ring():
    """Cells that are five times thinner than the bulge of their long sides."""
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    first, second = np.arange(8), (np.arange(8) + 1) % 8
    cells = np.column_stack([first, first + 8, second + 8, second])
    draft = polyds.Mesh(np.vstack([ring, 1.015 * ring]), cells)._to_draft()
    z = np.cos(np.linspace(np.pi, 0, 14)[1:-1])
    along = angles[:, None] + (z + 1) * np.pi / 8
    arcs = np.stack([np.cos(along), np.sin(along)], axis=2)
    pairs = np.vstack([cells[:, [0, 3]], cells[:, [1, 2]]])
    curves = Curves.through(draft.polygons.points, pairs, z, np.vstack([arcs, 1.015 * arcs]))
    return polyds.Mesh._from_checked(type(draft)(draft.polygons, draft.parents, curves=curves))


MESHES = {
    "lloyd": lambda: lloyd(50),
    "triangles": lambda: polyds.structured_mesh("triangles", 4),
    "staggered": lambda: polyds.staggered_mesh(4),
    "aquifer": aquifer,
    "disc": lambda: polyds.voronoi_mesh(circle(0, 0, 1), 3),
    "ring": thin_ring,
    "fillet": lambda: as_it_is("one_fillet.off"),
    "unsmoothed": lambda: as_it_is("unsmoothed_256.off"),
}


def at_random(mesh, rounds, seed=0):
    generator = np.random.default_rng(seed)
    for _ in range(rounds):
        cells = generator.choice(mesh.cell_count, min(mesh.cell_count, 12), replace=False)
        yield mesh, cells, (mesh := polyds.refine(mesh, cells))


@pytest.mark.parametrize("name", MESHES)
def test_marked_cells_get_smaller_in_a_valid_mesh_of_the_same_domain(name):
    for mesh, cells, finer in at_random(MESHES[name](), 5):
        found = finer.locator(mesh.centroids[cells])
        assert (finer.areas[found] < 0.71 * mesh.areas[cells])[found >= 0].all()
        assert finer.area == pytest.approx(mesh.area, rel=1e-11)
        assert finer.boundary_length == pytest.approx(mesh.boundary_length, rel=1e-11)
        if name != "ring":
            polyds.Mesh(finer.points, finer.cells)


@pytest.mark.parametrize("name", ["lloyd", "triangles", "staggered", "aquifer", "disc"])
@pytest.mark.parametrize("where", ["inside", "boundary"])
def test_shapes_do_not_decay(name, where):
    mesh = MESHES[name]()
    first = mesh.sigma.min()
    point = mesh.centroids[0] if where == "inside" else mesh.coordinates(mesh.boundary_corners[0])
    for _ in range(22):
        nearest = np.hypot(*(mesh.centroids - point).T).argsort()[:2]
        mesh = polyds.refine(mesh, nearest)
    assert mesh.diameters.min() < 1e-6
    assert mesh.sigma.min() > min(0.05, first / 4)


def test_names_curves_and_data_carry_over():
    mesh = deepcopy(aquifer())
    mesh.cell_data["tensor"] = np.random.default_rng(1).random((mesh.cell_count, 2, 2))
    mesh.cell_data["rock"] = np.where(mesh.centroids[:, 0] > 0, "sand", "clay")
    *_, (_, _, finer) = at_random(polyds.refine(mesh, np.arange(mesh.cell_count)), 4)
    homes = mesh.locator(finer.centroids)
    for name, values in mesh.cell_data.items():
        assert np.array_equal(finer.cell_data[name], values[homes])
    assert np.bincount(homes, finer.areas) == pytest.approx(mesh.areas, rel=1e-10)
    assert finer.areas[finer.regions["lens"]].sum() == pytest.approx(np.pi / 16, rel=1e-12)
    lengths = {"far": 2 * np.pi, "well": 0.1 * np.pi, "river": np.sqrt(1.04), "wall": 1.2}
    assert {name: length_of(finer, name) for name in lengths} == pytest.approx(lengths)
    assert np.hypot(*finer.points[finer.boundaries["far"]].T) == pytest.approx(1, abs=1e-14)
    assert finer.features == mesh.features


def test_data_added_between_calls_carry_over():
    mesh = polyds.refine(lloyd(50), [3, 20])
    mesh.cell_data["number"] = np.arange(mesh.cell_count)
    finer = polyds.refine(mesh, np.arange(mesh.cell_count) % 3 == 0)
    assert np.bincount(finer.cell_data["number"], finer.areas) == pytest.approx(mesh.areas)


@pytest.mark.parametrize("method", METHODS)
def test_a_refined_mesh_reproduces_cubics(method):
    *_, (_, _, finer) = at_random(lloyd(50), 4)
    assert cubic_patch_error(finer, method) < 1e-10


def test_a_mesh_with_tiny_cells_and_a_slit_is_read_back_as_it_is(tmp_path):
    mesh = polyds.voronoi_mesh(L_SHAPE, 40, barriers={"wall": [[-0.5, 1], [-0.5, 0.3]]})
    for _ in range(70):
        mesh = polyds.refine(mesh, np.hypot(*mesh.centroids.T).argsort()[:3])
    mesh = polyds.refine(mesh, mesh.locator(np.array([[-0.51, 0.6], [-0.51, 0.31]])))
    assert mesh.diameters.min() < 1e-18
    for name in ("deep.vtu", "deep.off"):
        polyds.write_mesh(tmp_path / name, mesh)
        again = polyds.read_mesh(tmp_path / name)
        assert np.array_equal(again.points[again.indices], mesh.points[mesh.indices]), name
        assert len(again.boundary_corners) == len(mesh.boundary_corners), name


@pytest.mark.parametrize("name", ["annulus_quads_3", "annulus_triangles_2", "disc_quads_4"])
def test_curved_files_keep_their_area(name):
    mesh = polyds.read_mesh(DATA / "meshes" / "curved" / f"{name}.msh")
    *_, (_, _, finer) = at_random(mesh, 3)
    assert finer.area == pytest.approx(mesh.area, rel=1e-12)


def test_no_cells_give_the_same_mesh():
    assert np.array_equal(polyds.refine(lloyd(50), []).areas, lloyd(50).areas)


@pytest.mark.parametrize("cells", [[50], [-1], [0.5], "all", [True, False], [[1, 2]], None])
def test_cells_that_do_not_exist_are_refused(cells):
    with pytest.raises(
        polyds.MeshError, match="refine: the cells must be cell indices from 0 to 49"
    ):
        polyds.refine(lloyd(50), cells)


def test_the_limit_of_precision_is_named():
    mesh = polyds.Mesh(1e9 + 1e-2 * np.array(SQUARE), [[0, 1, 2, 3]])
    with pytest.raises(polyds.MeshError, match="precision of its coordinates"):
        for _ in range(10):
            mesh = polyds.refine(mesh, [mesh.areas.argmin()])
