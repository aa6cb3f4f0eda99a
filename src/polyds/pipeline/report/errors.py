"""Tables of errors and rates."""

from collections.abc import Iterator

from polyds.pipeline.report.layouts import RUN, by_run, when
from polyds.pipeline.report.names import by_case, shown
from polyds.pipeline.report.rates import LOW, ROUNDING, Verdict, at_rounding, judge
from polyds.pipeline.report.results import Row, StudyResults, grouped
from polyds.pipeline.report.table_formats import TextTable

# An error that is rounding but has this relative size is that of a quantity which is zero.
_MEANINGLESS = 1e-3


def _on_adapted_meshes(results: StudyResults) -> Iterator[TextTable]:
    for (method,), rows in grouped(by_case(results.rows["convergence"]), "method").items():
        lines = [
            own[0] | {row["quantity"]: row["relative_error"] for row in own}
            for own in grouped(rows, *RUN).values()
        ]
        columns = {"cells": "", "dofs": ""} | {row["quantity"]: ".3e" for row in rows}
        yield by_run(f"relative errors of {method} on the last meshes", lines, columns)


def convergence(results: StudyResults) -> Iterator[TextTable]:
    if results.is_adaptive:
        yield from _on_adapted_meshes(results)
        return
    for (family, method), rows in grouped(
        by_case(results.rows["convergence"]), "family", "method"
    ).items():
        published = any(row["published"] for row in rows)
        header = ["r", "level", "cells", "unknowns"]
        for (quantity,) in grouped(rows, "quantity"):
            header += [quantity, *["paper"] * published, "rate"]
        table = TextTable(f"relative errors of {method} on {family}{when(results)}", header)
        for (order,), of_order in grouped(rows, "order").items():
            for level in grouped(of_order, "level").values():
                line = [shown(level[0][key]) for key in ("order", "level", "cells", "dofs")]
                for row in level:
                    line += [
                        shown(row["relative_error"], ".3e"),
                        *[shown(row["published"], ".3e")] * published,
                    ]
                    line.append(shown(row["rate"], ".2f"))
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
    return f"{shown(verdict.rate, '.2f') or '-'} ({verdict.theory})"


def is_of_zero(row: Row) -> bool:
    """Whether the quantity is zero but for rounding, so that its relative error means nothing."""
    return row["relative_error"] > _MEANINGLESS and at_rounding(row)


def last_errors(results: StudyResults) -> TextTable:
    """One row for each family, method and order, at its last level."""
    has_rates = bool(results.series) and results.has_levels
    title = "relative error at the last level" + ", fitted rate (theory)" * has_rates
    table = TextTable(title + when(results), [*RUN, "", "", "", ""])
    for run, rows in grouped(by_case(results.rows["convergence"]), *RUN[:3]).items():
        cells, flags = [], set()
        for own in grouped(rows, "quantity").values():
            cells.append(f"{own[-1]['quantity']} {own[-1]['relative_error']:.1e}")
            if is_of_zero(own[-1]):
                cells[-1] = f"{own[-1]['quantity']} (of zero) {own[-1]['error']:.1e}"
            elif has_rates and len(own) > 1:
                verdict = judge(own)
                cells[-1] += f" {_against_theory(verdict)}"
                flags |= {verdict.flag} - {""}
        table.rows.append(
            [*map(str, run), rows[-1]["level"], *[*cells, ""][:3], ", ".join(sorted(flags))]
        )
    return table
