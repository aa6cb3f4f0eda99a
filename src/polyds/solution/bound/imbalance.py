"""What u_h fails to balance, by rounding or quadrature, and the energy of carrying that away.

Each imbalance is sent along a spanning tree of the cells to where p is held: a Dirichlet or Robin
edge, or a reaction. The tree has the least resistance, so that what cancels within a good
conductor does not cross a poor one.
"""

import numpy as np

from polyds.common.arrays import Array
from polyds.common.graphs import NO_GROUND, flows_to_ground, grounded_tree
from polyds.common.revolution import density
from polyds.discrete.batches import CellBatch
from polyds.discrete.conditions import Conditions
from polyds.discrete.space import Space
from polyds.elements.quadrature import gauss
from polyds.solution.bound.cells import CellTerms
from polyds.solution.bound.wedges import Wedges
from polyds.solution.result import Result

# A source of width w in a cell of size h has a dual norm of (log(h/w)/π)^½ times its mass, and a
# adaptive rule's patches stop at w = 1e-12 h.
_CONCENTRATION = 3.0


class Network:
    """The tree, whose root is the ground. A cost is a norm that is paired with |||v||| on a cell.

    Attributes:
        crossing: (corners,); |mean of v on the cell − that on the side| ≤ this times |||v|||.
    """

    def __init__(self, space: Space, conditions: Conditions, cells: CellTerms) -> None:
        mesh = self._mesh = space.mesh
        self._least, count = cells.conductance, mesh.cell_count
        self.crossing = (
            _trace_constants(space, cells.poincare) / np.sqrt(cells.least)[mesh.corner_cells]
        )
        # The trace on a cut edge is that of its first side, and the second reaches it through R.
        lines = conditions.lines
        shares = conditions.weights[lines.is_cut] / lines.speeds(lines.is_cut)
        shares /= shares.sum(axis=1, keepdims=True)
        self.crossing[lines.cut[:, 1]] += np.sqrt((shares**2 / lines.across()).sum(axis=1))
        grounding = self._grounding(conditions, cells)
        pairs = mesh.edge_corners[mesh.edge_corners[:, 0] != mesh.edge_corners[:, 1]]
        weights = self.crossing[pairs].sum(axis=1)
        parents, links = grounded_tree(mesh.corner_cells[pairs], weights, grounding)
        self._parents = parents
        # What a unit flow from each cell to its parent costs in that cell, and in the parent.
        self._here = np.where(grounding < NO_GROUND, grounding, 0.0)
        self._there, inner = np.zeros(count), np.flatnonzero(parents < count)
        first, second = pairs[links[inner]].T
        is_own = mesh.corner_cells[first] == inner
        self._here[inner] = self.crossing[np.where(is_own, first, second)]
        self._there[inner] = self.crossing[np.where(is_own, second, first)]

    def _grounding(self, conditions: Conditions, cells: CellTerms) -> Array:
        """The cost of a unit flow from each cell to the ground, or infinity."""
        crossing = self.crossing[conditions.corners]
        capacity, squared = ((conditions.alpha**k * conditions.weights).sum(axis=1) for k in (1, 2))
        with np.errstate(all="ignore"):
            uneven = cells.poincare * np.sqrt(cells.squared_capacity / cells.least) / cells.capacity
            costs = np.fmin(cells.capacity**-0.5 + uneven, np.inf)
            robin = capacity**-0.5 + crossing * np.sqrt(squared * conditions.lengths) / capacity
        on_edges = np.where(conditions.is_dirichlet, 0.0, np.fmin(robin, np.inf)) + crossing
        np.minimum.at(costs, conditions.cells, on_edges)
        return costs

    def _carried(self, masses: Array) -> Array:
        """The cost in each cell of sending these masses (cells,) to the ground."""
        count, flows = len(masses), np.abs(flows_to_ground(self._parents, masses))
        return flows * self._here + np.bincount(self._parents, flows * self._there, count + 1)[:-1]

    def cost(self, in_cells: Array, corners: Array, on_sides: Array, rest: Array) -> Array:
        """Of masses spread evenly in cells and on sides: (cells,), by where each arises.

        `rest` is the L² norm of the part with no mean on each side, times the root of its length.
        """
        mesh = self._mesh
        across = mesh.corners_across(corners)
        corners = np.where(self.crossing[across] < self.crossing[corners], across, corners)
        owners, count = mesh.corner_cells[corners], mesh.cell_count
        local = np.bincount(owners, np.hypot(on_sides, rest) * self.crossing[corners], count)
        masses = in_cells + np.bincount(owners, on_sides, count)
        return self._by_origin(local, masses)

    def cost_of_unknown(self, in_cells: Array, corners: Array, on_sides: Array) -> Array:
        """The same for masses of which only the sizes are known, and not the places."""
        owners, count = self._mesh.corner_cells[corners], self._mesh.cell_count
        masses = in_cells + np.bincount(owners, on_sides, count)
        local = _CONCENTRATION * masses / np.sqrt(self._least)
        return self._by_origin(
            local + np.bincount(owners, on_sides * self.crossing[corners], count), masses
        )

    def _by_origin(self, local: Array, masses: Array) -> Array:
        """With the norm of the whole cost, but large where refining would lower it."""
        shares = local + np.abs(masses) / np.sqrt(self._least)
        if not shares.any():
            return shares
        shares /= shares.max()
        return shares * (np.linalg.norm(local + self._carried(masses)) / np.linalg.norm(shares))


def _trace_constants(space: Space, poincare: Array) -> Array:
    """C in: the root mean square of v − its mean in the cell, on a side, is at most C ‖∇v‖."""
    mesh, corners = space.mesh, np.arange(len(space.mesh.indices))
    swept = Wedges.of(mesh, corners, np.zeros(1)).swept[:, 0]
    if len(curved := mesh.side_bulges.corners):
        swept[curved] = Wedges.of(mesh, curved, np.linspace(-1, 1, 33)).swept.min(axis=1)
    if space.is_axisymmetric:
        z, weights = gauss(8)
        swept = swept * (density(True, mesh.side_points(corners, z)[0][..., 0]) @ weights)
    growth = 1.5 if space.is_axisymmetric else 1.0
    squares = (poincare * (growth * poincare + mesh.diameters))[mesh.corner_cells]
    return np.sqrt(squares / np.maximum(swept, 1e-30 * squares))


def flux_jumps(mixed: Result, others: Array) -> tuple[Array, Array, Array]:
    """The jump of u_h·ν on the inner edges but those of the corners `others`, for `Network.cost`.

    It is rounding alone, but a large contrast or a large level of p makes that matter.
    """
    mesh, space = mixed.mesh, mixed.space
    moments = np.empty((len(mesh.indices), space.order + 1))

    def of_batch(batch: CellBatch) -> Array:
        basis, local = space.mixed(batch), mixed.coefficients[space.positions(batch.cells)]
        return np.einsum("cmf,cf->cm", basis.edge_moments(), local[:, : basis.size])

    for cells, found in space.map(of_batch, space.partition(space.form_degree), "flux jumps"):
        moments[mesh.corners_of(cells)] = found.reshape(-1, space.order + 1)
    is_kept = mesh.edge_corners[:, 0] != mesh.edge_corners[:, 1]
    is_kept[mesh.corner_edges[others]] = False
    (first, second), degrees = mesh.edge_corners[is_kept].T, np.arange(space.order + 1)
    jumps = moments[first] + (-1) ** degrees * moments[second]
    if not space.is_axisymmetric:
        return first, jumps[:, 0], np.sqrt(jumps[:, 1:] ** 2 @ (2 * degrees[1:] + 1))
    start, end = density(True, mesh.points[mesh.side_pairs(first), 0]).T
    masses = jumps[:, :2] * np.column_stack([start + end, end - start])[:, : len(degrees)] / 2
    return first, masses.sum(axis=1), np.maximum(start, end) * np.sqrt(jumps**2 @ (2 * degrees + 1))
