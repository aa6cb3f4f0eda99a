"""The fast ways give what the plain ones do."""

import numpy as np
import pytest
import shapely
from support import METHODS, SINE, lloyd

import polyds
from polyds import Problem, solve
from polyds.linalg import solver
from polyds.mesh.generate import centroids
from polyds.mesh.generate.lloyd import Diagram, spatial_order


@pytest.mark.parametrize("radius", [0, 0.1])
def test_remembered_neighbours_give_the_cells_of_geos(radius):
    # Rounded corners make rings of many edges, most of them far from any one cell.
    outer, hole = shapely.box(0.1, 0.1, 0.9, 0.9), shapely.box(0.4, 0.5, 0.7, 0.6)
    face = outer.buffer(radius, 50).difference(hole.buffer(radius, 30))
    seeds = np.random.default_rng(0).random((2500, 2))
    seeds = seeds[shapely.contains_xy(face, *seeds.T)]
    diagram = Diagram(face, len(seeds))
    seeds = diagram.smooth(seeds, 8, 0, None, 1)
    seeds = seeds[spatial_order(seeds)]
    memory, doubts = centroids.Memory.blank(len(seeds)), np.ones(len(seeds), bool)
    for _ in range(15):
        before, doubts = seeds, diagram._measure(seeds, memory, doubts, 1)
        seeds = seeds + 1.8 * memory.moments[:, 1:]
    assert memory.is_cut.mean() < 0.3
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(before), extend_to=face, ordered=True)
    )
    cells = shapely.intersection(cells, face)
    assert memory.moments[:, 0] == pytest.approx(shapely.area(cells), rel=1e-8)
    assert before + memory.moments[:, 1:] == pytest.approx(
        shapely.get_coordinates(shapely.centroid(cells)), abs=1e-9
    )


def test_a_mesh_does_not_depend_on_the_threads():
    one, three = (polyds.voronoi_mesh(cells=17_000, iterations=6, threads=n) for n in (1, 3))
    assert np.array_equal(one.points, three.points)


@pytest.mark.parametrize("order", [4, 5, 8])
@pytest.mark.parametrize("lines", ["simple", "midpoint"])
def test_a_constant_diffusion_needs_only_the_supplements_gradients(order, lines):
    short, full = (
        solve(lloyd(36), Problem(source=SINE, diffusion=value), order=order, lines=lines)
        for value in (3, "3 + 1e-300*x")
    )
    points = lloyd(36).centroids
    assert short.u(points) == pytest.approx(full.u(points), abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("keys", [{"velocity": [8, "3*x"]}, {"reaction": -70}])
def test_the_block_lu_agrees_with_superlu(method, keys, monkeypatch):
    problem, points = Problem(source=1, **keys), lloyd(200).centroids
    wanted = solve(lloyd(200), problem, method, 3, solver="superlu").p(points)
    monkeypatch.delattr(solver, "_superlu")
    assert solve(lloyd(200), problem, method, 3).p(points) == pytest.approx(wanted, abs=1e-11)
