"""Integrals of a discrete function: errors, totals and the mass balance."""

from collections.abc import Callable, Sequence

import numpy as np

from polyds.common.arrays import Array
from polyds.common.progress import warn
from polyds.discrete.batches import CellBatch
from polyds.discrete.function import DiscreteFunction, Sample
from polyds.discrete.integration import CellMeasure
from polyds.discrete.rough.patches import Patches, subdivide_cells
from polyds.discrete.rough.pieces import Pieces
from polyds.discrete.rough.source import Source
from polyds.elements.quadrature import EXTRA_POINTS, gauss
from polyds.problem.fields import Places, enclose_size
from polyds.problem.formulas.enclosure import Enclosure
from polyds.problem.tensor import Tensor

_NEGLIGIBLE, _ERROR_TO_MENTION = 1e-10, 0.5


def squared_norm(values: Array, weights: Array) -> Array:
    """∫ |v|² on each cell, for (cells, points) or (cells, 2, points)."""
    components = values.reshape(len(weights), -1, weights.shape[1])
    return np.einsum("cap,cap,cp->c", components, components, weights)


def energy_norm(vectors: Array, tensor: Tensor, weights: Array) -> Array:
    """∫ v·Tv on each cell."""
    return ((vectors * (tensor @ vectors)).sum(axis=1) * weights).sum(axis=1)


def squared_errors(function: DiscreteFunction, shift: float) -> dict[str, Array]:
    """For each quantity, the squared error and the squared norm of the function: (2, cells).

    `shift` is taken off the exact p.
    """
    space, equation = function.space, function.equation

    def squares(s: Sample, weights: Array) -> Array:
        pairs = [(s.p, equation.exact(s.at) - shift)]
        if s.divergence is None:
            pairs += [(s.gradient, equation.exact_gradient(s.at))]
        else:
            pairs += [
                (s.u, equation.exact_flux(s.at)),
                (s.divergence, equation.exact_divergence(s.at)),
            ]
        return np.array([squared_norm(v, weights) for a, b in pairs for v in (a - b, a)])

    table = integrate(function, squares, _where_exact_is_rough(function))
    names = ("p_l2", "u_l2", "div_l2") if space.is_mixed else ("p_l2", "p_h1")
    return dict(zip(names, table.reshape(len(names), 2, -1), strict=True))


def energy_error(function: DiscreteFunction) -> float:
    """(‖D^½ ∇e‖² + ‖|a|^½ e‖²)^½ for e = p − p_h."""
    equation = function.equation

    def squares(s: Sample, weights: Array) -> Array:
        gap = s.gradient - equation.exact_gradient(s.at)
        energy = energy_norm(gap, s.diffusion, weights)
        if equation.has_reaction:
            masses = np.abs(equation.reaction(s.at)) * weights
            energy += squared_norm(s.p - equation.exact(s.at), masses)
        return energy[None]

    return float(np.sqrt(integrate(function, squares, _where_exact_is_rough(function)).sum()))


def integrate(
    function: DiscreteFunction,
    integrals: Callable[[Sample, Array], Array],
    parts: Sequence[Patches | Pieces],
    degree: int | None = None,
) -> Array:
    """Integrals (k, cells) of a function's samples; in the cells that `parts` tile, on those."""
    table = CellMeasure(function.space, degree).per_cell(
        lambda batch, points, weights: integrals(function.sample(batch, points), weights),
        "integrals",
    )
    # The parts are small, so a rule gains more on them from each degree.
    extra = ((degree or function.space.accurate_degree) - function.space.accurate_degree) // 3
    for part in parts:
        table[:, part.cells] = 0
    for part in parts:
        np.add.at(table.T, part.cells, on_patches([function], part, integrals, extra).T)
    return table


def _where_exact_is_rough(function: DiscreteFunction) -> list[Patches]:
    """The cells in which the exact solution has a layer, a peak or a singularity."""
    equation, mesh = function.equation, function.mesh
    fields = [*equation.fields("exact"), *equation.fields("exact_gradient")]
    if all(field.is_always_smooth for field in fields):
        return []

    def enclose(at: Places) -> Enclosure:
        per_area = Enclosure(mesh.extent**-2, mesh.extent**-2)
        return enclose_size(fields[:1], at) * per_area + enclose_size(fields[1:], at)

    subdivision = subdivide_cells(mesh, enclose, _NEGLIGIBLE)
    if subdivision and subdivision.errors.sum() > _ERROR_TO_MENTION * subdivision.scale:
        warn(
            "exact: it varies too sharply for its errors to be integrated, most near "
            f"{subdivision.name_place(subdivision.errors)}, so they may be wrong"
        )
    return [subdivision.patches] if subdivision else []


def on_patches(
    functions: list[DiscreteFunction],
    patches: Patches | Pieces,
    integrals: Callable[..., Array],
    extra_degree: int = 0,
) -> Array:
    """The `integrals` on each patch: (k, patches).

    That function takes a sample of each of the `functions`, and the weights.
    """
    cells = patches.cells
    points = (max(f.space.accurate_degree for f in functions) + extra_degree) // 2 + 1
    groups, results = [np.arange(len(patches))], []
    for space in (function.space for function in functions):
        groups = [g[rows] for g in groups for rows in space.groups(cells[g], points**2 / 8)]
    for rows in groups:
        at, weights = patches[rows].rule(points)
        weights = weights * functions[0].equation.density(at.x)
        results.append(integrals(*(function.sample_at(at) for function in functions), weights))
    return np.concatenate(results, axis=1)[:, np.argsort(np.concatenate(groups))]


def overview(function: DiscreteFunction) -> dict[str, float]:
    """Integrals of p, and its extremes over the vertices, edge midpoints and quadrature points."""

    def figures(batch: CellBatch, points: Array, weights: Array) -> Array:
        rim = batch.polygons.edge_points(np.array([-1.0, 0.0]))
        p = function.sample(batch, np.concatenate([points, rim], axis=2)).p
        inside = p[:, : weights.shape[1]]
        integrals = [(inside * weights).sum(axis=1), squared_norm(inside, weights)]
        return np.array([*integrals, p.min(axis=1), p.max(axis=1)])

    integrals, squares, least, greatest = CellMeasure(function.space).per_cell(figures, "integrals")
    return {
        "p_integral": float(integrals.sum()),
        "p_mean": float(integrals.sum() / function.space.volumes.sum()),
        "p_norm": float(np.sqrt(squares.sum())),
        "p_min": float(least.min()),
        "p_max": float(greatest.max()),
    }


def cell_gains(function: DiscreteFunction, source: Source) -> dict[str, Array]:
    """What each cell gains by the source, by each term outside the flux, and from storage.

    It takes the rule of the forms, so that it shows what the method conserves.
    """
    space, equation = function.space, function.equation
    keys = [term.key for term in equation.terms if not term.is_in_flux]
    keys += ["storage"] * (function.rate is not None)

    def on_batch(batch: CellBatch, points: Array, weights: Array) -> Array:
        if not (keys or equation.in_p):
            return np.asarray((source(batch, points) * weights).sum(axis=1)[None])
        s = function.sample(batch, points, weights)
        losses = equation.losses(s.at, s.p, s.gradient) | {
            "storage": function.storing(s, batch, points)
        }
        gains = [source(batch, points, s.at.p), *(-losses[key] for key in keys)]
        return np.array([(gain * weights).sum(axis=1) for gain in gains])

    return dict(
        zip(
            ["source", *keys],
            CellMeasure(space, space.form_degree).per_cell(on_batch, "sources"),
            strict=True,
        )
    )


def cell_outflows(function: DiscreteFunction) -> Array:
    """∫_∂E u·ν on each cell."""
    space = function.space

    def on_batch(batch: CellBatch) -> Array:
        polygons = batch.polygons
        z, weights = gauss(space.order + (2 if polygons.bulges is None else 2 * EXTRA_POINTS))
        rim = polygons.edge_points(z)
        u = function.sample(batch, rim).u * polygons.density(rim)[:, None]
        return (u * (polygons.edge_normals(z) * weights).reshape(u.shape)).sum(axis=(1, 2))[None]

    return space.per_cell(on_batch, "outflows")[0]
