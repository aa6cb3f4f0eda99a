"""The least and the greatest p on each part of the boundary, and where they are."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.conditions import outline_of, ruled_corners
from polyds.solution.fluxes import edges_by_name
from polyds.solution.result import Result

# Every edge is sampled coarsely, and the few with the most extreme values finely.
_CLOSER_EDGES, _CLOSER_POINTS = 4, 401


def extremes(result: Result) -> Iterator[dict[str, Any]]:
    corners = ruled_corners(result.mesh)
    coarse = _along(result, corners, 4 * result.space.order + 5)[1]
    for name, mask in edges_by_name(result.problem, outline_of(result.mesh)).items():
        if len(edges := np.flatnonzero(mask)) == 0:
            continue
        least, greatest = (np.argsort((sign * coarse[edges]).min(axis=1)) for sign in (1, -1))
        closer = edges[np.union1d(least[:_CLOSER_EDGES], greatest[:_CLOSER_EDGES])]
        points, p = _along(result, corners[closer], _CLOSER_POINTS)
        row: dict[str, Any] = {"boundary": name}
        for end, index in (("min", p.argmin()), ("max", p.argmax())):
            x, y = points.reshape(-1, 2)[index].tolist()
            row |= {f"p_{end}": float(p.flat[index]), f"x_at_{end}": x, f"y_at_{end}": y}
        yield row


def _along(result: Result, corners: Array, count: int) -> tuple[Array, Array]:
    """Points (edges, count, 2) on the true edges, ends included, and p (edges, count) there."""
    points = result.mesh.side_points(corners, np.linspace(-1, 1, count))[0]
    cells = result.mesh.corner_cells[corners]
    return points, result.evaluate(cells, points.transpose(0, 2, 1), "p")
