"""A problem's `functions`: from points or from a table, checked, to interpolants."""

import os
from collections.abc import Mapping
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.dates import SECONDS, elapsed, is_date, read_dates, with_separators
from polyds.common.files import read_bytes
from polyds.common.names import check_keys, shorten, suggest
from polyds.common.series_tables import Series, read_series
from polyds.errors import ProblemError
from polyds.problem.formulas.formula import Formula
from polyds.problem.formulas.interpolants import Interpolant
from polyds.problem.parameters import check_name, with_parameters

_KEYS = ("points", "file", "argument", "value", "start", "unit", "steps")
_FORMS = "{points: [[0, 1], [10, 2]]} or {file: table.csv}"


def parse_functions(given: Any, parameters: Mapping[str, float]) -> dict[str, Interpolant]:
    if not isinstance(given, Mapping):
        raise ProblemError(f"functions: expected functions by name, not {shorten(given)}")
    for name in given:
        check_name(name, "functions")
        if name in parameters:
            raise ProblemError(f"functions.{name}: is a parameter too; choose another name")
    return {name: _parse(name, options, parameters) for name, options in given.items()}


def as_points(functions: Mapping[str, Interpolant]) -> dict[str, Any]:
    """As a user could give them, with no need of a file."""
    return {
        name: {"points": np.column_stack([own.arguments, own.values]), "steps": own.steps}
        for name, own in functions.items()
    }


def function_files(keys: Any) -> list[str]:
    """The files that the functions of a problem read, and those of the problems in it."""
    if not isinstance(keys, Mapping):
        return []
    given = keys.get("functions")
    own = (
        [f for f in given.values() if isinstance(f, Mapping)] if isinstance(given, Mapping) else []
    )
    files = [os.fspath(options["file"]) for options in own if "file" in options]
    return list(
        dict.fromkeys([*files, *(f for part in keys.values() for f in function_files(part))])
    )


def _parse(name: str, given: Any, parameters: Mapping[str, float]) -> Interpolant:
    key = f"functions.{name}"
    if not isinstance(given, Mapping):
        raise ProblemError(f"{key}: expected {_FORMS}, not {shorten(given)}")
    check_keys(given, _KEYS, key, ProblemError)
    options = {own: value for own, value in given.items() if value is not None}
    _check_options(options, key)
    unit, start = options.get("unit"), _text(options.get("start"))
    try:
        if "file" in options:
            place = f"{key}.file: {options['file']}"
            data = read_bytes(options["file"], OSError)
            columns = _text(options.get("argument")), _text(options.get("value"))
            points = _from_file(data, *columns, start, unit)
        else:
            place = f"{key}.points"
            points = _from_list(options["points"], parameters, start, unit)
    except OSError as error:
        raise ProblemError(f"{key}.file: {error}") from None
    except ValueError as error:
        raise ProblemError(f"{place}: {error}") from None
    return Interpolant(points[:, 0], points[:, 1], bool(options.get("steps")), name)


def _check_options(options: Mapping[str, Any], key: str) -> None:
    if ("points" in options) == ("file" in options):
        raise ProblemError(f"{key}: give exactly one of `points` and `file`, as in {_FORMS}")
    for own in ("argument", "value"):
        if own in options and "file" not in options:
            raise ProblemError(f"{key}.{own}: names a column, so it needs a `file`")
    if not isinstance(file := options.get("file", ""), str | os.PathLike):
        raise ProblemError(f"{key}.file: expected a path, not {shorten(file)}")
    if not isinstance(steps := options.get("steps", False), bool | np.bool_):
        raise ProblemError(f"{key}.steps: expected true or false, not {shorten(steps)}")
    if (unit := options.get("unit", "s")) not in list(SECONDS):
        raise ProblemError(f"{key}.unit: {shorten(unit)} is not a unit. {suggest(unit, SECONDS)}")
    if "start" in options:
        try:
            read_dates([(f"{key}.start", with_separators(_text(options["start"]) or ""))])
        except ValueError as error:
            raise ProblemError(str(error)) from None


def _text(value: Any) -> str | None:
    return None if value is None else str(value).strip()


@lru_cache(maxsize=16)
def _from_file(
    data: bytes, argument: str | None, value: str | None, start: str | None, unit: str | None
) -> Array:
    """Kept, since a config is checked once for each problem and each combination of a sweep."""
    return _points(read_series(data, argument, value), start, unit)


def _from_list(
    given: Any, parameters: Mapping[str, float], start: str | None, unit: str | None
) -> Array:
    """Each entry is a number or a formula of parameters; the arguments may be dates."""
    is_array = isinstance(given, np.ndarray) and given.ndim == 2 and given.dtype.kind in "fiu"
    rows = given.tolist() if is_array else given
    if not isinstance(rows, list | tuple | np.ndarray) or not np.iterable(rows) or not len(rows):
        raise ValueError(f"expected a list of [argument, value], not {shorten(given)}")
    places = [f"row {number}" for number in range(1, len(rows) + 1)]
    for place, row in zip(places, rows, strict=True):
        if not isinstance(row, list | tuple | np.ndarray) or not np.iterable(row) or len(row) != 2:
            raise ValueError(f"{place}: expected [argument, value], not {shorten(row)}")

    def column(k: int) -> list[float]:
        return [_number(row[k], at, parameters) for at, row in zip(places, rows, strict=True)]

    arguments = [(place, str(row[0])) for place, row in zip(places, rows, strict=True)]
    has_dates = any(
        isinstance(own, date | np.datetime64) or (isinstance(own, str) and is_date(own))
        for own, _ in rows
    )
    return _points(Series(arguments, None if has_dates else column(0), column(1)), start, unit)


def _number(given: Any, place: str, parameters: Mapping[str, float]) -> float:
    if isinstance(given, float) and np.isfinite(given):
        return given
    try:
        return float(Formula.parse(with_parameters(given, parameters), place, "").expression)
    except ProblemError as error:
        raise ValueError(str(error)) from None


def _points(series: Series, start: str | None, unit: str | None) -> Array:
    """(n, 2), without the gaps."""
    points = np.column_stack([_arguments(series, start, unit), series.values])
    kept = np.flatnonzero(~np.isnan(points[:, 1]))
    with np.errstate(all="ignore"):
        runs, rises = np.diff(points[kept], axis=0).T
        faults = np.flatnonzero((runs <= 0) | ~np.isfinite(runs + rises / runs))
    for k in faults[:1]:
        (before, earlier), (place, text) = (series.arguments[row] for row in kept[k : k + 2])
        if runs[k] == 0:
            cause = f"repeats that of {before}. For a jump, use `steps: true`"
        elif runs[k] < 0:
            cause = f"goes back from {shorten(earlier)} in {before}. The arguments must rise"
        else:
            cause = f"gives a step or a slope from {before} that is too large to compute with"
        raise ValueError(f"{place}: the argument {shorten(text)} {cause}")
    return points[kept]


def _arguments(series: Series, start: str | None, unit: str | None) -> list[float]:
    entries = [(place, with_separators(text)) for place, text in series.arguments]
    if series.numbers is not None and not all(is_date(text) for _, text in entries):
        if start is not None:
            raise ValueError("its arguments are numbers, but `start` is for dates")
        return series.numbers
    if unit is None:
        place, text = series.arguments[0]
        raise ValueError(
            f"its arguments are dates, as {shorten(text)} in {place}; give the `unit` in which "
            f"they are counted: {', '.join(SECONDS)}"
        )
    dates = read_dates(entries)
    origin = dates[0] if start is None else read_dates([("start", with_separators(start))])[0]
    return elapsed(dates, origin, unit)
