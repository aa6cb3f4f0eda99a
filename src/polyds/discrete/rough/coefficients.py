"""Coefficients and boundary data that the usual rule samples wrongly. They get a warning."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.rough.patches import AdaptiveRule, Patches, subdivide_cells, subdivide_sides
from polyds.discrete.space import Space
from polyds.problem.fields import Field

# By how much a cell's or an edge's mean must change on the finer rule.
_SHARE_TO_MENTION = 0.05
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class Misfit:
    """A field whose integral on `count` cells or edges differs between the two rules by `share`."""

    key: str
    share: float
    count: int
    place: str


def in_cells(space: Space, fields: list[Field], with_inverse: bool = False) -> Iterator[Misfit]:
    """A thin barrier hardly changes the mean of D, but it does change that of 1/D."""
    for field in fields:
        subdivision = (
            None
            if field.is_always_smooth
            else subdivide_cells(space.mesh, field.enclose, _NEGLIGIBLE)
        )
        if subdivision is not None:
            for power in (1, -1) if with_inverse else (1,):
                points = space.form_degree // 2 + 1
                yield _compare(field, power, subdivision, subdivision.patches.cells, points)


def on_sides(space: Space, field: Field, corners: Array) -> Iterator[Misfit]:
    subdivision = (
        None
        if field.is_always_smooth
        else subdivide_sides(space.mesh, corners, field.enclose, _NEGLIGIBLE)
    )
    if subdivision is not None:
        yield _compare(
            field, 1, subdivision, subdivision.patches.corners, space.potential_order + 3
        )


def _compare(
    field: Field, power: int, subdivision: AdaptiveRule, owners: Array, points: int
) -> Misfit:
    def integrals(patches: Patches, rows: Array) -> Array:
        at, weights = patches.rule(points)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(np.abs(field.values(at)) ** power, posinf=0.0)
        return np.bincount(rows, (values * weights).sum(axis=1))

    patches, rows = subdivision.patches, np.unique(owners, return_inverse=True)[1]
    whole = patches.mesh.boundary_length if patches.are_on_sides else patches.mesh.area
    corners, first = np.unique(patches.corners, return_index=True)
    fine = integrals(patches, rows)
    coarse = integrals(Patches.whole(patches.mesh, corners, patches.are_on_sides), rows[first])
    # Where a field is all but zero beside its values elsewhere, its own size means nothing.
    floor = subdivision.scale / whole * np.bincount(rows, patches.hulls()[1]) if power > 0 else 0.0
    shares = np.abs(fine - coarse) / np.maximum(np.maximum(fine, coarse), floor + 1e-300)
    sizes = patches.spans().max(axis=1)
    place = subdivision.name_place((rows == shares.argmax()) / sizes)
    return Misfit(field.key, shares.max(), int((shares > _SHARE_TO_MENTION).sum()), place)


def describe(misfits: Iterator[Misfit], what: str, remedy: str) -> str | None:
    worst = max(misfits, key=lambda misfit: misfit.share, default=None)
    if worst is None or worst.count == 0:
        return None
    return (
        f"{worst.key}: it jumps or peaks within {worst.count} {what}, most near {worst.place}. The "
        f"mesh cannot follow that, so the result may be wrong: {remedy}"
    )
