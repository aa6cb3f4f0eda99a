"""The diffusion tensor at a set of places."""

from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.errors import ProblemError
from polyds.problem.fields import Field, Places


@dataclass(frozen=True)
class Tensor:
    """Symmetric, with entries that broadcast to (rows, points); `xy` is None if it is isotropic."""

    xx: Array
    xy: Array | None
    yy: Array

    @staticmethod
    def evaluate(fields: list[Field], at: Places) -> "Tensor":
        """Refuses a tensor that is not symmetric positive definite."""
        if len(fields) == 1:
            value = fields[0](at)
            tensor = Tensor(value, None, value)
        else:
            xx, xy, yx, yy = (field(at) for field in fields)
            skew = np.abs(xy - yx) > 1e-10 * (np.abs(xx) + np.abs(yy))
            if skew.any():
                raise ProblemError(f"diffusion: is not symmetric at {at.first(skew)}")
            tensor = Tensor(xx, xy, yy)
        if not (definite := tensor.is_definite()).all():
            raise ProblemError(f"diffusion: is not positive definite at {at.first(~definite)}")
        return tensor

    @staticmethod
    def of(entries: list[Array]) -> "Tensor":
        """From one entry or four, unchecked."""
        return Tensor(entries[0], entries[1] if len(entries) == 4 else None, entries[-1])

    def is_definite(self) -> Array:
        if self.xy is None:
            return self.xx > 0
        return (self.xx > 0) & (self.xx * self.yy > self.xy**2)

    def __mul__(self, factor: Array) -> "Tensor":
        xx = self.xx * factor
        return (
            Tensor(xx, None, xx)
            if self.xy is None
            else Tensor(xx, self.xy * factor, self.yy * factor)
        )

    def inverse(self) -> "Tensor":
        if self.xy is None:
            return Tensor(1 / self.xx, None, 1 / self.xx)
        determinant = self.xx * self.yy - self.xy**2
        return Tensor(self.yy / determinant, -self.xy / determinant, self.xx / determinant)

    def smallest_eigenvalue(self) -> Array:
        if self.xy is None:
            return self.xx
        return (self.xx * self.yy - self.xy**2) / self.largest_eigenvalue()

    def largest_eigenvalue(self) -> Array:
        if self.xy is None:
            return self.xx
        return (self.xx + self.yy) / 2 + np.hypot((self.xx - self.yy) / 2, self.xy)

    def __matmul__(self, vectors: Array) -> Array:
        """Apply it to (rows, 2, points) or (rows, functions, 2, points)."""
        spread = (slice(None), None) if vectors.ndim == 4 else (slice(None),)
        x, y = vectors[..., 0, :], vectors[..., 1, :]
        xx, yy = self.xx[spread], self.yy[spread]
        if self.xy is None:
            return np.stack([xx * x, yy * y], axis=-2)
        xy = self.xy[spread]
        return np.stack([xx * x + xy * y, xy * x + yy * y], axis=-2)
