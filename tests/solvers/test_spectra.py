"""Eigenvalues and matrices, against published tables, Bessel's zeros and scikit-fem."""

import numpy as np
import pytest
import skfem
from scipy.linalg import eigh
from scipy.sparse.linalg import spsolve
from scipy.special import jn_zeros
from skfem.models import laplace, mass
from support import L_SHAPE, circle, lloyd, staggered

import polyds
from polyds import Problem, ProblemError, SolverError, assemble, eigenmodes

SEALED = {"where": "all", "flux": 0}


def graded(mesh, point, levels):
    for _ in range(levels):
        near = np.flatnonzero(np.hypot(*(mesh.centroids - point).T) < 1.2 * mesh.diameters)
        mesh = polyds.refine(mesh, near)
    return mesh


def test_the_l_shape():
    """The values are from the table of the lappy package."""
    modes = eigenmodes(graded(polyds.voronoi_mesh(L_SHAPE, 80), [0, 0], 18), Problem(), 6, 7)
    known = [
        9.6397238440219,
        15.197251926454,
        2 * np.pi**2,
        29.521481114145,
        31.912635957138,
        41.474509890215,
    ]
    assert modes.values == pytest.approx(known, abs=1e-7)


def test_dauges_curved_l():
    """The values are M. Dauge's benchmark for Maxwell's equations."""

    def wedge(angle):
        return [[0, 0], [4, 0], [4, 4 * np.tan(angle)]]

    sector = {"intersection": [circle(0, 0, 3), wedge(np.pi / 4)]}
    bite = {
        "intersection": [circle(0, 0, 2), [[0, -1], [4, -1], *wedge(np.pi / 8)[:0:-1][:1], [0, 0]]]
    }
    mesh = polyds.voronoi_mesh({"difference": [sector, circle(0, 0, 1), bite]}, 60)
    corner = 2 * np.array([np.cos(np.pi / 8), np.sin(np.pi / 8)])
    modes = eigenmodes(graded(mesh, corner, 14), Problem(boundary=SEALED), 6, 5)
    known = [0, 1.81857115231, 3.49057623279, 10.0656015004, 10.1118862307, 12.4355372484]
    assert modes.values == pytest.approx(known, abs=1e-6)


def test_a_disc_with_storage_and_reaction_has_its_twins():
    problem = Problem(
        diffusion=3, storage=2, reaction=-40, source=7, boundary={"where": "all", "dirichlet": 5}
    )
    modes = eigenmodes(polyds.voronoi_mesh(circle(0, 0, 1), 60), problem, 5, 6)
    zeros = np.array([jn_zeros(n, 1)[0] for n in (0, 1, 1, 2, 2)])
    assert modes.values == pytest.approx((3 * zeros**2 - 40) / 2, abs=1e-6)
    first = modes.solutions[0]
    assert first.boundary_flux() == pytest.approx(3 * zeros[0] ** 2 * first.integral())
    assert first.integral() == pytest.approx(np.sqrt(2 * np.pi) / zeros[0])


def test_a_small_system_and_too_many_eigenvalues():
    square = polyds.structured_mesh("squares", 2)
    assert eigenmodes(square, Problem(), 1, 1).values == pytest.approx([24])
    with pytest.raises(SolverError, match="only 1 eigenvalue"):
        eigenmodes(square, Problem(), 2, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"velocity": [1, 0]}, "symmetric"),
        ({"diffusion": "1 + p"}, "diffusion: depends on p, but eigenmodes"),
        ({"storage": "1 + t"}, "storage: depends on t"),
    ],
)
def test_what_has_no_spectrum(keys, message):
    with pytest.raises(ProblemError, match=message):
        eigenmodes(staggered(3), Problem(**keys))


@pytest.mark.parametrize(("order", "element"), [(2, skfem.ElementTriP2), (4, skfem.ElementTriP4)])
def test_on_triangles_the_spectrum_is_scikit_fems(order, element):
    mesh = polyds.structured_mesh("triangles", 3)
    system = assemble(mesh, Problem(boundary=SEALED), order)
    basis = skfem.Basis(
        skfem.MeshTri(mesh.points.T.copy(), np.array(list(mesh.cells)).T.copy()), element()
    )
    ours = eigh(system.stiffness.toarray(), system.mass.toarray())[0]
    theirs = eigh(laplace.assemble(basis).toarray(), mass.assemble(basis).toarray())[0]
    assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9)


def test_the_matrices_give_the_solution_of_solve():
    mesh = polyds.voronoi_mesh(cells=90, wells={"W": {"at": [0.4, 0.5], "radius": 0.05}})
    rules = [
        {"where": "W", "total_flux": 1},
        {"where": "left", "dirichlet": "y^3"},
        {"where": "top", "robin": {"coefficient": 2, "value": "x"}},
    ]
    problem = Problem(source="x*y", velocity=[1, "x"], reaction=2, boundary=rules)
    system, points = assemble(mesh, problem, 5), mesh.centroids
    free, vector = system.free, system.given.copy()
    vector[free] = spsolve(
        system.stiffness[free][:, free], (system.load - system.stiffness @ vector)[free]
    )
    wanted = polyds.solve(mesh, problem, order=5).p(points)
    assert system.solution(vector).p(points) == pytest.approx(wanted, abs=1e-10)
    assert system.solution(vector[free]).p(points) == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize("vector", [np.zeros(3), "zeros", None])
def test_a_wrong_vector_is_refused(vector):
    with pytest.raises(ProblemError, match="solution: expected"):
        assemble(lloyd(50), Problem()).solution(vector)
