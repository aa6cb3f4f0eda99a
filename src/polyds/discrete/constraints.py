"""The constraints x = C y + g on the shared unknowns."""

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.discrete.conditions import Conditions
from polyds.discrete.skeleton import Skeleton
from polyds.discrete.space import Space
from polyds.errors import ProblemError
from polyds.linalg.parts import CellMatrix

# A mode that is this much larger in the cell than on its edge would magnify rounding in the data.
_LARGEST_MODE = 1e7


class Constraints:
    """Dirichlet conditions give g. C ties the unknowns of a well, and selects the free ones y.

    Attributes:
        skeleton: its numbering has the ties, so that assembly applies them.
        given: the unknowns on Dirichlet edges, and of the conductive lines that end there.
    """

    def __init__(self, space: Space, conditions: Conditions, is_conforming: bool) -> None:
        self._conditions, self._is_conforming = conditions, is_conforming
        self.skeleton = Skeleton(space, conditions.lines, self._tied_sides())
        self.given = np.append(
            self.skeleton.of_sides(conditions.corners[conditions.is_dirichlet])[0],
            self.skeleton.nodes_at(conditions.lines.ends[conditions.is_dirichlet])[0],
        )

    def _tied_sides(self) -> list[Array]:
        """The corners of each `total_flux` rule. Its level would be that of any edge it touches."""
        conditions = self._conditions
        ruled = np.flatnonzero(conditions.is_tied | conditions.is_dirichlet)
        ends, owners = conditions.lines.ends[ruled], conditions.owners[ruled]
        numbers = np.unique(conditions.owners[conditions.is_tied]).tolist()
        for number in numbers:
            touching = np.isin(ends, ends[owners == number]) & (owners != number)[:, None]
            if touching.any():
                own, other = (conditions.bcs[k] for k in (number, owners[touching.any(axis=1)][0]))
                place = format_point(conditions.outline.ends[ruled][touching][0])
                raise ProblemError(
                    f"{own.key}.{own.kind}: its edges touch those of {other.key} at {place}, so p "
                    "cannot have a level of its own on them; leave a gap, or use `flux`"
                )
        return [conditions.edges_of(number) for number in numbers]

    def values(self, conditions: Conditions, size: int) -> Array:
        """g, with the data of these conditions. At a vertex of two rules, the earlier sets it."""
        z, projection = self.skeleton.projection(len(conditions.z))
        rows = np.flatnonzero(conditions.is_dirichlet)
        rows = rows[np.argsort(-conditions.owners[rows], kind="stable")]
        unknowns, signs = self.skeleton.of_sides(conditions.corners[rows])
        values = np.zeros(size)
        values[unknowns] = conditions.pressures(z)[rows] @ projection * signs
        nodes, places = self.skeleton.nodes_at(conditions.lines.ends[rows])
        if len(nodes):
            values[nodes] = conditions.pressures(np.array([-1.0, 1.0]))[rows].ravel()[places]
        return values

    def imposed(self, vector: Array, values: Array) -> Array:
        """A global vector, changed to have these `values` at the given unknowns."""
        changed = vector.copy()
        changed[self.given] = values[self.given]
        return changed

    def pinned(self) -> int:
        """The unknown to hold in a pure Neumann problem, whose null space is the constants."""
        longest = self._conditions.corners[[self._conditions.lengths.argmax()]]
        return int(self.skeleton.of_sides(longest)[0][0, 0])

    def free(self, matrix: CellMatrix) -> Array:
        """A mask of y: all but the given unknowns, and those that no equation has."""
        conditions, skeleton, mesh = self._conditions, self.skeleton, self.skeleton.mesh
        edges, free = mesh.corner_edges[conditions.corners], np.zeros(matrix.size, dtype=bool)
        free[matrix.parts.members] = True
        free[self.given] = False
        if self._is_conforming:
            free[skeleton.modes(np.delete(np.arange(len(mesh.edges)), edges))] = False
        else:
            # Such a mode is all but invisible on its edge, so it may go without its condition.
            free[self._unresolved(skeleton.modes(edges), matrix)] = not skeleton.space.is_mixed
        free[skeleton.modes(edges[conditions.is_tied])[:, skeleton.mode_degrees > 0]] = False
        return free

    def _unresolved(self, modes: Array, matrix: CellMatrix) -> Array:
        """High modes on very short edges. The diagonal tells their size, or its inverse."""
        diagonal = np.abs(matrix.diagonal)[self.skeleton.alias]
        energies = diagonal[modes]
        if self.skeleton.space.is_mixed:
            return modes[energies * _LARGEST_MODE**2 < energies[:, :1]]
        cells = self.skeleton.mesh.take(self._conditions.cells)
        ordinary = cells.per_cell(np.minimum, diagonal[cells.indices])
        return modes[energies > _LARGEST_MODE**2 * ordinary[:, None]]
