"""Pictures of an adaptive study: its last meshes, and how the bound fell."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from polyds.common.arrays import Array
from polyds.mesh.mesh import Mesh
from polyds.pipeline.report.figures.drawing import new_figure, without_mathematics
from polyds.pipeline.report.names import by_case
from polyds.pipeline.report.results import Row, grouped

# Half the width of the closest view, in diameters of the smallest cell.
_CLOSEST = 6
_FLATTEST_IN_A_ROW = 0.5


def last_mesh_figure(meshes: Mapping[int, Mesh]) -> Figure:
    """For each order, the whole mesh and two ever closer views of its smallest cell."""
    width, height = np.ptp(next(iter(meshes.values())).bounds, axis=0)
    is_flat = height < _FLATTEST_IN_A_ROW * width
    heights = [9 * height / width + 0.7, 4] if is_flat else [3.8]
    figure = Figure((10, sum(heights) * len(meshes)), dpi=110, layout="constrained")
    parts = figure.subfigures(len(meshes), squeeze=False)[:, 0]
    for part, (order, mesh) in zip(parts, meshes.items(), strict=True):
        axes = part.subplot_mosaic("ww;mc" if is_flat else "wmc", height_ratios=heights)
        traced, finest = mesh.traced(), mesh.diameters.argmin()
        edges, centre = traced.points[traced.edges], mesh.centroids[finest]
        whole = axes["w"]
        whole.add_collection(LineCollection(list(edges), colors="0.15", linewidths=0.3))
        whole.plot(*centre, "o", color="C3", markerfacecolor="none", markersize=11, clip_on=False)
        whole.set(aspect="equal", title=f"r = {order}: {mesh.cell_count:,} cells", frame_on=False)
        whole.margins(0.005)
        whole.tick_params(labelsize=7, length=0)
        # The middle view is halfway in scale, and both are closer than the whole mesh.
        most = max(mesh.extent / (2 * _CLOSEST * mesh.diameters[finest]), 4)
        for name, magnification in (("m", np.sqrt(most)), ("c", most)):
            across = mesh.extent / magnification
            _close_up(axes[name], (edges - centre) / (across / 2))
            axes[name].set_title(f"magnified {magnification:.3g} times: {across:.2g} across")
        x, y = np.round(centre / mesh.extent, 7) * mesh.extent + 0.0
        axes["c"].set_xlabel(f"smallest cell: {mesh.diameters[finest]:.2g}, at ({x:.7g}, {y:.7g})")
    return figure


def _close_up(axes: Any, edges: Array) -> None:
    """The view is [−1, 1]², since axes cannot span a tiny range; `edges` is (edges, 2 ends, 2)."""
    is_seen = ((edges.min(axis=1) < 1) & (edges.max(axis=1) > -1)).all(axis=1)
    axes.add_collection(LineCollection(list(edges[is_seen]), colors="0.15", linewidths=0.5))
    axes.set(xlim=(-1, 1), ylim=(-1, 1), aspect="equal", xticks=[], yticks=[])
    axes.spines[:].set_color("C3")


def history_figure(rows: list[Row]) -> Figure:
    """The relative bound against the unknowns, and the best slope that each order can have."""
    figure, ((axes,),) = new_figure(1, 1, (8, 4.4))
    shown = [row for row in rows if 0 < row["relative_bound"] < np.inf]
    for (family, level, order), steps in grouped(
        by_case(shown), "family", "level", "order"
    ).items():
        x, y = np.array([(row["dofs"], row["relative_bound"]) for row in steps]).T
        label = without_mathematics(f"r = {order}, from {family}, level {level}")
        (line,) = axes.loglog(x, y, "o-", markersize=3, linewidth=1, label=label)
        ends = np.array([np.sqrt(x[0] * x[-1]), x[-1]])
        best = 0.5 * y[-1] * (ends / x[-1]) ** (-order / 2)
        label = f"optimal slope, −{order / 2:g}"
        axes.loglog(ends, best, ":", color=line.get_color(), linewidth=1.2, label=label)
    axes.set(xlabel="unknowns", ylabel="bound on the relative energy error")
    axes.grid(alpha=0.25)
    if shown:
        figure.legend(loc="outside right upper", frameon=False)
    return figure
