"""The code that a step depends on, found by following its imports without running them."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_FILES = {
    ".".join(["polyds", *file.relative_to(_PACKAGE).parts])[:-3].removesuffix(".__init__"): file
    for file in _PACKAGE.rglob("*.py")
}
# Parsing would take longer than all the rest of a run that has nothing to do.
_IMPORT = re.compile(r"from (polyds[\w.]*) import (\([^)]*|.*)")
_BY_NAME = re.compile(r'import_module\(f"(polyds[\w.]*)\{')


@cache
def _read(module: str) -> tuple[bytes, set[str]]:
    """Its source with the templates and tables that it names, and the modules that it imports."""
    file = _FILES[module]
    text, imported = file.read_text(encoding="utf-8"), set()
    for origin, names in _IMPORT.findall(text):
        imported |= {origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))}
    # A table of names, from which it imports on first use.
    for package in _BY_NAME.findall(text):
        imported |= {package + name for name in re.findall(r'"([\w.]+)', text)}
    data = []
    for beside in sorted(file.parent.iterdir()) if "__file__" in text else []:
        if f'"{beside.name}"' in text and not (beside / "__init__.py").exists():
            data += sorted(beside.glob("*")) if beside.is_dir() else [beside]
    return b"\0".join([text.encode(), *map(Path.read_bytes, data)]), imported & _FILES.keys()


@cache
def fingerprint(module: str) -> str:
    modules = [module]
    for own in modules:
        modules += sorted(_read(own)[1].difference(modules))
    return hashlib.sha256(b"\0".join(_read(own)[0] for own in modules)).hexdigest()
