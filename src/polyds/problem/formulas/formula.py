"""A function of x, y, t and p that can be evaluated on arrays and differentiated."""

from numbers import Real
from typing import Any

import numpy as np
import sympy

from polyds.common.arrays import Array
from polyds.common.names import shorten
from polyds.errors import ProblemError
from polyds.problem.formulas import functions, parsing
from polyds.problem.formulas.functions import VARIABLES, Expression

_DOUBLE_ONLY = (functions.FUNCTIONS["erf"], functions.FUNCTIONS["erfc"])


class Formula:
    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.constant = float(expression) if expression.is_Number else None
        self.variables = frozenset(symbol.name for symbol in expression.free_symbols)
        self._derivatives: dict[int, Formula] = {}
        # Each distinct subexpression once, after those that it needs.
        self._steps: list[tuple[Expression, list[int]]] = []
        self._schedule(expression, {})

    @staticmethod
    def parse(value: Any, key: str, allowed: str = "xy") -> "Formula":
        """From a number, or text in the `allowed` variables; ProblemError starts with `key`."""
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise ProblemError(f"{key}: expected a number or a formula, not {shorten(value)}")
        try:
            if not isinstance(value, str):
                return Formula(functions.number(float(value)))
            formula = Formula(parsing.parse(value))
        except (ValueError, OverflowError) as error:
            raise ProblemError(f"{key}: in {shorten(value)}: {error}") from None
        if others := formula.variables - set(allowed):
            raise ProblemError(f"{key}: in {shorten(value)}: it cannot depend on {min(others)}")
        return formula

    @staticmethod
    def parse_uniform(value: Any, key: str) -> "Formula":
        """One that has the same value everywhere."""
        formula = Formula.parse(value, key, "xyt")
        if formula.variables - {"t"}:
            raise ProblemError(f"{key}: is one number, so it cannot depend on x or y")
        return formula

    def derivative(self, axis: int) -> "Formula":
        """The derivative wherever there is one; kinks and jumps add nothing."""
        if axis not in self._derivatives:
            self._derivatives[axis] = Formula(_differentiate(self.expression, VARIABLES[axis], {}))
        return self._derivatives[axis]

    def __call__(
        self, x: Array, y: Array, slack: float = 0.0, t: Array | float = 0.0, p: Array | float = 0.0
    ) -> Array:
        """Values in the shape of x. Comparisons treat numbers within `slack` as equal."""
        values = self._values([x, y, np.float64(t), p], slack)
        failed = ~np.isfinite(values)
        if failed.any():
            # A part may overflow where the whole does not, as in the slope of exp(−(x/1e-6)^60).
            wide = [
                np.broadcast_to(a, failed.shape)[failed].astype(np.longdouble) for a in (x, y, t, p)
            ]
            values = values.copy()
            with np.errstate(over="ignore"):
                values[failed] = self._values(wide, slack)
        return values

    def _values(self, variables: list[Any], slack: float) -> Array:
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for node, inputs in self._steps:
                values.append(_evaluate(node, [values[i] for i in inputs], variables, slack))
        return np.broadcast_to(values[-1], np.shape(variables[0]))

    def _schedule(self, node: Expression, positions: dict[Expression, int]) -> int:
        if node not in positions:
            inputs = [self._schedule(argument, positions) for argument in node.args]
            positions[node] = len(self._steps)
            self._steps.append((float(node) if node.is_Number else node, inputs))
        return positions[node]


def _differentiate(node: Expression, symbol: Expression, known: dict[Any, Any]) -> Expression:
    """The chain rule, remembering results: `sympy.diff` takes exponential time on nested calls."""
    if node.is_Atom:
        return sympy.S.One if node == symbol else sympy.S.Zero
    if node not in known:
        slopes = [_differentiate(argument, symbol, known) for argument in node.args]
        if not any(slope != 0 for slope in slopes):
            known[node] = sympy.S.Zero
        elif isinstance(node, functions.where):
            known[node] = functions.where(node.args[0], *slopes[1:])
        else:
            terms = (_partial(node, i) * slope for i, slope in enumerate(slopes) if slope != 0)
            known[node] = sympy.Add(*terms)
    return known[node]


def _partial(node: Expression, index: int) -> Expression:
    if node.is_Add:
        return sympy.S.One
    if node.is_Mul:
        return sympy.Mul(*node.args[:index], *node.args[index + 1 :])
    if node.is_Pow:
        base, power = node.args
        return node * functions.FUNCTIONS["log"](base) if index else power * base ** (power - 1)
    return node.fdiff(index + 1)


def _evaluate(node: Expression, arguments: list[Any], variables: list[Any], slack: float) -> Any:
    if isinstance(node, float):
        return np.float64(node)
    if node.is_Atom:
        return variables[VARIABLES.index(node)] if node.is_Symbol else np.nan
    if node.is_Add:
        return sum(arguments[1:], arguments[0])
    if node.is_Mul:
        product = arguments[0]
        for factor in arguments[1:]:
            product = product * factor
        return product
    if node.is_Pow:
        return arguments[0] ** arguments[1]
    if isinstance(node, functions.COMPARISONS):
        return node.value(*arguments, slack)
    if isinstance(node, _DOUBLE_ONLY):
        return node.value(np.asarray(arguments[0], float))
    return node.value(*arguments)
