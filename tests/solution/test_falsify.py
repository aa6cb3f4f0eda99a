"""Attempts to falsify the guarantee, on drawn problems whose solutions are known in closed form.

Run this file with a number of draws, as in `python tests/solution/test_falsify.py 2000`, for the
share that is proven.
"""

import sys
import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pytest
import shapely
from scipy.fft import dct

import polyds
from polyds import Problem
from polyds.problem.fields import Places

FORMS = ["regions", "raster", "followed raster", "formula", "traced", "opaque", "source", "window"]
TABLES = ["diffusion", "source", "dirichlet"]


@dataclass
class Case:
    """D depends on x alone, and jumps only at `breaks`.

    `error` takes the ds solution and its ∇p at points with weights, and gives the energy error.
    """

    mesh: object
    keys: dict
    breaks: np.ndarray
    diffusion: object
    error: object
    norm: float
    discharge: float | None = None
    about: dict = field(default_factory=dict)


def draw_mesh(rng, **keys):
    if not keys and rng.random() < 0.5:
        return polyds.structured_mesh(
            str(rng.choice(["squares", "triangles"])), int(rng.integers(2, 5))
        )
    cells, seed = int(rng.integers(6, 20)), int(rng.integers(1000))
    return polyds.voronoi_mesh(cells=cells, iterations=5, seed=seed, **keys)


def draw_layers(form, rng):
    """The breaks from 0 to 1, and a factor for each layer."""
    if "raster" in form:
        count = int(rng.integers(2, 5 if form == "followed raster" else 30))
        breaks = np.linspace(0, 1, count + 1)
    elif form == "regions":
        breaks = np.array([0, rng.uniform(0.2, 0.4), rng.uniform(0.6, 0.8), 1])
    else:
        # A layer may lie right on a line of a grid, and be far too thin for any sample to meet.
        middle, width = rng.choice([0.5, rng.uniform(0.1, 0.9)]), 10 ** rng.uniform(-11, -1)
        breaks = np.array([0, middle - width, middle + width, 1])
    size = rng.choice([1e-6, 1e-2, 1, 3, 8 if form == "regions" else 5])
    factors = 10 ** (size * rng.uniform(-1, 1, len(breaks) - 1))
    if len(breaks) == 4 and rng.random() < 0.7:
        factors[2] = factors[0]
    return breaks, factors


def as_given(form, breaks, values):
    """A coefficient that has these values between the breaks."""
    if "raster" in form:
        return {"raster": [values.tolist()], "extent": [0, 1, 0, 1]}
    (low, high), (a, b, c) = breaks[1:3].tolist(), values.tolist()
    return {
        "regions": {"left": a, "middle": b, "default": c},
        "traced": lambda x, y: np.where(x < low, a, np.where(x < high, b, c)),
        "opaque": lambda x, y: values[np.searchsorted(breaks[1:3], x)],
    }.get(form, f"where(x < {low!r}, {a!r}, where(x < {high!r}, {b!r}, {c!r}))")


def layers_in_series(form, rng):
    """−(D p′)′ = f between two levels, of which the right one may lie behind a film."""
    breaks, factors = draw_layers(form, rng)
    scale, drop = 10 ** rng.uniform([-12, -2], [3, 2])
    offset = rng.choice([0, 0, 300, 10 ** rng.uniform(3, 12)]) * drop
    drop = (offset + drop) - offset
    d, f, widths = scale * factors, 0 * factors, np.diff(breaks)
    keys = {"diffusion": as_given(form, breaks, d)}
    if form == "source":
        d = scale + 0 * factors
        f[1] = scale * drop * factors[1] * rng.choice([1, 1 / widths[1]])
        keys = {"diffusion": scale, "source": as_given(form, breaks, f)}
    resistance = (widths / d).sum()
    film = rng.choice([0, resistance * 10 ** rng.uniform(-2, 2)])
    added = np.append(0, np.cumsum(f * widths))
    lost = ((added[:-1] + f * widths / 2) * widths / d).sum() + added[-1] * film
    inflow = (drop - lost) / (resistance + film)
    right = {"robin": {"coefficient": 1 / film, "value": offset}} if film else {"dirichlet": offset}
    keys["boundary"] = [{"where": "left", "dirichlet": offset + drop}, {"where": "right", **right}]

    def diffusion(x):
        return d[np.searchsorted(breaks[1:-1], x)]

    def error(solution, x, gradient, weights):
        gradient[0] += (inflow + np.interp(x, breaks, added)) / diffusion(x)
        squared = (diffusion(x) * gradient**2 * weights).sum()
        if film:
            y, dy = along_side(solution.mesh, 1, 0, 1)
            gaps = solution.p(np.c_[1 + 0 * y, y]) - offset - (inflow + added[-1]) * film
            squared += gaps**2 @ dy / film
        return np.sqrt(squared)

    ends = inflow + added
    norm = np.sqrt(((ends[:-1] ** 2 + ends[:-1] * ends[1:] + ends[1:] ** 2) / 3 * widths / d).sum())
    if form == "regions":
        boxes = [{"rectangle": [a, 0, b, 1]} for a, b in (breaks[:2], breaks[1:3])]
        mesh = draw_mesh(rng, regions=dict(zip(["left", "middle"], boxes, strict=True)))
    elif form == "followed raster":
        mesh = polyds.structured_mesh("squares", len(d))
    else:
        mesh = draw_mesh(rng)
    discharge = None if form == "source" else inflow
    about = {"breaks": breaks, "d": d, "f": f, "offset": offset, "drop": drop, "film": film}
    return Case(mesh, keys, breaks, diffusion, error, norm, discharge, about)


def window(rng):
    """A unit inflow through part of the left side, with p = 0 on the right, by Fourier's series."""
    low = float(rng.uniform(0.05, 0.6))
    high = low + float(10 ** rng.uniform(-3, -0.5))
    inside = f"y > {low!r} and y < {high!r}"
    rule = [
        {"where": f"x == 0 and {inside}", "flux": -1},
        {"where": "left", "flux": f"where({inside}, -1, 0)"},
    ][rng.integers(2)]
    k = np.pi * np.arange(1, 200_000)
    modes = 2 * (np.sin(k * high) - np.sin(k * low)) ** 2 * np.tanh(k) / k**3
    energy = (high - low) ** 2 + modes.sum()

    def error(solution, x, gradient, weights):
        y, dy = along_side(solution.mesh, 0, low, high)
        work = solution.p(np.c_[0 * y, y]) @ dy
        return np.sqrt(max(energy - 2 * work + (gradient**2 * weights).sum(), 0))

    keys = {"boundary": [rule, {"where": "right", "dirichlet": 0}]}
    return Case(
        draw_mesh(rng), keys, np.array([0, 1]), np.ones_like, error, energy**0.5, about=rule
    )


def from_points(key, rng):
    """A function with a spike among its points, as D(x), as f(x), or as p(y) on the left side."""
    middle, width = rng.choice([0.5, rng.uniform(0.1, 0.9)]), 10 ** rng.uniform(-8, -1)
    width = max(width, 1e-3) if key == "dirichlet" else width
    points = np.union1d(rng.uniform(0, 1, rng.integers(3)), [0, middle - width, middle + width, 1])
    mesh = draw_mesh(rng)
    if key == "source" and rng.random() < 0.7:
        # A source is seldom proven unless its kinks lie on edges.
        middle, points = 0.5, np.array([0, 0.25, 0.75, 1])
        mesh = polyds.structured_mesh("squares", 4)
    values = 10 ** (rng.choice([0, 1e-3, 0.3]) * rng.uniform(-1, 1, len(points)))
    k = np.searchsorted(points, middle)
    height = 10 ** rng.uniform(-1.5, 1.5) * (rng.choice([1, 1 / width]) if key == "source" else 1)
    points, values = np.insert(points, k, middle), np.insert(values, k, height)
    steps = key != "dirichlet" and rng.random() < 0.3
    keys = {"functions": {"top": {"points": np.c_[points, values], "steps": steps}}}

    def top(x):
        return values[np.searchsorted(points[1:], x)] if steps else np.interp(x, points, values)

    rules = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
    if key == "dirichlet":
        rules[0]["dirichlet"] = "top(y)"
        return _harmonic(top, mesh, keys | {"boundary": rules})
    diffusion, source = (top, np.zeros_like) if key == "diffusion" else (np.ones_like, top)
    breaks = np.unique(np.linspace(points[:-1], points[1:], 1 + (8 if key == "diffusion" else 1)))
    z, dz = gauss(12)

    def added(x):
        """∫ f from 0, by the midpoint rule, which is exact on each piece."""
        ends = np.minimum(points, x[:, None])
        return (np.diff(ends) * source((ends[:, 1:] + ends[:, :-1]) / 2)).sum(axis=1)

    x = (breaks[:-1, None] + np.diff(breaks)[:, None] * z).ravel()
    resistances = np.outer(np.diff(breaks), dz).ravel() / diffusion(x)
    inflow = (1 - added(x) @ resistances) / resistances.sum()

    def error(solution, x, gradient, weights):
        gradient[0] += (inflow + added(x)) / diffusion(x)
        return np.sqrt((diffusion(x) * gradient**2 * weights).sum())

    norm = np.sqrt((inflow + added(x)) ** 2 @ resistances)
    keys |= {key: "top(x)", "boundary": rules}
    discharge = inflow if key == "diffusion" else None
    return Case(mesh, keys, breaks, diffusion, error, norm, discharge, about=keys)


def _harmonic(left, mesh, keys):
    """With p = left(y) at x = 0 and p = 0 at x = 1, by Fourier's series."""
    count = 2**15
    y, k = (np.arange(count) + 0.5) / count, np.pi * np.arange(1, count)
    energies, modes = np.append(1, k / np.tanh(k)), dct(left(y), norm="ortho") / count**0.5
    energy = energies @ modes**2

    def error(solution, x, gradient, weights):
        own = dct(solution.p(np.c_[0 * y, y]), norm="ortho") / count**0.5
        return np.sqrt(energy - 2 * energies @ (modes * own) + (gradient**2 * weights).sum())

    return Case(mesh, keys, np.array([0, 1]), np.ones_like, error, energy**0.5, about=keys)


def gauss(count):
    z, weights = np.polynomial.legendre.leggauss(count)
    return (z + 1) / 2, weights / 2


def along_side(mesh, x, low, high):
    """Gauss points in y and their weights, between the vertices on the side at this x."""
    ends = np.unique(np.clip(mesh.points[mesh.points[:, 0] == x, 1], low, high))
    z, weights = gauss(6)
    return (ends[:-1, None] + np.diff(ends)[:, None] * z).ravel(), np.outer(
        np.diff(ends), weights
    ).ravel()


def true_error(case, solution):
    """On triangles that lie in one layer and one cell, and with ∇p_h from the public u."""
    mesh, (z, weights) = solution.mesh, gauss(7)
    fans = [
        [mesh.centroids[k], *mesh.points[[a, b]]]
        for k, cell in enumerate(mesh.cells)
        for a, b in zip(cell, np.roll(cell, -1), strict=True)
    ]
    strips = shapely.box(case.breaks[:-1], -1, case.breaks[1:], 2)
    parts = shapely.intersection(shapely.polygons(fans)[:, None], strips)
    triangles = np.array(
        [
            (ring[0], ring[k], ring[k + 1])
            for part in parts[shapely.area(parts) > 0]
            for ring in [shapely.get_coordinates(part)]
            for k in range(1, len(ring) - 2)
        ]
    )
    a, b, c = triangles.transpose(1, 0, 2)[..., None, None, :]
    s, t = z[:, None, None], z[None, :, None]
    points = a + s * (b - a) + s * t * (c - b)
    areas = np.abs((b - a)[..., 0] * (c - b)[..., 1] - (b - a)[..., 1] * (c - b)[..., 0])
    areas, points = (areas * np.outer(weights * z, weights)).ravel(), points.reshape(-1, 2)
    x = points[:, 0]
    # u has the D of the solve, which for a raster is one pixel in each cell.
    at = Places(points[:, :1], points[:, 1:], mesh.locator(points))
    solved = solution.problem.on(mesh).diffusion(at).xx[:, 0]
    return case.error(solution, x, -solution.u(points).T / solved, areas)


def attempt(seed):
    """What came of one draw: "proven", "estimate" or "refused". It fails on a false claim."""
    rng, form = np.random.default_rng(seed), FORMS[seed % len(FORMS)]
    return judge(window(rng) if form == "window" else layers_in_series(form, rng), form, rng)


def attempt_with_points(seed):
    rng, key = np.random.default_rng(seed), TABLES[seed % len(TABLES)]
    return judge(from_points(key, rng), "points", rng)


def judge(case, form, rng):
    order, tolerance = int(rng.integers(1, 4)), 10 ** rng.uniform(-6, -0.3)
    max_cells = int(case.mesh.cell_count * rng.choice([1, 1, 1, 3]))
    max_cells += 100 * int(form == "window" and rng.random() < 0.7)
    try:
        result = polyds.adapt(case.mesh, Problem(**case.keys), order, tolerance, max_cells)
    except polyds.SolverError:
        return "refused"
    except polyds.ProblemError as refusal:
        # There was no room for the vertices that a narrow window needs.
        assert "only a part of one" in str(refusal)
        return "refused"
    if not result.bound.guaranteed:
        assert result.bound.reason and "the bound meets" not in result.reason
        return "estimate"
    assert form != "opaque"
    error = true_error(case, result.solution)
    # The error is itself integrated by a rule, which is good to about three digits.
    assert error <= 1.001 * result.bound.total, case.about
    assert not result.converged or error <= 1.001 * tolerance * case.norm, case.about
    if case.discharge is not None:
        low, high = polyds.flux_bounds(result.solution, result.mixed, "right")
        assert low <= case.discharge <= high, case.about
    return "proven"


@pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
@pytest.mark.parametrize("form", FORMS)
def test_no_claim_is_false(form):
    draws = 1 if form == "source" else 3
    outcomes = {attempt(FORMS.index(form) + len(FORMS) * k) for k in range(draws)}
    assert ("proven" in outcomes) == (form not in ("opaque", "source"))


@pytest.mark.filterwarnings("ignore::polyds.PolydsWarning")
@pytest.mark.parametrize("key", TABLES)
def test_no_claim_about_a_function_from_points_is_false(key):
    assert "proven" in {attempt_with_points(TABLES.index(key) + len(TABLES) * k) for k in range(2)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", polyds.PolydsWarning)
    counts = {form: Counter() for form in FORMS}
    for seed in range(int(sys.argv[1])):
        counts[FORMS[seed % len(FORMS)]][attempt(seed)] += 1
    draws = range(int(sys.argv[1]) // 4)
    counts["points"] = Counter(map(attempt_with_points, draws))
    for form, count in {**counts, "all": sum(counts.values(), Counter())}.items():
        print(f"{form}: {dict(count)}")
