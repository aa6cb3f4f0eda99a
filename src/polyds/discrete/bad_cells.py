"""Cells on which rounding defeats the paper's basis, and their treatment as fans of triangles."""

from dataclasses import replace

import numpy as np

from polyds.common.arrays import Array, cross
from polyds.discrete.space import Space
from polyds.elements.serendipity.defect import reproduction_defect
from polyds.elements.serendipity.fan import rounding_defect
from polyds.mesh.locate import rings_around
from polyds.mesh.mesh import Mesh
from polyds.mesh.polygons import Polygons

# The defect above which a cell becomes a fan.
LIMIT = 1e-9
_LEAST_TURN = np.radians(15)
# From this order of DS on, so many rings of cells around a point source are fans.
_SPREADING_ORDER, _RINGS = 4, 3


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
        batch = space.batch(cells[rows]).chords()
        if space.is_fan[batch.cells[0]]:
            found[rows] = rounding_defect(batch.polygons)
        else:
            found[rows] = reproduction_defect(space.on_chords(batch))
    return np.nan_to_num(found, nan=np.inf)


def treat_bad_cells(space: Space, as_fans: bool) -> tuple[Space, Array]:
    """The space, with fans where they are wanted and do better, and each cell's defect in it."""
    mesh, found = space.mesh, np.zeros(space.mesh.cell_count)
    suspects = np.flatnonzero(may_lose_digits(mesh, space.potential_order))
    with np.errstate(all="ignore"):
        found[suspects] = defects(space, suspects)
    # A triangle's basis is polynomial already.
    is_bad = (found > LIMIT) & (mesh.sides > 3) & as_fans
    unsuited = _unsuited_to_curves(mesh)
    found[unsuited], is_bad[unsuited] = 1.0, True
    # A fan needs a cell that its centre sees whole.
    bad = np.flatnonzero(is_bad & (mesh.visibility > 0))
    if len(bad) == 0:
        return space, found
    fanned = defects(replace(space, fans=bad), bad)
    fans = bad[fanned < found[bad]]
    found[bad] = np.minimum(found[bad], fanned)
    return replace(space, fans=fans), found


def with_fans_around(space: Space, points: list[tuple[float, float]]) -> Space:
    """At a high order, the rational functions carry a singularity's error across many cells."""
    mesh = space.mesh
    if not points or space.potential_order < _SPREADING_ORDER:
        return space
    homes = np.maximum(mesh.locator(np.array(points)), 0).tolist()
    near = np.unique(np.concatenate([rings_around(mesh, home, _RINGS)[-1] for home in homes]))
    # A flow and what it carries have other sources, but must share their bases on curved cells.
    near = near[(mesh.sides[near] > 3) & ~mesh.is_curved[near]]
    return replace(space, fans=np.union1d(space.fans, near))


def _unsuited_to_curves(mesh: Mesh) -> Array:
    """The curved cells with a flat corner, or with a curve near a pole of the rational terms.

    Two arcs of one circle meet in a flat corner, however convex their chords are. One polynomial
    then vanishes on both, so their modes do not determine a function.
    """
    corners = mesh.side_bulges.corners
    if len(corners) == 0:
        return corners
    turns = np.minimum(mesh.true_turns(corners), mesh.true_turns(mesh.next_corners[corners]))
    cells = mesh.corner_cells[corners]
    # λ_k + λ_l, for the other sides l, must not fall much on the way from a chord to its curve.
    own, others = np.repeat(corners, mesh.sides[cells]), mesh.corners_of(cells)
    apart = (
        (others != own)
        & (others != mesh.next_corners[own])
        & (others != mesh.previous_corners[own])
    )
    own, others, z = own[apart], others[apart], np.linspace(-1, 1, 9)

    def sums(points: Array) -> Array:
        return _distances(mesh, own, points) + _distances(mesh, others, points)

    on_curve, on_chord = (
        sums(mesh.side_points(own, z)[0]),
        sums(Polygons.side_points(mesh, own, z)[0]),
    )
    near_pole = mesh.corner_cells[own[(on_curve < 0.5 * on_chord).any(axis=1)]]
    return np.union1d(cells[turns < _LEAST_TURN], near_pole)


def _distances(mesh: Mesh, corners: Array, points: Array) -> Array:
    """From the chord of each corner's side to its row of the points (corners, n, 2)."""
    arms = points - mesh.coordinates(corners)[:, None]
    return cross(mesh.side_vectors[corners, None], arms) / mesh.side_lengths[corners, None]


def describe_fans(space: Space) -> str | None:
    is_bad = may_lose_digits(space.mesh, space.potential_order) & ~space.mesh.is_curved
    count = np.count_nonzero(is_bad[space.fans])
    if count == 0:
        return None
    return (
        f"{space.method} at order {space.order} treats {count} cell(s) as fans of "
        "triangles, since rounding would spoil the paper's basis on them"
    )
