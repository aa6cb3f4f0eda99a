"""The least and the greatest p on cells or along edges, and where they are."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.integration import CellMeasure
from polyds.discrete.outline import outline_of, ruled_corners
from polyds.solution.fluxes import edges_by_name
from polyds.solution.result import Result

# Everything is sampled coarsely, and so many edges or cells with the most extreme values finely.
_CLOSER = 4
# The points of a lattice in each direction, and how often it closes in on its best point.
_FOR_A_TABLE, _FOR_AN_ANSWER = (401, 1), (13, 9)


def on_edges(result: Result, corners: Array) -> Array:
    """Samples of p (edges, points) on the true edges, ends included."""
    points = result.mesh.side_points(corners, np.linspace(-1, 1, 4 * result.space.order + 5))[0]
    return result.evaluate(result.mesh.corner_cells[corners], points.transpose(0, 2, 1), "p")


def in_cells(result: Result, sign: int) -> Array:
    """The least sample of sign × p in each cell."""

    def least(batch: CellBatch, points: Array, _: Array) -> Array:
        rim = batch.polygons.edge_points(np.linspace(-1, 1, 5)[:-1])
        p = result.sample(batch, np.concatenate([points, rim], axis=2)).p
        return np.asarray((sign * p).min(axis=1)[None])

    return CellMeasure(result.space).per_cell(least, "extremes")[0]


def closest(
    result: Result,
    owners: Array,
    samples: Array,
    sign: int,
    are_sides: bool,
    search: tuple[int, int] = _FOR_AN_ANSWER,
) -> tuple[float, Array]:
    """The p at which sign × p is least, and its place, on some sides or in some cells.

    `samples` is the least that was seen of it on each of those `owners`.
    """
    mesh, (count, rounds) = result.mesh, search
    chosen = owners[np.argsort(samples)[:_CLOSER]]
    corners = chosen if are_sides else mesh.corners_of(chosen)
    cells, rows = mesh.corner_cells[corners], np.arange(len(corners))
    # A point is c + s (γ(z) − c), between a centroid c and a side γ.
    centres, whole = mesh.centroids[cells, None, None], np.array([[1.0 * are_sides, 1], [-1, 1]])
    low, high = (np.tile(end, (len(corners), 1)) for end in whole.T)
    for _ in range(rounds):
        s, z = (
            np.linspace(low[:, k], high[:, k], n, axis=1)
            for k, n in enumerate([1 if are_sides else count, count])
        )
        rim = mesh.side_points(corners, z)[0][:, None]
        points = (rim - (1 - s[:, :, None, None]) * (rim - centres)).reshape(len(corners), -1, 2)
        values = sign * result.evaluate(cells, points.transpose(0, 2, 1), "p")
        best = values.argmin(axis=1)
        middle, step = (
            np.c_[s[rows, best // count], z[rows, best % count]],
            (high - low) / (count - 1),
        )
        low, high = (np.clip(middle + way * 1.5 * step, *whole.T) for way in (-1, 1))
    return float(sign * values.min()), points.reshape(-1, 2)[values.argmin()]


def extremes(result: Result) -> Iterator[dict[str, Any]]:
    """Those on each part of the boundary."""
    corners = ruled_corners(result.mesh, result.problem)
    coarse = on_edges(result, corners)
    for name, mask in edges_by_name(
        result.problem, outline_of(result.mesh, result.problem)
    ).items():
        row: dict[str, Any] = {"boundary": name}
        for end, sign in (("min", 1), ("max", -1)) if mask.any() else ():
            samples = (sign * coarse[mask]).min(axis=1)
            p, (x, y) = closest(result, corners[mask], samples, sign, True, _FOR_A_TABLE)
            row |= {f"p_{end}": p, f"x_at_{end}": float(x), f"y_at_{end}": float(y)}
        if mask.any():
            yield row
