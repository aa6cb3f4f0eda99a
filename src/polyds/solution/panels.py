"""Dirichlet data on their edges, cut into panels until a polynomial follows them on each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from polyds.common.arrays import Array, format_point
from polyds.discrete.conditions import Conditions
from polyds.discrete.rough.patches import Patches
from polyds.problem.fields import Places
from polyds.solution.result import Result

PARTS, DEGREE = 4, 24
NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
NOISE = 64 * float(np.finfo(float).eps)
_SHARE_UNRESOLVED, _MOST_PANELS = 1e-7, 5000
# Relative errors: of a formula beside the range of p, and of p_h at a vertex beside its size.
_ROUNDING_OF_DATA, _ROUNDING_OF_BASIS = 1e-11, 1e-9
# How the data's range shrinks over so many levels tells a root from a jump.
_LEVELS_COMPARED, _DECAY_OF_A_JUMP = 4, 0.99


@cache
def to_legendre() -> Array:
    """Values at `NODES` times this are Legendre coefficients."""
    return np.linalg.inv(legvander(NODES, DEGREE)).T


@dataclass(frozen=True)
class Panels:
    """Parts of the ruled edges `rows`, from z = `starts` over `width`: one level of the cutting.

    Attributes:
        values: the data at `NODES` of each panel.
        is_resolved: whether a polynomial follows these values.
        is_cut: whether the next level has its `PARTS` parts.
        decay: the factor by which the data's range shrinks per level, where a panel is neither.
    """

    rows: Array
    starts: Array
    width: float
    values: Array
    is_resolved: Array
    is_cut: Array
    decay: Array

    def z(self, nodes: Array) -> Array:
        return self.starts[:, None] + self.width * (nodes + 1) / 2

    @property
    def jumps(self) -> Array:
        return self.decay**_LEVELS_COMPARED > _DECAY_OF_A_JUMP


class DirichletData:
    """A feature between the samples is looked for if it may be higher than `unseen` (edges,).

    Attributes:
        levels: the whole edges, then the parts of those that were cut, and so on.
        scale: the size of p, beside which the data are rounded.
        least_jump: a step in the data under this is taken for rounding.
        greatest_miss: so is a misfit of p_h at a vertex under this.
        trouble: why the panels do not follow the data, or nothing.
    """

    def __init__(self, ds: Result, conditions: Conditions, unseen: Array | None = None) -> None:
        self._ds, self._conditions, mesh = ds, conditions, ds.mesh
        self.levels: list[Panels] = []
        self.trouble, self.scale, self.least_jump, self.greatest_miss = "", 0.0, 0.0, 0.0
        rows = np.flatnonzero(conditions.is_dirichlet)
        if len(rows) == 0:
            return
        ends = np.abs(mesh.points[mesh.side_pairs(conditions.corners)]).max(axis=(1, 2))
        # The step in z that the coordinates of each edge can just tell.
        self._grain = np.maximum(
            2 * np.spacing(ends) / mesh.arc_lengths(conditions.corners), np.spacing(1.0)
        )
        starts, width = -np.ones(len(rows)), 2.0
        values = self._values(rows, starts[:, None] + NODES + 1)
        cells = conditions.cells[rows]
        inside = ds.evaluate(cells, mesh.centroids[cells, :, None], "p")
        self.scale = float(max(np.abs(values).max(), np.abs(inside).max()))
        spread = float(np.ptp(np.append(values, inside)))
        self.least_jump = NOISE * self.scale + _ROUNDING_OF_DATA * spread
        self.greatest_miss = _ROUNDING_OF_BASIS * self.scale
        self._ranges = np.zeros(len(ends))
        self._ranges[rows] = np.ptp(values, axis=1)
        self._unseen = np.full(len(ends), 1e-4 * spread) if unseen is None else unseen.copy()
        for number, bc in enumerate(ds.problem.bcs):
            # A jump has infinite energy, however small it is.
            if any(field.may_jump for field in bc.fields(mesh, ds.equation)[:1]):
                self._unseen[conditions.owners == number] = 0
        allowance = _MOST_PANELS + 4 * PARTS * len(rows)
        while True:
            level = self._judge(rows, starts, width, values)
            self.levels.append(level)
            if not level.is_cut.any():
                return
            width /= PARTS
            starts = (starts[level.is_cut, None] + width * np.arange(PARTS)).ravel()
            rows = np.repeat(rows[level.is_cut], PARTS)
            if (allowance := allowance - len(rows)) < 0:
                place = self.place(rows[0], starts[0])
                self.trouble = f"the Dirichlet data are too rough, most near {place}"
                return
            values = self._values(rows, starts[:, None] + width * (NODES + 1) / 2)

    def point(self, row: int, z: float) -> Array:
        return self._ds.mesh.side_points(self._conditions.corners[[row]], np.array([z]))[0][0, 0]

    def place(self, row: int, z: float) -> str:
        return format_point(self.point(row, z))

    def _judge(self, rows: Array, starts: Array, width: float, values: Array) -> Panels:
        ranges, grain = np.ptp(values, axis=1), self._grain[rows]
        noise = NOISE * self.scale + 4 * ranges * grain / width
        tails = np.abs((values - values[:, :1]) @ to_legendre()[:, -4:]).max(axis=1)
        is_last = width < 2000 * grain
        is_resolved = tails <= noise + _SHARE_UNRESOLVED * np.minimum(ranges, self._ranges[rows])
        is_resolved |= ranges <= 1e-3 * self._unseen[rows] * (width < 2)
        may_hide = self._roughness(rows, starts, width) > self._unseen[rows] + noise
        decay, stuck = np.zeros(len(rows)), is_last & ~is_resolved
        if stuck.any():
            reach = width * (1 + NODES * PARTS**_LEVELS_COMPARED) / 2
            around = self._values(rows[stuck], np.clip(starts[stuck, None] + reach, -1, 1))
            shares = ranges[stuck] / np.maximum(np.ptp(around, axis=1), ranges[stuck])
            decay[stuck] = shares ** (1 / _LEVELS_COMPARED)
        is_cut = (may_hide | ~is_resolved) & ~is_last
        return Panels(rows, starts, width, values, is_resolved, is_cut, decay)

    def _values(self, rows: Array, z: Array) -> Array:
        ds, conditions = self._ds, self._conditions
        points = ds.mesh.side_points(conditions.corners[rows], z)[0]
        at, values = Places(points[..., 0], points[..., 1], conditions.cells[rows]), z * 0.0
        for number in np.unique(conditions.owners[rows]):
            own = conditions.owners[rows] == number
            values[own] = ds.problem.bcs[number].value(ds.mesh, ds.equation, at[own])
        return values

    def _roughness(self, rows: Array, starts: Array, width: float) -> Array:
        """The size of the part of the formula that is not smooth on each panel."""
        ds, conditions, rough = self._ds, self._conditions, np.zeros(len(rows))
        limits = np.ones((len(rows), 2, 2))
        # A strip along the edge, so that a branch cut on the edge itself is outside it.
        limits[:, 0, 0] -= width / 8
        limits[:, 1] = starts[:, None] + [0, width]
        for number in np.unique(conditions.owners[rows]):
            (field,) = ds.problem.bcs[number].fields(ds.mesh, ds.equation)
            if not field.is_always_smooth:
                own = conditions.owners[rows] == number
                hulls = Patches(ds.mesh, conditions.corners[rows[own]], limits[own]).hulls()[0]
                with np.errstate(all="ignore"):
                    rough[own] = np.nan_to_num(field.enclose(hulls).rough, nan=np.inf)
        return rough


def dirichlet_jumps(result: Result) -> list[Array]:
    conditions = Conditions(result.mesh, result.problem, result.equation, 2)
    return [place for _, place in find_jumps(conditions, DirichletData(result, conditions))]


def find_jumps(conditions: Conditions, data: DirichletData) -> Iterator[tuple[float, Array]]:
    """Their sizes and places: those inside edges, and then those at vertices, the largest first."""
    if not data.levels:
        return
    whole = data.levels[0]
    # What counts at a vertex is the limit along each edge, not the formula's value there.
    limits = whole.values[:, [0, -1]]
    for level in data.levels:
        for panel in np.flatnonzero(level.jumps):
            row, start, values = level.rows[panel], level.starts[panel], level.values[panel]
            if start == -1 or start + level.width == 1:
                end = int(start > -1)
                limits[np.searchsorted(whole.rows, row), end] = values[end - 1]
            elif abs(values[-1] - values[0]) > data.least_jump:
                yield np.ptp(values), data.point(row, start)
    # The sides of a slit or of a resistance have vertices of their own.
    _, firsts, owners = np.unique(
        conditions.lines.ends[whole.rows].ravel(), return_index=True, return_inverse=True
    )
    points = conditions.outline.ends[whole.rows].reshape(-1, 2)[firsts]
    low, high = np.full(len(points), np.inf), np.full(len(points), -np.inf)
    np.minimum.at(low, owners, limits.ravel())
    np.maximum.at(high, owners, limits.ravel())
    for k in np.argsort(low - high, kind="stable")[
        : np.count_nonzero(high - low > data.least_jump)
    ]:
        yield high[k] - low[k], points[k]
