"""What is registered once, what follows from imports, and what we use of Snakemake's own parts."""

import ast
import shutil
import threading
from contextlib import chdir
from types import SimpleNamespace

import grimp
import pytest
from pipeline.running import make, plan_of
from snakemake.scheduling.job_scheduler import JobScheduler
from support import ROOT, rows_of

from polyds.pipeline import dependencies, internals
from polyds.pipeline.report import outlines
from polyds.pipeline.report.layouts import by_run
from polyds.pipeline.report.study_tables import TABLES, StudyTable
from polyds.pipeline.studies.kinds import KINDS
from polyds.pipeline.studies.level import Solved
from polyds.pipeline.studies.transient import Transient

PACKAGE = ROOT / "src/polyds"


def test_every_import_is_seen():
    graph = grimp.build_graph("polyds", cache_dir=None)
    # The commands are no step, and use the public names.
    for module in graph.modules - {"polyds.pipeline.commands"}:
        assert graph.find_modules_directly_imported_by(module) <= dependencies._read(module)[1]


@pytest.mark.parametrize(
    ("file", "step", "counts"),
    [
        ("solvers/steady.py", "solving", True),
        ("solution/dataset.py", "meshing", False),
        ("io/formats/off.py", "meshing", True),
        ("pipeline/report/report.html.j2", "summaries", True),
        ("pipeline/report/report.html.j2", "solving", False),
        ("pipeline/report/published/errors.csv", "summaries", True),
        ("pipeline/report/figures/fields.py", "solving", False),
    ],
)
def test_a_step_depends_on_what_it_uses(tmp_path, file, step, counts):
    copy = shutil.copytree(PACKAGE, tmp_path / "polyds", ignore=lambda *_: ["__pycache__"])

    def fingerprint():
        module = {"__file__": copy / "pipeline/dependencies.py"}
        exec(module["__file__"].read_text(encoding="utf-8"), module)
        return module["fingerprint"](f"polyds.pipeline.steps.{step}")

    before = fingerprint()
    (copy / file).write_bytes((copy / file).read_bytes() + b"\n")
    assert (fingerprint() != before) == counts


def test_a_kind_of_study_and_a_table_are_each_a_class_and_a_registration(tmp_path, monkeypatch):
    class Doubled(Transient):
        name, keys = "doubled", ("times", "probes")

        @staticmethod
        def solutions(level):
            for solved in Transient.solutions(level):
                yield Solved(solved.solution, frame=solved.frame, stored={"factor": 2})

    class Centre(StudyTable):
        name, key, columns = "centre", "probes", "value"

        def rows(self, solved, level):
            return [{"value": solved.stored["factor"] * float(solved.solution.p([0.5, 0.5]))}]

        def leading(self, results, names):
            yield by_run("twice the centre", results.rows[self.name], {"value": ".2f"})

    monkeypatch.setitem(KINDS, "doubled", Doubled)
    monkeypatch.setitem(TABLES, "centre", Centre())
    config = """
    meshes: {m: {generator: squares, n: 2}}
    problems: {p: {exact: t}}
    studies: {s: {problem: p, methods: {ds: 1}, times: [1, 3], probes: [0, 0], pictures: false}}
    """
    with chdir(tmp_path):
        make(plan_of(tmp_path, config).report())
    rows = rows_of(tmp_path / "results/s/centre.csv")
    assert {row["time"]: float(row["value"]) for row in rows} == pytest.approx({"1.0": 2, "3.0": 6})
    for file in ("summary.txt", "report.html"):
        assert "twice the centre" in (tmp_path / "results" / file).read_text(encoding="utf-8")


def test_each_change_of_outline_is_in_the_words_of_a_note():
    texts = []
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "pipeline/report/outlines.py"}:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts += [str(n.value) for n in set(nodes) - docstrings if isinstance(n, ast.Constant)]
    assert [words for words in outlines.CHANGES if not any(words in t for t in texts)] == []


def test_a_run_that_the_user_stopped_has_no_failures():
    scheduler = SimpleNamespace(failed={"job"}, _lock=threading.Lock())
    workflow = SimpleNamespace(scheduler=scheduler)
    # Snakemake does not tell. That it does, when nothing stops it, shows in test_keep_going.py.
    assert internals.failed_jobs(workflow) == []
    scheduler._user_kill, scheduler._open_jobs = None, threading.Semaphore()
    assert internals.failed_jobs(workflow) == ["job"]
    JobScheduler.exit_gracefully(scheduler)
    assert internals.failed_jobs(workflow) == []


def test_a_snakemake_that_cannot_be_forced_is_refused():
    with pytest.raises(SystemExit, match="redo stale results"):
        internals.force(SimpleNamespace(dag=SimpleNamespace()), [])
