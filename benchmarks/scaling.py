"""How time and memory grow with the mesh, for the reader, a solve and the whole pipeline."""

import csv
import os
import re
import resource
import subprocess
import sys
from collections import Counter
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import best, once

import polyds

ROOT = Path(__file__).resolve().parents[1]
SIZES = (10_000, 100_000, 1_000_000)
CONFIG = f"""
meshes: {{lloyd: {{generator: voronoi, cells: {list(SIZES)}}}}}
problems: {{sine: {{exact: sin(pi*x)*sin(pi*y)}}}}
studies: {{scale: {{problem: sine, methods: {{ds: 2}}}}}}
"""


def _faulty_off(cells):
    """A brick wall in which no two cells share a point, so that every cell needs every repair."""
    n = round(cells**0.5)
    column, row = np.divmod(np.arange(n * n), n)
    corners = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])
    points = (np.column_stack([column + row % 2 / 2, row])[:, None] + corners).reshape(-1, 2) / n
    lines = [f"OFF\n{len(points)} {n * n} 0", *(f"{x!r} {y!r} 0" for x, y in points.tolist())]
    return "\n".join(lines + [f"4 {i} {i + 1} {i + 2} {i + 3}" for i in range(0, len(points), 4)])


def reading():
    with TemporaryDirectory() as folder:
        for cells in SIZES[:2]:
            mesh = polyds.voronoi_mesh(cells=cells, iterations=5, short_edge_ratio=0)
            for suffix in ("vtu", "off", "mat"):
                polyds.write_mesh(Path(folder, f"{cells}.voronoi.{suffix}"), mesh)
            Path(folder, f"{cells}.bricks.off").write_text(_faulty_off(cells))
        for name in ("voronoi.vtu", "voronoi.off", "voronoi.mat", "bricks.off"):
            reads = (partial(polyds.read_mesh, Path(folder, f"{n}.{name}")) for n in SIZES[:2])
            small, large = best(*reads, repeats=2)
            print(
                f"read_mesh, {name}: {small.seconds:.2f} s for 10,000 cells, {large.seconds:.2f} s "
                f"for 100,000 ({large.by_stage()}); {large.seconds / small.seconds:.1f}×"
            )


def _peak_with_velocity(cells):
    mesh = polyds.voronoi_mesh(cells=cells, iterations=30)
    polyds.solve(mesh, polyds.Problem(source=1, velocity=[1, 2]), "ds", 2)
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e9


def memory():
    """Each size in a new process. The smallest shows what the libraries take."""
    with get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        sizes = (100, 100, 40_000, 400_000)
        _, base, *peaks = pool.map(_peak_with_velocity, sizes, chunksize=1)
    for cells, peak in zip(sizes[2:], peaks, strict=True):
        print(
            f"ds r = 2 with a velocity, {cells:,} cells: {peak:.2f} GB at the peak, or "
            f"{(peak - base) / cells * 1e6:.1f} kB a cell"
        )


def _snakemake(folder, *options):
    command = [sys.executable, "-m", "snakemake", "--directory", folder, *options]
    return once(partial(subprocess.run, command, cwd=ROOT, check=True, capture_output=True)).seconds


def pipeline():
    for _ in ("compiling", "timed"):
        with TemporaryDirectory() as folder:
            first, second = _snakemake(folder, "--cores", "2"), _snakemake(folder, "--cores", "2")
    print(f"the default run on 2 cores: {first:.1f} s; with nothing to do: {second:.1f} s")


def first_run():
    """The README's example with an empty kernel cache, and with a full one."""
    example = re.search(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text())[1]

    def seconds(cache, **more):
        env = os.environ | {"NUMBA_CACHE_DIR": cache} | more
        return once(
            partial(subprocess.run, [sys.executable, "-c", example], env=env, check=True)
        ).seconds

    with TemporaryDirectory() as cache, TemporaryDirectory() as other:
        cold, warm, alone = (
            seconds(cache),
            seconds(cache),
            seconds(other, POLYDS_SERIAL_COMPILE="1"),
        )
    print(
        f"the first run on 2 cores: {cold:.1f} s; ratio to compiling in one process "
        f"{cold / alone:.2f}; the next run: {warm:.1f} s"
    )


def _rows(path, delimiter=","):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def million():
    with TemporaryDirectory() as folder:
        Path(folder, "scale.yaml").write_text(CONFIG)
        seconds = _snakemake(folder, "--cores", "2", "--configfile", f"{folder}/scale.yaml")
        print(f"the pipeline with ds r = 2 on {SIZES} Lloyd cells, two cores: {seconds:.0f} s")
        largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
        print(f"  the peak of its largest process: {largest:.1f} GB")
        for stage in ("mesh", "regularity", "solve/scale", "export/scale"):
            logs = Path(folder, "results/logs", stage, "lloyd")
            mebibytes = float(_rows(logs / f"{SIZES[-1]}.tsv", "\t")[0]["max_rss"])
            print(f"  {stage}: {mebibytes * 2**20 / 1e9:.1f} GB, as Snakemake samples it")
            times = [_stage_times(logs / f"{cells}.log") for cells in SIZES]
            for name in times[-1]:
                a, b, c = (max(level[name], 1e-3) for level in times)
                print(f"    {name}: {a:.2f}, {b:.2f}, {c:.2f} s; {b / a:.1f}×, {c / b:.1f}×")
        for row in _rows(Path(folder, "results/scale/convergence.csv")):
            error = float(row["relative_error"])
            print(f"  {row['cells']} cells, {row['quantity']}: {error:.2e}, rate {row['rate']:.4}")


def _stage_times(log):
    seconds = Counter()
    for line in log.read_text().splitlines():
        if " took " in line:
            name, time = line.split(" took ")
            seconds[name] += float(time.split()[0])
    return seconds
