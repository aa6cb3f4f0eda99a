"""Answers as functionals of a solution: their values, and the data of their adjoint problems."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from polyds.common.arrays import Array, format_point, length
from polyds.discrete.conditions import Conditions
from polyds.discrete.integration import CellMeasure
from polyds.errors import ProblemError
from polyds.problem.adjoint import AdjointData
from polyds.problem.answers import Part, Question
from polyds.problem.boundary import BoundaryCondition, Resistance, select_edges
from polyds.solution import extremes, water_table
from polyds.solution.fluxes import cut_edges
from polyds.solution.panels import dirichlet_jumps
from polyds.solution.result import Result

# Two points within this share of the mesh's extent are one.
_SAME_POINT = 1e-9
# A point on the boundary may be given this share of the extent outside, as on a curve.
_NEAR_BOUNDARY = 1e-6


class Functional:
    """A question put to one solution.

    Attributes:
        cells, edges: masks of its part of the domain; `edges` is of the ruled edges.
        fault, untraced: why its edges are not, or may not be, those that the user meant.
        is_bounded: whether the energy norm bounds it, so that it can be proven.
    """

    is_bounded = True

    def __init__(self, question: Question, result: Result) -> None:
        self.result, self.mesh, self.key = result, result.mesh, f"{question.key}.{question.kind}"
        self.conditions = Conditions(
            self.mesh, result.problem, result.equation, result.space.order + 6
        )
        self.cells = np.zeros(self.mesh.cell_count, dtype=bool)
        self.edges, self.fault = np.zeros(len(self.conditions.corners), dtype=bool), ""
        self.subject, self.untraced = question.subject, ""
        if isinstance(self.subject, Part):
            self._select(self.subject)

    def _select(self, part: Part) -> None:
        problem, outline, key = self.result.problem, self.conditions.outline, self.key
        regions, items = (
            {"domain": np.arange(self.mesh.cell_count), **self.mesh.regions},
            part.items,
        )
        if names := part.regions_among(self.mesh.regions, outline.named, problem.bcs, key):
            self.cells[np.concatenate([regions[name] for name in names])] = True
            if not self.cells.any():
                raise ProblemError(f"{key}: the region has no cells")
            return
        for item in items:
            self.edges |= select_edges(problem.bcs, outline, item, key)
            self.fault = self.fault or cut_edges(problem, outline, item, outline.exposed)
        for bc in (problem.bcs[k] for k in np.unique(self.conditions.owners[self.edges]) if k >= 0):
            self._check(bc)
        self.untraced = outline.describe_untraced({"the condition": items})

    def _check(self, bc: BoundaryCondition) -> None:
        """Refuse edges on which the answer has no meaning."""
        if isinstance(bc, Resistance):
            raise ProblemError(
                f"{self.key}: p has two values on {bc.name!r}, which has `{bc.kind}`; ask for a "
                "region or a point on one side"
            )

    def value(self) -> float:
        raise NotImplementedError

    def adjoint(self) -> AdjointData:
        raise NotImplementedError

    def place(self) -> Array | None:
        return None

    def infinity(self) -> tuple[float, str] | None:
        """What stands for its value and why, if it has no finite one."""
        return None

    def rivals(self) -> Array | None:
        """For each cell, by how much p would have to change there to give the answer."""
        return None

    def blur(self, change: float) -> float:
        """The error from the widths w of a free surface, given its derivative in log w."""
        return 1.25 * abs(change)

    def _no_data(self) -> AdjointData:
        zero = np.zeros(len(self.edges))
        return AdjointData(np.zeros(len(self.cells)), zero, zero)

    def _is_at(self, first: Array, second: Array) -> Array:
        return length(np.subtract(first, second)) <= _SAME_POINT * self.mesh.extent


class Flux(Functional):
    def _check(self, bc: BoundaryCondition) -> None:
        if bc.is_line:
            raise ProblemError(
                f"{self.key}: nothing leaves the domain at {bc.name!r}, which has `{bc.kind}`; the "
                "budget shows what it carries"
            )

    def value(self) -> float:
        return float(self.result.edge_fluxes[self.edges].sum())

    def adjoint(self) -> AdjointData:
        return replace(self._no_data(), levels=1.0 * self.edges)

    def infinity(self) -> tuple[float, str] | None:
        conditions = self.conditions
        ends = self.mesh.points[self.mesh.side_pairs(conditions.corners)]
        for point in dirichlet_jumps(self.result):
            meets = self._is_at(ends, point).any(axis=1) & conditions.is_dirichlet
            if (meets & self.edges).any() and (meets & ~self.edges).any():
                return (
                    np.nan,
                    f"the Dirichlet values jump at {format_point(point)}, where these edges end",
                )
        return None


class Integral(Functional):
    def _weight(self) -> float:
        return 1.0

    def value(self) -> float:
        result, conditions = self.result, self.conditions
        if self.cells.any():
            dx = CellMeasure(result.space, density=lambda at: self.cells[at.cells, None])
            return self._weight() * dx.integral(lambda *at: result.sample(*at).p, "integral")
        at = conditions.places(conditions.z)[self.edges]
        return self._weight() * float((result.p_at(at) * conditions.weights[self.edges]).sum())

    def adjoint(self) -> AdjointData:
        weight = self._weight()
        return replace(self._no_data(), sources=weight * self.cells, inflows=weight * self.edges)


class Mean(Integral):
    def _weight(self) -> float:
        if self.edges.any() and self.conditions.outline.on_axis[self.edges].all():
            raise ProblemError(f"{self.key}: these edges are on the axis, so they have no area")
        volume = self.result.space.volumes @ self.cells
        return float(1 / (volume + self.conditions.lengths @ self.edges))


class PointValue(Functional):
    is_bounded = False

    def place(self) -> Array:
        return np.array(self.subject)

    @cached_property
    def _cell(self) -> int:
        """The point's, or that of a point just beside it."""
        steps = np.array([0, 1, 1j, -1, -1j, 1 + 1j, 1j - 1, -1 - 1j, 1 - 1j])
        near = self.place() + _NEAR_BOUNDARY * self.mesh.extent * np.c_[steps.real, steps.imag]
        cells = self.mesh.locator(near)
        if (cells < 0).all():
            raise ProblemError(f"{self.key}: {format_point(self.place())} is outside the mesh")
        return int(cells[cells >= 0][0])

    def value(self) -> float:
        return float(self.result.in_cells(np.array([self._cell]), self.place()[None], "p")[0])

    def adjoint(self) -> AdjointData:
        # A source just inside the cell is in it for certain.
        place, centre = self.place(), self.mesh.centroids[self._cell]
        inside = place + np.array([1e-6, 1e-3, 1e-1, 1])[:, None] * (centre - place)
        x, y = inside[(self.mesh.locator(inside) == self._cell).argmax()].tolist()
        return replace(self._no_data(), point=(x, y))

    def infinity(self) -> tuple[float, str] | None:
        for rate, point in self._point_sources():
            if self._is_at(point, self.place()):
                return rate * np.inf, f"p is infinite at the point source at {format_point(point)}"
        for point in dirichlet_jumps(self.result):
            if self._is_at(point, self.place()):
                return np.nan, f"the Dirichlet values jump at {format_point(point)}"
        return None

    def _point_sources(self) -> list[tuple[float, Array]]:
        time, sources = self.result.equation.moment.time, self.result.problem.point_sources
        return [(s.rate_at(time), np.array(s.at)) for s in sources if s.rate_at(time)]


class Least(PointValue):
    """It is the point value at its place."""

    sign = 1

    @cached_property
    def _samples(self) -> tuple[Array, Array]:
        """The cells or the sides, and the least of sign × p that is seen on each."""
        if self.cells.any():
            return np.flatnonzero(self.cells), extremes.in_cells(self.result, self.sign)[self.cells]
        corners = self.conditions.corners[self.edges]
        return corners, (self.sign * extremes.on_edges(self.result, corners)).min(axis=1)

    @cached_property
    def _found(self) -> tuple[float, Array]:
        return extremes.closest(self.result, *self._samples, self.sign, not self.cells.any())

    def value(self) -> float:
        return self._found[0]

    def place(self) -> Array:
        return self._found[1] if (pole := self._pole()) is None else pole

    def rivals(self) -> Array:
        (owners, samples), gaps = self._samples, np.full(len(self.cells), np.inf)
        cells = owners if self.cells.any() else self.mesh.corner_cells[owners]
        np.minimum.at(gaps, cells, np.maximum(samples - self.sign * self.value(), 0))
        return gaps

    def _pole(self) -> Array | None:
        """A point source in its cells at which sign × p falls without end."""
        for rate, point in self._point_sources():
            if rate * self.sign < 0 and self.cells[self.mesh.locator(point[None])[0]]:
                return point
        return None

    def infinity(self) -> tuple[float, str] | None:
        if (point := self._pole()) is None:
            return None
        return -self.sign * np.inf, f"p is infinite at the point source at {format_point(point)}"


class Greatest(Least):
    sign = -1


class Exit(PointValue):
    """The height of the highest wet point on some edges. It moves about as far as p there does."""

    @cached_property
    def _found(self) -> tuple[Array, int] | None:
        water_table.check_free_surface(self.result, self.key)
        return water_table.exit_point(self.result, self.conditions, self.edges)

    def _check(self, bc: BoundaryCondition) -> None:
        pass

    def value(self) -> float:
        return float(self.place()[1])

    def place(self) -> Array:
        return self._found[0] if self._found else np.full(2, np.nan)

    @cached_property
    def _cell(self) -> int:
        return int(self.conditions.cells[self._found[1] if self._found else 0])

    def infinity(self) -> tuple[float, str] | None:
        return None if self._found else (np.nan, "these edges are dry")

    def blur(self, change: float) -> float:
        """It falls only as the root of w, and the edge's length limits it too."""
        width = self.result.equation.wetness.widths[self._cell]
        return float(2 * abs(np.nan_to_num(change)) + 2 * width)


FUNCTIONALS = {
    "flux": Flux,
    "mean": Mean,
    "integral": Integral,
    "at": PointValue,
    "least": Least,
    "greatest": Greatest,
    "exit": Exit,
}


def functional_of(question: Question, result: Result) -> Functional:
    return FUNCTIONALS[question.kind](question, result)
