"""The two measures: dx on the cells and ds along edges. In a body of revolution, both have 2πx."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyds.common import revolution
from polyds.common.arrays import Array, length
from polyds.discrete.batches import CellBatch
from polyds.discrete.space import Space
from polyds.elements.quadrature import gauss
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import Places

Density = Callable[[Places], Array]


@dataclass(frozen=True)
class CellMeasure:
    """By a rule of this `degree`, or else by the space's accurate one, times any `density`."""

    space: Space
    degree: int | None = None
    density: Density | None = None

    def per_cell(self, work: Callable[[CellBatch, Array, Array], Array], task: str) -> Array:
        """(k, cells), from work on a batch, its local points and their weights."""

        def on_batch(batch: CellBatch) -> Array:
            points, weights = batch.quadrature(self.degree or self.space.accurate_degree)
            if self.density is not None:
                weights = weights * self.density(batch.places(points))
            return np.asarray(work(batch, points, weights))

        return self.space.per_cell(on_batch, task)

    def integral(self, integrand: Callable[[CellBatch, Array], Array], task: str) -> float:
        """Over the domain, of a function of a batch and its local points."""

        def work(batch: CellBatch, points: Array, weights: Array) -> Array:
            return np.asarray((integrand(batch, points) * weights).sum(axis=1)[None])

        return float(self.per_cell(work, task).sum())


@dataclass(frozen=True)
class EdgeMeasure:
    """Gauss points `z`, and `places` and `weights` (sides, z), with `normals` (sides, 2, z)."""

    z: Array
    places: Places
    weights: Array
    normals: Array

    @staticmethod
    def on(mesh: Mesh, corners: Array, count: int, is_axisymmetric: bool = False) -> "EdgeMeasure":
        """With `count` points on the side of each corner."""
        z, weights = gauss(count)
        points, tangents = mesh.side_points(corners, z)
        at, speeds = (
            Places(points[..., 0], points[..., 1], mesh.corner_cells[corners]),
            length(tangents),
        )
        normals = np.stack([tangents[..., 1] / speeds, -tangents[..., 0] / speeds], axis=1)
        return EdgeMeasure(
            z, at, 2 * speeds * weights * revolution.density(is_axisymmetric, at.x), normals
        )
