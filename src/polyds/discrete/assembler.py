"""The one assembler: operators, sparse matrices and loads, from tables that are made once."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from scipy import sparse

from polyds.common.arrays import Array, offsets_of
from polyds.common.progress import stage
from polyds.common.threads import map_in_threads
from polyds.discrete.batches import CellBatch
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import Factorization
from polyds.discrete.forms import LocalSystem, Tables, steady_system, tabulate
from polyds.discrete.numbering import CellUnknowns
from polyds.discrete.operator import Operator
from polyds.discrete.rough.source import Source
from polyds.errors import SolverError
from polyds.linalg.dense import inner, solve_definite
from polyds.problem.fields import Places
from polyds.problem.terms import FORMS, Values

Outcome = TypeVar("Outcome")
# Beyond this many bytes, tables are made again each time.
_MOST_KEPT = 2e9
# The terms of a separated source may be this much larger than their sum.
_MOST_CANCELLED = 1e3


class Assembler:
    """For a discretization, and its copies at other moments."""

    def __init__(
        self, discretization: Discretization, in_time: bool = False, keeps_tables: bool = True
    ) -> None:
        self._base, self._numbering = discretization, discretization.numbering
        self.mesh, self._in_time = discretization.mesh, in_time
        self._kept: dict[int, Tables] = {}
        self._spare_bytes = _MOST_KEPT * keeps_tables

    def _tables(self, cells: Array) -> Tables:
        if (tables := self._kept.get(int(cells[0]))) is None:
            space = self._base.space
            tables = tabulate(
                space,
                self._base.equation,
                space.batch(cells),
                self._base.is_upwinded,
                self._in_time,
            )
            self._spare_bytes -= 3 * tables.weights.nbytes * tables.size
            if self._spare_bytes > 0:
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

    def matrix(self, local: Callable[[Tables, CellUnknowns], Array]) -> sparse.csr_array:
        """The global sum of element matrices (cells, n, n), with no unknown eliminated."""
        parts = zip(self._numbering.batches, self._map(local), strict=True)
        return self.scattered([(*unknowns.numbers(), matrices) for unknowns, matrices in parts])

    def scattered(self, parts: list[tuple[Array, Array, Array]]) -> sparse.csr_array:
        """The same for unknowns (m, n), their signs and matrices (m, n, n)."""
        triples = [
            np.broadcast_arrays(
                matrices * signs[:, :, None] * signs[:, None], at[:, :, None], at[:, None]
            )
            for at, signs, matrices in parts
        ]
        values, rows, columns = (
            np.concatenate(own, axis=None) for own in zip(*triples, strict=True)
        )
        return sparse.csr_array((values, (rows, columns)), (self._numbering.size,) * 2)

    def operator(self) -> Operator:
        """That of a steady, linear problem. Its loads are that of the data, and that of f = 1.

        It is made only once, so it keeps no tables.
        """
        base, terms = self._base, self._base.equation.terms
        with stage("assembly"):
            form = partial(steady_system, base.space, base.equation, base.source, base.is_upwinded)
            operator = Operator(base, form, all(term.has_constants_in_kernel for term in terms))
            operator.loads[0][: base.skeleton.size] += base.conditions.load(base.skeleton)
        return operator

    def load(self, source: Callable[[Tables, CellUnknowns], Array]) -> Array:
        """(f, w) for an f at the points of the tables."""
        return self.vector(lambda tables, own: tables.loads(source(tables, own)[:, None])[:, 0])

    def source_load(self, now: Discretization) -> Array:
        """That of the problem's f at this moment."""
        if (factors := self._factors(now)) is not None:
            return np.asarray(factors @ self._loads_of_parts)
        if now.source.is_zero:
            return np.zeros(self._numbering.size)
        return self._load_of(now.source)

    def source_values(self, now: Discretization, p: Array) -> Array:
        """f at the `places`, for one p."""
        if (factors := self._factors(now)) is not None:
            return np.asarray(factors @ self._values_of_parts)
        return self.at_points(lambda tables, _: now.source(tables.batch, tables.points, p))

    def _factors(self, now: Discretization) -> Array | None:
        """The g(t) of a separated source; None if there is none, or if its terms all but cancel."""
        if not now.source_parts or self._spare_bytes <= 0:
            return None
        zero, loads = np.zeros(1), self._loads_of_parts
        factors = np.array(
            [g(zero, zero, t=now.equation.moment.time)[0] for g, _ in now.source_parts]
        )
        with np.errstate(all="ignore"):
            is_sound = (
                np.abs(factors) @ np.abs(loads).sum(axis=1)
                <= _MOST_CANCELLED * np.abs(factors @ loads).sum()
                < np.inf
            )
        return factors if is_sound else None

    def _load_of(self, source: Source) -> Array:
        return self.load(partial(_sampled, source))

    @cached_property
    def _loads_of_parts(self) -> Array:
        return np.array([self._load_of(h) for _, h in self._base.source_parts])

    @cached_property
    def _values_of_parts(self) -> Array:
        sources = [h for _, h in self._base.source_parts]
        return np.array([self.at_points(partial(_sampled, h)) for h in sources])

    def at_points(self, values: Callable[[Tables, CellUnknowns], Array]) -> Array:
        """Values (cells, points) of all batches in one flat array, in the order of `places`."""
        return np.concatenate([part.ravel() for part in self._map(values)])

    @cached_property
    def places(self) -> Places:
        """All points of the rule: (n, 1)."""
        x, y = self.at_points(lambda t, _: t.at.x), self.at_points(lambda t, _: t.at.y)
        cells = self.at_points(lambda t, own: own.cells.repeat(t.weights.shape[1]))
        return Places(x[:, None], y[:, None], cells)

    def p(self, vector: Array) -> Array:
        """p at the `places`."""
        return self.at_points(lambda tables, own: tables.p(own.local(vector)))

    @cached_property
    def _starts(self) -> dict[int, int]:
        sizes = np.array(list(self._map(lambda tables, _: tables.weights.size)))
        firsts = [int(own.cells[0]) for own in self._numbering.batches]
        return dict(zip(firsts, offsets_of(sizes)[:-1].tolist(), strict=True))

    def part(self, values: Array, tables: Tables) -> Array:
        """Of values at the `places`, those of one batch: (cells, points)."""
        start = self._starts[int(tables.batch.cells[0])]
        return values[start : start + tables.weights.size].reshape(tables.weights.shape)

    def polynomials(self, values: Array) -> Array:
        """The L² projection of values at the `places` on each cell: (cells, monomials)."""

        def project(tables: Tables, _: CellUnknowns) -> Array:
            tests = tables.batch.polygons.monomials(tables.points, self._base.space.order)
            moments = inner(tests, self.part(values, tables)[:, None], tables.weights)
            return solve_definite(inner(tests, tests, tables.weights), moments)[..., 0]

        found = np.concatenate(list(self._map(project)))
        return found[np.argsort(np.concatenate(self._numbering.groups))]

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
        self, now: Discretization, values_of: Callable[[Tables, CellUnknowns], Values]
    ) -> Factorization:
        """The operator with these coefficients, and with the α of `now.conditions`."""
        is_definite, is_held = [(now.conditions.alpha >= 0).all()], list[bool]()

        def form(batch: CellBatch) -> LocalSystem:
            tables = self._tables(batch.cells)
            values = values_of(tables, self._numbering.of(batch))
            reaction = values.get("reaction", np.zeros(1))
            is_symmetric = all(FORMS[key].is_symmetric for key in values)
            is_definite.append(is_symmetric and reaction.min() >= 0)
            is_held.append(bool(reaction.any()))
            none = np.empty((len(batch.cells), 0, tables.size))
            # Newton's residual loads every row, even if only a boundary condition depends on p.
            first_loaded = 0 if now.conditions.is_nonlinear else tables.first_loaded
            return LocalSystem(tables.matrices(values), none, first_loaded)

        operator = Operator(now, form, has_null_space=False)
        if not (any(is_held) or now.conditions.is_dirichlet.any() or now.conditions.alpha.any()):
            raise SolverError(
                "nothing fixes the level of p: give a Dirichlet or Robin rule, a reaction or, in "
                "time, a storage. If they vanish only at the first guess, give another `initial`"
            )
        return Factorization(operator, all(is_definite))


def _sampled(source: Source, tables: Tables, _: CellUnknowns) -> Array:
    return source(tables.batch, tables.points)
