"""Convergence rates, and whether they are what the theory gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import log
from statistics import linear_regression
from typing import Any

Row = Mapping[str, Any]
LOW, ROUNDING = "well under theory", "reached rounding"
# Two meshes whose sizes differ by less than this say nothing about a rate.
_LEAST_STEP = log(1.02)
# What the basis functions lose on any mesh, and the precision of a float.
_BASIS_ROUNDING, _EPSILON = 1e-12, 2e-16
# Coarse meshes may fall short of the theory's rate: by this share of it, and by this much more.
_RATE_SHARE, _RATE_MARGIN = 0.95, 0.25


def theoretical_rate(method: str, order: int, quantity: str) -> int:
    lower = quantity == "p_h1" or (method == "mixed_reduced" and quantity != "u_l2")
    return order if lower else order + 1


def fitted_rate(rows: Sequence[Row]) -> float | None:
    """The slope of log(relative error) against log h, by least squares."""
    usable = [row for row in rows if 0 < row["relative_error"] < float("inf")]
    sizes = [log(row["h"]) for row in usable]
    if not sizes or max(sizes) - min(sizes) < _LEAST_STEP:
        return None
    return linear_regression(sizes, [log(row["relative_error"]) for row in usable]).slope


def at_rounding(row: Row) -> bool:
    """Whether an error is as small as rounding may make it, for its condition number."""
    condition = row["dofs"] * (row["order"] + 1)
    return row["error"] <= row["scale"] * (_BASIS_ROUNDING + _EPSILON * condition)


@dataclass(frozen=True)
class Verdict:
    """`rate` is fitted to the levels before rounding took over; `flag` is "", LOW or ROUNDING."""

    rate: float | None
    theory: int
    flag: str

    @property
    def is_low(self) -> bool:
        return self.flag == LOW


def judge(levels: Sequence[Row]) -> Verdict:
    """For one quantity of one method and order on one family."""
    rows = sorted(levels, key=lambda row: -row["h"])
    theory = theoretical_rate(rows[0]["method"], rows[0]["order"], rows[0]["quantity"])
    enough = _RATE_SHARE * theory - _RATE_MARGIN

    def stalls(last: int) -> bool:
        step = fitted_rate(rows[max(last - 1, 0) : last + 1])
        return at_rounding(rows[last]) and (step is None or step < enough or at_rounding(rows[0]))

    clean = [row for index, row in enumerate(rows) if not stalls(index)]
    rate = fitted_rate(clean)
    if rate is not None and rate < enough and not at_rounding(clean[-1]):
        return Verdict(rate, theory, LOW)
    return Verdict(rate, theory, ROUNDING if len(clean) < len(rows) else "")
