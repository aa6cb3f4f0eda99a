"""polyds beside NGSolve, scikit-fem and pyPolyMesher, on one thread, at equal error."""

from functools import partial

import numpy as np
import peers
from timing import best, once

import polyds
from polyds.discrete.assembler import Assembler
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import factorize
from polyds.discrete.options import Options
from polyds.discrete.space import Space

SINE = "sin(pi*x)*sin(pi*y)"


def _solve(mesh, method, order, threads=1):
    return polyds.solve(mesh, polyds.Problem(exact=SINE), method, order, threads=threads)


def _triangles_with_error(
    solve, order, rate, wanted, cells, mesher=peers.triangles, exact=peers.GRADIENT
):
    """Triangles on which NGSolve's error is about ours, that error, and their size."""
    size = cells**-0.5
    for attempt in range(5):
        mesh = mesher(size)
        error = peers.ngsolve_error(mesh, solve(mesh, order), order, exact)
        if abs(error / wanted - 1) < 0.015 * rate or attempt == 4:
            break
        size *= (wanted / error) ** (1 / rate)
    return mesh, error, size


def _compare(method, order, cells):
    mesh = polyds.voronoi_mesh(cells=cells)
    is_ds = method == "ds"
    error = _solve(mesh, method, order).errors(relative=True)["p_h1" if is_ds else "u_l2"]
    peer = peers.ngsolve_h1 if is_ds else peers.ngsolve_hybrid_rt
    triangles, peer_error, _ = _triangles_with_error(peer, order, order + (not is_ds), error, cells)
    ours, theirs = best(partial(_solve, mesh, method, order), partial(peer, triangles, order))
    print(f"{method} r = {order}, {cells:,} cells: error {error:.2e}, {ours.seconds:.3f} s")
    print(f"    {ours.by_stage()}")
    print(
        f"    NGSolve, {triangles.ne:,} triangles: error {peer_error:.2e}, {theirs.seconds:.3f} s; "
        f"ratio {ours.seconds / theirs.seconds:.2f}"
    )
    if is_ds and order <= 3:
        (theirs,) = best(partial(peers.skfem_h1, peers.to_skfem(triangles), order), repeats=2)
        print(f"    scikit-fem: {theirs.seconds:.3f} s; ratio {ours.seconds / theirs.seconds:.3f}")


def serendipity():
    for order, cells in [(2, 10_000), (3, 10_000), (5, 2_000)]:
        _compare("ds", order, cells)


def mixed():
    for order in (1, 2):
        _compare("mixed_full", order, 10_000)


def factorisation():
    """The linear solve alone, beside two libraries that get the assembled matrix for free."""
    for order, cells in [(2, 10_000), (5, 2_000)]:
        mesh, problem = polyds.voronoi_mesh(cells=cells), polyds.Problem(exact=SINE)
        operator = Assembler(
            Discretization(Space(mesh, "ds", order), problem, Options())
        ).operator()
        free = operator.discretization.constraints.free(operator.matrix)
        assembled = operator.matrix.to_csr(free, np.ones(operator.matrix.size))
        ours, superlu, cholmod = best(
            partial(factorize, operator),
            partial(peers.superlu, assembled.tocsc()),
            partial(peers.cholmod, peers.to_cvxopt(assembled)),
            repeats=3,
        )
        print(
            f"factorisation for ds r = {order}, {cells:,} cells: {ours.seconds:.3f} s; ratio to "
            f"CHOLMOD {ours.seconds / cholmod.seconds:.2f}, "
            f"to SuperLU {ours.seconds / superlu.seconds:.2f}"
        )


def convection():
    for cells, order in [(40_000, 2), (40_000, 3)]:
        mesh = polyds.voronoi_mesh(cells=cells, iterations=30)
        problems = [polyds.Problem(exact=SINE, velocity=b) for b in (None, [1, 2])]
        plain, carried = best(
            *(partial(polyds.solve, mesh, p, "ds", order) for p in problems), repeats=2
        )
        print(
            f"ds r = {order} with a velocity, {cells:,} cells: {carried.seconds:.2f} s; ratio to "
            f"none {carried.seconds / plain.seconds:.2f}\n    {carried.by_stage()}"
        )


def transport():
    """Steady and upwinded, at equal L² error of p."""
    problem = polyds.Problem(exact=SINE, diffusion=peers.DIFFUSION, velocity=["1 + y", "2 - x"])
    for order, cells in [(1, 10_000), (2, 10_000)]:
        solve = partial(
            polyds.solve, polyds.voronoi_mesh(cells=cells), problem, "mixed_full", order
        )
        error = solve().errors(relative=True)["p_l2"]
        peer = peers.ngsolve_upwind
        triangles, peer_error, _ = _triangles_with_error(
            peer, order, order + 1, error, cells, exact=peers.P
        )
        ours, theirs = best(solve, partial(peer, triangles, order), repeats=3)
        print(
            f"transport, r = {order}, {cells:,} cells: error {error:.2e}, {ours.seconds:.2f} s\n"
            f"    {ours.by_stage()}\n    NGSolve, {triangles.ne:,} triangles: error "
            f"{peer_error:.2e}, {theirs.seconds:.2f} s; ratio {ours.seconds / theirs.seconds:.2f}"
        )


def evolution():
    """p = sin(πx) sin(πy) cos(6t) to t = 1, at equal L² error then."""
    mesh, order = polyds.voronoi_mesh(cells=2000), 3
    spatial = _solve(mesh, "ds", order).errors(relative=True)["p_h1"]
    triangles = _triangles_with_error(peers.ngsolve_h1, order, order, spatial, 2000)[0]
    linear, nonlinear = (
        partial(
            polyds.evolve,
            mesh,
            polyds.Problem(exact=f"{SINE}*cos(6*t)", diffusion=diffusion),
            [1],
            "ds",
            order,
            1e-5,
        )
        for diffusion in (1, "1 + p^2")
    )
    errors = [run()[0].errors(relative=True)["p_l2"] for run in (linear, nonlinear)]

    def peer_error(steps):
        found = peers.ngsolve_evolve(triangles, order, steps)
        return peers.ngsolve_error(triangles, found, order, np.cos(6) * peers.P)

    # The most steps that still leave it the greater error.
    steps = 20
    for _ in range(3):
        steps = max(int(steps * (peer_error(steps) / errors[0]) ** 0.25), 1)
    *ours, theirs = best(
        linear, nonlinear, partial(peers.ngsolve_evolve, triangles, order, steps), repeats=3
    )
    print(
        f"in time, NGSolve with {steps} equal steps on {triangles.ne:,} triangles: error "
        f"{peer_error(steps):.2e}, {theirs.seconds:.2f} s"
    )
    for name, run, error in zip(("D = 1", "D = 1 + p²"), ours, errors, strict=True):
        print(
            f"    {name}: error {error:.2e}, {run.seconds:.2f} s; "
            f"ratio {run.seconds / theirs.seconds:.2f}"
        )


def domain_to_answer():
    circles = [{"circle": {"center": [0, 0], "radius": radius}} for radius in (1, 0.4)]
    for order in (2, 3):
        _from_domain("square", None, order, peers.triangles, peers.ngsolve_h1)
    solve = partial(peers.ngsolve_h1, given=peers.P)
    _from_domain("annulus", {"difference": circles}, 3, partial(peers.ring, order=3), solve)


def _from_domain(name, domain, order, mesher, solve, cells=10_000):
    def whole():
        return _solve(polyds.voronoi_mesh(domain, cells), "ds", order)

    error = whole().errors(relative=True)["p_h1"]
    triangles, peer_error, size = _triangles_with_error(solve, order, order, error, cells, mesher)
    ours, theirs, voronoi, netgen = best(
        whole,
        lambda: solve(mesher(size), order),
        partial(polyds.voronoi_mesh, domain, cells),
        partial(mesher, size),
        repeats=3,
    )
    print(
        f"{name}, domain to answer, r = {order}: error {error:.2e}, {ours.seconds:.2f} s\n"
        f"    Netgen and NGSolve, {triangles.ne:,} triangles: error {peer_error:.2e}, "
        f"{theirs.seconds:.2f} s; ratio {ours.seconds / theirs.seconds:.2f}\n"
        f"    the mesh alone: {voronoi.seconds:.2f} s, mean σ {voronoi.result.sigma.mean():.3f}; "
        f"ratio {voronoi.seconds / netgen.seconds:.2f}"
    )


def meshing():
    (ours,) = best(lambda: polyds.voronoi_mesh(cells=10_000, iterations=20, tolerance=0))
    theirs = once(lambda: peers.polymesher(10_000, 20))
    print(f"voronoi_mesh, 10,000 cells, 20 steps: {ours.seconds:.3f} s\n    {ours.by_stage()}")
    print(f"    pyPolyMesher: {theirs.seconds:.1f} s; {theirs.seconds / ours.seconds:.0f}× as long")


def threads():
    mesh = polyds.voronoi_mesh(cells=40_000, iterations=30)
    for method, order in [("ds", 2), ("ds", 3), ("ds", 5), ("mixed_full", 1)]:
        one, two = best(*(partial(_solve, mesh, method, order, n) for n in (1, 2)), repeats=3)
        same = (one.result.coefficients == two.result.coefficients).all()
        first, second = one.stages["assembly"], two.stages["assembly"]
        print(
            f"assembly of {method} r = {order}, 40,000 cells: {first:.3f} s on one thread, "
            f"{second:.3f} s on two; {first / second:.2f}× as fast; identical results: {same}"
        )
