"""Pictures of meshes and basis functions."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation, UniformTriRefiner

from polyds.mesh.mesh import Mesh
from polyds.pipeline.report.figures.canvas import Canvas
from polyds.pipeline.report.figures.drawing import new_figure, without_mathematics

if TYPE_CHECKING:
    from polyds.elements.single import SerendipityElement

_LEVELS_IN_A_ROW = 5
_WIDEST = 4.0
# Poor cells are red; the dark end of the scale is left out, so that edges show on good ones.
_SIGMA_COLORS = ListedColormap(colormaps["RdYlBu"](np.linspace(0.05, 0.82, 128)))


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
        canvas = Canvas(mesh, widest=_WIDEST)
        title = textwrap.fill(f"{level}: {mesh.cell_count:,} cells", 26) + f"\n{canvas.note}"
        image = canvas.draw(
            picture, canvas.per_cell(mesh.sigma), cmap=_SIGMA_COLORS, vmin=0, vmax=0.6
        )
        canvas.draw_edges(picture)
        picture.set(title=without_mathematics(title.strip()), box_aspect=canvas.aspect)
        for axis, bounds in zip((picture.xaxis, picture.yaxis), mesh.bounds.T, strict=True):
            shown = np.round(bounds / mesh.extent, 6) * mesh.extent + 0.0
            axis.set_ticks(bounds, [f"{b:.4g}" if abs(b) < 1e4 else f"{b:.0f}" for b in shown])
        histogram.stairs(*np.histogram(mesh.sigma, np.linspace(0, 1.2, 49)), fill=True, color="0.4")
        histogram.set(xlabel="σ", ylabel="" if column else "cells", xlim=(0, 1.2))
        histogram.spines[["top", "right"]].set_visible(False)
    for unused in axes[-2:, (count - 1) % columns + 1 :].flat:
        unused.set_axis_off()
    figure.colorbar(image, ax=axes[0, -1], label="σ", extend="max", shrink=0.85)
    return figure


def basis_figure(element: "SerendipityElement", sides: int, nodes: Sequence[int]) -> Figure:
    """Each function as a surface and from above."""
    vertices = element.nodes[:sides]
    fan = [[k, (k + 1) % sides, sides] for k in range(sides)]
    x, y = np.vstack([vertices, vertices.mean(axis=0)]).T
    coarse = Triangulation(x, y, fan)
    fine: Any = UniformTriRefiner(coarse).refine_triangulation(subdiv=4)
    values = element.values(np.column_stack([fine.x, fine.y]))
    figure, axes = new_figure(len(nodes), 2, (4.2, 3.3))
    for (left, above), node in zip(axes, nodes, strict=True):
        surface: Any = figure.add_subplot(left.get_subplotspec(), projection="3d")
        left.remove()
        surface.plot_trisurf(fine, values[:, node], cmap="viridis", linewidth=0, antialiased=False)
        figure.colorbar(above.tricontourf(fine, values[:, node], 24), ax=above)
        above.fill(*vertices.T, fill=False, linewidth=0.8)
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
