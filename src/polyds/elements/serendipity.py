"""The direct serendipity space DS_r on a batch of polygons, in a hierarchical basis."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from polyds.common.arrays import Array
from polyds.common.names import suggest
from polyds.elements import lines, polynomials
from polyds.elements.batch import PolygonBatch
from polyds.elements.correction import correct_gradients
from polyds.elements.residues import edge_coefficients
from polyds.elements.shape import serendipity_dimension
from polyds.elements.tabulation import tabulate
from polyds.errors import ElementError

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


class SerendipityBasis:
    """One function per vertex, order − 1 per edge, and the bubbles, in that order.

    Vertex functions are linear on each edge. Edge functions have integrated Legendre polynomials
    as traces, so those of odd degree change sign with the direction of their edge.
    """

    def __init__(self, batch: PolygonBatch, order: int, choices: Choices) -> None:
        self.batch, self.order = batch, order
        self.size = serendipity_dimension(batch.sides, order)
        self.power = choices.index(batch.sides, order) - batch.sides + 2
        self.lines = lines.edge_lines(batch.vertices)
        self.pairs = lines.pair_lines(batch.vertices, choices.lines == "midpoint")
        self._coordinates = lines.edge_coordinates(batch.vertices, batch.frames)
        self.coefficients, self._scales = edge_coefficients(
            batch.vertices, self.lines, self.pairs, self._coordinates, order, self.power
        )

    def tabulate(self, points: Array) -> tuple[Array, Array]:
        """Values (cells, functions, points) and true gradients (cells, functions, 2, points)."""
        return tabulate(
            self.lines,
            self.pairs,
            self._coordinates,
            self.coefficients,
            self._scales,
            polynomials.exponents(self.order - self.batch.sides),
            self.batch.frames,
            np.ascontiguousarray(points),
        )

    def tabulate_corrected(self, points: Array, weights: Array) -> tuple[Array, Array]:
        """The same at the points of a rule, with the gradients that bilinear forms should use."""
        values, gradients = self.tabulate(points)
        if self.batch.sides > 3:
            owners = edge_functions(self.batch.sides, self.order)
            correct_gradients(self.batch, owners, points, weights, values, gradients)
        return values, gradients
