"""The compiled helpers, against NumPy."""

import numpy as np
import pytest
from support import convex_polygon

from polyds.elements.batch import PolygonBatch
from polyds.elements.serendipity.basis import Choices, SerendipityBasis
from polyds.linalg import dense

random = np.random.default_rng(0).random


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (2, 7), (7, 2), (6, 6), (11, 13)])
def test_dense_kernels(rows, columns):
    a, b, weights = random((3, rows, 2, 19)), random((3, columns, 2, 19)), random((3, 19))
    assert dense.inner(a, b, weights) == pytest.approx(
        np.einsum("ciap,cjap,cp->cij", a, b, weights)
    )
    mass, right = dense.inner(a, a, weights), random((3, rows, columns))
    assert mass == pytest.approx(np.einsum("ciap,cjap,cp->cij", a, a, weights))
    assert dense.solve_definite(mass, right) == pytest.approx(np.linalg.solve(mass, right))
    assert dense.combine(right[:, 0], b) == pytest.approx(np.einsum("cj,cjap->cap", right[:, 0], b))


@pytest.mark.parametrize(("sides", "order"), [(3, 4), (4, 1), (4, 5), (6, 2), (9, 3)])
def test_the_fused_stiffness_equals_the_one_from_tables(sides, order):
    batch = PolygonBatch(np.array([convex_polygon(seed, sides) for seed in (0, 2, 3)]))
    basis = SerendipityBasis(batch, order, Choices())
    points, weights = batch.quadrature(2 * order)
    diffusion, sources = 1 + random(weights.shape), random((3, 2, weights.shape[1]))
    values, gradients = basis.tabulate_corrected(points, weights)
    matrix = np.einsum("ciap,cjap,cp->cij", gradients, gradients, diffusion * weights)
    loads = np.einsum("cip,ckp,cp->cki", values, sources, weights)
    fused = basis.stiffness(points, weights, diffusion, sources)
    assert fused == (pytest.approx(matrix), pytest.approx(loads))


@pytest.mark.parametrize(("sides", "order"), [(3, 1), (3, 5), (4, 4), (6, 2), (9, 3)])
def test_evaluating_one_function_equals_summing_the_table(sides, order):
    batch = PolygonBatch(np.array([convex_polygon(seed, sides) for seed in (0, 2, 3)]))
    basis, points = SerendipityBasis(batch, order, Choices()), batch.quadrature(3)[0]
    coefficients = random((3, basis.size))
    for ours, table in zip(
        basis.evaluate(coefficients, points), basis.tabulate(points), strict=True
    ):
        assert ours == pytest.approx(np.einsum("ci,ci...->c...", coefficients, table), rel=1e-10)
