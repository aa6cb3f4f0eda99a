"""Pure Neumann problems, in which nothing fixes the level of p."""

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.common.progress import warn
from polyds.discrete.batches import CellBatch
from polyds.discrete.conditions import Conditions
from polyds.discrete.integration import CellMeasure
from polyds.discrete.rough.source import Source
from polyds.discrete.space import Space
from polyds.errors import ProblemError, SolverError
from polyds.mesh.mesh import Mesh
from polyds.problem.equation import Equation
from polyds.problem.fields import Places
from polyds.problem.problem import Problem

_IMBALANCE_OF_ROUNDED_DATA = 1e-6
_IMBALANCE_TO_MENTION = 1e-3
_IMBALANCE_WITH_ADVECTION = 1e-2
_GREATEST_IMBALANCE = 0.2
_EPSILON = float(np.finfo(float).eps)


def reaction_range(space: Space, equation: Equation) -> Array:
    """The least and the greatest reaction in each cell, where the forms sample it: (2, cells)."""
    if not equation.has_reaction:
        return np.zeros((2, space.mesh.cell_count))

    def extremes(batch: CellBatch, points: Array, _: Array) -> Array:
        values = equation.reaction(batch.places(points))
        return np.array([values.min(axis=1), values.max(axis=1)])

    return CellMeasure(space, space.form_degree).per_cell(extremes, "reaction")


def is_pure_neumann(
    mesh: Mesh, equation: Equation, conditions: Conditions, reactions: Array
) -> bool:
    """Whether p is known only up to a constant. Refuses a mesh of which only a piece floats."""
    anchored = (reactions != 0).any(axis=0)
    anchored[conditions.cells[conditions.is_dirichlet | (conditions.alpha > 0).any(axis=1)]] = True
    # With both first-order terms the operator has no kernel in general; the solver checks.
    if anchored[conditions.cells].all() or (equation.has_velocity and equation.has("advection")):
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


def check_anchor(
    mesh: Mesh, equation: Equation, conditions: Conditions, reactions: Array, in_time: bool = False
) -> None:
    """With no Dirichlet edge, a tiny Robin coefficient or reaction is lost in rounding."""
    density = np.broadcast_to(equation.density(mesh.centroids[:, 0]), mesh.cell_count)
    robin = (conditions.alpha * conditions.weights).sum()
    anchor = robin + np.abs(reactions).max(axis=0) @ (mesh.areas * density)
    if conditions.is_dirichlet.any() or anchor == 0:
        return
    at = Places.centroids_of(mesh)
    diffusion = equation.diffusion(at)
    error = 100 * _EPSILON * np.mean(diffusion.xx + diffusion.yy) * density.sum() / anchor
    holder = "storage, over so long a time," if in_time else "Robin coefficient or reaction"
    cause = f"only a very small {holder} fixes the level of p"
    if error > 1e-1:
        raise SolverError(f"the system is singular in floating point: {cause}")
    if error > 1e-5:
        message = f"{cause}, so rounding may shift it by up to a relative {error:.0e}"
        warn(message)


class Compatibility:
    """What the data of a pure Neumann problem must satisfy: ∫ f = ∫ u·ν over the boundary.

    Attributes:
        integral: the ∫ p that picks one of its solutions.
    """

    def __init__(self, space: Space, problem: Problem, equation: Equation, source: Source) -> None:
        self._space, self._equation, mesh = space, equation, space.mesh
        # With a velocity, solutions differ by more than a constant, so the exact one picks ours.
        self.has_zero_mean = not (equation.has_velocity and equation.has_exact)
        self.integral = (
            0.0 if self.has_zero_mean else exact_mean(space, equation) * space.volumes.sum()
        )
        gaps = []
        for extra in (0, 3, 6):
            degree = space.form_degree + extra
            conditions = Conditions(mesh, problem, equation, 10 * degree)
            self._source, self._scale = self._integrals(source, degree)
            self._outflow = float((conditions.beta * conditions.weights).sum())
            self._scale += float((np.abs(conditions.beta) * conditions.weights).sum())
            gaps.append(self._source - self._outflow)
        # Rules of different degree differ by about as much as they are wrong.
        least, most = _IMBALANCE_OF_ROUNDED_DATA * self._scale, _GREATEST_IMBALANCE * self._scale
        self._slack = min(least + 10 * np.ptp(gaps), most)
        if not equation.has("advection") and abs(gaps[-1]) > self._slack:
            self._refuse(
                f"the source integrates to {self._source:.9g}, "
                f"but the outflow is {self._outflow:.9g}"
            )

    def _integrals(self, source: Source, degree: int) -> tuple[float, float]:
        def integrate(batch: CellBatch, points: Array, weights: Array) -> Array:
            values = source(batch, points) * weights
            return np.array([values.sum(axis=1), np.abs(values).sum(axis=1)])

        total, size = (
            CellMeasure(self._space, degree).per_cell(integrate, "compatibility").sum(axis=1)
        )
        return float(total), float(size)

    def check_removed_source(self, removed: float) -> None:
        """`removed` is the uniform source that the solve took off. With advection, it decides."""
        imbalance = abs(removed) * self._space.volumes.sum()
        if self._equation.has("advection"):
            if imbalance > self._slack + _IMBALANCE_WITH_ADVECTION * self._scale:
                self._refuse(f"with this advection, the source is too large by about {removed:.3g}")
        elif imbalance > _IMBALANCE_TO_MENTION * self._scale:
            message = (
                f"on this mesh, the source and the outflow differ by {imbalance:.3g}, which a "
                "uniform source makes up. Let the mesh follow jumps in the data, or refine it"
            )
            warn(message)

    def _refuse(self, cause: str) -> None:
        raise ProblemError(
            f"boundary: this pure flux problem is not compatible, so it has no solution: {cause}. "
            "Correct `source` or the fluxes, let the mesh resolve them, or give a Dirichlet or "
            "Robin condition"
        )


def exact_mean(space: Space, equation: Equation) -> float:
    dx = CellMeasure(space, density=equation.exact)
    return dx.integral(lambda *_: np.ones(1), "mean") / float(space.volumes.sum())
