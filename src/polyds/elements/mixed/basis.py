"""The direct mixed spaces V_r^s = curl DS_{r+1} ⊕ x P_s on a batch of polygons (section 6.1)."""

from functools import cache

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import simd_kernel
from polyds.elements import polynomials
from polyds.elements.batch import PolygonBatch
from polyds.elements.quadrature import EXTRA_POINTS, gauss
from polyds.elements.serendipity.basis import Potentials, edge_functions


def scalar_degree(method: str, order: int) -> int:
    """s, the degree of the scalar space W_s = div V_r^s."""
    return order if method == "mixed_full" else order - 1


class MixedBasis:
    """The curls of the DS_{r+1} basis, then x m for each monomial m of P_s.

    The curl of the first vertex function is left out, since the curl of a constant vanishes.
    """

    def __init__(
        self, potentials: Potentials, degree: int, batch: PolygonBatch | None = None
    ) -> None:
        """In a body of revolution, only `batch` has the density.

        div u has the term u_x / x, which cancels it, so the curls need the plane's correction.
        """
        self.potentials, self.degree = potentials, degree
        self.batch, self.order = batch or potentials.batch, potentials.order - 1
        self.curl_count = potentials.size - 1
        self.size = self.curl_count + polynomials.dimension(degree)
        # Euler's identity: div(x m) = (2 + deg m) m.
        self.divergence_factors = 2.0 + polynomials.exponents(degree).sum(axis=1)

    def tabulate(
        self, points: Array, weights: Array | None = None, scalars: Array | None = None
    ) -> tuple[Array, Array]:
        """The vector basis (cells, functions, 2, points) and the scalar basis (cells, m, points).

        Given the weights of a rule, the curls are those of the corrected gradients.
        """
        points = np.ascontiguousarray(points)
        if weights is None:
            gradients = self.potentials.tabulate(points)[1]
        else:
            plain = weights / self.batch.density(points) if self.batch.is_axisymmetric else weights
            gradients = self.potentials.tabulate_corrected(points, plain)[1]
        scalars = self.batch.monomials(points, self.degree) if scalars is None else scalars
        return _curls_and_radials(gradients, scalars, points), scalars

    def divergence(self, coefficients: Array) -> Array:
        """The divergence of (..., functions), as coefficients of the scalar basis: (..., m)."""
        return coefficients[..., self.curl_count :] * self.divergence_factors

    def edge_moments(self) -> Array:
        """∫_e v·ν P_j for j ≤ r, edge by edge: (cells, N (r + 1), functions)."""
        batch = self.batch
        moments = np.zeros((batch.count, batch.sides, self.order + 1, self.size))
        curls = _curl_moments(batch.sides, self.order)
        moments[..., : curls.shape[2]] = curls
        # x·ν is constant on an edge, and its integral is twice the area of the fan triangle.
        radial = batch.edge_moments(self.degree) * (2 * batch.fan_areas)[:, None, :, None]
        moments[:, :, : self.degree + 1, self.curl_count :] = radial.transpose(0, 2, 3, 1)
        if batch.bulges is not None:
            # With the unknowns of a curved side, the moments of the curls are as on a straight one.
            moments[batch.curved_sides, :, self.curl_count :] = self._radial_moments()[
                batch.curved_sides
            ]
        return moments.reshape(batch.count, -1, self.size)

    def edge_masses(self) -> Array:
        """What takes each edge's moments to those with the density: (cells, N, r + 1, r + 1).

        It is exact where v·ν is a polynomial. On the axis it is a constant that is not 0.
        """
        batch, (z, weights) = self.batch, gauss(self.order + EXTRA_POINTS)
        density = batch.density(batch.edge_points(z)).reshape(batch.count, batch.sides, -1)
        at_centres = batch.density(np.zeros((batch.count, 2, 1)))[..., None]
        density, modes = (
            np.where(batch.on_axis[..., None], at_centres, density),
            polynomials.legendre(z, self.order),
        )
        return np.asarray(
            (density * weights)[:, :, None] * modes @ modes.T * (2 * np.arange(self.order + 1) + 1)
        )

    def weighted_moments(self) -> Array:
        """`edge_moments` with the density. Those on the axis serve to make v·ν vanish there."""
        batch, moments = self.batch, self.edge_moments()
        if not batch.is_axisymmetric:
            return moments
        moments = self.edge_masses() @ moments.reshape(batch.count, batch.sides, -1, self.size)
        if batch.bulges is not None:
            z, weights = gauss(self.order + 2 * EXTRA_POINTS)
            rim, normals = batch.edge_points(z), batch.edge_normals(z) * weights
            vectors = self.tabulate(rim)[0] * batch.density(rim)[:, None, None]
            fluxes = (vectors.reshape(batch.count, -1, *normals.shape[1:]) * normals[:, None]).sum(
                2
            )
            on_curves = (fluxes @ polynomials.legendre(z, self.order).T).transpose(0, 2, 3, 1)
            moments[batch.curved_sides] = on_curves[batch.curved_sides]
        return moments.reshape(batch.count, -1, self.size)

    def _radial_moments(self) -> Array:
        """Those of x m by quadrature: (cells, N, r + 1, m)."""
        batch, (z, weights) = self.batch, gauss(self.order + EXTRA_POINTS)
        rim, normals = batch.edge_points(z), batch.edge_normals(z)
        fluxes = (rim.reshape(normals.shape) * normals).sum(axis=1) * weights
        scalars = batch.monomials(rim, self.degree).reshape(batch.count, -1, batch.sides, len(z))
        return np.einsum("ckp,cmkp,jp->ckjm", fluxes, scalars, polynomials.legendre(z, self.order))


@cache
def _curl_moments(sides: int, order: int) -> Array:
    """curl φ·ν is the derivative of φ's trace, so its moments are the same on every polygon."""
    moments = np.zeros((sides, order + 1, sides * (order + 1)))
    for edge, (start, end, *modes) in enumerate(edge_functions(sides, order + 1)):
        moments[edge, 0, start], moments[edge, 0, end] = -1, 1
        for j, mode in enumerate(modes, start=1):
            moments[edge, j, mode] = 2 / (2 * j + 1)
    return moments[..., 1:]


@simd_kernel
def _curls_and_radials(gradients: Array, scalars: Array, points: Array) -> Array:
    cells, functions, _, count = gradients.shape
    out = np.empty((cells, functions - 1 + scalars.shape[1], 2, count))
    for cell in range(cells):
        for axis in range(2):
            sign = 1.0 - 2.0 * axis
            for i in range(1, functions):
                for p in range(count):
                    out[cell, i - 1, axis, p] = sign * gradients[cell, i, 1 - axis, p]
            for i in range(scalars.shape[1]):
                row = functions - 1 + i
                for p in range(count):
                    out[cell, row, axis, p] = points[cell, axis, p] * scalars[cell, i, p]
    return out
