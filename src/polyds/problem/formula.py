"""A function of x and y that can be evaluated on arrays and differentiated."""

from numbers import Real
from typing import Any

import numpy as np
import sympy

from polyds.common.arrays import Array
from polyds.common.names import shorten
from polyds.errors import ProblemError
from polyds.problem import functions, parsing
from polyds.problem.functions import Expression, X, Y

_DOUBLE_ONLY = (functions.FUNCTIONS["erf"], functions.FUNCTIONS["erfc"])


class Formula:
    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.constant = float(expression) if expression.is_Number else None
        # Each distinct subexpression once, after those that it needs.
        self._steps: list[tuple[Expression, list[int]]] = []
        self._schedule(expression, {})

    @staticmethod
    def parse(value: Any, key: str) -> "Formula":
        """From a number or from text; ProblemError starts with `key`."""
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise ProblemError(f"{key}: expected a number or a formula, not {shorten(value)}")
        try:
            if isinstance(value, str):
                return Formula(parsing.parse(value))
            return Formula(functions.number(float(value)))
        except (ValueError, OverflowError) as error:
            raise ProblemError(f"{key}: in {shorten(value)}: {error}") from None

    @staticmethod
    def parse_uniform(value: Any, key: str) -> "Formula":
        """One that has the same value everywhere."""
        formula = Formula.parse(value, key)
        if formula.expression.has(X, Y):
            raise ProblemError(f"{key}: is one number, so it cannot depend on x or y")
        return formula

    def derivative(self, axis: int) -> "Formula":
        """The derivative wherever there is one; kinks and jumps add nothing."""
        return Formula(_differentiate(self.expression, (X, Y)[axis], {}))

    def __call__(self, x: Array, y: Array, slack: float = 0.0) -> Array:
        """Values in the shape of x. Comparisons treat numbers within `slack` as equal."""
        values = self._values(x, y, slack)
        failed = ~np.isfinite(values)
        if failed.any():
            # A part may overflow where the whole does not, as in the slope of exp(−(x/1e-6)^60).
            x, y = (np.broadcast_to(a, failed.shape)[failed].astype(np.longdouble) for a in (x, y))
            values = values.copy()
            with np.errstate(over="ignore"):
                values[failed] = self._values(x, y, slack)
        return values

    def _values(self, x: Array, y: Array, slack: float) -> Array:
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for node, inputs in self._steps:
                values.append(_evaluate(node, [values[i] for i in inputs], x, y, slack))
        return np.broadcast_to(values[-1], np.shape(x))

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


def _evaluate(node: Expression, arguments: list[Any], x: Array, y: Array, slack: float) -> Any:
    if isinstance(node, float):
        return np.float64(node)
    if node.is_Atom:
        return x if node == X else y if node == Y else np.nan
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
