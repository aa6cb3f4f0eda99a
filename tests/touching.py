"""Seeded domains whose shapes touch, or miss or overlap by 1e-2 to 1e-6.

`python tests/touching.py 300` meshes and adapts that many, and prints what became of each.
"""

import sys
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyds import MeshError, Problem, SolverError, adapt, voronoi_mesh

SQUARE = {"rectangle": [0, 0, 1, 1]}
ACROSS = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]


def circle(center, radius):
    return {"circle": {"center": [float(x) for x in center], "radius": float(radius)}}


class Place:
    """A point of contact and its frame: one shape lies behind it, the other a gap ahead."""

    def __init__(self, random, gap, on_wall=False):
        self.gap, self.random = gap, random
        self.radius, self.other_radius = random.uniform(0.06, 0.17, 2)
        angle = random.uniform(0, 2 * np.pi)
        if on_wall or random.random() < 0.3:
            angle = random.integers(4) * np.pi / 2
        self.ahead = np.round([np.cos(angle), np.sin(angle)], 15)
        self.aside = self.ahead[::-1] * [-1, 1]
        self.point = random.uniform(0.4, 0.6, 2)
        if on_wall:
            self.point = 0.5 + self.ahead * (0.5 - gap) + self.aside * random.uniform(-0.25, 0.25)

    def at(self, ahead, aside=0.0):
        return (self.point + ahead * self.ahead + aside * self.aside).tolist()

    def behind(self, form):
        r = self.radius
        if form == "circle":
            return circle(self.at(-r), r)
        if form == "corner":
            return [self.at(0), self.at(-1.5 * r, r), self.at(-1.8 * r, -0.7 * r)]
        return [self.at(0, -r), self.at(0, r), self.at(-1.5 * r, r), self.at(-1.5 * r, -r)]

    def beyond(self, form):
        r, gap = self.other_radius, self.gap
        if form == "circle":
            return circle(self.at(gap + r), r)
        if form == "inner circle":
            return circle(self.at(-gap - 0.6 * self.radius), 0.6 * self.radius)
        if form == "twin":
            return circle(self.at(gap - self.radius), self.radius)
        if form == "ring":
            return circle(self.at(-self.radius), self.radius + gap)
        if form == "corner":
            return [self.at(gap), self.at(gap + 1.5 * r, -r), self.at(gap + 1.7 * r, 0.8 * r)]
        if form == "side":
            near, far = gap, gap + r
            return [self.at(near, 1.3 * r), self.at(near, -r), self.at(far, -r), self.at(far, r)]
        if form == "line":
            return [self.at(gap, -1.7 * r), self.at(gap, 1.2 * r)]
        if form == "end":
            return [self.at(gap + 1.6 * r, r), self.at(gap)]
        # A line through the shape behind, with a bend just past its outline.
        return [
            self.at(-2.1 * self.radius, self.random.uniform(-r, r)),
            self.at(gap),
            self.at(r, r),
        ]


AREAS, LINES = ("hole", "region"), ("barrier", "line")
# The form behind and its possible roles, then the same for the form ahead.
KINDS = [
    ("circle", AREAS, "circle", AREAS),
    ("circle", ("region",), "inner circle", AREAS),
    ("circle", ("hole",), "wall", ()),
    ("circle", ("region",), "wall", ()),
    ("circle", AREAS, "line", LINES),
    ("circle", AREAS, "end", LINES),
    ("circle", AREAS, "corner", AREAS),
    ("circle", AREAS, "side", AREAS),
    ("circle", AREAS, "twin", AREAS),
    ("circle", AREAS, "ring", ("region",)),
    ("circle", ("region",), "crossing", LINES),
    ("corner", AREAS, "side", AREAS),
    ("corner", AREAS, "corner", AREAS),
    ("side", AREAS, "side", AREAS),
    ("corner", AREAS, "wall", ()),
    ("side", AREAS, "wall", ()),
    ("side", AREAS, "line", LINES),
    ("side", AREAS, "end", LINES),
    ("line", LINES, "end", LINES),
]


@dataclass(frozen=True)
class Case:
    """`options` are those of `voronoi_mesh`."""

    label: str
    options: dict[str, Any]
    problem: Problem


def case(seed):
    random = np.random.default_rng(seed)
    form, roles, other_form, other_roles = KINDS[seed % len(KINDS)]
    role, other_role = str(random.choice(roles)), str(random.choice(other_roles or ["wall"]))
    sign, size = random.choice([0, 1, -1], p=[0.25, 0.5, 0.25]), 10.0 ** -random.integers(2, 7)
    # A line may not enter a hole, and a region may not vanish in an earlier shape.
    if role == "hole" and other_role in LINES:
        sign = abs(sign)
    gap = size if other_form in ("twin", "ring") else sign * size
    place = Place(random, gap, other_form == "wall")
    first = [place.at(0, -0.3), place.at(0, 0.2)] if form == "line" else place.behind(form)
    shapes = [("a", role, first)]
    if other_form != "wall":
        shapes.insert(other_form != "inner circle", ("b", other_role, place.beyond(other_form)))
    if role == "region" and other_form == "crossing":
        through = [place.at(-random.uniform(0, 0.3), side) for side in (-0.3, 0.3)]
        shapes.append(("c", str(random.choice(LINES)), through))
    hole, region, barrier, line = (
        {name: shape for name, own, shape in shapes if own == wanted} for wanted in AREAS + LINES
    )
    options = {
        "domain": {"difference": [SQUARE, *hole.values()]},
        "cells": int(random.integers(15, 101)),
        "seed": seed,
        "iterations": 30,
        "regions": region,
        "barriers": barrier,
        "inner_lines": line,
    }
    diffusion = {name: float(random.choice([1e-3, 0.1, 10, 1e3])) for name in region}
    problem = Problem(diffusion=diffusion | {"default": 1}, boundary=ACROSS)
    return Case(f"{role} {form}, {other_role} {other_form}, gap {gap:g}", options, problem)


def outcome(seed, order=2, tolerance=3e-2):
    own = case(seed)
    try:
        mesh = voronoi_mesh(**own.options)
        got = adapt(mesh, own.problem, order, tolerance, 20_000)
    except (MeshError, SolverError) as error:
        return f"refused: {error}"
    counts = f"{mesh.cell_count} to {got.history[-1]['cells']} cells"
    return f"converged, {counts}" if got.converged else f"stopped, {counts}: {got.reason}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for number in range(int(sys.argv[1])):
        start = time.process_time()
        text = outcome(number)
        print(f"{number} ({case(number).label}) {time.process_time() - start:.1f} s: {text}")
