"""Voronoi meshes: smoothing, cleaning, own seeds and grading."""

import numpy as np
import pytest
import shapely
from support import lloyd

import polyds


def assert_tiles_the_unit_square(mesh):
    checked = polyds.Mesh(mesh.points, mesh.cells)
    assert (checked.area, checked.boundary_length) == pytest.approx((1, 4), rel=1e-12)
    assert {(0, 0), (1, 0), (1, 1), (0, 1)} <= set(map(tuple, mesh.points.tolist()))


@pytest.mark.parametrize("cells", [36, 100, 196, 324, 484])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_default_meshes_are_as_regular_as_the_papers_cleaned_ones(cells, seed):
    mesh = polyds.voronoi_mesh(cells=cells, seed=seed)
    assert mesh.cell_count == cells
    assert polyds.shape_regularity(mesh).min() >= 0.16
    assert_tiles_the_unit_square(mesh)


def test_the_same_seed_gives_the_same_mesh():
    assert np.array_equal(polyds.voronoi_mesh(cells=100).points, lloyd(100).points)
    assert not np.array_equal(polyds.voronoi_mesh(cells=100, seed=2).points, lloyd(100).points)


def test_cells_are_those_of_shapelys_voronoi_diagram():
    seeds = np.random.default_rng(0).random((200, 2))
    diagram = shapely.voronoi_polygons(shapely.multipoints(seeds), ordered=True)
    expected = shapely.intersection(shapely.get_parts(diagram), shapely.box(0, 0, 1, 1))
    mesh = polyds.voronoi_mesh(seeds=seeds, short_edge_ratio=0)
    assert shapely.hausdorff_distance(mesh.to_shapely(), expected).max() < 1e-10


def test_smoothing_converges_to_a_centroidal_diagram():
    mesh = polyds.voronoi_mesh(cells=50, iterations=10_000, tolerance=1e-9, short_edge_ratio=0)
    again = polyds.voronoi_mesh(seeds=mesh.centroids, short_edge_ratio=0)
    assert again.centroids == pytest.approx(mesh.centroids, abs=1e-8)


def test_cleaning_removes_the_short_edges_of_a_rough_mesh():
    def least_ratio(ratio):
        mesh = polyds.voronoi_mesh(cells=300, iterations=10, short_edge_ratio=ratio)
        assert_tiles_the_unit_square(mesh)
        return (mesh.side_lengths / mesh.diameters[mesh.corner_cells]).min()

    assert least_ratio(0) < 0.01
    assert least_ratio(0.15) >= 0.15


ANGLES = np.arange(12) * np.pi / 6
SEEDS = {
    "one": [[0.3, 0.4]],
    "two": [[0.2, 0.2], [0.8, 0.8]],
    "collinear": [[t, t] for t in np.linspace(0.1, 0.9, 7)],
    "cocircular": 0.5 + 0.3 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]),
    "grid": (np.mgrid[:7, :7].reshape(2, -1).T + 0.5) / 7,
    "on the boundary": np.mgrid[:4, :4].reshape(2, -1).T / 3,
}


@pytest.mark.parametrize("name", SEEDS)
@pytest.mark.parametrize(("ratio", "iterations"), [(0, 0), (0.15, 0), (0.15, 5)])
def test_degenerate_seeds(name, ratio, iterations):
    mesh = polyds.voronoi_mesh(seeds=SEEDS[name], short_edge_ratio=ratio, iterations=iterations)
    assert mesh.cell_count == len(SEEDS[name])
    assert_tiles_the_unit_square(mesh)


def test_nearly_cocircular_seeds_that_geos_gets_wrong():
    seeds = [(6.6584, 53.583000000000006), (6.6576, 53.583600000000004), (6.657, 53.5848)]
    domain = shapely.box(6.65, 53.58, 6.66, 53.59)
    mesh = polyds.voronoi_mesh(domain, seeds=[*seeds, (6.6572000000000005, 53.5842)])
    assert polyds.Mesh(mesh.points, mesh.cells).area == pytest.approx(domain.area, rel=1e-9)


@pytest.mark.parametrize(
    ("origin", "size"), [((470121, 5118838), 1), ((0, 0), 1e-9), ((0, 0), 1e9)]
)
def test_any_place_and_any_scale(origin, size):
    mesh = polyds.voronoi_mesh(shapely.box(*origin, *np.add(origin, size)), 100)
    assert (mesh.cell_count, mesh.area) == pytest.approx((100, size**2), rel=1e-9)
    assert polyds.Mesh(mesh.points, mesh.cells).sigma.min() >= 0.16


def test_density_is_the_number_of_cells_per_area():
    mesh = polyds.voronoi_mesh(cells=1000, density="1 + 8*x")
    assert np.mean(mesh.centroids[:, 0] < 0.5) == pytest.approx(1.5 / 5, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 0}, "cells: expected a whole number"),
        ({"cells": 10**9}, "10,000,000"),
        ({"cells": 9, "density": "x - 0.5"}, r"density: must be positive .* at \("),
        ({"cells": 9, "density": "z"}, "unknown symbol 'z'"),
        ({"seeds": [[0.5, 0.5], [2, 2]]}, "seed 1 .* outside"),
        ({"seeds": [[0.5, 0.5], [0.1, 0.1], [0.5, 0.5]]}, "seeds 0 and 2"),
        ({"seeds": [[0.5, np.nan]]}, "seed 0 is NaN"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(polyds.PolydsError, match=message):
        polyds.voronoi_mesh(**options)
