"""The exceptions and the warning that polyds raises for causes a user can act on."""


class PolydsError(Exception):
    """Base of every error whose message is written for the user."""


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
