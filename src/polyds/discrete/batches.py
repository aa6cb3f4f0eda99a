"""Work on the cells of a mesh in batches of bounded memory, on one or more threads."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from polyds.common.arrays import Array
from polyds.common.progress import Progress
from polyds.elements.batch import PolygonBatch
from polyds.elements.quadrature import triangle_rule
from polyds.elements.shape import serendipity_dimension
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import Places

Result = TypeVar("Result")
# Functions × points in one batch: enough to hide Python's overhead, few enough to stay in cache.
_TABLE_ENTRIES = 200_000


@dataclass(frozen=True)
class CellBatch:
    """Cells (n,) with one number of sides, their corners (n, sides) and their geometry."""

    cells: Array
    corners: Array
    polygons: PolygonBatch

    @staticmethod
    def of(mesh: Mesh, cells: Array) -> "CellBatch":
        corners = mesh.offsets[cells, None] + np.arange(mesh.sides[cells[0]])
        return CellBatch(cells, corners, PolygonBatch(mesh.coordinates(corners)))

    def places(self, points: Array) -> Places:
        return Places(*self.polygons.to_global(points), self.cells)


def split_cells(mesh: Mesh, cells: Array, order: int, points_per_side: float) -> Iterator[Array]:
    """Positions in `cells`, in groups that have one number of sides and fit in a batch."""
    sides = mesh.sides[cells]
    for count in np.flatnonzero(np.bincount(sides)).tolist():
        group = np.flatnonzero(sides == count)
        size = max(
            int(_TABLE_ENTRIES / (serendipity_dimension(count, order) * count * points_per_side)), 1
        )
        yield from np.array_split(group, -(-len(group) // size))


def map_batches(
    work: Callable[[CellBatch], Result],
    mesh: Mesh,
    order: int,
    degree: int,
    task: str,
    threads: int = 1,
    scale: int = 1,
) -> Iterator[tuple[Array, Result]]:
    """Each batch's cells and result, in an order that does not depend on the threads.

    `order` (of DS) and `degree` (of the rule) size the batches, and `scale` enlarges them for work
    that keeps no tables. The kernels release the GIL.
    """
    groups = list(
        split_cells(mesh, np.arange(mesh.cell_count), order, triangle_rule(degree).shape[1] / scale)
    )

    def run(cells: Array) -> tuple[Array, Result]:
        return cells, work(CellBatch.of(mesh, cells))

    progress, done = Progress(task), 0
    for cells, result in map(run, groups) if threads == 1 else _in_threads(run, groups, threads):
        done += len(cells)
        progress.update(f"{done:,} of {mesh.cell_count:,} cells")
        yield cells, result


def _in_threads(
    run: Callable[[Array], Result], groups: list[Array], threads: int
) -> Iterator[Result]:
    """Like `Executor.map`, but with only a few results waiting at a time."""
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Result]] = deque()
        for cells in groups:
            pending.append(pool.submit(run, cells))
            if len(pending) > 8 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def per_cell(
    work: Callable[[CellBatch], Array],
    mesh: Mesh,
    order: int,
    degree: int,
    task: str,
    threads: int = 1,
) -> Array:
    """`map_batches` for work that returns (k, cells in the batch): (k, cells in the mesh)."""
    cells, results = zip(*map_batches(work, mesh, order, degree, task, threads), strict=True)
    out = np.empty((len(results[0]), mesh.cell_count))
    out[:, np.concatenate(cells)] = np.concatenate(results, axis=1)
    return out
