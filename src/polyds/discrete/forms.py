"""The bases of the three methods on a batch of cells, from which the terms make their forms.

In a local system, the unknowns inside the cell come first.
"""

from functools import cached_property, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.rough.source import Source
from polyds.discrete.space import Space
from polyds.discrete.upwind import needs_upwinding, projected_flux
from polyds.elements.polynomials import legendre
from polyds.elements.quadrature import EXTRA_POINTS, gauss
from polyds.linalg.dense import combine, inner, solve_definite, tested
from polyds.problem.equation import Equation
from polyds.problem.fields import Places
from polyds.problem.tensor import Tensor
from polyds.problem.terms import FORMS, OPERATOR, UPWIND, Values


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
        self.points, self.weights = batch.quadrature(space.form_degree)
        self.at = batch.places(self.points)
        self._storage: Array | None = None

    def p(self, local: Array) -> Array:
        """Unknowns (cells, n) -> (cells, points)."""
        return combine(local[:, self.p_rows], self.scalars)

    def loads(self, sources: Array) -> Array:
        """(f, w) for several f: (cells, k, points) -> (cells, k, n)."""
        loads = np.zeros((*sources.shape[:2], self.size))
        loads[:, :, self.p_rows] = inner(sources, self.scalars, self.weights)
        return loads

    def stored(self, equation: Equation, local: Array) -> Array:
        """(s p, w), for an s that does not depend on p: (cells, n)."""
        if equation.fields("storage")[0].variables:
            return self.loads((equation.storage(self.at) * self.p(local))[:, None])[:, 0]
        if self._storage is None:
            self._storage = self.inner(self.scalars, self.scalars, equation.storage(self.at))
        stored = np.zeros(local.shape)
        stored[:, self.p_rows] = combine(local[:, self.p_rows], self._storage)
        return stored

    def residual(self, values: Values, local: Array, at: Places, supply: Array) -> Array:
        """(supply, w) less the form, for these unknowns, whose p is at the places."""
        return (
            self.loads(supply[:, None])[:, 0] - (self.matrices(values) @ local[:, :, None])[..., 0]
        )

    def inner(self, tests: Array, trials: Array, factor: Tensor | Array | None = None) -> Array:
        """(factor × trial, test) for tables (cells, functions, ..., points)."""
        if isinstance(factor, Tensor) and factor.xy is not None:
            return inner(tests, factor @ trials, self.weights)
        factor = factor.xx if isinstance(factor, Tensor) else factor
        return inner(tests, trials, self.weights if factor is None else self.weights * factor)

    def values(self, equation: Equation, at: Places, in_flux: Places | None = None) -> Values:
        return equation.values(at, in_flux)

    def matrices(self, values: Values) -> Array:
        raise NotImplementedError

    def p_in_flux(self, local: Array) -> Array:
        """The p that D and b see."""
        return self.p(local)

    def gradient(self, local: Array, values: Values) -> Array:
        """∇p: (cells, 2, points)."""
        raise NotImplementedError


class SerendipityTables(Tables):
    """(D∇p − b p, ∇w) + (c·∇p + a p, w) = (f, w)."""

    def __init__(self, space: Space, batch: CellBatch) -> None:
        super().__init__(space, batch)
        basis = space.serendipity(batch)
        self.scalars, self.gradients = basis.tabulate_corrected(self.points, self.weights)
        self.size, self._bubbles = basis.size, basis.size - batch.polygons.sides * space.order
        self.p_rows = np.roll(np.arange(self.size), -self._bubbles)

    def matrices(self, values: Values) -> Array:
        return self.in_order(
            reduce(iadd, (t.ds(self, values) for t in OPERATOR if t.key in values))
        )

    def residual(self, values: Values, local: Array, at: Places, supply: Array) -> Array:
        """(u, ∇w) + (supply − losses, w), which needs no matrix."""
        gradient, terms = self.gradient(local, values), [t for t in OPERATOR if t.key in values]
        flux = reduce(iadd, (t.acts(values, at.p, gradient) for t in terms if t.is_in_flux))
        supply = supply - sum(t.acts(values, at.p, gradient) for t in terms if not t.is_in_flux)
        moments = tested(self.gradients, flux * self.weights[:, None])
        if supply.any():
            moments += tested(self.scalars, supply * self.weights)
        return np.roll(moments, self._bubbles, axis=1)

    def in_order(self, matrices: Array) -> Array:
        """From the order of the basis to that of a local system."""
        return _bubbles_first(matrices, self._bubbles, (1, 2))

    def gradient(self, local: Array, values: Values) -> Array:
        return combine(local[:, self.p_rows], self.gradients)


class MixedTables(Tables):
    """The hybrid form in (u, p, λ).

    (D⁻¹(u − b p), v) − (p, div v) + ⟨λ, v·ν⟩ = 0
    (div u + c·∇p + a p, w) = (f, w),    where ∇p = D⁻¹(b p − u)
    −⟨u·ν, μ⟩ = 0

    A reduced method's p has degree r − 1, and in b p or D(p) it would cost u one order. There it is
    lifted to degree r: by its gradient in a linear problem, and by λ in a nonlinear one.

    In a body of revolution every integral has the density, and div v gains v_x / x. On the axis, a
    constant density and λ − p in the place of λ make u·ν vanish.

    If it `is_upwinded`, b p gives way to its upwind projection in the cells that need that.
    """

    def __init__(
        self, space: Space, batch: CellBatch, is_nonlinear: bool, is_upwinded: bool
    ) -> None:
        super().__init__(space, batch)
        self._is_upwinded, self._projection = is_upwinded, np.empty(0)
        self._upwind, self._chosen_at = np.empty(0, dtype=bool), np.nan
        self._basis = basis = space.mixed(batch)
        self.scalars = batch.polygons.monomials(self.points, basis.degree)
        self.u, multipliers = slice(0, basis.size), batch.polygons.sides * (space.order + 1)
        self.first_loaded = basis.size * (not is_nonlinear)
        self.p_rows = self._p = slice(basis.size, basis.size + self.scalars.shape[1])
        self.size, self.is_nonlinear = self._p.stop + multipliers, is_nonlinear

    @cached_property
    def vectors(self) -> Array:
        """The basis of u, which a load does not need."""
        return self._basis.tabulate(self.points, self.weights, self.scalars)[0]

    @cached_property
    def _moments(self) -> Array:
        return self._basis.weighted_moments()

    def values(self, equation: Equation, at: Places, in_flux: Places | None = None) -> Values:
        values = equation.values(at, in_flux)
        if not self._is_upwinded:
            return values
        # Within one moment the choice stands, or Newton's method would meet a jump.
        if self._chosen_at != equation.moment.time:
            self._chosen_at = equation.moment.time
            self._upwind = needs_upwinding(self._basis, equation, values, self.weights)[
                :, None, None
            ]
        if not self._upwind.any():
            return values
        if not self._projection.size or any(f.variables for f in equation.fields("velocity")):
            rule = self.points, self.weights, self.vectors
            self._projection = projected_flux(self._basis, self.batch, equation, rule)
        central = values.pop("velocity") * ~self._upwind
        values[UPWIND.key] = self._projection * self._upwind
        return values if self._upwind.all() else values | {"velocity": central}

    def matrices(self, values: Values) -> Array:
        basis, u, p, lam = self._basis, self.u, self._p, slice(self._p.stop, self.size)
        radial = slice(basis.curl_count, basis.size)
        system = np.zeros((len(self.weights), self.size, self.size))
        system[:, p, radial] = self._mass * basis.divergence_factors
        if self.batch.polygons.is_axisymmetric:
            system[:, p, u] += self._hoop
        system[:, u, p] = -system[:, p, u].transpose(0, 2, 1)
        system[:, u, lam], system[:, lam, u] = self._moments.transpose(0, 2, 1), -self._moments
        for term in (*OPERATOR, UPWIND):
            if term.key in values:
                term.mixed(self, values, system)
        return system

    def p_in_flux(self, local: Array) -> Array:
        if self._basis.degree == self._basis.order:
            return self.p(local)
        return combine(local[:, self._p.start :], self._lifted_by_multipliers)

    def gradient(self, local: Array, values: Values) -> Array:
        flux = -local[:, self.u]
        if UPWIND.key in values:
            flux += (values[UPWIND.key] @ local[:, self._p.start :, None])[..., 0]
        flux = combine(flux, self.vectors)
        if "velocity" in values:
            flux += values["velocity"] * self.p_in_flux(local)[:, None]
        return values["diffusion"].inverse() @ flux

    @cached_property
    def _mass(self) -> Array:
        return inner(self.scalars, self.scalars, self.weights)

    @cached_property
    def _hoop(self) -> Array:
        """(v_x / x, w), and ⟨v·ν, w⟩ on the axis."""
        polygons, degree, order = self.batch.polygons, self._basis.degree, self._basis.order
        traces = np.zeros((*self.scalars.shape[:2], polygons.sides, order + 1))
        traces[..., : degree + 1] = polygons.edge_moments(degree) * (2 * np.arange(degree + 1) + 1)
        traces *= polygons.on_axis[:, None, :, None]
        inside = inner(
            self.scalars, self.vectors[:, :, 0], self.weights / polygons.radii(self.points)
        )
        return inside + traces.reshape(*traces.shape[:2], -1) @ self._moments

    def carried(self, values: Values) -> tuple[slice, Array]:
        """The unknowns that the p in b p depends on, and its table (cells, unknowns, points)."""
        basis, scalars = self._basis, self.scalars
        if basis.degree == basis.order:
            return self._p, scalars
        if self.is_nonlinear:
            return slice(self._p.start, self.size), self._lifted_by_multipliers
        resistance = values["diffusion"].inverse()
        drift = resistance @ values["velocity"]
        slopes = [-(resistance @ self.vectors), drift[:, None] * scalars[:, :, None]]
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
        rim = polygons.edge_points(z)
        slopes = (
            polygons.monomial_gradients(rim, order)[:, 1:] * polygons.density(rim)[:, None, None]
        )
        fluxes = (slopes.reshape(*slopes.shape[:3], -1, len(z)) * normals[:, None]).sum(axis=2)
        on_edges = (fluxes @ legendre(z, order).T).reshape(*slopes.shape[:2], -1)
        laplacians = np.einsum(
            "cmak,ckap->cmp",
            polygons.differentiation(order)[:, 1:],
            polygons.monomial_gradients(self.points, order - 1),
        )
        if polygons.is_axisymmetric:
            laplacians += self._lift_gradients[:, :, 0] / polygons.radii(self.points)[:, None]
        inside = -inner(laplacians, self.scalars, self.weights)
        return self._lifted(np.concatenate([inside, on_edges], axis=2), 0)


class ExpandedTables(MixedTables):
    """The expanded form of Arbogast, Wheeler and Yotov, for an equation without c.

    g = −∇p lies in the space of u, and u is the projection of D g + b p. A cell then conducts as
    the mean of D does. With the mean of D⁻¹, its driest point would hold back a wetting front.
    """

    def __init__(self, space: Space, batch: CellBatch, is_upwinded: bool) -> None:
        super().__init__(space, batch, True, is_upwinded)
        one = np.ones(self.weights.shape)
        self._unit = {"diffusion": Tensor(one, None, one)}
        self._flux_mass = self.inner(self.vectors, self.vectors)

    def matrices(self, values: Values) -> Array:
        outside_flux = {key: own for key, own in values.items() if not FORMS[key].is_in_flux}
        system = super().matrices(outside_flux)
        system[:, self.u] += self._flux_mass @ self._descent(values)
        return system

    def gradient(self, local: Array, values: Values) -> Array:
        return -combine((self._descent(values) @ local[:, :, None])[..., 0], self.vectors)

    def _descent(self, values: Values) -> Array:
        """From the unknowns to the coefficients of g: (cells, fluxes, unknowns)."""
        basis, vectors = self._basis, self.vectors
        moments = np.zeros((len(self.weights), basis.size, self.size))
        moments[:, :, : basis.size] = self._flux_mass
        for key in sorted(values.keys() & {"velocity", UPWIND.key}):
            FORMS[key].mixed(self, values | self._unit, moments)
        return np.linalg.solve(self.inner(vectors, vectors, values["diffusion"]), moments)


def tabulate(
    space: Space, equation: Equation, batch: CellBatch, is_upwinded: bool, in_time: bool = False
) -> Tables:
    if (
        space.is_mixed
        and in_time
        and "diffusion" in equation.in_p
        and not equation.has("advection")
    ):
        return ExpandedTables(space, batch, is_upwinded)
    if space.is_mixed:
        return MixedTables(space, batch, bool(equation.in_p), is_upwinded)
    return SerendipityTables(space, batch)


def steady_system(
    space: Space, equation: Equation, source: Source, is_upwinded: bool, batch: CellBatch
) -> LocalSystem:
    """That of a steady, linear problem."""

    def sources(points: Array) -> Array:
        return np.stack(np.broadcast_arrays(source(batch, points), 1.0), axis=1)

    if space.is_mixed or not is_plain_diffusion(equation):
        tables = tabulate(space, equation, batch, is_upwinded)
        matrices = tables.matrices(tables.values(equation, tables.at))
        return LocalSystem(matrices, tables.loads(sources(tables.points)), tables.first_loaded)
    basis, (points, weights) = space.serendipity(batch), batch.quadrature(space.form_degree)
    diffusion = equation.diffusion(batch.places(points)).xx
    matrix, loads = basis.stiffness(points, weights, diffusion, sources(points))
    bubbles = basis.size - batch.polygons.sides * space.order
    return LocalSystem(
        _bubbles_first(matrix, bubbles, (1, 2)), _bubbles_first(loads, bubbles, (2,))
    )


def is_plain_diffusion(equation: Equation) -> bool:
    """Then a kernel makes the DS form, with no tables in memory."""
    return equation.is_isotropic and len(equation.terms) == 1


def _bubbles_first(local: Array, bubbles: int, axes: tuple[int, ...]) -> Array:
    return np.roll(local, bubbles, axes) if bubbles else local
