"""A grid of pixels over a mesh, and a sheet of panels drawn from such grids."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import Bbox

from polyds.common.arrays import Array, length
from polyds.mesh.mesh import Mesh
from polyds.pipeline.report.figures.drawing import without_mathematics
from polyds.pipeline.report.names import Names

if TYPE_CHECKING:
    from polyds.discrete.function import DiscreteFunction
    from polyds.problem.problem import Problem

_PIXELS = 250
# A stretch that no eye sees, and the rounding that may put what is on a border beyond it.
_UNSEEN_STRETCH, _SLACK = 1e-3, 1e-9
_MOST_CELLS_WITH_EDGES, _MOST_NAMES, _MOST_MARKS = 5000, 30, 500
# In points: beside marks this near each other, a name could be taken for the other's.
_CROWDED = 12
_MARKERS = {"at": "o", "least": "v", "greatest": "^", "exit": "D"}
# In inches: the sheet's width, the tallest panel, and the margin on each side of a panel.
_SHEET, _TALLEST = 12.0, 4.5
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.75, 0.85, 0.45, 0.45


class Canvas:
    """Pixels over a mesh or a `box` [xmin, ymin, xmax, ymax], and the cell under each (or −1).

    Attributes:
        aspect: the height over the width as drawn, which is between 1 / `widest` and `widest`.
        note: says how the picture is stretched; empty if it is to scale.
    """

    def __init__(self, mesh: Mesh, box: Sequence[float] | None = None, widest: float = 16) -> None:
        self.mesh = mesh
        self.bounds = mesh.bounds if box is None else np.reshape(box, (2, 2))
        width, height = np.ptp(self.bounds, axis=0)
        self.aspect = float(np.clip(height / width, 1 / widest, widest))
        stretch = self.aspect * width / height
        self.note = f"not to scale: {'xy'[int(stretch > 1)]} × {max(stretch, 1 / stretch):.3g}"
        self.note *= bool(abs(stretch - 1) > _UNSEEN_STRETCH)
        counts = np.rint(_PIXELS * self.aspect ** np.array([-0.5, 0.5])).astype(int)
        self.x, self.y = (
            np.linspace(low, high, 2 * count + 1)[1::2]
            for low, high, count in zip(*self.bounds, counts, strict=True)
        )
        self.points = np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)
        self.cells = mesh.locator(self.points)

    def per_cell(self, values: Array) -> Array:
        return np.where(self.cells >= 0, values[self.cells], np.nan)

    def values(self, function: "DiscreteFunction", name: str) -> Array:
        """A field at each pixel. In an adaptive study, the function may have another mesh."""
        mesh = function.mesh
        is_same = all(
            np.array_equal(getattr(mesh, key), getattr(self.mesh, key))
            for key in ("points", "indices")
        )
        return function.in_cells(
            self.cells if is_same else mesh.locator(self.points), self.points, name
        )

    def grid(self, values: Array) -> Array:
        return values.reshape(len(self.y), len(self.x))

    def draw(self, axes: Any, values: Array, **colors: Any) -> Any:
        extent = self.bounds.T.ravel()
        image = axes.imshow(
            _widened(self.grid(values)),
            origin="lower",
            extent=extent,
            aspect="auto",
            interpolation="nearest",
            **colors,
        )
        # The fans from one point to all boundary edges add up to the domain, holes left out.
        fans = np.insert(self.outline, 0, self.bounds.mean(axis=0), axis=1)
        image.set_clip_path(Path.make_compound_path_from_polys(fans), axes.transData)
        axes.set(xlim=extent[:2], ylim=extent[2:], frame_on=False)
        axes.tick_params(labelsize=7, length=0)
        return image

    @cached_property
    def outline(self) -> Array:
        """The points (edges, points, 2) along the boundary's edges."""
        return self.mesh.side_points(self.mesh.boundary_corners, np.linspace(-1, 1, 9))[0]

    @cached_property
    def _edges(self) -> Array:
        """The pieces (n, 2 ends, 2) of the edges in view."""
        traced = self.mesh.traced()
        edges, (low, high) = traced.points[traced.edges], self.bounds
        return np.asarray(
            edges[((edges.min(axis=1) <= high) & (edges.max(axis=1) >= low)).all(axis=1)]
        )

    def draw_edges(self, axes: Any) -> None:
        count = self.mesh.cell_count
        if (self.bounds != self.mesh.bounds).any():
            count = len(np.unique(self.cells))
        if count <= _MOST_CELLS_WITH_EDGES:
            width = min(0.6, 4 / np.sqrt(count))
            axes.add_collection(LineCollection(list(self._edges), colors="0.1", linewidths=width))


def _widened(grid: Array) -> Array:
    """Empty pixels take a neighbour's value, since the domain may cover a part of them."""
    for _ in range(2):
        padded = np.pad(grid, ((1, 1), (0, 0)), "edge")
        grid = np.where(np.isnan(grid), np.fmax(padded[2:], padded[:-2]), grid).T
    return grid


class Mark(NamedTuple):
    """A probe or the place of an answer; `kind` is "at", "least", "greatest" or "exit"."""

    name: str
    x: float
    y: float
    kind: str


@dataclass
class Panel:
    """Values at a canvas's pixels, and what is drawn over them.

    Attributes:
        contours: levels of the values.
        streams: ψ at the pixels, and its levels.
        pressure_head: p − y, if the ground is dry where that is negative.
        named: the problem whose boundaries, wells and point sources are named.
    """

    canvas: Canvas
    title: str
    values: Array
    colors: dict[str, Any]
    has_edges: bool = False
    contours: Array = field(default_factory=lambda: np.empty(0))
    streams: tuple[Array, Array] | None = None
    paths: Sequence[Array] = ()
    named: "Problem | None" = None
    marks: Sequence[Mark] = ()
    pressure_head: Array | None = None


def sheet(panels: Sequence[Panel], names: Names) -> Figure:
    """Panels in rows. Their places are computed, since Matplotlib's layout doubles the time."""
    boxes, left, top, row_height = [], 0.0, 0.0, 0.0
    for panel in panels:
        aspect = panel.canvas.aspect
        column = _SHEET / (1 if aspect < 0.25 else 2 if aspect < 0.9 else 3)
        width = min(column - _LEFT - _RIGHT, _TALLEST / aspect)
        if left + column > _SHEET + _SLACK:
            left, top, row_height = 0.0, top + row_height, 0.0
        boxes.append((left + _LEFT, top + _ABOVE + width * aspect, width, width * aspect, column))
        left, row_height = left + column, max(row_height, _ABOVE + width * aspect + _BELOW)
    size = np.array([_SHEET, top + row_height])
    figure = Figure(tuple(size), dpi=100)
    for panel, (left, down, width, height, column) in zip(panels, boxes, strict=True):
        axes, bar = (
            figure.add_axes(tuple(np.array([x, size[1] - down, across, height]) / np.tile(size, 2)))
            for x, across in ((left, width), (left + width + 0.1, 0.12))
        )
        title = ", ".join(filter(None, [panel.title, panel.canvas.note]))
        if (panel.canvas.cells < 0).all():
            title += " (outside the mesh)"
        axes.set_title(without_mathematics(textwrap.fill(title, int(11 * column))), y=1, pad=9)
        _draw(axes, bar, panel, names)
    return figure


def _draw(axes: Any, bar: Any, panel: Panel, names: Names) -> None:
    canvas = panel.canvas
    image = canvas.draw(axes, panel.values, **panel.colors)
    ticks = None if isinstance(image.norm, LogNorm) else MaxNLocator(5, steps=[1, 2, 5, 10])
    is_cut = (panel.values > image.norm.vmax * 1.01).any() and image.norm.vmin >= 0
    axes.figure.colorbar(
        image, cax=bar, ticks=ticks, extend="max" if is_cut else "neither", format="{x:.6g}"
    )
    bar.tick_params(labelsize=7)
    bar.yaxis.set_minor_locator(NullLocator())
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.set_xlabel(without_mathematics(names.length("x")), size=7, labelpad=1)
    axes.set_ylabel(without_mathematics(names.length("y")), size=7, labelpad=1)
    if panel.has_edges:
        canvas.draw_edges(axes)
    lines = [(panel.values, panel.contours, "0.1", 0.5)]
    lines += [(*panel.streams, "white", 0.9)] if panel.streams else []
    for values, levels, color, width in lines:
        if len(levels):
            style = {"colors": color, "linewidths": width, "linestyles": "solid"}
            axes.contour(canvas.x, canvas.y, canvas.grid(values), levels, **style)
    axes.add_collection(LineCollection(list(panel.paths), colors="white", linewidths=0.8))
    if panel.pressure_head is not None:
        _blank_dry_ground(axes, canvas, panel.pressure_head)
    mesh = canvas.mesh
    # Snapped to the screen's pixels, a straight edge would stand off from the picture.
    pen: dict[str, Any] = {"colors": "black", "linewidths": 0.8, "capstyle": "round", "snap": False}
    pen["zorder"] = 3
    axes.add_collection(LineCollection(list(canvas.outline), **pen))
    labels = _Labels(axes)
    if panel.named:
        for name, pieces, is_inside in list(_named_parts(mesh, panel.named))[:_MOST_NAMES]:
            _name(labels, canvas, name, pieces, is_inside)
    _mark(labels, canvas, panel.marks[:_MOST_MARKS])


def _blank_dry_ground(axes: Any, canvas: Canvas, pressure_head: Array) -> None:
    """And draw the water table."""
    if not (pressure_head < 0).any():
        return
    grid = canvas.x, canvas.y, _widened(canvas.grid(pressure_head))
    axes.contourf(*grid, [np.nanmin(pressure_head) - 1, 0], colors="white", zorder=2.5)
    axes.contour(*grid[:2], canvas.grid(pressure_head), [0], colors="C0", linewidths=2, zorder=2.6)


def _mark(labels: "_Labels", canvas: Canvas, marks: Sequence[Mark]) -> None:
    places = np.reshape([(mark.x, mark.y) for mark in marks], (-1, 2))
    shares = (places - canvas.bounds[0]) / np.ptp(canvas.bounds, axis=0)
    style = {"color": "white", "markeredgecolor": "black", "clip_on": False, "zorder": 4}
    for mark, at in zip(marks, shares, strict=True):
        if (np.abs(at - 0.5) <= 0.5 + _UNSEEN_STRETCH).all():
            size = {"at": 4, "exit": 5}.get(mark.kind, 7)
            labels.axes.plot(mark.x, mark.y, _MARKERS[mark.kind], markersize=size, **style)
            if len(marks) <= _MOST_NAMES:
                labels.add(mark.name, at, shares)


def _named_parts(mesh: Mesh, problem: "Problem") -> Iterator[tuple[str, Array, bool]]:
    """Each with the points (edges, points, 2) along its edges, and whether it lies inside."""
    from polyds.discrete.outline import outline_of, ruled_corners
    from polyds.problem.boundary import assign_conditions

    outline = outline_of(mesh, problem)
    points = mesh.side_points(ruled_corners(mesh, problem), np.linspace(-1, 1, 9))[0]
    owners, parts = assign_conditions(problem.bcs, outline), outline.of_mesh
    parts.setdefault("axis", outline.on_axis)
    unnamed = ~np.any([np.zeros(len(owners), bool), *parts.values()], axis=0)
    for number, bc in enumerate(problem.bcs):
        if bc.name != "all":
            parts.setdefault(bc.name, (owners == number) & unnamed)
    yield from ((source.name, np.array([[source.at]]), True) for source in problem.point_sources)
    for name, own in parts.items():
        if own.any():
            yield name, points[own], name in mesh.features or bool(outline.is_inner[own].all())


def _name(labels: "_Labels", canvas: Canvas, name: str, pieces: Array, is_inside: bool) -> None:
    """Write the name at the point in view that is nearest to the middle of its part."""
    axes, low, size = labels.axes, canvas.bounds[0], np.ptp(canvas.bounds, axis=0)
    shares = (pieces.reshape(-1, 2) - low) / size
    seen = shares[(np.abs(shares - 0.5) <= 0.5 + _SLACK).all(axis=1)]
    if not len(seen):
        return
    at = seen[length(seen - (seen.min(axis=0) + seen.max(axis=0)) / 2).argmin()]
    if np.ptp(shares, axis=0).max() < 0.02:
        axes.plot(*(low + at * size), "o", color="C3", markeredgecolor="white", markersize=5)
    elif is_inside:
        axes.add_collection(LineCollection(list(pieces), colors="C3", linewidths=1.8, zorder=3))
    labels.add(name, at)


class _Labels:
    """Names beside points, each in the first place where it covers no earlier one."""

    def __init__(self, axes: Any) -> None:
        self.axes, self._taken = axes, list[Bbox]()

    def add(self, name: str, at: Array, others: Array | None = None) -> None:
        """`at` and the `others` (n, 2) are in shares of the panel.

        Sizes are in points, and a text's is only guessed. A name that stands off gets a line.
        """
        name = name if len(name) <= 30 else name[:29] + "…"
        panel = self.axes.bbox.size * 72 / self.axes.figure.dpi
        size, anchor = np.array([4.6 * len(name) + 2, 10]), np.clip(at, 0, 1) * panel
        ways = np.where(at > 0.8, -1, 1) * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
        gaps = np.empty(0) if others is None else length((others - at) * panel)
        is_crowded = int(((gaps > 1) & (gaps < _CROWDED)).any())
        reaches = (5, 22, 39, 56, 73)[is_crowded:]
        choices = [(way, way * (reach, 4)) for reach in reaches for way in ways]
        boxes = [np.sort([anchor + to, anchor + to + way * size], axis=0) for way, to in choices]
        clashes = [
            Bbox(box).count_overlaps(self._taken) + ((box < 0) | (box > panel)).any()
            for box in boxes
        ]
        best = int(np.argmin(clashes))
        way, shift = choices[best]
        self._taken.append(Bbox(boxes[best]))
        line = {"arrowstyle": "-", "color": "white", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 2}
        self.axes.annotate(
            without_mathematics(name),
            np.clip(at, 0, 1),
            shift,
            xycoords="axes fraction",
            textcoords="offset points",
            ha="left" if way[0] > 0 else "right",
            va="bottom" if way[1] > 0 else "top",
            size=7.5,
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
            arrowprops=line if abs(shift[0]) > 5 else None,
        )
