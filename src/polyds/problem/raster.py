"""A coefficient from a table of pixels over a rectangle."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.common.names import shorten, suggest
from polyds.common.number_tables import read_table
from polyds.errors import ProblemError
from polyds.problem.fields import MeshLike

_KEYS = ("raster", "extent", "first_row")


class Raster:
    """`{raster: file or array, extent: [xmin, xmax, ymin, ymax], first_row: top or bottom}`."""

    def __init__(self, options: Mapping[str, Any], key: str) -> None:
        self._key = key
        for name in options:
            if name not in _KEYS:
                raise ProblemError(f"{key}: unknown key '{name}'. {suggest(name, _KEYS)}")
        try:
            self._bounds = np.array(options.get("extent"), dtype=float).reshape(2, 2).T
        except (TypeError, ValueError):
            self._bounds = np.zeros((2, 2))
        if not (np.isfinite(self._bounds).all() and (self._bounds[0] < self._bounds[1]).all()):
            raise ProblemError(
                f"{key}.extent: expected [xmin, xmax, ymin, ymax] with xmin < xmax and "
                f"ymin < ymax, not {shorten(options.get('extent'))}"
            )
        first_row = options.get("first_row") or "top"
        if first_row not in ("top", "bottom"):
            raise ProblemError(f"{key}.first_row: expected top or bottom, not {first_row!r}")
        self.pixels = self._load(options["raster"])
        self._rows_upward = self.pixels[::-1] if first_row == "top" else self.pixels

    def _load(self, source: Any) -> Array:
        try:
            if isinstance(source, str | os.PathLike):
                pixels = read_table(source, ValueError)
            else:
                pixels = np.array(source, dtype=float)
        except (TypeError, ValueError) as error:
            raise ProblemError(f"{self._key}.raster: {error}") from None
        if pixels.ndim < 2 or pixels.size == 0:
            raise ProblemError(
                f"{self._key}.raster: expected rows and columns, not shape {pixels.shape}"
            )
        return pixels

    def per_cell(self, mesh: MeshLike) -> Array:
        """The pixel under each cell's centroid."""
        low, high = self._bounds
        slack = 1e-6 * (high - low)
        if ((mesh.bounds[0] < low - slack) | (mesh.bounds[1] > high + slack)).any():
            beyond = np.maximum(low - mesh.points, mesh.points - high) / (high - low)
            raise ProblemError(
                f"{self._key}.extent: the raster, from {format_point(low)} to "
                f"{format_point(high)}, does not cover the mesh point "
                f"{format_point(mesh.points[beyond.max(axis=1).argmax()])}; the extent is "
                "[xmin, xmax, ymin, ymax]"
            )
        shape = np.array(self.pixels.shape[1::-1])
        pixels = ((mesh.centroids - low) / (high - low) * shape).astype(int)
        column, row = np.clip(pixels, 0, shape - 1).T
        return self._rows_upward[row, column]
