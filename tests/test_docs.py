"""The examples in the manual run, and the references are complete."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support import ROOT

import polyds
from polyds.io.viewer import check_opengl
from polyds.pipeline.config.loading import load_config
from polyds.pipeline.config.models import Config
from polyds.pipeline.steps.meshing import make_mesh

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def run_config(text):
    """Each problem on the first level of each family, with no Snakemake around it."""
    content = {"meshes": {"square": {"generator": "squares", "n": 4}}} | yaml.safe_load(text)
    Path("example.yaml").write_text(yaml.safe_dump(content))
    config = load_config(["example.yaml"], {})[0]
    for family in config.meshes.values():
        mesh = make_mesh(**next(iter(family.levels().values())))
        for problem in config.problems.values():
            own = polyds.Problem(**problem.model_dump(), parameters=config.parameters)
            assert is_positive(mesh, own, config.studies.values())


def is_positive(mesh, problem, studies):
    if any(study.eigenvalues for study in studies):
        return polyds.eigenmodes(mesh, problem).values.min() > 0
    if any(study.times for study in studies):
        return polyds.evolve(mesh, problem, [1], tolerance=1e-3)[0].integral() > 0
    return polyds.solve(mesh, problem).integral() > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    """A block that starts with a file name is saved there. `console` blocks are not run."""
    for folder in ("config/examples", "meshes/input"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    text, variables = page.read_text(encoding="utf-8"), {}
    runners = {"sh": run_commands, "yaml": run_config, "python": lambda code: exec(code, variables)}
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", text):
        if file := re.match(r"# (\S+\.\w+)\n", block):
            Path(file[1]).write_text(block, encoding="utf-8")
        elif language in runners:
            runners[language](block)
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"(?m)^#+ (.*)", (page.parent / target).read_text(encoding="utf-8")
            )
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_public_name_and_config_key_is_in_its_reference():
    python, config = (
        (ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("python", "config")
    )
    assert [name for name in polyds.__all__[1:] if f"`{name}" not in python] == []
    keys = {
        key for model in Config.model_json_schema()["$defs"].values() for key in model["properties"]
    }
    assert [key for key in keys if not re.search(f"`{key}`|{key}:", config)] == []
