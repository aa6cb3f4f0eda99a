"""Loads and operators from tables that are made once."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from polyds.common.arrays import Array
from polyds.common.threads import map_in_threads
from polyds.discrete.batches import CellBatch
from polyds.discrete.constraints import free_unknowns
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization
from polyds.discrete.forms import LocalSystem, Tables, Terms, tabulate
from polyds.discrete.numbering import CellUnknowns
from polyds.discrete.operator import Operator
from polyds.errors import SolverError

Outcome = TypeVar("Outcome")
# Beyond this many bytes, tables are made again each time.
_MOST_KEPT = 2e9


class Assembler:
    """For a discretization, and its copies at other moments."""

    def __init__(self, discretization: Discretization) -> None:
        self._base, self._numbering = discretization, discretization.numbering
        self._kept: dict[int, Tables] = {}
        self._room = _MOST_KEPT

    def _tables(self, cells: Array) -> Tables:
        if (tables := self._kept.get(int(cells[0]))) is None:
            space = self._base.space
            tables = tabulate(space, self._base.equation, space.batch(cells))
            self._room -= 3 * tables.weights.nbytes * tables.size
            if self._room > 0:
                self._kept[int(cells[0])] = tables
        return tables

    def _map(self, work: Callable[[Tables, CellUnknowns], Outcome]) -> Iterator[Outcome]:
        batches, threads = self._numbering.batches, self._base.space.threads
        return map_in_threads(lambda own: work(self._tables(own.cells), own), batches, threads)

    def vector(self, local: Callable[[Tables, CellUnknowns], Array]) -> Array:
        """The global sum of local vectors (cells, n)."""
        total = np.zeros(self._numbering.size)
        for unknowns, part in zip(self._numbering.batches, self._map(local), strict=True):
            unknowns.add(part, total)
        return total

    def load(self, source: Callable[[Tables, CellUnknowns], Array]) -> Array:
        """(f, w) for an f at the points of the tables."""
        return self.vector(lambda tables, own: tables.loads(source(tables, own)[:, None])[:, 0])

    def extremes(self, vector: Array) -> tuple[float, float]:
        """The least and the greatest p at the points of the rule."""

        def of_batch(tables: Tables, unknowns: CellUnknowns) -> tuple[float, float]:
            p = tables.p(unknowns.local(vector))
            return p.min(), p.max()

        found = np.array(list(self._map(of_batch)))
        return float(found.min()), float(found.max())

    def size(self, vector: Array) -> float:
        """The greatest |p|."""
        return float(np.abs(self.extremes(vector)).max())

    def factorize(
        self, now: Discretization, terms_of: Callable[[Tables, CellUnknowns], Terms]
    ) -> Factorization:
        """The operator with these terms, and with the α of `now.conditions`."""
        is_definite, is_held = [(now.conditions.alpha >= 0).all()], list[bool]()

        def form(batch: CellBatch) -> LocalSystem:
            tables = self._tables(batch.cells)
            terms = terms_of(tables, self._numbering.of(batch))
            reaction = np.zeros(1) if terms.reaction is None else terms.reaction
            is_symmetric = terms.velocity is None and terms.advection is None
            is_definite.append(is_symmetric and reaction.min() >= 0)
            is_held.append(bool(reaction.any()))
            none = np.empty((len(batch.cells), 0, tables.size))
            return LocalSystem(tables.matrices(terms), none, tables.first_loaded)

        operator = Operator(now, form, keeps_level=False)
        if not (any(is_held) or now.conditions.is_dirichlet.any() or now.conditions.alpha.any()):
            raise SolverError(
                "nothing fixes the level of p: give a Dirichlet or Robin rule, a reaction or, in "
                "time, a storage. If they vanish only at the first guess, give another `initial`"
            )
        return Factorization(operator, free_unknowns(operator), all(is_definite))
