"""One implicit equation: s (p − p̃) / τ + ∇·u + c·∇p + a p = f.

It is a stage of a time step, or with 1/τ = 0 a steady problem. Its Jacobian is an ordinary form:
the slopes of D and b in p act as a velocity, and those of a, c and f as a reaction. If s depends on
p, a `Storing` gives the first term.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.assembler import Assembler
from polyds.discrete.conditions import Conditions
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization, State
from polyds.discrete.forms import Tables
from polyds.discrete.numbering import CellUnknowns
from polyds.discrete.repeated.storing import Storing
from polyds.discrete.rough.source import Source, subdivide_source
from polyds.problem.equation import plus
from polyds.problem.fields import Places
from polyds.problem.terms import Values


@dataclass(frozen=True)
class Stage:
    """`now` is the discretization at its time, `inverse_step` is 1/τ, and `past` is p̃."""

    assembler: Assembler
    now: Discretization
    inverse_step: float = 0.0
    past: Array | None = None
    storing: Storing | None = None

    def within(self, p_range: Iterable[float]) -> "Stage":
        """With other bounds on p; see `Equation`."""
        now = copy(self.now)
        now.equation = now.equation.within(p_range)
        return replace(self, now=now)

    # Linear problems

    def factorize_linear(self) -> Factorization:
        equation = self.now.equation

        def values(tables: Tables, _: CellUnknowns) -> Values:
            storage = self.inverse_step * equation.storage(tables.at)
            return plus(tables.values(equation, tables.at), {"reaction": storage})

        return self.assembler.factorize(self.now, values)

    def data_load(self) -> Array:
        """That of f, where it does not depend on p, and of linear rules."""
        now, load = self.now, np.zeros(self.now.numbering.size)
        if "source" not in now.equation.in_p:
            load = self.assembler.source_load(now)
        if not now.conditions.is_nonlinear:
            load[: now.skeleton.size] += now.conditions.load(now.skeleton)
        return load

    def stored(self, vector: Array) -> Array:
        """The load (s p / τ, w), for an s that does not depend on p."""
        equation = self.now.equation
        stored = self.assembler.vector(
            lambda tables, own: tables.stored(equation, own.local(vector))
        )
        return self.inverse_step * stored

    def initial(self) -> Source:
        """The `initial` p as the forms take it, with its moments kept where it is rough."""
        of_initial = self.now.equation.with_source("initial")
        subdivision = subdivide_source(self.now.mesh, of_initial) if self.inverse_step else None
        return Source(self.now.space, of_initial, [], subdivision)

    def first_state(self, is_driven: bool = True) -> State:
        """The solution with p̃ the `initial` p, about which the equation is made linear.

        Unless it `is_driven`, the source and the given fluxes are left out.
        """
        now, equation, initial = self.now, self.now.equation, self.initial()

        def about(tables: Tables) -> tuple[Places, Array]:
            at = tables.at.with_p(equation.moment.p(tables.at))
            flat = np.zeros((len(at.x), 2, 1))
            return at, equation.tangent(at, None, flat).get("reaction", 0.0)

        def values(tables: Tables, _: CellUnknowns) -> Values:
            at, growth = about(tables)
            return plus(tables.values(equation, at), {"reaction": growth + self._storage(at)})

        def source(tables: Tables, _: CellUnknowns) -> Array:
            (at, growth), place = about(tables), (tables.batch, tables.points)
            supply = now.source(*place) * is_driven + growth * at.p
            return supply + self._storage(at) * initial(*place) if self.inverse_step else supply

        now = now.with_conditions(now.conditions.about(None, as_tangent=True))
        load = self.assembler.load(source)
        outflow = now.conditions.beta * (is_driven | (now.conditions.alpha != 0))
        load[: now.skeleton.size] += now.conditions.load(now.skeleton, outflow)
        return self.assembler.factorize(now, values).solve(load, now.boundary_values())

    # Nonlinear problems

    def conditions(self, vector: Array, as_tangent: bool = False) -> Conditions:
        conditions = self.now.conditions
        return conditions.about(conditions.trace(self.now.skeleton, vector), as_tangent)

    def residual(self, vector: Array, data_load: Array) -> Array:
        now, equation = self.now, self.now.equation
        rates = self.storing.rates(equation, self.assembler.p(vector))[0] if self.storing else None

        def local_residual(tables: Tables, unknowns: CellUnknowns) -> Array:
            local, at, _, values = self._sampled(tables, unknowns, vector)
            supply = np.zeros(at.x.shape) if rates is None else -self.assembler.part(rates, tables)
            if "source" in equation.in_p:
                supply = supply + now.source(tables.batch, tables.points, at.p)
            residual = tables.residual(values, local, at, supply)
            if rates is None and self.past is not None:
                residual -= self.inverse_step * tables.stored(
                    equation, local - unknowns.local(self.past)
                )
            return residual

        residual, conditions = (
            data_load + self.assembler.vector(local_residual),
            self.conditions(vector),
        )
        outflow = conditions.alpha * conditions.trace(now.skeleton, vector)
        outflow += conditions.beta * conditions.is_nonlinear
        residual[: now.skeleton.size] += conditions.load(now.skeleton, outflow)
        residual[: now.skeleton.size] -= conditions.through_lines(now.skeleton, vector)[0]
        return residual

    def factorize_jacobian(self, vector: Array, lagged: bool = False) -> Factorization:
        """A `lagged` one leaves out the slopes of D and b, as a fixed-point iteration does."""
        equation, capacity = self.now.equation, self.capacity(vector)

        def tangent(tables: Tables, unknowns: CellUnknowns) -> Values:
            local, at, in_flux, values = self._sampled(tables, unknowns, vector)
            added = equation.tangent(
                at, None if lagged else in_flux, tables.gradient(local, values)
            )
            if capacity is None:
                storage = self._storage(at)
            else:
                storage = self.inverse_step * self.assembler.part(capacity, tables)
            return plus(values, plus(added, {"reaction": storage}))

        now = self.now.with_conditions(self.conditions(vector, as_tangent=True))
        return self.assembler.factorize(now, tangent)

    def capacity(self, vector: Array) -> Array | None:
        """The s that the Jacobian takes, at the assembler's places, if it depends on p."""
        if self.storing is None:
            return None
        return self.storing.capacity(self.now.equation, self.assembler.p(vector))

    def _sampled(
        self, tables: Tables, unknowns: CellUnknowns, vector: Array
    ) -> tuple[Array, Places, Places, Values]:
        local = unknowns.local(vector)
        at = tables.at.with_p(tables.p(local))
        is_lifted = self.now.space.method == "mixed_reduced"
        in_flux = replace(at, p=tables.p_in_flux(local)) if is_lifted else at
        return local, at, in_flux, tables.values(self.now.equation, at, in_flux)

    def _storage(self, at: Places) -> Array:
        return (
            self.inverse_step * self.now.equation.storage(at)
            if self.inverse_step
            else np.zeros(at.x.shape)
        )
