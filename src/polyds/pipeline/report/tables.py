"""The tables that people read, in the report, in LaTeX and at the end of a run."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

from polyds.mesh.regularity import sides_in
from polyds.pipeline.report.rates import LOW, ROUNDING, Verdict, judge
from polyds.pipeline.report.results import Row, StudyResults, grouped
from polyds.pipeline.report.table_formats import Table

_RUN = ("family", "method", "order", "level")


def _show(value: Any, style: str = ".3e") -> str:
    return "" if value is None else format(value, style) if isinstance(value, float) else str(value)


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
                *(_show(row[key], ".3f") for key in ("family", "level", "cells", *sigmas)),
                *[paper] * published,
                f"{row['edge_ratio_min']:.2g}",
                f"{row['angle_min']:.0f} to {row['angle_max']:.0f}",
                sides_in(row),
            ]
        )
    return table


def of_study(results: StudyResults) -> list[Table]:
    """With an exact solution the errors come first; without one, the totals do."""
    tables = [
        outcomes(results),
        eigenvalues(results),
        *convergence(results),
        bounds(results),
        totals(results),
        fluxes(results),
        intervals(results),
        probes(results),
    ]
    return [table for table in tables if table.rows]


def outcomes(results: StudyResults) -> Table:
    rows = [
        row | {"steps": row["step"], "converged": "yes" if row["converged"] else "no"}
        for row in results.rows["outcomes"]
    ]
    columns = dict.fromkeys(("steps", "cells", "dofs"), "") | {"relative_bound": ".2e"}
    columns |= dict.fromkeys(("kind", "converged", "reason"), "")
    return _by_run(f"Study {results.name}: where refinement stopped", rows, columns)


def eigenvalues(results: StudyResults) -> Table:
    columns = {"dofs": "", "index": "", "eigenvalue": ".10g"}
    return _by_run(f"Study {results.name}: eigenvalues", results.rows["eigenvalues"], columns)


def _when(results: StudyResults) -> str:
    return "" if results.time is None else f", at t = {results.time:.9g}"


def _time_column(results: StudyResults) -> dict[str, str]:
    return {} if results.time is None else {"time": ".9g"}


def _last_errors(results: StudyResults) -> Iterator[Table]:
    for (method,), rows in grouped(results.rows["convergence"], "method").items():
        lines = [
            own[0] | {row["quantity"]: row["relative_error"] for row in own}
            for own in grouped(rows, *_RUN).values()
        ]
        columns = {"cells": "", "dofs": ""} | {row["quantity"]: ".3e" for row in rows}
        yield _by_run(f"Relative errors of {method} on the last meshes", lines, columns)


def convergence(results: StudyResults) -> Iterator[Table]:
    if results.is_adaptive:
        yield from _last_errors(results)
        return
    for (family, method), rows in grouped(results.rows["convergence"], "family", "method").items():
        published = any(row["published"] for row in rows)
        header = ["r", "level", "cells", "unknowns"]
        for (quantity,) in grouped(rows, "quantity"):
            header += [quantity, *["paper"] * published, "rate"]
        table = Table(f"Relative errors of {method} on {family}{_when(results)}", header)
        for (order,), of_order in grouped(rows, "order").items():
            for level in grouped(of_order, "level").values():
                line = [_show(level[0][key]) for key in ("order", "level", "cells", "dofs")]
                for row in level:
                    line += [_show(row["relative_error"]), *[_show(row["published"])] * published]
                    line.append(_show(row["rate"], ".2f"))
                table.rows.append(line)
            verdicts = [judge(series) for series in grouped(of_order, "quantity").values()]
            flags = {verdict.flag for verdict in verdicts}
            table.kinds[len(table.rows)] = (
                "low" if LOW in flags else "rounding" if ROUNDING in flags else "fit"
            )
            table.rows.append([str(order), "fit (theory)", "", ""])
            for verdict in verdicts:
                table.rows[-1] += [verdict.flag, *[""] * published, _against_theory(verdict)]
        yield table


def _against_theory(verdict: Verdict) -> str:
    return f"{_show(verdict.rate, '.2f') or '-'} ({verdict.theory})"


def _by_run(title: str, rows: list[Row], columns: dict[str, str]) -> Table:
    styles = dict.fromkeys(_RUN, "") | columns
    return Table(
        title, list(styles), [[_show(row[key], styles[key]) for key in styles] for row in rows]
    )


def bounds(results: StudyResults) -> Table:
    rows = [
        row | {"from": f"{row['mixed_method']} {row['mixed_order']}"}
        for row in results.rows["bounds"]
    ]
    columns = {"from": "", "bound": ".3e", "kind": ""}
    if any(row["energy_error"] is not None for row in rows):
        columns |= {"energy_error": ".3e", "effectivity": ".3f"}
    return _by_run("Bounds on the energy error", rows, columns)


def totals(results: StudyResults) -> Table:
    columns = {
        "dofs": "",
        "p_integral": ".8g",
        "p_min": ".6g",
        "p_max": ".6g",
        "mass_balance_max": ".1e",
    }
    return _by_run(
        "Integrals, extremes and mass balance (only mixed methods conserve mass per cell)"
        + _when(results),
        results.rows["summary"],
        columns,
    )


def fluxes(results: StudyResults) -> Table:
    names = [name for (name,) in grouped(results.rows["fluxes"], "boundary")]
    keys = [*_RUN, *_time_column(results)]
    table = Table("Outward flux through the boundary", [*keys, *names])
    for run, rows in grouped(results.at_all_times["fluxes"], *keys).items():
        values = {row["boundary"]: row["flux"] for row in rows}
        table.rows.append(
            [
                *(_show(key, ".9g") for key in run),
                *(_show(values.get(name), ".7g") for name in names),
            ]
        )
    return table


def intervals(results: StudyResults) -> Table:
    """The ends are rounded outward, so that the printed interval holds the flux too."""
    down, up = (Context(10, way).create_decimal for way in (ROUND_FLOOR, ROUND_CEILING))
    rows = [
        row | {"low": down(row["low"]), "high": up(row["high"]), "width": row["high"] - row["low"]}
        for row in results.rows["fluxes"]
        if row["low"] is not None
    ]
    columns = {"boundary": "", "low": "", "high": "", "width": ".1e"}
    return _by_run("Intervals that hold the true outward flux", rows, columns)


def closing(results: StudyResults) -> list[Table]:
    """What a run ends with."""
    if results.is_adaptive:
        return [table for table in (outcomes(results), intervals(results)) if table.rows]
    if results.rows["eigenvalues"]:
        return [_of_last_levels(eigenvalues(results))]
    by_time = [] if results.time is None else [probes(results), fluxes(results)]
    return [last_levels(results), *(_of_last_levels(table) for table in by_time if table.rows)]


def _of_last_levels(table: Table) -> Table:
    """For a table whose rows start with the run."""
    level = _RUN.index("level")
    last = {row[0]: row[level] for row in table.rows}
    return Table(table.title, table.header, [r for r in table.rows if r[level] == last[r[0]]])


def probes(results: StudyResults) -> Table:
    columns = {"probe": "", "x": ".6g", "y": ".6g", "p": ".8g", "u_x": ".6g", "u_y": ".6g"}
    return _by_run(
        "Values at the probes", results.at_all_times["probes"], _time_column(results) | columns
    )


def last_levels(results: StudyResults) -> Table:
    """One row for each family, method and order, at its last level."""
    if not results.series:
        last = [rows[-1] for rows in grouped(results.rows["summary"], *_RUN[:3]).values()]
        columns = {"p_mean": ".7g", "p_min": ".5g", "p_max": ".5g", "mass_balance_max": ".1e"}
        return _by_run(
            f"Study {results.name}, at each family's last level{_when(results)}", last, columns
        )
    title = f"Study {results.name}: relative error at the last level, fitted rate (theory)"
    table = Table(title + _when(results), [*_RUN, "", "", "", ""])
    for run, rows in grouped(results.rows["convergence"], *_RUN[:3]).items():
        series = grouped(rows, "quantity").values()
        verdicts = [judge(own) for own in series]
        cells = [
            f"{own[-1]['quantity']} {own[-1]['relative_error']:.1e} {_against_theory(verdict)}"
            for own, verdict in zip(series, verdicts, strict=True)
        ]
        flags = ", ".join(sorted({verdict.flag for verdict in verdicts} - {""}))
        table.rows.append([*map(str, run), rows[-1]["level"], *[*cells, ""][:3], flags])
    return table
