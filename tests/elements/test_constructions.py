"""The closed form against the paper's own constructions, written out here as it states them."""

import numpy as np
import pytest
from support import convex_polygon, distance_from_span, monomials, points_inside

from polyds import ElementError, SerendipityElement


def line(a, b, points):
    normal = np.array([a[1] - b[1], b[0] - a[0]])
    return (points - a) @ normal / np.linalg.norm(normal)


def simple(i, j, lam):
    return (lam[i] - lam[j]) / (lam[i] + lam[j])


def smoother(i, j, lam):
    return (lam[i] ** 2 - lam[j] ** 2) / (lam[i] ** 2 + lam[j] ** 2)


def papers_supplements(vertices, order, points, lines, blend):
    """φ_s,i,j of section 3.1."""
    n, start, end = len(vertices), vertices, np.roll(vertices, -1, axis=0)
    lam = np.array([line(a, b, points) for a, b in zip(start, end, strict=True)])
    functions = []
    for i in range(n):
        for j in range(i + 2, min(n, i + n - 1)):
            if lines == "midpoint":
                pair = line((start[i] + end[i]) / 2, (start[j] + end[j]) / 2, points)
            else:
                pair = line(end[j], start[i], points) - line(end[i], start[j], points)
            product = np.delete(lam, [i, j], axis=0).prod(axis=0)
            functions.append(product * pair ** (order - n + 2) * blend(i, j, lam))
    return np.column_stack(functions)


@pytest.mark.parametrize(("sides", "order"), [(4, 2), (4, 4), (5, 3), (5, 5), (6, 4), (6, 6)])
@pytest.mark.parametrize("lines", ["simple", "midpoint"])
@pytest.mark.parametrize("blend", [None, smoother])
def test_the_space_is_polynomials_plus_supplements(sides, order, lines, blend):
    vertices = convex_polygon(3 * sides, sides)
    points = points_inside(vertices)
    element = SerendipityElement(vertices, order, lines=lines, R=blend)
    supplements = papers_supplements(vertices, order, points, lines, blend or simple)
    space = np.hstack([monomials(points, order), supplements])
    assert space.shape[1] == element.dimension
    assert distance_from_span(space, element.values(points)) < 1e-8
    assert distance_from_span(element.values(points), space) < 1e-10
    for ours, theirs in zip(element.supplements(points).T, supplements.T, strict=True):
        assert distance_from_span(theirs[:, None], ours[:, None]) < 1e-12


@pytest.mark.parametrize("choice", [{"lines": "midpoint"}, {"R": smoother}])
def test_each_choice_gives_another_space(choice):
    vertices = convex_polygon(0, 5)
    points = points_inside(vertices)
    other = SerendipityElement(vertices, 4, **choice).values(points)
    assert distance_from_span(SerendipityElement(vertices, 4).values(points), other) > 1e-5


@pytest.mark.parametrize(("sides", "order"), [(5, 2), (5, 4)])
def test_an_own_blend_keeps_the_nodal_property_and_has_right_gradients(sides, order):
    vertices = convex_polygon(6, sides)
    element, points = SerendipityElement(vertices, order, R=smoother), points_inside(vertices)
    assert element.values(element.nodes) == pytest.approx(np.eye(element.dimension), abs=1e-10)
    step = np.array([0.6e-6, 0.8e-6])
    differences = (element.values(points + step) - element.values(points - step)) / 2e-6
    assert element.gradients(points) @ [0.6, 0.8] == pytest.approx(differences, abs=1e-6)


@pytest.mark.parametrize(
    ("sides", "order", "s"), [(5, 1, 3), (6, 2, 4), (6, 3, 5), (7, 2, 6), (7, 1, 3)]
)
def test_low_orders_are_interpolants_in_ds_s(sides, order, s):
    """Section 4.1: each function is the member of DS_s with its values at the nodes of DS_s."""
    vertices = convex_polygon(9, sides)
    points = points_inside(vertices)
    low, high = SerendipityElement(vertices, order, s=s), SerendipityElement(vertices, s)
    assert low.values(points) == pytest.approx(
        high.values(points) @ low.values(high.nodes), abs=1e-9
    )


@pytest.mark.parametrize(("sides", "order"), [(4, 1), (5, 1), (5, 2), (6, 3), (9, 4)])
def test_node_sets_split_a_low_order_space(sides, order):
    """Section 4.2: A_P is unisolvent for P_r, and the functions of A_S are a supplement."""
    vertices = convex_polygon(12, sides)
    element, points = SerendipityElement(vertices, order), points_inside(vertices)
    for_p, for_s = element.node_sets()
    assert sorted([*for_p, *for_s]) == list(range(sides * order))
    at_nodes = monomials(element.nodes[for_p], order)
    assert at_nodes.shape[0] == at_nodes.shape[1] == np.linalg.matrix_rank(at_nodes)
    space = np.hstack([monomials(points, order), element.supplements(points)])
    assert space.shape[1] == element.dimension
    assert distance_from_span(space, element.values(points)) < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"R": lambda i, j, lam: lam[i] - lam[j]}, "must be -1 on edge 0"),
        ({"R": lambda i, j, lam: simple(i, j, np.abs(lam))}, "complex numbers"),
        ({"s": 5}, "2 < s < N = 5"),
        ({"lines": "midpoints"}, "Did you mean 'midpoint'"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with pytest.raises(ElementError, match=message):
        SerendipityElement(convex_polygon(0, 5), 2, **options)
