"""The Voronoi diagram of seeds in one polygon, and Lloyd's smoothing of it."""

from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, offsets_of
from polyds.common.jit import kernel
from polyds.common.progress import Progress
from polyds.common.threads import map_in_threads
from polyds.mesh.generate import centroids, voronoi_cells
from polyds.mesh.generate.density import Density, pull_by_density
from polyds.mesh.polygons import Polygons

# Lloyd's step is a damped gradient step, and any factor under 2 still converges near a minimum.
_OVER_RELAXATION = 1.8
_STEPS_BETWEEN_SORTS = 50
_SEEDS_PER_THREAD = 8000
# Moves under this many spacings of the coordinates are rounding.
_ROUNDING = 64
# Seeds may circle for ever, as at a jump in the density; they stop after this long with no gain.
_PATIENCE = 3000


def spatial_order(points: Array) -> Array:
    """An order in which near points are near each other, and which suits the box tree."""
    return KDTree(points, leafsize=voronoi_cells.LEAF_SIZE // 2).indices


class Diagram:
    """Voronoi cells within one Shapely polygon, which may have holes."""

    def __init__(self, face: shapely.Polygon, seed_count: int) -> None:
        rings = shapely.get_rings(shapely.orient_polygons(face))
        loops = [shapely.get_coordinates(ring)[:-1] for ring in rings]
        self._rings = np.concatenate(loops)
        self._starts = offsets_of(np.array([len(loop) for loop in loops]))
        ahead = np.concatenate([np.roll(loop, -1, axis=0) for loop in loops])
        self._edges = voronoi_cells.box_tree(
            np.minimum(self._rings, ahead), np.maximum(self._rings, ahead)
        )
        # Short pieces of the boundary have tight boxes, so that few cells seem to meet it.
        spacing = max(np.sqrt(face.area / seed_count), face.length / 2e5)
        points, ring = shapely.get_coordinates(
            shapely.segmentize(rings, spacing), return_index=True
        )
        starts, ends = points[:-1][np.diff(ring) == 0], points[1:][np.diff(ring) == 0]
        # Each piece fills a leaf, since a leaf across two rings would have a large box.
        pieces = np.resize(np.arange(len(starts)), 1 << (len(starts) - 1).bit_length())
        pieces = np.repeat(np.sort(pieces), voronoi_cells.LEAF_SIZE)
        low, high = np.minimum(starts, ends)[pieces], np.maximum(starts, ends)[pieces]
        self._outline = voronoi_cells.box_tree(low, high)

    def cells(self, seeds: Array) -> tuple[Polygons, Array]:
        """Unclipped cells in seed order, sharing no points, and which may cross the boundary."""
        order = spatial_order(seeds)
        ordered = seeds[order]
        tree = voronoi_cells.box_tree(ordered, ordered)
        corners, offsets, crossing = voronoi_cells.voronoi_polygons(ordered, tree, self._outline)
        back = np.argsort(order)
        return Polygons(corners, offsets, np.arange(len(corners))).take(back), crossing[back]

    def smooth(
        self, seeds: Array, iterations: int, tolerance: float, density: Density | None, threads: int
    ) -> Array:
        """Move seeds to their cells' centroids until the RMS move, in cell sizes, is small.

        They also stop once they move by rounding only, or their moves no longer shrink.
        """
        seeds, origins = seeds.copy(), np.arange(len(seeds))
        progress = Progress("Lloyd smoothing")
        rounding = _ROUNDING * np.spacing(np.abs(self._rings).max())
        least, last_gain = np.inf, 0
        for step in range(iterations):
            if step % _STEPS_BETWEEN_SORTS == 0:
                order = spatial_order(seeds)
                seeds, origins = seeds[order], origins[order]
                memory, doubts = centroids.Memory.blank(len(seeds)), np.ones(len(seeds), bool)
            doubts, moments = self._measure(seeds, memory, doubts, threads), memory.moments
            if density is not None:
                pull_by_density(seeds, moments, density)
            change, longest = _move(seeds, moments)
            progress.update(f"step {step + 1} of at most {iterations}, change {change:.1e}")
            if change < 0.9 * least:
                least, last_gain = change, step
            settled = longest <= rounding or step - last_gain > _PATIENCE
            if change <= tolerance or settled:
                break
        return seeds[np.argsort(origins)]

    def _measure(
        self, seeds: Array, memory: centroids.Memory, doubted: Array, threads: int
    ) -> Array:
        """Set the memory's moments, and return the cells that the next step must cut."""
        tree = voronoi_cells.box_tree(seeds, seeds)
        region = centroids.Region(self._rings, self._starts, self._edges, self._outline.boxes)
        threads = min(threads, 1 + len(seeds) // _SEEDS_PER_THREAD)
        ends = np.linspace(len(tree.spans) // 2, len(tree.spans), threads + 1).astype(np.int64)
        for is_first in (True, False):
            doubts = np.zeros(len(seeds), bool)
            known = seeds, tree, region, memory
            work = partial(
                centroids.update, *known, doubted=doubted, doubts=doubts, is_first=is_first
            )
            list(map_in_threads(work, [ends[k : k + 2] for k in range(threads)], threads))
            doubted = doubts
        return doubted & ~memory.is_cut


@kernel
def _move(seeds: Array, moments: Array) -> tuple[float, float]:
    """In place. Returns the RMS move in cell sizes, and the longest in one coordinate."""
    total = longest = 0.0
    for i in range(len(seeds)):
        area, dx, dy = max(moments[i, 0], 1e-300), moments[i, 1], moments[i, 2]
        square = min(dx * dx + dy * dy, 1e6 * area) / area
        # A long move is not stretched, lest the seed leave its cell.
        factor = _OVER_RELAXATION if square < 0.04 else 1.0
        seeds[i, 0], seeds[i, 1] = seeds[i, 0] + factor * dx, seeds[i, 1] + factor * dy
        total, longest = total + square, max(longest, abs(dx), abs(dy))
    return np.sqrt(total / len(seeds)), longest
