"""The discrete inf-sup constant of a mixed method (section 7)."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, eigsh

from polyds.common.arrays import Array
from polyds.discrete.conditions import Conditions
from polyds.discrete.numbering import ConformingSystem
from polyds.discrete.skeleton import Skeleton
from polyds.discrete.space import Space
from polyds.elements.serendipity.basis import Choices
from polyds.errors import ElementError
from polyds.linalg.solver import LinearSolver
from polyds.mesh.mesh import Mesh
from polyds.problem.problem import Problem

_DENSE_UP_TO = 30


def inf_sup_constant(mesh: Mesh, method: str, order: int) -> float:
    """γ = inf_w sup_v (w, div v) / (‖v‖_H(div) ‖w‖), over W_s and V_r^s.

    As div V = W, γ² = μ / (1 + μ) with μ the least eigenvalue of the mixed Laplacian.
    """
    space = Space(method, order, Choices())
    if not space.is_mixed:
        raise ElementError("method: the inf-sup constant is that of mixed_full or mixed_reduced")
    skeleton = Skeleton(mesh, space)
    laplacian, with_mass = (_system(skeleton, reaction) for reaction in (0, 1))
    pressures, size = laplacian.pressures, len(laplacian.loads)
    mass = with_mass.matrix.to_csr(np.ones(size, bool), np.ones(size))[pressures][:, pressures]
    free = np.arange(size) >= skeleton.size
    solver = LinearSolver(laplacian.matrix, free, "saddle", "direct", skeleton)

    def apply_inverse(source: Array) -> Array:
        load = np.zeros(size)
        load[pressures] = mass @ source.ravel()
        return mass @ solver.solve(load, np.zeros(size))[pressures]

    inverse = LinearOperator(mass.shape, apply_inverse, dtype=float)
    if len(pressures) <= _DENSE_UP_TO:
        largest = eigh(inverse @ np.eye(len(pressures)), mass.toarray(), eigvals_only=True)[-1]
    else:
        largest = eigsh(inverse, 1, mass.tocsc(), v0=np.ones(len(pressures)), tol=1e-10)[0][0]
    return float(1 / np.sqrt(1 + largest))


def _system(skeleton: Skeleton, reaction: float) -> ConformingSystem:
    problem = Problem(reaction=reaction)
    equation = problem.on(skeleton.mesh)
    return ConformingSystem(skeleton, equation, Conditions(skeleton.mesh, problem, equation, 1), 1)
