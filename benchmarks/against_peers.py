"""polyds beside NGSolve, scikit-fem and pyPolyMesher, on one thread, at equal error."""

from functools import partial

import numpy as np
import peers
from timing import best, once

import polyds
from polyds.discrete.constraints import free_unknowns
from polyds.discrete.discretization import Discretization
from polyds.discrete.factorization import factorize
from polyds.discrete.operator import form_operator
from polyds.discrete.space import Space

SINE = "sin(pi*x)*sin(pi*y)"


def _solve(mesh, method, order, threads=1):
    return polyds.solve(mesh, polyds.Problem(exact=SINE), method, order, threads=threads)


def _triangles_with_error(solve, order, rate, wanted, cells):
    """A triangle mesh on which NGSolve's error is within a few percent of ours, and that error."""
    size = cells**-0.5
    for _ in range(5):
        mesh = peers.triangles(size)
        error = peers.ngsolve_error(mesh, solve(mesh, order), order)
        if abs(error / wanted - 1) < 0.015 * rate:
            break
        size *= (wanted / error) ** (1 / rate)
    return mesh, error


def _compare(method, order, cells):
    mesh = polyds.voronoi_mesh(cells=cells)
    is_ds = method == "ds"
    error = _solve(mesh, method, order).errors(relative=True)["p_h1" if is_ds else "u_l2"]
    peer = peers.ngsolve_h1 if is_ds else peers.ngsolve_hybrid_rt
    triangles, peer_error = _triangles_with_error(peer, order, order + (not is_ds), error, cells)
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
        operator = form_operator(Discretization(Space(mesh, "ds", order), problem))
        assembled = operator.matrix.to_csr(free_unknowns(operator), np.ones(operator.matrix.size))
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
