"""Programs and configs written against a release keep working."""

import interface
import numpy as np
import pytest
from support import DATA

import polyds

RELEASES = sorted(DATA.glob("release_*"))
# The keywords that `read_mesh` and `repair_mesh` pass on, which no signature shows.
REPAIR_STEPS = {
    "weld": True,
    "weld_tolerance": 2e-6,
    "keep_slits": True,
    "drop_unused": True,
    "orient": True,
    "t_junctions": True,
    "short_edge_ratio": 0.01,
    "split": True,
}
ONE_ARGUMENT = (
    "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp log log2 log10 sqrt cbrt erf erfc "
    "abs sign floor ceil heaviside"
)
FORMULAS = [
    *(f"{name}(x/2 + 0.1)" for name in ONE_ARGUMENT.split()),
    *(f"{name}(x + 1, y + 2)" for name in ("atan2", "pow", "hypot", "mod", "min", "max")),
    "acosh(2 + x) + pi*e - x^2 + y**2 % 3 / 4",
    "where(x < 2 and y <= 2 or not x > 2, 1, 2) + (1 if x >= 2 else 3)",
    "piecewise((1, x == 2), (2, y != 2), (3, True))",
]


def needed_keys(fact):
    path, found, keys = fact.partition(" needs only ")
    return (path, set(keys.strip("()").split(", ")) - {""}) if found else None


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_names_arguments_flags_and_keys_only_grow(release):
    released = (release / "interface.txt").read_text(encoding="utf-8").splitlines()
    assert len(released) > 500
    current = set(interface.facts())
    needed = dict(filter(None, map(needed_keys, sorted(current))))
    for fact in set(released) - current:
        # A key that was needed may become optional.
        path, keys = needed_keys(fact) or (None, set())
        assert path in needed and needed[path] <= keys, fact


def test_the_keywords_of_repair():
    mesh = polyds.read_mesh(DATA / "two_squares.off", **REPAIR_STEPS)
    assert polyds.repair_mesh(mesh.points, mesh.cells, **REPAIR_STEPS).cell_count == 2


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_words_of_formulas(formula):
    interpolant = polyds.interpolate(polyds.staggered_mesh(1), formula, 1)
    assert np.isfinite(interpolant.p([0.5, 0.5]))
