"""The direct serendipity space DS_r on a batch of polygons, in a hierarchical basis."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, source_tag
from polyds.common.names import suggest
from polyds.elements import polynomials
from polyds.elements.batch import PolygonBatch
from polyds.elements.serendipity import lines
from polyds.elements.serendipity.correction import Layout, correct_gradients
from polyds.elements.serendipity.residues import edge_coefficients
from polyds.elements.serendipity.stiffness import split_stiffness
from polyds.elements.serendipity.tabulation import BasisArrays, evaluate, of_cell, tabulate
from polyds.elements.shape import serendipity_dimension
from polyds.errors import ElementError
from polyds.linalg import dense
from polyds.linalg.dense import inner, weighted_products

INDEX_CHOICES = ("N-2", "N-1")
_TAG = source_tag(Path(__file__).parents[1], Path(dense.__file__))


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
        self.lines = lines.edge_lines(batch.vertices)
        self.pairs = lines.pair_lines(batch.vertices, choices.lines == "midpoint")
        coordinates = lines.edge_coordinates(batch.vertices, batch.frames)
        self.coefficients, scales = edge_coefficients(
            batch.vertices, self.lines, self.pairs, coordinates, order, self.power
        )
        self._arrays = BasisArrays(
            self.lines,
            self.pairs,
            coordinates,
            self.coefficients,
            scales,
            batch.frames,
        )
        self._bubbles = polynomials.exponents(order - batch.sides)
        self._layout = Layout(
            polynomials.traces(order),
            edge_functions(batch.sides, order),
            polynomials.exponents(order - 1),
        )

    def tabulate(self, points: Array) -> tuple[Array, Array]:
        return tabulate(self._arrays, self._bubbles, np.ascontiguousarray(points))

    def evaluate(self, coefficients: Array, points: Array) -> tuple[Array, Array]:
        sides = self.batch.sides
        # With no bubbles the vertex functions sum to 1, so the level need not cost digits.
        level = coefficients[:, :1] * (self.order < sides)
        varying = np.hstack([coefficients[:, :sides] - level, coefficients[:, sides:]])
        jets = evaluate(
            self._arrays, self._bubbles, self._layout.owners, varying, np.ascontiguousarray(points)
        )
        return jets[:, 0] + level, jets[:, 1:]

    def tabulate_corrected(self, points: Array, weights: Array) -> tuple[Array, Array]:
        values, gradients = self.tabulate(points)
        batch = self.batch
        if batch.sides > 3:
            correct_gradients(
                _TAG, self._layout, batch.vertices, batch.frames, points, weights, values, gradients
            )
        return values, gradients

    def stiffness(
        self, points: Array, weights: Array, diffusion: Array, sources: Array
    ) -> tuple[Array, Array]:
        # One cell at a time, so that its tables stay in the cache and Python's lock stays free.
        sides = self.batch.sides
        known = (
            _TAG,
            self._layout,
            self._arrays,
            self._bubbles,
            self.batch.vertices,
            points,
            weights,
        )
        is_full = self.power == self.order - sides + 2
        # At lower orders, the supplements are too large a part of the basis to save anything.
        if diffusion.shape[1] == 1 and is_full and sides > 3 and self.order > 3:
            matrices, loads = split_stiffness(*known, sources)
            return matrices * diffusion[:, :, None], loads
        return _stiffness(*known, weights * diffusion, sources)


@kernel
def _stiffness(
    tag: Array,
    layout: Layout,
    basis: BasisArrays,
    bubbles: Array,
    vertices: Array,
    points: Array,
    weights: Array,
    conductances: Array,
    sources: Array,
) -> tuple[Array, Array]:
    cells, sides = vertices.shape[:2]
    size, loads = sides * (len(layout.traces) - 1) + len(bubbles), sources.shape[1]
    matrices, out = np.empty((cells, size, size)), np.empty((cells, loads, size))
    for cell in range(cells):
        one, own = slice(cell, cell + 1), of_cell(basis, cell)
        values, gradients = tabulate(own, bubbles, points[one])
        if sides > 3:
            correct_gradients(
                tag, layout, vertices[one], own.frames, points[one], weights[one], values, gradients
            )
        matrix = weighted_products(
            gradients, gradients.reshape(1, size, -1), conductances[one], True
        )
        load = weighted_products(
            sources[cell].reshape(1, loads, 1, -1), values, weights[one], False
        )
        for i in range(size):
            for j in range(size):
                matrices[cell, i, j] = matrix[0, i, j]
            for k in range(loads):
                out[cell, k, i] = load[0, k, i]
    return matrices, out
