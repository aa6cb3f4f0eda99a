"""The exceptions and the warning that polyds raises for causes a user can act on."""

import re

# A terminal obeys these, and the last two ranges reverse the text after them.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str, keep: str = "") -> str:
    """With the control characters that a name may hold written as escapes, but for `keep`."""
    return _CONTROLS.sub(lambda c: c[0] if c[0] in keep else ascii(c[0])[1:-1], text)


class PolydsError(Exception):
    """Base of every error whose message is written for the user."""

    def __str__(self) -> str:
        return printable(super().__str__(), keep="\n")


class MeshError(PolydsError, ValueError):
    """A mesh, a mesh file or a domain cannot be used."""


class ProblemError(PolydsError, ValueError):
    """A formula, a coefficient or a boundary condition cannot be used."""


class ElementError(PolydsError, ValueError):
    """The requested method, order or element does not exist."""


class SolverError(PolydsError, RuntimeError):
    """The discrete system is singular, or its solver did not converge."""


class ConfigError(PolydsError, ValueError):
    """A config cannot be used."""


class PolydsWarning(UserWarning):
    """A result exists, but may be less accurate than its order suggests."""
