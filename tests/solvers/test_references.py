"""Errors against the paper's tables, the authors' program and scikit-fem."""

from functools import cache

import numpy as np
import pytest
import skfem
from skfem.helpers import div, dot, grad
from support import DATA, ROOT, SINE, as_it_is, expect_warnings, lloyd, rows_of, staggered

import polyds
from polyds.pipeline.report.rates import theoretical_rate

PAPER = rows_of(ROOT / "src/polyds/pipeline/report/published/errors.csv")
# The paper prints larger values for these; docs/method.md lists both.
CORRECTED = {
    ("ds", "5", "14", "p_l2"): 1.135e-09,
    ("ds", "5", "18", "p_l2"): 2.282e-10,
    ("ds", "5", "22", "p_l2"): 6.389e-11,
    ("mixed_full", "1", "22", "p_l2"): 1.750e-03,
    ("mixed_full", "3", "22", "u_l2"): 8.424e-08,
}


@cache
def sine(mesh, method, order):
    return polyds.solve(mesh, polyds.Problem(exact=SINE), method, int(order))


def error_for(mesh, row):
    return sine(mesh, row["method"], row["order"]).errors(relative=True)[row["quantity"]]


def test_all_116_staggered_entries_of_the_paper():
    rows = [row for row in PAPER if row["mesh"] == "staggered"]
    assert len(rows) == 116
    for row in rows:
        expected = CORRECTED.get(
            (row["method"], row["order"], row["n"], row["quantity"]), row["error"]
        )
        assert error_for(staggered(int(row["n"])), row) == pytest.approx(
            float(expected), rel=3e-3, abs=0
        ), row


def test_cleaned_lloyd_meshes_do_about_as_well_as_the_papers():
    sizes = np.array([6, 10, 14, 18, 22])
    meshes = {n: polyds.voronoi_mesh(cells=n * n, iterations=10_000, tolerance=1e-6) for n in sizes}
    for row in (row for row in PAPER if row["mesh"] == "cvt_cleaned"):
        assert error_for(meshes[int(row["n"])], row) < 1.25 * float(row["error"]), row
        rate = -np.polyfit(
            np.log(sizes), np.log([error_for(mesh, row) for mesh in meshes.values()]), 1
        )[0]
        assert rate > theoretical_rate(row["method"], int(row["order"]), row["quantity"]) - 0.25, (
            row
        )


@expect_warnings
def test_every_error_of_the_authors_program():
    for row in rows_of(DATA / "directpoly_errors.csv"):
        expected = pytest.approx(float(row["relative_error"]), rel=1e-2, abs=0)
        assert error_for(as_it_is(row["mesh"]), row) == expected, row


@pytest.mark.parametrize(
    ("name", "order", "expected"),
    [
        ("short_edges_256.off", 5, 2.74e-08),
        ("unsmoothed_256.off", 2, 3.57e-03),
        ("unsmoothed_256.off", 5, 2.17e-07),
    ],
)
def test_bad_cells_keep_their_accuracy_and_the_worst_is_named(name, order, expected):
    mesh = as_it_is(name)
    with pytest.warns(polyds.PolydsWarning) as caught:
        solution = polyds.solve(mesh, polyds.Problem(exact=SINE), "ds", order)
    assert f"the worst is cell {mesh.sigma.argmin()} " in str(caught[-1].message)
    assert solution.errors(relative=True)["p_h1"] == pytest.approx(expected, rel=0.2, abs=0)


def test_convergence_does_not_stall_on_a_fine_mesh():
    assert sine(staggered(64), "ds", 5).errors()["p_h1"] < 5e-11


def test_hexagons_beat_quadrilaterals_and_triangles_per_unknown():
    def constant(pattern, distortion):
        solution = sine(polyds.structured_mesh(pattern, 14, distortion=distortion), "ds", 5)
        return solution.errors()["p_h1"] * solution.dofs**2.5

    for distortion in (0, 0.8):
        hexagons, squares, triangles = (
            constant(p, distortion) for p in ("staggered", "squares", "triangles")
        )
        assert hexagons < squares < triangles


def test_the_centre_value_of_the_torsion_problem():
    solution = polyds.solve(lloyd(400), polyds.Problem(source=1), "ds", 3)
    assert solution.p([0.5, 0.5]) == pytest.approx(0.07367135, abs=1e-6)


TRIANGLES = polyds.structured_mesh("triangles", 4, distortion=0.8)
SKFEM_MESH = skfem.MeshTri(TRIANGLES.points.T.copy(), np.array(list(TRIANGLES.cells)).T.copy())
LOAD = skfem.LinearForm(lambda w, at: (1 + at.x[0] * at.x[1]) * w)


def quadrature_points(basis):
    return np.moveaxis(np.asarray(basis.global_coordinates()), 0, -1)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_ds_on_triangles_is_lagrange(order):
    basis = skfem.Basis(SKFEM_MESH, getattr(skfem, f"ElementTriP{order}")(), intorder=10)
    matrix = skfem.BilinearForm(lambda p, w, _: dot(grad(p), grad(w))).assemble(basis)
    expected = basis.interpolate(
        skfem.solve(*skfem.condense(matrix, LOAD.assemble(basis), D=basis.get_dofs()))
    )
    solution = polyds.solve(TRIANGLES, polyds.Problem(source="1 + x*y"), "ds", order)
    assert solution.p(quadrature_points(basis)) == pytest.approx(np.asarray(expected), abs=1e-12)


@pytest.mark.parametrize(
    ("method", "order", "vector", "scalar"),
    [
        ("mixed_full", 0, skfem.ElementTriRT1(), skfem.ElementTriP0()),
        ("mixed_full", 1, skfem.ElementTriRT2(), skfem.ElementTriDG(skfem.ElementTriP1())),
        ("mixed_reduced", 1, skfem.ElementTriBDM1(), skfem.ElementTriP0()),
    ],
)
def test_mixed_on_triangles_is_raviart_thomas_or_bdm(method, order, vector, scalar):
    basis = skfem.Basis(SKFEM_MESH, vector * scalar, intorder=6)
    form = skfem.BilinearForm(lambda u, p, v, w, _: dot(u, v) - p * div(v) + div(u) * w)
    load = skfem.LinearForm(lambda v, w, at: LOAD.form(w, at))
    u, p = basis.interpolate(skfem.solve(form.assemble(basis), load.assemble(basis)))
    solution = polyds.solve(TRIANGLES, polyds.Problem(source="1 + x*y"), method, order)
    points = quadrature_points(basis)
    assert solution.p(points) == pytest.approx(np.asarray(p), abs=1e-12)
    assert solution.u(points) == pytest.approx(np.moveaxis(np.asarray(u), 0, -1), abs=1e-12)
