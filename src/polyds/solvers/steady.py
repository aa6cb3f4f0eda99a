"""The steady solution of a discretization."""

import numpy as np

from polyds.discrete.assembler import Assembler
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization, State, factorize
from polyds.discrete.operator import Operator
from polyds.solution.result import Result
from polyds.solvers.free_surface import free_surface
from polyds.solvers.nonlinear import nonlinear_steady

# A level is taken out if the data stay within this share of it.
_SMALL_RANGE = 0.1


def steady(discretization: Discretization) -> Result:
    return steady_and_factors(discretization)[0]


def steady_and_factors(discretization: Discretization) -> tuple[Result, Factorization | None]:
    """A linear problem's factorisation can serve other data."""
    if discretization.problem.has_free_surface:
        return free_surface(discretization), None
    if discretization.problem.using("p"):
        return nonlinear_steady(discretization), None
    operator = Assembler(discretization).operator()
    load, given, level = operator.loads[0], discretization.boundary_values(), _level(operator)
    if level == 0:
        state = (factors := factorize(operator)).solve(load, given)
        return Result.of(discretization, state), factors
    # Solving for p less its level keeps the digits of the small differences that drive the flow.
    conditions, skeleton = discretization.conditions, discretization.skeleton
    one, load = skeleton.constant(), load.copy()
    load[: skeleton.size] += conditions.load(skeleton, level * conditions.alpha)
    state = (factors := factorize(operator)).solve(load, given - level * one)
    values = state.values + level * operator.expand(one, 0 * load)
    return Result.of(discretization, State(values, state.residual)), factors


def _level(operator: Operator) -> float:
    """A constant that solves the equation and is far larger than the range of the data, or 0."""
    conditions = operator.discretization.conditions
    if not operator.matrix.floating_parts:
        return 0.0
    level, held = conditions.typical_value(), conditions.alpha > 0
    values = conditions.pressures(conditions.z)[conditions.is_dirichlet]
    values = np.append(values, -conditions.beta[held] / conditions.alpha[held])
    return level if np.abs(values - level).max(initial=0.0) < _SMALL_RANGE * abs(level) else 0.0
