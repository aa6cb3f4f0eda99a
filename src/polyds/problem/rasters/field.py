"""A raster as a field: one pixel for each cell in a solve, and every pixel in the error bound."""

from functools import cached_property

import numpy as np

from polyds.common.arrays import Array, offsets_of, ranges
from polyds.problem.fields import CellField, Field, Places, constant_field
from polyds.problem.formulas.enclosure import Enclosure


class RasterField(CellField):
    """The pixel under each cell's centroid. `pixels` (rows, columns) start at the bottom."""

    def __init__(self, key: str, values: Array, pixels: Array, bounds: Array) -> None:
        super().__init__(key, values)
        self._pointwise = PixelField(key, values, pixels, bounds)

    def pointwise(self) -> Field:
        return self._pointwise


class PixelField(Field):
    """The pixel under each point. One without data takes the value of the cell that meets it."""

    def __init__(self, key: str, of_cells: Array, pixels: Array, bounds: Array) -> None:
        super().__init__(key)
        self._of_cells, self._pixels, self._bounds = of_cells, pixels, bounds

    def _indices(self, coordinates: Array, axis: int) -> Array:
        (low, high), count = self._bounds[:, axis], self._pixels.shape[1 - axis]
        return np.clip((coordinates - low) / (high - low) * count, 0, count - 1).astype(np.int64)

    def values(self, at: Places) -> Array:
        values = self._pixels[self._indices(at.y, 1), self._indices(at.x, 0)]
        return np.where(np.isnan(values), self._of_cells[at.cells, None], values)

    def derivative(self, axis: int) -> Field:
        return constant_field(self.key, 0)

    @property
    def is_always_smooth(self) -> bool:
        return False

    def is_enclosed(self, at: Places) -> Array:
        return np.ones(len(at.x), dtype=bool)

    @cached_property
    def _flat(self) -> Array:
        """With one more entry, at which the last run of pixels can end."""
        return np.append(self._pixels, np.nan)

    def enclose(self, at: Places) -> Enclosure:
        """From the pixels that meet the bounding box of each row."""
        columns, rows = self._indices(at.x, 0), self._indices(at.y, 1)
        heights = np.ptp(rows, axis=1) + 1
        starts = ranges(rows.min(axis=1), heights) * self._pixels.shape[1]
        runs = starts[:, None] + np.repeat(
            np.column_stack([columns.min(axis=1), columns.max(axis=1) + 1]), heights, axis=0
        )
        # `reduceat` also reduces the gaps between the runs, which are short once these are sorted.
        order, firsts = np.argsort(runs[:, 0]), offsets_of(heights)[:-1]
        back, own = np.argsort(order), self._of_cells[at.cells]

        def reduced(operation: np.ufunc) -> Array:
            per_run = operation.reduceat(self._flat, runs[order].ravel())[::2][back]
            return np.asarray(operation.reduceat(per_run, firsts))

        low, high = reduced(np.fmin), reduced(np.fmax)
        has_gaps = np.isnan(reduced(np.maximum))
        low = np.where(has_gaps, np.fmin(low, own), low)
        high = np.where(has_gaps, np.fmax(high, own), high)
        return Enclosure(low, high, high - low)

    def jump_lines(self) -> tuple[Array, Array]:
        lines = []
        for axis, pixels in enumerate([self._pixels, self._pixels.T]):
            is_nan = np.isnan(pixels)
            differs = (pixels[:, 1:] != pixels[:, :-1]) & ~(is_nan[:, 1:] & is_nan[:, :-1])
            low, high = self._bounds[:, axis]
            lines.append(np.linspace(low, high, pixels.shape[1] + 1)[1:-1][differs.any(axis=0)])
        return lines[0], lines[1]
