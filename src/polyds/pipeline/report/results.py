"""The figures of all levels, gathered into rows."""

import csv
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from polyds.pipeline import paths
from polyds.pipeline.jobs import read_json
from polyds.pipeline.report.rates import fitted_rate

Row = dict[str, Any]


def grouped(rows: Iterable[Row], *keys: str) -> dict[Any, list[Row]]:
    """Rows by their values of these keys, in the order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return dict(groups)


def _published(table: str) -> list[Row]:
    """A table of Arbogast and Wang's paper, whose meshes have n² cells."""
    with Path(__file__).with_name("published").joinpath(f"{table}.csv").open() as file:
        return [row | {"cells": int(row["n"]) ** 2} for row in csv.DictReader(file)]


def regularity_rows(families: Mapping[str, Any]) -> list[Row]:
    published = grouped(_published("regularity"), "mesh", "cells")
    rows = []
    for name, family in families.items():
        for level in family["levels"]:
            content = read_json(paths.regularity(name, level))
            row = {"family": name, "level": level, **content["figures"], "notes": content["notes"]}
            rows.append(
                row | {"published": published.get((family["published"], row["cells"]), [None])[0]}
            )
    return rows


class StudyResults:
    """A study's rows.

    Attributes:
        swept: the names of the swept parameters. Each row has their values as `parameters`, and as
            text in `combination`.
        at_all_times: each table, by family, method, order and level; empty if it does not apply.
        time: the last output time; None if the study has no times.
        rows: the tables at that time.
        series: the errors that have a rate, in lists over the levels. Adapted levels all end near
            one error, and have none.
    """

    def __init__(self, name: str, families: Mapping[str, Any]) -> None:
        self.name = name
        self.swept: list[str] = next(iter(families.values())).get("swept", [])
        levels: Counter[tuple[str, str]] = Counter()
        self.at_all_times: dict[str, list[Row]] = defaultdict(list)
        self.warnings: list[str] = []
        for family, options in families.items():
            own: dict[str, list[Row]] = defaultdict(list)
            for level in options["levels"]:
                content = read_json(paths.measures(name, family, level))
                case = content["config"].get("case", {"level": level, "mesh": level})
                values = {key: case["parameters"][key] for key in self.swept}
                levels[family, paths.described(values)] += 1
                shared = {
                    "family": family,
                    "level": case["level"],
                    "mesh": case["mesh"],
                    "parameters": values,
                    "combination": paths.described(values),
                    "rate": None,
                    "published": None,
                    "time": None,
                }
                self.warnings += [f"{family}/{level}: {text}" for text in content["warnings"]]
                for table, rows in content["tables"].items():
                    own[table] += [shared | row for row in rows]
            for table, rows in own.items():
                self.at_all_times[table] += sorted(
                    rows, key=lambda row: (row["method"], row["order"])
                )
        self.has_levels = max(levels.values()) > 1
        summary = self.at_all_times["summary"]
        self.time: float | None = summary[-1]["time"] if summary else None
        self.rows: dict[str, list[Row]] = defaultdict(list)
        for table, rows in self.at_all_times.items():
            self.rows[table] = [row for row in rows if row["time"] == self.time]
        self.is_adaptive = bool(self.rows["adaptation"])
        rated = [] if self.is_adaptive else self.at_all_times["convergence"]
        series = grouped(rated, "family", "method", "order", "quantity", "time", "combination")
        self.series = [rows for rows in series.values() if rows[0]["time"] == self.time]
        published = grouped(_published("errors"), "mesh", "method", "order", "quantity", "cells")
        for (family, method, order, quantity, *_), rows in series.items():
            for index, row in enumerate(rows):
                row["rate"] = fitted_rate(rows[index - 1 : index + 1]) if index else None
                key = (families[family]["published"], method, str(order), quantity, row["cells"])
                row["published"] = float(published[key][0]["error"]) if key in published else None

    @property
    def has_orders(self) -> bool:
        """Whether a method has several."""
        rows = self.rows["summary"] + self.rows["eigenvalues"]
        return len(grouped(rows, "method", "order")) > len(grouped(rows, "method"))
