"""One problem in another: solving those that give a velocity or initial values."""

from collections.abc import Callable
from functools import partial

import numpy as np

from polyds.common.arrays import Array
from polyds.common.limits import ORDERS
from polyds.errors import PolydsError, ProblemError
from polyds.mesh.mesh import Mesh
from polyds.problem.computed import SampledField, flow_fields
from polyds.problem.fields import Field, Places
from polyds.problem.problem import Problem
from polyds.solution.carrier import flow_of
from polyds.solution.result import Result
from polyds.solution.solution import Solution, result_of

# Two meshes of one domain may differ a little, as a curve and its chords do. A point outside the
# other mesh moves these shares of the way to the centroid of its cell.
_INWARDS = (0.0, 1e-9, 1e-4, 1e-2, 0.1, 0.3)


def resolved(
    mesh: Mesh,
    problem: Problem,
    method: str,
    order: int,
    solve: Callable[[Problem, str, int], Result],
) -> Problem:
    """With the fields of its links, for this method on this mesh."""
    fields: dict[str, list[Field]] = {}
    for key, link in problem.links.items():
        known = result_of(link.given) if isinstance(link.given, Solution) else None
        try:
            if key == "initial":
                start = known or solve(link.problem, method, order)
                fields[key] = [SampledField(key, partial(sampled, start, mesh))]
                continue
            # Only the flux of the same mixed method is conserved as the transport needs.
            own = (
                (method, order)
                if method != "ds"
                else ("mixed_full", min(order, ORDERS["mixed_full"][-1]))
            )
            if not (
                known and known.mesh is mesh and (known.space.method, known.space.order) == own
            ):
                known = solve(link.problem, *own)
            fields[key] = flow_fields(flow_of(known))
        except PolydsError as error:
            raise type(error)(f"{key}.problem: {error}") from None
    return problem.with_fields(mesh, fields) if fields else problem


def sampled(result: Result, mesh: Mesh, at: Places) -> Array:
    """p at places of this mesh, which may be another mesh of the domain."""
    if result.mesh is mesh:
        return result.p_at(at)
    points = np.stack([at.x, at.y], axis=2)
    cells, arms = np.full(at.x.shape, -1), mesh.centroids[at.cells, None] - points
    for share in _INWARDS:
        if (lost := cells < 0).any():
            cells[lost] = result.mesh.locator((points + share * arms)[lost])
    if (cells < 0).any():
        raise ProblemError(f"initial: {at.first(cells < 0)} is outside the mesh of that solution")
    return result.in_cells(cells.ravel(), points.reshape(-1, 2), "p").reshape(at.x.shape)
