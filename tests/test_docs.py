"""The examples in the manual give their results, and the references are complete."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from pytest import approx
from scipy.optimize import brentq
from scipy.special import erf, jn_zeros
from support import ROOT

import polyds
from polyds.io.viewer import check_opengl
from polyds.pipeline.config.loading import load_config
from polyds.pipeline.config.models import Config
from polyds.pipeline.steps.meshing import make_mesh

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
JOBS = [page for page in PAGES if page.parent.name == "jobs" and page.name != "README.md"]
EXAMPLES = {file.stem for file in (ROOT / "config/examples").glob("*.yaml")}


def run_commands(text):
    for line in text.splitlines():
        if line.startswith("cd "):
            os.chdir(line[3:])
        elif not line.startswith("polyds view") or has_opengl():
            subprocess.run(line, shell=True, check=True)


def has_opengl():
    try:
        check_opengl(needs_window=False)
    except polyds.PolydsError:
        return False
    return True


def flux(where):
    return lambda mesh, problem: polyds.solve(mesh, problem, "mixed_full", 2).boundary_flux(where)


def under_the_pile(mesh, problem):
    return polyds.adapt(mesh, problem, 3, 1e-2).solution.boundary_flux("downstream")


def level_in_the_well(mesh, problem):
    answers = {"level": {"mean": "well", "within": 1e-3}}
    return polyds.adapt(mesh, problem, answers=answers).answers["level"].value


def through_the_wall():
    """By Kirchhoff's transform, p + p²/2000 is linear in x."""

    def radiated(p):
        return 0.9 * 5.67e-8 * (p**4 - 300**4)

    return radiated(brentq(lambda p: 1500 - p - p**2 / 2000 - radiated(p), 300, 1000))


def heat_in_the_wax(mesh, problem):
    """Per unit area of the heated face."""
    x = (np.arange(4000) + 0.5) * 0.01 / 4000
    p = polyds.evolve(mesh, problem, [3600], tolerance=1e-2)[0].p(
        np.column_stack([x, 0 * x + 1e-4])
    )
    return 0.01 * np.mean(1.6e6 * (p - 20) + 0.8e8 * (1 + erf((p - 28) / 0.5)))


def is_within_wieners_bounds(mesh, problem):
    """The effective conductivity lies between the harmonic and the arithmetic mean."""
    pixels = np.loadtxt("config/examples/conductivity.csv", delimiter=",")
    effective = flux("outlet")(mesh, problem) / 200 * 600 / 10
    return 1 / np.mean(1 / pixels) < effective < pixels.mean()


def sensor(mesh, problem):
    return polyds.evolve(mesh, problem, [32], order=4, tolerance=1e-5)[0].p([0.08, 0.002])


# For each problem of the manual: what to compute, and its value from a closed form or a balance.
RESULTS = {
    "seepage": (under_the_pile, approx(0.5, abs=1e-3)),
    "flow": (flux("right"), approx(1)),
    "wall": (flux("heater"), approx(-1.5)),
    "pumping": (flux("river"), approx(50 - 1000)),
    "rain": (level_in_the_well, approx(1.25 - 500 / (400 * np.pi) * np.log(1000 / 0.15), abs=1e-3)),
    "natural": (flux("right"), approx(500 * 200 / 400, rel=1e-3)),
    # By reciprocity, the share 150/400 of the pumped water is extra inflow on the left.
    "pumped": (flux("left"), approx(-250 - 300 * 150 / 400, rel=1e-3)),
    "plume": (flux("W1"), approx(300)),
    "by_region": (flux("all"), approx(1)),
    "aquifer": (is_within_wieners_bounds, True),
    "drum": (
        lambda *given: polyds.eigenmodes(*given, 1, 5).values[0],
        approx(jn_zeros(0, 1)[0] ** 2),
    ),
    # Two pages have one: a source of 1, and a unit gradient, each on the unit square.
    "layers": (lambda *given: max(flux("all")(*given), flux("right")(*given)), approx(1)),
    "heating": (sensor, approx(36.60, abs=0.01)),  # NAFEMS T3
    "furnace": (flux("right"), approx(through_the_wall(), rel=1e-4)),
    "basin": (
        lambda *given: polyds.evolve(*given, [4], tolerance=1e-3)[0].integral(),
        approx(0.004 + 2 * 0.010 - 3 * 0.003),
    ),
    "wax": (heat_in_the_wax, approx(200 * 3600, rel=1e-2)),
}
AREAS = {"hexagons": 1, "shaken": 1, "strip": 10, "l_shape": 3, "washer": 0.84 * np.pi, "dam": 600}
AREAS |= {"aquifer": np.pi * (1000**2 - 0.15**2), "fans": 10 * np.sin(0.4 * np.pi)}


def run_config(text):
    """Each problem on the first level of each family, with no Snakemake around it."""
    content = {"meshes": {"square": {"generator": "squares", "n": 4}}} | yaml.safe_load(text)
    Path("example.yaml").write_text(yaml.safe_dump(content))
    config = load_config(["example.yaml"], {})[0]
    for name, family in config.meshes.items():
        mesh = make_mesh(**next(iter(family.levels().values())))
        assert name not in AREAS or mesh.areas.sum() == approx(AREAS[name], rel=1e-9)
        for key in config.problems:
            assert key in RESULTS, f"give the manual's problem '{key}' a value in RESULTS"
            compute, expected = RESULTS[key]
            problem = polyds.Problem(**config.keys_of(key))
            assert compute(mesh, problem) == expected, key


def run_python(code, variables):
    assert "assert " in code, f"an example must assert its result:\n{code}"
    exec(code, variables)


def blocks_of(page):
    return re.findall(r"(?s)```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"))


def links_of(page):
    """The file and the anchor of each link and picture."""
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    return [((page.parent / (file or page.name)).resolve(), anchor) for file, anchor in links]


def quoted_example(block):
    """The name of the example that a block's first line names, if any."""
    return (found := re.match(r"# config/examples/(\w+)\.yaml\n", block)) and found[1]


def page_id(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    """A block that starts with a file name is saved there. `console` blocks are not run.

    A block that starts with the name of an example must be whole lines of that file, which
    tests/pipeline/test_examples.py runs.
    """
    for folder in ("config/examples", "meshes/input"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    variables = {}
    runners = {
        "sh": run_commands,
        "yaml": run_config,
        "python": lambda code: run_python(code, variables),
    }
    for language, block in blocks_of(page):
        if name := quoted_example(block):
            example = (ROOT / f"config/examples/{name}.yaml").read_text(encoding="utf-8")
            assert block[block.index("\n") :] in example, f"the page and {name}.yaml differ"
        elif file := re.match(r"# (\S+\.\w+)\n", block):
            Path(file[1]).write_text(block, encoding="utf-8")
        elif language in runners:
            runners[language](block)
    for target, anchor in links_of(page):
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize("page", JOBS, ids=page_id)
def test_a_job_has_the_config_command_answer_and_picture_of_its_examples(page):
    blocks = blocks_of(page)
    quoted = {quoted_example(block) for language, block in blocks if language == "yaml"}
    commands = re.findall(r"--configfile config/examples/(\w+)\.yaml", str(blocks))
    pictures = {file.stem for file, _ in links_of(page) if file.suffix == ".png"}
    assert quoted and quoted == set(commands) == pictures
    assert sum(block.startswith("Study ") for _, block in blocks) == len(commands)


def test_every_example_has_a_job_page_and_the_readme_lists_every_page():
    assert {quoted_example(block) for page in JOBS for _, block in blocks_of(page)} >= EXAMPLES
    assert {file for file, _ in links_of(ROOT / "README.md")} >= set(PAGES[1:])
    assert {file for file, _ in links_of(ROOT / "docs/jobs/README.md")} >= set(JOBS)


def test_the_pictures_are_small_and_are_those_that_the_command_makes():
    script = runpy.run_path(str(ROOT / "docs/pictures.py"))
    made = {ROOT / f"docs/pictures/{name}.png" for name in script["EXAMPLES"] | script["PAGES"]}
    shown = {file for page in PAGES for file, _ in links_of(page) if file.suffix == ".png"}
    assert made == shown == set((ROOT / "docs").rglob("*.png"))
    assert set(script["EXAMPLES"]) == EXAMPLES
    assert [file.name for file in made if file.stat().st_size > 100_000] == []


def test_every_public_name_and_config_key_is_in_its_reference():
    python, config = (
        (ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("python", "config")
    )
    assert [name for name in polyds.__all__[1:] if f"`{name}" not in python] == []
    keys = {
        key for model in Config.model_json_schema()["$defs"].values() for key in model["properties"]
    }
    assert [key for key in keys if not re.search(f"`{key}`|{key}:", config)] == []
