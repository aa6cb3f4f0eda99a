"""What the edges' rule misses of flux and Robin data that jump or peak within an edge."""

from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from polyds.common.arrays import Array, length
from polyds.discrete.conditions import Conditions
from polyds.discrete.rough.patches import subdivide_sides
from polyds.elements.quadrature import gauss
from polyds.problem.fields import enclose_size
from polyds.solution.bound.wedges import on_sides
from polyds.solution.result import Result

_NEGLIGIBLE = 1e-15
# An adaptive rule that leaves more than this share of the data in error has not followed them.
_UNFOLLOWED = 1e-8
_POINTS = 16


def missed_outflow(ds: Result, conditions: Conditions) -> Array:
    """∫ |α p_h + β − the polynomial that the bound takes for it| on each ruled edge."""
    mesh, z, missed = ds.mesh, conditions.z, np.zeros(len(conditions.corners))
    order = np.argsort(conditions.corners)
    for number, bc in enumerate(ds.problem.bcs):
        fields, corners = bc.fields(mesh, ds.equation), conditions.edges_of(number)
        if bc.gives_p or bc.is_line or all(f.is_always_smooth for f in fields) or not len(corners):
            continue
        if not (
            subdivision := subdivide_sides(
                mesh, corners, partial(enclose_size, fields), _NEGLIGIBLE
            )
        ):
            continue
        patches = subdivision.patches
        sides, owners = np.unique(patches.corners, return_inverse=True)
        rows = order[np.searchsorted(conditions.corners, sides, sorter=order)]
        p = on_sides(ds, sides, z)
        speeds = length(mesh.side_points(sides, z)[1])
        taken = (conditions.alpha[rows] * p + conditions.beta[rows]) * speeds
        fine = patches.parameters((gauss(_POINTS)[0] + 1) / 2)[:, 1]
        coefficients = np.linalg.solve(legvander(z, len(z) - 1), np.stack([p.T, taken.T]))
        p, taken = np.einsum("kje,epj->kep", coefficients[..., owners], legvander(fine, len(z) - 1))
        alpha, beta = conditions.outflow(bc, patches.corners, fine)
        misfits = alpha * p + beta - taken / length(mesh.side_points(patches.corners, fine)[1])
        missed[rows] = np.bincount(owners, (np.abs(misfits) * patches.rule(_POINTS)[1]).sum(axis=1))
        if (
            subdivision.errors.sum() > _UNFOLLOWED * subdivision.scale > 0
            or np.isinf(subdivision.errors).any()
        ):
            missed[rows[owners[subdivision.errors.argmax()]]] = np.inf
    return np.asarray(missed * ds.space.densities[conditions.cells])
