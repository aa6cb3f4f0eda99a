"""This method, on this mesh, for this problem: what every way to solve starts from."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

from polyds.common.arrays import Array
from polyds.discrete import neumann
from polyds.discrete.bad_cells import treat_bad_cells, with_fans_around
from polyds.discrete.conditions import Conditions
from polyds.discrete.constraints import Constraints
from polyds.discrete.forms import is_plain_diffusion
from polyds.discrete.function import DiscreteFunction
from polyds.discrete.numbering import ConformingNumbering, Numbering
from polyds.discrete.options import Options, check_solver
from polyds.discrete.rough.patches import AdaptiveRule
from polyds.discrete.rough.source import Source, subdivide_source
from polyds.discrete.space import Space
from polyds.problem.fields import Field, Moment, Places
from polyds.problem.formulas.formula import Formula
from polyds.problem.problem import Problem

# Gauss points on each edge of the boundary conditions; and products in a separated source.
POINTS_BEYOND_ORDER, _MOST_PARTS = 3, 12


class Discretization:
    """It numbers the unknowns and binds the problem to the mesh, but forms no matrix."""

    def __init__(self, space: Space, problem: Problem, options: Options) -> None:
        space = replace(space, is_axisymmetric=problem.is_axisymmetric)
        space, self.defects = treat_bad_cells(space, options.split_bad_cells)
        if options.split_bad_cells:
            space = with_fans_around(space, [source.at for source in problem.point_sources])
        self.space, self.mesh, self.problem, self.options = space, space.mesh, problem, options
        self.is_conforming = space.is_mixed and options.formulation == "conforming"
        self.equation = problem.on(self.mesh)
        self.is_upwinded = (
            space.is_mixed
            and not self.is_conforming
            and self.equation.has_velocity
            and not ("velocity" in self.equation.in_p or self.equation.has("advection"))
        )
        is_symmetric = self.equation.is_symmetric and "diffusion" not in self.equation.in_p
        check_solver(options.solver, is_symmetric and not self.is_conforming)
        self.conditions = Conditions(
            self.mesh, problem, self.equation, space.potential_order + POINTS_BEYOND_ORDER
        )
        self.constraints = Constraints(space, self.conditions, self.is_conforming)
        self.skeleton = self.constraints.skeleton

    def at(self, time: float, pressure: Callable[[Places], Array] | None = None) -> Self:
        """With the data at another time, and maybe with another p for where none is known."""
        is_separated, other = bool(self.source_parts), self.with_conditions(self.conditions)
        other.equation = self.equation.at(Moment(time, pressure or self.equation.moment.pressure))
        other.conditions = self.conditions.of(other.equation)
        for name in ("source", "reactions", "balance"):
            vars(other).pop(name, None)
        if not is_separated:
            other.subdivision = subdivide_source(self.mesh, other.equation, self.subdivision)
        return other

    def with_data(self, problem: Problem) -> Self:
        """For a problem with the same operator and constraints, so the same factorisation."""
        other = self.with_conditions(self.conditions)
        other.problem, other.equation = problem, problem.on(self.mesh)
        points = self.space.potential_order + POINTS_BEYOND_ORDER
        other.conditions = Conditions(self.mesh, problem, other.equation, points)
        for name in ("subdivision", "source", "source_parts"):
            vars(other).pop(name, None)
        return other

    def with_fields(self, **fields: list[Field]) -> Self:
        other = self.with_conditions(self.conditions)
        other.equation = self.equation.with_fields(**fields)
        other.conditions = self.conditions.of(other.equation)
        return other

    def with_conditions(self, conditions: Conditions) -> Self:
        other = copy(self)
        other.numbering, other.conditions = self.numbering, conditions
        return other

    @cached_property
    def numbering(self) -> Numbering:
        space = self.space
        if self.is_conforming:
            return ConformingNumbering(
                self.skeleton, space.partition(space.form_degree), self.conditions.corners
            )
        scale = 2 if space.is_mixed or not is_plain_diffusion(self.equation) else 4
        return Numbering(self.skeleton, space.partition(space.form_degree, scale))

    @cached_property
    def subdivision(self) -> AdaptiveRule | None:
        return subdivide_source(self.mesh, self.equation)

    @cached_property
    def source(self) -> Source:
        return Source(self.space, self.equation, self.problem.point_sources, self.subdivision)

    @cached_property
    def source_parts(self) -> list[tuple[Formula, Source]]:
        """Each g and h, if f is a short sum of products g(t) h(x, y) that need no subdivision."""
        if self.problem.point_sources or not self.problem.using("t"):
            return []
        parts = self.equation.separated_source() or {}
        if len(parts) > _MOST_PARTS or any(subdivide_source(self.mesh, h) for h in parts.values()):
            return []
        return [(Formula(g), Source(self.space, h, [], None)) for g, h in parts.items()]

    @cached_property
    def reactions(self) -> Array:
        """The least and the greatest reaction in each cell: (2, cells)."""
        return neumann.reaction_range(self.space, self.equation)

    @cached_property
    def balance(self) -> neumann.Compatibility | None:
        """What the data must satisfy if nothing fixes the level of p; otherwise None."""
        parts = self.mesh, self.equation, self.conditions, self.reactions
        if neumann.is_pure_neumann(*parts):
            return neumann.Compatibility(self.space, self.problem, self.equation, self.source)
        neumann.check_anchor(*parts)
        return None

    def boundary_values(self) -> Array:
        """The shared unknowns that Dirichlet rules give, and zero for the others."""
        return self.constraints.values(self.conditions, self.numbering.shared_size)

    def function(self, vector: Array, rate: Array | None = None) -> DiscreteFunction:
        """From global vectors of p and of ∂p/∂t."""
        coefficients = self.numbering.coefficients
        rates = None if rate is None else coefficients(rate)
        return DiscreteFunction(self.space, self.equation, coefficients(vector), rate=rates)
