"""With `--keep-going`, a study that fails costs only its own results, and is named."""

import re
import shutil

import pytest
from pipeline.running import run_here, snakemake
from support import rows_of

# With no flow out, p = source / reaction.
CONFIG = """
meshes:
  grid: {generator: squares, n: 1}
  own: {generator: file, files: [a.off, b.off]}
problems:
  first: {source: 3, reaction: 1, boundary: {where: all, flux: 0}}
  second: {source: 7.25, reaction: 1, diffusion: 1, boundary: {where: all, flux: 0}}
studies:
  good: {problem: first, meshes: grid, methods: {ds: 1}, pictures: false, vtk: false}
  "R&D": {problem: second, meshes: own, methods: {ds: 1}, pictures: false, subdivisions: 1}
"""
# The diffusion is negative only on the wider mesh.
BAD_SOLVE = CONFIG.replace("diffusion: 1", "diffusion: 1.5 - x")
pytestmark = pytest.mark.xdist_group("keep_going")


def rectangle(width):
    return f"OFF\n4 1 0\n0 0 0\n{width} 0 0\n{width} 1 0\n0 1 0\n4 0 1 2 3\n"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    (folder / "a.off").write_text(rectangle(1))
    (folder / "b.off").write_text(rectangle(3))
    run_here(folder, CONFIG)
    return folder


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def texts(folder):
    """The summary, and the page without its pictures and its copy of the config."""
    page = (folder / "results/report.html").read_text(encoding="utf-8")
    page = re.sub(r'src="[^"]*"', "", page.partition('<h2 id="config">')[0])
    summary = (folder / "results/summary.txt").read_text(encoding="utf-8")
    return summary, page.replace("R&amp;D", "R&D")


def rules_to_run(folder, config):
    return sorted(re.findall(r"^(?:local)?rule (\w+):", snakemake(folder, config, "-n"), re.M))


def test_a_failed_solve_leaves_nothing_stale_and_is_all_that_is_redone(project):
    config = BAD_SOLVE.replace("source: 3", "source: 4.75")
    output = snakemake(project, config, "--keep-going", fails=True)
    for text in (output, *texts(project)):
        assert "Study R&D failed, and has no results" in text
        assert "the solve R&D/own/b: ds at order 1: diffusion: is not positive definite" in text
        assert "4.75" in text and "7.25" not in text
    assert "Study R&amp;D failed" in (project / "results/report.html").read_text(encoding="utf-8")
    (row,) = rows_of(project / "results/good/summary.csv")
    assert float(row["p_mean"]) == pytest.approx(4.75)
    left = [path for path in (project / "results/R&D").rglob("*") if path.is_file()]
    assert {path.parent.name for path in left} == {"a"}

    (project / "b.off").write_text(rectangle(1.25))
    kept = {path: path.stat().st_mtime_ns for path in [*left, *project.glob("results/good/*.csv")]}
    output = snakemake(project, config)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    for text in (output, *texts(project)):
        assert "Study R&D failed" not in text and "4.75" in text and "7.25" in text


def test_a_failed_mesh_is_named_for_its_study(project):
    (project / "b.off").write_text("OFF\n4 1 0\n0 0 0\n")
    snakemake(project, CONFIG, "--keep-going", fails=True)
    for text in texts(project):
        assert "Study R&D failed" in text and "Study good failed" not in text
        assert "the mesh own/b: meshes.own: b.off: line 2 announces 4 points" in text
    assert [row["level"] for row in rows_of(project / "results/regularity.csv")] == ["1", "a"]
    assert not (project / "results/meshes/own.png").exists()
    (project / "b.off").write_text(rectangle(3))
    assert {"tabulate_regularity", "write_report"} <= set(rules_to_run(project, CONFIG))


def test_a_failed_export_is_named_in_a_report_that_was_current(project):
    # A folder is in the way of the scratch file's clean-up, so the export cannot write.
    level = project / "results/R&D/own/b"
    (level / "ds_r1.vtu").unlink()
    (level / ".ds_r1.vtu.partial-1").mkdir()
    snakemake(project, CONFIG, "--keep-going", fails=True)
    for text in texts(project):
        assert "Study R&D was solved, but some of its files failed" in text
        assert "the export R&D/own/b: " in text and "7.25" in text
    assert rules_to_run(project, CONFIG) == ["all", "collect_R_D_1", "export_R_D_1", "write_report"]


def test_a_crash_of_the_only_mesh_is_named_by_its_exception(tmp_path):
    (tmp_path / "mine.py").write_text("def mesh(n):\n    return {}['corner']\n")
    config = """
    meshes: {m: {generator: "mine:mesh", n: [1]}}
    problems: {p: {source: 1}}
    studies: {s: {problem: p, methods: {ds: 1}}}
    """
    snakemake(tmp_path, config, "--keep-going", fails=True)
    assert "In the mesh m/1: KeyError: 'corner'" in texts(tmp_path)[0]


def test_without_the_flag_no_report_is_written(project):
    before = texts(project)
    assert "Study" not in snakemake(project, BAD_SOLVE, fails=True)
    assert texts(project) == before
    assert (project / "results/R&D/summary.csv").exists()
