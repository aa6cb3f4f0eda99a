"""Derivatives of a user's Python function, found by calling it with symbols for x and y."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from polyds.common.callables import variables_of
from polyds.problem.formulas.functions import FUNCTIONS, Expression, P, T, X, Y, apply, number
from polyds.problem.formulas.interpolants import Interpolant

_NAMES: dict[Any, str] = {function.value: name for name, function in FUNCTIONS.items()} | {
    np.add: "+",
    np.subtract: "-",
    np.multiply: "*",
    np.divide: "/",
    np.negative: "neg",
    np.positive: "pos",
    np.power: "pow",
    np.less: "<",
    np.less_equal: "<=",
    np.greater: ">",
    np.greater_equal: ">=",
    np.bitwise_and: "and",
    np.logical_and: "and",
    np.bitwise_or: "or",
    np.logical_or: "or",
    np.invert: "not",
    np.logical_not: "not",
    np.equal: "==",
    np.not_equal: "!=",
    np.fabs: "abs",
}


def _clip(a: Any, a_min: Any, a_max: Any) -> Any:
    a = a if a_min is None else np.maximum(a, a_min)
    return a if a_max is None else np.minimum(a, a_max)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(a - b) <= atol + rtol * abs(b)


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    xp, fp = np.asarray(xp, dtype=float), np.asarray(fp, dtype=float)
    if xp.shape != fp.shape or not (np.isfinite([xp, fp]).all() and (np.diff(xp) > 0).all()):
        raise TypeError("only a finite table with rising arguments can be recorded")
    return _Symbolic(Interpolant(xp, fp).of(_expression(x)))


# NumPy's functions that are no ufuncs, in terms of those that are.
_REWRITTEN: dict[Any, Callable[..., Any]] = {
    np.zeros_like: lambda *_, **__: 0.0,
    np.ones_like: lambda *_, **__: 1.0,
    np.full_like: lambda _, fill_value, **__: fill_value,
    np.clip: _clip,
    np.isclose: _isclose,
    np.interp: _interp,
}


class _Symbolic(NDArrayOperatorsMixin):
    """Stands in for an array, and records what NumPy is asked to do with it."""

    shape = ()

    def __init__(self, expression: Expression) -> None:
        self.expression = expression

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options.keys() - {"out"}:
            raise TypeError("only plain elementwise calls can be recorded")
        if ufunc is np.square:
            ufunc, inputs = np.power, (*inputs, 2)
        # `x -= 1` and `out=x` change x under every name that it has.
        (result,) = options.get("out", [_Symbolic(None)])
        result.expression = apply(_NAMES[ufunc], *map(_expression, inputs))
        return result

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function in _REWRITTEN:
            return _REWRITTEN[function](*inputs, **options)
        return self.__array_ufunc__(function, "__call__", *inputs)

    def __bool__(self) -> bool:
        raise TypeError("a branch on x or y cannot be recorded")


def _expression(value: Any) -> Expression:
    if isinstance(value, np.ndarray):
        value = value.item()
    return value.expression if isinstance(value, _Symbolic) else number(float(value))


def trace(function: Callable[..., Any], component: tuple[int, ...]) -> Expression | None:
    """One component of the result as an expression, or None if it is not plain NumPy."""
    try:
        more = {name: _Symbolic(T if name == "t" else P) for name in variables_of(function)}
        result = function(_Symbolic(X), _Symbolic(Y), **more)
        for index in component:
            result = result[index]
        return _expression(result)
    except Exception:  # Any failure in the user's code only means that it cannot be traced.
        return None
