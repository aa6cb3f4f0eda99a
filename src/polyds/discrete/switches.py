"""Boundary rules that switch inside an edge: naming the place, and putting a vertex there."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.outline import outline_of, ruled_corners
from polyds.mesh.mesh import Mesh
from polyds.mesh.refinement.insertion import insert_vertices
from polyds.mesh.refinement.refine import Refinement
from polyds.mesh.refinement.tree import THIN, Tree
from polyds.problem.boundary import wheres_of
from polyds.problem.problem import Problem

# A vertex at a larger |z| would leave a sliver, so its cell is refined first.
_CENTRAL = 0.6
_MOST_ROUNDS = 400


def describe_switch(mesh: Mesh, problem: Problem) -> str:
    """Empty if every rule is known to hold on whole edges; otherwise why not, and where."""
    if not any(bc.has_condition for bc in problem.bcs):
        return ""
    outline, wheres = outline_of(mesh, problem), wheres_of(problem.bcs)
    return outline.describe_switch(wheres) or outline.describe_untraced(wheres)


def with_vertices_at_switches(
    mesh: Mesh, problem: Problem, max_cells: int, wheres: Mapping[str, Any] | None = None
) -> tuple[Mesh, Problem]:
    """A mesh on whose edges the rules, or other `wheres`, hold whole, and the problem on it.

    A switch next to a vertex gets one too, since refinement would bring it to light. Those that
    the coordinates' digits or `max_cells` do not allow are left, for `describe_switch` to name.
    """
    if wheres is None and not any(bc.has_condition for bc in problem.bcs):
        return mesh, problem
    problem.on(mesh)
    state, origins = _rooted(mesh), np.arange(mesh.cell_count)
    for _ in range(_MOST_ROUNDS):
        corners, z, counts = _most_central(state, problem, wheres or wheres_of(problem.bcs))
        if len(corners) == 0 or state.mesh.cell_count + len(corners) > max_cells:
            break
        # Refinement comes first, as shapes keep only while one tree grows.
        cells = state.mesh.corner_cells[corners]
        coarse = cells[(np.abs(z) > _CENTRAL) | (counts > 2)]
        if len(coarse) == 0:
            finer, parents = insert_vertices(state.mesh, corners, z)
            coarse = np.intersect1d(parents[finer.visibility < THIN], cells)
            if len(coarse) == 0:
                state, origins = _rooted(finer), origins[state.tree.roots[state.leaves]][parents]
                continue
        grown = state.grown(state.tree.refined(np.unique(state.leaves[coarse])))
        if grown.mesh.cell_count > max_cells:
            break
        state = grown
    if state.mesh is mesh:
        return mesh, problem
    origins = origins[state.tree.roots[state.leaves]]
    return state.mesh, problem.for_children(origins)


def _rooted(mesh: Mesh) -> Refinement:
    return Refinement(mesh, Tree.rooted_in(mesh), np.arange(mesh.cell_count))


def _most_central(
    state: Refinement, problem: Problem, wheres: Mapping[str, Any]
) -> tuple[Array, Array, Array]:
    """For each edge with switches: its corner, the z of the most central, and their number."""
    mesh = state.mesh
    found = outline_of(mesh, problem).switches(wheres)
    found = sorted((s for s in found if s.kind in ("inside", "at vertex")), key=lambda s: abs(s.z))
    rows, first, counts = np.unique(
        np.array([switch.row for switch in found], dtype=int), return_index=True, return_counts=True
    )
    corners, z = ruled_corners(mesh, problem)[rows], np.array([switch.z for switch in found])[first]
    allowed = state.tree.can_split[state.leaves[mesh.corner_cells[corners]]]
    return corners[allowed], z[allowed], counts[allowed]
