"""Why a bound may be only an estimate."""

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.discrete.conditions import Conditions
from polyds.discrete.rough import coefficients
from polyds.discrete.rough.patches import Patches, survey_sides
from polyds.discrete.switches import describe_switch
from polyds.solution.bound.cells import CellTerms
from polyds.solution.bound.conformity import Lifts
from polyds.solution.bound.edges import EdgeTerms
from polyds.solution.bound.infinite import LEAST_JUMP, jump, point_source
from polyds.solution.bound.panels import DirichletData
from polyds.solution.result import Result

ROUNDING, NEGLIGIBLE_SHARE = 1e-11, 1e-3


def of_problem(ds: Result, cells: CellTerms) -> str:
    mesh, equation = ds.mesh, ds.equation
    if ds.rate is not None:
        return "the problem is not steady"
    if ds.problem.using("p"):
        return "the problem is nonlinear"
    if reason := point_source(ds) or describe_switch(mesh, ds.problem):
        return reason
    if not equation.is_symmetric:
        return "the problem has convection"
    if cells.has_negative_reaction:
        return "the reaction is negative"
    if mesh.visibility.min() <= NEGLIGIBLE_SHARE:
        place = format_point(mesh.centroids[mesh.visibility.argmin()])
        return f"the curved cell at {place} is not star-shaped about its centre"
    for misfit in coefficients.in_cells(ds.space, equation.fields("diffusion"), True):
        if misfit.share > NEGLIGIBLE_SHARE:
            return f"the diffusion is too rough for the quadrature, most near {misfit.place}"
    return ""


def of_dirichlet_data(ds: Result, conditions: Conditions, data: DirichletData, lifts: Lifts) -> str:
    if reason := jump(ds, conditions, data) or data.trouble:
        return reason
    places = [
        data.place(level.rows[panel], level.starts[panel])
        for level in data.levels
        for panel in np.flatnonzero(level.jumps)
        if np.ptp(level.values[panel]) > LEAST_JUMP * data.scale
    ]
    if places:
        return f"the Dirichlet data at {places[0]} differ from their limit along the edge"
    if lifts.missed.max(initial=0) > 100 * ROUNDING * data.scale:
        place = format_point(ds.mesh.coordinates(lifts.corners)[lifts.missed.argmax()])
        return f"p_h misses the Dirichlet data at an end of the edge from {place}"
    return ""


def of_flux_data(ds: Result, conditions: Conditions) -> str:
    """Compares the edges' rule with one that follows each formula's jumps and peaks."""
    mesh = ds.mesh
    for number, rule in enumerate(ds.problem.rules):
        corners = conditions.edges_of(number)
        for field in [] if rule.kind == "dirichlet" else rule.fields(mesh, ds.equation):
            if field.is_always_smooth or len(corners) == 0:
                continue
            if survey := survey_sides(mesh, corners, field.enclose, 1e-8):
                sides, owners = np.unique(survey.patches.corners, return_inverse=True)
                whole = Patches.whole(mesh, sides, on_sides=True)
                rules = survey.patches.rule(8), whole.rule(len(conditions.z))
                fine, coarse = ((np.abs(field.values(at)) * w).sum(axis=1) for at, w in rules)
                fine = np.bincount(owners, fine)
                usual = survey.scale * whole.hulls()[1] / mesh.side_lengths[corners].sum()
                misfits = np.abs(fine - coarse) - NEGLIGIBLE_SHARE * np.maximum(fine, usual)
                if not misfits.max() <= 0:
                    sizes = survey.patches.spans().max(axis=1)
                    place = survey.name_place((owners == misfits.argmax()) / sizes)
                    return f"the boundary data are too rough, most near {place}"
    return ""


def of_quadrature(ds: Result, cells: CellTerms, edges: EdgeTerms, total: float) -> str:
    """What the bound leaves out must be negligible beside it."""
    mesh = ds.mesh
    rounding = np.sqrt(cells.energy.sum()) + 0.01 * cells.level * np.sqrt(cells.least.max())
    # An imbalance acts across the whole domain, as a source of its cell's size does.
    reach = np.sqrt((1 + np.abs(np.log(mesh.extent / mesh.diameters))) / (np.pi * cells.least))
    inside, on_edges = reach * np.abs(cells.imbalance), reach * edges.imbalance
    in_cells = inside.sum() + np.linalg.norm(cells.doubts)
    if in_cells + on_edges.sum() <= NEGLIGIBLE_SHARE * total + ROUNDING * rounding:
        return ""

    def too_rough(subject: str, doubts: Array) -> str:
        place = format_point(mesh.centroids[doubts.argmax()])
        return f"{subject} too rough for the quadrature on this mesh, most near {place}"

    if on_edges.sum() > in_cells:
        return too_rough("the boundary data are", on_edges)
    subject = "the reaction or the source is" if ds.equation.has_reaction else "the source is"
    return too_rough(subject, inside + cells.doubts)
