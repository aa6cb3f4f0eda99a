"""Random seeds in a polygon, in proportion to a density, and more of them at narrow gaps."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, cross, dot
from polyds.errors import MeshError
from polyds.geometry.borders import CellSize
from polyds.geometry.narrows import Narrows
from polyds.mesh.generate.density import Density

_SEEDS_PER_TRIANGLE = 4
_TRIANGLES_TO_SEE_A_DENSITY = 4096
_MAX_BISECTIONS = 44


class Sampler:
    """A polygon cut into triangles, each small enough for the density to be even on it.

    `peaks` gives cells per unit area near small features, which a triangle's middle would miss.
    """

    def __init__(
        self,
        face: shapely.Geometry,
        count: int,
        density: Density | None,
        peaks: Density | None = None,
    ) -> None:
        parts = shapely.get_parts(shapely.constrained_delaunay_triangles(face))
        triangles = shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3]
        largest_area = np.inf if density is None else face.area / _TRIANGLES_TO_SEE_A_DENSITY
        for _ in range(_MAX_BISECTIONS * (1 if peaks is None else 2)):
            arms = triangles[:, 1:] - triangles[:, :1]
            areas = np.abs(cross(arms[:, 0], arms[:, 1])) / 2
            masses = areas if density is None else areas * density(triangles.mean(axis=1))
            heavy = masses > masses.sum() * _SEEDS_PER_TRIANGLE / count
            if peaks is not None:
                highest = peaks(triangles.reshape(-1, 2)).reshape(-1, 3).max(axis=1)
                heavy |= highest * dot(arms, arms).max(axis=1) > _SEEDS_PER_TRIANGLE**2
            if not (heavy | (areas > largest_area)).any():
                self._triangles, self._masses, self.mass = triangles, masses, float(masses.sum())
                return
            triangles = _bisect(triangles, heavy | (areas > largest_area))
        raise MeshError(
            "density: it asks for cells under a millionth of the domain's size. "
            "Bound it, as in 1/(0.001 + hypot(x, y))"
        )

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """Each triangle gets its fair share of seeds, since smoothing evens out clusters slowly."""
        quantiles = (np.arange(count) + generator.random(count)) / count
        chosen = np.searchsorted(np.cumsum(self._masses)[:-1], quantiles * self.mass)
        weights = generator.dirichlet(np.ones(3), count)
        return (weights[:, :, None] * self._triangles[chosen]).sum(axis=1)


def _bisect(triangles: Array, marked: Array) -> Array:
    """Halve the marked triangles across their longest edge; the halves stay next to each other."""
    chosen = triangles[marked]
    edges = np.roll(chosen, -1, axis=1) - chosen
    start = dot(edges, edges).argmax(axis=1)
    a, b, c = (chosen[np.arange(len(chosen)), (start + k) % 3] for k in range(3))
    out = np.repeat(triangles, 1 + marked, axis=0)
    first = np.flatnonzero(marked) + np.arange(len(chosen))
    out[first] = np.stack([a, (a + b) / 2, c], axis=1)
    out[first + 1] = np.stack([(a + b) / 2, b, c], axis=1)
    return out


def share_out(count: int, masses: Array) -> Array:
    """Whole numbers in proportion to the masses, each at least 1, that sum to `count` or more."""
    spare = max(count - len(masses), 0)
    wanted = np.maximum(count * masses / masses.sum() - 1, 1e-9)
    totals = np.rint(np.cumsum(wanted) / wanted.sum() * spare).astype(np.int64)
    return 1 + np.diff(totals, prepend=0)


def seeds_at(narrows: Narrows, size: CellSize, others: Array) -> Array:
    """More seeds, beside `others`: the centres of a quadtree's leaves, graded to the narrows.

    Smoothing would take thousands of steps to grade over so many scales.
    """
    centers, width, found = np.array([[0.5, 0.5]]), 2.0, [np.empty((0, 2))]
    taken = KDTree(others)
    while len(centers):
        finer = narrows.points[narrows.sizes < width / 2]
        is_split = KDTree(finer).query(centers)[0] < 0.75 * width
        leaves = centers[~is_split]
        found.append(leaves[(width < 0.7 * size(leaves)) & (taken.query(leaves)[0] > 0.6 * width)])
        steps = width / 4 * np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])
        centers, width = (centers[is_split, None] + steps).reshape(-1, 2), width / 2
    return np.concatenate(found)
