"""Direct serendipity and direct mixed finite elements on convex polygons.

The names in `__all__` are the public interface. Each is imported on first use, so that reading a
config loads neither Numba nor VTK.
"""

from importlib import import_module
from typing import Any

from polyds.version import __version__

_HOMES = {
    "mesh.generate.voronoi_mesh": ["voronoi_mesh"],
    "elements.single": ["MixedElement", "SerendipityElement"],
    "errors": [
        "ConfigError",
        "ElementError",
        "MeshError",
        "PolydsError",
        "PolydsWarning",
        "ProblemError",
        "SolverError",
    ],
    "io.readers": ["read_mesh"],
    "io.stored_solutions": ["load_solution", "save_solution"],
    "io.writers": ["write_mesh", "write_vtu"],
    "mesh.mesh": ["Mesh", "shape_regularity"],
    "mesh.refinement.refine": ["refine"],
    "mesh.repair.steps": ["repair_mesh"],
    "mesh.generate.structured": ["reflect_mesh", "staggered_mesh", "structured_mesh"],
    "problem.problem": ["Problem"],
    "solution.bound.discharge": ["flux_bounds"],
    "solution.bound.total": ["ErrorBound", "error_bound"],
    "discrete.bad_cells": ["polynomial_defect"],
    "solvers.adaptive": ["adapt"],
    "solvers.answers": ["Answer", "bound_answer"],
    "solvers.eigen": ["eigenmodes"],
    "solvers.matrices": ["assemble"],
    "solvers.transient": ["evolve"],
    "solvers.inf_sup": ["inf_sup_constant"],
    "solvers.interpolation": ["interpolate", "project"],
    "solution.solution": ["Solution"],
    "solvers.solve": ["solve"],
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
__all__ = ["__version__"]
__all__ += sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'polyds' has no attribute '{name}'")
    return getattr(import_module(f"polyds.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
