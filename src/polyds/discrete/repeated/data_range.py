"""The range of p that the data allow, by the maximum principle.

A constant bounds p from below if it starts below p and nothing draws on it: no source, reaction,
flow or rule. The same holds from above.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.assembler import Assembler
from polyds.discrete.discretization import Discretization
from polyds.discrete.outline import edge_places
from polyds.elements.quadrature import gauss
from polyds.errors import ProblemError
from polyds.problem.fields import Places

# Down and up, for the lower and the upper bound.
_OUTWARDS = np.array([-1.0, 1.0])
# A sum under this share of its terms is zero, but for rounding and quadrature.
_CANCELLED = 1e-8


class DataRange:
    """It widens with each moment's data that it is shown.

    Attributes:
        levels: (2,), the least and the greatest initial, Dirichlet or Robin value.
    """

    def __init__(self, assembler: Assembler, initial: Array | None) -> None:
        """A steady problem has no `initial` values."""
        self._assembler, self._is_steady = assembler, initial is None
        self.levels = np.array([np.inf, -np.inf])
        # How fast sources can move each bound. It is infinite once there is no such bound.
        self._drifts = np.zeros(2)
        self._flow: tuple[Array, bool] | None = None
        if initial is not None:
            self._widen(initial)

    def at(self, time: float) -> Array:
        """The bounds (2,), of which either may be infinite."""
        holds = np.isfinite(self._drifts)
        moved = self.levels + _OUTWARDS * time * np.where(holds, self._drifts, 0.0)
        return np.where(holds, moved, _OUTWARDS * np.inf)

    def include(self, now: Discretization) -> None:
        conditions, equation = now.conditions, now.equation
        if np.isinf(self._drifts).all() and not equation.in_p:
            return
        if conditions.is_dirichlet.any():
            self._widen(conditions.pressures(conditions.z)[conditions.is_dirichlet])
        if not conditions.is_nonlinear:
            is_robin = conditions.alpha > 0
            self._widen(-conditions.beta[is_robin] / conditions.alpha[is_robin])
        for number, bc in enumerate(conditions.bcs):
            if bc.follows_flow:
                own = conditions.owners == number
                values = bc.value(now.mesh, equation, conditions.places(conditions.z)[own])
                self._widen(
                    values[
                        equation.outflow_of_water(
                            edge_places(now.mesh, conditions.corners[own], conditions.z)
                        )
                        < 0
                    ]
                )
        if equation.has_reaction:
            self._widen(np.zeros(1))
        # A steady problem may have several solutions if its sources depend on p.
        has_branches = conditions.is_nonlinear or equation.in_p - {"diffusion", "storage"}
        if not np.isfinite(self.levels).all() or (self._is_steady and has_branches):
            self._drifts[:] = np.inf
        source = cache(lambda p: self._assembler.source_values(now, np.array(p)))
        for side in np.flatnonzero(np.isfinite(self._drifts)):
            try:
                drift = self._drift(now, self.levels[side], _OUTWARDS[side], source)
            except ProblemError:
                drift = np.inf
            self._drifts[side] = max(self._drifts[side], drift)

    def _widen(self, values: Array) -> None:
        low, high = self.levels
        self.levels = np.array([values.min(initial=low), values.max(initial=high)])

    def _drift(
        self, now: Discretization, level: float, sign: float, source: Callable[[float], Array]
    ) -> float:
        """How fast the data push a uniform p at this level outwards. `source` gives f for a p."""
        equation, assembler = now.equation, self._assembler
        conditions = now.conditions.about(np.full(now.conditions.alpha.shape, level), False)
        carried, is_free_of_divergence = self._carried(now, level)
        terms = np.array([carried * level, -conditions.alpha * level, -conditions.beta])
        pushes = sign * terms.sum(axis=0) > _CANCELLED * np.abs(terms).max(axis=(0, 2))[:, None]
        # Where the flow runs along a wall, rounding leaves a trace of it across.
        pushes &= np.abs(terms.sum(axis=0)) > _CANCELLED * np.abs(terms[0]).max()
        if pushes[~conditions.is_dirichlet].any() or not (is_free_of_divergence or level == 0):
            return np.inf
        if not (now.source_parts or equation.has_reaction) and now.source.is_zero:
            return 0.0
        # One push is enough to end a bound, and the centroids show most at little cost.
        at = Places.centroids_of(now.mesh).with_p(np.array(level))
        depends = conditions.is_nonlinear or equation.in_p - {"diffusion"}
        cannot_drift = self._is_steady or depends or equation.has_velocity
        if cannot_drift and not equation.has_reaction and (sign * equation.source(at) > 0).any():
            return np.inf
        # Both bounds share the values of an f that does not depend on p.
        gains = sign * source(level if "source" in equation.in_p else 0.0)
        at = assembler.places.with_p(np.array(level))
        if equation.has_reaction:
            reaction = equation.reaction(at)[:, 0]
            gains -= sign * reaction * level
            if reaction.min() < 0 and (self._is_steady or gains.max() > 0 or self._drifts.any()):
                return np.inf
        if (most := gains.max()) <= 0:
            return 0.0
        if cannot_drift:
            return np.inf
        if storage := equation.fields("storage")[0].constant:
            return float(most / storage)
        with np.errstate(divide="ignore"):
            return float((gains[gains > 0] / equation.storage(at)[gains > 0, 0]).max())

    def _carried(self, now: Discretization, level: float) -> tuple[Array, bool]:
        """b·ν at the points of the rules, and whether b is free of divergence."""
        if not now.equation.has_velocity:
            return np.zeros(now.conditions.alpha.shape), True
        if self._flow is None or any(f.variables for f in now.equation.fields("velocity")):
            self._flow = _flow(now, level)
        return self._flow


def _flow(now: Discretization, level: float) -> tuple[Array, bool]:
    mesh, ruled = now.mesh, now.conditions.corners
    corners = np.arange(len(mesh.indices))
    z, weights = gauss(len(now.conditions.z))
    at = replace(
        edge_places(mesh, corners, z), p=np.full((len(corners), len(z)), level), across=None
    )
    flows = now.equation.outflow_of_water(at)
    density = now.equation.density(at.x)
    outflows, across = flows * density @ weights, mesh.corners_across(corners)
    is_inner = across != corners
    # What an inner line takes of the water is its condition's concern.
    is_plain = is_inner & ~np.isin(mesh.corner_edges, mesh.corner_edges[ruled])
    left = np.append(
        np.bincount(mesh.corner_cells, outflows), (outflows + outflows[across])[is_plain]
    )
    normal = (flows + flows[across, ::-1] * is_inner[:, None]) / np.hypot(
        *at.normals.transpose(1, 0, 2)
    )
    return normal[ruled], bool(np.abs(left).max() <= _CANCELLED * np.abs(flows * density).max())
