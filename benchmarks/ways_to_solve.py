"""Adaptivity beside NGSolve's, on one thread."""

from functools import partial

import peers
from timing import best

import polyds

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
