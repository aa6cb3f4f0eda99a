"""Sparse matrices from local ones, scattered straight into a fixed pattern."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from polyds.common.arrays import Array, offsets_of
from polyds.common.jit import kernel


class SparseSystem:
    """A matrix and loads (size, loads) with room for the coupling within each given group."""

    def __init__(self, size: int, groups: Sequence[Array], loads: int) -> None:
        """Each of `groups` is (cells, unknowns of a cell)."""
        offsets = offsets_of(np.concatenate([np.full(len(g), g.shape[1]) for g in groups]))
        members = np.concatenate([group.ravel() for group in groups])
        self._starts, self._columns = _pattern(size, offsets, members)
        self._values = np.zeros(len(self._columns))
        self.loads = np.zeros((size, loads))

    def add(self, unknowns: Array, signs: Array, systems: Array, skip: int = 0) -> None:
        """Add [matrix | loads] of each cell, less its first `skip` rows and columns."""
        _scatter(
            self._starts, self._columns, self._values, self.loads, unknowns, signs, systems, skip
        )

    @property
    def matrix(self) -> csr_array:
        return _csr(self._values, self._columns, self._starts)


def restricted(matrix: csr_array, free: Array, scale: Array) -> csr_array:
    """diag(scale) A diag(scale) on the rows and columns that the mask `free` marks."""
    starts = matrix.indptr.astype(np.int64)
    return _csr(
        *_restrict(starts, matrix.indices.astype(np.int32, copy=False), matrix.data, free, scale)
    )


def _csr(values: Array, columns: Array, starts: Array) -> csr_array:
    # SciPy widens the column indices to the type of the row starts.
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return csr_array((values, columns, starts), shape=(len(starts) - 1,) * 2)


@kernel
def _pattern(size: int, offsets: Array, members: Array) -> tuple[Array, Array]:
    """Row starts and sorted columns. The pattern is symmetric, so filling by columns sorts it."""
    first = np.zeros(size + 2, dtype=np.int64)
    for unknown in members:
        first[unknown + 2] += 1
    for unknown in range(size):
        first[unknown + 2] += first[unknown + 1]
    groups = np.empty(len(members), dtype=np.int32)
    for group in range(len(offsets) - 1):
        for k in range(offsets[group], offsets[group + 1]):
            groups[first[members[k] + 1]] = group
            first[members[k] + 1] += 1

    ends = np.zeros(size + 1, dtype=np.int64)
    columns = np.empty(0, dtype=np.int32)
    for filling in (False, True):
        seen = np.full(size, -1, dtype=np.int32)
        for column in range(size):
            for position in range(first[column], first[column + 1]):
                for k in range(offsets[groups[position]], offsets[groups[position] + 1]):
                    row = members[k]
                    if seen[row] != column:
                        seen[row] = column
                        if filling:
                            columns[ends[row + 1]] = column
                        ends[row + 1] += 1
        if not filling:
            total = 0
            for row in range(size):
                ends[row + 1], total = total, total + ends[row + 1]
            columns = np.empty(total, dtype=np.int32)
    return ends, columns


@kernel
def _scatter(
    starts: Array,
    columns: Array,
    values: Array,
    loads: Array,
    unknowns: Array,
    signs: Array,
    systems: Array,
    skip: int,
) -> None:
    cells, size = unknowns.shape
    place = np.empty(size, dtype=np.int64)
    for cell in range(cells):
        # Insertion sort: then one walk along a row finds all of the cell's columns.
        for j in range(size):
            k = j
            while k > 0 and unknowns[cell, place[k - 1]] > unknowns[cell, j]:
                place[k], k = place[k - 1], k - 1
            place[k] = j
        for i in range(size):
            row, sign = unknowns[cell, i], signs[cell, i]
            position = starts[row]
            for k in range(size):
                j = place[k]
                while columns[position] != unknowns[cell, j]:
                    position += 1
                values[position] += sign * signs[cell, j] * systems[cell, skip + i, skip + j]
            for load in range(systems.shape[2] - skip - size):
                loads[row, load] += sign * systems[cell, skip + i, skip + size + load]


@kernel
def _restrict(
    starts: Array, columns: Array, values: Array, free: Array, scale: Array
) -> tuple[Array, Array, Array]:
    numbers, count = np.empty(len(free), dtype=np.int32), 0
    for row in range(len(free)):
        numbers[row], count = count, count + free[row]
    new_starts = np.zeros(count + 1, dtype=np.int64)
    new_columns, new_values, kept = np.empty_like(columns), np.empty_like(values), 0
    for row in range(len(free)):
        if free[row]:
            for position in range(starts[row], starts[row + 1]):
                column = columns[position]
                if free[column]:
                    new_columns[kept] = numbers[column]
                    new_values[kept] = values[position] * scale[row] * scale[column]
                    kept += 1
            new_starts[numbers[row] + 1] = kept
    return new_values[:kept], new_columns[:kept], new_starts
