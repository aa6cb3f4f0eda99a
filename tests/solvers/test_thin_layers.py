"""`adapt` on layers that are a thousand times longer than they are thick, and when a step fails."""

import numpy as np
import pytest
from support import CORNER, L_SHAPE, SINE, circle, lloyd

import polyds
from polyds import PolydsWarning, Problem, adapt, flux_bounds
from polyds.mesh.refinement.refine import Refinement

ACROSS = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]


def box(*bounds):
    return {"rectangle": list(bounds)}


def turned(points, angle):
    c, s = np.cos(angle), np.sin(angle)
    return np.array(points) @ [[c, s], [-s, c]]


def test_a_foil_in_a_wall():
    outline = [[0, -1.1], [0.34, -1.1], [0.34, -0.1], [1.34, -0.1]]
    regions = {
        "foil": {"union": [box(0.3273, 0.1, 0.3275, 1.1), box(0.3273, -1.1, 0.3275, -0.1)]},
        "slab": box(0.1, -0.1, 1.34, 0.1),
        "board": box(0.3275, -1.1, 0.34, 1.1),
        "wool": box(0.2, -1.1, 0.3273, 1.1),
        "contact": box(0.099, -0.1, 0.1, 0.1),
    }
    mesh = polyds.voronoi_mesh(outline + [[x, -y] for x, y in outline[::-1]], 150, regions=regions)
    inside = "x > 0.339 and x < 1.339 and abs(y) < 1.099"
    problem = Problem(
        diffusion=dict(zip([*regions, "default"], [160, 2.3, 0.25, 0.035, 0.02, 0.8], strict=True)),
        boundary=[
            {"where": "left", "robin": {"coefficient": 25, "value": -10}},
            {"where": inside, "robin": {"coefficient": 1 / 0.13, "value": 20}},
        ],
    )
    result = adapt(mesh, problem, 3, 1e-3, 8000)
    low, high = flux_bounds(result.solution, result.mixed, "left")
    assert result.converged and low <= 38.473487 <= high < low + 1e-4
    assert abs(result.mixed.boundary_flux()) < 1e-8


def test_a_foil_at_a_slant_and_its_dual():
    """Keller's theorem: with 1/D and the other pair of sides, the flow is the reciprocal."""
    foil = 0.5 + turned([[-0.35, -1e-4], [0.35, -1e-4], [0.35, 1e-4], [-0.35, 1e-4]], 0.6)
    mesh, intervals = polyds.voronoi_mesh(cells=60, regions={"foil": foil.tolist()}), []
    for d, sides in [(4000, ("left", "right")), (1 / 4000, ("top", "bottom"))]:
        rules = [{"where": side, "dirichlet": 1 - k} for k, side in enumerate(sides)]
        result = adapt(mesh, Problem(diffusion={"foil": d, "default": 1}, boundary=rules), 3, 1e-3)
        assert result.converged and result.solution.mesh.cell_count < 2500
        assert abs(result.mixed.boundary_flux()) < 1e-8
        intervals.append(flux_bounds(result.solution, result.mixed, sides[1]))
    low, high = np.prod(intervals, axis=0)
    assert intervals[0][0] > 1.1 and low <= 1 <= high < low + 3e-6


@pytest.mark.parametrize("seed", range(12))
def test_any_long_cell_gets_shorter_and_no_thinner(seed):
    rng, sides = np.random.default_rng(seed), 3 + seed % 4
    angles = (np.arange(sides) + rng.uniform(-0.3, 0.3, sides) + rng.random()) * 2 * np.pi / sides
    points = turned(np.c_[np.cos(angles), 1e-3 * np.sin(angles)], rng.uniform(0, np.pi))
    state = first = Refinement.of(polyds.Mesh(points, [range(sides)]))
    for _ in range(5):
        state = state.grown(state.tree.refined(np.arange(len(state.tree.roots))))
    leaves = state.tree.polygons
    # Five splits in four would make 1,024.
    assert leaves.cell_count <= 40 and leaves.diameters.max() < first.mesh.diameters[0] / 8
    assert state.mesh.area == pytest.approx(first.mesh.area, rel=1e-11)
    assert (state.mesh.turns > 0).all()


def test_a_curved_coating_is_cut_across():
    ring = {"difference": [circle(0, 0, 1.002), circle(0, 0, 1)]}
    mesh = polyds.voronoi_mesh(circle(0, 0, 1.5), 40, regions={"coat": ring}, iterations=10)
    strips = mesh.regions["coat"][mesh.sides[mesh.regions["coat"]] == 4]
    finer = polyds.refine(mesh, strips[:3])
    radii = np.hypot(*finer.points[finer.indices[finer.corners_of(finer.regions["coat"])]].T)
    assert np.minimum(abs(radii - 1), abs(radii - 1.002)).max() < 1e-12
    assert finer.areas[finer.regions["coat"]].sum() == pytest.approx(np.pi * (1.002**2 - 1))


def test_a_boundary_layer_keeps_its_long_cells():
    mesh = polyds.structured_mesh("squares", 2, bounds=[0, 0, 1000, 1])
    result = adapt(mesh, Problem(exact="exp(-20*y)"), 2, 1e-3)
    assert result.converged and result.bound.error <= result.bound.total
    assert result.solution.mesh.cell_count < 400


@pytest.mark.parametrize("seed", [9, 13])
def test_the_cost_on_the_l_shape_does_not_hang_on_the_first_mesh(seed):
    mesh = polyds.voronoi_mesh(L_SHAPE, 30, seed=seed)
    result = adapt(mesh, Problem(exact=CORNER, source=0), 4, 3e-6)
    assert result.converged and result.bound.total * result.solution.dofs**2 < 2000


def test_a_failed_solve_leaves_the_last_good_step():
    def source(x, y):
        if np.size(x) > 20_000:
            raise MemoryError
        return np.exp(np.asarray(x))

    with pytest.warns(PolydsWarning, match="the next solve failed.*MemoryError"):
        result = adapt(lloyd(36), Problem(source=source), 1, 1e-6)
    assert not result.converged and len(result.history) > 1
    assert result.history[-1]["cells"] == result.mixed.mesh.cell_count
    assert result.history[-1]["bound"] == result.bound.total


def test_a_failed_refinement_leaves_the_last_good_step(monkeypatch):
    def fail(*_):
        raise polyds.MeshError("cell 3 is tangled")

    monkeypatch.setattr(Refinement, "grown", fail)
    with pytest.warns(PolydsWarning, match="the next refinement failed.*cell 3 is tangled"):
        result = adapt(lloyd(36), Problem(exact=SINE), 2, 1e-6)
    assert not result.converged and result.solution.mesh.cell_count == 36
    assert result.bound.error <= result.bound.total
