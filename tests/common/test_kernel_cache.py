"""The kernels' disk cache, with runs side by side and with nowhere to write."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from polyds.common.jit import kernel

@kernel
def twice(a):
    return a + a
"""
# Two first runs at once, in the worst order: the second looks at the index before the first has
# written it, and the first is the last to write its code.
RACE = """
import pathlib, subprocess, sys
from numba.core.caching import IndexDataCacheFile
from doubling import twice

def save_late(files, name, data, save=IndexDataCacheFile._save_data):
    for index in pathlib.Path("__pycache__").glob("*.nbi"):
        index.unlink()
    subprocess.run([sys.executable, "-c", sys.argv[1]], check=True)
    save(files, name, data)

IndexDataCacheFile._save_data = save_late
twice(1)
"""
FLOATS = "from doubling import twice; print(twice(0.75), sum(twice.stats.cache_hits.values()))"


@pytest.fixture
def python(tmp_path):
    (tmp_path / "doubling.py").write_text(KERNEL)
    own = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def run(*arguments, **env):
        command = [sys.executable, "-c", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=own | env, text=True).split()

    return run


def test_first_runs_side_by_side_never_swap_their_kernels(python):
    python(RACE, FLOATS)
    assert python(FLOATS)[0] == "1.5"


def test_a_kernel_is_compiled_again_when_one_that_it_imports_changes(python, tmp_path):
    caller = KERNEL.replace("twice", "outer").replace("a + a", "twice(a)")
    (tmp_path / "calling.py").write_text("from doubling import twice" + caller)
    call = "from calling import outer; print(outer(3), sum(outer.stats.cache_hits.values()))"
    assert [python(call), python(call)] == [["6", "0"], ["6", "1"]]
    (tmp_path / "doubling.py").write_text(KERNEL.replace("a + a", "a * a * a"))
    assert python(call) == ["27", "0"]


def test_a_damaged_cache_is_compiled_again(python, tmp_path):
    python(FLOATS)
    for file in tmp_path.glob("__pycache__/*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert python(FLOATS) == ["1.5", "0"]


def test_a_cache_that_names_a_class_that_is_gone_is_compiled_again(python, tmp_path):
    source = "from collections import namedtuple\nOld = namedtuple('Old', 'a')" + KERNEL
    for name in ("Old", "New"):
        (tmp_path / "pairs.py").write_text(source.replace("Old", name).replace("a + a", "2 * a.a"))
        assert python(f"from pairs import *; print(twice({name}(4)))") == ["8"]


def test_a_read_only_install_and_home(python, tmp_path):
    # Not even root can make a folder where a file is.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    env = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    assert [python(FLOATS, **env) for _ in range(2)] == [["1.5", "0"], ["1.5", "1"]]
    next(tmp_path.glob("polyds-kernels-*")).chmod(0o777)
    assert python(FLOATS, **env) == ["1.5", "0"]


@pytest.mark.parametrize("part", ["IndexDataCacheFile", "IndexDataCacheFile._save_index"])
def test_without_a_private_part_of_numba_kernels_compile_each_time(python, part, capfd):
    change = f"import numba.core.caching as caching; del caching.{part}; "
    assert [python(change + FLOATS) for _ in range(2)] == [["1.5", "0"]] * 2
    assert capfd.readouterr().err.count("cannot cache kernels") == 2


def test_running_uncompiled_is_refused(python, capfd):
    with pytest.raises(subprocess.CalledProcessError):
        python("import polyds; polyds.solve", NUMBA_DISABLE_JIT="1")
    assert "PolydsError: NUMBA_DISABLE_JIT is set" in capfd.readouterr().err
