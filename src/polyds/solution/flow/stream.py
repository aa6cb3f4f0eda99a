"""The stream function ψ, with u = (∂ψ/∂y, −∂ψ/∂x). A mixed flux holds it in each cell."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from polyds.common.arrays import Array, format_point, ranges
from polyds.discrete.batches import CellBatch
from polyds.discrete.function import DiscreteFunction, Sample
from polyds.errors import ProblemError
from polyds.mesh.mesh import Mesh
from polyds.problem.problem import Problem
from polyds.solution.result import Result

# As a share of all that flows through the boundary.
_NEGLIGIBLE = 1e-7


def stream_function(result: Result) -> DiscreteFunction:
    """A DS function of one order more, whose least value on the boundary's vertices is 0."""
    if result.space.is_axisymmetric:
        raise ProblemError(
            "stream_function: cannot be combined with `axisymmetric`; trace paths instead"
        )
    mesh, space = result.mesh, replace(result.space, method="ds", order=result.space.order + 1)
    sizes, coefficients = np.diff(space.offsets), np.zeros(space.offsets[-1])
    # The curl of each cell's first vertex function is not in the mixed basis.
    own = result.coefficients[ranges(result.space.offsets[:-1], sizes - 1)]
    coefficients[ranges(space.offsets[:-1] + 1, sizes - 1)] = own
    at_vertices = ranges(space.offsets[:-1], mesh.sides)
    values = coefficients[at_vertices]
    flow = np.abs(result.edge_fluxes).sum() + np.abs(values).max()
    inside = result.in_cells(np.arange(mesh.cell_count), mesh.centroids, "divergence")
    corners = result.in_cells(mesh.corner_cells, mesh.points[mesh.indices], "divergence")
    sources = np.maximum(np.abs(inside), mesh.per_cell(np.maximum, np.abs(corners))) * mesh.areas
    if sources.sum() > _NEGLIGIBLE * flow:
        raise _refusal(
            f"it has a source or a sink, most near {format_point(mesh.centroids[sources.argmax()])}"
        )
    levels = _levels(mesh, values, _NEGLIGIBLE * flow)
    levels -= (values + levels[mesh.corner_cells])[mesh.boundary_corners].min()
    return _Stream(space, Problem().on(mesh), coefficients, levels)


def _refusal(reason: str) -> ProblemError:
    return ProblemError(f"stream_function: this flow has none, since {reason}; trace paths instead")


def _levels(mesh: Mesh, values: Array, negligible: float) -> Array:
    """The constant to add in each cell, so that the values at its corners meet its neighbours'."""
    one, other = mesh.edge_corners[np.diff(mesh.edge_corners)[:, 0] != 0].T
    one, other = np.append(one, other), np.append(other, one)
    first, second = mesh.corner_cells[one], mesh.corner_cells[other]
    rises, count = values[one] - values[mesh.next_corners[other]], mesh.cell_count
    graph = csr_array((np.ones(len(first)), (first, second)), (count, count))
    parents, levels = np.arange(count), np.zeros(count)
    for root in np.unique(mesh.pieces, return_index=True)[1]:
        reached, before = breadth_first_order(graph, root)
        parents[reached[1:]] = before[reached[1:]]
    is_branch = parents[second] == first
    levels[second[is_branch]] = rises[is_branch]
    # Each round doubles the length of the way to the root that is summed.
    for _ in range(count.bit_length()):
        levels, parents = levels + levels[parents], parents[parents]
    if np.abs(levels[second] - levels[first] - rises).max(initial=0.0) > negligible:
        raise _refusal("a well, a hole or an inner line takes in or gives out some of it")
    return levels


@dataclass(frozen=True, eq=False)
class _Stream(DiscreteFunction):
    """With bubbles, the vertex functions do not sum to 1, so each cell's level is kept apart."""

    levels: Array

    def sample(self, batch: CellBatch, points: Array, weights: Array | None = None) -> Sample:
        sample = super().sample(batch, points, weights)
        return replace(sample, p=sample.p + self.levels[batch.cells, None])
