"""Pure flux problems, in which nothing fixes the level of p."""

import warnings

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.discrete.batches import CellBatch, per_cell
from polyds.discrete.conditions import Conditions
from polyds.discrete.operator import GlobalSystem
from polyds.discrete.space import Space
from polyds.errors import PolydsWarning, ProblemError, SolverError
from polyds.linalg.solver import LinearSolver
from polyds.mesh.mesh import Mesh
from polyds.problem.equation import Equation
from polyds.problem.fields import Places
from polyds.problem.problem import Problem
from polyds.solution.solution import Solution

_IMBALANCE_OF_ROUNDED_DATA = 1e-6
_IMBALANCE_TO_MENTION = 1e-3
_IMBALANCE_WITH_ADVECTION = 1e-2
_GREATEST_IMBALANCE = 0.2
_EPSILON = float(np.finfo(float).eps)


def reaction_range(mesh: Mesh, space: Space, equation: Equation) -> Array:
    """The least and the greatest reaction in each cell, where the forms sample it: (2, cells)."""
    if not equation.has_reaction:
        return np.zeros((2, mesh.cell_count))

    def extremes(batch: CellBatch) -> Array:
        values = equation.reaction(batch.places(batch.polygons.quadrature(space.form_degree)[0]))
        return np.array([values.min(axis=1), values.max(axis=1)])

    return per_cell(extremes, mesh, 1, space.form_degree, "reaction")


def is_floating(mesh: Mesh, equation: Equation, conditions: Conditions, reactions: Array) -> bool:
    """Whether p is known only up to a constant. Refuses a mesh of which only a piece floats."""
    anchored = (reactions != 0).any(axis=0)
    anchored[conditions.cells[conditions.is_dirichlet | (conditions.alpha > 0).any(axis=1)]] = True
    # With both first-order terms the operator has no kernel in general; the solver checks.
    if anchored[conditions.cells].all() or (equation.has_velocity and equation.has_advection):
        return False
    if mesh.pieces.max() == 0:
        return not anchored.any()
    loose = ~np.isin(mesh.pieces, mesh.pieces[anchored])
    if loose.any():
        cell = loose.argmax()
        raise SolverError(
            f"the system is singular: the piece of the mesh with cell {cell}, at "
            f"{format_point(mesh.centroids[cell])}, has no Dirichlet or Robin edge and no reaction"
        )
    return False


def check_anchor(mesh: Mesh, equation: Equation, conditions: Conditions, reactions: Array) -> None:
    """With no Dirichlet edge, a tiny Robin coefficient or reaction is lost in rounding."""
    robin = (conditions.alpha * conditions.weights).sum()
    anchor = robin + np.abs(reactions).max(axis=0) @ mesh.areas
    if conditions.is_dirichlet.any() or anchor == 0:
        return
    at = Places.centroids_of(mesh)
    diffusion = equation.diffusion(at)
    doubt = 100 * _EPSILON * np.mean(diffusion.xx + diffusion.yy) * mesh.cell_count / anchor
    cause = "only a very small Robin coefficient or reaction fixes the level of p"
    if doubt > 1e-1:
        raise SolverError(f"the system is singular in floating point: {cause}")
    if doubt > 1e-5:
        message = f"{cause}, so rounding may shift it by up to a relative {doubt:.0e}"
        warnings.warn(message, PolydsWarning, stacklevel=4)


class Balance:
    """What the data of a pure flux problem must satisfy: ∫ f = ∫ u·ν over the boundary."""

    def __init__(self, mesh: Mesh, space: Space, problem: Problem, equation: Equation) -> None:
        self._mesh, self._equation = mesh, equation
        gaps = []
        for extra in (0, 3, 6):
            degree = space.form_degree + extra
            conditions = Conditions(mesh, problem, equation, 10 * degree)
            self._source, self._scale = self._integrals(degree)
            self._outflow = float((conditions.beta * conditions.weights).sum())
            self._scale += float((np.abs(conditions.beta) * conditions.weights).sum())
            gaps.append(self._source - self._outflow)
        # Rules of different degree differ by about as much as they are wrong.
        least, most = _IMBALANCE_OF_ROUNDED_DATA * self._scale, _GREATEST_IMBALANCE * self._scale
        self._slack = min(least + 10 * np.ptp(gaps), most)
        if not equation.has_advection and abs(gaps[-1]) > self._slack:
            self._refuse(
                f"the source integrates to {self._source:.9g}, "
                f"but the outflow is {self._outflow:.9g}"
            )

    def _integrals(self, degree: int) -> tuple[float, float]:
        def integrate(batch: CellBatch) -> Array:
            points, weights = batch.polygons.quadrature(degree)
            values = self._equation.source(batch.places(points)) * weights
            return np.array([values.sum(axis=1), np.abs(values).sum(axis=1)])

        total, size = per_cell(integrate, self._mesh, 1, degree, "compatibility").sum(axis=1)
        return float(total), float(size)

    def check_removed_source(self, removed: float) -> None:
        """`removed` is the uniform source that the solve took off. With advection, it decides."""
        imbalance = abs(removed) * self._mesh.area
        if self._equation.has_advection:
            if imbalance > self._slack + _IMBALANCE_WITH_ADVECTION * self._scale:
                self._refuse(f"with this advection, the source is too large by about {removed:.3g}")
        elif imbalance > _IMBALANCE_TO_MENTION * self._scale:
            message = (
                f"on this mesh, the source and the outflow differ by {imbalance:.3g}, which a "
                "uniform source makes up. Let the mesh follow jumps in the data, or refine it"
            )
            warnings.warn(message, PolydsWarning, stacklevel=4)

    def _refuse(self, cause: str) -> None:
        raise ProblemError(
            f"boundary: this pure flux problem is not compatible, so it has no solution: {cause}. "
            "Correct `source` or the fluxes, let the mesh resolve them, or give a Dirichlet or "
            "Robin condition"
        )


def solve_with_integral(
    system: GlobalSystem, solver: LinearSolver, pinned: int, blank: Solution, integral: float
) -> tuple[Array, Array]:
    """The unknowns, and the weights of the two loads, given a solver that holds one unknown fixed.

    Three solutions are mixed: for the data, for a constant source, and for the pinned value 1. The
    second takes up what quadrature leaves of the imbalance, and the third sets the integral.
    """
    zero, one = np.zeros((2, len(system.loads)))
    one[pinned] = 1
    load_weights = np.eye(3, 2)
    cases = [
        (system.loads @ weights, given)
        for weights, given in zip(load_weights, (zero, zero, one), strict=True)
    ]
    values = np.array([solver.solve(*case) for case in cases])
    residuals = system.loads[pinned] @ load_weights.T - [
        (system.matrix @ v)[pinned] for v in values
    ]
    integrals = [
        blank.with_coefficients(system.recover(*case)).integral()
        for case in zip(values, load_weights, strict=True)
    ]
    # The third solves the homogeneous problem, so it has no residual.
    source = -residuals[0] / residuals[1]
    mix = np.array([1, source, (integral - integrals[0] - source * integrals[1]) / integrals[2]])
    return mix @ values, mix @ load_weights
