"""Telling longitudes and latitudes from lengths."""

import re

import numpy as np

from polyds.common.arrays import Array
from polyds.common.number_tables import decimal_places

# EPSG numbers its geographic systems from 4000 on.
_GEOGRAPHIC = re.compile(r"^GEOGC|^[^\[]*(CRS:?(84|83|27)|\b4\d{3}\b)")
# Made-up domains lie within about this distance of the origin, or within their own size.
_NEAR_ORIGIN = 15


def are_degrees(points: Array, crs: str | None) -> bool:
    """Whether points (n, 2) are in degrees: by the system's name, or else by where they lie."""
    if (np.abs(points) > [180, 90]).any():
        return False
    if crs is not None:
        return bool(_GEOGRAPHIC.search(crs))
    size = np.ptp(points, axis=0).max()
    distance = np.hypot(*np.clip(0, points.min(axis=0), points.max(axis=0)))
    is_far, is_subdivided = distance > _NEAR_ORIGIN, decimal_places(points) >= 4
    if is_far and is_subdivided:
        return bool(distance > size)
    return bool((is_far or is_subdivided) and distance > 10 * size)
