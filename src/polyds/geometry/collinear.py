"""The vertices that a user gave on straight sides, where a boundary condition may switch."""

from dataclasses import replace

import numpy as np
import shapely

from polyds.common.arrays import Array, length, offsets_of
from polyds.geometry.borders import Border, CellSize

# A vertex is crowded if both its neighbours are nearer than this share of a cell's size.
_CROWDED = 0.5
# As a share of the domain's size. A vertex this near its neighbour repeats it, up to rounding.
_REPEATED = 1e-6


def with_collinear(
    borders: list[Border], vertices: Array, noise: float, size: CellSize, most_crowded: float
) -> tuple[list[Border], Array]:
    """The borders with those `vertices` (n, 2) that lie on their straight sides, and the rest.

    Each vertex costs a cell, and a long row of crowded ones only samples its side. So the longest
    rows are left out, until at most `most_crowded` crowded vertices remain.
    """
    straight = [k for k, border in enumerate(borders) if border.conic is None]
    if not straight or len(vertices) == 0:
        return borders, vertices
    corners = np.concatenate([borders[k].points for k in straight])
    owners = np.repeat(straight, [len(borders[k].points) for k in straight])
    sides = np.flatnonzero(np.diff(owners) == 0)
    tree = shapely.STRtree(shapely.linestrings(corners[np.column_stack([sides, sides + 1])]))
    found, hits = tree.query_nearest(shapely.points(vertices), 2 * noise, all_matches=False)
    starts = np.append(np.arange(len(corners)), sides[hits])
    points = np.vstack([corners, vertices[found]])
    order = np.lexsort((length(points - corners[starts]), starts))
    points, owners, is_corner = points[order], owners[starts[order]], order < len(corners)

    # A border starts and ends with a corner, so the neighbours of any other vertex are its own.
    gaps = np.pad(length(np.diff(points, axis=0)), 1)
    is_repeated = (gaps[:-1] < _REPEATED) | ((gaps[1:] < _REPEATED) & np.roll(is_corner, -1))
    is_crowded = ~is_corner & (np.maximum(gaps[:-1], gaps[1:]) < _CROWDED * size(points))
    keep = is_corner | ~(is_repeated | _in_longest_rows(is_crowded, most_crowded))

    limits = offsets_of(np.bincount(owners[keep], minlength=len(borders)))
    lines = np.split(points[keep], limits[1:-1])
    return (
        [b if b.conic else replace(b, points=line) for b, line in zip(borders, lines, strict=True)],
        np.vstack([points[~keep], np.delete(vertices, found, axis=0)]),
    )


def _in_longest_rows(mask: Array, most_left: float) -> Array:
    """The longest rows of true values, without which at most `most_left` are left."""
    rows = np.cumsum(~mask)
    row_lengths = np.bincount(rows, weights=mask).astype(np.int64)[rows] * mask
    in_rows_up_to = np.cumsum(np.bincount(row_lengths, weights=mask))
    return in_rows_up_to[row_lengths] > most_left
