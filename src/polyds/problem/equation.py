"""∇·u + c·∇p + a p = f with u = −D∇p + b p, with its coefficients bound to one mesh."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from polyds.common.arrays import Array
from polyds.errors import ProblemError
from polyds.problem.enclosure import Enclosure
from polyds.problem.fields import Field, Places, constant_field
from polyds.problem.tensor import Tensor

_ONE = constant_field("1", 1)


class Equation:
    """Scalars come as (rows, points) and vectors as (rows, 2, points); an absent term is zero."""

    def __init__(self, fields: Mapping[str, list[Field]]) -> None:
        self._fields = fields
        self.has_exact = "exact" in fields
        self.has_reaction, self.has_velocity, self.has_advection = (
            any(field.constant != 0 for field in fields.get(key, []))
            for key in ("reaction", "velocity", "advection")
        )
        self.is_isotropic = len(fields["diffusion"]) == 1
        self.is_symmetric = not (self.has_velocity or self.has_advection)

    def diffusion(self, at: Places) -> Tensor:
        return Tensor.evaluate(self._fields["diffusion"], at)

    def reaction(self, at: Places) -> Array:
        return self._scalar("reaction", at)

    def velocity(self, at: Places) -> Array:
        return _vector(self._fields.get("velocity"), at)

    def advection(self, at: Places) -> Array:
        return _vector(self._fields.get("advection"), at)

    def flux(self, at: Places, p: Array, gradient: Array) -> Array:
        """u = −D∇p + b p."""
        u = -(self.diffusion(at) @ gradient)
        return u + self.velocity(at) * p[:, None] if self.has_velocity else u

    def lower_order_terms(self, at: Places, p: Array, gradient: Array) -> Array:
        """c·∇p + a p."""
        terms = self.reaction(at) * p
        return terms + (self.advection(at) * gradient).sum(axis=1) if self.has_advection else terms

    def source(self, at: Places) -> Array:
        total = np.zeros(at.x.shape)
        # Equal fields, such as the two halves of a Laplacian often are, are evaluated once.
        known = {field: field(at) for field in self.source_fields}
        for sign, a, b in self._source_terms:
            total += sign * known[a] * known[b]
        return total

    def enclose_source(self, at: Places) -> Enclosure:
        total = Enclosure(0.0, 0.0)
        known = {field: field.enclose(at) for field in self.source_fields}
        for sign, a, b in self._source_terms:
            total += known[a] * known[b] if sign > 0 else -(known[a] * known[b])
        return total

    @cached_property
    def source_fields(self) -> list[Field]:
        """Those that the source is made of."""
        return list(dict.fromkeys(field for _, *pair in self._source_terms for field in pair))

    def fields(self, key: str) -> list[Field]:
        """The components of one coefficient, or of `exact` or `exact_gradient`."""
        return self._gradient if key == "exact_gradient" else self._fields.get(key, [])

    def exact(self, at: Places) -> Array:
        return self._scalar("exact", at)

    def exact_where_defined(self, at: Places) -> tuple[Array, Array]:
        """The exact p and u for pictures, which may sample a singular point: there, NaN."""
        with np.errstate(all="ignore"):
            fields = [*self._fields["exact"], *self._gradient]
            jet = np.stack([np.broadcast_to(field.values(at), at.x.shape) for field in fields], 1)
        jet[~np.isfinite(jet)] = np.nan
        return jet[:, 0], self.flux(at, jet[:, 0], jet[:, 1:])

    def exact_gradient(self, at: Places) -> Array:
        return _vector(self._gradient, at)

    def exact_flux(self, at: Places) -> Array:
        p = self.exact(at) if self.has_velocity else np.zeros(at.x.shape)
        return self.flux(at, p, self.exact_gradient(at))

    def exact_divergence(self, at: Places) -> Array:
        return self.source(at) - self._exact_lower_order_terms(at)

    def _scalar(self, key: str, at: Places) -> Array:
        return np.broadcast_to(self._fields[key][0](at) if key in self._fields else 0.0, at.x.shape)

    def _exact_lower_order_terms(self, at: Places) -> Array | float:
        if not (self.has_reaction or self.has_advection):
            return 0.0
        return self.lower_order_terms(at, self.exact(at), self.exact_gradient(at))

    @cached_property
    def _gradient(self) -> list[Field]:
        if "exact_gradient" in self._fields:
            return self._fields["exact_gradient"]
        if not self.has_exact:
            raise ProblemError("the problem has no `exact`")
        return [self._fields["exact"][0].derivative(axis) for axis in range(2)]

    @cached_property
    def _source_terms(self) -> list[tuple[float, Field, Field]]:
        """f as a sum of sign × field × field; if it is not given, by the product rule from p."""
        if "source" in self._fields or not self.has_exact:
            return [(1.0, _ONE, field) for field in self.fields("source")]
        diffusion, gradient, terms = self._fields["diffusion"], self._gradient, []
        pairs = [(0, 0), (1, 1)] if len(diffusion) == 1 else list(np.ndindex(2, 2))
        for i, j in pairs:
            entry = diffusion[(2 * i + j) % len(diffusion)]
            terms += [
                (-1.0, entry, gradient[j].derivative(i)),
                (-1.0, entry.derivative(i), gradient[j]),
            ]
        for i, entry in enumerate(self._fields.get("velocity", [])):
            terms += [
                (1.0, entry, gradient[i]),
                (1.0, entry.derivative(i), self._fields["exact"][0]),
            ]
        terms += [(1.0, entry, gradient[i]) for i, entry in enumerate(self.fields("advection"))]
        terms += [(1.0, entry, self._fields["exact"][0]) for entry in self.fields("reaction")]
        return [(sign, a, b) for sign, a, b in terms if a.constant != 0 and b.constant != 0]


def _vector(fields: list[Field] | None, at: Places) -> Array:
    out = np.zeros((len(at.x), 2, at.x.shape[1]))
    for axis, field in enumerate(fields or []):
        out[:, axis] = field(at)
    return out
