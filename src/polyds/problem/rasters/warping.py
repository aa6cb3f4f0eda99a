"""Pixels from one coordinate system on a grid in another."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.common.gis_extra import library
from polyds.common.limits import check_pixel_count

# Warping moves a border between pixels by up to half a new pixel, so those are made smaller.
_FINEST_SPLIT, _MANY_PIXELS = 8, 1_000_000
# For the change of scale between the places where it is measured.
_MARGIN = 0.97


def warped(
    pixels: Any, bounds: Array, source: Any, target: Any, site: Array
) -> tuple[Array, Array]:
    """By nearest neighbour, which makes up no values between two materials. Raises ValueError.

    Args:
        pixels: (rows, columns) from the top left; only slices of it are taken.
        bounds: their lower left and upper right corner (2, 2) in the pyproj system `source`.
        site: the corners (2, 2) of the box to cover in `target`.

    Returns:
        The new pixels from the top left, with NaN beyond the old ones, and their corners.
    """
    back = _transformation(target, source)
    counts = np.array(pixels.shape[::-1])
    size, turn = np.ptp(bounds, axis=0) / counts, _full_turn(source)
    steps = _steps(back, site, size, turn)
    # On multiples of the step, the grid stays in place when the site's box changes a little.
    first, last = np.floor(site[0] / steps) - 1, np.ceil(site[1] / steps) + 1
    check_pixel_count(*(last - first)[::-1])
    x, y = ((np.arange(a, b) + 0.5) * h for a, b, h in zip(first, last, steps, strict=True))
    result, height = np.full((len(y), len(x)), np.nan), max(_MANY_PIXELS // len(x), 1)
    is_met = False
    for top in range(0, len(y), height):
        offsets = back(*np.meshgrid(x, y[::-1][top : top + height])) - bounds[0]
        if turn:
            offsets[..., 0] %= turn
        places = offsets / size
        inside = ((places >= 0) & (places < counts)).all(axis=-1)
        if inside.any():
            columns, rows = places[inside].astype(np.int64).T
            rows, is_met = counts[1] - 1 - rows, True
            window = pixels[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
            result[top : top + height][inside] = window[rows - rows.min(), columns - columns.min()]
    if not is_met:
        raise ValueError(f"brought from {source.name} to {target.name}, it lies off the mesh")
    return result, np.array([first, last]) * steps


def _transformation(start: Any, end: Any) -> Callable[[Array, Array], Array]:
    """From x and y (...) to points (..., 2), which are NaN where there are none."""
    pyproj = library("pyproj", "warping a raster", ValueError)
    try:
        transformer = pyproj.Transformer.from_crs(start, end, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(f"cannot be brought from {end.name} to {start.name}: {error}") from None

    def move(x: Array, y: Array) -> Array:
        points = np.stack(transformer.transform(x, y), axis=-1)
        return np.where(np.isfinite(points), points, np.nan)

    return move


def _full_turn(system: Any) -> float:
    """The period of its first coordinate, such as 360°; 0 for a map."""
    if not system.is_geographic:
        return 0.0
    return round(float(2 * np.pi / system.axis_info[0].unit_conversion_factor), 6)


def _steps(back: Callable[[Array, Array], Array], site: Array, size: Array, turn: float) -> Array:
    """The width and height (2,) of new pixels that fit in the old ones, whose own are `size`.

    A box that fits in an old pixel puts the centre of a new one there, so none is lost.
    """
    x, y = np.meshgrid(*np.linspace(site[0], site[1], 17).T)
    extent = np.ptp(site, axis=0)
    dx, dy = 1e-3 * extent
    changes = np.stack([back(x + dx, y), back(x, y + dy)], axis=-1) - back(x, y)[..., None]
    if turn:
        changes[..., 0, :] = (changes[..., 0, :] + turn / 2) % turn - turn / 2
    if np.isnan(changes).any():
        raise ValueError("its system cannot show the place where the mesh lies")
    # |∂(column, row) / ∂(x, y)| at its largest
    rates = np.abs(changes).max(axis=(0, 1)) / size[:, None] / [dx, dy]
    steps = np.minimum(1 / rates.max(axis=0), extent)
    steps *= _MARGIN / max((rates @ steps).max(), 1)
    steps /= int(np.clip(np.sqrt(_MANY_PIXELS / np.prod(extent / steps)), 1, _FINEST_SPLIT))
    unit = 10 ** (np.floor(np.log10(steps)) - 1)
    return np.asarray(np.floor(steps / unit) * unit)
