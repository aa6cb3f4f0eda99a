"""The functions and operators that a formula may use: NumPy for values, SymPy for derivatives.

SymPy sees each function as an opaque one with a derivative rule. Its own versions rewrite their
arguments (exp(x − 1000.0) becomes 0 · exp(x)), and differentiate kinks into Dirac deltas.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy
from scipy import special

from polyds.common.limits import MAX_EXPONENT

Expression = Any
X, Y, T, P = VARIABLES = sympy.symbols("x y t p")
# A derivative along the axes 0 and 1 is in space.
TIME, PRESSURE = 2, 3
CONSTANTS = {"pi": np.pi, "e": np.e}
FUNCTIONS: dict[str, Any] = {}


def _define(name: str, value: Callable[..., Any], *partials: Callable[..., Expression]) -> Any:
    """Register a function, with its partial derivative in each argument."""

    def fdiff(self: Expression, argindex: int = 1) -> Expression:
        return sympy.sympify(partials[argindex - 1](*self.args), strict=True)

    members = {"fdiff": fdiff, "arity": len(partials), "value": staticmethod(value)}
    members["_should_evalf"] = classmethod(lambda cls, argument: -1)
    FUNCTIONS[name] = type(f"polyds_{name}", (sympy.Function,), members)
    return FUNCTIONS[name]


def _zero(*_: Expression) -> int:
    return 0


sin: Any = _define("sin", np.sin, lambda a: cos(a))
cos: Any = _define("cos", np.cos, lambda a: -sin(a))
tan: Any = _define("tan", np.tan, lambda a: 1 + tan(a) ** 2)
sinh: Any = _define("sinh", np.sinh, lambda a: cosh(a))
cosh: Any = _define("cosh", np.cosh, lambda a: sinh(a))
tanh: Any = _define("tanh", np.tanh, lambda a: 1 - tanh(a) ** 2)
exp: Any = _define("exp", np.exp, lambda a: exp(a))
sqrt: Any = _define("sqrt", np.sqrt, lambda a: 0.5 / sqrt(a))
cbrt: Any = _define("cbrt", np.cbrt, lambda a: cbrt(a) ** -2 / 3)
sign: Any = _define("sign", np.sign, _zero)
floor: Any = _define("floor", np.floor, _zero)
hypot: Any = _define("hypot", np.hypot, lambda a, b: a / hypot(a, b), lambda a, b: b / hypot(a, b))
where: Any = _define("where", np.where, _zero, _zero, _zero)
_define("asin", np.arcsin, lambda a: 1 / sqrt(1 - a**2))
_define("acos", np.arccos, lambda a: -1 / sqrt(1 - a**2))
_define("atan", np.arctan, lambda a: 1 / (1 + a**2))
_define("atan2", np.arctan2, lambda a, b: b / (a**2 + b**2), lambda a, b: -a / (a**2 + b**2))
_define("asinh", np.arcsinh, lambda a: 1 / sqrt(a**2 + 1))
_define("acosh", np.arccosh, lambda a: 1 / sqrt(a**2 - 1))
_define("atanh", np.arctanh, lambda a: 1 / (1 - a**2))
_define("log", np.log, lambda a: 1 / a)
_define("log2", np.log2, lambda a: 1 / (a * float(np.log(2))))
_define("log10", np.log10, lambda a: 1 / (a * float(np.log(10))))
_define("erf", special.erf, lambda a: float(2 / np.sqrt(np.pi)) * exp(-(a**2)))
_define("erfc", special.erfc, lambda a: float(-2 / np.sqrt(np.pi)) * exp(-(a**2)))
_define("abs", np.abs, sign)
_define("ceil", np.ceil, _zero)
_define("heaviside", lambda a: np.heaviside(a, 0.5), _zero)
_define("mod", np.mod, lambda a, b: 1, lambda a, b: -floor(a / b))
_define("min", np.minimum, lambda a, b: less(a, b), lambda a, b: 1 - less(a, b))
_define("max", np.maximum, lambda a, b: less(b, a), lambda a, b: 1 - less(b, a))
NAMES = (*FUNCTIONS, "piecewise", "pow")
ALIASES = {"ln": "log", "Abs": "abs", "Min": "min", "Max": "max", "Piecewise": "piecewise"}
ALIASES |= {f"arc{name[1:]}": name for name in NAMES if name.startswith(("as", "ac", "at"))}
ALIASES |= {"Heaviside": "heaviside", "minimum": "min", "maximum": "max"}

# Conditions are 0 or 1. Those that allow equality take a tolerance when they are evaluated.
less: Any = _define("<", lambda a, b: 1.0 * (a < b), _zero, _zero)
_define("<=", lambda a, b, slack=0.0: 1.0 * (a <= b + slack), _zero, _zero)
_define("==", lambda a, b, slack=0.0: 1.0 * (np.abs(a - b) <= slack), _zero, _zero)
_define("and", lambda a, b: 1.0 * np.logical_and(a, b), _zero, _zero)
_define("or", lambda a, b: 1.0 * np.logical_or(a, b), _zero, _zero)
_define("not", lambda a: 1.0 * np.logical_not(a), _zero)
# Brackets that SymPy cannot open. It would turn (x/1e-6)^60 into 1e360 x^60, which overflows.
bracket: Any = _define("()", lambda a: a, lambda a: 1)
COMPARISONS = tuple(FUNCTIONS[name] for name in ("<=", "=="))

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "pos": operator.pos,
    "pow": operator.pow,
}


def number(value: float) -> Expression:
    """A float, never an exact number that could grow without bound; ValueError if not finite."""
    if not np.isfinite(value):
        raise ValueError("a constant part of it is NaN or infinite (too large, or undefined)")
    return sympy.Float(float(value)) if value != 0 else sympy.S.Zero


def apply(name: str, *arguments: Expression) -> Expression:
    """A function or operator of expressions. Constant parts are folded in floating point."""
    if name in (">", ">="):
        return apply(name.replace(">", "<"), *arguments[::-1])
    if name == "!=":
        return apply("not", apply("==", *arguments))
    if name in ("min", "max", "and", "or") and len(arguments) > 2:
        return reduce(lambda a, b: apply(name, a, b), arguments)
    arity = FUNCTIONS[name].arity if name in FUNCTIONS else 2 - (name in ("neg", "pos"))
    if len(arguments) != arity:
        raise ValueError(f"{name} takes {arity} argument(s), not {len(arguments)}")
    if name == "pow" and arguments[1].is_Number and abs(arguments[1]) > MAX_EXPONENT:
        raise ValueError(f"the power {float(arguments[1]):g} is over the limit of {MAX_EXPONENT}")
    if all(argument.is_Number for argument in arguments):
        numeric = _OPERATORS[name] if name in _OPERATORS else FUNCTIONS[name].value
        with np.errstate(all="ignore"):
            return number(numeric(*(np.float64(argument) for argument in arguments)))
    if name == "/" and arguments[1].is_zero:
        raise ValueError("it divides by zero")
    if name == "pow" and arguments[0].is_Mul:
        arguments = (bracket(arguments[0]), arguments[1])
    if name == "pow" and arguments[1].is_Number and float(arguments[1]).is_integer():
        return arguments[0] ** int(arguments[1])
    return (_OPERATORS[name] if name in _OPERATORS else FUNCTIONS[name])(*arguments)
