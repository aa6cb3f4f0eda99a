"""The terms of s ∂p/∂t + ∇·u + c·∇p + a p = f with u = −D∇p + b p, each as one object.

Any linear operator of second order is a sum of those in D, b, c and a. So another term only has to
say in `parts` what it adds to these and to f, and its forms, its derivative in p and its share of
the budget follow.
"""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.dispersion import dispersion
from polyds.problem.fields import Field, Places
from polyds.problem.formulas.functions import PRESSURE, TIME

# The coefficients at the points of a rule, by key: a `Tensor`, or (cells, ..., points).
Values = dict[str, Any]
# A sign and fields to multiply.
Product = tuple[Any, ...]


class Term:
    """Its methods take the `Equation` that it is in, or the `basis` tables of a batch of cells.

    Attributes:
        key, rank: those of its coefficient in a problem. The class's docstring is the key's help.
        is_symmetric: whether its form is.
        is_in_flux: whether it is part of u, which conserves what it carries.
        has_constants_in_kernel: whether it gives nothing for a constant p.
        is_proven: whether docs/method.md proves the error bound with it.
    """

    key: ClassVar[str]
    rank = 0
    is_symmetric = has_constants_in_kernel = True
    is_in_flux = is_proven = False

    def parts(self, fields: Mapping[str, list[Field]]) -> Mapping[str, list[Field]]:
        """What it adds to the coefficients, by their keys, given the fields of all keys."""
        return {self.key: fields[self.key]}

    def values(self, equation: Any, at: Places) -> Any:
        return equation.vector(self.key, at) if self.rank else equation.scalar(self.key, at)

    def ds(self, basis: Any, values: Values) -> Array:
        """Its element matrices."""
        raise NotImplementedError

    def mixed(self, basis: Any, values: Values, system: Array) -> None:
        """Add it to the element matrices of the hybrid form."""
        raise NotImplementedError

    def acts(self, values: Values, p: Any, gradient: Array) -> Array:
        """Its part of u if it `is_in_flux`, and else what it takes from a unit of area."""
        raise NotImplementedError

    def tangent(self, equation: Any, at: Places, gradient: Array) -> Values:
        """What its derivative in p adds to the coefficients of the Jacobian."""
        raise NotImplementedError

    def of_exact(self, fields: list[Field], p: Field, gradient: list[Field]) -> Iterator[Product]:
        """The source that it needs for this p."""
        raise NotImplementedError

    def radial(self, fields: list[Field], p: Field, gradient: list[Field]) -> Iterator[Product]:
        """Its part of u_x for this p."""
        yield from ()


def _slope(
    sign: float, field: Field, axis: int, gradient: list[Field], factor: Field
) -> Iterator[Product]:
    """The derivative of a field in x and p(x) along an axis, times a factor."""
    yield sign, field.derivative(axis), factor
    if "p" in field.variables:
        yield sign, field.derivative(PRESSURE), gradient[axis], factor


class Diffusion(Term):
    """D: a scalar or a 2×2 nested list; or those by region, from cell data or from a raster."""

    key, rank = "diffusion", 2
    is_in_flux = is_proven = True

    def values(self, equation: Any, at: Places) -> Any:
        return equation.diffusion(at)

    def ds(self, basis: Any, values: Values) -> Array:
        """(D∇p, ∇w)."""
        return basis.inner(basis.gradients, basis.gradients, values[self.key])

    def mixed(self, basis: Any, values: Values, system: Array) -> None:
        """(D⁻¹u, v)."""
        resistance = values[self.key].inverse()
        system[:, basis.u, basis.u] += basis.inner(basis.vectors, basis.vectors, resistance)

    def acts(self, values: Values, p: Any, gradient: Array) -> Array:
        return -(values[self.key] @ gradient)

    def tangent(self, equation: Any, at: Places, gradient: Array) -> Values:
        return {"velocity": -(equation.diffusion_derivative(at) @ gradient)}

    def of_exact(self, fields: list[Field], p: Field, gradient: list[Field]) -> Iterator[Product]:
        for i, j in [(0, 0), (1, 1)] if len(fields) == 1 else np.ndindex(2, 2):
            entry = fields[(2 * i + j) % len(fields)]
            yield -1.0, entry, gradient[j].derivative(i)
            yield from _slope(-1.0, entry, i, gradient, gradient[j])

    def radial(self, fields: list[Field], p: Field, gradient: list[Field]) -> Iterator[Product]:
        yield from ((-1.0, entry, slope) for entry, slope in zip(fields, gradient, strict=False))


class Velocity(Term):
    """b: two numbers or formulas; or {problem: name} for the flux u of that problem."""

    key, rank, is_in_flux = "velocity", 1, True
    is_symmetric = has_constants_in_kernel = False

    def ds(self, basis: Any, values: Values) -> Array:
        """−(b p, ∇w)."""
        return -basis.inner(_along(values[self.key], basis.gradients), basis.scalars)

    def mixed(self, basis: Any, values: Values, system: Array) -> None:
        """−(D⁻¹b p, v)."""
        drift, (columns, p) = (
            values["diffusion"].inverse() @ values[self.key],
            basis.carried(values),
        )
        system[:, basis.u, columns] -= basis.inner(_along(drift, basis.vectors), p)

    def acts(self, values: Values, p: Any, gradient: Array) -> Array:
        return values[self.key] * p[:, None]

    def tangent(self, equation: Any, at: Places, gradient: Array) -> Values:
        return {"velocity": np.stack([s * at.p for s in equation.slopes(self.key, at)], axis=1)}

    def of_exact(self, fields: list[Field], p: Field, gradient: list[Field]) -> Iterator[Product]:
        for axis, entry in enumerate(fields):
            yield 1.0, entry, gradient[axis]
            yield from _slope(1.0, entry, axis, gradient, p)

    def radial(self, fields: list[Field], p: Field, gradient: list[Field]) -> Iterator[Product]:
        yield 1.0, fields[0], p


class Upwind(Term):
    """Upwinded b p in the hybrid mixed form: its values map (p, λ) to the projection π(b p)."""

    key, is_in_flux, is_symmetric = "upwind", True, False

    def mixed(self, basis: Any, values: Values, system: Array) -> None:
        """−(D⁻¹ π(b p), v)."""
        mass = basis.inner(basis.vectors, basis.vectors, values["diffusion"].inverse())
        system[:, basis.u, basis.p_rows.start :] -= mass @ values[self.key]


class Dispersivity(Term):
    """[αL, αT]: adds αT |b| I + (αL − αT) b bᵀ / |b| to D."""

    key, rank = "dispersivity", 1

    def parts(self, fields: Mapping[str, list[Field]]) -> Mapping[str, list[Field]]:
        return {"diffusion": dispersion(fields["velocity"], fields[self.key])}


class Reaction(Term):
    """a: a number or a formula."""

    key, has_constants_in_kernel, is_proven = "reaction", False, True

    def ds(self, basis: Any, values: Values) -> Array:
        """(a p, w)."""
        return basis.inner(basis.scalars, basis.scalars, values[self.key])

    def mixed(self, basis: Any, values: Values, system: Array) -> None:
        system[:, basis.p_rows, basis.p_rows] += self.ds(basis, values)

    def acts(self, values: Values, p: Any, gradient: Array) -> Array:
        return values[self.key] * p

    def tangent(self, equation: Any, at: Places, gradient: Array) -> Values:
        return {"reaction": equation.slopes(self.key, at)[0] * at.p}

    def of_exact(self, fields: list[Field], p: Field, gradient: list[Field]) -> Iterator[Product]:
        yield 1.0, *fields, p


class Advection(Term):
    """c: two numbers or formulas."""

    key, rank, is_symmetric = "advection", 1, False

    def ds(self, basis: Any, values: Values) -> Array:
        """(c·∇p, w)."""
        return basis.inner(basis.scalars, _along(values[self.key], basis.gradients))

    def mixed(self, basis: Any, values: Values, system: Array) -> None:
        """The same, with ∇p = D⁻¹(b p − u)."""
        rows, drift = basis.p_rows, values["diffusion"].inverse() @ values[self.key]
        system[:, rows, basis.u] -= basis.inner(basis.scalars, _along(drift, basis.vectors))
        if "velocity" in values:
            columns, p = basis.carried(values) if basis.is_nonlinear else (rows, basis.scalars)
            rates = (drift * values["velocity"]).sum(axis=1)
            system[:, rows, columns] += basis.inner(basis.scalars, p, rates)

    def acts(self, values: Values, p: Any, gradient: Array) -> Array:
        return (values[self.key] * gradient).sum(axis=1)

    def tangent(self, equation: Any, at: Places, gradient: Array) -> Values:
        by_x, by_y = equation.slopes(self.key, at)
        return {"reaction": by_x * gradient[:, 0] + by_y * gradient[:, 1]}

    def of_exact(self, fields: list[Field], p: Field, gradient: list[Field]) -> Iterator[Product]:
        yield from ((1.0, entry, slope) for entry, slope in zip(fields, gradient, strict=True))


class SourceTerm(Term):
    """f: a number or a formula in x, y, t and p."""

    key, is_proven = "source", True

    def tangent(self, equation: Any, at: Places, gradient: Array) -> Values:
        return {"reaction": -equation.slopes(self.key, at)[0]}


class StorageTerm(Term):
    """s: 1 by default. It counts in studies with `times` or `eigenvalues`."""

    # It plays no part in a steady problem, and a step in time gives an estimate.
    key, is_proven = "storage", True

    def of_exact(self, fields: list[Field], p: Field, gradient: list[Field]) -> Iterator[Product]:
        if "t" in p.variables:
            yield 1.0, *fields, p.derivative(TIME)


def _along(direction: Array, vectors: Array) -> Array:
    """(cells, 2, points) · (cells, functions, 2, points) -> (cells, functions, points)."""
    return direction[:, None, 0] * vectors[:, :, 0] + direction[:, None, 1] * vectors[:, :, 1]


# Those that make the operator, in the order of their forms, and then all that a problem may have.
OPERATOR = (Diffusion(), Velocity(), Reaction(), Advection())
TERMS: dict[str, Term] = {
    term.key: term for term in (*OPERATOR, SourceTerm(), StorageTerm(), Dispersivity())
}
UPWIND = Upwind()
# All that have element matrices.
FORMS = {term.key: term for term in (*OPERATOR, UPWIND)}
