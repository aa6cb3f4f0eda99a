"""The tables that people read, in the report and in LaTeX."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from math import inf, log10

from polyds.mesh.regularity import sides_in
from polyds.pipeline.report.errors import convergence
from polyds.pipeline.report.layouts import by_run, side_by_side, when, without_noise
from polyds.pipeline.report.names import Names, by_case, run_of, shown
from polyds.pipeline.report.results import Row, StudyResults, grouped
from polyds.pipeline.report.table_formats import Table


def regularity(rows: list[Row]) -> Table:
    sigmas = ("sigma_min", "sigma_mean", "sigma_max")
    published = any(row["published"] for row in rows)
    header = ["family", "level", "cells", "σ min", "σ mean", "σ max"]
    header += ["paper: min, mean, max"] * published
    table = Table("Shape regularity", [*header, "least edge ratio", "angles", "cells by sides"])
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


def of_study(results: StudyResults, names: Names) -> list[Table]:
    """Every run's figures. With an exact solution the errors come first."""
    steady = results.rows
    found = [
        outcomes(results),
        side_by_side("eigenvalues", steady["eigenvalues"], "index", {"eigenvalue": ".10g"}),
        *convergence(results),
        bounds(results),
        side_by_side(
            f"integral and extremes of {names.p}{when(results)}",
            steady["summary"],
            None,
            {"dofs": "", "p_integral": ".8g", "p_min": ".6g", "p_max": ".6g"},
        ),
        _mass_balance(results),
        side_by_side(names.outflow, results.at_all_times["fluxes"], "boundary", {"flux": ".7g"}),
        intervals(results),
        side_by_side(
            f"{names.p} on the boundary{when(results)}",
            steady["extremes"],
            "boundary",
            {"p_min": ".6g", "p_max": ".6g"},
        ),
        side_by_side(
            f"{names.p} and u at the probes",
            results.at_all_times["probes"],
            "probe",
            {"p": ".8g", "u_x": ".6g", "u_y": ".6g"},
        ),
        _paths(results, names),
    ]
    return [table for table in found if table.rows]


def budget(rows: list[Row], title: str) -> Table:
    """In and out for each method. The last row of each mesh is what is left over."""
    runs = list(dict.fromkeys(map(run_of, rows)))
    meshes = grouped(by_case(rows), "family", "level")
    keys = ["family"] * (len(meshes) > 1)
    table = Table(title, [*keys, "", *(f"{run}: {way}" for run in runs for way in ("in", "out"))])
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


def _mass_balance(results: StudyResults) -> Table:
    """Only the mixed methods conserve mass in each cell, so only for them is it a check."""
    rows = [row for row in results.rows["summary"] if row["method"] != "ds"]
    title = f"largest imbalance of a cell{when(results)}"
    return side_by_side(title, rows, None, {"mass_balance_max": ".1e"})


def _paths(results: StudyResults, names: Names) -> Table:
    columns = dict.fromkeys(("path", "x_start", "y_start", "x_end", "y_end"), ".8g")
    columns |= {"travel_time": ".6g", "end": ""}
    return by_run(f"paths and their {names.time('travel time')}", results.rows["paths"], columns)


def outcomes(results: StudyResults) -> Table:
    rows = [
        row | {"steps": row["step"], "converged": "yes" if row["converged"] else "no"}
        for row in results.rows["outcomes"]
    ]
    columns = {"steps": "", "cells": "", "relative_bound": ".2e", "kind": "", "converged": ""}
    columns |= {"reason": ""} if any(row["reason"] for row in rows) else {}
    return by_run("where refinement stopped", rows, columns)


def bounds(results: StudyResults) -> Table:
    rows = [
        row | {"from": f"{row['mixed_method']} {row['mixed_order']}"}
        for row in results.rows["bounds"]
    ]
    columns = {"from": "", "bound": ".3e", "kind": ""}
    if any(row["energy_error"] is not None for row in rows):
        columns |= {"energy_error": ".3e", "effectivity": ".3f"}
    return by_run("bounds on the energy error", rows, columns)


def interval(row: Row) -> str:
    """The ends are rounded outward, so that the printed interval holds the flux too."""
    if row.get("low") is None:
        return ""
    down, up = (Context(digits(row), way).create_decimal for way in (ROUND_FLOOR, ROUND_CEILING))
    return f"[{down(row['low']):g}, {up(row['high']):g}]"


def digits(row: Row) -> int:
    """Enough to show two of the interval's width."""
    size, width = max(abs(row["low"]), abs(row["high"])), row["high"] - row["low"]
    return min(int(log10(size / width)) + 3, 10) if 0 < width < inf else 10


def intervals(results: StudyResults) -> Table:
    rows = [
        row | {"interval": interval(row), "width": row["high"] - row["low"]}
        for row in results.rows["fluxes"]
        if row["low"] is not None
    ]
    columns = {"boundary": "", "interval": "", "width": ".1e"}
    return by_run("intervals that hold the true outward flux", rows, columns)
