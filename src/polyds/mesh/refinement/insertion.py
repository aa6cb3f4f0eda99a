"""Putting a vertex at a given place of a boundary edge."""

from dataclasses import replace

import numpy as np

from polyds.common.arrays import Array
from polyds.mesh.curves import Curves
from polyds.mesh.mesh import Mesh
from polyds.mesh.polygons import Polygons
from polyds.mesh.refinement.tree import LEAST_TURN, Midpoints
from polyds.mesh.repair.splitting import split_cells


def insert_vertices(mesh: Mesh, corners: Array, z: Array) -> tuple[Mesh, Array]:
    """With a vertex at z on the side of each boundary corner, and each new cell's old one.

    The cells are cut so that they stay convex. A cut may run into a curve; see `visibility`.
    """
    pairs, vertices = mesh.side_pairs(corners), len(mesh.points) + np.arange(len(corners))
    points = np.vstack([mesh.points, mesh.side_points(corners, z[:, None])[0][:, 0]])
    is_curved, bulges = mesh.side_bulges.find(corners)
    parts = Curves(pairs[is_curved], bulges).halves(vertices[is_curved], z[is_curved])
    cuts = Midpoints().plus(pairs, vertices)
    draft = replace(
        mesh._to_draft(),
        polygons=Polygons(points, mesh.offsets, mesh.indices).with_nodes(corners, vertices),
        boundaries={name: cuts.pieces(own) for name, own in mesh.boundaries.items()},
        curves=Curves.joined([mesh.curves, parts]),
    )
    draft = split_cells(draft, LEAST_TURN, np.unique(mesh.corner_cells[corners]))[0]
    return Mesh._from_checked(draft), draft.parents
