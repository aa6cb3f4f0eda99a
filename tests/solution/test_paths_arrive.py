"""Paths along edges, through vertices and into point sinks, against flows that are known.

`POLYDS_DRAWS=500 pytest tests/solution/test_paths_arrive.py` makes more draws than the usual few.
"""

import os
from collections import Counter
from itertools import product

import numpy as np
import pytest
from support import METHODS, circle, expect_warnings, lloyd

import polyds
from polyds import Problem, solve, structured_mesh
from polyds.errors import PolydsWarning

DRAWS = int(os.environ.get("POLYDS_DRAWS", 12))
KINDS = ["squares", "triangles", "staggered", "voronoi"]
SIDES = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}


def across(high=1, low=0):
    return [{"where": "left", "dirichlet": high}, {"where": "right", "dirichlet": low}]


class Square:
    """A mesh of the unit square, maybe refined, which is then turned, scaled and moved."""

    def __init__(self, random, kind, n):
        if kind == "voronoi":
            unit = polyds.voronoi_mesh(cells=n * n, seed=int(random.integers(1000)), iterations=30)
        else:
            unit = structured_mesh(kind, n)
        if random.random() < 0.3:
            unit = polyds.refine(unit, random.choice(unit.cell_count, 3))
        angle = random.choice([0, np.pi / 4, random.uniform(0, 2 * np.pi)])
        self.unit, self.size = unit, random.choice([1, 300.0])
        self.axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        self.origin = random.choice([0, 1]) * self.size * np.array([1700.3, 18000.7])
        sides = {
            name: unit.edges[(unit.points[unit.edges, axis] == value).all(axis=1)]
            for name, (axis, value) in SIDES.items()
        }
        names = {f"{name}_side": pairs for name, pairs in sides.items()}
        self.mesh = polyds.Mesh(self.place(unit.points), list(unit.cells), boundaries=names)
        self.x, self.y = (
            f"((x - {self.origin[0]})*({a}) + (y - {self.origin[1]})*({b}))/{self.size}"
            for a, b in self.axes
        )

    def place(self, points):
        return self.origin + self.size * points @ self.axes

    def to_unit(self, points):
        return (points - self.origin) @ self.axes.T / self.size

    def starts(self, random):
        """Vertices, points on edges, centroids and any points, in the unit square."""
        unit = self.unit
        kinds = [unit.points, unit.points[unit.edges].mean(axis=1), unit.centroids]
        rim = unit.coordinates(unit.boundary_corners)
        chosen = [random.permutation(points)[:20] for points in [*kinds, rim]]
        return np.vstack([*chosen, random.random((10, 2))])


def reach(starts, directions):
    """How far rays go within the unit square."""
    with np.errstate(all="ignore"):
        ways = ((directions > 0) - starts) / directions
    return np.where(np.abs(directions) > 1e-12, ways, np.inf).min(axis=1)


def is_on_its_side(end, point, slack):
    axis, value = SIDES[end.removesuffix("_side")]
    return abs(point[axis] - value) < slack


@expect_warnings
@pytest.mark.parametrize("seed", range(2 * DRAWS))
def test_uniform_flows(seed):
    random = np.random.default_rng(seed)
    square = Square(random, KINDS[seed % 4], int(random.integers(2, 9)))
    method = random.choice(METHODS[1:])
    order = int(random.integers(method == "mixed_reduced", 5))
    level, diffusion = random.choice([0, 100, 1e5, 1e7]), random.choice([1, 1e-9])
    if random.random() < 0.5:
        direction = np.array([1.0, 0])
        rules = [{"where": "left_side", "dirichlet": level + 1}]
        rules.append({"where": "right_side", "dirichlet": level})
    else:
        # Every side is open, also those that the flow runs along.
        angle = random.choice([0, np.pi / 2, np.pi / 4, -np.pi / 4, np.arctan(2), random.random()])
        direction = np.array([np.cos(angle), np.sin(angle)])
        p = f"{level} - ({direction[0]})*{square.x} - ({direction[1]})*{square.y}"
        rules = [{"where": f"{name}_side", "dirichlet": p} for name in SIDES]
    flow = solve(square.mesh, Problem(diffusion=diffusion, boundary=rules), method, order)
    starts = square.starts(random)
    for sign in (1, -1):
        ways = reach(starts, sign * direction[None])
        paths = flow.trace(square.place(starts), 0.3, backward=sign < 0)
        for start, way, path in zip(starts, ways, paths, strict=True):
            end = square.to_unit(path.points[-1])
            assert end == pytest.approx(start + sign * way * direction, abs=1e-4), start
            assert path.end and is_on_its_side(path.end, end, 1e-8), start
            time = path.time * diffusion / (0.3 * square.size**2)
            assert time == pytest.approx(way, rel=1e-4, abs=1e-6), start


class RadialFlow:
    """The source is at a vertex, on an edge, at a centroid or anywhere; its flux is 1 / (2π r).

    Attributes:
        inward, outward: the paths from `starts`, which are at `radii` from the source.
        cell: the size of the cells at the source.
    """

    def __init__(self, seed, n, methods):
        random = np.random.default_rng([seed, n])
        self.square = square = Square(random, KINDS[seed % 4], n)
        method, self.order = methods[seed // 4 % len(methods)]
        places = square.starts(random)
        self.centre = centre = random.choice(places[np.abs(places - 0.5).max(axis=1) < 0.3])
        sign, level = random.choice([-1, 1]), random.choice([0, 100, 1e5])
        radius = f"hypot({square.x} - {centre[0]}, {square.y} - {centre[1]})"
        p = f"{level} - ({sign})*log({radius})/(2*pi)"
        problem = Problem(
            boundary=[{"where": f"{name}_side", "dirichlet": p} for name in SIDES],
            point_sources={"S": {"at": square.place(centre), "rate": sign}},
        )
        flow, self.starts = solve(square.mesh, problem, method, self.order), square.starts(random)
        self.radii, unit = np.hypot(*(self.starts - centre).T), square.unit
        self.cell = unit.diameters[np.hypot(*(unit.centroids - centre).T) < 1.5 / n].max()
        self.inward = flow.trace(square.place(self.starts), backward=sign > 0)
        self.outward = flow.trace(square.place(self.starts), backward=sign < 0)

    def assert_ends(self):
        for start, inward, outward in zip(self.starts, self.inward, self.outward, strict=True):
            assert inward.end == "S", start
            assert self.square.to_unit(inward.points[-1]) == pytest.approx(self.centre, abs=1e-9)
            end = self.square.to_unit(outward.points[-1])
            assert outward.end and is_on_its_side(outward.end, end, 1e-8), start


@expect_warnings
@pytest.mark.parametrize("seed", range(3 * DRAWS))
def test_radial_flows_end_where_they_should(seed):
    methods = [("mixed_full", 0), *product(METHODS[1:], range(1, 5))]
    flow = RadialFlow(seed, 12, methods)
    flow.assert_ends()


@expect_warnings
@pytest.mark.parametrize("seed", range(DRAWS))
def test_the_times_of_radial_flows(seed):
    """With lower orders, the solved flux itself is off by more than 1e-3 on these meshes."""
    flow = RadialFlow(seed, 24, [("mixed_full", 2), *product(METHODS[1:], (3, 4))])
    flow.assert_ends()
    square, radii = flow.square, flow.radii
    inward, outward = (
        np.array([path.time for path in paths]) / square.size**2
        for paths in (flow.inward, flow.outward)
    )
    assert inward == pytest.approx(np.pi * radii**2, abs=np.pi * flow.cell**2)

    far = np.flatnonzero(radii > 6 * flow.cell)
    directions = (flow.starts[far] - flow.centre) / radii[far, None]
    ways = reach(flow.starts[far], directions)
    ends = square.to_unit(np.array([flow.outward[k].points[-1] for k in far]))
    assert ends == pytest.approx(flow.starts[far] + ways[:, None] * directions, abs=1e-3)
    times = np.pi * ways * (2 * radii[far] + ways)
    assert outward[far] == pytest.approx(times, rel=1e-3, abs=1e-8)


@pytest.mark.parametrize("level", [100, 1e8])
def test_a_path_along_edges_at_a_large_level(level):
    problem = Problem(boundary=across(level + 1, level))
    flow = solve(structured_mesh("squares", 4), problem, "mixed_full", 2)
    for path in flow.trace([[0, 0], [0, 0.5], [0, 0.625], [0, 1]]):
        assert (path.end, path.time) == ("right", pytest.approx(1, rel=1e-4))


@pytest.mark.parametrize("order", [0, 1, 2, 3])
@pytest.mark.parametrize("rate", [-1, 1])
def test_the_time_to_a_point_source_in_a_disc(order, rate):
    mesh = polyds.voronoi_mesh(circle(0, 0, 1), 100)
    problem = Problem(point_sources={"S": {"at": [0, 0], "rate": rate}})
    flow = solve(mesh, problem, "mixed_full", order)
    far, there = flow.trace([[0.8, 0], [0, 0]], backward=rate > 0)
    # The rate is 1, so the time in the cell is its area.
    assert (far.end, far.time) == (
        "S",
        pytest.approx(np.pi * 0.64, abs=(4 if order < 2 else 1) * np.pi / 100),
    )
    assert (there.end, there.time) == ("S", pytest.approx(0, abs=1e-12))
    (early,) = flow.trace([0.8, 0], backward=rate > 0, max_time=far.time - 1e-4)
    assert early.end is None and early.time == pytest.approx(far.time - 1e-4)
    (out,) = flow.trace([0, 0], backward=rate < 0)
    assert np.hypot(*out.points[-1]) == pytest.approx(1) and out.time == pytest.approx(
        np.pi, rel=0.1
    )


@pytest.mark.parametrize(("method", "order"), [("mixed_full", 4), ("ds", 5)])
def test_a_point_source_leaves_no_ripples_at_a_high_order(method, order):
    rule = {"where": "all", "dirichlet": "-log(hypot(x - 0.5, y - 0.5))/(2*pi)"}
    problem = Problem(point_sources={"S": {"at": [0.5, 0.5], "rate": 1}}, boundary=rule)
    angles = np.linspace(0, 2 * np.pi, 100)
    arms = np.column_stack([np.cos(angles), np.sin(angles)])
    u = solve(lloyd(100), problem, method, order).u(0.5 + 0.45 * arms)
    assert u * 2 * np.pi * 0.45 == pytest.approx(arms, abs=1e-3)


def test_a_weak_sink_between_two_levels():
    problem = Problem(boundary=across(), point_sources={"S": {"at": [0.5, 0.5], "rate": -0.05}})
    y = (np.arange(400) + 0.5) / 400
    paths = solve(lloyd(100), problem, "mixed_full", 2).trace(np.c_[0 * y, y])
    ends = Counter(path.end for path in paths)
    assert set(ends) == {"S", "right"} and abs(ends["S"] - 20) <= 1


@pytest.mark.filterwarnings("ignore:.*the flux has ripples")
@pytest.mark.parametrize(
    ("method", "order"),
    [("mixed_full", 0), ("mixed_reduced", 1), ("mixed_full", 2), ("mixed_full", 4)],
)
@pytest.mark.parametrize("at", [[0.5, 0.5], [0.45, 0.5], [0.53, 0.46], [0.5, 0]])
@pytest.mark.parametrize("kind", ["squares", "voronoi"])
def test_a_weak_sink_catches_its_share(kind, at, method, order):
    mesh = lloyd(100) if kind == "voronoi" else structured_mesh(kind, 10)
    y = (np.arange(400) + 0.5) / 400
    # The inflow is even, so each path carries 1/400. A source is traced against the flow.
    for sign in (1, -1):
        problem = Problem(
            boundary=[{"where": "left", "flux": -sign}, {"where": "right", "dirichlet": 0}],
            point_sources={"S": {"at": at, "rate": -0.05 * sign}},
        )
        paths = solve(mesh, problem, method, order).trace(np.c_[0 * y, y], backward=sign < 0)
        ends = np.array([path.end for path in paths])
        assert set(ends) == {"S", "right"} and abs(np.sum(ends == "S") - 20) <= 1
        assert y[ends == "S"].mean() == pytest.approx(max(at[1], 0.025), abs=0.02)


@pytest.mark.parametrize("order", [0, 2, 3])
@pytest.mark.parametrize("kind", ["squares", "triangles"])
def test_paths_along_the_walls_from_a_source_in_a_corner_to_a_sink_in_another(kind, order):
    wells = {"in": {"at": [0, 0], "rate": 1}, "out": {"at": [1, 1], "rate": -1}}
    problem = Problem(boundary={"where": "all", "flux": 0}, point_sources=wells)
    flow = solve(structured_mesh(kind, 8 if order else 32), problem, "mixed_full", order)
    starts = [[0.5, 0.5], [1, 0.5], [0.5, 1], [0.25, 0.75]]
    assert {path.end for path in flow.trace(starts)} == {"out"}
    assert {path.end for path in flow.trace(1 - np.array(starts), backward=True)} == {"in"}
    # The breakthrough of a five-spot pattern comes when 71.8% of it is swept.
    assert flow.trace([0.5, 0.5])[0].time == pytest.approx(0.718 / 2, abs=1 / 64)


@pytest.mark.parametrize("at", [[0.97, 0.1], [0.41, 0.05], [0.05, 0.7]])
def test_a_sink_beside_a_curved_wall_takes_all_the_flow(at):
    mesh = polyds.voronoi_mesh({"difference": [circle(0, 0, 1), circle(0, 0, 0.4)]}, 60)
    wells = {"in": {"at": [-0.7, 0], "rate": 1}, "out": {"at": at, "rate": -1}}
    problem = Problem(boundary={"where": "all", "flux": 0}, point_sources=wells)
    flow = solve(polyds.refine(mesh, [3, 30]), problem, "mixed_full", 2)
    starts = [[0, r] for r in (-0.99, -0.7, -0.41, 0.41, 0.99)]
    assert {path.end for path in flow.trace(starts, backward=True)} == {"in"}
    assert {path.end for path in flow.trace(starts)} == {"out"}
    # A path on a wall leads to the point where the flow parts, and only errors carry it on.
    for path in flow.trace([[0, r] for r in (-1, -0.4, 0.4, 1)], backward=True):
        x, y = path.points[-1]
        assert path.end == "in" or (x < 0 and abs(y) < 0.05)


def test_sinks_in_one_cell_catch_their_share_together():
    wells = {"A": {"at": [0.5, 0.45], "rate": -0.1}, "B": {"at": [0.5, 0.55], "rate": -0.1}}
    rules = [{"where": "left", "flux": -1}, {"where": "right", "dirichlet": 0}]
    problem = Problem(boundary=rules, point_sources=wells)
    flow = solve(structured_mesh("squares", 5), problem, "mixed_full", 2)
    with pytest.warns(PolydsWarning, match="A, B lie in one cell"):
        paths = flow.trace([[0, (k + 0.5) / 100] for k in range(100)])
    assert Counter(path.end for path in paths) == {"A": 10, "B": 10, "right": 80}


@pytest.mark.parametrize("contrast", [0.01, 100])
def test_no_path_is_trapped_on_a_curved_interface(contrast):
    """At order 0, the two cells of such an edge agree only in the whole flow through it."""
    mesh = polyds.voronoi_mesh(
        cells=20, seed=22, iterations=20, regions={"a": circle(0.5, 0.5, 0.2)}
    )
    problem = Problem(diffusion={"a": contrast, "default": 1}, boundary=across())
    y = (np.arange(400) + 0.5) / 400
    paths = solve(mesh, problem, "mixed_full", 0).trace(np.c_[0 * y, y])
    assert {path.end for path in paths} == {"right"}
    # Paths of a steady flow do not cross or merge.
    assert (np.diff([path.points[-1, 1] for path in paths]) > 1e-4).all()
