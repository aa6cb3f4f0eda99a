"""The direct serendipity space DS_r on a batch of polygons, in a hierarchical basis."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel
from polyds.common.names import suggest
from polyds.common.simd import pad
from polyds.elements import polynomials
from polyds.elements.batch import PolygonBatch
from polyds.elements.quadrature import EXTRA_POINTS, gauss
from polyds.elements.serendipity import lines
from polyds.elements.serendipity.correction import correct_gradients
from polyds.elements.serendipity.residues import edge_coefficients
from polyds.elements.serendipity.stiffness import split_stiffness, stiffness
from polyds.elements.serendipity.tabulation import BasisArrays, evaluate, tabulate
from polyds.elements.shape import serendipity_dimension
from polyds.errors import ElementError
from polyds.linalg.dense import inner, solve_definite

INDEX_CHOICES = ("N-2", "N-1")


@dataclass(frozen=True)
class Choices:
    """What the paper leaves open: the lines λ_ij, and the index s of DS_r^(s) when r < N − 2."""

    lines: str = "simple"
    s: str = "N-2"

    def __post_init__(self) -> None:
        for key, valid in [("lines", lines.LINE_CHOICES), ("s", INDEX_CHOICES)]:
            value = getattr(self, key)
            if value not in valid:
                raise ElementError(f"{key}: {value!r} is not a choice. {suggest(value, valid)}")

    def index(self, sides: int, order: int) -> int:
        """The order of the full space that holds DS_order."""
        if order >= sides - 2:
            return order
        return sides - 2 if self.s == "N-2" else sides - 1


@cache
def edge_functions(sides: int, order: int) -> Array:
    """The basis function that has each of `polynomials.traces` on each edge: (N, order + 1)."""
    edges = np.arange(sides)[:, None]
    modes = sides + edges * (order - 1) + np.arange(order - 1)
    return np.hstack([edges, (edges + 1) % sides, modes])


class Potentials:
    """A scalar basis: one function per vertex, order − 1 per edge, and the bubbles, in that order.

    Vertex functions are linear on each edge. Edge functions have integrated Legendre polynomials
    as traces, so those of odd degree change sign with the direction of their edge.
    """

    batch: PolygonBatch
    order: int
    size: int

    def tabulate(self, points: Array) -> tuple[Array, Array]:
        """Values (cells, functions, points) and true gradients (cells, functions, 2, points)."""
        raise NotImplementedError

    def evaluate(self, coefficients: Array, points: Array) -> tuple[Array, Array]:
        """One function per cell: values (cells, points) and gradients (cells, 2, points)."""
        raise NotImplementedError

    def tabulate_corrected(self, points: Array, weights: Array) -> tuple[Array, Array]:
        """`tabulate` at the points of a rule, with the gradients that bilinear forms should use."""
        return self.tabulate(points)

    def stiffness(
        self, points: Array, weights: Array, diffusion: Array, sources: Array
    ) -> tuple[Array, Array]:
        """(D∇φ, ∇φ) and (f, φ), for a scalar D (cells, points) and several f (cells, k, points)."""
        values, gradients = self.tabulate_corrected(points, weights)
        return inner(gradients, gradients, weights * diffusion), inner(sources, values, weights)


class SerendipityBasis(Potentials):
    """The paper's space."""

    def __init__(self, batch: PolygonBatch, order: int, choices: Choices) -> None:
        self.batch, self.order = batch, order
        self.size = serendipity_dimension(batch.sides, order)
        self.power = choices.index(batch.sides, order) - batch.sides + 2
        self._choices = choices

    @cached_property
    def arrays(self) -> BasisArrays:
        """Made at first use, since the moments of a mixed basis need none."""
        batch, order = self.batch, self.order
        edges = lines.edge_lines(batch.vertices)
        pairs = lines.pair_lines(batch.vertices, self._choices.lines == "midpoint")
        coordinates = lines.edge_coordinates(batch.vertices, batch.frames)
        return BasisArrays(
            batch.vertices,
            edges,
            pairs,
            coordinates,
            *edge_coefficients(batch.vertices, edges, pairs, coordinates, order, self.power),
            batch.frames,
            polynomials.traces(order),
            edge_functions(batch.sides, order),
            polynomials.exponents(order - batch.sides),
        )

    def tabulate(self, points: Array) -> tuple[Array, Array]:
        values, gradients = tabulate(self.arrays, pad(points))
        return _cut(values, points), _cut(gradients, points)

    def evaluate(self, coefficients: Array, points: Array) -> tuple[Array, Array]:
        sides = self.batch.sides
        # With no bubbles the vertex functions sum to 1, so the level need not cost digits.
        level = coefficients[:, :1] * (self.order < sides)
        varying = np.hstack([coefficients[:, :sides] - level, coefficients[:, sides:]])
        jets = evaluate(self.arrays, varying, pad(points))[..., : points.shape[2]]
        return jets[:, 0] + level, jets[:, 1:]

    def tabulate_corrected(self, points: Array, weights: Array) -> tuple[Array, Array]:
        if self.batch.is_axisymmetric and self.batch.sides > 3:
            return corrected(self, points, weights)
        values, gradients = tabulate(self.arrays, pad(points))
        if self.batch.sides > 3:
            _correct(self.arrays, pad(points), pad(weights), values, gradients)
        return _cut(values, points), _cut(gradients, points)

    def stiffness(
        self, points: Array, weights: Array, diffusion: Array, sources: Array
    ) -> tuple[Array, Array]:
        if self.batch.is_axisymmetric:
            return super().stiffness(points, weights, diffusion, sources)
        sides, known = self.batch.sides, (self.arrays, pad(points), pad(weights))
        is_full = self.power == self.order - sides + 2
        # At lower orders, the supplements are too large a part of the basis to save anything.
        if diffusion.shape[1] == 1 and is_full and sides > 3 and self.order > 3:
            matrices, loads = split_stiffness(*known, pad(sources))
            matrices *= diffusion[:, :, None]
            return matrices, loads
        return stiffness(*known, pad(weights * diffusion), pad(sources))


def corrected(basis: Potentials, points: Array, weights: Array) -> tuple[Array, Array]:
    """As in `correction.py`, but for any true boundary and with the rule's density ρ.

    Q(ρ (∇φ + c)·v) = ∫_∂E ρ φ v·ν − Q(φ div ρv).
    """
    batch, degree = basis.batch, basis.order - 1
    values, gradients = basis.tabulate(points)
    z, edge_weights = gauss(basis.order + (2 if batch.bulges is None else EXTRA_POINTS))
    rim = batch.edge_points(z)
    normals = (batch.edge_normals(z) * edge_weights).reshape(batch.count, 2, 1, -1)
    on_rim = batch.monomials(rim, degree) * batch.density(rim)[:, None]
    traces, tests = basis.tabulate(rim)[0].transpose(0, 2, 1), batch.monomials(points, degree)
    slopes, mass = batch.monomial_gradients(points, degree), inner(tests, tests, weights)
    if batch.is_axisymmetric:
        slopes[:, :, 0] += tests / batch.radii(points)[:, None]
    for axis in range(2):
        missing = (on_rim * normals[:, axis]) @ traces - inner(slopes[:, :, axis], values, weights)
        missing -= inner(tests, gradients[:, :, axis], weights)
        gradients[:, :, axis] += solve_definite(mass, missing).transpose(0, 2, 1) @ tests
    return values, gradients


def _cut(table: Array, points: Array) -> Array:
    """Without the points that `pad` put at the centre."""
    return np.ascontiguousarray(table[..., : points.shape[2]])


@kernel
def _correct(
    basis: BasisArrays, points: Array, weights: Array, values: Array, gradients: Array
) -> None:
    for cell in range(len(values)):
        correct_gradients(basis, cell, points[cell], weights[cell], values[cell], gradients[cell])
