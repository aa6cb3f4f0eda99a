"""Attempts to falsify the intervals of answers, on coarse meshes with every kind of condition.

Run it with a number of draws, as in `PYTHONPATH=tests python tests/solvers/test_random_answers.py
1000`, for the share that is proven.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pytest
from random_problems import random_case

import polyds
from polyds import Problem, bound_answer, solve
from polyds.discrete.switches import with_vertices_at_switches
from polyds.problem.fields import Places

Z, WEIGHTS = np.polynomial.legendre.leggauss(20)


def in_cells(mesh, exact, cells):
    """∫ p and the area, with Gauss points between each centroid and each side."""
    corners, s = mesh.corners_of(cells), (Z[:, None, None, None] + 1) / 2
    rim, tangents = mesh.side_points(corners, Z)
    centres = mesh.centroids[mesh.corner_cells[corners], None]
    arms = rim - centres
    swept = arms[..., 0] * tangents[..., 1] - arms[..., 1] * tangents[..., 0]
    areas = s[..., 0] * swept * WEIGHTS * WEIGHTS[:, None, None] / 2
    return (exact(*np.moveaxis(centres + s * arms, -1, 0)) * areas).sum(), areas.sum()


def along_edges(mesh, problem, exact, where):
    """∫ p, the length and the outflow. Both sides of an inner line lose water to it."""
    sides, corners = mesh.corner_edges, np.arange(len(mesh.indices))
    named = {name: np.isin(sides, mesh.find_edges(mesh.boundaries[name])) for name in mesh.features}
    shared = np.bincount(sides)[sides]
    outer = (shared == 1) & ~np.any([corners < 0, *named.values()], axis=0)
    is_left = mesh.side_points(corners, np.zeros(1))[0][:, 0, 0] < -0.3
    own = {**named, "all": outer, "x < -0.3": outer & is_left, "x >= -0.3": outer & ~is_left}[where]
    rim, tangents = mesh.side_points(corners[own], Z)
    lengths = np.linalg.norm(tangents, axis=-1) * WEIGHTS / shared[own, None]
    cells = mesh.corner_cells[own]
    x, y = np.moveaxis(rim + 1e-13 * (mesh.centroids[cells, None] - rim), -1, 0)
    ux, uy = np.moveaxis(problem.on(mesh).exact_flux(Places(x, y, cells)), 1, 0)
    outflows = (ux * tangents[..., 1] - uy * tangents[..., 0]) * WEIGHTS
    return (exact(x, y) * lengths).sum(), lengths.sum(), outflows


def attempt(seed):
    """The interval's kind. It fails if a proven one misses the truth."""
    mesh, rules, keys, (exact, *_) = random_case(seed)
    rng, problem = np.random.default_rng([seed, 2]), Problem(boundary=rules, **keys)
    mesh, problem = with_vertices_at_switches(mesh, problem, 10**4)
    order, method = int(rng.integers(1, 5)), str(rng.choice(["mixed_full", "mixed_reduced"]))
    mixed_order = max(order + int(rng.integers(-1, 2)), int(method == "mixed_reduced"))
    try:
        pair = solve(mesh, problem, "ds", order), solve(mesh, problem, method, mixed_order)
    except polyds.SolverError as error:
        assert "only a very small" in str(error)
        return "refused, since next to nothing fixes the level of p"
    whole = np.divide(*in_cells(mesh, exact, np.arange(mesh.cell_count)))
    is_held = keys["reaction"] or any("dirichlet" in r or "robin" in r for r in rules)
    kind, shift = str(rng.choice(["flux", "flux", "mean", "integral"])), 0 if is_held else whole
    if kind != "flux" and rng.random() < 0.5:
        name, cells = "some", np.flatnonzero(rng.random(mesh.cell_count) < rng.random())
        mesh.regions[name] = cells = np.union1d(cells, [0])
        (integral, size), scale = in_cells(mesh, exact, cells), 1.0
    else:
        name = str(rng.choice(["all", "x < -0.3", "x >= -0.3", *list(mesh.features) * 3]))
        integral, size, outflows = along_edges(mesh, problem, exact, name)
        scale = np.abs(outflows).sum() if kind == "flux" else 1.0
    truth = (
        outflows.sum() if kind == "flux" else (integral - shift * size) / size ** (kind == "mean")
    )
    found, slack = bound_answer(*pair, {kind: name}), 1e-11 * (scale + abs(truth))
    is_inside = found.low - slack <= truth <= found.high + slack
    assert is_inside or not found.guaranteed, (kind, name, truth, found)
    return (
        "proven"
        if found.guaranteed
        else f"inside: {bool(is_inside)}, estimated: {found.reason[:32]}"
    )


@pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
@pytest.mark.parametrize("first", [0, 7])
def test_the_truth_is_in_the_interval(first):
    outcomes = Counter(map(attempt, range(first, first + 7)))
    assert outcomes["proven"] >= 5 and not any("False" in outcome for outcome in outcomes)


if __name__ == "__main__":
    warnings.simplefilter("ignore", polyds.PolydsWarning)
    print(Counter(map(attempt, range(int(sys.argv[1])))))
