"""How far a Voronoi mesh with `curved: false` is from the circles and ellipses of its shapes."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import shapely

from polyds.common.arrays import Array
from polyds.geometry.domain import Description, Domain
from polyds.geometry.features import segments_of
from polyds.mesh.mesh import Mesh

# Along an edge. A chord is farthest from its arc at the middle, but a vertex may divide it.
_SAMPLES = np.linspace(0, 1, 9)[:, None, None]
# A distance under this share of the mesh's extent is rounding.
_ROUNDING = 1e-12


def chord_notes(mesh: Mesh, keys: Mapping[str, Any]) -> tuple[str, ...]:
    """A note with the distance, if the mesh made from these keys has chords for any curve."""
    domain = Domain(Description(**{key.name: keys.get(key.name) for key in fields(Description)}))
    if not domain.conics:
        return ()
    points = _border_points(mesh)
    straight = segments_of(domain.straight)
    distances = np.full(len(points), np.inf)
    if len(straight):
        tree = shapely.STRtree(shapely.linestrings(straight))
        distances = tree.query_nearest(
            shapely.points(points), return_distance=True, all_matches=False
        )[1]
    for conic in domain.conics:
        distances = np.minimum(distances, conic.distances(points))
    if distances.max() <= _ROUNDING * mesh.extent + mesh.rounding:
        return ()
    return (
        "took the chords of circles and ellipses, which puts the outlines up to about "
        f"{distances.max():.2g} from the given ones",
    )


def _border_points(mesh: Mesh) -> Array:
    """Points (n, 2) along the edges that are on the boundary or between regions."""
    regions = mesh.region_numbers().get("region", np.zeros(mesh.cell_count))
    one, other = mesh.corner_cells[mesh.edge_corners].T
    ends = mesh.points[mesh.edges[(one == other) | (regions[one] != regions[other])]]
    return (ends[:, 0] + _SAMPLES * (ends[:, 1] - ends[:, 0])).reshape(-1, 2)
