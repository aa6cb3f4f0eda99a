"""A method at an order: the sizes of its local spaces and the quadrature they need."""

from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array, offsets_of
from polyds.common.limits import MAX_SIDES, check_order
from polyds.elements import polynomials
from polyds.elements.batch import PolygonBatch
from polyds.elements.mixed import basis as mixed
from polyds.elements.mixed.basis import MixedBasis
from polyds.elements.serendipity.basis import Choices, SerendipityBasis
from polyds.elements.shape import serendipity_dimension
from polyds.mesh.mesh import Mesh


@dataclass(frozen=True)
class Space:
    """A cell's coefficients are those of its DS basis, or its vector and then its scalar basis."""

    method: str
    order: int
    choices: Choices

    def __post_init__(self) -> None:
        check_order(self.method, self.order)
        # A NumPy integer of another width would compile every kernel again.
        object.__setattr__(self, "order", int(self.order))

    @property
    def is_mixed(self) -> bool:
        return self.method != "ds"

    @property
    def potential_order(self) -> int:
        """The order of the DS space that is used, itself or through its curls."""
        return self.order + self.is_mixed

    @property
    def scalar_degree(self) -> int:
        return mixed.scalar_degree(self.method, self.order)

    @property
    def form_degree(self) -> int:
        """The degree of the rule in the bilinear forms and the load.

        Two more than 2r matter to low orders on coarse meshes, and to the mass balance.
        """
        return 2 * self.potential_order + (2 if self.is_mixed or self.order < 3 else 0)

    @property
    def accurate_degree(self) -> int:
        """The degree of the rule in errors and bounds, where gradients are not corrected."""
        return 2 * self.potential_order + 6

    def serendipity(self, polygons: PolygonBatch) -> SerendipityBasis:
        return SerendipityBasis(polygons, self.potential_order, self.choices)

    def mixed(self, polygons: PolygonBatch) -> MixedBasis:
        return MixedBasis(self.serendipity(polygons), self.scalar_degree)

    def local_size(self, sides: int) -> int:
        if not self.is_mixed:
            return serendipity_dimension(sides, self.order)
        degree = self.scalar_degree
        return mixed.mixed_dimension(sides, self.order, degree) + polynomials.dimension(degree)

    def offsets(self, mesh: Mesh) -> Array:
        """Where each cell's coefficients start in a flat array."""
        sizes = np.array([self.local_size(sides) for sides in range(MAX_SIDES + 1)])
        return offsets_of(sizes[mesh.sides])

    def dimension(self, mesh: Mesh) -> int:
        """The dimension of the global space, boundary included; for mixed methods, of V × W."""
        inner = self.offsets(mesh)[-1] - len(mesh.indices) * self.potential_order
        if self.is_mixed:
            return int(inner + len(mesh.edges) * (self.order + 1))
        vertices = np.count_nonzero(np.bincount(mesh.indices))
        return int(inner + vertices + len(mesh.edges) * (self.order - 1))
