"""An interval for a linear answer, from the solutions of the problem and of its adjoint.

With v = p_h + w and y = z_h + w* admissible, J(p) = J(v) + R_v(y) + B(p − v, z − y). All terms of
first order in the errors are computed, and the bounds of the two problems limit the rest. See
docs/method.md.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from polyds.common.arrays import Array, length
from polyds.discrete.batches import CellBatch
from polyds.discrete.function import DiscreteFunction, Sample
from polyds.elements.quadrature import gauss
from polyds.problem.adjoint import AdjointData
from polyds.solution.bound.total import BoundTerms
from polyds.solution.bound.wedges import on_sides
from polyds.solution.measures import on_patches

# Rules of rising degree. Their difference measures the error, which may be this share of the rest.
_EXTRA_DEGREES, _SHARE_OF_RULE = (-2, 2, 8, 16), 0.1
_ROUNDING = 1e-11
# p_h or z_h may be this much greater than the greatest of its samples.
_BEYOND_SAMPLES = 2.0


def interval(primal: BoundTerms, dual: BoundTerms, data: AdjointData) -> tuple[float, float, float]:
    """Its middle, its half-width, and the part of that which is rounding."""
    (r, w), (s, v) = (
        (np.sqrt(t.residual.sum()), np.linalg.norm(t.lifts.norms)) for t in (primal, dual)
    )
    second_order = r * s + 2 * (r * v + s * w + w * v)
    conditions, dual_conditions = primal.conditions, dual.conditions
    p, z = (on_sides(terms.ds, conditions.corners, conditions.z) for terms in (primal, dual))
    outflow = (conditions.alpha * p + conditions.beta) * ~conditions.is_dirichlet[:, None]
    on_edges = (
        outflow * (data.levels[:, None] - z) + data.inflows[:, None] * p
    ) * conditions.weights
    # The adjoint has no condition on Dirichlet edges, but the answer may have a weight there.
    beta = dual_conditions.beta - (data.inflows * conditions.is_dirichlet)[:, None]
    of_lifts = _residual_of(primal, conditions.beta, dual) + _residual_of(dual, beta, primal)
    in_cells, by_rule, largest = _in_cells(primal, dual, second_order)
    sizes = np.abs(in_cells).sum() + np.abs(on_edges).sum()
    rounding = _ROUNDING * primal.norm * dual.norm + 1e-3 * _ROUNDING * sizes
    rounding += primal.rounding * dual.norm + dual.rounding * primal.norm
    most = _BEYOND_SAMPLES * (np.abs(z).max(axis=1) + data.levels)
    unseen = primal.cells.quadrature.unseen @ (_BEYOND_SAMPLES * largest) + primal.missed @ most
    own = primal.cells.diffusion
    with np.errstate(invalid="ignore"):
        hidden = own.energy * own.rough * dual.cells.energy / primal.cells.least
    unseen += np.sqrt(hidden[own.energy > 0]).sum()
    on_lines = primal.lines.traces.product(dual.lines.traces, conditions)
    middle = in_cells.sum() + on_edges.sum() - on_lines + of_lifts
    return float(middle), float(second_order + by_rule + unseen + rounding), float(rounding)


def _in_cells(primal: BoundTerms, dual: BoundTerms, rest: float) -> tuple[Array, float, Array]:
    """(f*, p_h) + (f, z_h) − B(p_h, z_h) on each cell, the rule's error, and the greatest |z_h|."""
    quadrature, source = primal.cells.quadrature, dual.ds.equation.source
    equation, first = quadrature.equation, quadrature.functions[0]
    second = DiscreteFunction(dual.ds.space, equation, dual.ds.coefficients)

    def integrals(p: Sample, z: Sample, weights: Array) -> Array:
        density = source(p.at) * p.p + (equation.source(p.at) - equation.reaction(p.at) * p.p) * z.p
        density += (p.u * z.gradient).sum(axis=1)
        return np.array([(density * weights).sum(axis=1), np.abs(z.p).max(axis=1)])

    def with_rule(extra: int) -> Array:
        def on_batch(batch: CellBatch) -> Array:
            points, weights = batch.quadrature(first.space.accurate_degree + extra)
            return integrals(first.sample(batch, points), second.sample(batch, points), weights)

        table = first.space.per_cell(on_batch, "answer", second.space)
        for part in quadrature.parts:
            table[0, part.cells] = 0
        for part in quadrature.parts:
            np.add.at(
                table[0],
                part.cells,
                on_patches([first, second], part, integrals, max(extra, 0) // 2)[0],
            )
        return table

    last = with_rule(_EXTRA_DEGREES[0])
    for extra in _EXTRA_DEGREES[1:]:
        before, last = last, with_rule(extra)
        changes = last[0] - before[0]
        if (error := max(abs(changes.sum()), np.linalg.norm(changes))) <= _SHARE_OF_RULE * rest:
            break
    return last[0], float(error), last[1]


def _residual_of(terms: BoundTerms, beta: Array, other: BoundTerms) -> float:
    """∮ (u_h·ν − α p_h − β) w, the first-order part of a residual on the other's lift."""
    conditions, mesh = terms.conditions, terms.ds.mesh
    order = np.argsort(conditions.corners)

    def weight(corners: Array, z: Array) -> Array:
        flux, is_ruled = on_sides(terms.mixed, corners, z), np.isin(corners, conditions.corners)
        if is_ruled.any():
            ruled = corners[is_ruled]
            rows = order[np.searchsorted(conditions.corners, ruled, sorter=order)]
            # From the conditions' Gauss points to these z.
            degree = len(conditions.z) - 1
            change = np.linalg.solve(legvander(conditions.z, degree).T, legvander(z, degree).T)
            outflow = (
                conditions.alpha[rows] @ change * on_sides(terms.ds, ruled, z) + beta[rows] @ change
            )
            flux[is_ruled] -= outflow * length(mesh.side_points(ruled, z)[1])
        return np.asarray(flux * terms.ds.equation.density(mesh.side_points(corners, z)[0][..., 0]))

    return other.lifts.integral(weight)


def of_data(primal: BoundTerms, dual: BoundTerms) -> Array:
    """|∮ (g − p_h) × the adjoint's flux| on the Dirichlet edges of each cell, for an estimate."""
    conditions, mesh = primal.conditions, primal.ds.mesh
    corners, (z, weights) = conditions.corners[conditions.is_dirichlet], gauss(len(conditions.z))
    gaps = conditions.pressures(z)[conditions.is_dirichlet] - on_sides(primal.ds, corners, z)
    gaps *= primal.ds.equation.density(mesh.side_points(corners, z)[0][..., 0])
    errors = np.abs(gaps * on_sides(dual.mixed, corners, z) @ weights) * 2
    return np.bincount(mesh.corner_cells[corners], errors, mesh.cell_count)
