"""What a study asks for, from its finest runs: the tables that open the report and end a run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from polyds.common.arrays import SIDES
from polyds.pipeline.report import tables
from polyds.pipeline.report.layouts import by_run, when, without_noise
from polyds.pipeline.report.names import Names, case_of, listed, parameters_of, run_of, shown
from polyds.pipeline.report.rates import judge
from polyds.pipeline.report.results import Row, StudyResults, grouped
from polyds.pipeline.report.table_formats import TextTable

# A flux under this share of the largest is rounding.
_NO_FLOW = 1e-8
_MOST_SIDE_BY_SIDE = 8


@dataclass
class Headline:
    """One kind of value. Each row has an `item`, such as a probe's name, and its `value`."""

    label: str
    rows: list[Row]
    style: str = ".7g"


def answers(results: StudyResults, names: Names) -> list[Headline]:
    """At all levels, orders and times. Where errors are known, they stand in for the fluxes."""

    def of(table: str, item: str, value: str, prefix: str = "") -> list[Row]:
        rows = results.at_all_times[table]
        return [row | {"item": f"{prefix}{row[item]}", "value": row[value]} for row in rows]

    is_test = bool(results.rows["convergence"])
    flowing = set() if is_test else _flowing(results)
    fluxes = [row for row in of("fluxes", "boundary", "flux") if row["item"] in flowing]
    values = of("probes", "probe", "p")
    if not (is_test or values or results.rows["answers"] or (results.swept and fluxes)):
        values = [
            row | {"item": item, "value": row[key]}
            for item, key in (("least", "p_min"), ("mean", "p_mean"), ("greatest", "p_max"))
            for row in results.at_all_times["summary"]
        ]
    found = [
        Headline("eigenvalue", of("eigenvalues", "index", "eigenvalue", "mode "), ".10g"),
        Headline(names.outflow, fluxes),
        Headline(names.p, values, ".6g"),
    ]
    for own in grouped(fluxes, "item").values():
        largest = max(abs(row["value"]) for row in own)
        for row in own if results.time is not None else []:
            row["value"] = without_noise(row["value"], largest)
    scale = _range_of_p(results)
    for row in values:
        row["value"] = without_noise(row["value"], scale)
    return [answer for answer in found if answer.rows]


def _range_of_p(results: StudyResults) -> float:
    """The least over the runs, since the cases of a sweep may differ by any factor."""
    return min((row["p_max"] - row["p_min"] for row in results.rows["summary"]), default=0.0)


def _flowing(results: StudyResults) -> set[str]:
    """The boundaries that carry flow, less the sides and sums that no condition is named for.

    A study that names its answers leads with those, and has these among its details.
    """
    if results.rows["answers"]:
        return set()
    rows = results.at_all_times["fluxes"]
    repeats = {*SIDES, "all"} - {
        row["name"] for row in results.rows["budget"] if _is_condition(row)
    }
    largest = max((abs(row["flux"]) for row in rows), default=0)
    return {row["boundary"] for row in rows if abs(row["flux"]) > _NO_FLOW * largest} - repeats


def _is_condition(item: Row) -> bool:
    return item["kind"] in ("rule", "well", "line")


def finest(rows: list[Row]) -> list[Row]:
    """Those of each family's last level, at the highest order of each method."""
    orders = {key: max(r["order"] for r in own) for key, own in grouped(rows, "method").items()}
    levels = {(row["family"], case_of(row)): row["level"] for row in rows}
    return [
        row
        for row in rows
        if (row["level"], row["order"])
        == (levels[row["family"], case_of(row)], orders[row["method"],])
    ]


def answer_tables(results: StudyResults, names: Names) -> list[TextTable]:
    found = []
    for answer in answers(results, names):
        for (family,), rows in grouped(answer.rows, "family").items():
            levels = dict.fromkeys(row["level"] for row in finest(rows))
            where = f"on {family}" + f", level {next(iter(levels))}" * (len(levels) == 1)
            if results.time is None and not results.swept:
                found.append(_by_item(f"{answer.label} {where}", rows, answer.style))
            else:
                found.append(_by_case(f"{answer.label} {where}", finest(rows), answer.style, names))
    return [*found, _extremes(results, names), _paths(results, names), _accuracy(results)]


def _by_item(title: str, rows: list[Row], style: str) -> TextTable:
    """A row for each item and a column for each method, then what is known of the accuracy."""
    best = finest(rows)
    runs = list(dict.fromkeys(map(run_of, best)))
    coarser, since = _coarser(rows, best[0])
    has_interval = any(row.get("low") is not None for row in best)
    table = TextTable(title, ["", *runs, *["true value within"] * has_interval])
    table.header += [f"change from {since}"] if coarser else []
    for (item,), own in grouped(best, "item").items():
        values = {run_of(row): row["value"] for row in own}
        line = [item, *(shown(values.get(run), _style(own[0], style)) for run in runs)]
        line += [tables.interval(own[0])] * has_interval
        if coarser:
            line.append(f"{abs(own[0]['value'] - coarser[item]):.1e}" if item in coarser else "")
        table.rows.append(line)
    return table


def _style(row: Row, usual: str) -> str:
    """With as many digits as its interval, a value is not rounded out of it."""
    return usual if row.get("low") is None else f".{tables.digits(row)}g"


def _coarser(rows: list[Row], best: Row) -> tuple[dict[str, float], str]:
    """The same method's values on the level before, or else at the order before; and which."""
    own = [row for row in rows if row["method"] == best["method"]]
    for changed, kept in (("level", "order"), ("order", "level")):
        others = [r for r in own if r[kept] == best[kept] and r[changed] != best[changed]]
        if others:
            last = others[-1][changed]
            values = {row["item"]: row["value"] for row in others if row[changed] == last}
            return values, f"{changed} {last}"
    return {}, ""


def _by_case(title: str, rows: list[Row], style: str, names: Names) -> TextTable:
    """A row for each time and case of a sweep, and a column for each item and method."""
    items, runs = list(grouped(rows, "item")), list(dict.fromkeys(map(run_of, rows)))
    if len(items) * len(runs) > _MOST_SIDE_BY_SIDE:
        runs = runs[:1]
    has_time = rows[0]["time"] is not None
    heads = [listed(item, run * (len(runs) > 1)) for (item,) in items for run in runs]
    # The two levels that drive a flow have the same interval, but for its sign.
    bounded = [row["item"] for row in rows if row.get("low") is not None][-1:]
    table = TextTable(
        listed(title, runs[0] * (len(runs) == 1)),
        [*parameters_of(rows[0]), *[names.time()] * has_time, *heads],
    )
    table.header += [f"{item}, true value within" for item in bounded]
    for own in grouped([row | {"case": case_of(row)} for row in rows], "case", "time").values():
        found = {(row["item"], run_of(row)): row for row in own}
        line = [*map(shown, parameters_of(own[0]).values()), *[shown(own[0]["time"])] * has_time]
        line += [
            shown(
                found.get((item, run), {}).get("value"),
                _style(found.get((item, runs[0]), {}), style),
            )
            for (item,) in items
            for run in runs
        ]
        table.rows.append(line + [tables.interval(found.get((i, runs[0]), {})) for i in bounded])
    return table


def _extremes(results: StudyResults, names: Names) -> TextTable:
    """Of the first method, which is ds if there is one: only its p meets the boundary data."""
    rows = [] if results.rows["convergence"] else finest(results.rows["extremes"])
    flowing = _flowing(results)
    rows = [r for r in rows if r["boundary"] in flowing and r["method"] == rows[0]["method"]]
    if results.swept:
        rows = []
    keys = _varying(rows, ["family"])
    title = listed(f"{names.p} on the boundary", *map(run_of, rows[:1])) + when(results)
    table = TextTable(title, [*keys, "", "least", "greatest"])
    for row in rows:
        ends = (without_noise(row[key], _range_of_p(results)) for key in ("p_min", "p_max"))
        table.rows.append(
            [*(row[key] for key in keys), row["boundary"], *(shown(p, ".6g") for p in ends)]
        )
    return table


def _varying(rows: list[Row], keys: Sequence[str]) -> list[str]:
    return [key for key in keys if len(grouped(rows, key)) > 1]


def _paths(results: StudyResults, names: Names) -> TextTable:
    """Their number and travel times, by where they end."""
    rows = [row | {"case": case_of(row)} for row in finest(results.rows["paths"])]
    keys = _varying(rows, ["family", "case", "method"])
    table = TextTable(
        f"{names.time('travel time')} of the paths", [*keys, "end", "paths", "least", "greatest"]
    )
    for key, own in grouped(rows, *keys, "end").items():
        times = [row["travel_time"] for row in own]
        ends = [shown(min(times), ".6g"), shown(max(times), ".6g")]
        table.rows.append([*key[:-1], key[-1] or "(at rest or stopped)", str(len(own)), *ends])
    return table


def _accuracy(results: StudyResults) -> TextTable:
    """The bound on the error of ds: where refinement stopped, or on the last levels."""
    if results.is_adaptive:
        return tables.outcomes(results)
    rows = [] if results.rows["convergence"] else finest(results.rows["bounds"])
    columns = {"bound": ".1e", "relative_bound": ".1e", "kind": ""}
    return by_run("bound on the energy error", rows, columns)


def rate_notes(results: StudyResults) -> Iterator[tuple[bool, str]]:
    """A sentence for each series whose rate is not the theory's, and whether it is a warning."""
    for rows in results.series:
        row, verdict = rows[0], judge(rows)
        run = listed(
            row["family"], case_of(row), row["method"], f"r = {row['order']}", row["quantity"]
        )
        if verdict.is_low:
            cause = "The solution may not be smooth, or the meshes poor or too coarse."
            rate = f"{verdict.rate:.2f} is {verdict.flag} ({verdict.theory})"
            yield True, f"{run}: the rate {rate}. {cause}"
        elif verdict.flag:
            yield False, f"{run}: the error has {verdict.flag}, so it cannot fall further."
