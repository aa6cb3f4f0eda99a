"""A polygon's basis on a cell with curved sides, with no mapping.

The functions are defined in the plane, so they extend a little beyond their polygon. Only the
meaning of a curved side's unknowns changes: they become the modes of the trace on the curve.
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.elements import polynomials
from polyds.elements.quadrature import EXTRA_POINTS, gauss
from polyds.elements.serendipity.basis import Potentials, corrected, edge_functions


class CurvedBasis(Potentials):
    """`to_curved` (cells, n, n) takes coefficients of the `straight` basis to those of this one."""

    def __init__(self, straight: Potentials, needs_correction: bool) -> None:
        self.straight, self._needs_correction = straight, needs_correction
        self.batch, self.order, self.size = straight.batch, straight.order, straight.size
        batch, count = self.batch, self.order + EXTRA_POINTS
        z = np.append([-1, 1], gauss(count)[0])
        traces = straight.tabulate(batch.edge_points(z))[0].reshape(
            batch.count, self.size, batch.sides, -1
        )
        modes = (traces @ polynomials.trace_projection(self.order, count)).transpose(0, 2, 3, 1)
        self.to_curved = np.tile(np.eye(self.size), (batch.count, 1, 1))
        cells, sides = np.nonzero(batch.curved_sides)
        self.to_curved[cells[:, None], edge_functions(batch.sides, self.order)[sides, 2:]] = modes[
            cells, sides
        ]
        self._from_curved = np.linalg.inv(self.to_curved)

    def tabulate(self, points: Array) -> tuple[Array, Array]:
        return self._changed(*self.straight.tabulate(points))

    def evaluate(self, coefficients: Array, points: Array) -> tuple[Array, Array]:
        sides, level = self.batch.sides, coefficients[:, :1]
        # Where the vertex functions sum to 1, the level has no modes, and should not get any.
        level = level * (self.size == sides * self.order) * (np.arange(self.size) < sides)
        straight = np.einsum("cij,cj->ci", self._from_curved, coefficients - level) + level
        return self.straight.evaluate(straight, points)

    def tabulate_corrected(self, points: Array, weights: Array) -> tuple[Array, Array]:
        if not self._needs_correction:
            return self.tabulate(points)
        return self._changed(*corrected(self.straight, points, weights))

    def _changed(self, values: Array, gradients: Array) -> tuple[Array, Array]:
        change = self._from_curved.transpose(0, 2, 1)
        flat = change @ gradients.reshape(*values.shape[:2], -1)
        return change @ values, flat.reshape(gradients.shape)
