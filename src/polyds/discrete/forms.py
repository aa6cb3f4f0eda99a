"""The weak forms on a batch of cells: all the physics of the three methods.

In a local system, the unknowns inside the cell come first.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.rough.source import Source
from polyds.discrete.space import Space
from polyds.elements.polynomials import legendre
from polyds.elements.quadrature import EXTRA_POINTS, gauss
from polyds.linalg.dense import combine, inner, solve_definite
from polyds.problem.equation import Equation
from polyds.problem.fields import Places
from polyds.problem.tensor import Tensor


class LocalSystem(NamedTuple):
    """What a form gives.

    Attributes:
        matrices: (cells, n, n).
        loads: (cells, k, n); those of the problem's own form are (f, w), and (1, w).
        first_loaded: no load, now or later, acts on the rows before this one.
    """

    matrices: Array
    loads: Array
    first_loaded: int = 0


class Terms(NamedTuple):
    """D, b, c and a at the points of a rule; None for one that is absent."""

    diffusion: Tensor
    velocity: Array | None
    advection: Array | None
    reaction: Array | None

    @staticmethod
    def of(equation: Equation, at: Places, in_flux: Places | None = None) -> "Terms":
        """D and b may see another p than a and c do."""
        return Terms(
            equation.diffusion(in_flux or at),
            equation.velocity(in_flux or at) if equation.has_velocity else None,
            equation.advection(at) if equation.has_advection else None,
            equation.reaction(at) if equation.has_reaction else None,
        )

    def plus_reaction(self, more: Array) -> "Terms":
        return self._replace(reaction=more if self.reaction is None else self.reaction + more)


class Tables:
    """The basis of a batch at the points of the forms' rule.

    Attributes:
        scalars: (cells, functions, points), the basis of p.
        p_rows: the places of those functions in a local system, which has `size` unknowns.
    """

    scalars: Array
    p_rows: Array | slice
    size: int
    first_loaded = 0

    def __init__(self, space: Space, batch: CellBatch) -> None:
        self.batch = batch
        self.points, self.weights = batch.polygons.quadrature(space.form_degree)
        self.at = batch.places(self.points)

    def p(self, local: Array) -> Array:
        """Unknowns (cells, n) -> (cells, points)."""
        return combine(local[:, self.p_rows], self.scalars)

    def loads(self, sources: Array) -> Array:
        """(f, w) for several f: (cells, k, points) -> (cells, k, n)."""
        loads = np.zeros((*sources.shape[:2], self.size))
        loads[:, :, self.p_rows] = inner(sources, self.scalars, self.weights)
        return loads

    def matrices(self, terms: Terms) -> Array:
        raise NotImplementedError

    def p_in_flux(self, local: Array) -> Array:
        """The p that D and b see."""
        return self.p(local)

    def gradient(self, local: Array, terms: Terms) -> Array:
        """∇p: (cells, 2, points)."""
        raise NotImplementedError


class SerendipityTables(Tables):
    """(D∇p − b p, ∇w) + (c·∇p + a p, w) = (f, w)."""

    def __init__(self, space: Space, batch: CellBatch) -> None:
        super().__init__(space, batch)
        basis = space.serendipity(batch)
        self.scalars, self._gradients = basis.tabulate_corrected(self.points, self.weights)
        self.size, self._bubbles = basis.size, basis.size - batch.polygons.sides * space.order
        self.p_rows = np.roll(np.arange(self.size), -self._bubbles)

    def matrices(self, terms: Terms) -> Array:
        values, gradients, weights = self.scalars, self._gradients, self.weights
        matrix = _tensor_inner(gradients, terms.diffusion, weights)
        if terms.velocity is not None:
            matrix -= inner(_along(terms.velocity, gradients), values, weights)
        if terms.advection is not None:
            matrix += inner(values, _along(terms.advection, gradients), weights)
        if terms.reaction is not None:
            matrix += inner(values, values, weights * terms.reaction)
        return _bubbles_first(matrix, self._bubbles, (1, 2))

    def mass(self, storage: Array) -> Array:
        mass = inner(self.scalars, self.scalars, self.weights * storage)
        return _bubbles_first(mass, self._bubbles, (1, 2))

    def gradient(self, local: Array, terms: Terms) -> Array:
        return combine(local[:, self.p_rows], self._gradients)


class MixedTables(Tables):
    """The hybrid form in (u, p, λ).

    (D⁻¹(u − b p), v) − (p, div v) + ⟨λ, v·ν⟩ = 0
    (div u + c·∇p + a p, w) = (f, w),    where ∇p = D⁻¹(b p − u)
    −⟨u·ν, μ⟩ = 0

    A reduced method's p has degree r − 1, and in b p or D(p) it would cost u one order. There it is
    lifted to degree r: by its gradient in a linear problem, and by λ in a nonlinear one.
    """

    def __init__(self, space: Space, batch: CellBatch, is_nonlinear: bool) -> None:
        super().__init__(space, batch)
        self._basis = basis = space.mixed(batch)
        self._vectors, self.scalars = basis.tabulate(self.points, self.weights)
        self._moments = basis.edge_moments()
        self.first_loaded = basis.size * (not is_nonlinear)
        self.p_rows = self._p = slice(basis.size, basis.size + self.scalars.shape[1])
        self.size, self._is_nonlinear = self._p.stop + self._moments.shape[1], is_nonlinear

    def matrices(self, terms: Terms) -> Array:
        basis, vectors, scalars, weights = self._basis, self._vectors, self.scalars, self.weights
        u, p, lam = slice(0, basis.size), self._p, slice(self._p.stop, self.size)
        radial, resistance = slice(basis.curl_count, basis.size), terms.diffusion.inverse()
        system = np.zeros((len(weights), self.size, self.size))
        system[:, u, u] = _tensor_inner(vectors, resistance, weights)
        system[:, p, radial] = self._mass * basis.divergence_factors
        system[:, radial, p] = -system[:, p, radial].transpose(0, 2, 1)
        system[:, u, lam], system[:, lam, u] = self._moments.transpose(0, 2, 1), -self._moments
        if terms.reaction is not None:
            system[:, p, p] = inner(scalars, scalars, weights * terms.reaction)
        if terms.advection is not None:
            system[:, p, u] -= inner(
                scalars, _along(resistance @ terms.advection, vectors), weights
            )
        if terms.velocity is not None:
            drift = resistance @ terms.velocity
            columns, carried = self._carried(resistance, drift)
            system[:, u, columns] -= inner(_along(drift, vectors), carried, weights)
            if terms.advection is not None:
                columns, carried = (columns, carried) if self._is_nonlinear else (p, scalars)
                rates = (terms.advection * drift).sum(axis=1)
                system[:, p, columns] += inner(scalars, carried, weights * rates)
        return system

    def p_in_flux(self, local: Array) -> Array:
        if self._basis.degree == self._basis.order:
            return self.p(local)
        return combine(local[:, self._p.start :], self._lifted_by_multipliers)

    def gradient(self, local: Array, terms: Terms) -> Array:
        flux = -combine(local[:, : self._basis.size], self._vectors)
        if terms.velocity is not None:
            flux += terms.velocity * self.p_in_flux(local)[:, None]
        return terms.diffusion.inverse() @ flux

    @cached_property
    def _mass(self) -> Array:
        return inner(self.scalars, self.scalars, self.weights)

    def _carried(self, resistance: Tensor, drift: Array) -> tuple[slice, Array]:
        """The unknowns that the p in b p depends on, and its table (cells, unknowns, points)."""
        basis, scalars = self._basis, self.scalars
        if basis.degree == basis.order:
            return self._p, scalars
        if self._is_nonlinear:
            return slice(self._p.start, self.size), self._lifted_by_multipliers
        slopes = [-(resistance @ self._vectors), drift[:, None] * scalars[:, :, None]]
        moments = inner(self._lift_gradients, np.concatenate(slopes, axis=1), self.weights)
        return slice(0, self._p.stop), self._lifted(moments, basis.size)

    @cached_property
    def _lift_gradients(self) -> Array:
        return self.batch.polygons.monomial_gradients(self.points, self._basis.order)[:, 1:]

    def _lifted(self, moments: Array, first_p: int) -> Array:
        """The polynomials with the mean of p whose gradients have these moments against ∇P_r."""
        weights, gradients = self.weights, self._lift_gradients
        shares = (weights / weights.sum(axis=1, keepdims=True))[:, :, None]
        lifts = self.batch.polygons.monomials(self.points, self._basis.order)[:, 1:]
        fit = solve_definite(inner(gradients, gradients, weights), moments)
        table = fit.transpose(0, 2, 1) @ (lifts - lifts @ shares)
        table[:, first_p : first_p + self.scalars.shape[1]] += self.scalars @ shares
        return table

    @cached_property
    def _lifted_by_multipliers(self) -> Array:
        """By (∇p, ∇q) = ⟨λ, ∇q·ν⟩ − (p, Δq), which no coefficient enters."""
        polygons, order = self.batch.polygons, self._basis.order
        z, edge_weights = gauss(order + EXTRA_POINTS)
        normals = polygons.edge_normals(z) * edge_weights
        slopes = polygons.monomial_gradients(polygons.edge_points(z), order)[:, 1:]
        fluxes = (slopes.reshape(*slopes.shape[:3], -1, len(z)) * normals[:, None]).sum(axis=2)
        on_edges = (fluxes @ legendre(z, order).T).reshape(*slopes.shape[:2], -1)
        laplacians = np.einsum(
            "cmak,ckap->cmp",
            polygons.differentiation(order)[:, 1:],
            polygons.monomial_gradients(self.points, order - 1),
        )
        inside = -inner(laplacians, self.scalars, self.weights)
        return self._lifted(np.concatenate([inside, on_edges], axis=2), 0)


class ExpandedTables(MixedTables):
    """The expanded form of Arbogast, Wheeler and Yotov, for an equation without c.

    g = −∇p lies in the space of u, and u is the projection of D g + b p. A cell then conducts as
    the mean of D does. With the mean of D⁻¹, its driest point would hold back a wetting front.
    """

    def __init__(self, space: Space, batch: CellBatch) -> None:
        super().__init__(space, batch, is_nonlinear=True)
        one = np.ones(self.weights.shape)
        self._unit = Terms(Tensor(one, None, one), None, None, None)
        self._flux_mass = _tensor_inner(self._vectors, self._unit.diffusion, self.weights)

    def matrices(self, terms: Terms) -> Array:
        system = super().matrices(self._unit._replace(reaction=terms.reaction))
        u = slice(0, self._basis.size)
        system[:, u, u] = 0.0
        system[:, u] += self._flux_mass @ self._descent(terms)
        return system

    def gradient(self, local: Array, terms: Terms) -> Array:
        return -combine((self._descent(terms) @ local[:, :, None])[..., 0], self._vectors)

    def _descent(self, terms: Terms) -> Array:
        """From the unknowns to the coefficients of g: (cells, fluxes, unknowns)."""
        basis, vectors = self._basis, self._vectors
        moments = np.zeros((len(self.weights), basis.size, self.size))
        moments[:, :, : basis.size] = self._flux_mass
        if terms.velocity is not None:
            columns, carried = self._carried(self._unit.diffusion, terms.velocity)
            moments[:, :, columns] -= inner(_along(terms.velocity, vectors), carried, self.weights)
        return np.linalg.solve(_tensor_inner(vectors, terms.diffusion, self.weights), moments)


def tabulate(space: Space, equation: Equation, batch: CellBatch, in_time: bool = False) -> Tables:
    if space.is_mixed and in_time and "diffusion" in equation.in_p and not equation.has_advection:
        return ExpandedTables(space, batch)
    if space.is_mixed:
        return MixedTables(space, batch, bool(equation.in_p))
    return SerendipityTables(space, batch)


def problem_form(space: Space, equation: Equation, source: Source, batch: CellBatch) -> LocalSystem:
    """That of a steady, linear problem."""
    if space.is_mixed or not is_plain_diffusion(equation):
        tables = tabulate(space, equation, batch)
        loads = tables.loads(_sources(source, batch, tables.points))
        return LocalSystem(
            tables.matrices(Terms.of(equation, tables.at)), loads, tables.first_loaded
        )
    basis, (points, weights) = (
        space.serendipity(batch),
        batch.polygons.quadrature(space.form_degree),
    )
    diffusion = equation.diffusion(batch.places(points)).xx
    matrix, loads = basis.stiffness(points, weights, diffusion, _sources(source, batch, points))
    bubbles = basis.size - batch.polygons.sides * space.order
    return LocalSystem(
        _bubbles_first(matrix, bubbles, (1, 2)), _bubbles_first(loads, bubbles, (2,))
    )


def is_plain_diffusion(equation: Equation) -> bool:
    """Then the DS form needs no tables in memory."""
    return equation.is_isotropic and equation.is_symmetric and not equation.has_reaction


def _bubbles_first(local: Array, bubbles: int, axes: tuple[int, ...]) -> Array:
    return np.roll(local, bubbles, axes) if bubbles else local


def _tensor_inner(vectors: Array, tensor: Tensor, weights: Array) -> Array:
    if tensor.xy is None:
        return inner(vectors, vectors, weights * tensor.xx)
    return inner(vectors, tensor @ vectors, weights)


def _along(direction: Array, vectors: Array) -> Array:
    """(cells, 2, points) · (cells, functions, 2, points) -> (cells, functions, points)."""
    return direction[:, None, 0] * vectors[:, :, 0] + direction[:, None, 1] * vectors[:, :, 1]


def _sources(source: Source, batch: CellBatch, points: Array) -> Array:
    sources = np.ones((len(points), 2, points.shape[2]))
    sources[:, 0] = source(batch, points)
    return sources
