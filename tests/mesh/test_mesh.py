"""The Mesh, shape regularity and the regular families."""

from itertools import combinations

import numpy as np
import pytest
from support import ROOT, convex_polygon, lloyd, rows_of, staggered

import polyds
from polyds.mesh.regularity import summarize

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def test_a_valid_mesh_is_taken_exactly_as_it_is():
    points, cells = [*SQUARE, [9, 9], [2, 0.5]], [[1, 5, 2], [2, 3, 0, 1]]
    mesh = polyds.Mesh(points, cells)
    assert mesh.points.tolist() == points
    assert [cell.tolist() for cell in mesh.cells] == cells
    assert (len(mesh.cells), mesh.cells[-1].tolist()) == (2, cells[1])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cells": None}, "cells must be lists of point indices, not None"),
        ({"cells": [[0, 1, [2, 3]]]}, "cell 0 is not a list of point indices"),
        ({"cells": [[0, 1, 2.5]]}, "cell 0 is not a list of point indices"),
        ({"cells": [[0, 1, np.inf]]}, "cell 0 is not a list of point indices"),
        ({"boundaries": {"a": [[0.7, 1.2]]}}, "boundary 'a' must be pairs of point indices"),
        ({"boundaries": {"a": [0, 1, 2]}}, "boundary 'a' must be pairs of point indices"),
        ({"boundaries": {"a": [[0, 1], [2]]}}, "boundary 'a' must be pairs of point indices"),
        ({"regions": {"a": [0.5]}}, "region 'a' must be cell indices"),
        ({"regions": {"a": [0, [0]]}}, "region 'a' must be cell indices"),
    ],
)
def test_indices_are_whole_numbers_in_the_right_shape(given, message):
    with pytest.raises(polyds.MeshError, match=message):
        polyds.Mesh(SQUARE, **({"cells": [[0, 1, 2, 3]]} | given))


@pytest.mark.parametrize(
    ("extra_points", "cell", "message"),
    [
        ([[3, 0], [1.5, 0.5], [3, 1]], [1, 4, 5, 6, 2], "cell 1 is not convex"),
        ([[2, 0], [3, 0]], [1, 4, 5, 2], "cell 1 .* flat corner"),
        ([[2, 0.5]], [1, 2, 4], "cell 1 is clockwise"),
        ([[2, 0], [2, 1]], [1, 5, 4, 2], "cell 1 .*intersects itself"),
        ([], [0, 1, 2], "cell 0 and cell 1 overlap"),
        ([[0.2, 0.2], [0.6, 0.2], [0.4, 0.6]], [4, 5, 6], "cell 0 and cell 1 overlap"),
        ([[2, 0], [1, 0.5]], [1, 4, 5], "cell . and cell . meet .* hanging node"),
        ([[np.nan, 0]], [1, 4, 2], "point 4 of cell 1 has a NaN"),
        ([], [1, 7, 2], "cell 1 has an index out of range"),
        ([], [1, 2], "cell 1 has 2 vertices"),
        (convex_polygon(0, 21) + 9, list(range(4, 25)), "cell 1 has more than 20 sides"),
    ],
)
def test_an_invalid_mesh_is_refused_with_the_cell(extra_points, cell, message):
    with pytest.raises(polyds.MeshError, match=message):
        polyds.Mesh([*SQUARE, *extra_points], [[0, 1, 2, 3], cell])


def test_sigma_is_the_papers():
    def inradius(a, b, c):
        sides = np.linalg.norm([a - b, b - c, c - a], axis=1)
        return np.sqrt(np.prod(sides.sum() / 2 - sides) / (sides.sum() / 2))

    mesh = lloyd(36)
    expected = [
        4
        * min(inradius(*three) for three in combinations(corners, 3))
        / max(np.linalg.norm(a - b) for a, b in combinations(corners, 2))
        for corners in (mesh.points[cell] for cell in mesh.cells)
    ]
    assert polyds.shape_regularity(mesh) == pytest.approx(expected)


def test_staggered_regularity_matches_the_paper_to_three_digits():
    rows = rows_of(ROOT / "src/polyds/pipeline/report/published/regularity.csv")
    rows = [row for row in rows if row["mesh"] == "staggered"]
    assert len(rows) == 5
    for row in rows:
        mesh = staggered(int(row["n"]))
        for key in ("sigma_min", "sigma_mean", "sigma_max"):
            assert f"{summarize(mesh, mesh.sigma)[key]:.3f}" == row[key]


def test_the_summary_of_a_grid_of_triangles():
    mesh = polyds.structured_mesh("triangles", 3)
    expected = {"cells_3_sides": 18, "angle_min": 45, "angle_max": 90, "edge_ratio_min": 0.5**0.5}
    summary = summarize(mesh, mesh.sigma)
    assert {key: summary[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("pattern", ["triangles", "squares", "trapezoids", "staggered"])
@pytest.mark.parametrize(("n", "rows", "distortion"), [(1, 1, 0), (2, 5, 1), (7, 4, 1)])
def test_regular_families_tile_their_rectangle(pattern, n, rows, distortion):
    mesh = polyds.structured_mesh(
        pattern, n, rows=rows, bounds=[1, -2, 4, 0], distortion=distortion
    )
    checked = polyds.Mesh(mesh.points, mesh.cells)
    assert (checked.area, checked.boundary_length) == pytest.approx((6, 10))
    assert checked.cell_count == n * rows * (1 + (pattern == "triangles"))


def test_the_papers_reflection():
    mesh = polyds.reflect_mesh(polyds.reflect_mesh(staggered(4), "right"), "bottom")
    assert mesh.bounds.tolist() == [[0, -1], [2, 1]]
    assert (mesh.cell_count, mesh.boundary_length) == pytest.approx((64, 8))
