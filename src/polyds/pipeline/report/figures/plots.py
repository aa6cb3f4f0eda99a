"""Convergence plots."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, LogLocator, NullLocator

from polyds.pipeline.report.errors import is_of_zero
from polyds.pipeline.report.figures.drawing import label_values, new_figure, without_mathematics
from polyds.pipeline.report.names import by_case, case_of, run_of
from polyds.pipeline.report.rates import theoretical_rate
from polyds.pipeline.report.results import Row, StudyResults, grouped

_MARKERS = "osD^v<>ph*"
_AXES = {"h": "h", "dofs": "unknowns", "order": "order r"}
_TITLES = {
    "p_l2": "relative L² error of p",
    "p_h1": "relative H¹ error of p",
    "u_l2": "relative L² error of u",
    "div_l2": "relative L² error of div u",
    "bound": "bound on the energy error",
    "p_mean": "mean of p",
    "eigenvalue": "the last eigenvalue",
}


def convergence_figure(results: StudyResults, against: str) -> Figure:
    """A panel for each method and quantity, against "h", "dofs" or "order"."""
    rows = by_case(_points(results))
    methods = grouped(rows, "method")
    columns = max(len(grouped(own, "quantity")) for own in methods.values())
    size = (3.7, 3.3) if columns > 2 else (5.0, 3.9)
    figure, axes = new_figure(len(methods), columns, size, layout=None)
    families = [family for (family,) in grouped(rows, "family")]
    # With one order there is no need to spend colour on it.
    by_order = len(grouped(rows, "order")) > 1 and results.has_levels
    for row_axes, own in zip(axes, methods.values(), strict=True):
        panels = grouped(own, "quantity").values()
        for panel, points in zip(row_axes, panels, strict=False):
            _panel(panel, points, against, families, by_order)
        for panel in row_axes[len(panels) :]:
            panel.set_axis_off()
    handles = [
        Line2D([], [], color="0.3" if by_order else f"C{number}", **_marker(number))
        for number in range(len(families))
    ]
    orders = sorted(order for (order,) in grouped(rows, "order"))
    handles += [Line2D([], [], color=f"C{order}") for order in orders if by_order]
    labels = [
        *map(without_mathematics, families),
        *(f"r = {order}" for order in orders if by_order),
    ]
    if results.series and results.has_levels:
        handles.append(Line2D([], [], color="0.3", linestyle=":"))
        labels.append("theoretical slope")
    across = 2 * columns + 1
    figure.legend(handles, labels, loc="upper center", ncols=across, frameon=False)
    # Margins in inches: Matplotlib's own layout would double the time.
    width, height = figure.get_size_inches()
    legend = min(0.22 * -(-len(labels) // across), height / 2)
    sides = {"left": 1 / width, "right": 1 - 0.15 / width, "bottom": 0.5 / height}
    figure.subplots_adjust(**sides, top=1 - (0.45 + legend) / height, wspace=0.25, hspace=0.32)
    return figure


def _points(results: StudyResults) -> list[Row]:
    """The errors; without an exact solution, what else shows convergence."""
    if eigenvalues := results.rows["eigenvalues"]:
        last = [row for row in eigenvalues if row["index"] == eigenvalues[-1]["index"]]
        return [row | {"quantity": "eigenvalue", "value": row["eigenvalue"]} for row in last]
    if results.rows["convergence"]:
        return [
            row
            | {
                "value": row["relative_error"],
                "has_rate": bool(results.series) and results.has_levels,
            }
            for row in results.rows["convergence"]
            if not is_of_zero(row)
        ]
    rows = [row | {"quantity": "p_mean", "value": row["p_mean"]} for row in results.rows["summary"]]
    runs = {(row["family"], case_of(row), row["level"], run_of(row)): row for row in rows}
    return rows + [
        runs[row["family"], case_of(row), row["level"], run_of(row)]
        | {"quantity": "bound", "value": row["bound"]}
        for row in results.rows["bounds"]
    ]


def _marker(family: int) -> dict[str, Any]:
    return {
        "marker": _MARKERS[family % len(_MARKERS)],
        "markersize": 4.5,
        "markerfacecolor": "none",
    }


def _panel(axes: Any, rows: list[Row], against: str, families: list[str], by_order: bool) -> None:
    method, quantity = rows[0]["method"], rows[0]["quantity"]
    logarithmic = quantity not in ("p_mean", "eigenvalue") and any(
        0 < row["value"] < np.inf for row in rows
    )
    # On one mesh, the orders make one line.
    has_levels = len(grouped(rows, "family", "level")) > len(grouped(rows, "family"))
    for (order,), own in (grouped(rows, "order") if has_levels else {(0,): rows}).items():
        for (family,), series in grouped(own, "family").items():
            x, y = np.array(sorted((row[against], row["value"]) for row in series)).T
            number = families.index(family)
            axes.plot(
                x, y, color=f"C{order if by_order else number}", linewidth=1, **_marker(number)
            )
        if logarithmic and rows[0].get("has_rate"):
            rate = theoretical_rate(method, order, quantity)
            _slope(
                axes,
                own,
                against,
                rate if against == "h" else -rate / 2,
                f"C{order}" if by_order else "0.3",
            )
    if logarithmic:
        axes.set_yscale("log", nonpositive="mask")
        # Plain text: typesetting the powers of ten would take most of the time.
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.yaxis.set_minor_formatter(LogFormatter())
        if np.ptp(np.log10(axes.get_ylim())) > 1.5:
            axes.yaxis.set_minor_locator(NullLocator())
    else:
        label_values(axes)
    axes.set(title=f"{method}: {_TITLES[quantity]}", xlabel=_AXES[against])
    axes.grid(alpha=0.25)
    if against == "order":
        axes.set_xticks(sorted({row["order"] for row in rows}))
        return
    axes.set_xscale("log")
    decades = np.ptp(np.log10([row[against] for row in rows]))
    if decades < 2:
        steps = (1, 2, 5) if decades > 0.8 else (1, 1.5, 2, 3, 5, 7)
        axes.xaxis.set_major_locator(LogLocator(subs=steps, numticks=20))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(NullLocator())


def _slope(axes: Any, rows: list[Row], against: str, slope: float, color: str) -> None:
    """A line with the theory's slope, just under the errors at the coarsest level."""
    points = [(row[against], row["value"]) for row in rows if 0 < row["value"] < np.inf]
    if len({x for x, _ in points}) > 1:
        ends = np.array([min(points)[0], max(points)[0]])
        x, y = max(points, key=lambda point: (point[0] * np.sign(slope), -point[1]))
        line = 0.5 * y * (ends / x) ** slope
        axes.plot(ends, line, ":", color=color, linewidth=1)
        middle = (np.sqrt(ends.prod()), np.sqrt(line.prod()))
        axes.annotate(
            f"{slope:g}", middle, (0, -9), textcoords="offset points", color=color, size=8
        )
