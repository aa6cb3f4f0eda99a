"""Random problems with known solutions: the bound against an error that is integrated here."""

import numpy as np
import pytest
from random_problems import random_case

from polyds import Problem, error_bound, solve
from polyds.discrete.switches import with_vertices_at_switches


def gradient(function, x, y, step=2e-4):
    """By central differences of fourth order."""
    weights = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    return np.array(
        [
            sum(w * function(x + i * step * dx, y + i * step * dy) for i, w in weights.items())
            / step
            for dx, dy in np.eye(2)
        ]
    )


def true_error(solution, rules, exact, diffusion, reaction, alpha):
    """With 12 × 12 Gauss points between each cell's centroid and each of its sides."""
    mesh, (z, weights) = solution.mesh, np.polynomial.legendre.leggauss(12)
    corners, s = np.arange(len(mesh.indices)), (z[:, None, None, None] + 1) / 2
    rim, tangents = mesh.side_points(corners, z)
    centres = mesh.centroids[mesh.corner_cells, None]
    arms = rim - centres
    swept = arms[..., 0] * tangents[..., 1] - arms[..., 1] * tangents[..., 0]
    points, areas = centres + s * arms, s[..., 0] * swept * weights * weights[:, None, None] / 2
    x, y = np.moveaxis(points, -1, 0)
    tensor = np.moveaxis(np.array(diffusion(x, y)), (0, 1), (-2, -1))
    slope = np.moveaxis(gradient(exact, x, y, 2e-6), 0, -1)[..., None]
    gap = slope + np.linalg.solve(tensor, solution.u(points)[..., None])
    density = (gap * (tensor @ gap)).sum(axis=(-2, -1))
    squared = ((density + reaction(x, y) * (exact(x, y) - solution.p(points)) ** 2) * areas).sum()

    sides = mesh.corner_edges
    on_line = np.isin(sides, mesh.find_edges(mesh.boundaries.get("line", np.empty((0, 2), int))))
    on_well = np.isin(sides, mesh.find_edges(mesh.boundaries.get("well", np.empty((0, 2), int))))
    banks = np.bincount(sides)[sides]
    outer, left = (
        (banks == 1) & ~on_line & ~on_well,
        mesh.side_points(corners, z[:1] * 0)[0][:, 0, 0] < -0.3,
    )
    for rule, own in zip(rules, [outer & left, outer & ~left, on_line], strict=False):
        if "robin" in rule:
            x, y = np.moveaxis(rim[own], -1, 0)
            gaps = exact(x, y) - solution.p(rim[own] - 1e-9 * arms[own])
            lengths = np.linalg.norm(tangents[own], axis=-1) * weights / banks[own, None]
            squared += (alpha(x, y) * gaps**2 * lengths).sum()
    return np.sqrt(squared)


def bound_and_error(seed):
    mesh, rules, keys, functions = random_case(seed)
    rng, problem = np.random.default_rng([seed, 1]), Problem(boundary=rules, **keys)
    mesh, problem = with_vertices_at_switches(mesh, problem, 10**4)
    order, method = int(rng.integers(1, 5)), str(rng.choice(["mixed_full", "mixed_reduced"]))
    mixed_order = max(order + int(rng.integers(-1, 2)), int(method == "mixed_reduced"))
    solution = solve(mesh, problem, "ds", order)
    bound = error_bound(solution, solve(mesh, problem, method, mixed_order))
    is_finer = mixed_order >= order + (method == "mixed_reduced")
    return bound, true_error(solution, rules, *functions), is_finer


@pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
@pytest.mark.parametrize("seed", range(14))
def test_a_guaranteed_bound_is_not_under_the_error(seed):
    bound, error, is_finer = bound_and_error(seed)
    assert bound.guaranteed, bound.reason
    assert error <= bound.total < (2.5 if is_finer else 20) * error
    assert bound.error == pytest.approx(error, rel=1e-2)
