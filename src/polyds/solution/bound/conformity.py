"""How far p_h is from the continuous functions that have the right Dirichlet data."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legder, legvander

from polyds.common.arrays import Array
from polyds.discrete.conditions import Conditions
from polyds.elements.quadrature import gauss
from polyds.solution.bound.edges import unruled_curves
from polyds.solution.bound.wedges import Wedges, on_sides
from polyds.solution.panels import (
    DEGREE,
    NODES,
    NOISE,
    PARTS,
    DirichletData,
    Panels,
    to_legendre,
)
from polyds.solution.result import Result

_Z, _WEIGHTS = gauss(DEGREE + 2)
_SLOWEST_DECAY = 0.997


def interpolated(values: Array, z: Array) -> tuple[Array, Array]:
    """The polynomials with these values at `NODES`, and their slopes, at z."""
    coefficients = values @ to_legendre()
    slopes = coefficients @ _differentiation() @ legvander(z, DEGREE - 1).T
    return coefficients @ legvander(z, DEGREE).T, slopes


@cache
def _differentiation() -> Array:
    return legder(np.eye(DEGREE + 1), axis=1)


def without_ends(values: Array) -> Array:
    """Values at `NODES`, less the linear function with the same ends."""
    return values - values[:, :1] - (values[:, -1:] - values[:, :1]) * (NODES + 1) / 2


class Lifts:
    """The function w for which p_h + w is conforming, wedge by wedge.

    Attributes:
        corners, traces: the sides on which w is not zero, and its polynomial part at their `NODES`.
        norms: the energy norm of w in the wedge of each of them, or more.
        missed: for each of them, by how much p_h misses the Dirichlet data at its vertices.
    """

    def __init__(
        self, ds: Result, conditions: Conditions, data: DirichletData, contrast: Array
    ) -> None:
        """In each cell, an energy may be `contrast` times that at the samples of D."""
        self._ds, self._contrast = ds, contrast
        # What no polynomial follows: sides, and for each panel its z, its values and its width.
        self._rests: list[tuple[Array, Array, Array, float]] = []
        parts = [self._on_curves(conditions)]
        if data.levels:
            corners = conditions.corners[data.levels[0].rows]
            across = ds.mesh.corners_across(corners)
            parts.append(self._on_dirichlet(data, corners, np.ones(len(corners), bool), 1))
            if (across != corners).any():
                parts.append(self._on_dirichlet(data, across, across != corners, -1))
        self.corners, self.traces, self.norms, self.missed = map(
            np.concatenate, zip(*parts, strict=True)
        )

    def integral(self, weight: Callable[[Array, Array], Array]) -> float:
        """∫ w × weight dz on the sides. `weight` takes corners and z, and is smooth on each."""
        total = 0.0
        whole = self.corners, np.tile(NODES, (len(self.corners), 1)), self.traces, 2.0
        for corners, z, values, width in (whole, *self._rests):
            if len(corners):
                sides, owners = np.unique(corners, return_inverse=True)
                weights = (weight(sides, NODES) @ to_legendre())[owners, :, None]
                products = values * (legvander(z, DEGREE) @ weights)[..., 0]
                total += width * (products @ to_legendre()[:, 0]).sum()
        return float(total)

    def _energy(self, corners: Array, z: Array, values: Array, slopes: Array, dz: Array) -> Array:
        if len(corners) == 0:
            return np.zeros(0)
        wedges = Wedges.of(self._ds.mesh, corners, z)
        energies = wedges.lift_energy(self._ds.equation, values, slopes, dz)
        return energies * self._contrast[wedges.cells]

    def _whole(self, corners: Array, traces: Array) -> Array:
        return self._energy(corners, _Z, *interpolated(traces, _Z), 2 * _WEIGHTS)

    def _on_curves(self, conditions: Conditions) -> tuple[Array, ...]:
        """The two sides of a curve meet in between, and both go to the level of a well."""
        ds, mesh, lines = self._ds, self._ds.mesh, conditions.lines
        is_curved = mesh.side_bulges.find(conditions.corners)[0]
        rows = np.flatnonzero(is_curved & ~conditions.is_dirichlet & ~lines.is_cut)
        corners = np.append(conditions.corners[rows], unruled_curves(mesh, conditions))
        is_tied, has_energy = np.zeros((2, len(corners)), dtype=bool)
        is_tied[: len(rows)] = conditions.is_tied[rows]
        has_energy[: len(rows)] = conditions.alpha[rows].any(axis=1) | lines.is_conductive[rows]
        across = mesh.corners_across(corners)
        inner = across != corners
        wells, shared = (
            np.append(corners[is_tied], across[is_tied & inner]),
            inner & ~is_tied,
        )
        to_level = -without_ends(on_sides(ds, wells, NODES))
        first, second = corners[shared], across[shared]
        jumps = without_ends(on_sides(ds, second, -NODES) - on_sides(ds, first, NODES))
        here, there = self._whole(first, jumps), self._whole(second, jumps[:, ::-1])
        # On a Robin or conductive edge, the norm takes the first side's trace, so that one stays.
        share = np.where(has_energy[shared], 0, there / (here + there + 1e-300))
        traces = [to_level, share[:, None] * jumps, (share[:, None] - 1) * jumps[:, ::-1]]
        energies = np.concatenate(
            [self._whole(wells, to_level), share**2 * here, (1 - share) ** 2 * there]
        )
        sides = np.concatenate([wells, first, second])
        return sides, np.vstack(traces), np.sqrt(energies), 0 * energies

    def _on_dirichlet(
        self, data: DirichletData, corners: Array, chosen: Array, sign: int
    ) -> tuple[Array, ...]:
        """On one side of the `chosen` Dirichlet edges, which runs along z or against it."""
        whole = data.levels[0]
        held = whole.values.copy()
        held[chosen] = on_sides(self._ds, corners[chosen], sign * NODES)
        missed = np.abs(whole.values - held)[:, [0, -1]].max(axis=1)
        fit = np.where(whole.is_resolved[:, None], whole.values, held)
        traces = without_ends(fit - held)[:, ::sign]
        norms = np.sqrt(self._whole(corners, traces))
        for level in data.levels[1:]:
            edges = np.searchsorted(whole.rows, level.rows)
            fitted = legvander(level.z(NODES), DEGREE) @ (fit @ to_legendre())[edges, :, None]
            rest = level.values - fitted[..., 0]
            if np.abs(rest).max() <= NOISE * data.scale:
                continue
            last = ~level.is_cut & chosen[edges]
            self._rests.append(
                (corners[edges][last], sign * level.z(NODES)[last], rest[last], level.width)
            )
            # Lifts of one level do not overlap, but those of different levels do.
            for owners, energies in self._of_level(level, corners[edges], rest, sign):
                norms += np.sqrt(np.bincount(edges[owners], energies, len(norms)))
        return corners[chosen], traces[chosen], norms[chosen], missed[chosen]

    def _of_level(
        self, level: Panels, corners: Array, rest: Array, sign: int
    ) -> list[tuple[Array, Array]]:
        """Panels and energies: of the broken line over each cut panel, and of what it leaves."""
        firsts, dz = np.arange(0, len(rest), PARTS), level.width * _WEIGHTS
        knots = np.column_stack([rest[:, 0].reshape(-1, PARTS), rest[PARTS - 1 :: PARTS, -1]])
        knots -= knots[:, :1] + (knots[:, -1:] - knots[:, :1]) * np.linspace(0, 1, PARTS + 1)
        steps = np.diff(knots)[..., None]
        z, line, slopes = (
            values.reshape(len(firsts), -1)
            for values in (
                sign * level.z(_Z),
                knots[:, :-1, None] + steps * (_Z + 1) / 2,
                sign * steps / level.width + 0 * _Z,
            )
        )
        lines = self._energy(corners[firsts], z, line, slopes, np.tile(dz, PARTS))
        last = np.flatnonzero(~level.is_cut)
        values, slopes = interpolated(without_ends(rest[last]), _Z)
        z, slopes = sign * level.z(_Z)[last], sign * slopes * 2 / level.width
        leftovers = self._energy(corners[last], z, values, slopes, dz)
        # Below the precision of the coordinates, a root's levels go on as a geometric series.
        decay = np.where(level.jumps, 0, np.minimum(level.decay, _SLOWEST_DECAY))[last]
        return [(firsts, lines), (last, leftovers / (1 - decay) ** 2)]
