"""Attempts to falsify the guarantee with lines and in bodies of revolution.

Run it with a number of draws, as in `PYTHONPATH=tests python tests/solution/test_random_sections.py
500`, for the share that is proven.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pytest
import sympy
from support import circle, expect_warnings

import polyds
from polyds import Problem, bound_answer, error_bound, solve

X, Y = sympy.symbols("x y")
KINDS = ["resistance_across", "conductance_along", None]


def beyond_the_line(p, frame, kind, value, contrast, is_axisymmetric):
    """The p on the far side that meets the line's condition, if D is `contrast` times as great.

    `frame` has the distance from the line, and the nearest point on it with its normal.
    """
    distance, nearest, (nx, ny), curvature = frame
    a, b = sympy.symbols("a b")

    def along(f):
        return b * f.diff(X) - a * f.diff(Y) + curvature * (b * f.diff(a) - a * f.diff(b))

    slope, jump = a * p.diff(X) + b * p.diff(Y), 0
    kink = (1 / contrast - 1) * slope
    if kind == "resistance_across":
        jump = value * slope
    elif kind == "conductance_along":
        flow = -value * along(p)
        kink += (along(flow) + int(is_axisymmetric) * b * flow / X) / contrast
    on_line = {X: nearest[0], Y: nearest[1], a: nx, b: ny}
    if is_axisymmetric and curvature:
        # On a sphere, x = a / curvature, which cancels the 1/x.
        kink = sympy.expand(kink.subs(X, a / curvature))
    elif is_axisymmetric:
        kink = sympy.expand(kink.subs({a: nx, b: ny}))
    jump, kink = (sympy.sympify(f).subs(on_line, simultaneous=True) for f in (jump, kink))
    return p + jump + distance * kink


def manufactured(seed):
    """A mesh with a straight or a round line between two regions, and a problem with an `exact`."""
    rng, kind = np.random.default_rng([seed, 26]), KINDS[seed % 3]
    is_axisymmetric, shape = kind is None or bool(rng.integers(2)), rng.integers(3)
    left = (
        float(rng.choice([0, 0, 1e-5, 1e-2, 1])) if shape < 2 else 0.0 if is_axisymmetric else -1.0
    )
    at, right = sympy.Rational(int(rng.integers(30, 70)), 100), max(left, 0) + 1
    if shape == 0:
        near, frame = {"rectangle": [left, -1, right, float(at)]}, (Y - at, (X, at), (0, 1), 0)
    elif shape == 1:
        at += int(left)
        near, frame = {"rectangle": [left, -1, float(at), 1]}, (X - at, (at, Y), (1, 0), 0)
    else:
        r = sympy.sqrt(X**2 + Y**2)
        near, frame = (
            circle(0, 0, float(at)),
            (r - at, (at * X / r, at * Y / r), (X / r, Y / r), 1 / at),
        )
    keys = {"regions": {"near": near}, "iterations": int(rng.choice([1, 10])), "seed": seed}
    mesh = polyds.voronoi_mesh(
        {"rectangle": [left, -1, right, 1]}, int(rng.integers(12, 50)), **keys
    )

    c = rng.uniform(-1, 1, 5).round(2)
    p = c[0] * Y + c[1] * X**2 + c[2] * X**2 * Y + c[3] * Y**3
    if shape < 2:
        p += c[4] * sympy.sin(3 * Y) * sympy.exp(-(X**2))
    if left > 0:
        p += c[4] * X * Y
    scale, contrast, value = (10 ** rng.uniform([-2, -2, -4], [2, 2, 3])).round(6).tolist()
    value *= 1 + int(rng.integers(2)) * Y**2
    beyond = beyond_the_line(p, frame, kind, value, contrast, is_axisymmetric)
    robin = {"coefficient": scale * 10.0 ** rng.integers(-2, 3), "value": "exact"}
    choices = [("dirichlet", "exact"), ("flux", "exact"), ("robin", robin)]
    # A conductive line ends on the first of these.
    held, other = (["top", "bottom"], "all") if shape == 1 else (["left", "right"], "all")
    held = held[1:] if is_axisymmetric and left == 0 and shape != 1 else held
    rules = [dict([("where", held), choices[2 * int(rng.integers(2)) * (kind != KINDS[1])]])]
    rules.append(dict([("where", other), choices[rng.integers(3)]]))
    if kind:
        given = value * (scale if kind == "conductance_along" else 1 / scale)
        rules.append({"where": {"between": ["near", "default"]}, kind: str(given)})
    return mesh, Problem(
        exact={"near": str(p), "default": str(beyond)},
        diffusion={"near": scale, "default": scale * contrast},
        reaction=scale * float(rng.choice([0, 0, 1, 100])),
        boundary=rules,
        axisymmetric=is_axisymmetric,
    )


def pair(mesh, problem, rng):
    order, method = int(rng.integers(1, 5)), str(rng.choice(["mixed_full", "mixed_reduced"]))
    other = max(order + int(rng.integers(-1, 2)), int(method == "mixed_reduced"))
    return solve(mesh, problem, "ds", order), solve(mesh, problem, method, other)


def bound_holds(seed):
    bound = error_bound(*pair(*manufactured(seed), np.random.default_rng(seed)))
    assert bound.total >= bound.error or not bound.guaranteed, (seed, bound.total, bound.error)
    if not bound.guaranteed:
        return f"bound: estimated, since {bound.reason[:40]}"
    return "bound: proven" + ", but over 10 times the error" * bool(bound.total > 10 * bound.error)


def interval_holds(seed):
    """Lines cross, branch and end anywhere. A fine interval stands for the truth."""
    rng = np.random.default_rng([seed, 27])
    ends = rng.uniform(0.1, 0.9, (3, 2, 2)).round(2)
    ends[0, 0, 0], ends[1, 0, 1], ends[2, 0] = 0, 1, ends[0, 1]
    lines = {f"line{k}": own.tolist() for k, own in enumerate(ends)}
    keys = {"inner_lines": lines, "regions": {"core": circle(0.5, 0.5, 0.2)}, "iterations": 10}
    mesh = polyds.voronoi_mesh(None, 30, seed=seed, **keys)
    rules = [{"where": "top", "dirichlet": "1 + x^2"}, {"where": "right", "flux": "y"}]
    rules.append({"where": "bottom", "robin": {"coefficient": 3, "value": 0}})
    for where in [*lines, {"between": ["core", "default"]}]:
        rules.append({"where": where, KINDS[rng.integers(2)]: 10 ** rng.uniform(-3, 2)})
    problem = Problem(
        boundary=rules,
        source={"core": rng.uniform(-9, 9), "default": 0},
        diffusion={"core": 10 ** rng.uniform(-2, 2), "default": 1},
        axisymmetric=bool(rng.integers(2)),
    )
    answers = [{"flux": "top"}, {"flux": "bottom"}, {"mean": "core"}]
    answers += [{"mean": r["where"]} for r in rules[3:6] if "conductance_along" in r]
    answer = answers[rng.integers(len(answers))]
    coarse = bound_answer(*pair(mesh, problem, rng), answer)
    within = (coarse.high - coarse.low) / 50
    fine = polyds.adapt(
        mesh, problem, 4, max_cells=1500, answers={"a": answer | {"within": within}}
    )
    truth = fine.answers["a"]
    if not (coarse.guaranteed and truth.guaranteed):
        return f"interval: estimated, since {(coarse.reason or truth.reason)[:40]}"
    assert coarse.low <= truth.high and truth.low <= coarse.high, (seed, answer, coarse, truth)
    return "interval: proven" + ", but the fine one is wide" * (not fine.converged)


@expect_warnings
@pytest.mark.parametrize("first", [0, 6])
def test_the_bound_is_over_the_error(first):
    outcomes = list(map(bound_holds, range(first, first + 6)))
    assert sum("proven" in outcome for outcome in outcomes) >= 5


@expect_warnings
def test_a_coarse_interval_meets_a_fine_one():
    assert list(map(interval_holds, range(3))).count("interval: proven") >= 2


if __name__ == "__main__":
    warnings.simplefilter("ignore", polyds.PolydsWarning)
    count = int(sys.argv[1])
    print(Counter(map(bound_holds, range(count))), Counter(map(interval_holds, range(count // 4))))
