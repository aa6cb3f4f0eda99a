"""The ways in which rows become a table."""

from polyds.pipeline.report.names import by_case, run_of, shown
from polyds.pipeline.report.results import Row, StudyResults, grouped
from polyds.pipeline.report.table_formats import TextTable

RUN = ("family", "method", "order", "level")
# A few hundred roundings of the largest value, as a sum over a mesh collects.
_NOISE = 1e-13


def by_run(title: str, rows: list[Row], columns: dict[str, str]) -> TextTable:
    styles = dict.fromkeys(RUN, "") | columns
    return TextTable(
        title,
        list(styles),
        [[shown(row[key], styles[key]) for key in styles] for row in by_case(rows)],
    )


def when(results: StudyResults) -> str:
    return "" if results.time is None else f", at t = {results.time:.9g}"


def side_by_side(
    title: str, rows: list[Row], item: str | None, values: dict[str, str]
) -> TextTable:
    """A column for each method and order, and a row for each mesh, time, `item` and value."""
    runs = list(dict.fromkeys(map(run_of, rows)))
    keys = ["family", "level", *["time"] * (len(grouped(rows, "time")) > 1), *filter(None, [item])]
    has_names = len(values) > 1
    table = TextTable(title, [*keys, *[""] * has_names, *runs])
    for key, own in grouped(by_case(rows), *keys).items():
        for name, style in values.items():
            found = {run_of(row): row[name] for row in own}
            cells = [shown(found.get(run), style) for run in runs]
            table.rows.append([*map(shown, key), *[name] * has_names, *cells])
    return table


def without_noise(value: float, scale: float) -> float:
    """Zero, if it is rounding at this scale."""
    return 0.0 if abs(value) < _NOISE * scale else value
