"""The tables that people read, in the report and in LaTeX."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from math import inf, log10

from polyds.mesh.regularity import sides_in
from polyds.pipeline.report.layouts import by_run, without_noise
from polyds.pipeline.report.names import by_case, run_of, shown
from polyds.pipeline.report.results import Row, StudyResults, grouped
from polyds.pipeline.report.table_formats import TextTable


def regularity(rows: list[Row]) -> TextTable:
    sigmas = ("sigma_min", "sigma_mean", "sigma_max")
    published = any(row["published"] for row in rows)
    header = ["family", "level", "cells", "σ min", "σ mean", "σ max"]
    header += ["paper: min, mean, max"] * published
    table = TextTable("Shape regularity", [*header, "least edge ratio", "angles", "cells by sides"])
    for row in rows:
        paper = ", ".join(row["published"][key] for key in sigmas) if row["published"] else ""
        table.rows.append(
            [
                *(shown(row[key], ".3f") for key in ("family", "level", "cells", *sigmas)),
                *[paper] * published,
                f"{row['edge_ratio_min']:.2g}",
                f"{row['angle_min']:.0f} to {row['angle_max']:.0f}",
                sides_in(row),
            ]
        )
    return table


def budget(rows: list[Row], title: str) -> TextTable:
    """In and out for each method. The last row of each mesh is what is left over."""
    runs = list(dict.fromkeys(map(run_of, rows)))
    meshes = grouped(by_case(rows), "family", "level")
    keys = ["family"] * (len(meshes) > 1)
    table = TextTable(
        title, [*keys, "", *(f"{run}: {way}" for run in runs for way in ("in", "out"))]
    )
    sides = ("inflow", "outflow")
    for mesh, own in meshes.items():
        totals = [row for row in own if row["kind"] == "total"]
        scale = max(row["inflow"] for row in totals)
        for key, items in grouped(own, "kind", "name").items():
            found = {run_of(row): row for row in items}
            cells = [
                shown(without_noise(found[run][side], scale), ".7g") if run in found else ""
                for run in runs
                for side in sides
            ]
            table.rows.append([*mesh[: len(keys)], " ".join(key).strip(), *cells])
        left = {run_of(row): row["net"] for row in totals}
        table.kinds[len(table.rows)] = "fit"
        cells = [cell for run in runs for cell in (shown(left.get(run), ".1e"), "")]
        table.rows.append([*mesh[: len(keys)], "left over", *cells])
    return table


def outcomes(results: StudyResults) -> TextTable:
    rows = [
        row | {"steps": row["step"], "converged": "yes" if row["converged"] else "no"}
        for row in results.rows["outcomes"]
    ]
    columns = {"steps": "", "cells": "", "relative_bound": ".2e", "kind": "", "converged": ""}
    columns |= {"reason": ""} if any(row["reason"] for row in rows) else {}
    return by_run("where refinement stopped", rows, columns)


def interval(row: Row, most: int = 10) -> str:
    """The ends are rounded outward, so that the printed interval holds the value too."""
    if row.get("low") is None:
        return ""
    count = digits(row, most)
    down, up = (Context(count, way).create_decimal for way in (ROUND_FLOOR, ROUND_CEILING))
    return f"[{down(row['low']):g}, {up(row['high']):g}]"


def digits(row: Row, most: int = 10) -> int:
    """Enough to show two of the interval's width."""
    size, width = max(abs(row["low"]), abs(row["high"])), row["high"] - row["low"]
    return min(int(log10(size / width)) + 3, most) if 0 < width < inf else most
