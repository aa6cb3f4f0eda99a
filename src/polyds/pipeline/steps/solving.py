"""Solving one study on one mesh, and measuring the solutions."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polyds.common.arrays import format_point
from polyds.common.progress import log, stage
from polyds.discrete.conditions import outline_of
from polyds.errors import PolydsError, PolydsWarning
from polyds.io.stored import load_mesh, result_content, save_archive
from polyds.pipeline import paths
from polyds.pipeline.jobs import Job, write_json
from polyds.problem.fields import Places
from polyds.problem.problem import Problem
from polyds.solution import fluxes, measures
from polyds.solution.bound.total import error_bound
from polyds.solution.result import Result
from polyds.solution.solution import Solution, result_of
from polyds.solvers.steady import solve

Row = dict[str, Any]


def solve_level(job: Job, threads: int) -> None:
    """Store each solution with its figures per cell, and the level's rows of the study's tables."""
    where = job["study"], job["family"], job["level"]
    mesh, problem = load_mesh(paths.mesh(*where[1:])), Problem(**job["problem"])
    options = {
        key: job["options"][key]
        for key in ("formulation", "lines", "s", "solver", "split_bad_cells")
    }
    tables: dict[str, list[Row]] = defaultdict(list)
    mixed: list[Solution] = []
    troubles: list[str] = []
    # Mixed solutions first, since they bound the errors of the others.
    for method, order in sorted(job["runs"], key=lambda run: run[0] == "ds"):
        try:
            with warnings.catch_warnings(
                record=True, action="always", category=PolydsWarning
            ) as caught:
                solution = solve(mesh, problem, method, order, threads=threads, **options)
                with stage("measures"):
                    figures, rows = _measure(solution, mixed, job["options"])
        except PolydsError as error:
            raise type(error)(f"{method} at order {order}: {error}") from None
        for message in [str(warning.message) for warning in caught] + _probes_outside(rows):
            if message not in troubles:
                troubles.append(message)
                log.warning("warning: %s", message)
        for table, own in rows.items():
            tables[table] += [{"method": method, "order": order, **row} for row in own]
        mixed += [solution] if method != "ds" else []
        content = {"config": job, "cell_figures": figures, **result_content(result_of(solution))}
        save_archive(paths.solution(*where, (method, order), "npz"), content)
    size = {"cells": mesh.cell_count, "h": mesh.cell_size}
    write_json(
        paths.measures(*where), {"config": job, **size, "tables": tables, "warnings": troubles}
    )


def _measure(
    solution: Solution, mixed: list[Solution], options: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, list[Row]]]:
    result = result_of(solution)
    figures = result.cell_figures()
    balance = float(np.abs(figures["mass_balance"]).max())
    rows = {
        "summary": [
            {"dofs": solution.dofs, **measures.overview(result), "mass_balance_max": balance}
        ],
        "convergence": list(_errors(result)) if result.equation.has_exact else [],
        "fluxes": [
            {"boundary": name, "flux": flux} for name, flux in boundary_fluxes(result).items()
        ],
        "probes": [
            {"probe": name, **row}
            for name, point in options["probes"].items()
            for row in _values(solution, np.array([point]))
        ],
        "profiles": [
            row for item in options["profiles"].items() for row in _profile(solution, *item)
        ],
    }
    if mixed and not result.space.is_mixed:
        # The full method of the same order gives a sharp bound; failing that, the most accurate.
        same = ("mixed_full", solution.order)
        partner = max(
            mixed, key=lambda s: ((s.method, s.order) == same, s.order, s.method == same[0])
        )
        bound = error_bound(solution, partner)
        figures["bound"] = bound.per_cell
        rows["bounds"] = [
            {
                "mixed_method": partner.method,
                "mixed_order": partner.order,
                "bound": bound.total,
                "kind": "guaranteed" if bound.guaranteed else "estimate",
                "energy_error": bound.error,
                "effectivity": bound.total / bound.error if bound.error else None,
                "reason": bound.reason,
            }
        ]
    return figures, rows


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
    return fluxes.by_name(result.problem, outline_of(result.mesh), result.edge_fluxes)


def _values(solution: Solution, points: Any) -> list[Row]:
    table = np.column_stack([points, solution.p(points), solution.u(points)])
    return [dict(zip(("x", "y", "p", "u_x", "u_y"), row, strict=True)) for row in table.tolist()]


def _profile(solution: Solution, name: str, line: Mapping[str, Any]) -> Iterator[Row]:
    points = np.linspace(line["from"], line["to"], line["points"])
    for distance, row in zip(
        np.hypot(*(points - points[0]).T), _values(solution, points), strict=True
    ):
        yield {"profile": name, "distance": distance, **row}


def _probes_outside(rows: dict[str, list[Row]]) -> list[str]:
    return [
        f"probe {row['probe']} at {format_point((row['x'], row['y']))} is outside the mesh"
        for row in rows["probes"]
        if np.isnan(row["p"])
    ]
