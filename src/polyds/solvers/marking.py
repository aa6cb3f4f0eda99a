"""Where to refine, and how deep, from the bound on each cell.

Where p is smooth, a split divides each child's bound by 2^(r+1). At a singular vertex the bound
falls far more slowly, and it pollutes the bound of every other cell. So the rate is measured at
each vertex of the first mesh. Those with a slow one go first, several levels at a time.
"""

import numpy as np

from polyds.common.arrays import Array, format_point, length
from polyds.mesh.curved import CurvedPolygons
from polyds.mesh.locate import CellLocator
from polyds.mesh.refinement.bisection import LONG, Axes
from polyds.mesh.refinement.refine import Refinement
from polyds.mesh.refinement.tree import Tree
from polyds.mesh.validation import CellError
from polyds.problem.fields import Places
from polyds.solution.result import Result

# The share of the tolerance that a step aims at.
_AIM = 0.85
# Other cells wait until their bound is this share of a singular cell's.
_POLLUTION = 0.3
# A vertex is singular if the bound there falls with less than this share of the smooth rate.
_SLOW, _LEAST_RATE = 0.5, 0.02
# At this share of `max_cells`, another step is not worth a solve.
_FULL = 0.8
# So often in one step, more cells are left alone around a split that failed.
_MOST_RETRIES = 12
# On fewer leaves a solve costs little, and the bound falls less as predicted.
_MANY_LEAVES = 400
# The least and the greatest share of the squared bound that bulk marking takes.
_BULK = 0.5, 0.85


class Marker:
    """It remembers what the last step did to the bound at each vertex of the first mesh."""

    # Whether a long leaf may be cut along its length.
    thins = True

    def __init__(self, order: int, first: Refinement, max_cells: int) -> None:
        self._order, self._max_cells, self._is_full = order, max_cells, False
        count = len(first.tree.polygons.points)
        self._bounds, self._sizes = np.zeros((2, count))
        self._rates, self._reach = np.full(count, np.inf), np.ones(count)
        # Discs (x, y, radius) in which a split has failed.
        self._avoided = np.empty((0, 3))

    def step(
        self, state: Refinement, mixed: Result, per_cell: Array, target: float, floor: float
    ) -> Refinement | str:
        """The next mesh on the way to a total of `target`, or why there is none.

        No cell smaller than `floor` is split, and none near a split that gave invalid cells.
        """
        for retry in range(_MOST_RETRIES):
            try:
                return self._step(state, mixed, per_cell, target, floor)
            except CellError as error:
                places = np.unique(error.places, axis=0) * [1, 1, 2**retry]
                self._avoided = np.vstack([self._avoided, places])
        return self._step(state, mixed, per_cell, target, floor)

    def _step(
        self, state: Refinement, mixed: Result, per_cell: Array, target: float, floor: float
    ) -> Refinement | str:
        tree, per_leaf = state.tree, np.sqrt(np.bincount(state.leaves, per_cell**2))
        free = per_leaf * self._may_split(tree, floor)
        stuck = per_leaf - free
        if (rest := target**2 - (stuck**2).sum()) > 0.1 * target**2:
            target = np.sqrt(rest)
        elif np.linalg.norm(free) <= target or free.max() < _POLLUTION * stuck.max():
            return self._why_stuck(state, int(stuck.argmax()), floor)
        singular, threshold = self._observe(tree, free), self._threshold(free, target)
        marked = np.flatnonzero(free > max(threshold, self._least(free, singular)))
        thinning = np.zeros(len(free), dtype=bool)
        if len(marked) and self.thins:
            thinning[marked] = _varies_across(tree.curved(marked), mixed)
        while not self._is_full:
            finer = self._refined(tree, free, threshold, singular, floor, thinning)
            # Closing the gaps adds cells, so the leaves only rule a mesh out.
            if len(finer.roots) <= self._max_cells:
                grown = state.grown(finer)
                if grown.mesh.cell_count <= self._max_cells:
                    self._is_full = grown.mesh.cell_count > _FULL * self._max_cells
                    return grown
            above = free[free > max(threshold, self._least(free, singular))]
            self._reach = np.ceil(self._reach / 2)
            self._is_full = len(above) <= 1 or threshold >= (raised := np.quantile(above, 0.25))
            threshold = threshold if self._is_full else raised
            self._is_full |= not (free > threshold).any()
        place = format_point(state.mesh.centroids[per_cell.argmax()])
        return f"it reached max_cells = {self._max_cells:,}, with the largest error near {place}"

    def _may_split(self, tree: Tree, floor: float) -> Array:
        is_large = tree.polygons.diameters > floor if floor else True
        return tree.can_split & is_large & ~self._is_avoided(tree)

    def _is_avoided(self, tree: Tree) -> Array:
        leaves, found = tree.polygons, np.zeros(len(tree.roots), dtype=bool)
        for *centre, radius in self._avoided:
            is_near = length(leaves.centroids - centre) < radius + leaves.diameters / 2
            # A far larger leaf is several splits away from the one that failed.
            found |= is_near & (leaves.diameters < 3 * radius)
        return found

    def _why_stuck(self, state: Refinement, leaf: int, floor: float) -> str:
        tree = state.tree
        cells = f"the cells near {format_point(tree.polygons.centroids[leaf])}"
        if tree.roots[leaf] in tree.roots[state.leaves[state.mesh.is_cusp]]:
            cells = f"a cusp limits the bound: {cells}"
        if self._is_avoided(tree)[leaf]:
            return f"{cells} cannot be split into valid cells"
        limit = "their least size" if floor else "the limit of the coordinates' precision"
        return f"{cells} are at {limit}"

    def _observe(self, tree: Tree, per_leaf: Array) -> Array:
        """Measure the rates, and return the singular vertices."""
        leaves, count = tree.polygons, len(self._bounds)
        bounds, sizes = np.zeros((2, len(leaves.points)))
        np.maximum.at(bounds, leaves.indices, per_leaf[leaves.corner_cells])
        np.maximum.at(sizes, leaves.indices, leaves.diameters[leaves.corner_cells])
        with np.errstate(all="ignore"):
            levels = np.log2(self._sizes / sizes[:count])
            rates = np.log2(self._bounds / bounds[:count]) / levels
        measured = (levels > 0.5) & np.isfinite(rates)
        self._rates[measured] = np.maximum(rates[measured], _LEAST_RATE)
        # A rate is trusted for twice as many levels as it was measured over.
        self._reach[measured] = np.rint(2 * levels[measured])
        self._bounds, self._sizes = bounds[:count], sizes[:count]
        # Pollution falls slowly too, but it is weaker than at its source.
        peaks = leaves.per_cell(np.maximum, bounds[leaves.indices])[leaves.corner_cells]
        outdone = leaves.indices[peaks > 1.5 * bounds[leaves.indices]]
        return np.setdiff1d(np.flatnonzero(self._rates < self._slow_rate()), outdone)

    def _slow_rate(self) -> float:
        return _SLOW * (self._order + 1)

    def _threshold(self, per_leaf: Array, target: float) -> float:
        """The bound on a leaf at which the total would be just under the target, if p is smooth."""
        logs = np.log2(per_leaf[per_leaf > 0])
        low, high = logs.max() - 200, logs.max()
        for _ in range(20):
            middle = (low + high) / 2
            levels = np.ceil(np.maximum(logs - middle, 0) / (self._order + 1))
            total = np.linalg.norm(2 ** (logs - self._order * levels))
            low, high = (middle, high) if total < _AIM * target else (low, middle)
        return float(min(2**low, per_leaf.max() / 1.5))

    def _least(self, per_leaf: Array, singular: Array) -> float:
        """Smaller bounds wait: one level would not bring the others down to them."""
        if not np.isfinite(self._rates).any():
            return float(_POLLUTION * per_leaf.max())
        polluting = _POLLUTION * self._bounds[singular].max(initial=0.0)
        return float(max(per_leaf.max() / 2 ** (self._order + 1), polluting))

    def _ends_in_two_levels(self, per_leaf: Array, threshold: float) -> bool:
        """If so, taking both at once saves a solve on a large mesh."""
        levels = np.log2(per_leaf.max() / threshold) / (self._order + 1)
        return bool(
            len(per_leaf) >= _MANY_LEAVES and np.isfinite(self._rates).any() and 1 < levels < 2
        )

    def _predicted(self, coarse: Tree, per_leaf: Array, fine: Tree) -> Array:
        """The bounds on the finer leaves, as C h^(r+1) with log C linear in each parent."""
        old, new, power = coarse.polygons, fine.polygons, (self._order + 1) / 2
        logs = np.log(np.maximum(per_leaf, 1e-300)) - power * np.log(old.areas)
        parents = CellLocator(coarse.curved(np.arange(len(logs))))(new.centroids)
        counts, sums = (
            np.bincount(old.indices, own, len(new.points)) for own in (None, logs[old.corner_cells])
        )
        # A child lies about halfway from its parent's centre to the vertex that it keeps.
        kept = new.per_cell(np.add, counts[new.indices])
        at_vertices = new.per_cell(np.add, sums[new.indices]) / np.maximum(kept, 1)
        own = np.where(kept > 0, (logs[parents] + at_vertices) / 2, logs[parents])
        is_child = (parents >= 0) & (new.areas < 0.9 * old.areas[parents])
        return np.asarray(np.exp(own + power * np.log(new.areas)) * is_child)

    def _refined(
        self,
        tree: Tree,
        per_leaf: Array,
        threshold: float,
        singular: Array,
        floor: float,
        thinning: Array,
    ) -> Tree:
        marked = per_leaf > max(threshold, self._least(per_leaf, singular))
        singular = singular[self._bounds[singular] > threshold]
        needed = np.ceil(np.log2(self._bounds[singular] / threshold) / self._rates[singular])
        levels = np.minimum(needed, self._reach[singular])
        is_last = bool((levels >= needed).all()) and self._ends_in_two_levels(per_leaf, threshold)
        first, marked = tree, per_leaf > threshold if is_last else marked
        for level in range(int(levels.max(initial=1 + is_last))):
            leaves = tree.polygons
            touches = np.isin(leaves.indices, singular[levels > level])
            chosen = leaves.per_cell(np.logical_or, touches) | (marked if level == 0 else False)
            if level == 1 and is_last:
                chosen |= self._predicted(first, per_leaf, tree) > threshold
            rows = np.flatnonzero(chosen & self._may_split(tree, floor))
            tree = tree.refined(rows, thinning[rows] if level == 0 else None)
        return tree


class BulkMarker(Marker):
    """Dörfler's marking, for a free surface. Its error falls slowly all along it."""

    # The flux jumps across a leaf however thin that is.
    thins = False

    def _slow_rate(self) -> float:
        """Well under that of the surface itself."""
        return 0.4

    def _ends_in_two_levels(self, per_leaf: Array, threshold: float) -> bool:
        return False

    def _threshold(self, per_leaf: Array, target: float) -> float:
        """A split halves a leaf's square, so twice the share that must go is marked."""
        squares = np.sort(per_leaf)[::-1] ** 2
        share = np.clip(2 * (1 - (_AIM * target) ** 2 / squares.sum()), *_BULK)
        return float(np.sqrt(squares[np.argmax(squares.cumsum() >= share * squares.sum())]) * 0.999)

    def _least(self, per_leaf: Array, singular: Array) -> float:
        return float(_POLLUTION * self._bounds[singular].max(initial=0.0))


def _varies_across(leaves: CurvedPolygons, mixed: Result) -> Array:
    """A mask of the long leaves whose width limits the accuracy, as in a boundary layer.

    It compares the highest differences of the flux along each leaf and across it.
    """
    axes, order = Axes.of(leaves), max(mixed.space.order, 1)
    varies, long = np.zeros(leaves.cell_count, dtype=bool), np.flatnonzero(axes.aspects > LONG)
    if len(long) == 0:
        return varies
    along, centres = axes.directions[long], leaves.centroids[long]
    arms = np.array(
        [along * axes.lengths[long, None], along[:, ::-1] * [-1, 1] * axes.widths[long, None]]
    )
    # (along or across, leaf, step, 2)
    points = centres[:, None] + arms[:, :, None] * np.linspace(-0.2, 0.2, order + 1)[:, None]
    cells = mixed.mesh.locator(points.reshape(-1, 2))
    u = mixed.in_cells(cells, points.reshape(-1, 2), "u").reshape(points.shape)
    differences = np.diff(u, order, axis=2)[:, :, 0].transpose(1, 2, 0)
    homes = np.maximum(cells.reshape(points.shape[:3])[0, :, order // 2], 0)
    tensor = mixed.equation.diffusion(Places.centroids_of(mixed.mesh)[homes])
    energies = (differences * (tensor.inverse() @ differences)).sum(axis=1)
    varies[long] = energies[:, 1] > energies[:, 0]
    return varies
