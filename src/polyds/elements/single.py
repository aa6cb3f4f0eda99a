"""The elements on one polygon, for people who want the basis itself.

Edge k runs from vertex k to vertex k + 1. Points are arrays (points, 2).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.limits import check_order, is_integer
from polyds.elements.batch import PolygonBatch
from polyds.elements.mixed import projection
from polyds.elements.mixed.basis import MixedBasis, scalar_degree
from polyds.elements.mixed.conforming import conforming_basis
from polyds.elements.serendipity import nodal, supplements
from polyds.elements.serendipity.basis import Choices, SerendipityBasis
from polyds.elements.serendipity.supplements import Blend
from polyds.elements.shape import as_points, convex_polygon
from polyds.errors import ElementError


class SerendipityElement:
    """DS_r on a strictly convex polygon, in the paper's nodal basis.

    Args:
        vertices: (N, 2), counter-clockwise.
        order: r, from 1 to 10.
        lines: the lines λ_ij, "simple" or "midpoint".
        s: the index of DS_r^(s) when r < N − 2: "N-2", "N-1", or a number with r < s < N.
        R: `R(i, j, lam)`, equal to −1 on edge i and 1 on edge j > i, where `lam` (N, points) holds
            the distances to the edges. By default (lam[i] − lam[j]) / (lam[i] + lam[j]).

    Attributes:
        dimension: the number of basis functions.
        nodes: (dimension, 2): the vertices, r − 1 points on each edge, then the cell's nodes.
    """

    def __init__(
        self,
        vertices: Any,
        order: int,
        *,
        lines: str = "simple",
        s: str | int = "N-2",
        R: Blend | None = None,
    ) -> None:
        check_order("ds", order)
        self._basis = _potentials(vertices, int(order), lines, s, R)
        self._blend = R or supplements.simple_blend
        batch = self._basis.batch
        self.order, self.dimension = int(order), self._basis.size
        self.nodes = nodal.nodes(batch, self.order)[0].T + batch.centers
        self._change = nodal.from_nodal_values(self._basis, np.eye(self.dimension)[None])[0]

    def values(self, points: Any) -> Array:
        """(points, dimension)."""
        return (self._change @ self._basis.tabulate(_local(self._basis, points))[0][0]).T

    def gradients(self, points: Any) -> Array:
        """(points, dimension, 2)."""
        gradients = self._basis.tabulate(_local(self._basis, points))[1][0]
        return np.einsum("ij,jap->pia", self._change, gradients)

    def interpolate(self, function: Callable[[Array, Array], Any]) -> Array:
        """The coefficients of the interpolant of function(x, y): its values at the nodes."""
        return np.broadcast_to(function(*self.nodes.T.copy()), self.dimension).astype(float)

    def supplements(self, points: Any) -> Array:
        """A basis of the S in DS_r = P_r ⊕ S: (points, dimension − dim P_r).

        For r ≥ N − 2 it is the φ_s,i,j of section 3.1, and otherwise the nodal functions of A_S.
        """
        sides, local = self._basis.batch.sides, _local(self._basis, points)
        if self.order < sides - 2:
            return self.values(points)[:, self.node_sets()[1]]
        functions = [
            supplements.supplement(self._basis, self._blend, i, j, local)
            for i, j in supplements.nonadjacent_pairs(sides)
        ]
        return np.reshape(functions, (len(functions), local.shape[2])).T

    def node_sets(self) -> tuple[Array, Array]:
        """A_P and A_S of section 4.2, as indices into `nodes`; they exist for r < N − 2."""
        sides = self._basis.batch.sides
        if self.order >= sides - 2:
            raise ElementError(f"A_P and A_S need r < N − 2, but r = {self.order} and N = {sides}")
        return supplements.node_sets(sides, self.order)


class MixedElement:
    """V_r^s on a strictly convex polygon, in the H(div)-conforming basis of section 6.2.2.

    `method` is "mixed_full" or "mixed_reduced". The other arguments are those of
    `SerendipityElement`, and apply to the DS_{r+1} whose curls are used.

    Attributes:
        dimension: the number of basis functions.
        kinds: for each function, "constant_flux" or "edge_curl" (edge by edge, with flux
            P_j / |e| on that edge), then "bubble_curl" or "divergence" (with no flux).
    """

    def __init__(
        self,
        vertices: Any,
        order: int,
        method: str = "mixed_full",
        *,
        lines: str = "simple",
        s: str | int = "N-2",
        R: Blend | None = None,
    ) -> None:
        if method == "ds":
            raise ElementError("method: use mixed_full or mixed_reduced, or SerendipityElement")
        check_order(method, order)
        self.order, self.method = int(order), method
        potentials = _potentials(vertices, self.order + 1, lines, s, R)
        self._basis = MixedBasis(potentials, scalar_degree(method, self.order))
        self._change = conforming_basis(self._basis)[0]
        self.dimension = self._basis.size
        self.kinds = ["constant_flux", *["edge_curl"] * self.order] * potentials.batch.sides
        self.kinds += ["bubble_curl"] * (potentials.size - len(self.kinds))
        self.kinds += ["divergence"] * (self.dimension - len(self.kinds))

    def values(self, points: Any) -> Array:
        """(points, dimension, 2)."""
        vectors = self._basis.tabulate(_local(self._basis, points))[0][0]
        return np.einsum("ij,jap->pia", self._change, vectors)

    def divergence(self, points: Any) -> Array:
        """(points, dimension)."""
        scalars = self._basis.batch.monomials(_local(self._basis, points), self._basis.degree)[0]
        return (self._basis.divergence(self._change) @ scalars).T

    def degrees_of_freedom(self, field: Callable[[Array, Array], Any]) -> Array:
        """The edge, divergence and curl moments of field(x, y), which returns two components."""
        return projection.degrees_of_freedom(self._basis, self._localised(field))[0]

    def project(self, field: Callable[[Array, Array], Any]) -> Array:
        """The coefficients of π field, which has the same degrees of freedom."""
        coefficients = projection.projection(self._basis, self._localised(field))[0]
        return np.linalg.solve(self._change.T, coefficients)

    def _localised(self, field: Callable[[Array, Array], Any]) -> projection.VectorField:
        def at_local_points(points: Array) -> Array:
            (x,), (y,) = self._basis.batch.to_global(points)
            return np.array([[np.broadcast_to(part, x.shape) for part in field(x, y)]], float)

        return at_local_points


def _potentials(
    vertices: Any, order: int, lines: str, s: Any, blend: Blend | None
) -> SerendipityBasis:
    batch = PolygonBatch(convex_polygon(vertices)[None])
    if is_integer(s):
        if not order < s < batch.sides:
            raise ElementError(f"s: expected {order} < s < N = {batch.sides}, not {s}")
        # A DS_s with s < N − 2 is itself a subspace of DS_{N−2}.
        s = "N-1" if s == batch.sides - 1 else "N-2"
    if blend is None:
        return SerendipityBasis(batch, order, Choices(lines, s))
    return supplements.BlendedBasis(batch, order, Choices(lines, s), blend)


def _local(basis: SerendipityBasis | MixedBasis, points: Any) -> Array:
    return np.ascontiguousarray((as_points(points, "points") - basis.batch.centers).T[None])
