"""What several test files share: meshes, formulas, and running the pipeline."""

import csv
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import polyds

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
EXTERNAL = Path(os.environ.get("POLYDS_EXTERNAL_DATA", ROOT.parent / "shared"))
SINE = "sin(pi*x)*sin(pi*y)"
L_SHAPE = [[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]]
CORNER = "hypot(x, y)^(2/3) * sin(2/3 * (atan2(-x - y, y - x) + 3*pi/4))"
METHODS = ["ds", "mixed_full", "mixed_reduced"]
expect_warnings = pytest.mark.filterwarnings("ignore::polyds.errors.PolydsWarning")


def external(name):
    if not (EXTERNAL / name).exists():
        pytest.skip(f"other people's data is not here: {name}")
    return EXTERNAL / name


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@cache
def lloyd(cells):
    return polyds.voronoi_mesh(cells=cells)


@cache
def staggered(n):
    return polyds.staggered_mesh(n)


@cache
def as_it_is(name):
    """A test mesh with no edge removed and no cell split."""
    path = DATA / name if (DATA / name).exists() else ROOT / "meshes" / "input" / name
    return polyds.read_mesh(path, weld=False, short_edge_ratio=0, split=False)


def circle(x, y, radius, name=None):
    return {"circle": {"center": [x, y], "radius": radius}, "name": name}


def length_of(mesh, name):
    return mesh.arc_lengths(mesh.edge_corners[mesh.find_edges(mesh.boundaries[name]), 0]).sum()


def cubic_patch_error(mesh, method="ds", order=3, **options):
    """Relative, for a cubic in coordinates that span the mesh."""
    (x0, y0), size = mesh.bounds[0], mesh.extent
    cubic = polynomial(3).replace("x", f"((x - {x0})/{size})").replace("y", f"((y - {y0})/{size})")
    solution = polyds.solve(mesh, polyds.Problem(exact=cubic), method, order, **options)
    return solution.errors(relative=True)["p_h1" if method == "ds" else "u_l2"]


def polynomial(degree):
    """A formula with every power up to this degree."""
    return f"(0.3 + x - 0.7*y)^{degree} + (0.5 - 0.2*x + y)^{degree}"


def convex_polygon(seed, sides):
    """On an ellipse. Depending on the seed, it has a short edge or parallel edges."""
    generator = np.random.default_rng(seed)
    steps = generator.uniform(0.6, 1.4, sides)
    if seed % 3 == 1:
        steps[0] *= 0.03
    if seed % 3 == 2 and sides % 2 == 0:
        steps = np.tile(steps[: sides // 2], 2)
    angles = 2 * np.pi * np.cumsum(steps) / steps.sum()
    shear = [[1, 0], [generator.uniform(-0.4, 0.4), generator.uniform(0.6, 1)]]
    return np.column_stack([np.cos(angles), np.sin(angles)]) @ shear + generator.uniform(-1, 1, 2)


def points_inside(vertices, count=150):
    return np.random.default_rng(0).dirichlet(np.full(len(vertices), 0.3), count) @ vertices


def distance_from_span(basis, functions):
    """How far columns of `functions` are from the span of the columns of `basis`, relatively."""
    basis = basis / np.linalg.norm(basis, axis=0)
    gap = functions - basis @ np.linalg.lstsq(basis, functions, rcond=1e-15)[0]
    return (np.linalg.norm(gap, axis=0) / np.linalg.norm(functions, axis=0)).max()


def monomials(points, degree):
    x, y = (points - points.mean(axis=0)).T
    return np.column_stack([x**a * y**b for a in range(degree + 1) for b in range(degree + 1 - a)])


def rates(meshes, errors):
    """The rate of each quantity between two meshes."""
    step = np.log(meshes[1].cell_count / meshes[0].cell_count) / 2
    return {name: np.log(errors[0][name] / errors[1][name]) / step for name in errors[0]}


def theory(method, order):
    if method == "ds":
        return {"p_l2": order + 1, "p_h1": order}
    scalar = order + (method == "mixed_full")
    return {"p_l2": scalar, "u_l2": order + 1, "div_l2": scalar}


def snakemake_command(folder, config, *options):
    """For a run in `folder`; `config` is a file, or the text of one."""
    if isinstance(config, str):
        Path(folder, "run.yaml").write_text(config, encoding="utf-8")
        config = Path(folder, "run.yaml")
    start = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", "2"]
    return [*start, "--directory", folder, *options, "--configfile", config]


def snakemake(folder, config, *options, fails=False, env=None):
    command = snakemake_command(folder, config, *options)
    run = subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}))
    assert (run.returncode != 0) == fails, run.stderr[-6000:]
    return run.stdout + run.stderr
