"""The supplemental spaces S with DS_r = P_r ⊕ S (sections 3.1 and 4.2), and a user's own R_ij."""

from collections.abc import Callable, Iterator

import numpy as np

from polyds.common.arrays import Array
from polyds.elements.batch import PolygonBatch
from polyds.elements.serendipity import lines
from polyds.elements.serendipity.basis import Choices, SerendipityBasis, edge_functions
from polyds.errors import ElementError

# R(i, j, lam) for edges i < j, where lam (N, points) holds the distances to the edges.
Blend = Callable[[int, int, Array], Array]
_COMPLEX_STEP = 1e-30


def simple_blend(i: int, j: int, lam: Array) -> Array:
    """R_ij^simple."""
    return (lam[i] - lam[j]) / (lam[i] + lam[j])


def nonadjacent_pairs(sides: int) -> Iterator[tuple[int, int]]:
    return ((i, j) for i in range(sides) for j in range(i + 2, sides - (i == 0)))


def supplement(basis: SerendipityBasis, blend: Blend, i: int, j: int, points: Array) -> Array:
    """φ_s,i,j = (∏_{k≠i,j} λ_k) λ_ij^(r−N+2) R_ij on a batch of one cell: (points,)."""
    return _factor(basis, i, j, points) * blend(i, j, _distances(basis, points))


def node_sets(sides: int, order: int) -> tuple[Array, Array]:
    """A_P and A_S for r < N − 2, as node numbers: edge k − 1 gives k nodes to A_P."""
    start, end, inner = np.split(edge_functions(sides, order), [1, 2], axis=1)
    candidates = np.hstack([inner, start, end])
    for_polynomials = np.concatenate([candidates[k - 1, :k] for k in range(1, order + 2)])
    return np.sort(for_polynomials), np.delete(np.arange(sides * order), for_polynomials)


class BlendedBasis(SerendipityBasis):
    """The basis on one cell with another R_ij, which changes no coefficient and no trace.

    Derivatives of R come from a complex step, so R must accept complex numbers.
    """

    def __init__(self, batch: PolygonBatch, order: int, choices: Choices, blend: Blend) -> None:
        super().__init__(batch, order, choices)
        self._blend = blend
        for i, j in nonadjacent_pairs(batch.sides):
            self._check(i, j)

    def tabulate(self, points: Array) -> tuple[Array, Array]:
        values, gradients = super().tabulate(points)
        for axis, step in enumerate(np.eye(2) * _COMPLEX_STEP * self.batch.edge_lengths.max()):
            change = self._change(points + 1j * step[:, None])
            gradients[0, :, axis] += change.imag / step[axis]
        return values + change.real, gradients

    def _change(self, points: Array) -> Array:
        """Each term β φ_kl holds (1 ∓ R_kl)/2, so it changes by ∓β/2 times the change in R."""
        sides, lam = self.batch.sides, _distances(self, points)
        owners = edge_functions(sides, self.order)
        change = np.zeros((self.size, points.shape[2]), dtype=complex)
        for i, j in nonadjacent_pairs(sides):
            difference = (self._blend(i, j, lam) - simple_blend(i, j, lam)) / 2
            for k, other, sign in [(i, j, -1), (j, i, 1)]:
                beta = self.arrays.coefficients[0, k, :, (other - k - 2) % sides, None]
                change[owners[k]] += sign * beta * _factor(self, k, other, points) * difference
        return change

    def _check(self, i: int, j: int) -> None:
        rim = self.batch.edge_points(np.linspace(-0.9, 0.8, 5)).reshape(1, 2, -1, 5)
        for edge, wanted in [(i, -1), (j, 1)]:
            values = self._blend(i, j, _distances(self, rim[:, :, edge]))
            if not np.allclose(values, wanted, rtol=0, atol=1e-7):
                raise ElementError(f"R({i}, {j}, lam) must be {wanted} on edge {edge}")
        inside, step = 0.4 * rim[:, :, i], 1e-6 * rim[:, :, j]
        ahead, behind, sideways = (
            self._blend(i, j, _distances(self, inside + factor * step)) for factor in (1, -1, 1j)
        )
        if not np.allclose(np.imag(sideways), (ahead - behind) / 2, rtol=1e-3, atol=1e-12):
            raise ElementError(
                f"R({i}, {j}, lam) must be smooth and accept complex numbers, which give its "
                "derivatives; avoid abs, hypot and conversions to float"
            )


def _distances(basis: SerendipityBasis, points: Array) -> Array:
    unit = basis.arrays.lines / np.linalg.norm(basis.arrays.lines[..., 1:], axis=2, keepdims=True)
    return lines.evaluate(unit, points)[0]


def _factor(basis: SerendipityBasis, k: int, other: int, points: Array) -> Array:
    """(∏_{m≠k,l} λ_m) λ_kl^q."""
    product = np.delete(lines.evaluate(basis.arrays.lines, points)[0], [k, other], axis=0).prod(
        axis=0
    )
    pair = lines.evaluate(basis.arrays.pairs[:, k], points)[0, (other - k - 2) % basis.batch.sides]
    return product * pair**basis.power
