"""The peers: the sine problem on triangles, two sparse factorisations, and a Voronoi mesher."""

from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from itertools import count

import cvxopt
import cvxopt.cholmod
import ngsolve as ng
import numpy as np
import skfem
from netgen.geom2d import SplineGeometry, unit_square
from scipy.sparse import tril
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

from polyds.solvers.stepping import DIAGONAL, ESDIRK

L_SHAPE = [[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]]
P = ng.sin(np.pi * ng.x) * ng.sin(np.pi * ng.y)
GRADIENT = ng.CF((P.Diff(ng.x), P.Diff(ng.y)))
DIFFUSION = 1e-6
ng.SetNumThreads(1)


def triangles(size):
    return ng.Mesh(unit_square.GenerateMesh(maxh=size))


def ring(size, order):
    """The annulus of radii 0.4 and 1, with curved elements."""
    geometry = SplineGeometry()
    geometry.AddCircle((0, 0), 1, leftdomain=1, rightdomain=0)
    geometry.AddCircle((0, 0), 0.4, leftdomain=0, rightdomain=1)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size))
    mesh.Curve(order)
    return mesh


def _condensed_solve(space, form, load, given=None, inverse="sparsecholesky"):
    form.Assemble()
    load.Assemble()
    solution = ng.GridFunction(space)
    if given is not None:
        solution.Set(given, ng.BND)
    inverse = form.mat.Inverse(space.FreeDofs(True), inverse=inverse)
    load.vec.data += form.harmonic_extension_trans * load.vec
    right_side = load.vec if given is None else (load.vec - form.mat * solution.vec).Evaluate()
    solution.vec.data += inverse * right_side
    solution.vec.data += form.harmonic_extension * solution.vec
    solution.vec.data += form.inner_solve * load.vec
    return solution


def ngsolve_h1(mesh, order, given=None):
    space = ng.H1(mesh, order=order, dirichlet=".*")
    p, w = space.TnT()
    form = ng.BilinearForm(ng.grad(p) * ng.grad(w) * ng.dx, symmetric=True, condense=True)
    load = ng.LinearForm(2 * np.pi**2 * P * w * ng.dx)
    return ng.grad(_condensed_solve(space, form, load, given))


def ngsolve_hybrid_rt(mesh, order):
    fluxes = ng.HDiv(mesh, order=order, RT=True, discontinuous=True)
    pressures = ng.L2(mesh, order=order, lowest_order_wb=False)
    space = fluxes * pressures * ng.FacetFESpace(mesh, order=order, dirichlet=".*")
    (u, p, lam), (v, w, mu) = space.TnT()
    normal = ng.specialcf.normal(2)
    form = ng.BilinearForm(space, symmetric=True, condense=True)
    form += (-u * v + p * ng.div(v) + w * ng.div(u)) * ng.dx
    form += -(lam * v * normal + mu * u * normal) * ng.dx(element_boundary=True)
    load = ng.LinearForm(2 * np.pi**2 * P * w * ng.dx)
    return -_condensed_solve(space, form, load).components[0]


def ngsolve_upwind(mesh, order):
    """Its tutorials' hybrid DG method, with interior penalty and Egger and Schöberl's upwinding."""
    space = ng.L2(mesh, order=order, lowest_order_wb=False) * ng.FacetFESpace(
        mesh, order=order, dirichlet=".*"
    )
    (p, lam), (w, mu) = space.TnT()
    normal, b, on_edges = (
        ng.specialcf.normal(2),
        ng.CF((1 + ng.y, 2 - ng.x)),
        ng.dx(element_boundary=True),
    )
    penalty, outflow = 4 * (order + 1) ** 2 / ng.specialcf.mesh_size, b * normal
    form = ng.BilinearForm(space, condense=True)
    form += (DIFFUSION * ng.grad(p) - b * p) * ng.grad(w) * ng.dx
    jumps = (
        penalty * (p - lam) * (w - mu)
        - ng.grad(p) * normal * (w - mu)
        - ng.grad(w) * normal * (p - lam)
    )
    form += (DIFFUSION * jumps + outflow * ng.IfPos(outflow, p, lam) * (w - mu)) * on_edges
    load = ng.LinearForm((2 * np.pi**2 * DIFFUSION * P + b * GRADIENT) * w * ng.dx)
    return _condensed_solve(space, form, load, inverse="umfpack").components[0]


def ngsolve_evolve(mesh, order, steps):
    """p = P cos(6t) to t = 1, by the scheme of polyds in equal steps, with one factorisation."""
    space, time, step = ng.H1(mesh, order=order, dirichlet=".*"), ng.Parameter(0), 1 / steps
    p, w = space.TnT()
    mass, stiffness = (
        ng.BilinearForm(form * ng.dx, symmetric=True).Assemble().mat
        for form in (p * w, ng.grad(p) * ng.grad(w))
    )
    matrix = mass.CreateMatrix()
    matrix.AsVector().data = mass.AsVector() + DIAGONAL * step * stiffness.AsVector()
    inverse = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    load = ng.LinearForm((2 * np.pi**2 * ng.cos(6 * time) - 6 * ng.sin(6 * time)) * P * w * ng.dx)
    solution = ng.GridFunction(space)
    solution.Set(P)
    # The rate of change is 0 at t = 0.
    past, right_side, *rates = (solution.vec.CreateVector() for _ in range(len(ESDIRK.rows) + 3))
    rates[-1][:] = 0
    for number in range(steps):
        rates[0].data, start = rates[-1], solution.vec.CreateVector(copy=True)
        for row, rate in zip(ESDIRK.rows, rates[1:], strict=True):
            past.data = start
            for weight, earlier in zip(row, rates, strict=False):
                past.data += step * weight * earlier
            time.Set(step * (number + sum(row) + DIAGONAL))
            right_side.data = mass * past + DIAGONAL * step * load.Assemble().vec
            solution.vec.data = inverse * right_side
            rate.data = (1 / (DIAGONAL * step)) * (solution.vec - past)
    return solution


def ngsolve_error(mesh, found, order, exact=GRADIENT):
    """The relative L² error."""
    error, norm = (
        ng.Integrate(ng.InnerProduct(field, field), mesh, order=2 * order + 4)
        for field in (found - exact, found)
    )
    return np.sqrt(error / norm)


def to_skfem(mesh):
    cells = mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3] - 1
    return skfem.MeshTri(mesh.ngmesh.Coordinates().T.copy(), cells.T.copy())


def skfem_h1(mesh, order):
    """The same Lagrange space as `ngsolve_h1`, and so the same error."""
    basis = skfem.Basis(mesh, {2: skfem.ElementTriP2, 3: skfem.ElementTriP3}[order]())
    matrix = skfem.BilinearForm(lambda p, w, _: dot(grad(p), grad(w))).assemble(basis)
    load = skfem.LinearForm(lambda w, at: 2 * np.pi**2 * np.sin(np.pi * at.x).prod(axis=0) * w)
    return skfem.solve(*skfem.condense(matrix, load.assemble(basis), D=basis.get_dofs()))


def superlu(matrix):
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def to_cvxopt(matrix):
    entries = tril(matrix, format="coo")
    parts = (entries.data, entries.row.astype(int), entries.col.astype(int))
    return cvxopt.spmatrix(*map(cvxopt.matrix, parts))


def cholmod(matrix):
    cvxopt.cholmod.numeric(matrix, cvxopt.cholmod.symbolic(matrix))


def polymesher(cells, steps):
    # pyPolyMesher calls a function that NumPy 2.4 removed.
    vars(np).setdefault("in1d", np.isin)
    from pyPolyMesher import Domain, PolyMesher
    from pyPolyMesher.dFunctions import dRectangle

    domain = Domain("square", [0, 1, 0, 1], lambda points: dRectangle(points, 0, 1, 0, 1))
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        return PolyMesher(domain, cells, steps, anim=False)


def ngsolve_adapt(order, wanted, steps=None):
    """Its tutorials' loop on the L-shape: a flux-recovery indicator, marked at ¼ of the largest.

    Without `steps`, it goes on until the true error is `wanted`, and returns the steps and the
    unknowns. With them, it does no more than the loop needs, for timing.
    """
    geometry = SplineGeometry()
    corners = [geometry.AppendPoint(*point) for point in L_SHAPE]
    for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
        geometry.Append(["line", start, end], bc="wall")
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=0.5))
    angle = ng.atan2(-ng.x - ng.y, ng.y - ng.x) + 3 * np.pi / 4
    radius = ng.sqrt(ng.x**2 + ng.y**2)
    exact = radius ** (2 / 3) * ng.sin(2 / 3 * angle)
    slope = 2 / 3 * radius ** (-1 / 3) * ng.CF((-ng.sin(angle / 3), ng.cos(angle / 3)))
    for step in count():
        space = ng.H1(mesh, order=order, dirichlet="wall")
        p, w = space.TnT()
        form = ng.BilinearForm(ng.grad(p) * ng.grad(w) * ng.dx, symmetric=True, condense=True)
        form.Assemble()
        solution = ng.GridFunction(space)
        solution.Set(exact, ng.BND)
        inverse = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
        solution.vec.data -= inverse * (form.mat * solution.vec).Evaluate()
        solution.vec.data += form.harmonic_extension * solution.vec
        flux = ng.GridFunction(ng.HDiv(mesh, order=order - 1))
        flux.Set(ng.grad(solution))
        gap, error = ng.grad(solution) - flux, ng.grad(solution) - slope
        squares = ng.Integrate(gap * gap, mesh, order=2 * order, element_wise=True).NumPy()
        if step == steps or (
            steps is None and ng.Integrate(error * error, mesh, order=2 * order + 6) <= wanted**2
        ):
            return step, space.ndof
        mesh.ngmesh.Elements2D().NumPy()["refine"] = squares > 0.25 * squares.max()
        mesh.Refine()
