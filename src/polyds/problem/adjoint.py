"""The adjoint problem of an answer: the transposed operator, with no data but the answer's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.boundary import BoundaryCondition, Neumann
from polyds.problem.coefficients import Text
from polyds.problem.equation import Equation
from polyds.problem.fields import (
    CellField,
    Field,
    MeshLike,
    Moment,
    Places,
    SumField,
    constant_field,
)
from polyds.problem.formulas.formula import Formula
from polyds.problem.point_sources import PointSource
from polyds.problem.problem import Problem


@dataclass(frozen=True)
class AdjointData:
    """J(p) = ∫ sources p + ∮ inflows p + ∮ levels u·ν + p(point).

    `sources` is for each cell, and `inflows` and `levels` are for each ruled edge.
    """

    sources: Array
    inflows: Array
    levels: Array
    point: tuple[float, float] | None = None


class _Frozen(Field):
    """A multiple of a field at its own moment, so with the p of the solution."""

    def __init__(self, field: Field, factor: float = 1.0) -> None:
        super().__init__(field.key)
        self._field, self._factor = field, factor

    def values(self, at: Places) -> Array:
        return self._factor * self._field.values(Places(at.x, at.y, at.cells))


class _Transposed(BoundaryCondition):
    """A rule on some of its edges, with its α, and with a constant g and a constant inflow."""

    def __init__(
        self, bc: BoundaryCondition, equation: Equation, edges: Array, level: float, inflow: float
    ) -> None:
        self.key, self.name, self.label, self.where = bc.key, bc.name, None, edges
        self.gives_p, self.ties_p, self.is_proven = bc.gives_p, bc.ties_p, bc.is_proven
        self.has_condition, self.from_exact, self.variables = False, False, frozenset()
        self.kind, self.is_line, self.between = bc.kind, bc.is_line, bc.between
        self._rule, self._equation, self._level, self._inflow = bc, equation, level, inflow

    @property
    def is_no_flow(self) -> bool:
        """An answer's part on the axis has no area, so it gives no data."""
        return True

    def fields(self, mesh: MeshLike, equation: Equation) -> list[Field]:
        in_matrix = [self._rule.field(part, mesh, self._equation) for part in self._rule.in_matrix]
        return [*in_matrix, constant_field(self.key, self._level)]

    def gives_p_on(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        return self._rule.gives_p_on(mesh, self._equation, at)

    def value(self, mesh: MeshLike, equation: Equation, at: Places) -> Array:
        if self.is_line:
            return self._rule.value(mesh, self._equation, at)
        return np.full(at.x.shape, self._level)

    def outflow(self, mesh: MeshLike, equation: Equation, at: Places) -> tuple[Array, Array]:
        alpha = self._rule.adjoint_alpha(mesh, self._equation, at)
        return alpha, -alpha * self._level - self._inflow


class AdjointProblem(Problem):
    """On the mesh of a solution's `equation`, whose ruled edges have these `owners` and `lengths`.

    If that is not linear and steady, this only weighs errors. Its coefficients are then those at
    the solution, a storage acts over the `duration` as a reaction does, and dry ground is wet.
    """

    def __init__(
        self,
        problem: Problem,
        equation: Equation,
        data: AdjointData,
        owners: Array,
        lengths: Array,
        duration: float | None = None,
    ) -> None:
        super().__init__(axisymmetric=problem.is_axisymmetric)
        self.bcs = list(_conditions(problem.bcs, equation, data, owners, lengths))
        if data.point is not None:
            rate = Text("answer", 0, 1, Formula.parse(1, "answer"))
            self.point_sources = [PointSource("answer", data.point, rate)]
        fields = {
            key: [_Frozen(field) if field.variables else field for field in equation.fields(key)]
            for key in ("diffusion", "reaction")
            if equation.has(key)
        }
        for key, other in (("velocity", "advection"), ("advection", "velocity")):
            if equation.has(other):
                fields[key] = [_Frozen(field, -1.0) for field in equation.fields(other)]
        if duration:
            stored = _Frozen(equation.fields("storage")[0], 1 / duration)
            fields["reaction"] = [SumField([*fields.get("reaction", []), stored])]
        if equation.is_axisymmetric:
            fields["curvature"] = equation.fields("curvature")
        is_loaded = data.sources.any()
        fields["source"] = [
            CellField("answer", data.sources) if is_loaded else constant_field("answer", 0)
        ]
        self._equation = Equation(fields, Moment(equation.moment.time))

    def on(self, mesh: MeshLike) -> Equation:
        return self._equation


def _conditions(
    bcs: Sequence[BoundaryCondition],
    equation: Equation,
    data: AdjointData,
    owners: Array,
    lengths: Array,
) -> Iterator[BoundaryCondition]:
    no_flow = Neumann({"where": "all", "flux": 0}, "boundary", False)
    for number in np.unique(owners).tolist():
        bc, own = [*bcs, no_flow][number], owners == number
        if bc.ties_p:
            yield _Transposed(bc, equation, own, 0.0, data.inflows[own] @ lengths[own])
            continue
        for level, inflow in np.unique(np.c_[data.levels, data.inflows][own], axis=0).tolist():
            edges = own & (data.levels == level) & (data.inflows == inflow)
            yield _Transposed(bc, equation, edges, level, inflow)
