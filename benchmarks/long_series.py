"""The CPU time of a run beside a river whose stage is logged daily: python long_series.py 1 10."""

import sys
import time

import numpy as np

import polyds


def seconds(mesh, days, tolerance):
    t = np.arange(days + 1.0)
    stage = np.sin(2 * np.pi * t / 365) + 0.2 * np.random.default_rng(0).standard_normal(len(t))
    problem = polyds.Problem(
        diffusion=500,
        storage=0.1,
        initial=stage[0],
        boundary={"where": "left", "dirichlet": "stage(t)"},
        functions={"stage": {"points": np.column_stack([t, stage])}},
    )
    start = time.process_time()
    polyds.evolve(mesh, problem, [days], tolerance=tolerance)
    return time.process_time() - start


if __name__ == "__main__":
    aquifer = polyds.voronoi_mesh({"rectangle": [0, 0, 1000, 1000]}, 100)
    seconds(aquifer, 3, 1e-3)  # Loads the kernels.
    for years in map(int, sys.argv[1:]):
        print(f"{years} years: {seconds(aquifer, 365 * years, 1e-3):.1f} s")
