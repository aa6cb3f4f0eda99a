"""Compiling on several cores."""

import fcntl
import os
import subprocess
import sys
import threading

import pytest

from polyds.common import first_run

SIGNATURES = """
import sys
from numba.extending import is_jitted
import polyds
from polyds.solvers import warming

def count():
    names = [name for name in sys.modules if name.startswith(("polyds.elements", "polyds.linalg"))]
    kernels = [k for name in names for k in vars(sys.modules[name]).values() if is_jitted(k)]
    return {(k.__name__, signature) for k in kernels for signature in k.signatures}

warming.elements(), warming.linalg()
before = count()
polyds.solve(polyds.voronoi_mesh(cells=400), polyds.Problem(source=1), "ds", 3).p([0.5, 0.5])
print(len(before), count() - before)
"""


def test_the_other_processes_compile_all_that_the_first_solve_needs():
    count, missing = subprocess.check_output([sys.executable, "-c", SIGNATURES], text=True).split(
        " ", 1
    )
    assert int(count) > 10 and missing.strip() == "set()"


@pytest.fixture
def started(monkeypatch):
    """The parts for which a process is started, on a machine with two cores."""
    parts = []

    class Child:
        def __init__(self, command, **_):
            parts.append(command[-1])

        wait = terminate = staticmethod(lambda: None)

    monkeypatch.delenv(first_run.SWITCH, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    monkeypatch.setattr(subprocess, "Popen", Child)
    return parts


def test_a_run_waits_for_a_part_that_another_compiles_and_starts_the_rest(started, tmp_path):
    waited = []
    wait = threading.Thread(
        target=lambda: waited.append(first_run.waited_for("polyds.linalg.lu", lambda _: tmp_path))
    )
    with (tmp_path / "linalg.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        wait.start()
        wait.join(0.2)
        assert not waited
    wait.join()
    assert waited == [True] and started == ["elements"]


def test_nothing_is_started_if_the_kernels_are_there_or_the_user_says_no(
    started, tmp_path, monkeypatch
):
    assert not first_run.waited_for("polyds.linalg.lu", lambda _: None)
    assert not first_run.waited_for("polyds.linalg.lu", lambda _: tmp_path / "no such folder")
    monkeypatch.setenv(first_run.SWITCH, "1")
    assert not first_run.waited_for("polyds.linalg.lu", lambda _: tmp_path)
    assert started == []
