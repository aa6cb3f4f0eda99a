"""The kernels on packs, against NumPy, at sizes that do and do not fill their tiles."""

import numpy as np
import pytest

from polyds.common.simd import pad, padded
from polyds.linalg.dense import inner, solve_rows, subtract_combinations

SIZES = [1, 2, 3, 4, 5, 9, 14]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("order", ["C", "F"])
def test_inner_products(size, order):
    generator = np.random.default_rng(size)
    a, b = (np.asarray(generator.random((3, n, 2, size + 2)), order=order) for n in (size, 4))
    weights = np.asarray(generator.random((3, size + 2)), order=order)
    for other in (a, b):
        expected = np.einsum("ciap,cjap,cp->cij", a, other, weights)
        assert inner(a, other, weights) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("upper", [False, True])
def test_combinations_of_the_last_columns(size, upper):
    generator = np.random.default_rng(size)
    table, out = pad(generator.random((5, 4 + size))), np.zeros((size, padded(size)))
    subtract_combinations(table, 4, table, out, (0, size), upper)
    last, part = table[:, 4 : 4 + size], np.triu if upper else np.asarray
    assert part(out[:, :size]) == pytest.approx(part(-last.T @ last), rel=1e-13)


@pytest.mark.parametrize("size", SIZES)
def test_solving_in_rows(size):
    root, right = np.random.default_rng(size).random((2, size, size))
    matrix = root @ root.T + np.eye(size)
    system = pad(np.hstack([matrix, right]))
    solve_rows(system)
    assert system[:, size : 2 * size] == pytest.approx(np.linalg.solve(matrix, right), abs=1e-13)
