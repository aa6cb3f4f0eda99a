"""Properties of V_r^s on seeded random convex polygons."""

from collections import Counter

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from scipy.integrate import dblquad
from support import convex_polygon, distance_from_span, monomials, points_inside

from polyds import MixedElement, SerendipityElement

SPACES = [("mixed_full", r) for r in (0, 1, 2, 4)] + [("mixed_reduced", r) for r in (1, 2, 3)]
CASES = [(sides, *space) for sides in (3, 4, 5, 6, 9) for space in SPACES]


@pytest.fixture(params=CASES, ids=str)
def case(request):
    sides, method, order = request.param
    seed = 3 * sides + (order % 3 if order < 3 else 2)
    vertices = convex_polygon(seed, sides)
    degree = order - (method == "mixed_reduced")
    return vertices, MixedElement(vertices, order, method), degree, points_inside(vertices)


def flat(vectors):
    return vectors.transpose(0, 2, 1).reshape(-1, vectors.shape[1])


def test_the_four_kinds_have_the_papers_counts(case):
    vertices, element, s, _ = case
    n, r = len(vertices), element.order
    bubbles = (r - n + 3) * (r - n + 2) // 2 if r >= n - 1 else 0
    divergences = (s + 2) * (s + 1) // 2 - 1
    expected = Counter(
        constant_flux=n, edge_curl=n * r, bubble_curl=bubbles, divergence=divergences
    )
    assert Counter(element.kinds) == expected
    assert element.dimension == expected.total()


def test_fluxes_are_legendre_polynomials_on_one_edge(case):
    vertices, element, _, _ = case
    z, r = np.linspace(-1, 1, 9), element.order
    for k, step in enumerate(np.roll(vertices, -1, axis=0) - vertices):
        expected = np.zeros((len(z), element.dimension))
        expected[:, k * (r + 1) : (k + 1) * (r + 1)] = legvander(z, r)
        fluxes = element.values(vertices[k] + (z[:, None] + 1) / 2 * step) @ [step[1], -step[0]]
        assert fluxes == pytest.approx(expected, abs=1e-8)


def test_the_divergence_matches_differences(case):
    vertices, element, _, points = case
    points = (points + vertices.mean(axis=0)) / 2
    differences = sum(
        (element.values(points + step) - element.values(points - step))[..., axis] / 2e-5
        for axis, step in enumerate(1e-5 * np.eye(2))
    )
    scale = np.abs(element.values(points)).max()
    assert element.divergence(points) == pytest.approx(differences, abs=1e-6 * scale)


def test_the_de_rham_sequence_is_exact(case):
    """div maps V onto P_s, and its kernel is the curl of DS_{r+1}."""
    vertices, element, s, points = case
    divergence, scalars = element.divergence(points), monomials(points, s)
    used = np.abs(divergence).max(axis=0) > 0
    assert distance_from_span(scalars, divergence[:, used]) < 1e-10
    assert distance_from_span(divergence[:, used], scalars) < 1e-10
    kernel = np.linalg.svd(divergence)[2][scalars.shape[1] :].T
    potentials = SerendipityElement(vertices, element.order + 1)
    curls = flat(potentials.gradients(points)[..., ::-1] * [1, -1])
    assert kernel.shape[1] == potentials.dimension - 1
    assert distance_from_span(flat(element.values(points)) @ kernel, curls) < 1e-8


def test_the_projection_keeps_polynomials(case):
    _, element, _, points = case

    def field(x, y):
        return (0.3 + x - y) ** element.order, (1 - 0.5 * x + 0.2 * y) ** element.order

    projected = element.project(field) @ element.values(points)
    assert projected == pytest.approx(np.column_stack(field(*points.T)), abs=1e-7)


@pytest.mark.parametrize(
    ("sides", "method", "order"), [(4, "mixed_full", 3), (6, "mixed_reduced", 2)]
)
def test_the_projection_keeps_the_degrees_of_freedom(sides, method, order):
    element = MixedElement(convex_polygon(0, sides), order, method)

    def field(x, y):
        return np.sin(x + y), np.exp(x) * y

    def projected(x, y):
        return (element.project(field) @ element.values(np.column_stack([x, y]))).T

    assert len(element.degrees_of_freedom(field)) == element.dimension
    assert element.degrees_of_freedom(projected) == pytest.approx(
        element.degrees_of_freedom(field), abs=1e-8
    )


def test_the_diagram_commutes():
    """div π v − div v is orthogonal to P_s; the integrals are SciPy's, over a trapezoid."""
    element = MixedElement([[0, 0], [1, 0], [1, 1.5], [0, 1]], 1)
    coefficients = element.project(lambda x, y: (np.sin(x + y), np.exp(x * y)))

    def gap(y, x, a, b):
        exact = np.cos(x + y) + x * np.exp(x * y)
        return (element.divergence([x, y])[0] @ coefficients - exact) * x**a * y**b

    moments = [
        dblquad(gap, 0, 1, 0, lambda x: 1 + x / 2, powers)[0]
        for powers in [(0, 0), (1, 0), (0, 1), (2, 0)]
    ]
    assert moments[:3] == pytest.approx([0, 0, 0], abs=1e-12)
    assert abs(moments[3]) > 1e-4
