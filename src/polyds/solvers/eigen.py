"""The lowest eigenvalues of a symmetric problem, by shift and invert."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from polyds.common.arrays import Array
from polyds.common.limits import is_integer
from polyds.discrete.assembler import Assembler
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import State
from polyds.discrete.options import Options
from polyds.discrete.repeated.stage import Stage
from polyds.errors import ProblemError, SolverError
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import Places
from polyds.problem.problem import Problem
from polyds.solution.result import Result
from polyds.solution.solution import Solution
from polyds.solvers.matrices import System
from polyds.solvers.setup import check_arguments, discretize, watched

# Lanczos's method finds the twins of an eigenvalue late, so it is asked for a few more.
_SPARE = 4


@dataclass(frozen=True, eq=False)
class Modes:
    """The eigenvalues, rising, and their functions, each with ∫ s p² = 1."""

    values: Array
    solutions: list[Solution]


def eigenmodes(
    mesh: Mesh,
    problem: Problem,
    count: int = 6,
    order: int = 2,
    *,
    lines: str = "simple",
    s: str = "N-2",
    solver: str = "auto",
    threads: int = 1,
    split_bad_cells: bool = True,
) -> Modes:
    """The lowest λ in −∇·D∇p + a p = λ s p, with ds; the keywords are those of `solve`.

    The rules keep their kinds, but their values and the sources count as zero.
    """
    check_arguments(mesh, problem)
    if not is_integer(count) or count < 1:
        raise SolverError(f"count: expected a whole number from 1, not {count!r}")
    options = Options("hybrid", lines, s, solver, threads, split_bad_cells)
    base = discretize(mesh, problem.for_modes(), "ds", order, options, caller="eigenmodes")
    with watched(base, steady=False, with_storage=True):
        system = System(base)
        values, vectors = _lowest(base, system, count)
        return Modes(
            values, [_mode(base, system, *pair) for pair in zip(values, vectors, strict=True)]
        )


def _lowest(base: Discretization, system: System, count: int) -> tuple[Array, Array]:
    free, mass = system.free, system.mass[system.free][:, system.free]
    if count > (most := np.count_nonzero(mass.diagonal())):
        raise SolverError(
            f"count: this mesh and order have only {most} eigenvalue(s), not {count}; refine it"
        )
    stiffness, shift = system.stiffness[free][:, free], _shift(base)
    if most <= 4 * (count + _SPARE):
        # In this form the mass may be singular.
        inverses, vectors = eigh(mass.toarray(), (stiffness - shift * mass).toarray())
        return shift + 1 / inverses[::-1][:count], vectors.T[::-1][:count]
    factorization = Stage(Assembler(base), base, -shift).factorize_linear()
    load, zero = np.zeros(len(free)), np.zeros(base.skeleton.size)

    def invert(vector: Array) -> Array:
        load[free] = vector
        return factorization.solve(load, zero).values[free]

    start = np.random.default_rng(0).standard_normal(mass.shape[0])
    inverse = LinearOperator(mass.shape, invert, dtype=float)
    try:
        values, vectors = eigsh(stiffness, count + _SPARE, mass, shift, v0=start, OPinv=inverse)
    except ArpackError as error:
        raise SolverError(f"the eigenvalues did not converge ({error})") from None
    lowest = np.argsort(values)[:count]
    return values[lowest], vectors.T[lowest]


def _shift(base: Discretization) -> float:
    """A number under all eigenvalues, by about as much as the first two differ."""
    mesh, equation, at = base.mesh, base.equation, Places.centroids_of(base.mesh)
    storage = equation.storage(at)[:, 0]
    if not storage.any() or (base.reactions[0][storage == 0] < 0).any():
        raise ProblemError(
            "storage: it weighs the modes, so it cannot vanish where a is negative, or everywhere"
        )
    diffusion = np.min(equation.diffusion(at).smallest_eigenvalue())
    floor = (base.reactions[0][storage > 0] / storage[storage > 0]).min()
    is_uniform = np.ptp(storage) == 0 and equation.fields("storage")[0].constant is not None
    # Within a cell, s may fall below its value at the centroid.
    floor = floor if is_uniform else 4 * min(floor, 0)
    return float(floor - diffusion / storage.max() / mesh.extent**2 - 1e-9 * abs(floor))


def _mode(base: Discretization, system: System, value: float, part: Array) -> Solution:
    vector = np.zeros(len(system.free))
    vector[system.free] = part
    vertices = vector[: len(base.mesh.points)]
    sign = np.sign(vertices[np.abs(vertices).argmax()]) or 1.0
    vector *= sign / np.sqrt(vector @ (system.mass @ vector))
    residual = value * (system.mass @ vector) - system.stiffness @ vector
    # A mode is a solution in time, which decays at the rate λ.
    return Solution(Result.of(base, State(vector, residual[: base.skeleton.size]), -value * vector))
