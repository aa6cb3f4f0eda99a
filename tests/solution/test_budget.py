"""The budget, against rates that are known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import DATA, METHODS, circle

import polyds
from polyds.solution.budget import budget
from polyds.solution.solution import result_of


@cache
def field():
    return polyds.voronoi_mesh(
        cells=120,
        regions={"lake": circle(0.7, 0.7, 0.15)},
        wells={"W": {"at": [0.3, 0.3], "radius": 0.02}},
        inner_lines={"river": [[0.6, 0.1], [0.9, 0.3]]},
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("times", [None, [0.05]])
def test_every_kind_of_item_and_nothing_left_over(method, times):
    rules = [
        {"where": "W", "total_flux": 3},
        {"where": "river", "robin": {"coefficient": 2, "value": 1}},
        {"where": "left", "dirichlet": 1, "name": "lakeshore"},
    ]
    problem = polyds.Problem(
        source={"lake": 10, "default": 0},
        reaction=0.5,
        boundary=rules,
        point_sources={"spring": {"at": [0.2, 0.8], "rate": 0.25}},
    )
    if times:
        (solution,) = polyds.evolve(field(), problem, times, method, 2, 1e-2)
    else:
        solution = polyds.solve(field(), problem, method, 2)
    items = {item[:2]: item[2:] for item in budget(result_of(solution))}
    assert items["well", "W"] == pytest.approx((0, 3))
    assert items["point source", "spring"] == (0.25, 0)
    assert items["source", "lake"] == pytest.approx((0.225 * np.pi, 0))
    assert items["source", "the rest"] == pytest.approx((0, 0), abs=1e-12)
    decay = sum(np.diff(rates)[0] for (kind, _), rates in items.items() if kind == "reaction")
    assert decay == pytest.approx(0.5 * solution.integral(), rel=1e-5)
    assert {("line", "river"), ("rule", "lakeshore")} < items.keys()
    assert (("storage", "lake") in items) == bool(times)
    inflow, outflow = items["total", ""]
    assert inflow == pytest.approx(outflow, rel=1e-6 if method == "ds" else 1e-11)


@pytest.mark.parametrize("curved", [True, False])
def test_wells_lines_and_barriers_keep_their_kinds(curved, tmp_path):
    kinds = {"W": "well", "river": "line", "wall": "barrier"}
    mesh = polyds.voronoi_mesh(
        cells=80,
        wells={"W": {"at": [0.3, 0.3], "radius": 0.05}},
        inner_lines={"river": [[0.6, 0.1], [0.9, 0.3]]},
        barriers={"wall": [[0.2, 0.7], [0.5, 0.8], [0.8, 0.7]]},
        curved=curved,
    )
    mesh = polyds.refine(mesh, mesh.centroids[:, 1] > 0.75)
    rules = [{"where": name, "dirichlet": number} for number, name in enumerate(kinds)]
    solution = polyds.solve(mesh, polyds.Problem(boundary=rules), "mixed_full", 1)
    items = [item[:2] for item in budget(result_of(solution))]
    assert items == [("well", "W"), ("line", "river"), ("line", "wall"), ("total", "")]
    polyds.save_solution(tmp_path / "a.npz", solution)
    polyds.write_mesh(tmp_path / "a.vtu", mesh)
    # A file of format 2 has only the names.
    unsaid = mesh._from_checked(replace(mesh._to_draft(), features=dict.fromkeys(kinds)))
    for found in [mesh, unsaid, *map(polyds.read_mesh, tmp_path.iterdir())]:
        assert found.features == kinds


@pytest.mark.parametrize("name", ["site.vtu", "site_ds.npz"])
def test_the_kinds_in_a_file_of_format_2(name):
    mesh = polyds.read_mesh(DATA / "release_0.2.0/solutions" / name)
    assert list(mesh.features.values()) == ["well", "line", "barrier"]


def test_a_cell_in_two_regions_counts_in_the_first(tmp_path):
    grid = polyds.structured_mesh("squares", 4, rows=1)
    mesh = polyds.Mesh(grid.points, grid.cells, regions={"a": [0, 1], "b": [1, 2]})
    solution = polyds.solve(mesh, polyds.Problem(source=4))
    rates = {i.name: i.inflow for i in budget(result_of(solution)) if i.kind == "source"}
    assert rates == pytest.approx({"a": 2, "b": 1, "the rest": 1})
    assert mesh.to_pyvista()["region"].tolist() == [0, 0, 1, -1]
    polyds.write_mesh(tmp_path / "a.vtu", mesh)
    read = polyds.read_mesh(tmp_path / "a.vtu")
    assert ({k: v.tolist() for k, v in read.regions.items()}, read.notes) == (
        {"a": [0, 1], "b": [1, 2]},
        (),
    )
