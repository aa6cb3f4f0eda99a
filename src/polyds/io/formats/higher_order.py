"""The curved edges of cells that have nodes along their sides."""

from dataclasses import dataclass, replace

import numpy as np

from polyds.common.arrays import Array, length
from polyds.mesh.curves import Curves
from polyds.mesh.draft import CORNERS_ONLY, Draft

# As a share of an edge's length: nodes this near to the chord are off it by the file's rounding.
_STRAIGHT = 1e-5


@dataclass(frozen=True)
class HigherOrderCells:
    """Cells of one type, with all their nodes (n, k), corners first.

    Each of `sides` has the columns along one side, from corner to corner, evenly spaced in the
    side's parameter. It is empty if the order of the nodes is not known.
    """

    nodes: Array
    corners: int
    sides: list[list[int]]


def sides_in_turn(corners: int, order: int) -> list[list[int]]:
    """The common layout: after the corners come the nodes of each side, around the cell."""
    inner = corners + np.arange(corners * (order - 1)).reshape(corners, order - 1)
    return [[side, *inner[side].tolist(), (side + 1) % corners] for side in range(corners)]


def with_curves(draft: Draft, kinds: list[HigherOrderCells], count: int) -> Draft:
    """Add the curves of these cells, which are `count` once repeated ones are left out."""
    unknown = min(count, sum(len(kind.nodes) for kind in kinds if not kind.sides))
    draft, points = draft.note(unknown, CORNERS_ONLY), draft.polygons.points
    kinds = [kind for kind in kinds if kind.sides]
    # Repair names the cell of a point that is not finite.
    if not kinds or not np.isfinite(points).all():
        return draft
    chains = [kind.nodes[:, side] for kind in kinds for side in kind.sides]
    curves = Curves.joined([_through(points, chain) for chain in chains if chain.shape[1] > 2])
    inner = np.concatenate([kind.nodes[:, kind.corners :].ravel() for kind in kinds])
    draft = replace(
        draft,
        curves=curves.distinct(),
        higher_order_cells=count - unknown,
        inner_nodes=len(np.setdiff1d(inner, draft.polygons.indices)),
    )
    return draft.note(
        _disagreements(points, chains) if len(curves) else 0,
        "two cells give different curves for {} edge(s); both got the same one",
    )


def _through(points: Array, chains: Array) -> Curves:
    """From the nodes (n, order + 1) along edges."""
    z = np.linspace(-1, 1, chains.shape[1])[1:-1]
    return Curves.through(points, chains[:, [0, -1]], z, points[chains[:, 1:-1]], _STRAIGHT)


def _disagreements(points: Array, chains: list[Array]) -> int:
    """How many edges have their nodes elsewhere in one cell than in the other."""
    pairs = np.sort(np.concatenate([chain[:, [0, -1]] for chain in chains]))
    means = np.concatenate([points[chain].mean(axis=1) for chain in chains])
    _, first, edges = np.unique(pairs @ [len(points), 1], return_index=True, return_inverse=True)
    lengths = length(points[pairs[:, 1]] - points[pairs[:, 0]])
    return len(np.unique(edges[length(means - means[first[edges]]) > 100 * _STRAIGHT * lengths]))
