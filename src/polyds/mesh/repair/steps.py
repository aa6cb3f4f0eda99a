"""Turning an imperfect mesh into a valid one, with a note for each kind of change."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from polyds.common.arrays import Array, format_point
from polyds.common.limits import check_range
from polyds.common.progress import log
from polyds.errors import MeshError
from polyds.mesh import validation
from polyds.mesh.draft import Draft
from polyds.mesh.mesh import Mesh, parse_polygons
from polyds.mesh.polygons import Polygons
from polyds.mesh.repair import welding
from polyds.mesh.repair.cleaning import Cleaner
from polyds.mesh.repair.splitting import split_cells, split_clusters
from polyds.mesh.seams import NEAR, cell_tolerances, cell_widths, find_seams

_MOST_MATERIALS = 64
# As a share of the cells' width.
_NARROW_GAP = 0.05
_SLIT_NOTE = "kept a slit open along {} edge(s), one from %s; `keep_slits: false` closes it"
_GAP_NOTE = (
    "kept a narrow gap between {} boundary edge(s), one from %s; if it is only rounding, raise "
    "`weld_tolerance`"
)


def repair_mesh(points: Any, cells: Any, **steps: Any) -> Mesh:
    """A valid mesh from imperfect points and cells; `mesh.notes` and the log say what changed.

    Keyword Args:
        weld: merge near-duplicate points, and drop repeated vertices and cells of no area.
        weld_tolerance: how near, as a share of the mesh's extent; 2e-6 by default.
        keep_slits: leave twin points apart where they are the two lips of a slit.
        drop_unused: drop points that no cell has.
        orient: reverse clockwise cells.
        t_junctions: add a hanging node to the cell on whose edge it lies.
        short_edge_ratio: collapse edges under this share of a cell's diameter; 0.01 by default.
        split: split flat-cornered, non-convex and over-20-sided cells.
    """
    mesh = repair(Draft.of(parse_polygons(points, cells)), **steps)
    for note in mesh.notes:
        log.warning("%s", note)
    return mesh


def repair(
    draft: Draft,
    *,
    weld: bool = True,
    weld_tolerance: float = NEAR,
    keep_slits: bool = True,
    drop_unused: bool = True,
    orient: bool = True,
    t_junctions: bool = True,
    short_edge_ratio: float = 0.01,
    split: bool = True,
) -> Mesh:
    check_range("weld_tolerance", weld_tolerance, 0, 1e-2)
    check_range("short_edge_ratio", short_edge_ratio, 0, 0.3)
    validation.check_indices(draft.polygons, draft.name_cell)
    given = draft.polygons
    unused = np.count_nonzero(np.bincount(given.indices, minlength=len(given.points)) == 0)
    if drop_unused:
        draft = draft.note(int(unused) - draft.inner_nodes, "dropped {} unused point(s)")
    if weld:
        draft = _drop_degenerate(draft)
    _check_simple(draft)
    if orient:
        draft = _orient(draft)
    elif (draft.polygons.areas < 0).any():
        raise MeshError(f"{draft.name_cell(int(draft.polygons.areas.argmin()))} is clockwise")
    validation.check_shared_edges(draft.polygons, draft.name_cell)
    if weld:
        draft, count = welding.weld(draft, weld_tolerance, keep_slits)
        draft = draft.note(count, "welded {} duplicate point(s)")
    if t_junctions:
        draft, on_curves = welding.share_nodes_on_curves(draft)
        draft, count = welding.share_hanging_nodes(draft, weld_tolerance, keep_slits)
        draft, rounded = welding.close_slivers(draft)
        count += on_curves + rounded
        draft = draft.note(count, "shared {} hanging node(s) (T-junctions) with the larger cell")
    validation.check_shared_edges(draft.polygons, draft.name_cell)
    draft = _make_convex(draft, given.cell_count, short_edge_ratio, split)
    if len(draft.curves):
        lost = np.count_nonzero(draft.polygons.find_edges(draft.curves.pairs) < 0)
        draft = draft.note(int(lost), "dropped the curves of {} edge(s) that repair removed")
    if drop_unused:
        draft = draft.drop_unused_points()
    validation.check_mesh(draft.polygons, draft.name_cell, draft.feature_pairs)
    mesh = Mesh._from_checked(_note_topology(draft))
    validation.check_curves(mesh, draft.name_cell)
    if not np.array_equal(draft.parents, np.arange(given.cell_count)):
        mesh.cell_data["parent"] = draft.parents
    # A mesh that polyds repaired and wrote earlier keeps the parents that it was written with.
    mesh.cell_data.setdefault("parent", draft.parents)
    return mesh


def _drop_degenerate(draft: Draft) -> Draft:
    """Drop repeated vertices, such as a ring's closing one, and cells that are mere lines."""
    old = draft.polygons
    repeated = np.count_nonzero(old.indices == old.side_ends)
    draft = draft.merge_vertices(np.arange(len(old.points)), old.points)
    draft = draft.note(int(repeated), "dropped {} repeated vertex(es) from cells")
    if draft.polygons.cell_count:
        polygons = draft.polygons
        noise = 4 * polygons.cell_rounding * polygons.diameters
        suspects = np.flatnonzero(np.abs(polygons.areas) <= noise)
        if len(suspects):
            hulls = shapely.area(shapely.convex_hull(polygons.take(suspects).to_shapely()))
            draft = draft.take(np.delete(np.arange(len(noise)), suspects[hulls <= noise[suspects]]))
    if draft.polygons.cell_count == 0:
        raise MeshError("no cell has any area")
    return draft.note(old.cell_count - draft.polygons.cell_count, "dropped {} cell(s) of no area")


def _check_simple(draft: Draft) -> None:
    polygons = draft.polygons
    turning = polygons.per_cell(np.add, np.abs(polygons.turns))
    suspects = np.flatnonzero((turning > 2 * np.pi + 1e-6) | (polygons.areas == 0))
    if len(suspects) == 0:
        return
    # Points within rounding of each other may be in either order; welding sorts that out.
    shapes = polygons.take(suspects).to_shapely()
    shapes = shapely.simplify(shapes, 1e-8 * polygons.diameters[suspects])
    invalid = np.flatnonzero(~shapely.is_valid(shapes))
    if len(invalid):
        reason = shapely.is_valid_reason(shapes[invalid[0]])
        raise MeshError(f"{draft.name_cell(suspects[invalid[0]])} intersects itself: {reason}")


def _orient(draft: Draft) -> Draft:
    polygons = draft.polygons
    clockwise = polygons.areas < 0
    if not clockwise.any():
        return draft
    backwards = polygons.indices[polygons.reversed_corners()]
    indices = np.where(clockwise[polygons.corner_cells], backwards, polygons.indices)
    draft = replace(draft, polygons=Polygons(polygons.points, polygons.offsets, indices))
    return draft.note(int(clockwise.sum()), "reversed {} clockwise cell(s)")


def _make_convex(draft: Draft, given_cells: int, ratio: float, split: bool) -> Draft:
    """Collapse short edges, split cells, and collapse the edges that the splitting freed."""
    polygons = draft.polygons
    straightness = 1e-8 * polygons.extent + 4 * polygons.rounding
    cleaner = Cleaner(_materials(draft, given_cells), np.zeros(given_cells, bool), straightness)
    draft, collapsed = cleaner.remove_short_edges(draft, ratio)
    before = draft.polygons.cell_count
    draft, count = split_cells(draft) if split else (draft, 0)
    if count:
        draft, more = cleaner.remove_short_edges(draft, ratio)
        collapsed += more
        # The user's own cells stay, if they are valid; a solve can treat them as fans.
        draft = split_clusters(draft, np.bincount(draft.parents)[draft.parents] > 1)
    pieces = draft.polygons.cell_count - before + count
    draft = draft.note(
        collapsed, f"collapsed {{}} edge(s) under {100 * ratio:g}% of a cell's diameter"
    )
    return draft.note(
        count, f"split {{}} flat-cornered, non-convex or many-sided cell(s) into {pieces}"
    )


def _materials(draft: Draft, count: int) -> Array:
    """One label per combination of regions and of data that take few values, as materials do."""
    columns: list[Array] = [
        np.isin(np.arange(count), members) for members in draft.regions.values()
    ]
    for values in draft.cell_data.values():
        distinct, labels = np.unique(values.reshape(count, -1), axis=0, return_inverse=True)
        if len(distinct) <= min(_MOST_MATERIALS, count - 1):
            columns.append(labels.ravel())
    if not columns:
        return np.zeros(count, dtype=np.int64)
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def _note_topology(draft: Draft) -> Draft:
    """Mention what is valid, but may not be what the user meant."""
    polygons = draft.polygons
    slits = find_seams(polygons, cell_tolerances(polygons), draft.feature_pairs)[0]
    gaps = find_seams(polygons, _NARROW_GAP * cell_widths(polygons), draft.feature_pairs)[0]
    for corners, text in [
        (np.unique(slits), _SLIT_NOTE),
        (np.setdiff1d(gaps, slits), _GAP_NOTE),
    ]:
        if len(corners):
            draft = draft.note(len(corners), text % format_point(polygons.coordinates(corners[0])))
    pieces = int(polygons.pieces.max()) + 1
    return draft.note(pieces if pieces > 1 else 0, "the mesh is in {} pieces that share no edge")
