"""Factorising an operator once, and solving with it for any right side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.common.progress import stage
from polyds.discrete.neumann import Compatibility
from polyds.discrete.operator import Operator
from polyds.errors import SolverError
from polyds.linalg.solver import LinearSolver


@dataclass(frozen=True)
class State:
    """What a solve finds.

    Attributes:
        values: a global vector.
        residual: on the shared unknowns. At a given one, it is ∫ u·ν φ over the Dirichlet edges.
    """

    values: Array
    residual: Array

    def plus(self, weight: float, other: "State") -> "State":
        return State(self.values + weight * other.values, self.residual + weight * other.residual)


class Factorization:
    """A `definite` operator is symmetric. It solves for all the free unknowns but those `held`."""

    def __init__(self, operator: Operator, definite: bool, held: Sequence[int] = ()) -> None:
        self.operator, discretization = operator, operator.discretization
        self._free = free = discretization.constraints.free(operator.matrix)
        free[list(held)] = False
        kind = "saddle" if discretization.is_conforming else "definite" if definite else "general"
        with stage("linear solve"):
            self._solver = LinearSolver(
                operator.matrix, free, kind, discretization.options.solver, discretization.skeleton
            )

    def solve(self, load: Array, given: Array) -> State:
        """`load` is a global vector, and `given` has the values of the unknowns not solved for."""
        operator = self.operator
        with stage("linear solve"):
            condensed = operator.condense(load)
            given = np.where(self._free, 0.0, given)
            shared, residual = self._solver.solve(condensed[: len(given)], given)
        with stage("recovery"):
            values = operator.expand(shared, condensed)
            if not np.isfinite(values).all():
                raise SolverError("the system is singular within a cell, or the solution overflows")
            return State(values, residual)


class PureNeumannFactorization(Factorization):
    """For an operator that leaves the level of p open. It holds one unknown fixed.

    Two more solutions are mixed into each. That for a uniform source takes up what quadrature
    leaves of the imbalance, and that for a fixed value of 1 sets the integral.
    """

    def __init__(self, operator: Operator, definite: bool, balance: Compatibility) -> None:
        self._balance, self._discretization = balance, operator.discretization
        self._pinned = self._discretization.constraints.pinned()
        one = np.arange(operator.matrix.size) == self._pinned
        super().__init__(operator, definite, [self._pinned])
        self._of_source = super().solve(operator.loads[1], 0.0 * one)
        self._of_level = super().solve(0 * operator.loads[1], 1.0 * one)

    def solve(self, load: Array, given: Array) -> State:
        state = super().solve(load, given)
        source = -state.residual[self._pinned] / self._of_source.residual[self._pinned]
        self._balance.check_removed_source(-source)
        state = state.plus(source, self._of_source)
        missing = self._balance.integral - self._integral(state)
        return state.plus(missing / self._integral(self._of_level), self._of_level)

    def _integral(self, state: State) -> float:
        return self._discretization.function(state.values).integral()


def factorize(operator: Operator) -> Factorization:
    """That of the problem's own operator."""
    discretization, balance = operator.discretization, operator.discretization.balance
    definite = discretization.equation.is_symmetric and discretization.reactions.min() >= 0
    if balance is None:
        return Factorization(operator, definite)
    return PureNeumannFactorization(operator, definite, balance)
