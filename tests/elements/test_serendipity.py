"""Properties of DS_r on seeded random convex polygons."""

import numpy as np
import pytest
from support import convex_polygon, distance_from_span, monomials, points_inside

from polyds import ElementError, SerendipityElement

SHAPES = [(sides, order) for sides in (3, 4, 5, 6, 8) for order in (1, 2, 3, 4, 5)]
SHAPES += [(3, 10), (4, 8), (6, 10), (12, 2), (12, 4), (20, 1), (20, 3)]
CASES = [(seed, *shape) for shape in SHAPES for seed in (3 * sum(shape) + k for k in range(3))]


@pytest.fixture(params=CASES, ids=str)
def case(request):
    seed, sides, order = request.param
    # An edge of relative length ε makes nodal functions of size ε^−r, which no test can subtract.
    order = min(order, 3) if seed % 3 == 1 else order
    vertices = convex_polygon(seed, sides)
    return vertices, SerendipityElement(vertices, order), points_inside(vertices, 250)


def test_the_dimension_is_the_papers(case):
    vertices, element, points = case
    n, r = len(vertices), element.order
    expected = (r + 1) * (r + 2) // 2 + n * (n - 3) // 2 if r >= n - 2 else n * r
    assert element.dimension == len(element.nodes) == expected
    assert element.values(points).shape == (len(points), expected)


def test_the_basis_is_nodal(case):
    _, element, _ = case
    assert element.values(element.nodes) == pytest.approx(np.eye(element.dimension), abs=1e-7)


def test_polynomials_are_reproduced(case):
    vertices, element, points = case
    r, center = element.order, vertices.mean(axis=0)

    def linear(x, y):
        return 0.4 + 0.8 * (x - center[0]) - 0.5 * (y - center[1])

    coefficients = element.interpolate(lambda x, y: linear(x, y) ** r)
    gradient = r * linear(*points.T)[:, None] ** (r - 1) * [0.8, -0.5]
    assert element.values(points) @ coefficients == pytest.approx(linear(*points.T) ** r, abs=1e-8)
    assert coefficients @ element.gradients(points) == pytest.approx(gradient, abs=1e-6)


def test_traces_are_polynomials_of_the_edges_own_nodes(case):
    vertices, element, _ = case
    n, r, t = len(vertices), element.order, np.linspace(0, 1, 23)
    lagrange = np.vander(2 * t - 1, r + 1) @ np.linalg.inv(np.vander(np.linspace(-1, 1, r + 1)))
    for k in range(n):
        expected = np.zeros((len(t), element.dimension))
        expected[:, [k, *range(n + k * (r - 1), n + (k + 1) * (r - 1)), (k + 1) % n]] = lagrange
        on_edge = vertices[k] + t[:, None] * (vertices[(k + 1) % n] - vertices[k])
        assert element.values(on_edge) == pytest.approx(expected, abs=1e-7)


def test_gradients_match_differences(case):
    vertices, element, points = case
    points = (points + vertices.mean(axis=0)) / 2
    gradients = element.gradients(points)
    for axis, step in enumerate(1e-5 * np.eye(2)):
        differences = (element.values(points + step) - element.values(points - step)) / 2e-5
        assert np.abs(differences - gradients[..., axis]).max() < 1e-6 * np.abs(gradients).max()


@pytest.mark.parametrize(
    ("angle", "scale", "shift", "tolerance"),
    [(0.7, 1, 0, 1e-8), (0, 1e-9, 0, 1e-8), (2, 1e7, 0, 1e-8), (0, 1, 1e6, 1e-5)],
)
def test_the_basis_moves_with_the_polygon(case, angle, scale, shift, tolerance):
    vertices, element, points = case
    turn = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = SerendipityElement(vertices @ turn + shift, element.order)
    # Cell nodes may be chosen differently where triangles tie, so compare the spans.
    assert (
        distance_from_span(element.values(points), moved.values(points @ turn + shift)) < tolerance
    )


def test_a_triangle_has_just_the_polynomials():
    vertices = convex_polygon(0, 3)
    points = points_inside(vertices)
    assert (
        distance_from_span(monomials(points, 4), SerendipityElement(vertices, 4).values(points))
        < 1e-12
    )


def test_a_square_at_order_one_is_bilinear():
    element = SerendipityElement([[0, 0], [1, 0], [1, 1], [0, 1]], 1)
    x, y = 0.2, 0.7
    assert element.values([x, y])[0] == pytest.approx(
        [(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y]
    )


@pytest.mark.parametrize(
    ("vertices", "order", "message"),
    [
        ([[0, 0], [0, 1], [1, 0]], 1, "counter-clockwise"),
        ([[0, 0], [1, 0], [2, 0], [1, 1]], 1, "vertex 1"),
        ([[0, 0], [1, 0], [np.nan, 1]], 1, "finite"),
        (convex_polygon(0, 5)[[0, 2, 4, 1, 3]], 1, "intersects itself"),
        (convex_polygon(0, 21), 1, "3 to 20"),
        ([[0, 0], [1, 0], [0, 1]], 11, "order 11"),
    ],
)
def test_bad_input_is_refused(vertices, order, message):
    with pytest.raises(ElementError, match=message):
        SerendipityElement(vertices, order)
