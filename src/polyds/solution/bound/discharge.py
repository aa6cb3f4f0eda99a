"""An interval that holds the true flow between two levels, by the two energy principles."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.discrete.function import Sample
from polyds.elements.quadrature import gauss
from polyds.errors import ProblemError
from polyds.problem.boundary import select_edges
from polyds.solution import fluxes
from polyds.solution.bound.conformity import interpolated
from polyds.solution.bound.quadrature import source_cancels
from polyds.solution.bound.total import BoundTerms, check_pair, conditions_of
from polyds.solution.bound.wedges import Wedges, on_sides
from polyds.solution.measures import energy_norm, integrate
from polyds.solution.result import Result
from polyds.solution.solution import Solution, result_of

# Two finer rules for the energy. Their difference measures the error of the second.
_EXTRA_DEGREES = (6, 16)
_ROUNDING = 1e-11


def flux_bounds(ds_solution: Solution, mixed_solution: Solution, where: Any) -> tuple[float, float]:
    """An interval (low, high) that holds the true outward flux through `where`.

    The flow must be driven by two constant Dirichlet or Robin levels alone, and `where`, as for
    `boundary_flux`, must select all the edges of one level. Otherwise ProblemError says why not.
    """
    flow = _Discharge(result_of(ds_solution), result_of(mixed_solution))
    outline = flow.conditions.outline
    chosen = select_edges(ds_solution.problem.bcs, outline, where, "flux_bounds")
    fault = fluxes.cut_edges(ds_solution.problem, outline, where, flow.is_open)
    if fault := fault or outline.describe_untraced({"the condition": where}):
        raise ProblemError(f"flux_bounds: no interval is proven, since {fault}")
    return flow.through(chosen, where)


def flux_intervals(ds: Result, mixed: Result) -> dict[str, tuple[float, float]]:
    """`flux_bounds` for each name of `fluxes.by_name` to which it applies."""
    intervals = {}
    with suppress(ProblemError):
        flow = _Discharge(ds, mixed)

        def sums(mask: Array) -> dict[str, float]:
            return fluxes.by_name(ds.problem, flow.conditions.outline, mask * 1.0)

        for own, sign in flow.outlets:
            inside, outside = sums(own), sums(flow.is_open & ~own)
            for name in inside:
                if inside[name] == own.sum() and outside[name] == 0:
                    intervals[name] = flow.interval(sign)
    return intervals


def _refusal(reason: str) -> ProblemError:
    return ProblemError(f"flux_bounds: needs a flow driven by two levels alone, but {reason}")


class _Discharge:
    """Masks are of the ruled edges.

    Attributes:
        is_open: where the flux is not known to be zero.
        outlets: the edges of each level, and the sign of their outflow.
    """

    def __init__(self, ds: Result, mixed: Result) -> None:
        check_pair(ds, mixed, "flux_bounds")
        self._ds, self._mixed, equation = ds, mixed, ds.equation
        for present, what in [
            (ds.rate is not None, "a change in time"),
            (ds.problem.using("p"), "terms that depend on p"),
            (ds.problem.point_sources, "a point source"),
            (equation.has_reaction, "a reaction"),
            (not equation.is_symmetric, "convection"),
            (
                any(field.constant not in (0, None) for field in equation.fields("source")),
                "a source",
            ),
        ]:
            if present:
                raise _refusal(f"the problem has {what}")
        self.conditions = conditions = conditions_of(ds)
        is_held = conditions.is_dirichlet | conditions.alpha.any(axis=1)
        self._levels = self._edge_levels(is_held)
        levels = np.unique(self._levels[is_held])
        if len(levels) != 2:
            raise _refusal(f"the Dirichlet and Robin rules have {len(levels)}")
        self._low, self._high = levels
        self.is_open = is_held | conditions.is_tied
        self.outlets = [
            (is_held & (self._levels == level), sign)
            for level, sign in zip(levels, (1, -1), strict=True)
        ]

    def _edge_levels(self, is_held: Array) -> Array:
        ds, conditions = self._ds, self.conditions
        levels, at = np.zeros(len(is_held)), conditions.places(conditions.z)
        for number, bc in enumerate(ds.problem.bcs):
            own = conditions.owners == number
            if conditions.beta[own & ~is_held].any() or (bc.from_exact and not bc.gives_p):
                raise _refusal(f"{bc.key} gives a flux")
            if (own := own & is_held).any():
                values = bc.value(ds.mesh, ds.equation, at[own])
                if np.ptp(values, axis=1).any():
                    raise _refusal(f"the value of {bc.key} is not constant")
                levels[own] = values[:, 0]
        return levels

    def through(self, chosen: Array, where: Any) -> tuple[float, float]:
        for own, sign in self.outlets:
            if np.array_equal(chosen & self.is_open, own):
                return self.interval(sign)
        raise ProblemError(
            f"flux_bounds: {where!r} must select all the edges at the level {self._low:g}, or all "
            f"those at {self._high:g}, and no other edge with a flow"
        )

    def interval(self, sign: int) -> tuple[float, float]:
        low, high = self._discharge
        return (low, high) if sign > 0 else (-high, -low)

    @cached_property
    def _discharge(self) -> tuple[float, float]:
        """The energy of an admissible function exceeds Δ × the discharge by its error squared."""
        ds, conditions, drop = self._ds, self.conditions, self._high - self._low
        terms = BoundTerms(ds, self._mixed, conditions)
        self._check(terms)
        rows = np.flatnonzero(conditions.alpha.any(axis=1))
        gaps = on_sides(ds, conditions.corners[rows], conditions.z) - self._levels[rows, None]
        on_robin = (gaps**2 * (conditions.alpha * conditions.weights)[rows]).sum()
        (coarse, _), (fine, lift) = (self._energy(terms, extra) for extra in _EXTRA_DEGREES)
        energy = fine + on_robin + terms.line_energy
        offset = max(abs(self._low), abs(self._high)) / drop
        allowance = abs(fine - coarse) + _ROUNDING * energy * (1 + 1e-4 * offset)
        allowance += 2 * terms.rounding * np.sqrt(energy) + self._hidden_energy(terms)
        low = max(energy - (np.sqrt(terms.residual.sum()) + np.sqrt(lift)) ** 2 - allowance, 0)
        return float(low / drop), float((energy + allowance) / drop)

    def _hidden_energy(self, terms: BoundTerms) -> float:
        """What a rough D may hide from the rules, in the energy of p_h and of its lifts."""
        cells, lifts = terms.cells, terms.lifts
        owners = self._ds.mesh.corner_cells[lifts.corners]
        norms = lifts.norms * cells.diffusion.is_rough[owners]
        most = np.sqrt((cells.energy + cells.diffusion.energy) * cells.contrast)[owners]
        return float(cells.diffusion.energy.sum() + 2 * (norms * (2 * most + norms)).sum())

    def _check(self, terms: BoundTerms) -> None:
        ds, mesh = self._ds, self._ds.mesh
        if terms.cells.quadrature.is_subdivided.any():
            raise _refusal("the problem has a source")
        if terms.cells.has_source:
            at = Wedges.of(mesh, np.arange(len(mesh.indices)), gauss(3)[0]).places(0.7)
            if ds.equation.fields("source") or not source_cancels(ds.equation, at).all():
                raise _refusal("the problem has a source")
        if not terms.bound.guaranteed:
            raise ProblemError(f"flux_bounds: no interval is proven, since {terms.bound.reason}")
        for level in terms.data.levels:
            varies = (level.values != self._levels[level.rows, None]).any(axis=1)
            if varies.any():
                place = format_point(mesh.centroids[self.conditions.cells[level.rows[varies][0]]])
                raise _refusal(f"the Dirichlet value is not constant near {place}")

    def _energy(self, terms: BoundTerms, extra: int) -> tuple[float, float]:
        """‖D^½ ∇(p_h + w)‖² and ‖D^½ ∇w‖², where w is s^r δ(z) in each wedge."""
        ds, lifts, power = self._ds, terms.lifts, self._ds.space.order
        equation, degree = ds.equation, ds.space.accurate_degree + extra
        quadrature = terms.cells.quadrature

        def integral(sample: Sample, weights: Array) -> Array:
            return energy_norm(sample.gradient, sample.diffusion, weights)[None]

        energy, lift = (
            integrate(quadrature.functions[0], integral, quadrature.parts, degree).sum(),
            0.0,
        )
        # Lifts that are zero but for rounding stay within the allowance.
        kept = lifts.norms > 1e-15 * np.sqrt(energy)
        if kept.any():
            (z, dz), (s, s_weights) = gauss(degree // 2 + 12), gauss(degree // 2 + 1)
            wedges = Wedges.of(ds.mesh, lifts.corners[kept], z)
            values, slopes = interpolated(lifts.traces[kept], z)
            outward, along = wedges.directions()
            on_rim = power * outward * values[:, None] + along * slopes[:, None]
            for depth, weight in zip((s + 1) / 2, s_weights, strict=True):
                at, gradient = wedges.places(depth), depth ** (power - 1) * on_rim
                weights = 2 * dz * weight * depth * wedges.swept * equation.density(at.x)
                u = ds.evaluate(at.cells, np.stack([at.x, at.y], axis=1), "u")
                energy -= 2 * ((u * gradient).sum(axis=1) * weights).sum()
                lift += energy_norm(gradient, equation.diffusion(at), weights).sum()
        return energy + lift, lift
