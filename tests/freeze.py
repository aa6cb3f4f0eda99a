"""Record what a release gives: `python tests/freeze.py tests/data/release_<version>`.

Run it once, with the release's own code. `tests/promises/` holds later versions to the record.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import interface
import numpy as np
import pyvista
from pipeline.running import make, plan_of
from support import METHODS, circle

import polyds
from polyds.cli import main

SOURCE = Path(polyds.__file__).resolve().parents[2]
POINTS = np.random.default_rng(0).random((12, 2))
PROJECT = """\
parameters: {k: 1}
meshes:
  grid: {generator: staggered, n: [2, 3]}
  disc: {generator: voronoi, cells: 12, domain: {circle: {center: [0.5, 0.5], radius: 0.5}}}
problems:
  sine: {exact: sin(pi*x)*sin(pi*y)}
  flow:
    diffusion: k + x*y
    boundary: [{where: left, dirichlet: 1, name: inlet}, {where: right, dirichlet: 0}]
  cooling: {initial: x*(1 - x)*y*(1 - y), diffusion: 1 + p}
studies:
  poisson: {problem: sine, methods: {ds: 2, mixed_full: 2, mixed_reduced: 1}, pictures: [2]}
  swept:
    problem: flow
    meshes: grid
    methods: {ds: 2, mixed_full: 1}
    sweep: {k: [1, 2]}
    probes: {middle: [0.4, 0.3]}
    profiles: {across: {from: [0, 0.3], to: [1, 0.3], points: 3}}
    paths: {from: [[0.1, 0.3]]}
    pictures: false
  adapted: {problem: sine, meshes: disc, methods: {ds: 2}, adapt: {tolerance: 0.05}}
  in_time:
    {problem: cooling, meshes: disc, methods: {ds: 1}, times: [0.01, 0.02], time_tolerance: 1e-3}
  modes: {problem: sine, meshes: disc, methods: {ds: 2}, eigenvalues: 2, pictures: false}
elements:
  kite: {vertices: [[0, 0], [1, -0.5], [3, 0], [1, 0.5]], order: 2, nodes: [0]}
"""


def mesh_values(mesh):
    """Enough to tell a lost name, curve or line, without a second copy of the mesh."""
    return {
        "cells": len(mesh.cells),
        "points": mesh.points.sum(axis=0).tolist(),
        "area": mesh.areas.sum(),
        "centroid": (mesh.areas @ mesh.centroids).tolist(),
        **{f"region {name}": mesh.areas[cells].sum() for name, cells in mesh.regions.items()},
        **{f"edges {name}": mesh.points[pairs].sum() for name, pairs in mesh.boundaries.items()},
        **{f"data {name}": mesh.areas @ values for name, values in mesh.cell_data.items()},
    }


def solution_values(solution):
    # `all` leaves out wells and lines, so it shows whether the mesh still knows them as such.
    boundaries = ["all", "left", *solution.mesh.boundaries]
    return {
        "dofs": solution.dofs,
        "p": solution.p(POINTS).tolist(),
        "u": solution.u(POINTS).tolist(),
        "integral": solution.integral(),
        "imbalance": np.abs(solution.mass_balance()).max(),
        "fluxes": [solution.boundary_flux(where) for where in boundaries],
    }


def _site():
    mesh = polyds.voronoi_mesh(
        {"union": [{"rectangle": [0, 0, 1, 1]}, circle(1, 0.5, 0.5, "bay")]},
        30,
        regions={"clay": {"rectangle": [0, 0, 0.3, 0.3]}},
        wells={"W1": {"at": [1, 0.5], "radius": 0.08}},
        inner_lines={"river": [[0.5, 0], [0.6, 1]]},
        barriers={"wall": [[0.25, 1], [0.25, 0.6]]},
    )
    problem = polyds.Problem(
        diffusion={"clay": 0.1, "default": [[2, 0.5], [0.5, "k + x"]]},
        boundary=[
            {"where": "left", "dirichlet": "1 + y"},
            {"where": "W1", "total_flux": 0.5},
            {"where": "river", "robin": {"coefficient": 3, "value": 2}},
            {"where": "bay", "flux": -0.1},
        ],
        point_sources={"spring": {"at": [0.41, 0.43], "rate": 0.2}},
        parameters={"k": 2},
    )
    return mesh, problem


def _solutions():
    """By name. Each kind is stored in each method."""
    grid = polyds.structured_mesh("squares", 2)
    driven = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
    # The file is gone when the solution is opened, so its pixels must be stored with it.
    Path("pixels.csv").write_text("1,4\n9,2\n")
    pixels = {"raster": "pixels.csv", "extent": [0, 1, 0, 1]}
    raster = polyds.Problem(diffusion=pixels, source="x", boundary=driven)
    nonlinear = polyds.Problem(diffusion="1 + p^2", source="y - p", initial=0.5, boundary=driven)
    heated = polyds.Problem(
        storage=2, source="t*x", boundary={"where": "left", "dirichlet": "t^2*(1 + y)"}
    )
    # Rounding defeats the basis of a cell with so flat a corner, which becomes a fan.
    points = [[0, 0], [0.5, -1e-5], [1, 0], [1, 1], [0, 1]]
    flat = polyds.Mesh(points, [[0, 1, 2, 3, 4]], cell_data={"k": [3.0]})
    fanned = polyds.Problem(diffusion={"cell_data": "k"}, source="1 + x*y")
    site = _site()
    for method in METHODS:
        yield f"site_{method}", polyds.solve(*site, method, 2 if method == "ds" else 1)
        yield f"raster_{method}", polyds.solve(grid, raster, method, 2)
        yield f"nonlinear_{method}", polyds.solve(grid, nonlinear, method, 2)
        yield f"time_{method}", polyds.evolve(grid, heated, [1], method, 2)[0]
        yield f"fans_{method}", polyds.solve(flat, fanned, method, 4)


def _freeze_solutions(folder):
    values = {}
    for name, solution in _solutions():
        polyds.save_solution(folder / f"{name}.npz", solution)
        values[name] = {"mesh": mesh_values(solution.mesh), "time": solution.time}
        values[name]["solution"] = solution_values(solution)
        if name == "site_ds":
            polyds.write_mesh(folder / "site.vtu", solution.mesh)
    return values


def run_project(project):
    command = [sys.executable, "-m", "snakemake", "--cores", "2"]
    run = subprocess.run(command, cwd=project, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-4000:]


def _freeze_project(project):
    main(["init", str(project)])
    (project / "config/config.yaml").write_text(PROJECT, encoding="utf-8")
    run_project(shutil.copytree(project, "project"))
    with chdir("project"):
        found = sorted([*Path("meshes").rglob("*.*"), *Path("results").rglob("*.*")])
        files = [str(f) for f in found if not {".receipts", "logs"} & set(f.parts) and f.is_file()]
        tables = [name for name in files if name.endswith(".csv")]
        return {
            "files": files,
            "columns": {name: header_of(name) for name in tables},
            "arrays": {f: pyvista.read(f).array_names for f in files if f.endswith(".vtu")},
        }


def header_of(table):
    """Without the counts of cells by sides, which depend on the mesh that a seed gives."""
    columns = Path(table).read_text(encoding="utf-8").partition("\n")[0].split(",")
    return [column for column in columns if not column.endswith("_sides")]


def example_tables(examples, name, folder):
    """Write the tables of an example under `folder`, and return the files that a run asks for."""
    shutil.copytree(examples / "inputs", folder, dirs_exist_ok=True)
    plan = plan_of(folder, folder / f"config/examples/{name}.yaml")
    needs = plan.report().needs
    with chdir(folder):
        for file, task in needs.items():
            if file.endswith(".csv"):
                make(task)
    return sorted({*plan.targets(), *needs})


def _freeze_examples(examples):
    skipped = shutil.ignore_patterns("*.py", "__pycache__")
    shutil.copytree(SOURCE / "config/examples", examples / "inputs/config/examples", ignore=skipped)
    (examples / "inputs/meshes/input").mkdir(parents=True)
    shutil.copy(SOURCE / "meshes/input/bracket.obj", examples / "inputs/meshes/input")
    files = {}
    for name in sorted(config.stem for config in examples.glob("inputs/config/examples/*.yaml")):
        folder = Path(name).resolve()
        files[name] = example_tables(examples, name, folder)
        for file in [*folder.glob("meshes/*/*.npz"), *folder.glob("results/**/*.csv")]:
            target = examples / name / file.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, target)
    return files


def freeze(folder):
    (folder / "solutions").mkdir(parents=True)
    (folder / "interface.txt").write_text("\n".join(interface.facts()) + "\n", encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        values = {
            "solutions": _freeze_solutions(folder / "solutions"),
            "project": _freeze_project(folder / "project"),
            "examples": _freeze_examples(folder / "examples"),
        }
    (folder / "values.json").write_text(json.dumps(values) + "\n", encoding="utf-8")


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).resolve())
