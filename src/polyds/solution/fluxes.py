"""The flux through each boundary edge, from a solve's residual."""

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.conditions import Conditions
from polyds.discrete.skeleton import Skeleton
from polyds.solution import measures
from polyds.solution.solution import Solution


def edge_fluxes(
    solution: Solution, skeleton: Skeleton, conditions: Conditions, values: Array, outflows: Array
) -> Array:
    """∫ u·ν on each boundary edge, from the data or the residual, so that the total balances.

    `outflows` holds ∫ u·ν φ over the Dirichlet edges for each skeleton function φ. For DS this
    converges twice as fast as the gradient on the boundary, which only shares it out at a vertex.
    """
    given = conditions.alpha * conditions.trace(skeleton, values) + conditions.beta
    fluxes = (given * conditions.weights).sum(axis=1)
    rows = np.flatnonzero(conditions.is_dirichlet)
    unknowns = skeleton.of_sides(conditions.corners[rows])[0]
    if solution.space.is_mixed:
        fluxes[rows] = outflows[unknowns[:, 0]]
    elif len(rows):
        ends, size = unknowns[:, :2], skeleton.vertex_count
        guesses = measures.side_fluxes(solution, conditions.corners[rows])
        lengths = np.repeat(conditions.lengths[rows], 2).reshape(-1, 2)
        missing = outflows[:size] - np.bincount(ends.ravel(), guesses.ravel(), size)
        shares = lengths / np.bincount(ends.ravel(), lengths.ravel(), size)[ends]
        fluxes[rows] = (guesses + missing[ends] * shares).sum(axis=1)
    return fluxes
