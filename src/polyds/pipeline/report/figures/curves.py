"""Plots of a study's answers: against a swept parameter, against time, and along profiles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from polyds.pipeline.report.answers import answers, finest
from polyds.pipeline.report.figures.drawing import label_values, new_figure, without_mathematics
from polyds.pipeline.report.in_time import courses
from polyds.pipeline.report.named_answers import headlines
from polyds.pipeline.report.names import Names, case_of, listed, parameters_of, run_of, shown
from polyds.pipeline.report.results import Row, StudyResults, grouped

_STYLES = ("-", "--", ":", "-.")
_MOST_IN_LEGEND, _MOST_WITH_MARKERS = 12, 30
# An axis whose values span this ratio is logarithmic.
_WIDE_RANGE = 100


def answer_figures(results: StudyResults, names: Names) -> Iterator[tuple[str, Figure]]:
    """Each with a line that describes it."""
    for answer in [*headlines(results, names), *answers(results, names), *courses(results, names)]:
        rows = finest(answer.rows)
        last = [row for row in rows if row["time"] == results.time]
        for name in parameters_of(rows[0]):
            points = [
                row | {"at": parameters_of(row)[name], "case": case_of(row, name)} for row in last
            ]
            if len(grouped(points, "at")) > 1:
                yield _figure(points, name, answer.label, _at_time(results.time))
        if len(grouped(rows, "time")) > 1:
            points = [row | {"at": row["time"], "case": case_of(row)} for row in rows]
            yield _figure(points, names.time(), answer.label)
    for (name,), rows in grouped(finest(results.at_all_times["profiles"]), "profile").items():
        points = [
            row
            | {"at": row["distance"], "value": row["p"]}
            | {"item": _at_time(row["time"]), "case": case_of(row)}
            for row in rows
        ]
        yield _figure(points, names.length(f"distance along {name}"), names.p, may_be_log=False)


def _at_time(time: float | None) -> str:
    return "" if time is None else f"t = {shown(time)}"


def _figure(
    points: list[Row], x_label: str, y_label: str, title: str = "", may_be_log: bool = True
) -> tuple[str, Figure]:
    """Each point has `at` and `value`; those of one item, case, family and run make a line."""
    figure, ((axes,),) = new_figure(1, 1, (5.6, 2.9))
    has_families, runs = len(grouped(points, "family")) > 1, list(grouped(points, "method"))
    lines, labels = [], []
    for number, own in enumerate(grouped(points, "item", "case", "family").values()):
        for run, line in grouped(own, "method").items():
            row = line[0]
            lines.append(_draw(axes, line, number * len(runs), runs.index(run)))
            parts = (row["family"] * has_families, run_of(row) * (len(runs) > 1))
            labels.append(without_mathematics(listed(row["item"], row["case"], *parts)))
    at = [row["at"] for row in points]
    if may_be_log and 0 < min(at) <= max(at) / _WIDE_RANGE:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=without_mathematics(x_label), ylabel=without_mathematics(y_label), title=title)
    label_values(axes)
    axes.grid(alpha=0.25)
    if any(labels):
        # Of many lines, evenly spaced ones are named.
        step = -(-len(lines) // _MOST_IN_LEGEND)
        figure.legend(
            lines[::step], labels[::step], loc="outside right upper", frameon=False, fontsize=8
        )
    return f"{y_label} against {x_label}", figure


def _draw(axes: Any, line: list[Row], color: int, run: int) -> Any:
    line = sorted(line, key=lambda row: row["at"])
    marker = "ox+"[run] if len(line) <= _MOST_WITH_MARKERS else ""
    x, y = ([row[key] for row in line] for key in ("at", "value"))
    shade = f"C{color + run}"
    ends = np.array([(row.get("low"), row.get("high")) for row in line], dtype=float).T
    if np.isfinite(ends).any():
        ends[:, ~np.isfinite(ends).all(axis=0)] = np.nan
        axes.fill_between(x, *ends, color=shade, alpha=0.2, linewidth=0)
        if marker:
            axes.errorbar(x, y, np.abs(ends - y), fmt="none", color=shade, capsize=4, linewidth=1)
    return axes.plot(x, y, _STYLES[run], color=shade, marker=marker, markersize=4)[0]
