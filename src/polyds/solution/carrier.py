"""A mixed solution as the velocity of another problem."""

import numpy as np

from polyds.common.arrays import Array
from polyds.discrete.batches import CellBatch
from polyds.discrete.rough.source import Source
from polyds.discrete.upwind import bubbles_of
from polyds.elements.polynomials import exponents
from polyds.linalg.dense import combine, inner, solve_definite
from polyds.problem.computed import Flow
from polyds.solution.result import Result


def flow_of(result: Result) -> Flow:
    """It has the moments by which upwinding keeps a constant constant, for the same method."""
    space, mesh, equation = result.space, result.mesh, result.equation
    degree, time = space.order + 1, equation.moment.time
    (i, j), count = exponents(degree).T, mesh.cell_count
    flow = Flow(
        np.empty((count, 2)),
        np.empty((count, 2, 2)),
        np.zeros((count, 3, degree + 1, degree + 1)),
        np.empty((len(mesh.indices), degree)),
    )
    spread = Source(space, equation, [], result.source.subdivision)
    pumps = [source for source in result.problem.point_sources if source.rate_at(time) < 0]
    with_pumps = Source(space, equation, pumps, spread.subdivision) if pumps else spread

    def sinks(batch: CellBatch, points: Array, weights: Array) -> Array:
        """Where the data take water. What stands for a rough source or a point counts whole."""
        s = result.sample(batch, points, weights)
        gain = spread(batch, points, s.at.p)
        pumped = gain - with_pumps(batch, points, s.at.p)
        gain = gain - sum(equation.losses(s.at, s.p, s.gradient).values())
        is_net_sink = (gain * weights).sum(axis=1, keepdims=True) < 0
        return pumped - gain * np.where(spread.is_rough[batch.cells, None], is_net_sink, gain < 0)

    def on_batch(batch: CellBatch) -> None:
        basis, polygons, cells = space.mixed(batch), batch.polygons, batch.cells
        points, weights = batch.quadrature(space.form_degree)
        local = result.coefficients[space.positions(cells)][:, : basis.size]
        vectors, bubbles = basis.tabulate(points, weights)[0], bubbles_of(basis)
        u = combine(local, vectors)
        if basis.degree and not polygons.is_axisymmetric:
            # On a curve, the bubbles have moments against gradients, which `projected_flux` omits.
            gradients = polygons.monomial_gradients(points, basis.degree)[:, 1:]
            stray = inner(gradients, vectors[:, bubbles], weights) @ local[:, bubbles, None]
            u -= combine(
                solve_definite(inner(gradients, gradients, weights), stray)[..., 0], gradients
            )
        values = np.concatenate([u, sinks(batch, points, weights)[:, None]], axis=1)
        monomials = polygons.monomials(points, degree)
        fit = solve_definite(
            inner(monomials, monomials, weights), inner(monomials, values, weights)
        )
        flow.inside[cells[:, None], :, i, j] = fit
        flow.centers[cells], flow.frames[cells] = polygons.centers, polygons.frames
        moments = (basis.weighted_moments() @ local[..., None]).reshape(len(cells), -1, degree, 1)
        if polygons.is_axisymmetric:
            moments = np.linalg.solve(basis.edge_masses(), moments)
        flow.moments[batch.corners] = moments[..., 0]

    list(space.map(on_batch, space.partition(space.form_degree), "velocity"))
    return flow
