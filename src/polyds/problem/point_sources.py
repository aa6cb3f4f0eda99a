"""Sources that act at one point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyds.common.names import check_keys, shorten
from polyds.errors import ProblemError
from polyds.problem.coefficients import Text
from polyds.problem.formulas.formula import Formula
from polyds.problem.parameters import with_constants


@dataclass(frozen=True)
class PointSource:
    """A positive rate adds to the domain."""

    name: str
    at: tuple[float, float]
    rate: Text

    def rate_at(self, time: float) -> float:
        rate = float(self.rate.formula(np.zeros(1), np.zeros(1), t=time)[0])
        if not np.isfinite(rate):
            raise ProblemError(f"point_sources.{self.name}.rate: is NaN or infinite")
        return rate


def parse_point_sources(given: Any) -> list[PointSource]:
    """From `{name: {at: [x, y], rate: q}}`."""
    if not isinstance(given, Mapping):
        raise ProblemError(f"point_sources: expected sources by name, not {shorten(given)}")
    return [_parse(str(name), options) for name, options in given.items()]


def _parse(name: str, options: Any) -> PointSource:
    key = f"point_sources.{name}"
    if isinstance(options, Mapping):
        check_keys(options, ("at", "rate"), key, ProblemError)
    if not isinstance(options, Mapping) or len(options) != 2:
        raise ProblemError(f"{key}: expected {{at: [x, y], rate: q}}, not {shorten(options)}")
    at = with_constants(options["at"], f"{key}.at")
    try:
        x, y = np.array(at, dtype=float).reshape(2).tolist()
    except (TypeError, ValueError):
        x = y = np.nan
    if not np.isfinite([x, y]).all():
        raise ProblemError(f"{key}.at: expected [x, y], not {shorten(options['at'])}")
    rate, key = options["rate"], f"{key}.rate"
    return PointSource(name, (x, y), Text(key, 0, rate, Formula.parse_uniform(rate, key)))
