"""What the solvers need to know of the mesh behind a matrix."""

from typing import NamedTuple, Protocol

from scipy.sparse import csr_array

from polyds.common.arrays import Array


class CellGraph(NamedTuple):
    """Cell c lies at `centers[c]` (cells, 2), beside `neighbours[offsets[c]:offsets[c + 1]]`."""

    centers: Array
    offsets: Array
    neighbours: Array


class Structure(Protocol):
    def cell_graph(self) -> CellGraph: ...

    def coarse_functions(self) -> csr_array:
        """The unknowns of some smooth functions, as columns."""
        ...

    def patches(self) -> tuple[Array, Array]:
        """Pairs of a patch's number and an unknown in it; a smoother solves each patch at once."""
        ...
