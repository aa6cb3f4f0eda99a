"""The other files that belong to a mesh file."""

import re
from pathlib import Path


def sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def sibling_files(path: Path) -> list[Path]:
    """The existing files that are read along with `path`, and so decide the mesh too."""
    found: list[Path] = []
    if path.suffix.lower() in (".node", ".ele"):
        found = [sibling(path, suffix) for suffix in (".node", ".ele", ".edge", ".poly")]
    elif path.suffix.lower() in (".xdmf", ".xmf") and path.is_file():
        names = re.findall(r">\s*([^<>:\n]+):[^<>]*</DataItem", path.read_text("utf-8", "replace"))
        found = [path.parent / name for name in dict.fromkeys(names)]
    return [file for file in found if file != path and file.is_file()]
