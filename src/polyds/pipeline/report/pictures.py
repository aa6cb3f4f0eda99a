"""Pictures of meshes, fields and basis functions.

Fields are evaluated at pixels, so the cost is the same for any mesh and the order shows in full.
"""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from matplotlib.tri import Triangulation, UniformTriRefiner

from polyds.common.arrays import Array, length
from polyds.mesh.mesh import Mesh
from polyds.pipeline.report.drawing import new_figure, without_mathematics

if TYPE_CHECKING:
    from polyds.elements.single import SerendipityElement
    from polyds.solution.result import Result

_PIXELS = 300
_MOST_CELLS_WITH_EDGES = 5000
_LEVELS_IN_A_ROW = 5
_WIDEST = 4.0
# Poor cells are red; the dark end of the scale is left out, so that edges show on good ones.
_SIGMA_COLORS = ListedColormap(colormaps["RdYlBu"](np.linspace(0.05, 0.82, 128)))
Panel = tuple[str, Array, dict[str, Any]]


class Canvas:
    """A grid of pixels over a mesh, and the cell under each (−1 for none)."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        width, height = np.ptp(mesh.bounds, axis=0)
        self.aspect = float(np.clip(height / width, 1 / _WIDEST, _WIDEST))
        self._counts = np.rint(_PIXELS * self.aspect ** np.array([-0.5, 0.5])).astype(int)
        x, y = (
            np.linspace(low, high, 2 * count + 1)[1::2]
            for low, high, count in zip(*mesh.bounds, self._counts, strict=True)
        )
        self.points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        self.cells = mesh.locator(self.points)

    def per_cell(self, values: Array) -> Array:
        return np.where(self.cells >= 0, values[self.cells], np.nan)

    def draw(self, axes: Any, title: str, values: Array, **colors: Any) -> Any:
        mesh, pixels = self.mesh, values.reshape(self._counts[::-1])
        image = axes.imshow(
            pixels, origin="lower", extent=mesh.bounds.T.ravel(), aspect="auto", **colors
        )
        if mesh.cell_count <= _MOST_CELLS_WITH_EDGES:
            width, traced = min(0.6, 4 / np.sqrt(mesh.cell_count)), mesh.traced()
            axes.add_collection(
                LineCollection(traced.points[traced.edges].tolist(), colors="0.1", linewidths=width)
            )
        axes.set(title=title, box_aspect=self.aspect, frame_on=False)
        for axis, bounds in zip((axes.xaxis, axes.yaxis), mesh.bounds.T, strict=True):
            shown = np.round(bounds / mesh.extent, 6) * mesh.extent + 0.0
            axis.set_ticks(
                bounds, [f"{bound:.4g}" if abs(bound) < 1e4 else f"{bound:.0f}" for bound in shown]
            )
        axes.tick_params(labelsize=7, length=0)
        return image


def mesh_figure(meshes: Iterable[tuple[str, Mesh]], count: int) -> Figure:
    """Each level coloured by σ, over its histogram."""
    columns = min(count, _LEVELS_IN_A_ROW)
    bands = -(-count // columns)
    figure, axes = new_figure(
        2 * bands, columns, (2.3 + 0.7 / columns, 1.85), height_ratios=[2.4, 1] * bands
    )
    for number, (level, mesh) in enumerate(meshes):
        band, column = divmod(number, columns)
        picture, histogram = axes[2 * band : 2 * band + 2, column]
        canvas = Canvas(mesh)
        title = without_mathematics(textwrap.fill(f"{level}: {mesh.cell_count:,} cells", 26))
        image = canvas.draw(
            picture, title, canvas.per_cell(mesh.sigma), cmap=_SIGMA_COLORS, vmin=0, vmax=0.6
        )
        histogram.stairs(*np.histogram(mesh.sigma, np.linspace(0, 1.2, 49)), fill=True, color="0.4")
        histogram.set(xlabel="σ", ylabel="" if column else "cells", xlim=(0, 1.2))
        histogram.spines[["top", "right"]].set_visible(False)
    for unused in axes[-2:, (count - 1) % columns + 1 :].flat:
        unused.set_axis_off()
    figure.colorbar(image, ax=axes[0, -1], label="σ", extend="max", shrink=0.85)
    return figure


def field_figure(solutions: Sequence[tuple["Result", Mapping[str, Array]]]) -> Figure:
    """A row for each solution and its figures per cell; a wide domain gets a column instead."""
    canvases = [Canvas(solution.mesh) for solution, _ in solutions]
    rows = [list(_panels(own, *pair)) for own, pair in zip(canvases, solutions, strict=True)]
    canvas = canvases[0]
    count = max(map(len, rows))
    if canvas.aspect < 0.4:
        figure, axes = new_figure(count, len(rows), (5.6, 4.6 * canvas.aspect + 0.5))
        axes = axes.T
    else:
        figure, axes = new_figure(len(rows), count, (3.1, 2.1 * min(canvas.aspect, 2) + 0.5))
    for row_axes, canvas, (solution, _), panels in zip(
        axes, canvases, solutions, rows, strict=True
    ):
        for panel, (name, values, colors) in zip(row_axes, panels, strict=False):
            image = canvas.draw(
                panel,
                f"{solution.space.method}, r = {solution.space.order}: {name}",
                values,
                **colors,
            )
            bar = figure.colorbar(
                image, cax=panel.inset_axes((1.04, 0, 0.05 * min(canvas.aspect, 1), 1))
            )
            if isinstance(bar.formatter, ScalarFormatter):
                bar.formatter.set_powerlimits((-2, 4))
            bar.ax.tick_params(labelsize=7, which="both")
            bar.ax.yaxis.get_offset_text().set(size=7, x=4)
        for panel in row_axes[len(panels) :]:
            panel.set_axis_off()
    return figure


def _panels(canvas: Canvas, solution: "Result", figures: Mapping[str, Array]) -> Iterator[Panel]:
    from polyds.problem.fields import Places

    p, u = (solution.in_cells(canvas.cells, canvas.points, field) for field in ("p", "u"))
    yield "p", p, {"cmap": "viridis"}
    yield "|u|", length(u), {"cmap": "cividis", "norm": _norm(length(u), 30)}
    inside = canvas.cells >= 0
    at = Places(canvas.points[inside, :1], canvas.points[inside, 1:], canvas.cells[inside])
    field = np.full(len(p), np.nan)
    if solution.equation.has_exact:
        field[inside] = solution.equation.exact_where_defined(at)[0][:, 0] - solution.exact_shift
        # A few pixels at corners would otherwise set the scale.
        reach = CenteredNorm(halfrange=np.nanquantile(np.abs(p - field), 0.998) or 1)
        yield "error of p", p - field, {"cmap": "RdBu_r", "norm": reach}
        yield (
            "L² error per cell",
            canvas.per_cell(figures["cell_error_p_l2"]),
            {"cmap": "YlOrRd", "vmin": 0},
        )
        return
    diffusion = solution.equation.diffusion(at)
    field[inside] = ((diffusion.xx + diffusion.yy) / 2)[:, 0]
    if np.nanmax(field) > np.nanmin(field):
        yield "diffusion", field, {"cmap": "copper", "norm": _norm(field, 5)}
    if "bound" in figures:
        bound = canvas.per_cell(figures["bound"])
        yield "bound per cell", bound, {"cmap": "YlOrRd", "norm": _norm(bound, 30)}


def _norm(values: Array, contrast: float) -> LogNorm | None:
    """A logarithmic scale if the largest value is this many times a small one."""
    small, largest = np.nanquantile(values, [0.1, 1])
    if not 0 < small < largest / contrast:
        return None
    return LogNorm(max(np.nanmin(values), small / 10), largest, clip=True)


def basis_figure(element: "SerendipityElement", sides: int, nodes: Sequence[int]) -> Figure:
    """Each function as a surface and from above."""
    corners = element.nodes[:sides]
    fan = [[k, (k + 1) % sides, sides] for k in range(sides)]
    x, y = np.vstack([corners, corners.mean(axis=0)]).T
    coarse = Triangulation(x, y, fan)
    fine: Any = UniformTriRefiner(coarse).refine_triangulation(subdiv=4)
    values = element.values(np.column_stack([fine.x, fine.y]))
    figure, axes = new_figure(len(nodes), 2, (4.2, 3.3))
    for (left, above), node in zip(axes, nodes, strict=True):
        surface: Any = figure.add_subplot(left.get_subplotspec(), projection="3d")
        left.remove()
        surface.plot_trisurf(fine, values[:, node], cmap="viridis", linewidth=0, antialiased=False)
        figure.colorbar(above.tricontourf(fine, values[:, node], 24), ax=above)
        above.fill(*corners.T, fill=False, linewidth=0.8)
        above.plot(
            *element.nodes.T,
            "o",
            color="white",
            markeredgecolor="black",
            markersize=4,
            clip_on=False,
        )
        x, y = element.nodes[node].round(12) + 0.0
        kind = "vertex" if node < sides else "edge" if node < sides * element.order else "cell"
        above.set(
            aspect="equal", title=f"r = {element.order}: the {kind} node at ({x:.3g}, {y:.3g})"
        )
    return figure
