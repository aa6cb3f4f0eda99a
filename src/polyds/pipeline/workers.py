"""Processes that stay for one local run and take its small jobs, one at a time each.

A small job would spend nearly all its time in loading libraries and kernels. It is still a command
of its own, which hands its arguments and its terminal to a worker and waits. Where there is no
worker, as on a cluster, it does the work itself. Every job loads this file, so it imports little.
"""

import fcntl
import json
import os
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

SERVE = "--serve"
_FOLDER = "POLYDS_WORKERS"
_SMALL_MEGABYTES = 1500


def allow() -> None:
    """Let this process's jobs have workers, in a private folder, for as long as it lives."""
    import atexit
    import shutil
    import tempfile

    with suppress(OSError):
        folder = tempfile.mkdtemp(prefix="polyds-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        # Never closed: the system frees it when this process ends, in whatever way.
        fcntl.flock(os.open(f"{folder}/run", os.O_RDWR | os.O_CREAT), fcntl.LOCK_EX)
        os.environ[_FOLDER] = folder


def forbid() -> None:
    os.environ.pop(_FOLDER, None)


def hand_over(arguments: list[str]) -> int | None:
    """The job's exit status, or None if no worker takes it."""
    folder = os.environ.get(_FOLDER)
    if not folder or len(arguments) != 4 or not _is_small(arguments[0], arguments[3]):
        return None
    try:
        connection = _connect(folder)
        request = json.dumps([str(Path.cwd()), arguments[:3]]).encode()
        socket.send_fds(connection, [request], [1, 2])
    except OSError:
        return None
    with suppress(OSError):
        if answer := connection.recv(1):
            return answer[0]
    print("polyds: the job's process was killed, or it crashed", file=sys.stderr)
    return 1


def _is_small(job_file: str, megabytes: str) -> bool:
    """A user's own generator may change the state of its process, so it gets a new one."""
    order = json.loads(Path(job_file).read_bytes())
    is_own = order["step"] == "meshing.generate_mesh" and ":" in order["job"]["mesh"]["generator"]
    return megabytes.isdigit() and int(megabytes) <= _SMALL_MEGABYTES and not is_own


def _connect(folder: str) -> socket.socket:
    """To the first worker that is free, which is started if need be."""
    for number in count():
        address = f"{folder}/{number}"
        with suppress(BlockingIOError):
            fcntl.flock(
                os.open(f"{address}.lock", os.O_RDWR | os.O_CREAT), fcntl.LOCK_EX | fcntl.LOCK_NB
            )
            break
    connection = socket.socket(socket.AF_UNIX)
    if connection.connect_ex(address) != 0:
        import subprocess

        Path(address).unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address)
            listener.listen()
            command = [sys.executable, "-P", "-m", "polyds.pipeline", SERVE, folder]
            subprocess.Popen(
                command,
                stdin=listener.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        connection.connect(address)
    return connection


def serve(folder: str, run: Callable[..., None]) -> None:
    """Take jobs from the socket that is standard input, until the run or a job's command ends."""
    import shutil
    import threading
    import traceback

    def end_with_run() -> None:
        with suppress(OSError):
            fcntl.flock(os.open(f"{folder}/run", os.O_RDONLY), fcntl.LOCK_SH)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def end_with_command(connection: socket.socket, is_done: threading.Event) -> None:
        with suppress(OSError), connection:
            connection.recv(1)
        if not is_done.is_set():
            os._exit(1)

    threading.Thread(target=end_with_run, daemon=True).start()
    listener, nowhere = socket.socket(fileno=0), os.dup(1)
    while True:
        connection, is_done, status = listener.accept()[0], threading.Event(), 0
        request, terminal, *_ = socket.recv_fds(connection, 1 << 16, 2)
        threading.Thread(target=end_with_command, args=(connection, is_done), daemon=True).start()
        directory, arguments = json.loads(request)
        os.chdir(directory)
        _redirect(terminal)
        try:
            run(*arguments)
        except SystemExit:
            status = 1
        except Exception:
            traceback.print_exc()
            status = 1
        _redirect([os.dup(nowhere), os.dup(nowhere)])
        is_done.set()
        connection.send(bytes([status]))


def _redirect(descriptors: list[int]) -> None:
    for stream, descriptor in zip((sys.stdout, sys.stderr), descriptors, strict=True):
        stream.flush()
        os.dup2(descriptor, stream.fileno())
        os.close(descriptor)
