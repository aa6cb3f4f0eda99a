"""Adaptivity beside NGSolve's, and time steps beside steady solves, on one thread."""

from functools import partial

import peers
from timing import best

import polyds
from polyds.discrete.options import Options
from polyds.solvers.setup import discretize
from polyds.solvers.stepping import ESDIRK, Stepper

CORNER = "hypot(x, y)^(2/3) * sin(2/3 * (atan2(-x - y, y - x) + 3*pi/4))"


def adaptivity():
    mesh = polyds.voronoi_mesh(peers.L_SHAPE, 30)
    known = polyds.Problem(exact=CORNER, source=0)
    # As for the peer, the timed loop does not measure the true error.
    timed = polyds.Problem(boundary={"where": "all", "dirichlet": CORNER})
    result = polyds.adapt(mesh, known, 4, 2e-6)
    steps, unknowns = peers.ngsolve_adapt(4, result.bound.error)
    ours, theirs = best(
        partial(polyds.adapt, mesh, timed, 4, 2e-6),
        partial(peers.ngsolve_adapt, 4, result.bound.error, steps),
        repeats=3,
    )
    print(
        f"adapt on the L-shape, r = 4: error {result.bound.error:.2e}, {len(result.history)} "
        f"solves, {result.solution.dofs:,} unknowns, {ours.seconds:.2f} s\n    {ours.by_stage()}\n"
        f"    NGSolve: {steps + 1} solves, {unknowns:,} unknowns, {theirs.seconds:.2f} s; "
        f"ratio {ours.seconds / theirs.seconds:.2f}"
    )


def intervals():
    """`bound_answer` on bare solutions, which has to factorise again, and as `adapt` gets it."""
    mesh = polyds.voronoi_mesh(cells=4000, iterations=30)
    rules = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
    problem = polyds.Problem(diffusion="1 + x*y", source=1, boundary=rules)
    solves = [partial(polyds.solve, mesh, problem, name, 3) for name in ("ds", "mixed_full")]
    pair, step = [solve() for solve in solves], partial(polyds.adapt, mesh, problem, 3, 0.5)
    for answer in ({"flux": "right"}, {"mean": "domain"}):
        basis, bare, within = best(
            lambda: polyds.error_bound(*(solve() for solve in solves)),
            partial(polyds.bound_answer, *pair, answer),
            partial(step, answers={"one": answer}),
            repeats=2,
        )
        print(
            f"{answer} on 4,000 cells, r = 3: solves and bound {basis.seconds:.2f} s; ratio "
            f"of bound_answer {bare.seconds / basis.seconds:.2f}, and of one more answer in adapt "
            f"{within.seconds / basis.seconds - 1:.2f}"
        )


def time_steps():
    """A step that keeps its factorisation, with its error estimate, over its five stages."""
    mesh = polyds.voronoi_mesh(cells=10_000, iterations=30)
    steady = polyds.Problem(source="sin(pi*x)*sin(pi*y)")
    for source in ("sin(pi*x)*sin(pi*y)", "sin(pi*x + t)*sin(pi*y)"):
        for method, order in [("ds", 3), ("mixed_full", 1)]:
            problem = polyds.Problem(source=source)
            base = discretize(mesh, problem, method, order, Options(), caller="evolve")
            stepper = Stepper(base, 1e-6, 1.0)

            def step(stepper=stepper):
                stepper.attempt(1e-3, stepper.time + 1e-3, must=True)

            step()
            ours, solve = best(step, partial(polyds.solve, mesh, steady, method, order), repeats=3)
            stage = ours.seconds / len(ESDIRK.rows)
            print(
                f"a stage of {method} r = {order} on 10,000 cells, f = {source}: {stage:.3f} s; "
                f"ratio to a steady solve {stage / solve.seconds:.2f}"
            )


def paths():
    mesh = polyds.voronoi_mesh(cells=10_000, iterations=30)
    rules = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
    problem = polyds.Problem(diffusion="exp(sin(9*x)*sin(7*y))", boundary=rules)
    starts = [[0, (k + 0.5) / 1000] for k in range(1000)]
    for order in (0, 1, 2):
        solve = partial(polyds.solve, mesh, problem, "mixed_full", order)
        ours, solved = best(partial(solve().trace, starts), solve, repeats=2)
        print(
            f"1,000 paths across 10,000 cells, r = {order}: {ours.seconds:.2f} s; ratio to the "
            f"solve {ours.seconds / solved.seconds:.2f}"
        )
