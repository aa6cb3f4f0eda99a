"""How often an estimated `within` holds.

`PYTHONPATH=tests python tests/solvers/test_known_answers.py` runs all the problems. A number after
it gives other meshes, orders and accuracies, and further words select problems by name.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
import pytest
from known_answers import KNOWN

import polyds

QUICK = [
    "end of a Dirichlet edge",
    "chequers",
    "point source, a point",
    "two peaks",
    "convection, a flux",
    "Bratu",
    "sudden start, the mean",
    "NAFEMS T3",
]


class Outcome(NamedTuple):
    """The worst true error of any output time, over `within` and over the estimate."""

    converged: bool
    of_within: float
    of_estimate: float
    unknowns: int
    solves: int


def attempt(name, variant=0):
    known = KNOWN[name]
    order, within = known.order, known.within
    if variant:
        rng = np.random.default_rng([variant, list(KNOWN).index(name)])
        order, within = order + int(rng.integers(2)), within * 10 ** rng.uniform(-0.5, 1.5)
    mesh = polyds.voronoi_mesh(**{"cells": 20, "seed": variant} | known.mesh)
    answers = {"answer": known.answer | {"within": within}}
    problem = polyds.Problem(**known.problem)
    result = polyds.adapt(mesh, problem, order, max_cells=5000, answers=answers, times=known.times)
    truths = [known.truth(t) for t in known.times] if known.times else [known.truth]
    found = [answers["answer"] for answers in result.series]
    errors = np.abs(np.subtract([answer.value for answer in found], truths))
    of_estimate = (errors / [answer.high - answer.value for answer in found]).max()
    sizes = result.solution.dofs, len(result.history)
    return Outcome(result.converged, errors.max() / within, of_estimate, *sizes)


@pytest.mark.parametrize("name", QUICK)
def test_the_true_error_is_within(name):
    outcome = attempt(name)
    assert outcome.converged and outcome.of_within <= 1


def main(variant="0", *words):
    outcomes = []
    print(f"{'':30} error/within  error/estimate  unknowns  solves  seconds")
    for name in KNOWN:
        if not words or any(word in name for word in words):
            start = time.process_time()
            outcomes.append(own := attempt(name, int(variant)))
            figures = (
                f"{own.of_within:12.3f} {own.of_estimate:15.3f} {own.unknowns:9} {own.solves:7}"
            )
            seconds, end = time.process_time() - start, "" if own.converged else "  stopped short"
            print(f"{name:30} {figures} {seconds:8.1f}{end}", flush=True)
    converged, of_within, of_estimate = np.array(outcomes).T[:3]
    print(
        f"Of {len(outcomes)}, {converged.sum():.0f} converged and {(of_within <= 1).sum()} are "
        f"within. The error is at most {of_within.max():.2f} of `within`, and at the median "
        f"{np.median(of_estimate):.2f} of its estimate."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
