"""A free surface, by continuation in the width w over which the ground dries."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from polyds.common.arrays import Array
from polyds.common.progress import warn
from polyds.discrete.assembler import Assembler
from polyds.discrete.conditions import Conditions
from polyds.discrete.discretization import POINTS_BEYOND_ORDER, Discretization
from polyds.discrete.factorization import State
from polyds.discrete.forms import MixedTables, Tables
from polyds.discrete.numbering import CellUnknowns
from polyds.discrete.options import Options
from polyds.discrete.repeated.stage import Stage
from polyds.errors import ProblemError, SolverError
from polyds.linalg.dense import inner
from polyds.problem.computed import SampledField
from polyds.problem.fields import Places, constant_field
from polyds.problem.wetness import Wetness
from polyds.solution.result import Result
from polyds.solvers.chains import sampled

# The first w, as a share of the mesh's height; and the most widths in the height of a cell.
_FIRST_WIDTH, _MOST_WIDTHS = 0.25, 6
# Dry ground keeps this share of the least w over the height, of the least D. That ratio counts down
# to so little.
_FLOOR, _LEAST_WIDTH = 0.05, 1e-6
# So many widths under the water table, the wetness is 1.
_DEEP = 20
# The imbalance that is left on the way and at the end, as shares of the flow; and that of rounding.
_ON_THE_WAY, _AT_THE_END, _NOISE = 1e-2, 1e-6, 1e-11
# Newton's steps for one w, and the Jacobian's first floor, as a share of the least D.
_NEWTON_STEPS, _FIRST_DAMPING = 25, 1e-2
# In halvings of w: the least step, the way back if Newton's method fails at the start, and the
# most that a result may fall short.
_LEAST_STRIDE, _MOST_RETREAT, _MOST_LEFT = 0.1, 6, 2
WIDENING = 1.25


def free_surface(discretization: Discretization, start: Result | None = None) -> Result:
    """`start` is a solution on another mesh of the domain."""
    space, mesh = discretization.space, discretization.mesh
    if space.is_mixed:
        partner = replace(space, method="ds", order=max(space.order, 2), fans=space.fans[:0])
        options = replace(discretization.options, solver="auto")
        ds = free_surface(Discretization(partner, discretization.problem, options), start)
        return nearest_mixed(discretization, ds)
    y = mesh.points[mesh.indices, 1]
    heights = mesh.per_cell(np.maximum, y) - mesh.per_cell(np.minimum, y)
    result = _continued(discretization, heights / min(space.order + 1, _MOST_WIDTHS), start)
    _check_wet(result, discretization)
    return result


def _check_wet(result: Result, discretization: Discretization) -> None:
    mesh, conditions = result.mesh, discretization.conditions
    x, y = mesh.points[mesh.indices].T[..., None]
    p = result.p_at(corners := Places(x, y, mesh.corner_cells))
    given = conditions.pressures(conditions.z)[conditions.is_dirichlet]
    is_robin = conditions.alpha > 0
    given = np.append(given, -conditions.beta[is_robin] / conditions.alpha[is_robin])
    # Only the floor lets dry ground feed a sink, and p plunges there.
    has_sinks = not discretization.source.is_zero or (conditions.beta[~is_robin] > 0).any()
    if has_sinks and p.min() < given.min(initial=y.min()) - np.ptp(y):
        raise ProblemError(
            "free_surface: a sink takes water where the ground is dry, at "
            f"{corners.first(p == p.min())}. Put it under the water table, or lower its rate"
        )
    if (p < y).all():
        raise ProblemError(
            "free_surface: all the ground is dry, since p < y everywhere. p is the head, which "
            "includes the height"
        )


def with_wider_fringe(ds: Result) -> Result:
    """The solution with its widths times `WIDENING`, which shows what they cost."""
    space = replace(ds.space, fans=ds.space.fans[:0])
    return _continued(
        Discretization(space, ds.problem, Options()), WIDENING * ds.equation.wetness.widths, ds
    )


def _continued(discretization: Discretization, widths: Array, start: Result | None) -> Result:
    """From the widths of `start`, or wide ones, each step at most halves or doubles them."""
    mesh, height = discretization.mesh, np.ptp(discretization.mesh.bounds[:, 1])
    pressure: Callable[[Places], Array]
    if start is None:
        first = np.maximum(widths, _FIRST_WIDTH * height)
        pressure = partial(constant_field("initial", mesh.bounds[1, 1]))
    else:
        first = start.equation.wetness.widths[start.mesh.locator(mesh.centroids)]
        pressure, at = partial(sampled, start, mesh), Places.centroids_of(mesh)
        # Deep under the water table, as at a singular point, w may change at once.
        first = np.where((pressure(at) - at.y)[:, 0] > _DEEP * first, widths, first)
    base = discretization.at(0.0, pressure)
    assembler, halvings = Assembler(base), np.log2(first / widths)
    ground = base.equation.saturated(Places.centroids_of(mesh)).largest_eigenvalue()[:, 0]
    least_shares = ground.min() / ground * np.ones(mesh.cell_count)
    total = max(float(np.abs(halvings).max()), _LEAST_STRIDE)

    def stage_at(left: float) -> Stage:
        """With so many halvings still to go. Before the start, all widths grow."""
        own = widths * 2 ** (halvings * min(left / total, 1) + max(left - total, 0))
        floors = _FLOOR * np.clip(own.min() / height, _LEAST_WIDTH, 1) * least_shares
        return Stage(assembler, base.with_fields(wetness=[Wetness(own, floors)]))

    stage, stride = stage_at(total), 1.0
    values = (stage if start is None else _projection(stage, pressure)).first_state().values
    # On the same mesh, the start is a solution already.
    left = max(total - 1, 0.0) if start and start.mesh is mesh else total
    reached: tuple[float, Discretization, State] | None = None
    while reached is None or (reached[0] > 0 and stride > _LEAST_STRIDE):
        tolerance = _ON_THE_WAY if left else _AT_THE_END
        if found := _settled(stage_at(left), values, least_shares, tolerance):
            reached, values = (left, *found), found[1].values
        elif reached:
            stride = (reached[0] - left) / 2
        elif left >= total + _MOST_RETREAT:
            break
        left = max(reached[0] - stride, 0.0) if reached else left + 1
    if reached is None or reached[0] > _MOST_LEFT:
        raise SolverError(
            "free_surface: no water table was found. Check that a `water_level` is above the base "
            "of the mesh, and that sinks take no more than the ground can bring"
        )
    if reached[0]:
        warn(
            "free_surface: Newton's method could not make it as sharp as the mesh allows, so it "
            f"is up to {2 ** reached[0]:.2g} times as blurred"
        )
    return Result.of(*reached[1:])


def _settled(
    stage: Stage, values: Array, least_shares: Array, tolerance: float
) -> tuple[Discretization, State] | None:
    """Newton's method, until the imbalance is this share of the flow; None if it fails.

    In dry ground the Jacobian is all but singular, and p hardly matters. So as in Levenberg and
    Marquardt's method, the Jacobian gets a higher floor, which falls as long as the residual does.
    """
    now, wetness, load = stage.now, stage.now.equation.wetness, stage.data_load()
    zero, damping = np.zeros(now.numbering.shared_size), _FIRST_DAMPING
    noise = _NOISE * _scale_of_fluxes(now)

    def imbalance(residual: Array) -> float:
        return float(np.linalg.norm(np.delete(residual, now.constraints.given)))

    residual = stage.residual(values, load)
    for _ in range(_NEWTON_STEPS):
        damped = Wetness(wetness.widths, np.maximum(wetness.floors, damping * least_shares))
        softer = replace(stage, now=now.with_fields(wetness=[damped]))
        try:
            step = softer.factorize_jacobian(values).solve(residual, zero)
        except SolverError:
            return None
        conditions, reached = stage.conditions(values), values + step.values
        leaks = conditions.alpha * conditions.trace(now.skeleton, reached) + conditions.beta
        flow = np.abs(step.residual).sum() + np.abs(leaks * conditions.weights).sum()
        if imbalance(residual) <= tolerance * flow + noise:
            # The last linear system conserves mass to rounding.
            return now.with_conditions(conditions), State(reached, step.residual)
        for share in (1.0, 0.5, 0.25, 0.125):
            trial = stage.residual(values + share * step.values, load)
            if imbalance(trial) < (1 - share / 10) * imbalance(residual):
                values, residual = values + share * step.values, trial
                damping *= 0.2 if share == 1 else 1.0 if share == 0.5 else 3.0
                break
        else:
            damping *= 10
        damping = min(damping, 1.0)
    return None


def _scale_of_fluxes(now: Discretization) -> float:
    """That of the terms that cancel in a residual."""
    diffusion = now.equation.saturated(Places.centroids_of(now.mesh)).largest_eigenvalue()
    return float(
        (diffusion[:, 0] * now.space.densities).max() * np.abs(now.mesh.bounds[:, 1]).max()
    )


def _projection(stage: Stage, pressure: Callable[[Places], Array]) -> Stage:
    """A time step from this p that is too short to change it."""
    now, mesh = stage.now, stage.now.mesh
    now = now.with_fields(
        initial=[SampledField("initial", pressure)], storage=[constant_field("storage", 1)]
    )
    diffusion = now.equation.saturated(Places.centroids_of(mesh)).largest_eigenvalue().max()
    return Stage(stage.assembler, now, 1e6 * diffusion / now.equation.wetness.widths.min() ** 2)


def nearest_mixed(discretization: Discretization, ds: Result) -> Result:
    """The conservative flux that is nearest to that of ds, and a p to go with it.

    It solves u = −D∇p + (1 − wetness) D∇p_ds. Newton's method on the mixed form itself is several
    times slower, and often fails where water falls through dry ground.
    """
    now = discretization.at(0.0, ds.p_at).with_fields(wetness=[ds.equation.wetness])
    # On the points of ds, since a face that seeps little is wet only at those.
    points = ds.space.potential_order + POINTS_BEYOND_ORDER
    now = now.with_conditions(Conditions(ds.mesh, ds.problem, ds.equation, points))
    assembler = Assembler(now)

    def held_back(tables: Tables, _: CellUnknowns) -> Array:
        assert isinstance(tables, MixedTables)
        at, slope = tables.at, np.empty(tables.points.shape)
        for rows in ds.space.groups(at.cells, 1):
            slope[rows] = ds.sample_at(at[rows]).gradient
        load, dryness = np.zeros((len(at.x), tables.size)), 1 - ds.equation.wetness(at)
        load[:, tables.u] = inner(tables.vectors, slope[:, None], tables.weights * dryness)[..., 0]
        return load

    load = assembler.source_load(now) + assembler.vector(held_back)
    load[: now.skeleton.size] += now.conditions.load(now.skeleton)
    factors = assembler.factorize(
        now, lambda t, _: now.equation.values(t.at) | {"diffusion": now.equation.saturated(t.at)}
    )
    return Result.of(now, factors.solve(load, now.boundary_values()))
