"""A user's Python function as a field. Its derivatives and ranges come from tracing it."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.callables import evaluate_function, variables_of
from polyds.errors import ProblemError
from polyds.problem.fields import Field, FormulaField, Moment, Places, constant_field
from polyds.problem.formulas.enclosure import Enclosure
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import PRESSURE
from polyds.problem.formulas.tracing import trace

# A trace orders its sums in another way, and terms that cancel magnify the difference.
_SAME_VALUES = 1e-9


class FunctionField(Field):
    """One component of a Python function of flat arrays x and y, and maybe of t and of p."""

    def __init__(self, key: str, function: Callable[..., Any], component: tuple[int, ...]) -> None:
        super().__init__(key)
        self._function, self._component = function, component
        self.variables = variables_of(function)
        # The copies for other moments share one trace.
        self._trace = cache(partial(_traced, function, component))

    def values(self, at: Places) -> Array:
        function, more = self._function, {}
        if "t" in self.variables:
            function = partial(function, t=self.moment.time)
        if "p" in self.variables:
            more = {"p": self.moment.p(at).ravel()}
        values = evaluate_function(function, at.x.ravel(), at.y.ravel(), self._component, **more)
        if values is None:
            form = ("one number", "two numbers", "a 2×2 matrix")[len(self._component)]
            raise ProblemError(f"{self.key}: the function must return {form} per point")
        return values.reshape(at.x.shape)

    @property
    def _as_formula(self) -> Field | None:
        formula = self._trace()
        return None if formula is None else FormulaField(self.key, formula).at(self.moment)

    @property
    def is_always_smooth(self) -> bool:
        return self._as_formula is None or self._as_formula.is_always_smooth

    @property
    def may_jump(self) -> bool:
        return self._as_formula is not None and self._as_formula.may_jump

    def is_enclosed(self, at: Places) -> Array:
        """A function may treat symbols and arrays differently, so its trace is checked too."""
        if self._as_formula is None:
            return super().is_enclosed(at)
        with np.errstate(all="ignore"):
            own, traced = self.values(at), self._as_formula.values(at)
            size = np.abs(own[np.isfinite(own)]).max(initial=0.0)
            agrees = np.isclose(own, traced, 0, _SAME_VALUES * size, equal_nan=True)
        return np.asarray(agrees.all(axis=1))

    def enclose(self, at: Places) -> Enclosure:
        return super().enclose(at) if self._as_formula is None else self._as_formula.enclose(at)

    def derivative(self, axis: int) -> Field:
        if axis == PRESSURE and self._as_formula is None:
            return _Difference(self) if "p" in self.variables else constant_field(self.key, 0)
        if self._as_formula is None:
            raise ProblemError(
                f"{self.key}: polyds needs a derivative of this function, and can take it only if "
                "the function uses just arithmetic and NumPy's elementwise functions on x and y. "
                "Rewrite it so, or give `source` and `exact_gradient`"
            )
        return self._as_formula.derivative(axis)


def _traced(function: Callable[..., Any], component: tuple[int, ...]) -> Formula | None:
    expression = trace(function, component)
    return None if expression is None else Formula(expression)


class _Difference(Field):
    """The derivative in p of a function that has none to give, by a central difference."""

    def __init__(self, field: Field) -> None:
        super().__init__(field.key)
        self._field, self.variables, self.moment = field, field.variables, field.moment

    def at(self, moment: Moment) -> Field:
        return _Difference(self._field.at(moment))

    def values(self, at: Places) -> Array:
        p = self._field.moment.p(at)
        step = 1e-6 * (np.abs(p) + (1e-3 * np.abs(p).max() or 1.0))
        return (self._field(at.with_p(p + step)) - self._field(at.with_p(p - step))) / (2 * step)
