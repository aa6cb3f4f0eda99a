"""From the text of a formula to an expression. The text is parsed, and never run as Python."""

import ast
import re
import warnings
from functools import lru_cache
from typing import Any

from sympy import Symbol

from polyds.common.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH
from polyds.common.names import shorten, suggest
from polyds.problem.formulas.functions import (
    ALIASES,
    CONSTANTS,
    NAMES,
    VARIABLES,
    Expression,
    apply,
    number,
)
from polyds.problem.formulas.interpolants import Interpolant

_SYMBOLS = {symbol.name: symbol for symbol in VARIABLES}
_SPELLINGS = {"^": "**", "&&": " and ", "||": " or ", "&": " and ", "|": " or ", "π": "pi"}
_SPELLINGS |= {"−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "**2", "³": "**3"}
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "pow",
    ast.Mod: "mod",
    ast.USub: "neg",
    ast.UAdd: "pos",
    ast.Not: "not",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


class Parametrised(str):
    """Text in which, if it is read as a formula, these names are numbers, symbols or functions."""

    parameters: tuple[tuple[str, Any], ...] = ()

    def __str__(self) -> str:
        return self


def parse(text: str) -> Expression:
    """Raises ValueError with the cause."""
    return _parse(text, text.parameters if isinstance(text, Parametrised) else ())


@lru_cache(maxsize=256)
def _parse(text: str, parameters: tuple[tuple[str, Any], ...]) -> Expression:
    if len(text) > MAX_FORMULA_LENGTH:
        raise ValueError(f"it has {len(text)} characters, over the limit of {MAX_FORMULA_LENGTH}")
    for written, meant in _SPELLINGS.items():
        text = text.replace(written, meant)
    text = re.sub(r"(?<![\w.])([\d.][\d._]*)[dD](?=[+-]?\d)", r"\1e", " ".join(text.split()))
    if "#" in text:
        raise ValueError("'#' is not allowed")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(text, mode="eval")
    except SyntaxError as error:
        place = f" near {text[max(error.offset - 4, 0) :][:16]!r}" if error.offset else ""
        hint = "; write products with *, and equality with ==" if "invalid" in error.msg else ""
        raise ValueError(f"{error.msg.split('.')[0]}{place}{hint}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"it is nested deeper than the limit of {MAX_FORMULA_DEPTH}") from None
    return _convert(tree.body, 1, CONSTANTS | dict(parameters))


def _convert(node: ast.expr, depth: int, constants: dict[str, Any]) -> Expression:
    if depth > MAX_FORMULA_DEPTH:
        raise ValueError(f"it is nested deeper than the limit of {MAX_FORMULA_DEPTH}")

    def convert(child: ast.expr) -> Expression:
        return _convert(child, depth + 1, constants)

    match node:
        case ast.Constant(value=int() | float() as value):
            return number(float(value) if abs(value) < 1e308 else float("inf"))
        case ast.Name(id=name):
            return _symbol(name, constants)
        case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], convert(node.operand))
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            # A long sum is a deep tree, but no deep nesting: walk down its left side in a loop.
            steps = []
            while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
                steps.append((_OPERATORS[type(node.op)], node.right))
                node = node.left
                if steps[-1][0] in ("pow", "mod"):
                    break
            result = convert(node)
            for name, operand in reversed(steps):
                result = apply(name, result, convert(operand))
            return result
        case ast.BoolOp(op=op):
            return apply(_OPERATORS[type(op)], *map(convert, node.values))
        case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
            terms = [convert(term) for term in (node.left, *node.comparators)]
            tests = [apply(_OPERATORS[type(op)], *terms[i : i + 2]) for i, op in enumerate(ops)]
            return tests[0] if len(tests) == 1 else apply("and", *tests)
        case ast.IfExp():
            return apply("where", convert(node.test), convert(node.body), convert(node.orelse))
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return _call(ALIASES.get(name, name), node.args, depth + 1, constants)
    hint = "; write decimals with a point" if isinstance(node, ast.Tuple) else ""
    raise ValueError(f"{shorten(ast.unparse(node))} is not allowed in a formula{hint}")


def _symbol(name: str, constants: dict[str, Any]) -> Expression:
    if name in constants:
        value = constants[name]
        if isinstance(value, Interpolant):
            raise ValueError(f"'{name}' is a function; give it an argument, as in {name}(t)")
        return value if isinstance(value, Symbol) else number(value)
    if name not in _SYMBOLS:
        raise ValueError(f"unknown symbol '{name}'. {suggest(name, [*_SYMBOLS, *constants])}")
    return _SYMBOLS[name]


def _call(
    name: str, arguments: list[ast.expr], depth: int, constants: dict[str, Any]
) -> Expression:
    own = {key: value for key, value in constants.items() if isinstance(value, Interpolant)}
    if name in own:
        if len(arguments) != 1:
            raise ValueError(f"{name} takes 1 argument, not {len(arguments)}")
        return own[name].of(_convert(arguments[0], depth, constants))
    if name not in NAMES:
        raise ValueError(f"unknown function '{name}'. {suggest(name, [*own, *NAMES])}")
    if name != "piecewise":
        return apply(name, *(_convert(argument, depth, constants) for argument in arguments))
    result = None
    for level, argument in reversed(list(enumerate(arguments))):
        match argument, result:
            case ast.Tuple(elts=[value, ast.Constant(value=True)]), None:
                result = _convert(value, depth + level, constants)
            case ast.Tuple(elts=[value, test]), _ if result is not None:
                result = apply(
                    "where",
                    _convert(test, depth, constants),
                    _convert(value, depth + level, constants),
                    result,
                )
            case _, None if not isinstance(argument, ast.Tuple):
                result = _convert(argument, depth + level, constants)
            case _:
                result = None
                break
    if result is None:
        raise ValueError("write piecewise((value, condition), ..., (value, True))")
    return result
