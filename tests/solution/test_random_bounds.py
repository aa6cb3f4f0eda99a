"""Random problems with known solutions: the bound against an error that is integrated here."""

import numpy as np
import pytest
from support import circle

import polyds
from polyds import Problem, error_bound, solve
from polyds.discrete.switches import with_vertices_at_switches

SQUARE = {"rectangle": [-1, -1, 1, 1]}
KINDS = ["polygon", "disc", "hole", "inclusion", "river", "barrier", "well"]


def random_mesh(kind, rng):
    radius, keys = rng.uniform(0.25, 0.5), {}
    domain = SQUARE
    if kind == "polygon":
        angles = (np.arange(7) + rng.uniform(-0.25, 0.25, 7)) * 2 * np.pi / 7
        domain = (rng.uniform(0.6, 1.2, 7) * [np.cos(angles), np.sin(angles)]).T.tolist()
    elif kind == "disc":
        domain = circle(0, 0, 1)
    elif kind == "hole":
        domain = {"difference": [SQUARE, circle(0.1, 0, radius)]}
    elif kind == "inclusion":
        keys = {"regions": {"core": circle(0, 0, radius)}}
    elif kind == "river":
        keys = {"inner_lines": {"line": [[0.2, -1], [0.2, 1]]}}
    elif kind == "barrier":
        keys = {"barriers": {"line": [[0, -0.5], [0.2, 0.4]]}}
    else:
        radius = 0.15
        keys = {"wells": {"well": {"at": [0, 0], "radius": radius}}}
    cells, seed = int(rng.integers(10, 40)), int(rng.integers(1000))
    # Grading towards a well takes about 30 cells, and would leave only a few for the rest.
    cells += 30 * (kind == "well")
    return polyds.voronoi_mesh(domain, cells, iterations=10, seed=seed, **keys), radius


def random_case(seed):
    """A mesh and a problem, and p, D, a and the Robin rules' α as NumPy functions."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    mesh, radius = random_mesh(kind, rng)
    k, m, phase = rng.uniform(-3, 3, 3)
    scale, skew, contrast = 10 ** rng.uniform([-2, -2, -2], [2, -0.2, 2])
    strength, film = scale * 10.0 ** rng.choice([-12, -3, 0, 1, 3], 2)
    strength *= rng.integers(2)
    is_round = kind in ("inclusion", "well")

    def exact(x, y):
        wave, ring = np.sin(k * x + m * y + phase), x * x + y * y - radius**2
        if kind == "well":
            return ring * (1 + x * y * ring * wave)
        if kind == "inclusion":
            return ring * wave * np.where(ring < 0, 1 / contrast, 1)
        return wave + x * np.exp(y) + (kind == "river") * np.abs(x - 0.2)

    def diffusion(x, y):
        size = scale * (1 + 0.5 * np.sin(x + y))
        if kind == "inclusion":
            size = size * np.where(x * x + y * y < radius**2, contrast, 1)
        return [[size, size * skew * (not is_round)], [size * skew * (not is_round), size]]

    def reaction(x, y):
        return strength * (x + y) ** 2

    def alpha(x, y):
        return film * (x - y) ** 2

    def random_rule(where):
        robin = {"coefficient": alpha, "value": "exact"}
        name, value = [("dirichlet", "exact"), ("flux", "exact"), ("robin", robin)][rng.integers(3)]
        return {"where": where, name: value}

    rules = [random_rule(where) for where in ["x < -0.3", "all", *["line"] * (kind in KINDS[4:6])]]
    keys = {"exact": exact, "diffusion": diffusion, "reaction": reaction if strength else 0}
    if kind == "inclusion":
        # By region, since a formula's jump along a curve cannot be told from one within a cell.
        p = f"(x^2 + y^2 - {radius**2}) * sin({k}*x + {m}*y + {phase})"
        d = f"{scale} * (1 + 0.5*sin(x + y))"
        keys["exact"] = {"regions": {"core": f"{p} / {contrast}"}, "default": p}
        keys["diffusion"] = {"regions": {"core": f"{d} * {contrast}"}, "default": d}
    if kind == "well":
        rim = radius * np.exp(2j * np.pi * np.arange(64) / 64)
        rate = 4 * np.pi * radius**2 * diffusion(rim.real, rim.imag)[0][0].mean()
        rules.append({"where": "well", "total_flux": rate})
    if not any("dirichlet" in rule for rule in rules) and 0 < max(film, strength) < 1e-6:
        rules[0] = {"where": "x < -0.3", "dirichlet": "exact"}
    return mesh, rules, keys, (exact, diffusion, reaction, alpha)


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
