"""Reading text as people save it, and writing files so that none is ever half-written."""

import codecs
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

PathLike = str | os.PathLike[str]
_write_guards: list[Callable[[], None]] = []

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:16]
    if len(head) >= 4 and all(head[0::2]) and not any(head[1::2]):
        return "utf-16-le"
    if len(head) >= 4 and all(head[1::2]) and not any(head[0::2]):
        return "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """Text with plain line ends and plain blanks.

    Bytes that fit no marked encoding become U+FFFD: harmless in a comment, and refused by the
    parser anywhere else.
    """
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace")
    for old, new in [("\r\n", "\n"), ("\r", "\n"), ("\u00a0", " "), ("\u2212", "-")]:
        text = text.replace(old, new)
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_bytes(path: PathLike, error: type[Exception]) -> bytes:
    """The content of a file; `error` is raised, with the path, if it cannot be read."""
    try:
        return Path(path).read_bytes()
    except OSError as cause:
        raise error(f"{path}: cannot be read: {cause.strerror}") from None


@contextmanager
def guarded_writes(guard: Callable[[], None]) -> Iterator[None]:
    """Within the block, `guard` may stop any `atomic` write by raising."""
    _write_guards.append(guard)
    _scratch_files.cache_clear()
    try:
        yield
    finally:
        _write_guards.remove(guard)


def _ask_guards() -> None:
    for guard in _write_guards:
        guard()


@cache
def _scratch_files(folder: Path) -> list[Path]:
    """Listed once in a guarded block, which may write thousands of files to one folder."""
    return list(folder.glob(".*.partial-*"))


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` only if the block finishes.

    What a killed process left behind for the same path is removed first.
    """
    _ask_guards()
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    if not _write_guards:
        _scratch_files.cache_clear()
    for stale in _scratch_files(target.parent):
        if stale.name.startswith(f".{target.name}.partial-"):
            stale.unlink(missing_ok=True)
    scratch = target.with_name(f".{target.name}.partial-{os.getpid()}{target.suffix.lower()}")
    try:
        try:
            yield scratch
        finally:
            _ask_guards()
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def scratch_copy(data: bytes, suffix: str) -> Iterator[Path]:
    """A temporary file with this content, for libraries that read only from a path."""
    with TemporaryDirectory() as folder:
        path = Path(folder, f"copy{suffix}")
        path.write_bytes(data)
        yield path


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
