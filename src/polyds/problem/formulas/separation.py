"""An expression as a sum of products g(t) h(x, y), whose h need be integrated only once."""

from collections.abc import Callable, Iterable
from itertools import product
from math import prod
from typing import TypeVar

import sympy

from polyds.problem.formulas.functions import Expression, P, T

Part = TypeVar("Part")
Joined = TypeVar("Joined")
_MOST_PRODUCTS = 64


def separate(expression: Expression) -> dict[Expression, Expression] | None:
    """The h for each g, or None if it has no such form."""
    if expression.has(P):
        return None
    if not expression.has(T):
        return {sympy.S.One: expression}
    if expression.free_symbols == {T}:
        return {expression: sympy.S.One}
    if expression.is_Add:
        terms = [separate(term) for term in expression.args]
        pairs = None if None in terms else [pair for own in terms for pair in (own or {}).items()]
    elif expression.is_Mul:
        pairs = multiplied(map(separate, expression.args), lambda own: sympy.Mul(*own))
    elif expression.is_Pow and expression.exp.is_Number and float(expression.exp) in range(2, 7):
        factors = [separate(expression.base)] * int(expression.exp)
        pairs = multiplied(factors, lambda own: sympy.Mul(*own))
    else:
        return None
    parts: dict[Expression, Expression] = {}
    for g, h in pairs or []:
        parts[g] = parts.get(g, sympy.S.Zero) + h
    return parts or None


def multiplied(
    factors: Iterable[dict[Expression, Part] | None], join: Callable[[list[Part]], Joined]
) -> list[tuple[Expression, Joined]] | None:
    """The terms of a product of separated sums; None if one is not, or if they are too many."""
    given = list(factors)
    sums = [own.items() for own in given if own is not None]
    if len(sums) < len(given) or prod(map(len, sums)) > _MOST_PRODUCTS:
        return None
    return [
        (sympy.Mul(*(g for g, _ in pairs)), join([h for _, h in pairs])) for pairs in product(*sums)
    ]
