"""When rounding, and not the mesh, sets the error bound, so that refining should stop."""

import math
from typing import Any

import numpy as np

from polyds.solution.bound.total import BoundTerms

_NEAR_ROUNDING, _NOISE_OF_A_CONSTANT = 1e-7, 1e-9
# A ratio of level to range, or of two conductivities, that is worth naming as a cause of noise.
_LARGE_RATIO = 1e4
# Where noise is this share of the bound, refining follows the noise.
_SHARE_OF_NOISE = 0.3


class Noise:
    """It follows the bound's terms for rounding from step to step."""

    def __init__(self) -> None:
        self._sizes: list[float] = []

    def reason(self, terms: BoundTerms, history: list[dict[str, Any]], target: float) -> str:
        """Why the bound will not reach the target, or nothing. Call it once for each step."""
        self._sizes.append(terms.rounding + terms.imbalance)
        if not (_is_stalled(history) or _is_in_noise(self._sizes, terms.bound.total, target)):
            return ""
        return (
            f"rounding keeps the bound from falling{_cause_of_noise(terms)}, so it is at the "
            "limit of precision"
        )


def is_constant(terms: BoundTerms) -> bool:
    """Whether the data make p a constant, which has no energy to measure the bound against."""
    cells, conditions = terms.cells, terms.conditions
    noise = (
        _NOISE_OF_A_CONSTANT
        * cells.levels.max()
        * np.sqrt((cells.greatest * terms.ds.space.densities).max())
    )
    if max(terms.bound.total, terms.norm) > noise or cells.has_source:
        return False
    is_robin = conditions.alpha > 0
    given = [level.values.ravel() for level in terms.data.levels]
    values = np.concatenate([*given, -conditions.beta[is_robin] / conditions.alpha[is_robin]])
    is_uniform = len(values) == 0 or np.ptp(values) <= 4 * np.spacing(np.abs(values).max())
    return bool(is_uniform and not conditions.beta[~is_robin].any())


def _is_in_noise(noises: list[float], total: float, target: float) -> bool:
    """Whether rounding is much of the bound, is over the target, and has twice not fallen."""
    is_large = noises[-1] > max(target, _SHARE_OF_NOISE * total)
    return is_large and len(noises) > 2 and noises[-1] >= noises[-2] >= noises[-3]


def _cause_of_noise(terms: BoundTerms) -> str:
    cells = terms.cells
    level, anisotropy = cells.levels.max(), (cells.greatest / cells.least).max()
    ratios = {
        f"the level of p, {level:.3g}, is large beside its differences": level
        / max(np.ptp(cells.levels), np.spacing(level)),
        "the diffusion has a contrast of {:.1e}": cells.least.max() / cells.least.min(),
        "the diffusion has an anisotropy of {:.1e}": anisotropy,
    }
    causes = [cause.format(ratio) for cause, ratio in ratios.items() if ratio > _LARGE_RATIO]
    return f" ({' and '.join(causes)})" if causes else ""


def _is_stalled(history: list[dict[str, Any]]) -> bool:
    """Whether a small bound has not halved since the mesh had a tenth of its cells."""
    last = history[-1]
    earlier = [entry["bound"] for entry in history if 10 * entry["cells"] <= last["cells"]]
    is_small = last["relative_bound"] < _NEAR_ROUNDING
    return is_small and last["bound"] > min(earlier, default=math.inf) / 2
