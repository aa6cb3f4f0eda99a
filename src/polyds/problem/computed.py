"""What one problem takes from the solution of another: a flow, or initial values."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.polynomial.polynomial import polyvander

from polyds.common.arrays import Array
from polyds.errors import ProblemError
from polyds.problem.fields import Field, Places


@dataclass(frozen=True, eq=False)
class Flow:
    """A flux as polynomials in each cell, and on each side.

    Attributes:
        centers, frames: (cells, 2) and (cells, 2, 2); (ξ, η) = frame (x − center).
        inside: (cells, 3, i, j), the coefficients of ξ^i η^j in b's two components, and in the rate
            at which water leaves through the cell's sinks.
        moments: (corners, j), ∫ b·ν P_j on each side.
    """

    centers: Array
    frames: Array
    inside: Array
    moments: Array
    _last: list[tuple[Places, Array]] = field(default_factory=list, init=False)

    def values(self, at: Places) -> Array:
        """(3, rows, points). Each entry of the dispersion asks for the same again."""
        for last, values in self._last[:1]:
            if last.x is at.x and last.y is at.y and last.cells is at.cells:
                return values
        local = np.stack([at.x, at.y], axis=1) - self.centers[at.cells, :, None]
        powers = polyvander(self.frames[at.cells] @ local, self.inside.shape[2] - 1)
        by_eta = powers[:, None, 0] @ self.inside[at.cells]
        values = np.einsum("ckpj,cpj->kcp", by_eta, powers[:, 1])
        self._last[:] = [(at, values)]
        return np.asarray(values)

    def through(self, corners: Array, z: Array) -> Array:
        """b·ν per dz on these sides, as the polynomial that has the flow's moments."""
        degrees = np.arange(self.moments.shape[1])
        return (legvander(z, degrees[-1]) @ (self.moments[corners] * (degrees + 0.5))[..., None])[
            ..., 0
        ]


def flow_fields(flow: Flow) -> list[Field]:
    """b's two components, and the sinks if there are any."""
    return [FlowField(flow, k) for k in range(3 if flow.inside[:, 2].any() else 2)]


class FlowField(Field):
    """One of the three values of a flow."""

    def __init__(self, flow: Flow, component: int) -> None:
        super().__init__("velocity")
        self.flow, self._component = flow, component

    def values(self, at: Places) -> Array:
        return self.flow.values(at)[self._component]

    def derivative(self, axis: int) -> Field:
        raise ProblemError(
            "velocity: a source cannot be derived from `exact` in a computed flow; give `source`"
        )


class SampledField(Field):
    def __init__(self, key: str, sample: Callable[[Places], Array] | None) -> None:
        """Without a way to `sample` it, it stands for a problem that is not solved yet."""
        super().__init__(key)
        self._sample = sample

    def values(self, at: Places) -> Array:
        if self._sample is None:
            raise ProblemError(
                f"{self.key}: comes from another problem, which only a solve provides"
            )
        return self._sample(at)
