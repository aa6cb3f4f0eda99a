"""The range of a formula on pieces of edges.

Interval arithmetic alone cannot show that x² + y² stays 1 on an arc. So wherever it shows that a
part of the formula is smooth, that part's range is taken from samples and their second differences.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.formulas.enclosure import Enclosure, enclose, rule_of
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.functions import FUNCTIONS, Expression

SAMPLES = np.linspace(0, 1, 17)
LESS, _, EQUAL = COMPARISONS = tuple(FUNCTIONS[name] for name in ("<", "<=", "=="))
_formula = lru_cache(maxsize=1024)(Formula)


def values_at(node: Expression, points: Array) -> Array:
    return _formula(node)(points[..., 0], points[..., 1])


@lru_cache(maxsize=1024)
def gap_of(comparison: Expression) -> Expression:
    """Its left side less its right side."""
    return comparison.args[0] - comparison.args[1]


def range_of(
    node: Expression, points: Array, compare: Callable[[Expression], Enclosure]
) -> Enclosure:
    """On each row of evenly spaced `points` (pieces, samples, 2). `compare` decides comparisons."""
    if isinstance(node, COMPARISONS):
        return compare(node)
    is_plain = not node.has(*COMPARISONS)
    if is_plain and (points.shape[1] == 1 or node.is_Number):
        values = values_at(node, points[:, 0])
        return Enclosure(values, values, np.zeros(len(points)))
    if node.is_Atom or node.is_Pow:
        bends = np.diff(points, 2, axis=1)
        hull = np.hstack([points, points[:, 1:-1] - bends, points[:, 1:-1] + bends])
        found = enclose(node, hull[..., 0], hull[..., 1])
    else:
        found = rule_of(node)(*(range_of(part, points, compare) for part in node.args))
    return _narrowed(found, values_at(node, points)) if is_plain else found


def _narrowed(found: Enclosure, values: Array) -> Enclosure:
    pad = np.abs(np.diff(values, 2)).max(axis=1)
    low = np.minimum(values.min(axis=1), values[:, 1:-1].min(axis=1) - pad)
    high = np.maximum(values.max(axis=1), values[:, 1:-1].max(axis=1) + pad)
    is_smooth = (found.rough == 0) & np.isfinite(pad)
    return Enclosure(
        np.where(is_smooth, low, found.low), np.where(is_smooth, high, found.high), found.rough
    )
