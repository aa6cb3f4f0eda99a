"""The discrete inf-sup constant of a mixed method (section 7)."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, eigsh

from polyds.common.arrays import Array
from polyds.discrete.assembler import Assembler
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import factorize
from polyds.discrete.options import Options
from polyds.discrete.space import Space
from polyds.elements.polynomials import dimension
from polyds.errors import ElementError
from polyds.mesh.mesh import Mesh
from polyds.problem.problem import Problem

_DENSE_UP_TO = 30


def inf_sup_constant(mesh: Mesh, method: str, order: int) -> float:
    """γ = inf_w sup_v (w, div v) / (‖v‖_H(div) ‖w‖), over W_s and V_r^s.

    As div V = W, γ² = μ / (1 + μ) with μ the least eigenvalue of the mixed Laplacian.
    """
    space = Space(mesh, method, order)
    if not space.is_mixed:
        raise ElementError("method: the inf-sup constant is that of mixed_full or mixed_reduced")
    laplacian, with_mass = (
        Assembler(
            Discretization(space, Problem(reaction=reaction), Options("conforming"))
        ).operator()
        for reaction in (0, 1)
    )
    pressures, size = _pressures(laplacian.discretization), laplacian.matrix.size
    mass = with_mass.matrix.to_csr(np.ones(size, bool), np.ones(size))[pressures][:, pressures]
    factorization = factorize(laplacian)

    def apply_inverse(source: Array) -> Array:
        load = np.zeros(size)
        load[pressures] = mass @ source.ravel()
        return mass @ factorization.solve(load, np.zeros(size)).values[pressures]

    inverse = LinearOperator(mass.shape, apply_inverse, dtype=float)
    if len(pressures) <= _DENSE_UP_TO:
        largest = eigh(inverse @ np.eye(len(pressures)), mass.toarray(), eigvals_only=True)[-1]
    else:
        largest = eigsh(inverse, 1, mass.tocsc(), v0=np.ones(len(pressures)), tol=1e-10)[0][0]
    return float(1 / np.sqrt(1 + largest))


def _pressures(discretization: Discretization) -> Array:
    """The unknowns of p, which follow those of u in each cell."""
    count, found = dimension(discretization.space.scalar_degree), []
    for unknowns in discretization.numbering.batches:
        assert unknowns.change is not None
        found.append(unknowns.shared[:, unknowns.change.shape[1] :][:, :count].ravel())
    return np.concatenate(found)
