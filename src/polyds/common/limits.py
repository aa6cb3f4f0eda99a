"""The stated limits of polyds, in one place that is cheap to import."""

from math import isqrt
from numbers import Integral, Real

from polyds.common.names import suggest
from polyds.errors import ElementError, MeshError

MAX_SIDES = 20
MAX_CELLS = 10_000_000
MAX_SOLUTIONS = 100_000
MAX_SAMPLES = 5_000_000
MAX_SUBDIVISIONS = 32
MAX_TRIANGLES = 8_000_000
MAX_PIXELS = 50_000_000
MAX_FORMULA_LENGTH = 2000
MAX_FORMULA_DEPTH = 40
MAX_EXPONENT = 1000
ORDERS = {"ds": range(1, 11), "mixed_full": range(10), "mixed_reduced": range(1, 10)}


def is_integer(value: object) -> bool:
    """Whether the value is a whole number, and not True or False."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_order(method: str, order: int) -> None:
    """Refuse a method that does not exist, or an order that it does not have."""
    if method not in ORDERS:
        raise ElementError(f"unknown method '{method}'. {suggest(method, ORDERS)}")
    orders = ORDERS[method]
    if not is_integer(order) or order not in orders:
        raise ElementError(
            f"order {order!r} is out of range for {method}: "
            f"use a whole number from {orders[0]} to {orders[-1]}"
        )


def check_count(key: str, value: int, least: int = 1, most: int = MAX_CELLS) -> None:
    """Refuse a mesh option that is not a whole number within its limits."""
    if not is_integer(value) or not least <= value <= most:
        raise MeshError(f"{key}: expected a whole number from {least} to {most:,}, not {value!r}")


def grid_cells(pattern: str, columns: int, rows: int) -> int:
    return columns * rows * (2 if pattern in ("triangles", "distorted_triangles") else 1)


def check_subdivisions(parts: int, corners: int) -> None:
    """Refuse to cut cells with this many corners in all into more triangles than fit in memory.

    Two parts are always allowed, since they take about as much memory as the solve.
    """
    most = max(isqrt(MAX_TRIANGLES // corners), 2)
    if parts > most:
        raise MeshError(
            f"subdivisions: {parts} would make about {corners * parts**2:,} triangles, over the "
            f"limit of {MAX_TRIANGLES:,}; use at most {most}, or leave it out"
        )


def check_pixel_count(rows: float, columns: float) -> None:
    """Raise ValueError if the part of a raster over a site is too large to hold."""
    if float(rows) * float(columns) > MAX_PIXELS:
        raise ValueError(
            f"the part over the mesh takes {rows:,.0f} × {columns:,.0f} pixels, over the limit of "
            f"{MAX_PIXELS:,}; resample it to larger pixels, as with gdalwarp -tr"
        )


def check_range(key: str, value: float, least: float, most: float) -> None:
    """Refuse a mesh option that is not a number within its limits."""
    if not isinstance(value, Real) or not least <= value <= most:
        raise MeshError(f"{key}: expected a number from {least:g} to {most:g}, not {value!r}")
