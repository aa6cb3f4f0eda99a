"""A user's own forms, against the matrices of polyds and against integrals known in closed form."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from support import as_it_is, circle, expect_warnings, lloyd

import polyds
from polyds import Problem, ProblemError, assemble

MESHES = {
    "lloyd": lambda: lloyd(36),
    "curved": lambda: polyds.voronoi_mesh(
        cells=50,
        regions={"lens": circle(0.3, 0.6, 0.2)},
        wells={"well": {"at": [0.75, 0.3], "radius": 0.05}},
        iterations=20,
    ),
    "fans": lambda: as_it_is("one_fillet.off"),
    "refined": lambda: polyds.refine(lloyd(36), [3, 20]),
}


@expect_warnings
@pytest.mark.parametrize("order", [1, 3, 5])
@pytest.mark.parametrize("name", MESHES)
def test_own_forms_give_the_stiffness_and_the_load(name, order):
    rules = [{"where": "left", "robin": {"coefficient": "2 + y", "value": "y"}}]
    rules += [{"where": "well", "total_flux": 0}] * (name == "curved")
    keys = {"diffusion": [["2 + x^2", 0.5], [0.5, 1]], "advection": [1, "x"], "reaction": 3}
    system = assemble(MESHES[name](), Problem(source="x*y", boundary=rules, **keys), order)

    def form(u, v, at):
        (ux, uy), (vx, vy) = u.grad, v.grad
        diffusion = ((2 + at.x**2) * ux + uy / 2) * vx + (ux / 2 + uy) * vy
        return diffusion + (ux + at.x * uy + 3 * u.value) * v.value

    matrix = system.matrix(form)
    matrix += system.matrix(lambda u, v, at: (2 + at.y) * u.value * v.value, where="left")
    load = system.vector(lambda v, at: at.x * at.y * v.value)
    load += system.vector(lambda v, at: (2 + at.y) * at.y * v.value, where="left")
    assert abs(matrix - system.stiffness).max() < 1e-12 * abs(matrix).max()
    assert abs(load - system.load).max() < 1e-12 * abs(load).max()


def test_normals_and_gradients_on_a_curve():
    """With p = x² + y² on the unit disc, ∮ ∇p·ν = 4π and ∮ x ν_x p = π."""
    system = assemble(polyds.voronoi_mesh(circle(0, 0, 1), 20), Problem(boundary=[]), 4)
    p = spsolve(system.mass.tocsc(), system.vector(lambda v, at: (at.x**2 + at.y**2) * v.value))
    outflow = system.vector(lambda v, at: (v.grad * at.normal).sum(axis=0), where="all")
    assert outflow @ p == pytest.approx(4 * np.pi, rel=1e-8)
    moment = system.vector(lambda v, at: at.x * at.normal[0] * v.value, where="all")
    assert moment @ p == pytest.approx(np.pi, rel=1e-9)


@pytest.mark.parametrize(
    ("form", "where", "message"),
    [
        (lambda u, v, at: u.grad * v.grad, None, "one number for each"),
        (lambda u, v, at: None, None, "one number for each"),
        (
            lambda u, v, at: u.value * np.where(at.x > 0.5, np.nan, 1),
            None,
            r"infinite at \(0\.[5-9]",
        ),
        (lambda u, v, at: u.value, "lefft", "no boundary 'lefft'"),
        (lambda u, v, at: u.value, "x > 2", "matches no edge"),
    ],
)
def test_a_bad_form_is_refused(form, where, message):
    with pytest.raises(ProblemError, match=message):
        assemble(lloyd(36), Problem()).matrix(form, where)
