"""All that is known of a solution, for polyds itself. Users see it through `Solution`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyds.common.arrays import Array
from polyds.common.progress import stage
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import State
from polyds.discrete.function import DiscreteFunction
from polyds.discrete.neumann import exact_mean
from polyds.discrete.outline import ruled_corners
from polyds.discrete.rough.source import Source, subdivide_source
from polyds.errors import ProblemError
from polyds.problem.fields import Moment
from polyds.problem.problem import Problem
from polyds.solution import fluxes, measures


@dataclass(frozen=True, eq=False)
class Result(DiscreteFunction):
    """A discrete function, and what a solve knows besides.

    Attributes:
        solved_fluxes: ∫ u·ν on each edge of `ruled_corners`, if a solve has given them.
        has_zero_mean: whether the problem fixes p only up to a constant.
        time: the output time. If data switch just then, the equation's own is just before it.
        time_error: the error in p that the time steps allowed, if that is known.
        line_flows: what crosses each ruled edge with a resistance, or runs along a conductive one.
    """

    problem: Problem
    solved_fluxes: Array | None = None
    has_zero_mean: bool = False
    solved_source: Source | None = None
    time: float | None = None
    time_error: float | None = None
    line_flows: Array | None = None

    def __post_init__(self) -> None:
        if self.problem.using("p"):
            own = DiscreteFunction(self.space, self.equation, self.coefficients)
            moment = Moment(self.equation.moment.time, own.p_at)
            object.__setattr__(self, "equation", self.equation.at(moment))

    @staticmethod
    def of(discretization: Discretization, state: State, rate: Array | None = None) -> "Result":
        """`rate` is the global vector of ∂p/∂t."""
        with stage("recovery"):
            function = discretization.function(state.values, rate)
            is_plain = rate is None and not discretization.problem.using("p")
            balance = discretization.balance if is_plain else None
            return Result(
                function.space,
                function.equation,
                function.coefficients,
                discretization.problem,
                fluxes.from_residual(discretization, function, state),
                balance is not None and balance.has_zero_mean,
                discretization.source,
                line_flows=fluxes.in_lines(discretization, state),
                rate=function.rate,
            )

    @cached_property
    def edge_fluxes(self) -> Array:
        corners = ruled_corners(self.mesh, self.problem)
        if self.solved_fluxes is not None:
            # Format 1 has none for inner edges, since no rule could act on them.
            return np.pad(self.solved_fluxes, (0, len(corners) - len(self.solved_fluxes)))
        return fluxes.through_edges(self, corners).sum(axis=1)

    @cached_property
    def exact_shift(self) -> float:
        """The mean of the exact p, where the computed one is made to have none."""
        return exact_mean(self.space, self.equation) if self.has_zero_mean else 0.0

    @cached_property
    def _squared_errors(self) -> dict[str, Array]:
        if not self.equation.has_exact:
            raise ProblemError("errors need the problem's `exact`; without it, see error_bound")
        return measures.squared_errors(self, self.exact_shift)

    @cached_property
    def source(self) -> Source:
        if self.solved_source is not None:
            return self.solved_source
        subdivision = subdivide_source(self.mesh, self.equation)
        return Source(self.space, self.equation, self.problem.point_sources, subdivision)

    @cached_property
    def cell_gains(self) -> dict[str, Array]:
        return measures.cell_gains(self, self.source)

    def mass_balance(self) -> Array:
        return measures.cell_outflows(self) - np.sum(list(self.cell_gains.values()), axis=0)

    def cell_errors(self) -> dict[str, Array]:
        return {quantity: np.sqrt(error) for quantity, (error, _) in self._squared_errors.items()}

    def norms(self) -> dict[str, float]:
        """The divisors of the relative errors."""
        squares = self._squared_errors
        return {quantity: float(np.sqrt(norm.sum())) for quantity, (_, norm) in squares.items()}

    def errors(self, relative: bool) -> dict[str, float]:
        errors, norms = {}, self.norms()
        for quantity, (error, _) in self._squared_errors.items():
            size = norms[quantity] if relative else 1.0
            with np.errstate(all="ignore"):
                errors[quantity] = float(np.sqrt(error.sum()) / size) if error.any() else 0.0
        return errors

    def cell_figures(self) -> dict[str, Array]:
        """The mass balance, and the errors where they are known, under their names in a VTU."""
        errors = self.cell_errors() if self.equation.has_exact else {}
        figures = {f"cell_error_{quantity}": values for quantity, values in errors.items()}
        return figures | {"mass_balance": self.mass_balance()}
