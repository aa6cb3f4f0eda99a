"""Whether a bound is proven. This is decided here alone, and the answer is no until shown yes.

A key of a problem, a term, a kind of condition or a class of field that is not marked as covered
gives an estimate. Mark it only once docs/method.md proves it, and a test has tried to falsify it.
"""

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.discrete.conditions import Conditions
from polyds.discrete.rough.patches import Patches, cell_outlines
from polyds.discrete.switches import describe_switch
from polyds.mesh.axis import is_on_axis
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import Field, Places
from polyds.problem.terms import TERMS
from polyds.solution.bound.cells import CellTerms
from polyds.solution.bound.conformity import Lifts
from polyds.solution.bound.eigenvalues import EigenvalueRange, inner_hulls
from polyds.solution.bound.imbalance import Network
from polyds.solution.bound.infinite import jump, point_source
from polyds.solution.bound.wedges import density_ratios
from polyds.solution.panels import DirichletData
from polyds.solution.result import Result

NEGLIGIBLE_SHARE = 1e-3
# What may hide in rough data is added to the bound, but it may be no more than this share of it.
_SHARE_UNSEEN = 0.5
# Samples along an edge follow 1/x while x varies by up to this factor.
_RATIO_OF_RADII = 100.0
# The keys of a problem that are no terms, and that the proof covers or that are checked here.
_COVERED_KEYS = {"boundary", "exact", "exact_gradient", "initial", "point_sources"}
_COVERED_KEYS |= {"parameters", "functions", "axisymmetric"}


def of_problem(ds: Result, conditions: Conditions, cells: CellTerms) -> str:
    return (
        _of_equation(ds, cells)
        or _of_fields(ds, cells)
        or _of_conditions(ds, conditions)
        or describe_switch(ds.mesh, ds.problem)
        or _of_cells(ds.mesh, cells)
        or _of_axis(ds, conditions)
    )


def _of_equation(ds: Result, cells: CellTerms) -> str:
    if ds.rate is not None:
        return "the problem is not steady"
    if ds.problem.has_free_surface:
        return "the problem has a free surface"
    if ds.problem.using("p"):
        return "the problem is nonlinear"
    if reason := point_source(ds):
        return reason
    if not ds.equation.is_symmetric:
        return "the problem has convection"
    if cells.has_negative_reaction:
        return "the reaction is negative"
    unproven = [term.key for term in ds.problem.terms if not term.is_proven]
    for key in unproven + sorted(ds.problem.arguments.keys() - _COVERED_KEYS - TERMS.keys()):
        return f"the proof does not cover `{key}`"
    return ""


def _of_fields(ds: Result, cells: CellTerms) -> str:
    equation, mesh = cells.quadrature.equation, ds.mesh
    fields = [*equation.fields("diffusion"), *equation.fields("reaction"), *equation.source_fields]
    # A derived source is made of the derivatives of `exact`, which hide what that is.
    fields += [] if equation.fields("source") else equation.fields("exact")
    for outlines, areas in cell_outlines(mesh):
        if reason := _unknown_between_samples(
            fields, inner_hulls(outlines, areas, mesh.rounding)[0]
        ):
            return reason
    return ""


def _of_conditions(ds: Result, conditions: Conditions) -> str:
    mesh = ds.mesh
    for number, bc in enumerate(ds.problem.bcs):
        if not bc.is_proven:
            return f"the proof does not cover `{bc.kind}`"
        if len(corners := conditions.edges_of(number)) == 0:
            continue
        given, at = bc.fields(mesh, ds.equation), Patches.whole(mesh, corners, True).rule(4)[0]
        if reason := _unknown_between_samples(given, at):
            return reason
        if bc.is_line and (reason := _of_line(mesh, given[0], corners)):
            return reason
        # An exact flux has D in it.
        given += ds.equation.fields("diffusion") * (bc.from_exact and not bc.gives_p)
        for field in given:
            if field.pointwise() is not field:
                hulls = Patches.whole(mesh, corners).hulls()[0]
                pixels, own = field.pointwise().enclose(hulls), field.enclose(hulls)
                differs = (pixels.low < own.low) | (pixels.high > own.high)
                if differs.any():
                    place = at.first(differs[:, None])
                    return (
                        f"{field.key}: the edges do not follow the raster's pixels, as at {place}"
                    )
    return ""


def _of_line(mesh: Mesh, field: Field, corners: Array) -> str:
    """The edge's rule must integrate R or T, and its inverse too."""
    if field.constant is not None:
        return ""
    outlines, lengths = Patches.whole(mesh, corners, True).outlines()
    with np.errstate(all="ignore"):
        found = EigenvalueRange.of([field], inner_hulls(outlines, lengths**2, mesh.rounding)[1])
    if (is_rough := ~found.are_bounded | (found.rough > 0)).any():
        place = outlines.first(is_rough[:, None])
        return f"{field.key}: it varies too sharply along the edge from {place}"
    return ""


def _unknown_between_samples(fields: list[Field], at: Places) -> str:
    for field in fields:
        if not (is_enclosed := field.is_enclosed(at)).all():
            return (
                f"{field.key}: the function cannot be traced, so what it does between its samples "
                f"is not known, as near {at.first(~is_enclosed[:, None])}; write it as a formula"
            )
    return ""


def _of_cells(mesh: Mesh, cells: CellTerms) -> str:
    if mesh.visibility.min() <= NEGLIGIBLE_SHARE:
        place = format_point(mesh.centroids[mesh.visibility.argmin()])
        return f"the curved cell at {place} is not star-shaped about its centre"
    if not cells.diffusion.is_bounded.all():
        place = format_point(mesh.centroids[cells.diffusion.is_bounded.argmin()])
        return f"the diffusion is not known to stay away from 0 and from infinity near {place}"
    return ""


def _of_axis(ds: Result, conditions: Conditions) -> str:
    mesh, equation, outline = ds.mesh, ds.equation, conditions.outline
    if not equation.is_axisymmetric:
        return ""
    low, high = density_ratios(ds.space)
    for corner in mesh.side_bulges.corners[high > _RATIO_OF_RADII * low]:
        return f"the curve from {format_point(mesh.coordinates(corner))} grazes the axis"
    ends = outline.ends[conditions.lines.is_conductive]
    near, far = np.sort(ends[..., 0]).T
    for start in ends[(far > _RATIO_OF_RADII * near) & ~is_on_axis(mesh, near), 0]:
        return f"the conductive edge from {format_point(start)} is long beside its least radius"
    if equation.has_exact and not equation.fields("source") and outline.on_axis.any():
        at = conditions.places(conditions.z)
        u = equation.exact_where_defined(Places.centroids_of(mesh))[1]
        radial = equation.exact_where_defined(at[outline.on_axis])[1][:, 0]
        if (leaves := ~(np.abs(radial) <= 1e-9 * np.abs(u).max())).any():
            place = at[outline.on_axis].first(leaves)
            return f"the source that `exact` needs is infinite on the axis, as at {place}"
    return ""


def of_dirichlet_data(ds: Result, conditions: Conditions, data: DirichletData, lifts: Lifts) -> str:
    if reason := jump(conditions, data) or data.trouble:
        return reason
    places = [
        data.place(level.rows[panel], level.starts[panel])
        for level in data.levels
        for panel in np.flatnonzero(level.jumps)
        if np.ptp(level.values[panel]) > data.least_jump
    ]
    if places:
        return f"the Dirichlet data at {places[0]} differ from their limit along the edge"
    if lifts.missed.max(initial=0) > data.greatest_miss:
        place = format_point(ds.mesh.coordinates(lifts.corners)[lifts.missed.argmax()])
        return f"p_h misses the Dirichlet data at an end of the edge from {place}"
    return ""


def of_unseen(
    ds: Result,
    conditions: Conditions,
    cells: CellTerms,
    network: Network,
    on_edges: Array,
    total: float,
) -> str:
    """What the rules may have missed, in cells and `on_edges`, must be small beside the bound."""
    mesh, in_cells, corners = ds.mesh, cells.quadrature.unseen, conditions.corners

    def is_small(in_cells: Array, on_edges: Array) -> bool:
        if not np.isfinite(in_cells.sum() + on_edges.sum()):
            return False
        costs = network.cost_of_unknown(in_cells, corners, on_edges)
        return bool(np.linalg.norm(costs) <= _SHARE_UNSEEN * total)

    def too_rough(subject: str, place: Array) -> str:
        return (
            f"{subject} too rough for the quadrature on this mesh, most near {format_point(place)}"
        )

    subject = "the reaction or the source is" if ds.equation.has_reaction else "the source is"
    # Data that change so much on a finer rule may have a singularity that no rule integrates.
    if np.linalg.norm(cells.change) > NEGLIGIBLE_SHARE * total:
        return too_rough(subject, mesh.centroids[cells.change.argmax()])
    if in_cells.any() and not is_small(in_cells, np.zeros(len(corners))):
        return too_rough(subject, mesh.centroids[in_cells.argmax()])
    if on_edges.any() and not is_small(0 * in_cells, on_edges):
        middles = mesh.side_points(corners, np.zeros(1))[0][:, 0]
        return too_rough("the boundary data are", middles[on_edges.argmax()])
    return ""
