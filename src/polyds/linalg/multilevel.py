"""Conjugate gradients with a two-level preconditioner, for large definite systems.

PyAMG solves on the coarse space, and the smoother is block Gauss–Seidel over patches.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from polyds.common.arrays import Array, offsets_of
from polyds.common.jit import simd_kernel
from polyds.common.progress import Progress
from polyds.errors import SolverError
from polyds.linalg.dense import eliminate
from polyds.linalg.structure import Structure

Inverse = Callable[[Array], Array]
_TOLERANCE = 1e-13
MAX_STEPS = 500
# Polygons couple some vertices positively. Ignoring those, and a second pass, halve the steps.
_AMG = {
    "strength": ("classical", {"theta": 0.25, "norm": "min"}),
    "CF": ("RS", {"second_pass": True}),
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
    "max_coarse": 200,
}


def conjugate_gradients(
    matrix: sparse.csr_array, structure: Structure, free: Array, scale: Array
) -> Inverse:
    """`matrix` is restricted to the `free` unknowns and scaled by `scale`."""
    precondition = _two_level(matrix, structure, free, scale)

    def inverse(right_side: Array) -> Array:
        solution, residual = np.zeros(len(right_side)), right_side.copy()
        direction = precondition(residual)
        first = energy = residual @ direction
        progress = Progress("conjugate gradients")
        for step in range(MAX_STEPS):
            if 0 <= energy <= _TOLERANCE**2 * first:
                return solution
            image = matrix @ direction
            curvature = direction @ image
            if not (curvature > 0 and energy > 0):
                raise SolverError(
                    "conjugate gradients broke down: the system is not positive definite"
                )
            solution += energy / curvature * direction
            residual -= energy / curvature * image
            smoothed = precondition(residual)
            previous, energy = energy, residual @ smoothed
            direction = smoothed + energy / previous * direction
            progress.update(f"step {step + 1}, error reduced to {np.sqrt(abs(energy / first)):.0e}")
        raise SolverError(
            f"conjugate gradients did not converge in {MAX_STEPS} steps (the error fell to "
            f"{np.sqrt(abs(energy / first)):.0e} of the first); use `solver: direct`"
        )

    return inverse


def _two_level(
    matrix: sparse.csr_array, structure: Structure, free: Array, scale: Array
) -> Inverse:
    import pyamg

    prolongation = (
        sparse.diags_array(1 / scale[free]) @ _free_columns(structure.coarse_functions(), free)
    ).tocsr()
    # Only this view is kept. As a factor it would make SciPy copy the large product into columns.
    restriction = prolongation.T
    coarse = sparse.csr_matrix(restriction.tocsr() @ (matrix @ prolongation))
    coarse.indices, coarse.indptr = coarse.indices.astype(np.int32), coarse.indptr.astype(np.int32)
    cycle = pyamg.ruge_stuben_solver(coarse, **_AMG).aspreconditioner() if coarse.shape[0] else None
    starts, members = _free_patches(*structure.patches(), free)
    arrays = (
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int32, copy=False),
        matrix.data,
    )
    block_starts, inverses = _patch_inverses(arrays, starts, members)

    def precondition(residual: Array) -> Array:
        correction = np.zeros(len(residual))
        _sweep(*arrays, starts, members, block_starts, inverses, residual, correction, False)
        if cycle is not None:
            correction += prolongation @ (cycle @ (restriction @ (residual - matrix @ correction)))
        _sweep(*arrays, starts, members, block_starts, inverses, residual, correction, True)
        return correction

    return precondition


def _free_columns(functions: sparse.csr_array, free: Array) -> sparse.csr_array:
    """The free unknowns of each coarse function that no given unknown depends on."""
    touched = abs(functions).T @ np.column_stack([free, ~free]).astype(float)
    return functions[free][:, (touched[:, 0] > 0) & (touched[:, 1] == 0)]


def _free_patches(patches: Array, unknowns: Array, free: Array) -> tuple[Array, Array]:
    """The offsets and the members of each patch, numbered among the free unknowns."""
    patches, unknowns = patches[free[unknowns]], unknowns[free[unknowns]]
    members = (np.cumsum(free, dtype=np.int32) - 1)[unknowns[np.argsort(patches, kind="stable")]]
    sizes = np.bincount(patches)
    return offsets_of(sizes[sizes > 0]), members


def _patch_inverses(
    matrix: tuple[Array, Array, Array], starts: Array, members: Array
) -> tuple[Array, Array]:
    sizes = np.diff(starts)
    block_starts = offsets_of(sizes**2)
    inverses = np.empty(block_starts[-1])
    for size in np.unique(sizes):
        same = np.flatnonzero(sizes == size)
        for patches in np.array_split(same, 1 + len(same) * size**2 // 1_000_000):
            systems = _blocks_beside_identity(
                *matrix, members[starts[patches, None] + np.arange(size)]
            )
            eliminate(systems, size)
            places = block_starts[patches, None] + np.arange(size**2)
            inverses[places] = systems[:, :, size:].reshape(places.shape)
    return block_starts, inverses


@simd_kernel
def _blocks_beside_identity(starts: Array, columns: Array, values: Array, patches: Array) -> Array:
    count, size = patches.shape
    systems = np.zeros((count, size, 2 * size))
    for patch in range(count):
        for i in range(size):
            systems[patch, i, size + i] = 1.0
            for position in range(starts[patches[patch, i]], starts[patches[patch, i] + 1]):
                for j in range(size):
                    if columns[position] == patches[patch, j]:
                        systems[patch, i, j] = values[position]
    return systems


@simd_kernel
def _sweep(
    row_starts: Array,
    columns: Array,
    values: Array,
    starts: Array,
    members: Array,
    block_starts: Array,
    inverses: Array,
    right_side: Array,
    x: Array,
    backwards: bool,
) -> None:
    count = len(starts) - 1
    residual = np.empty(len(x))
    for step in range(count):
        patch = count - 1 - step if backwards else step
        first, size = starts[patch], starts[patch + 1] - starts[patch]
        for turn in range(size):
            i = size - 1 - turn if backwards else turn
            row = members[first + i]
            start, stop, total = row_starts[row], row_starts[row + 1], right_side[row]
            # Memory is read in one direction throughout, or the processor cannot read ahead.
            # Unsigned indices spare the test for a negative one.
            if backwards:
                for k in range(stop - 1, start - 1, -1):
                    total -= values[np.uint64(k)] * x[np.uint32(columns[np.uint64(k)])]
            else:
                for k in range(start, stop):
                    total -= values[np.uint64(k)] * x[np.uint32(columns[np.uint64(k)])]
            residual[i] = total
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += inverses[np.uint64(block_starts[patch] + i * size + j)] * residual[j]
            x[members[first + i]] += total
