"""Pictures of solutions and modes, with contours, flow nets, paths and the names of boundaries.

Fields are evaluated at pixels, so the cost is the same for any mesh and the order shows in full.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from polyds.common.arrays import Array, length
from polyds.errors import ProblemError
from polyds.pipeline.report.figures.canvas import Canvas, Mark, Panel, sheet
from polyds.pipeline.report.names import Names
from polyds.problem.fields import Places
from polyds.solution.flow.stream import stream_function
from polyds.solution.result import Result

_LOGARITHMIC_CONTRAST = 30
# As shares of the largest value: what a solve leaves of a constant, and the foot of a log scale.
_ROUNDING, _LEAST_SHOWN = 1e-11, 1e-6
# The share of the pixels at one level that makes it a plateau.
_PLATEAU = 0.2
_CONTOURS, _FEWEST_CHANNELS, _MOST_CHANNELS = 12, 3, 40


class Pictured(NamedTuple):
    """A solution, its figures per cell, and the points (n, 2) of each of its paths."""

    result: Result
    figures: Mapping[str, Array]
    paths: Sequence[Array] = ()

    @property
    def run(self) -> str:
        return f"{self.result.space.method} {self.result.space.order}"


def field_figure(
    solutions: Sequence[Pictured],
    names: Names,
    close_ups: Mapping[str, Sequence[float]],
    marks: Sequence[Mark] = (),
    initial: Callable[[Places], Array] | None = None,
) -> Figure:
    """p and its change from ds, and the flow from a mixed method, where there are both."""
    scalar = min(solutions, key=lambda own: own.result.space.is_mixed)
    flow = max(solutions, key=lambda own: (own.result.space.is_mixed, len(own.paths)))
    stream = None
    if flow.result.space.is_mixed and not len(flow.paths):
        with suppress(ProblemError):
            stream = stream_function(flow.result)
    whole, panels = Canvas(scalar.result.mesh), []
    views = {f", {name}": Canvas(whole.mesh, box) for name, box in close_ups.items()}
    for view, canvas in {"": whole, **views}.items():
        p, head = canvas.values(scalar.result, "p"), None
        if scalar.result.equation.has_free_surface:
            head = p - canvas.points[:, 1]
        # Dry pixels must not set the scales.
        wet = 1.0 if head is None else np.where(head < 0, np.nan, 1.0)
        p = p * wet
        first = Panel(canvas, f"{names.p}{view}: {scalar.run}", p, {"cmap": "viridis"}, marks=marks)
        first.contours, first.paths, first.named = _levels(p), flow.paths, scalar.result.problem
        if stream is not None:
            psi = canvas.values(stream, "p") * wet
            first.streams = psi, _channels(psi, first.contours, _diffusion(whole, scalar.result))
            first.title += ", with stream lines" * bool(len(first.streams[1]))
        first.title += ", with paths" * bool(len(flow.paths))
        speed = length(canvas.values(flow.result, "u")) * wet
        colors = {"cmap": "cividis", "norm": _norm(speed)}
        panels += [first, Panel(canvas, f"|u|{view}: {flow.run}", speed, colors, has_edges=True)]
        first.pressure_head = panels[-1].pressure_head = head
        if initial:
            panels.append(_change(first, initial, f"change of {names.p} since t = 0{view}"))
    return sheet([*panels, *_checks(whole, scalar, panels[0].values)], names)


def _change(last: Panel, initial: Callable[[Places], Array], title: str) -> Panel:
    """A fall is red and a rise is blue."""
    canvas, change = last.canvas, last.values.copy()
    if (inside := canvas.cells >= 0).any():
        change[inside] -= initial(_places(canvas))[:, 0]
        change[np.abs(change) <= _ROUNDING * np.nanmax(np.abs(last.values))] = 0
    reach = CenteredNorm(halfrange=np.nanmax(np.abs(change), initial=0) or 1)
    panel = Panel(canvas, title, change, {"cmap": "RdBu", "norm": reach}, marks=last.marks)
    panel.contours, panel.named = _levels(change), last.named
    return panel


def mode_figure(
    modes: Sequence[Result], names: Names, close_ups: Mapping[str, Sequence[float]]
) -> Figure:
    mesh, panels = modes[0].mesh, []
    views = {f", {name}": Canvas(mesh, box) for name, box in close_ups.items()}
    for view, canvas in {"": Canvas(mesh), **views}.items():
        for number, mode in enumerate(modes, 1):
            p = canvas.values(mode, "p")
            panel = Panel(
                canvas, f"mode {number}{view}", p, {"cmap": "RdBu_r", "norm": CenteredNorm()}
            )
            panel.contours, panel.named = _levels(p), mode.problem if number == 1 else None
            panels.append(panel)
    return sheet(panels, names)


def _levels(p: Array) -> Array:
    """Round values at equal steps; none if p is constant but for rounding."""
    seen = p[np.isfinite(p)]
    if not len(seen) or np.ptp(seen) <= _ROUNDING * np.abs(seen).max():
        return np.empty(0)
    low, high = seen.min(), seen.max()
    levels = np.asarray(MaxNLocator(_CONTOURS, steps=[1, 2, 5, 10]).tick_values(low, high))
    # One on a plateau, such as the clean water around a plume, would trace only noise.
    shares = np.array([np.mean(np.abs(seen - level) < (high - low) / 1000) for level in levels])
    return _within(levels[shares < _PLATEAU], low, high)


def _within(levels: Array, low: float, high: float) -> Array:
    """A level at either end of the range would trace the noise along a wall or on a plateau."""
    margin = (high - low) / 200
    return np.asarray(levels[(levels > low + margin) & (levels < high - margin)])


def _channels(psi: Array, contours: Array, diffusion: Array) -> Array:
    """Values of ψ at equal steps. With one scalar D, they make squares with the contours of p."""
    if len(contours) < 2 or not np.isfinite(psi).any():
        return np.empty(0)
    low, high = np.nanmin(psi), np.nanmax(psi)
    step = np.nanmax(diffusion) * (contours[1] - contours[0])
    if _varies(diffusion) or not _FEWEST_CHANNELS <= (high - low) / step <= _MOST_CHANNELS:
        step = (high - low) / _CONTOURS
    if not step > 0:
        return np.empty(0)
    return _within(step * np.arange(np.ceil(low / step), high / step), low, high)


def _varies(values: Array) -> bool:
    return bool(np.nanmax(values) > np.nanmin(values))


def _places(canvas: Canvas) -> Places:
    inside = canvas.cells >= 0
    return Places(canvas.points[inside, :1], canvas.points[inside, 1:], canvas.cells[inside])


def _diffusion(canvas: Canvas, result: Result) -> Array:
    """Half the trace of D at each pixel."""
    at, field = _places(canvas), np.full(len(canvas.cells), np.nan)
    tensor = result.equation.saturated(at.with_p(result.p_at(at)) if result.equation.in_p else at)
    field[canvas.cells >= 0] = ((tensor.xx + tensor.yy) / 2)[:, 0]
    return field


def _checks(canvas: Canvas, stored: Pictured, p: Array) -> Iterator[Panel]:
    """The error if it is known; otherwise the diffusion and the bound."""
    result = stored.result
    if not (canvas.cells >= 0).any():
        return
    if result.equation.has_exact:
        error = p + result.exact_shift
        error[canvas.cells >= 0] -= result.equation.exact_where_defined(_places(canvas))[0][:, 0]
        # A few pixels at corners would otherwise set the scale.
        reach = CenteredNorm(halfrange=np.nanquantile(np.abs(error), 0.998) or 1)
        colors = {"cmap": "RdBu_r", "norm": reach}
        yield Panel(canvas, f"error of p: {stored.run}", error, colors, has_edges=True)
        return
    if _varies(diffusion := _diffusion(canvas, result)):
        yield Panel(canvas, "diffusion", diffusion, {"cmap": "copper", "norm": _norm(diffusion)})
    if "bound" in stored.figures:
        bound = canvas.per_cell(stored.figures["bound"])
        colors = {"cmap": "YlOrRd", "norm": _norm(bound)}
        yield Panel(canvas, f"bound per cell: {stored.run}", bound, colors, has_edges=True)


def _norm(values: Array) -> Normalize | None:
    """Logarithmic if the largest value is many times a small one. Singular pixels are left out."""
    if not np.isfinite(values).any():
        return None
    small, largest = np.nanquantile(values, [0.1, 0.999])
    if not 0 < small < largest / _LOGARITHMIC_CONTRAST:
        return Normalize(np.nanmin(values), largest)
    return LogNorm(max(np.nanmin(values), small / 10, largest * _LEAST_SHOWN), largest, clip=True)
