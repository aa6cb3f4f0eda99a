"""The peers: the sine problem on triangles, two sparse factorisations, and a Voronoi mesher."""

from contextlib import redirect_stderr, redirect_stdout
from io import StringIO

import cvxopt
import cvxopt.cholmod
import ngsolve as ng
import numpy as np
import skfem
from netgen.geom2d import unit_square
from scipy.sparse import tril
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

P = ng.sin(np.pi * ng.x) * ng.sin(np.pi * ng.y)
GRADIENT = ng.CF((P.Diff(ng.x), P.Diff(ng.y)))
ng.SetNumThreads(1)


def triangles(size):
    return ng.Mesh(unit_square.GenerateMesh(maxh=size))


def _condensed_solve(space, form, load):
    form.Assemble()
    load.Assemble()
    solution = ng.GridFunction(space)
    inverse = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
    load.vec.data += form.harmonic_extension_trans * load.vec
    solution.vec.data = inverse * load.vec
    solution.vec.data += form.harmonic_extension * solution.vec
    solution.vec.data += form.inner_solve * load.vec
    return solution


def ngsolve_h1(mesh, order):
    space = ng.H1(mesh, order=order, dirichlet=".*")
    p, w = space.TnT()
    form = ng.BilinearForm(ng.grad(p) * ng.grad(w) * ng.dx, symmetric=True, condense=True)
    return ng.grad(_condensed_solve(space, form, ng.LinearForm(2 * np.pi**2 * P * w * ng.dx)))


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


def ngsolve_error(mesh, gradient, order):
    """The relative L² error of an approximation to ∇p."""
    error, norm = (
        ng.Integrate(ng.InnerProduct(field, field), mesh, order=2 * order + 4)
        for field in (gradient - GRADIENT, gradient)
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
