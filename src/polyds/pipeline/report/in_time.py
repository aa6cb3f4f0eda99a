"""What a study in time is read for: p in the wells, and the budget with its totals."""

from polyds.pipeline.report import tables
from polyds.pipeline.report.answers import Headline, finest
from polyds.pipeline.report.layouts import without_noise
from polyds.pipeline.report.names import Names, with_unit
from polyds.pipeline.report.results import Row, StudyResults, grouped
from polyds.pipeline.report.table_formats import TextTable

# The budget's other kinds of items are listed by region.
_NAMED_KINDS = ("rule", "well", "line", "point source")
# An item under this share of the largest would lie on the axis.
_UNSEEN = 1e-8


def courses(results: StudyResults, names: Names) -> list[Headline]:
    """The values to plot against time. A test against an exact solution has none."""
    if results.time is None or results.rows["convergence"]:
        return []
    rows = results.at_all_times
    wells = [row | {"item": row["name"], "value": row["p"]} for row in rows["wells"]]
    found = [
        Headline(f"{names.p} in the wells", wells),
        Headline(with_unit("net inflow", names.unit_of("flux")), _net(rows["budget"])),
        Headline(names.amount("net inflow since t = 0"), _net(rows["totals"])),
    ]
    return [own for own in found if own.rows]


def _net(rows: list[Row]) -> list[Row]:
    """Of one method, a mixed one if there is any, with the regions of each term summed."""
    rows = finest([row for row in rows if row["kind"] != "total"])
    method = max((row["method"] for row in rows), key=lambda name: name != "ds", default=None)
    items = [
        row | {"item": row["name" if row["kind"] in _NAMED_KINDS else "kind"]}
        for row in rows
        if row["method"] == method
    ]
    sums = [
        own[0] | {"value": sum(row["net"] for row in own)}
        for own in grouped(items, "family", "combination", "time", "kind", "item").values()
    ]
    largest = max((abs(row["value"]) for row in sums), default=0.0)
    seen = {row["item"] for row in sums if abs(row["value"]) > _UNSEEN * largest}
    return [
        row | {"value": without_noise(row["value"], largest)} for row in sums if row["item"] in seen
    ]


def totals_table(results: StudyResults, names: Names) -> TextTable:
    if not (rows := results.rows["totals"]):
        return TextTable("", [])
    title = f"{names.amount('totals')} from t = 0 to {results.time:.9g}, at the last level"
    return tables.budget(finest(rows), title)
