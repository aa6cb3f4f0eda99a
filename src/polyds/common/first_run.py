"""Compiling on several cores: while a first run compiles the mesher, others compile a solve.

Each holds a lock on a file until its kernels are in the cache, and whoever needs one of them waits.
If anything here fails, a process simply compiles what it needs by itself.
"""

import atexit
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

# For each folder that has a process of its own: the last kernel that it compiles.
LAST_KERNELS = {
    "elements": "polyds.elements.serendipity.stiffness.stiffness",
    "linalg": "polyds.linalg.cholesky._substitute",
}
SWITCH = "POLYDS_SERIAL_COMPILE"
_FAILURES = (OSError, ImportError, AttributeError)


def waited_for(module: str, missing: Callable[[str], Path | None]) -> bool:
    """Called when a kernel of this module is not in the cache; whether it may be there now.

    `missing` gives the folder of a kernel's cache if that is still empty.
    """
    if not module.startswith("polyds."):
        return False
    with suppress(*_FAILURES):
        import fcntl

        if lock := _started(missing).get(module.split(".")[1]):
            with lock.open() as file:
                fcntl.flock(file, fcntl.LOCK_SH)
            return True
    return False


@cache
def _started(missing: Callable[[str], Path | None]) -> dict[str, Path]:
    """The lock of each part that is being compiled, from now on or by another run."""
    # In a program that embeds Python, the executable is that program.
    is_python = Path(sys.executable).name.startswith("python")
    if os.environ.get(SWITCH) or not is_python or len(os.sched_getaffinity(0)) < 2:
        return {}
    folders = {part: missing(name) for part, name in LAST_KERNELS.items()}
    locks = {part: folder / f"{part}.lock" for part, folder in folders.items() if folder}
    for part, lock in locks.items():
        with suppress(BlockingIOError):
            _start(part, lock)
    return locks


def _start(part: str, lock: Path) -> None:
    import fcntl

    paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    with lock.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The lock goes with the open file, so it lasts as long as the child does.
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "polyds.solvers.warming", part],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[file.fileno()],
            env=os.environ | {SWITCH: "1", "PYTHONPATH": os.pathsep.join(paths)},
        )
    atexit.register(child.wait)
    atexit.register(child.terminate)
