"""Cells on which rounding defeats the paper's basis, and their treatment as fans of triangles."""

from dataclasses import replace

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.space import Space
from polyds.elements.serendipity.defect import reproduction_defect
from polyds.elements.serendipity.fan import rounding_defect
from polyds.mesh.mesh import Mesh

# The defect above which a cell becomes a fan.
LIMIT = 1e-9


def polynomial_defect(mesh: Mesh, order: int) -> Array:
    """For each cell, the relative error with which DS_order reproduces polynomials."""
    return defects(Space(mesh, "ds", order), np.arange(mesh.cell_count))


def may_lose_digits(mesh: Mesh, order: int) -> Array:
    """A mask of the cells whose defect in DS_order could matter; measuring all would be slow."""
    return (mesh.sigma < (0.1 if order <= 8 else 0.15)) | (mesh.sides > 8)


def defects(space: Space, cells: Array) -> Array:
    """Those of the bases that the space has on these cells."""
    found = np.empty(len(cells))
    for rows in space.groups(cells, (space.potential_order + 2) ** 2):
        batch = space.batch(cells[rows])
        if space.is_fan[batch.cells[0]]:
            found[rows] = rounding_defect(batch.polygons)
        else:
            found[rows] = reproduction_defect(space.serendipity(batch))
    return np.nan_to_num(found, nan=np.inf)


def treat_bad_cells(space: Space, as_fans: bool) -> tuple[Space, Array]:
    """The space, with fans where they are wanted and do better, and each cell's defect in it."""
    mesh, found = space.mesh, np.zeros(space.mesh.cell_count)
    suspects = np.flatnonzero(may_lose_digits(mesh, space.potential_order))
    with np.errstate(all="ignore"):
        found[suspects] = defects(space, suspects)
    # A triangle's basis is polynomial already.
    bad = np.flatnonzero((found > LIMIT) & (mesh.sides > 3) & as_fans)
    if len(bad) == 0:
        return space, found
    fanned = defects(replace(space, fans=bad), bad)
    fans = bad[fanned < found[bad]]
    found[bad] = np.minimum(found[bad], fanned)
    return replace(space, fans=fans), found


def describe_fans(space: Space) -> str | None:
    if len(space.fans) == 0:
        return None
    return (
        f"{space.method} at order {space.order} treats {len(space.fans)} cell(s) as fans of "
        "triangles, since rounding would spoil the paper's basis on them"
    )
