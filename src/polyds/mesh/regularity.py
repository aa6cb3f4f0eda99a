"""Shape regularity (section 5 of the paper) and other measures of cell quality."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from polyds.common.arrays import Array, cross
from polyds.mesh.polygons import Polygons

POOR_SIGMA = 0.05


def sigma_of(polygons: Polygons) -> Array:
    """σ = ρ/h, with ρ twice the least incircle diameter among triangles of three vertices."""
    radii = np.empty(polygons.cell_count)
    for cells, corners in polygons.by_sides():
        x, y = np.ascontiguousarray(polygons.coordinates(corners).T)
        pairs = combinations(range(len(x)), 2)
        chords = {(i, j): np.sqrt((x[j] - x[i]) ** 2 + (y[j] - y[i]) ** 2) for i, j in pairs}
        least = np.full(len(cells), np.inf)
        for i, j, k in combinations(range(len(x)), 3):
            twice_area = (x[j] - x[i]) * (y[k] - y[i]) - (y[j] - y[i]) * (x[k] - x[i])
            least = np.minimum(least, twice_area / (chords[i, j] + chords[j, k] + chords[i, k]))
        radii[cells] = least
    return 4 * radii / polygons.diameters


def summarize(polygons: Polygons, sigma: Array) -> dict[str, Any]:
    """The figures of one mesh, as `results/regularity.csv` lists them."""
    edge_ratios = polygons.per_cell(np.minimum, polygons.side_lengths) / polygons.diameters
    angles = 180 - np.degrees(polygons.turns)
    counts = np.bincount(polygons.sides)
    return {
        "cells": polygons.cell_count,
        "sigma_min": float(sigma.min()),
        "sigma_mean": float(sigma.mean()),
        "sigma_max": float(sigma.max()),
        "worst_cell": int(sigma.argmin()),
        "edge_ratio_min": float(edge_ratios.min()),
        "edge_ratio_mean": float(edge_ratios.mean()),
        "angle_min": float(angles.min()),
        "angle_max": float(angles.max()),
        "vertices": len(polygons.points),
        "edges": len(polygons.edges),
        "area": polygons.area,
        "boundary_length": polygons.boundary_length,
        "h": polygons.cell_size,
        **{f"cells_{sides}_sides": int(counts[sides]) for sides in np.flatnonzero(counts)},
    }


def sides_in(summary: Mapping[str, Any]) -> str:
    """The counts of cells by sides in a summary, as in "5: 12, 6: 30"."""
    counts = [
        (key.split("_")[1], count) for key, count in summary.items() if key.endswith("_sides")
    ]
    return ", ".join(f"{sides}: {count}" for sides, count in counts)


def basis_growth(polygons: Polygons) -> Array:
    """For each corner, how much larger its cell's basis gets than it is at that corner.

    A vertex function is built on the product of the distances to the edges that miss the vertex.
    Where several of them pass close by, that product is tiny there, and rounding costs about
    ε × growth².
    """
    growth = np.ones(len(polygons.indices))
    for _, corners in polygons.by_sides():
        vertices, own = polygons.coordinates(corners), np.arange(corners.shape[1])
        # (cells, edge, vertex)
        arms = vertices[:, None] - vertices[:, :, None]
        distances = np.abs(cross(polygons.side_vectors[corners][:, :, None], arms))
        shares = distances / distances.max(axis=2, keepdims=True)
        shares[:, own, own] = shares[:, own - 1, own] = 1
        growth[corners] = 1 / np.maximum(shares.prod(axis=1), 1e-300)
    return growth
