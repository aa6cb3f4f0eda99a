"""s ∂p/∂t + ∇·u + c·∇p + a p = f with u = −D∇p + b p, on one mesh and at one moment."""

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property, reduce

import numpy as np

from polyds.common.arrays import Array
from polyds.common.revolution import density
from polyds.errors import ProblemError
from polyds.problem.computed import FlowField
from polyds.problem.fields import EdgePlaces, Field, Moment, OfPressure, Places
from polyds.problem.formulas.enclosure import Enclosure
from polyds.problem.formulas.functions import PRESSURE, TIME, Expression
from polyds.problem.formulas.separation import multiplied
from polyds.problem.tensor import Tensor
from polyds.problem.terms import OPERATOR, TERMS, Product, Values
from polyds.problem.wetness import Wetness

UNBOUNDED = (-np.inf, np.inf)


class Equation:
    """Scalars come as (rows, points) and vectors as (rows, 2, points); an absent term is zero.

    Attributes:
        terms: those of the operator that are not zero.
        p_range: bounds on the true p. A discrete p overshoots them beside a layer, where D and s
            need not make sense. So they see the bound, or D sees p mirrored in it if that makes
            it greater.
    """

    def __init__(
        self,
        fields: Mapping[str, list[Field]],
        moment: Moment,
        p_range: tuple[float, float] = UNBOUNDED,
    ) -> None:
        self.moment, self.p_range = moment, p_range
        self._fields = {key: [field.at(moment) for field in own] for key, own in fields.items()}
        self.in_p = {key for key, own in fields.items() if any("p" in f.variables for f in own)}
        self.has_free_surface = "wetness" in fields
        if self.has_free_surface:
            self.in_p.add("diffusion")
        self.has_exact, self.is_axisymmetric = "exact" in fields, "curvature" in fields
        self.terms = [
            term for term in OPERATOR if any(f.constant != 0 for f in fields.get(term.key, []))
        ]
        self.has_reaction, self.has_velocity = self.has("reaction"), self.has("velocity")
        self.is_isotropic = len(fields["diffusion"]) == 1
        self.is_symmetric = all(term.is_symmetric for term in self.terms)

    def has(self, key: str) -> bool:
        return TERMS[key] in self.terms

    def density(self, x: Array) -> Array:
        return density(self.is_axisymmetric, x)

    def values(self, at: Places, in_flux: Places | None = None) -> Values:
        """The operator's coefficients. Those in the flux may see another p than the others do."""
        return {t.key: t.values(self, (t.is_in_flux and in_flux) or at) for t in self.terms}

    def tangent(self, at: Places, in_flux: Places | None, gradient: Array) -> Values:
        """What the derivatives in p add to them in the Jacobian, or only those outside the flux."""
        added: Values = {}
        for term in (*self.terms, TERMS["source"]):
            if term.key in self.in_p and (places := in_flux if term.is_in_flux else at):
                added = plus(added, term.tangent(self, places, gradient))
        return added

    def losses(self, at: Places, p: Array, gradient: Array) -> dict[str, Array]:
        """Those of the terms outside the flux, such as a p and c·∇p, by key."""
        at = at.with_p(p) if self.in_p else at
        terms = [term for term in self.terms if not term.is_in_flux]
        return {t.key: t.acts({t.key: t.values(self, at)}, p, gradient) for t in terms}

    def at(self, moment: Moment) -> "Equation":
        return Equation(self._fields, moment, self.p_range)

    def within(self, p_range: Iterable[float]) -> "Equation":
        low, high = map(float, p_range)
        other = copy(self)
        other.p_range = low, high
        return other

    def pointwise(self) -> "Equation":
        """With each pixel of a raster in its place, where a solve takes one for each cell."""
        fields = {key: [field.pointwise() for field in own] for key, own in self._fields.items()}
        return Equation(fields, self.moment)

    def with_fields(self, **fields: list[Field]) -> "Equation":
        return Equation(self._fields | fields, self.moment, self.p_range)

    def with_source(self, key: str) -> "Equation":
        """With another coefficient in the place of the source."""
        return self.with_fields(source=self._fields[key]).within(UNBOUNDED)

    def slopes(self, key: str, at: Places) -> list[Array]:
        """The derivative in p of each component of a coefficient."""
        return [field.derivative(PRESSURE)(at) for field in self._fields[key]]

    def diffusion_derivative(self, at: Places) -> Tensor:
        """The derivative of `diffusion` in p."""
        mirrored, signs = self._mirrored(at)
        slopes = [signs * slope for slope in self.slopes("diffusion", mirrored)]
        if self.has_free_surface:
            wetness, growth = self.scalar("wetness", at), self.slopes("wetness", at)[0]
            pairs = zip(slopes, self._fields["diffusion"], strict=True)
            slopes = [slope * wetness + field(mirrored) * growth for slope, field in pairs]
        return Tensor.of(slopes)

    def _mirrored(self, at: Places) -> tuple[Places, Array | float]:
        """With the p that D sees, and the slope of that in p."""
        if "diffusion" not in self.in_p:
            return at, 1.0
        p = self.moment.p(at)
        nearest = np.clip(p, *self.p_range)
        if (is_inside := nearest == p).all():
            return at, 1.0
        image = 2 * nearest - p
        mirrored, field = np.clip(image, *self.p_range), self._fields["diffusion"][0]
        # An overshoot that lowered D would trap what caused it.
        is_raised = field.values(at.with_p(mirrored)) > field.values(at.with_p(nearest))
        signs = np.where(is_inside, 1.0, -1.0 * (is_raised & (mirrored == image)))
        return at.with_p(np.where(is_raised, mirrored, nearest)), signs

    def storage(self, at: Places) -> Array:
        if "storage" in self.in_p:
            at = at.with_p(np.clip(self.moment.p(at), *self.p_range))
        values = self.scalar("storage", at)
        if (values < 0).any():
            raise ProblemError(f"storage: is negative at {at.first(values < 0)}")
        return values

    def diffusion(self, at: Places) -> Tensor:
        return self._wet(self.saturated(at), at)

    @property
    def wetness(self) -> Wetness:
        (field,) = self._fields["wetness"]
        assert isinstance(field, Wetness)
        return field

    def saturated(self, at: Places) -> Tensor:
        """D as if all the ground were wet."""
        return Tensor.evaluate(self._fields["diffusion"], self._mirrored(at)[0])

    def _wet(self, tensor: Tensor, at: Places) -> Tensor:
        return tensor * self.scalar("wetness", at) if self.has_free_surface else tensor

    def unchecked_diffusion(self, at: Places) -> Tensor:
        """For places that may lie on the boundary, where D may vanish."""
        mirrored = self._mirrored(at)[0]
        return self._wet(Tensor.of([f.values(mirrored) for f in self._fields["diffusion"]]), at)

    def reaction(self, at: Places) -> Array:
        return self.scalar("reaction", at)

    def velocity(self, at: Places) -> Array:
        return self.vector("velocity", at)

    def outflow_of_water(self, at: EdgePlaces) -> Array:
        """b·ν per dz; with `across`, what both sides lose. A computed flow has its own."""
        first = self.fields("velocity")[:1]
        if first and isinstance(first[0], FlowField):
            own = first[0].flow.through(at.corners, at.z) * at.normals.any(axis=1)
        else:
            own = (self.velocity(at) * at.normals).sum(axis=1)
        return own if at.across is None else own + self.outflow_of_water(at.across)

    def drift(self, at: Places) -> Array:
        """b + c, which act together as (b + c)·∇p."""
        return self.velocity(at) + self.vector("advection", at)

    def flux(self, at: Places, p: Array, gradient: Array) -> Array:
        """u = −D∇p + b p."""
        at = at.with_p(p) if self.in_p else at
        u = -(self.unchecked_diffusion(at) @ gradient)
        return u + self.velocity(at) * p[:, None] if self.has_velocity else u

    def source(self, at: Places) -> Array:
        total = np.zeros(at.x.shape)
        # Equal fields, such as the two halves of a Laplacian often are, are evaluated once.
        known = {field: field(at) for field in self.source_fields}
        for sign, *factors in self._source_terms:
            total += reduce(np.multiply, [known[field] for field in factors], sign)
        return total

    def enclose_source(self, at: Places) -> Enclosure:
        total = Enclosure(0.0, 0.0)
        known = {field: field.enclose(at) for field in self.source_fields}
        for sign, *factors in self._source_terms:
            product = reduce(Enclosure.__mul__, [known[field] for field in factors])
            total += product if sign > 0 else -product
        return total

    def separated_source(self) -> "dict[Expression, Equation] | None":
        """If f is a sum of products g(t) h(x, y): for each g, this equation with the source h."""
        terms: dict[Expression, list[Product]] = {}
        for sign, *factors in self._source_terms:
            sums = [field.separated() for field in factors]
            if (products := multiplied(sums, tuple)) is None:
                return None
            for g, fields in products:
                terms.setdefault(g, []).append((sign, *fields))
        parts = {g: self.with_fields() for g in terms}
        for g, part in parts.items():
            part._source_terms = terms[g]
        return parts

    @cached_property
    def source_fields(self) -> list[Field]:
        """Those that the source is made of."""
        return list(dict.fromkeys(field for _, *pair in self._source_terms for field in pair))

    def fields(self, key: str) -> list[Field]:
        """The components of one coefficient, or of `exact` or `exact_gradient`."""
        return self._gradient if key == "exact_gradient" else self._fields.get(key, [])

    def exact(self, at: Places) -> Array:
        return self.scalar("exact", at)

    def exact_where_defined(self, at: Places) -> tuple[Array, Array]:
        """The exact p and u for pictures, which may sample a singular point: there, NaN."""
        with np.errstate(all="ignore"):
            fields = [*self._fields["exact"], *self._gradient]
            jet = np.stack([np.broadcast_to(field.values(at), at.x.shape) for field in fields], 1)
        jet[~np.isfinite(jet)] = np.nan
        return jet[:, 0], self.flux(at, jet[:, 0], jet[:, 1:])

    def exact_gradient(self, at: Places) -> Array:
        return self.vector("exact_gradient", at)

    def exact_flux(self, at: Places) -> Array:
        p = self.exact(at) if self.has_velocity or self.in_p else np.zeros(at.x.shape)
        return self.flux(at, p, self.exact_gradient(at))

    def exact_divergence(self, at: Places) -> Array:
        at = at.with_p(self.exact(at)) if self.in_p else at
        divergence = self.source(at)
        if not all(term.is_in_flux for term in self.terms):
            divergence -= sum(self.losses(at, self.exact(at), self.exact_gradient(at)).values())
        (exact,) = self._fields["exact"]
        if "t" in exact.variables:
            divergence -= self.storage(at) * exact.derivative(TIME)(at)
        return divergence

    def scalar(self, key: str, at: Places) -> Array:
        return np.broadcast_to(self._fields[key][0](at) if key in self._fields else 0.0, at.x.shape)

    def vector(self, key: str, at: Places) -> Array:
        out = np.zeros((len(at.x), 2, at.x.shape[1]))
        for axis, field in enumerate(self.fields(key)):
            out[:, axis] = field(at)
        return out

    @cached_property
    def _gradient(self) -> list[Field]:
        if "exact_gradient" in self._fields:
            return self._fields["exact_gradient"]
        if not self.has_exact:
            raise ProblemError("the problem has no `exact`")
        return [self._fields["exact"][0].derivative(axis) for axis in range(2)]

    @cached_property
    def _source_terms(self) -> list[Product]:
        """f as a sum of products (sign, *fields); if not given, from p by the product rule."""
        if "source" in self._fields or not self.has_exact:
            return [(1.0, field) for field in self.fields("source")]
        (exact,) = self._fields["exact"]
        terms = [
            product
            for term in (*self.terms, TERMS["storage"])
            for product in term.of_exact(self._fields[term.key], exact, self._gradient)
        ]
        terms += [
            (*product, curvature)
            for curvature in self.fields("curvature")
            for term in self.terms
            for product in term.radial(self._fields[term.key], exact, self._gradient)
        ]
        return [
            (sign, *(OfPressure(f, exact) if "p" in f.variables else f for f in factors))
            for sign, *factors in terms
            if all(field.constant != 0 for field in factors)
        ]


def plus(values: Values, more: Values) -> Values:
    return values | {
        key: values[key] + part if key in values else part for key, part in more.items()
    }
