"""Other people's mesh files, as they are found."""

import pytest
from support import expect_warnings, external, polynomial, rows_of

import polyds


@expect_warnings
def test_public_meshes_are_read_whole_and_pass_the_patch_test():
    problem = polyds.Problem(exact=polynomial(3))
    for row in rows_of(external("meshes/public/index.csv")):
        mesh = polyds.read_mesh(external(f"meshes/public/{row['file']}"))
        expected = (float(row["area"]), float(row["boundary_length"]))
        assert (mesh.area, mesh.boundary_length) == pytest.approx(expected, rel=1e-5), row
        assert len(set(mesh.cell_data["parent"])) == int(row["cells_in_file"]), row
        assert polyds.solve(mesh, problem, "ds", 3).errors(relative=True)["p_h1"] < 1e-8, row
        assert (
            polyds.solve(mesh, problem, "mixed_reduced", 2).errors(relative=True)["u_l2"] < 1e-7
        ), row
