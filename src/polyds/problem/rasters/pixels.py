"""Raster files as pixels: grids, tables with or without labels, and rows of x, y and a value."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.common.files import PathLike, decode, read_bytes
from polyds.common.number_tables import (
    LABEL_NAME,
    Table,
    decimal_places,
    field_value,
    is_count,
    read_npy,
    split_table,
)
from polyds.common.progress import warn
from polyds.problem.rasters.esri_grid import DEFAULT_NODATA, is_esri_grid, read_esri_grid
from polyds.problem.rasters.geotiff import Band, is_geotiff
from polyds.problem.rasters.side_files import system_beside

Pixels = tuple[Array, Array | None]
_LABEL = re.compile(f"|{LABEL_NAME.pattern}")  # or no name at all
_Y_LABEL = re.compile(r"(y|northing)\b.*|x ?[/\\] ?y")
_MAX_PIXELS_PER_POINT = 20
_MANY_ROWS = 9
_PIXELS_READ_AT_ONCE = 4_000_000
# A few values step evenly by chance more often than they count 1, 2, 3.
_FEW_LABELS, _MANY_LABELS = 3, 4


def read_pixels(path: PathLike, band: Any = None) -> tuple[Any, Array | None, str | None]:
    """Pixels (rows, columns, ...) with NaN for no data, and the extent and system if it has them.

    The extent is [xmin, xmax, ymin, ymax], and with one the first row is the top. The pixels of a
    large GeoTIFF stay in the file, as a `Band`.
    Raises ValueError, and warns of a table that could be meant in another way.
    """
    data = b"" if is_geotiff(path) else read_bytes(path, ValueError)
    errors: list[str] = []
    system = None
    try:
        if Path(path).suffix.lower() == ".npy":
            return read_npy(data), None, None
        if is_geotiff(path):
            own = Band(path, band)
            extent, system = own.extent, own.system
            if own.size > _PIXELS_READ_AT_ONCE:
                return own, extent, system or system_beside(path)
            pixels = own[:, :]
        elif is_esri_grid(text := decode(data)):
            return *read_esri_grid(text), system_beside(path)
        else:
            pixels, extent = _from_table(split_table(text), errors)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    errors += nodata_doubts(pixels)
    for doubt in errors:
        warn(f"{path}: {doubt}")
    return pixels, extent, system or system_beside(path)


def nodata_doubts(pixels: Array) -> list[str]:
    doubt = f"{DEFAULT_NODATA} is taken as a value; write nan where there is no data"
    return [doubt] if (pixels == DEFAULT_NODATA).any() else []


def _from_table(table: Table, errors: list[str]) -> Pixels:
    if axes := table.axes():
        others = [k for k in range(table.width) if k not in axes]
        values = [k for k in others if not _LABEL.fullmatch(table.header[k])]
        if len(values) != 1:
            raise ValueError(
                f"expected one column of values beside x and y, not {len(values)}; the columns "
                f"are {', '.join(table.header)}"
            )
        return _from_points(table.numbers([*axes, *values]))
    for name in filter(LABEL_NAME.fullmatch, table.header[1:]):
        raise ValueError(f"the column '{name}' holds labels and no pixels; remove it")
    errors += [f"{place} is empty, and was left out" for place in table.empty_places]
    if labelled := _without_labels(table):
        return labelled
    pixels = table.numbers()
    if _is_full_grid(pixels):
        errors.append(
            "was read as rows of x, y and a value, as its first two columns form a grid. Add the "
            "header x,y,value to confirm that, or give pixels as a .npy file"
        )
        return _from_points(pixels)
    _question(pixels, bool(table.header), errors)
    return pixels, None


def _question(pixels: Array, has_header: bool, errors: list[str]) -> None:
    """Add a error for each sign that some of these numbers are no pixels."""
    advice = "but is taken as pixels. Remove it if it is not; a .npy file is not questioned"
    if not has_header and _looks_like_labels(pixels):
        errors.append(f"the first row looks like column labels, {advice}")
    if _looks_like_labels(pixels.T):
        errors.append(f"the first column looks like row labels, {advice}")
    elif _looks_like_points(pixels):
        errors.append(
            "looks like rows of x, y and a value, but is taken as 3 columns of pixels. Add the "
            "header x,y,value if it is not; a .npy file is not questioned"
        )


def _looks_like_points(rows: Array) -> bool:
    if rows.shape[1] != 3 or len(rows) < _MANY_ROWS or (rows[:, 0] == rows[:, 1]).all():
        return False
    return len(np.unique(rows[:, :2], axis=0)) == len(rows)


def _looks_like_labels(rows: Array) -> bool:
    """Whether the first row counts or steps evenly, past any corner, and the next does not."""
    if len(rows) < 2:
        return False
    return any(
        len(first) >= (_FEW_LABELS if is_count(first) else _MANY_LABELS)
        and _is_even(first)
        and not _is_even(second)
        for first, second in (rows[:2], rows[:2, 1:])
    )


def _is_even(values: Array) -> bool:
    steps = np.diff(values) if np.isfinite(values).all() else np.zeros(1)
    return bool(len(steps) and steps[0] and np.allclose(steps, steps[0], rtol=0.01, atol=0))


def _without_labels(table: Table) -> Pixels | None:
    """The pixels, if the header or the labels themselves show that the first column has labels."""
    if table.width < 2:
        return None
    columns, first = range(1, table.width), table.rows[0][1]
    corner, across = table.header[0] if table.header else None, None
    is_named = _LABEL.fullmatch(first[0].lower()) or _Y_LABEL.fullmatch(first[0].lower())
    if is_named and len(table.rows) > 1 and _is_even(np.array(_values(first[1:]))):
        corner, across = first[0].lower(), np.array(_values(first[1:]))
        table = replace(table, rows=table.rows[1:])
    labels = [fields[0] for _, fields in table.rows]
    down = np.array(_values(labels))
    if all(field_value(label) is None for label in labels):
        are_names = len(set(labels)) == len(labels) > 1
        return (table.numbers(columns), None) if are_names else None
    if corner is None:
        return None
    names_y = bool(_Y_LABEL.fullmatch(corner))
    if across is not None and (names_y or not (is_count(down) and is_count(across))):
        if not _is_even(down):
            return None
        x, y = np.meshgrid(across, down)
        return _from_points(np.column_stack([x.ravel(), y.ravel(), table.numbers(columns).ravel()]))
    if _LABEL.fullmatch(corner) and is_count(down):
        return table.numbers(columns), None
    if names_y or (corner and _LABEL.fullmatch(corner)):
        raise ValueError(f"the first column, '{corner}', holds labels and no pixels; remove it")
    return None


def _values(fields: list[str]) -> list[float]:
    return [np.nan if (value := field_value(field)) is None else value for field in fields]


def _is_full_grid(rows: Array) -> bool:
    if rows.shape[1] != 3:
        return False
    x, y = np.unique(rows[:, 0]), np.unique(rows[:, 1])
    distinct = len(np.unique(rows[:, :2], axis=0))
    return _is_even(x) and _is_even(y) and len(x) * len(y) == distinct == len(rows)


def _from_points(points: Array) -> Pixels:
    """From (n, 3) x, y and value at the centres of pixels, in any order."""
    if not np.isfinite(points[:, :2]).all():
        raise ValueError("has a NaN or infinite coordinate")
    (column, x_range), (row, y_range) = _places(points[:, 0], "x"), _places(points[:, 1], "y")
    shape = (row.max() + 1, column.max() + 1)
    if shape[0] * shape[1] > _MAX_PIXELS_PER_POINT * len(points):
        raise ValueError("its x and y are scattered; interpolate the values to a regular grid")
    _, first, counts = np.unique(row * shape[1] + column, return_index=True, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"has the point {format_point(points[first[counts.argmax()]])} twice")
    pixels = np.full(shape, np.nan)
    pixels[row, column] = points[:, 2]
    return pixels[::-1], np.array([*x_range, *y_range])


def _places(centres: Array, axis: str) -> tuple[Array, list[float]]:
    """The pixel (n,) of each coordinate along one axis, and the two ends of the raster."""
    low, span = centres.min(), np.ptp(centres)
    if span == 0:
        raise ValueError(f"all its points have the same {axis}, so a pixel's size is unknown")
    steps = np.diff(np.unique(centres))
    steps = steps[steps > 1e-6 * span]
    step = span / np.rint(steps / steps.min()).sum()
    places = (centres - low) / step
    if np.abs(places - np.rint(places)).max() > 0.05:
        raise ValueError(
            f"its {axis} are not evenly spaced; interpolate the values to a regular grid"
        )
    # Centres such as 0.1667 are rounded, and stand for the end 0 rather than 0.00005.
    digits = decimal_places(centres)
    slack = min(1.5 * 10.0**-digits, 0.02 * step) if digits > 1 else 0
    ends = [
        next((round(end, k) for k in range(digits) if abs(round(end, k) - end) <= slack), end)
        for end in (float(low - step / 2), float(low + span + step / 2))
    ]
    return np.rint(places).astype(int), ends
