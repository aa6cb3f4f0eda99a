"""A solution's figures per cell, and its rows of a study's tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polyds.common.arrays import Array, format_point
from polyds.common.progress import warn
from polyds.discrete.outline import outline_of
from polyds.pipeline.studies.level import Row, Solved
from polyds.problem.fields import Places
from polyds.solution import fluxes, measures
from polyds.solution.bound.discharge import flux_intervals
from polyds.solution.bound.total import ErrorBound, with_error
from polyds.solution.budget import budget
from polyds.solution.extremes import extremes
from polyds.solution.result import Result
from polyds.solution.solution import Solution, result_of


def measure(
    solved: Solved, options: Mapping[str, Any]
) -> tuple[dict[str, Array], dict[str, list[Row]]]:
    solution, result = solved.solution, result_of(solved.solution)
    figures = result.cell_figures()
    if not solved.is_measured:
        return figures, {}
    balance = float(np.abs(figures["mass_balance"]).max())
    rows = {
        "summary": [
            {"dofs": solution.dofs, **measures.overview(result), "mass_balance_max": balance}
        ],
        "convergence": list(_errors(result)) if result.equation.has_exact else [],
        "fluxes": list(_fluxes(result, solved.partner)),
        "budget": [item.row() for item in budget(result)],
        "probes": [_probe(solution, *item) for item in options["probes"].items()],
        "profiles": [
            row for item in options["profiles"].items() for row in _profile(solution, *item)
        ],
    }
    rows["extremes"] = list(extremes(result))
    if solved.partner:
        bound = solved.bound or with_error(solved.terms.bound, result)
        figures["bound"] = bound.per_cell
        rows["bounds"] = [_bound(bound, solved.partner) | {"relative_bound": _relative(solved)}]
    return figures, rows


def _relative(solved: Solved) -> float | None:
    """The bound over the energy norm of p. Refinement has its own record of that."""
    if solved.bound or not solved.terms.norm:
        return None
    return solved.terms.bound.total / solved.terms.norm


def _bound(bound: ErrorBound, partner: Solution) -> Row:
    return {
        "mixed_method": partner.method,
        "mixed_order": partner.order,
        "bound": bound.total,
        "kind": "guaranteed" if bound.guaranteed else "estimate",
        "energy_error": bound.error,
        "effectivity": bound.total / bound.error if bound.error else None,
        "reason": bound.reason,
    }


def _fluxes(result: Result, partner: Solution | None) -> Iterator[Row]:
    intervals = flux_intervals(result, result_of(partner)) if partner else {}
    for name, flux in boundary_fluxes(result).items():
        low, high = intervals.get(name, (None, None))
        yield {"boundary": name, "flux": flux, "low": low, "high": high}


def _errors(result: Result) -> Iterator[Row]:
    absolute, relative, norms = result.errors(False), result.errors(True), result.norms()
    # A derivative may be zero but for rounding; then its noise is that of what it derives from.
    mesh = result.mesh
    diffusion = float(
        result.equation.diffusion(Places.centroids_of(mesh)).smallest_eigenvalue().min()
    )
    slope = norms["p_l2"] / mesh.extent
    flux = max(norms.get("u_l2", 0), diffusion * slope)
    origins = {"p_l2": 0, "p_h1": slope, "u_l2": flux, "div_l2": flux / mesh.extent}
    for quantity, error in absolute.items():
        yield {
            "dofs": result.space.dimension,
            "quantity": quantity,
            "error": error,
            "relative_error": relative[quantity],
            "scale": max(norms[quantity], origins[quantity]),
        }


def boundary_fluxes(result: Result) -> dict[str, float]:
    return fluxes.by_name(
        result.problem, outline_of(result.mesh, result.problem), result.edge_fluxes
    )


def _values(solution: Solution, points: Any) -> list[Row]:
    table = np.column_stack([points, solution.p(points), solution.u(points)])
    return [dict(zip(("x", "y", "p", "u_x", "u_y"), row, strict=True)) for row in table.tolist()]


def _profile(solution: Solution, name: str, line: Mapping[str, Any]) -> Iterator[Row]:
    points = np.linspace(line["from"], line["to"], line["points"])
    for distance, row in zip(
        np.hypot(*(points - points[0]).T), _values(solution, points), strict=True
    ):
        yield {"profile": name, "distance": distance, **row}


def _probe(solution: Solution, name: str, point: Any) -> Row:
    (row,) = _values(solution, np.array([point]))
    if np.isnan(row["p"]):
        warn(f"probe {name} at {format_point(point)} is outside the mesh")
    return {"probe": name, **row}
