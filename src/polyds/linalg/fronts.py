"""The structure of a multifrontal factorisation along a nested dissection.

Each step has a dense front over its own unknowns and their border, the later unknowns that they
couple to. It eliminates its own, and hands the rest of the front to its parent.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.common.jit import kernel
from polyds.common.progress import Progress
from polyds.linalg.dissection import Dissection
from polyds.linalg.parts import CellMatrix, Parts


class Front(NamedTuple):
    """`entering` lists the parts that fill it; None if two children do."""

    own: int
    border: Array
    entering: Array | None


class Fronts:
    """Creating it finds the structure."""

    def __init__(self, matrix: CellMatrix, dissection: Dissection) -> None:
        self._parts, self._order = matrix.parts, dissection.order
        self._starts, self._has_children = dissection.starts, dissection.has_children
        # The place of each unknown in the order of elimination; −1 if it is not solved for.
        self._places = np.full(matrix.size, -1)
        self._places[self._order] = np.arange(len(self._order))
        steps = dissection.cell_steps[matrix.cells]
        self._entering = np.argsort(steps, kind="stable")
        self._entries_at = offsets_of(np.bincount(steps, minlength=len(self._has_children)))
        self._border_starts, self._borders = _borders(
            self._parts,
            self._entering,
            self._entries_at,
            self._places,
            self._starts,
            self._has_children,
        )

    def _each(self, local: Array) -> Iterator[Front]:
        """Children first. Each time, `local` has the row in the front of each of its places."""
        starts, ends = self._starts.tolist(), self._border_starts.tolist()
        entries, progress = self._entries_at.tolist(), Progress("factorisation")
        for step, has_children in enumerate(self._has_children.tolist()):
            own, border = (
                starts[step + 1] - starts[step],
                self._borders[ends[step] : ends[step + 1]],
            )
            _number_front(starts[step], own, border, local)
            yield Front(
                own,
                border,
                None if has_children else self._entering[entries[step] : entries[step + 1]],
            )
            if step % 64 == 0:
                progress.update(f"front {step + 1:,}")


@kernel
def _borders(
    parts: Parts,
    entering: Array,
    entries_at: Array,
    places: Array,
    starts: Array,
    has_children: Array,
) -> tuple[Array, Array]:
    """Offsets and sorted members of each step's border, from its parts or its children."""
    offsets = np.zeros(len(starts), dtype=np.int64)
    borders, seen = np.empty(4 * len(places), dtype=np.int64), np.full(len(places), -1)
    waiting, top = np.empty(len(starts), dtype=np.int64), 0
    for step in range(len(has_children)):
        count, last = offsets[step], starts[step + 1]
        if count + len(places) > len(borders):
            borders = np.concatenate((borders, borders))
        for _ in range(2 * has_children[step]):
            top -= 1
            for k in range(offsets[waiting[top]], offsets[waiting[top] + 1]):
                place = borders[k]
                if place >= last and seen[place] != step:
                    borders[count], seen[place], count = place, step, count + 1
        for part in entering[entries_at[step] : entries_at[step + 1]]:
            for k in range(parts.starts[part], parts.starts[part + 1]):
                place = places[parts.members[k]]
                if place >= last and seen[place] != step:
                    borders[count], seen[place], count = place, step, count + 1
        borders[offsets[step] : count].sort()
        offsets[step + 1], waiting[top], top = count, step, top + 1
    return offsets, borders[: offsets[-1]]


@kernel
def _number_front(first: int, own: int, border: Array, local: Array) -> None:
    for k in range(own):
        local[first + k] = k
    for k in range(len(border)):
        local[border[k]] = own + k
