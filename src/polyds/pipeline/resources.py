"""Threads, memory and run time of a job, from its size. The figures have a margin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

from polyds.common.limits import grid_cells

_BASE_MB, _BASE_MINUTES = 1000, 5
_FILE_BYTES_PER_CELL = 40
# All the steps of an adaptive run together cost about this many of its last.
_ADAPTIVE_COST = 6
_UNKNOWNS_PER_THREAD, _MOST_THREADS = 100_000, 8


@dataclass(frozen=True)
class Needs:
    threads: int
    mem_mb: int
    runtime: int

    @staticmethod
    def of(megabytes: float, seconds: float, unknowns: float = 0) -> "Needs":
        threads = min(1 + int(unknowns / _UNKNOWNS_PER_THREAD), _MOST_THREADS)
        return Needs(threads, _BASE_MB + ceil(megabytes), _BASE_MINUTES + ceil(seconds / 60))

    def scaled(self, memory: float, time: int) -> "Needs":
        megabytes, minutes = self.mem_mb - _BASE_MB, self.runtime - _BASE_MINUTES
        return Needs(
            self.threads, _BASE_MB + ceil(memory * megabytes), _BASE_MINUTES + time * minutes
        )


SMALL = Needs.of(0, 0)


def cell_count(keys: Mapping[str, Any]) -> int:
    """About how many cells a level has."""
    if keys["generator"] == "file":
        cells = Path(keys["files"]).stat().st_size // _FILE_BYTES_PER_CELL
    else:
        # For a user's own generator, `rows` may be anything.
        rows = keys["rows"] if isinstance(keys.get("rows"), int) else keys.get("n", 1)
        cells = keys.get("cells") or grid_cells(keys["generator"], keys["n"], rows)
    return cells * 2 ** len(keys["reflect"])


def side_count(keys: Mapping[str, Any]) -> int:
    """About how many sides the cells of a generated level have in all."""
    sides = {"triangles": 3, "squares": 4, "trapezoids": 4}
    return cell_count(keys) * sides.get(keys["generator"].removeprefix("distorted_"), 6)


def for_meshing(keys: Mapping[str, Any]) -> Needs:
    steps = keys.get("iterations", 200) if keys["generator"] == "voronoi" else 0
    cells = cell_count(keys)
    return Needs.of(6e-3 * cells, (2e-4 + 2e-6 * steps) * cells, 2 * cells * bool(steps))


def for_reading(cells: int) -> Needs:
    return Needs.of(4e-3 * cells, 1e-4 * cells)


def for_solving(cells: int, runs: Sequence[tuple[str, int]]) -> Needs:
    """A hexagon shares 6 r functions with its neighbours; the matrix grows as their square."""
    orders = [order + (method != "ds") for method, order in runs]
    megabytes = cells * (4e-3 + 2e-3 * max(orders) ** 2 + 1e-4 * sum(orders))
    return Needs.of(
        megabytes, cells * sum(5e-5 * order**3 for order in orders), 3 * cells * max(orders)
    )


def for_adapting(cells: Mapping[int, int], runs: Sequence[tuple[str, int]]) -> Needs:
    """`cells` are those of each ds order's last mesh."""
    each = [
        for_solving(count, [("ds", order), ("mixed_full", order)]) for order, count in cells.items()
    ]
    each += [
        for_solving(cells.get(run[1], cells[max(cells)]), [run]) for run in runs if run[0] != "ds"
    ]
    minutes = _ADAPTIVE_COST * sum(needs.runtime - _BASE_MINUTES for needs in each)
    # Most steps are on small meshes, where threads do not help.
    threads = ceil(max(needs.threads for needs in each) / _ADAPTIVE_COST)
    return Needs(threads, max(needs.mem_mb for needs in each), _BASE_MINUTES + minutes)


def for_export(cells: int, runs: Sequence[tuple[str, int]], subdivisions: int | None) -> Needs:
    order = max(order for _, order in runs) + 1
    triangles = 6 * cells * (subdivisions or order) ** 2
    if subdivisions is None:
        triangles = max(min(triangles, 2_000_000), 6 * cells)
    return Needs.of(2e-3 * cells + 1e-3 * triangles, 2e-5 * triangles * len(runs), cells * order)
