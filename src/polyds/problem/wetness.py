"""A free surface, as a conductivity that falls to nearly nothing where p < y."""

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.fields import Field, Places


class Wetness(Field):
    """The share of D that conducts: (1 + tanh((p − y)/w))/2, and a floor.

    Attributes:
        widths, floors: (cells,), w and that floor.
    """

    variables = frozenset("p")

    def __init__(self, widths: Array, floors: Array, is_slope: bool = False) -> None:
        super().__init__("free_surface")
        self.widths, self.floors, self._is_slope = widths, floors, is_slope

    def values(self, at: Places) -> Array:
        widths = self.widths[at.cells, None]
        # In this form, small values keep their digits.
        step = 1 / (1 + np.exp(np.minimum(2 * (at.y - self.moment.p(at)) / widths, 600)))
        if self._is_slope:
            return np.asarray(2 * step * (1 - step) / widths)
        return np.asarray(step + self.floors[at.cells, None] * (1 - step))

    def derivative(self, axis: int) -> Field:
        """In p."""
        return Wetness(self.widths, self.floors, True).at(self.moment)
