"""Paths and the stream function, against flows that are known."""

from functools import cache

import numpy as np
import pytest
from support import METHODS, as_it_is, circle, expect_warnings, lloyd, staggered

import polyds
from polyds import Problem, ProblemError, solve

THROUGH = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0, "name": "outlet"}]
STARTS = np.random.default_rng(0).uniform(0.02, 0.98, (40, 2))


@cache
def thiem():
    centre = [500_000, 5_600_000]
    mesh = polyds.voronoi_mesh(
        circle(*centre, 1000, "far"), 400, wells={"W": {"at": centre, "radius": 0.15}}
    )
    rules = [{"where": "W", "total_flux": 1000}, {"where": "far", "dirichlet": 0}]
    return np.array(centre), solve(mesh, Problem(diffusion=500, boundary=rules), "mixed_full", 4)


def test_travel_times_to_thiems_well_and_back():
    (centre, solution), radii = thiem(), np.array([0.5, 1, 10, 100, 500, 999])
    starts = centre + radii[:, None] * np.column_stack([np.cos(radii), np.sin(radii)])
    paths = solution.trace(starts, porosity=5)
    assert [path.time for path in paths] == pytest.approx(
        5e-3 * np.pi * (radii**2 - 0.15**2), rel=1e-3
    )
    assert {path.end for path in paths} == {"W"}
    for start, path in zip(starts, paths, strict=True):
        assert np.hypot(*(path.points[-1] - centre)) == pytest.approx(0.15, abs=1e-8)
        (back,) = solution.trace(path.points[-1], 5, backward=True, max_time=path.time)
        assert back.points[-1] == pytest.approx(start, abs=1e-3, rel=0) and back.end is None
    assert solution.trace(starts[0], backward=True)[0].end == "far"


@expect_warnings
@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("name", ["lloyd", "squares", "fans"])
def test_a_stagnation_flow(method, name):
    mesh = {
        "lloyd": lloyd(50),
        "squares": polyds.structured_mesh("squares", 4),
        "fans": as_it_is("unsmoothed_256.off"),
    }[name]
    solution = solve(mesh, Problem(exact="(y^2 - x^2)/2"), method, 4 if name == "fans" else 1)
    starts = np.vstack([STARTS, [[0.25, 1], [0.5, 0.5], [0.25, 0]]])
    for (x, y), path in zip(starts, solution.trace(starts, porosity=0.25), strict=True):
        if y > 0:
            assert (path.end, path.time) == ("right", pytest.approx(-np.log(x) / 4, rel=1e-6))
            assert path.points.prod(axis=1) == pytest.approx(x * y, abs=1e-7)
            assert path.points[0] == pytest.approx([x, y], abs=1e-12)
    psi = solution.stream_function(STARTS)
    assert psi == pytest.approx(STARTS.prod(axis=1), abs=1e-7)


@pytest.mark.parametrize("order", [0, 3])
def test_paths_keep_their_stream_function_around_a_hole_and_a_barrier(order):
    mesh = polyds.voronoi_mesh(
        {"difference": [{"rectangle": [0, 0, 1, 1]}, circle(0.3, 0.5, 0.15)]},
        150,
        barriers={"wall": [[0.7, 1], [0.7, 0.4]]},
        regions={"lens": circle(0.75, 0.2, 0.1)},
    )
    problem = Problem(diffusion={"lens": 30, "default": 1}, boundary=THROUGH)
    solution = solve(polyds.refine(mesh, [5, 80]), problem, "mixed_full", order)
    starts = np.column_stack([np.zeros(41), np.linspace(0, 1, 41)])[:-1]
    discharge, paths = solution.boundary_flux("outlet"), solution.trace(starts)
    assert {path.end for path in paths} == {"outlet"}
    assert solution.stream_function([[0.5, 0], [0.5, 1]]) == pytest.approx([0, discharge], abs=1e-9)
    ends = np.array([path.points[-1] for path in paths])
    assert solution.stream_function(ends) == pytest.approx(
        solution.stream_function(starts), abs=(2e-2 if order == 0 else 1e-4) * discharge
    )


def test_porosity_by_region():
    mesh = polyds.voronoi_mesh(cells=30, regions={"sand": {"rectangle": [0, 0, 0.4, 1]}})
    solution = solve(mesh, Problem(boundary=THROUGH), "mixed_full", 1)
    (path,) = solution.trace([0, 0.3], porosity={"sand": 0.3, "default": "x"})
    assert path.time == pytest.approx(0.12 + 0.42, rel=1e-8)


@pytest.mark.parametrize(("level", "end"), [(-1, "river"), (0.4, "outlet")])
def test_a_river_takes_a_path_only_if_both_banks_flow_in(level, end):
    mesh = polyds.voronoi_mesh(cells=30, inner_lines={"river": [[0.5, 0], [0.5, 1]]})
    problem = Problem(boundary=[{"where": "river", "dirichlet": level}, *THROUGH])
    assert solve(mesh, problem, "mixed_full", 1).trace([0.1, 0.5])[0].end == end


def test_paths_that_never_leave():
    sink = Problem(point_sources={"pump": {"at": [0.4, 0.4], "rate": -1}})
    assert solve(lloyd(50), sink, "mixed_full", 0).trace([0.1, 0.5])[0].end == "pump"
    (path,) = solve(lloyd(50), Problem(exact="-(x - 0.5)^2 - (y - 0.5)^2"), "mixed_full", 1).trace(
        [0.1, 0.2], backward=True
    )
    assert path.end is None and path.points[-1] == pytest.approx([0.5, 0.5], abs=1e-6)
    (still,) = solve(lloyd(50), Problem(), "mixed_full", 1).trace([0.1, 0.2])
    assert (still.end, still.time) == (None, 0)
    whirl = Problem(exact=1, velocity=["0.5 - y", "x - 0.5"])
    (loop,) = solve(lloyd(50), whirl, "mixed_full", 1).trace([0.7, 0.5])
    assert loop.end is None and np.hypot(*(loop.points - 0.5).T) == pytest.approx(0.2, abs=1e-6)


def test_recharge_is_traced_back_to_the_divide_at_a_wall():
    problem = Problem(source=1, boundary={"where": "right", "dirichlet": 0})
    for path in solve(lloyd(50), problem, "mixed_full", 3).trace(STARTS, backward=True):
        assert path.end is None and np.isfinite(path.time)
        assert path.points[-1] == pytest.approx([0, path.points[0, 1]], abs=1e-5)


def test_what_is_refused():
    flow = solve(staggered(3), Problem(boundary=THROUGH), "mixed_full", 1)
    for call, message in [
        (lambda: flow.trace([[2, 2]]), r"the start \(2, 2\) is outside"),
        (lambda: flow.trace([1, 2, 3]), "expected starts"),
        (lambda: flow.trace(STARTS, porosity=0), "porosity: is not positive"),
        (lambda: solve(staggered(3), Problem()).trace(STARTS), "needs a mixed"),
        (
            lambda: polyds.evolve(staggered(2), Problem(), [1], "mixed_full")[0].trace(STARTS),
            "steady",
        ),
        (
            lambda: solve(staggered(3), Problem(source=1), "mixed_full").stream_function(STARTS),
            "source",
        ),
        (lambda: thiem()[1].stream_function(STARTS), "a well"),
    ]:
        with pytest.raises(ProblemError, match=message):
            call()
