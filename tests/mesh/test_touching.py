"""Shapes that touch, or all but touch."""

import re

import numpy as np
import pytest
import touching
from support import circle, expect_warnings, length_of
from touching import ACROSS, SQUARE

from polyds import MeshError, Problem, adapt, flux_bounds, voronoi_mesh
from polyds.mesh.curved import CurvedPolygons

IN_TO_OUT = [{"where": "inner", "dirichlet": 1}, {"where": "outer", "dirichlet": 0}]


def area_of(mesh, name):
    return mesh.areas[mesh.regions[name]].sum()


def greatest_angle_of_triangles(mesh):
    return np.degrees(np.pi - mesh.turns[(mesh.sides == 3)[mesh.corner_cells]].min(initial=np.pi))


@expect_warnings
def test_tangent_regions():
    regions = {"a": circle(0.537, 0.368, 0.105), "b": circle(0.432, 0.368, 0.21)}
    mesh = voronoi_mesh(cells=15, seed=19, iterations=30, regions=regions)
    assert area_of(mesh, "b") == pytest.approx(np.pi * (0.21**2 - 0.105**2), rel=1e-10)
    problem = Problem(diffusion={"a": 1e-3, "default": 1}, boundary=ACROSS)
    assert adapt(mesh, problem, 2, 3e-2, 5000).converged


@expect_warnings
def test_a_hole_on_a_wall():
    domain = {"difference": [SQUARE, circle(0.463, 0.16, 0.16)]}
    mesh = voronoi_mesh(domain, 15, seed=32, iterations=30)
    assert mesh.area == pytest.approx(1 - np.pi * 0.16**2, rel=1e-10)
    assert adapt(mesh, Problem(boundary=ACROSS), 2, 3e-2, 5000).converged


@expect_warnings
def test_a_cusp_that_limits_the_bound_is_named():
    own = touching.case(116)
    got = adapt(voronoi_mesh(**own.options), own.problem, 3, 1e-4)
    assert got.reason.startswith("a cusp limits the bound: the cells near (0.5235")


@expect_warnings
def test_a_split_that_fails_leaves_the_rest_to_be_refined(monkeypatch):
    notched = {"difference": [SQUARE, {"rectangle": [0.3, 0, 0.7, 0.4]}, circle(0.5, 0.8, 0.1)]}
    mesh = voronoi_mesh(notched, 60, iterations=30)

    def smallest_at(cells, corner):
        is_near = np.hypot(*(cells.centroids - corner).T) < cells.diameters
        return np.flatnonzero(is_near & (cells.diameters < 1e-3))

    monkeypatch.setattr(CurvedPolygons, "tangled_cells", lambda m: smallest_at(m, [0.3, 0.4]))
    got = adapt(mesh, Problem(boundary=ACROSS), 3, 1e-5)
    assert "cannot be split" in got.reason
    assert re.search(r"near \(0\.(29|30)", got.reason)
    assert len(smallest_at(got.solution.mesh, [0.7, 0.4]))


def test_circles_that_nearly_coincide():
    regions = {"a": circle(0.643, 0.374, 0.152), "b": circle(0.6431, 0.374, 0.152)}
    mesh = voronoi_mesh(cells=40, seed=4, iterations=30, regions=regions)
    assert mesh.cell_count < 2500
    assert area_of(mesh, "b") == pytest.approx(2 * 0.152 * 1e-4, rel=1e-6)
    assert "narrow gaps" in mesh.notes[-1]


def test_tangent_circles_of_almost_one_radius():
    regions = {"a": circle(0.501, 0.5, 0.299), "b": circle(0.5, 0.5, 0.3)}
    mesh = voronoi_mesh(cells=50, iterations=30, regions=regions)
    assert area_of(mesh, "b") == pytest.approx(np.pi * (0.3**2 - 0.299**2), rel=1e-8)


def test_lines_that_cross_a_circle():
    barrier, line = [[0.206, 1], [0.381, 0.224]], [[0.154, 0.877], [0.553, 0.442], [0.71, 0.187]]
    lines = {"barriers": {"B": barrier}, "inner_lines": {"L": line}}
    regions = {"a": circle(0.536, 0.417, 0.194)}
    mesh = voronoi_mesh(cells=40, seed=204, iterations=30, regions=regions, **lines)
    assert area_of(mesh, "a") == pytest.approx(np.pi * 0.194**2, rel=1e-10)
    assert length_of(mesh, "B") == pytest.approx(2 * np.hypot(0.175, 0.776))
    assert length_of(mesh, "L") == pytest.approx(np.hypot(*np.diff(line, axis=0).T).sum())


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_the_flux_through_a_narrow_gap_between_two_pipes(gap):
    offset = 0.6 - gap
    inner = circle(0.6 * offset, 0.8 * offset, 0.4, "inner")
    mesh = voronoi_mesh({"difference": [circle(0, 0, 1, "outer"), inner]}, 40, iterations=30)
    got = adapt(mesh, Problem(boundary=IN_TO_OUT), 2, 1e-2)
    low, high = flux_bounds(got.solution, got.mixed, "outer")[:2]
    assert got.bound.guaranteed
    assert low <= 2 * np.pi / np.arccosh((1 + 0.4**2 - offset**2) / 0.8) <= high < 1.001 * low


def test_the_flux_through_a_thin_coating():
    washer = {"difference": [circle(0, 0, 1, "outer"), circle(0, 0, 0.4, "inner")]}
    mesh = voronoi_mesh(washer, 40, iterations=30, regions={"coat": circle(0, 0, 0.4001)})
    problem = Problem(diffusion={"coat": 1e-4, "default": 1}, boundary=IN_TO_OUT)
    got = adapt(mesh, problem, 2, 1e-2)
    low, high = flux_bounds(got.solution, got.mixed, "outer")[:2]
    assert got.bound.guaranteed
    assert low <= 2 * np.pi / (1e4 * np.log(0.4001 / 0.4) - np.log(0.4001)) <= high < 1.001 * low


@pytest.mark.parametrize(
    "region",
    [[[0.5, 1e-6], [0.7, 0.3], [0.3, 0.4]], {"rectangle": [0.2, 1e-5, 0.8, 0.3]}],
    ids=["corner", "side"],
)
def test_no_flat_triangle_lies_in_a_gap(region):
    assert greatest_angle_of_triangles(voronoi_mesh(cells=30, regions={"a": region})) < 170


def test_a_refusal_names_the_place_and_both_shapes():
    domain = {"difference": [SQUARE, circle(0.5, 0.5, 0.2)]}
    regions = {"far": circle(0.1, 0.1, 0.05), "coat": circle(0.5, 0.5, 0.2 + 1e-9)}
    with pytest.raises(MeshError, match=r"difference\[1\]: near \(0\.\d+, 0\.\d+\).*regions.coat"):
        voronoi_mesh(domain, 30, regions=regions)


@pytest.mark.parametrize("seed", range(300, 300 + len(touching.KINDS)))
@expect_warnings
def test_seeded_domains_mesh_and_adapt(seed):
    assert touching.outcome(seed).startswith("converged")
