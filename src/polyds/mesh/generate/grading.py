"""How many cells there are per unit area: the user's density, raised towards small features.

Around a feature of radius R the density is at least κ / max(r, R)², which gives rings of 2π√κ cells
at every distance r, as a logarithm needs.
"""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, format_point, length
from polyds.common.callables import evaluate_function
from polyds.common.jit import kernel
from polyds.errors import MeshError
from polyds.geometry.domain import Domain
from polyds.geometry.features import parts_of
from polyds.geometry.frame import Frame
from polyds.mesh.generate.density import Density
from polyds.mesh.generate.seeding import Sampler

# κ for rings of 12 and of 8 cells. Beyond that it grows with the cells, so that levels converge.
_USUAL, _LEAST, _CELLS_PER_UNIT = 3.6, 1.6, 150
# The shares of all cells that round holes may take, and that other features may.
_FOR_HOLES, _FOR_OTHERS = 0.7, 0.2
_NEAREST = 6


class Grading:
    """All in local coordinates.

    Attributes:
        count: the cells asked for, or more if the holes need them.
        lenient, strict: the density, or None if it is even; `strict` refuses bad values.
    """

    def __init__(
        self,
        domain: Domain,
        frame: Frame,
        cells: int,
        density: Callable[[Array, Array], Array] | None,
        follows_features: bool,
        simplifies: bool = False,
        short_edges: Array | None = None,
    ) -> None:
        """`short_edges` (n, 2, 2) are the ends of more small features."""
        self._frame, self._density, self.count = frame, density, cells
        area = shapely.transform(domain.outline, frame.to_local)
        self._mass = Sampler(area, cells, self._checked).mass if density else area.area
        self._mean, self._scale = self._mass / area.area, cells / self._mass
        self._features = np.empty((0, 4))
        if follows_features:
            features, is_hole = _small_features(domain, frame, simplifies)
            if short_edges is not None:
                radii = length(short_edges[:, 1] - short_edges[:, 0])
                features = np.vstack([features, np.column_stack([short_edges.mean(axis=1), radii])])
            self._share_out(features, np.pad(is_hole, (0, len(features) - len(is_hole))))
        self._tree = KDTree(self._features[:, :2])
        self.lenient: Density | None = None
        self.strict: Density | None = None
        if density or len(self._features):
            self.lenient = lambda points: self._with_features(self._given(points), points)
            self.strict = lambda points: self._with_features(self._checked(points), points)

    def size(self, points: Array) -> Array:
        """The root of a cell's area."""
        return (self._scale * self._with_features(self._usable(points), points)) ** -0.5

    def of_features(self, points: Array) -> Array:
        """The cells per unit area that the features alone ask for."""
        if len(self._features) <= _NEAREST:
            return _greatest_density(self._features, np.array(points, float, order="C"))
        distances, near = self._tree.query(points, _NEAREST)
        radii, strengths = self._features[near, 2], self._features[near, 3]
        return (strengths / np.maximum(distances, radii) ** 2).max(axis=1)

    def _with_features(self, values: Array, points: Array) -> Array:
        return (
            np.maximum(values, self.of_features(points) / self._scale) if self._tree.n else values
        )

    def _share_out(self, features: Array, is_hole: Array) -> None:
        """Choose each feature's κ, and leave the other cells to the user's density."""
        cells, radii = self.count, features[:, 2]
        beside = self._usable(features[:, :2] + radii[:, None] * [1, 0]) / self._mass
        strengths = np.full(
            len(radii), max(_USUAL, cells / _CELLS_PER_UNIT / max(is_hole.sum(), 1))
        )
        rest = float(cells)
        for _ in range(40):
            ratios = np.maximum(strengths / (rest * beside * radii**2), 1)
            masses = np.pi * strengths * (np.log(ratios) - is_hole * (1 - 1 / ratios))
            if masses[is_hole].sum() > _FOR_HOLES * cells:
                strengths[is_hole] = np.maximum(0.85 * strengths[is_hole], _LEAST)
            if masses[~is_hole].sum() > _FOR_OTHERS * cells:
                strengths[~is_hole] *= 0.8
            rest = max(cells - masses.sum(), (1 - _FOR_HOLES) * cells)
        self.count, self._scale = max(round(rest + masses.sum()), cells), rest / self._mass
        self._features = np.column_stack([features, strengths])[masses > 1]

    def _given(self, points: Array) -> Array:
        if self._density is None:
            return np.ones(len(points))
        values = evaluate_function(self._density, *self._frame.to_global(points).T)
        if values is None:
            raise MeshError("density: the function must return one number per point")
        return values

    def _usable(self, points: Array) -> Array:
        """Outside the domain, the formula need not make sense."""
        values = self._given(points)
        return np.where(np.isfinite(values) & (values > 0), values, self._mean)

    def _checked(self, points: Array) -> Array:
        values = self._given(points)
        wrong = np.flatnonzero(~(np.isfinite(values) & (values > 0)))
        if len(wrong):
            place = format_point(self._frame.to_global(points[wrong[0]]))
            raise MeshError(
                f"density: must be positive and finite, but is {values[wrong[0]]} at {place}"
            )
        return values


@kernel
def _greatest_density(features: Array, points: Array) -> Array:
    densities = np.zeros(len(points))
    for k in range(len(features)):
        x, y, radius, strength = features[k]
        for i in range(len(points)):
            square = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2
            densities[i] = max(densities[i], strength / max(square, radius**2))
    return densities


def _small_features(domain: Domain, frame: Frame, simplifies: bool) -> tuple[Array, Array]:
    """Rows (x, y, radius) for bends, holes, regions and lines, and which are round holes."""
    area, regions = domain.outline, list(domain.regions.values())
    borders = shapely.GeometryCollection([area.boundary, *shapely.boundary(regions)])
    found = [
        (*center, radius, not (area.intersects(point) or domain.reader.sources.arcs.is_bend(conic)))
        for conic in domain.conics
        for center, radius in conic.tightest()
        if max(area.distance(point := shapely.Point(center)), borders.distance(point))
        < 1.05 * radius
    ]
    holes = [ring for part in parts_of([area], 2) for ring in part.interiors if not simplifies]
    for shape in [*holes, *parts_of(regions, 2), *parts_of(domain.lines.values(), 1)]:
        radius = shapely.minimum_bounding_radius(shape)
        center = shapely.get_coordinates(shapely.minimum_bounding_circle(shape).centroid)[0]
        if not any(
            np.hypot(*(center - row[:2])) + row[2] < 1.1 * radius < 3 * row[2] for row in found
        ):
            found.append((*center, radius, False))
    rows = np.reshape(found, (-1, 4))
    return np.column_stack([frame.to_local(rows[:, :2]), rows[:, 2] / frame.scale]), rows[:, 3] > 0
