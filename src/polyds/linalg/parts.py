"""A sparse matrix kept as the sum of its local matrices, which is all that Cholesky needs."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from polyds.common.arrays import Array, offsets_of
from polyds.common.jit import kernel, simd_kernel, subroutine


class Parts(NamedTuple):
    """Part k couples `members[starts[k]:starts[k + 1]]`, by the matrix at `values[blocks[k]]`."""

    starts: Array
    members: Array
    blocks: Array
    values: Array


class CellMatrix:
    """Each part is a dense matrix over a few unknowns, and belongs to one of `cells`.

    Attributes:
        constant: the unknowns of the function 1.
        floating_parts: how many parts, from the first, map a constant to zero. A product leaves
            out their level, whose rounding would swamp the small differences in a good conductor.
    """

    def __init__(self, size: int, cells: Array, part_sizes: Array) -> None:
        self.size, self.cells = size, cells
        starts, blocks = offsets_of(part_sizes), offsets_of(part_sizes**2)
        self.parts = Parts(starts, np.empty(starts[-1], np.int64), blocks, np.empty(blocks[-1]))
        self.constant, self.floating_parts = np.zeros(size), 0

    def put(
        self, parts: Array, unknowns: Array, signs: Array, matrices: Array, skip: int = 0
    ) -> None:
        """Set parts to `matrices` less their first `skip` rows and columns. Thread-safe."""
        _put(self.parts, parts, unknowns, signs, matrices, skip)

    @cached_property
    def diagonal(self) -> Array:
        """Once all parts are set."""
        return _diagonal(self.parts, self.size)

    def __matmul__(self, vector: Array) -> Array:
        return _multiply(
            self.parts, np.ascontiguousarray(vector), self.constant, self.floating_parts
        )

    def to_csr(self, free: Array, scale: Array) -> csr_array:
        """diag(scale) A diag(scale) on the rows and columns that the mask `free` marks."""
        numbers, count = np.where(free, np.cumsum(free) - 1, -1), int(free.sum())
        rows, columns = _pattern(count, self.parts.starts, numbers[self.parts.members])
        values = _scatter(self.parts, numbers, scale, rows, columns)
        # SciPy widens the column indices to the type of the row starts.
        rows = rows.astype(np.int32) if rows[-1] < 2**31 else rows
        return csr_array((values, columns, rows), shape=(count, count))


@kernel
def _put(
    parts: Parts, chosen: Array, unknowns: Array, signs: Array, matrices: Array, skip: int
) -> None:
    starts, members, blocks, values = parts
    count, size = unknowns.shape
    for n in range(count):
        start, first = starts[chosen[n]], blocks[chosen[n]]
        matrix = values[first : first + size * size].reshape(size, size)
        for i in range(size):
            members[start + i], sign, row = (
                unknowns[n, i],
                signs[n, i],
                matrices[n, skip + i, skip:],
            )
            for j in range(size):
                matrix[i, j] = sign * signs[n, j] * row[j]


@kernel
def _diagonal(parts: Parts, size: int) -> Array:
    starts, members, blocks, values = parts
    out = np.zeros(size)
    for part in range(len(starts) - 1):
        count = starts[part + 1] - starts[part]
        for i in range(count):
            out[members[starts[part] + i]] += values[blocks[part] + i * (count + 1)]
    return out


@simd_kernel
def _multiply(parts: Parts, vector: Array, constant: Array, floating_parts: int) -> Array:
    starts, members, blocks, values = parts
    out, local = np.zeros(len(vector)), np.empty(len(vector))
    for part in range(len(starts) - 1):
        own = members[starts[part] : starts[part + 1]]
        matrix, reached = values[blocks[part] : blocks[part + 1]].reshape(len(own), len(own)), False
        level = vector[own[0]] if part < floating_parts else 0.0
        for j in range(len(own)):
            local[j] = vector[own[j]] - level * constant[own[j]]
            reached |= local[j] != 0
        for i in range(len(own) if reached else 0):
            total = 0.0
            for j in range(len(own)):
                total += matrix[i, j] * local[j]
            out[own[i]] += total
    return out


@kernel
def _pattern(size: int, starts: Array, members: Array) -> tuple[Array, Array]:
    """Row starts and sorted columns, for members from 0. Filling by columns sorts each row."""
    first, parts = _parts_of_unknowns(size, starts, members)
    ends, columns = np.zeros(size + 1, dtype=np.int64), np.empty(0, dtype=np.int32)
    for filling in (False, True):
        seen = np.full(size, -1, dtype=np.int32)
        for column in range(size):
            for part in parts[first[column] : first[column + 1]]:
                for k in range(starts[part], starts[part + 1]):
                    row = members[k]
                    if row >= 0 and seen[row] != column:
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


@subroutine
def _parts_of_unknowns(size: int, starts: Array, members: Array) -> tuple[Array, Array]:
    first = np.zeros(size + 2, dtype=np.int64)
    for unknown in members:
        first[unknown + 2] += unknown >= 0
    for unknown in range(size):
        first[unknown + 2] += first[unknown + 1]
    parts = np.empty(len(members), dtype=np.int32)
    for part in range(len(starts) - 1):
        for unknown in members[starts[part] : starts[part + 1]]:
            if unknown >= 0:
                parts[first[unknown + 1]] = part
                first[unknown + 1] += 1
    return first, parts


@kernel
def _scatter(parts: Parts, numbers: Array, scale: Array, rows: Array, columns: Array) -> Array:
    starts, members, blocks, values = parts
    out, position = np.zeros(len(columns)), np.empty(len(rows), dtype=np.int64)
    for part in range(len(starts) - 1):
        own = members[starts[part] : starts[part + 1]]
        matrix = values[blocks[part] : blocks[part + 1]].reshape(len(own), len(own))
        for i in range(len(own)):
            row = numbers[own[i]]
            if row < 0:
                continue
            for k in range(rows[row], rows[row + 1]):
                position[columns[k]] = k
            for j in range(len(own)):
                if numbers[own[j]] >= 0:
                    out[position[numbers[own[j]]]] += scale[own[i]] * scale[own[j]] * matrix[i, j]
    return out
