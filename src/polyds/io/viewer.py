"""Showing a mesh or a solution with PyVista."""

import os
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyvista

from polyds.common.arrays import Array, offsets_of
from polyds.common.edge_modes import BULGE_MODES
from polyds.common.files import atomic, read_bytes
from polyds.common.names import suggest
from polyds.errors import MeshError, PolydsError
from polyds.io.formats.vtk.files import load_xml
from polyds.io.readers import read_mesh
from polyds.io.stored import load_archive
from polyds.io.stored_solutions import load_solution, result_from
from polyds.solution.flow.paths import trace
from polyds.solution.result import Result

_PROBE = "import pyvista; pyvista.Plotter(off_screen=True, window_size=[8, 8]).screenshot()"
_ARROWS, _STREAMLINES = 900, 64
# Working arrays lie beside the user's, which may well be called height, size or direction.
_HEIGHT, _SIZE, _DIRECTION = "polyds height", "polyds size", "polyds direction"


@dataclass(frozen=True)
class Look:
    """`warp` is the height of the field's range, as a share of the domain's size."""

    field: str | None = None
    warp: float = 0.0
    arrows: bool = False
    streamlines: bool = False
    log: bool = False


def view(path: str, look: Look, screenshot: str | None) -> None:
    """Open a window, or save a PNG."""
    if screenshot and Path(screenshot).suffix.lower() != ".png":
        raise PolydsError(f"{screenshot}: the name of a screenshot must end in .png")
    layers = scene(load_dataset(path), look, _stored_beside(path) if look.streamlines else None)
    check_opengl(needs_window=screenshot is None)
    # VTK warns of each kind of OpenGL that it tries before the one that works.
    pyvista.vtk_verbosity("error")
    plotter = pyvista.Plotter(off_screen=screenshot is not None, window_size=[1100, 900])
    for dataset, style in layers:
        plotter.add_mesh(dataset, **style)
    if look.warp:
        plotter.view_vector((-0.7, -1.2, 0.9), (0, 0, 1))
    else:
        plotter.view_xy()
        plotter.enable_parallel_projection()
    if screenshot is None:
        plotter.show(title=path)
        return
    with atomic(screenshot) as scratch:
        plotter.screenshot(scratch)


def check_opengl(needs_window: bool) -> None:
    """Without OpenGL, VTK crashes and raises nothing, so another process tries first."""
    if needs_window and sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise PolydsError(
            "there is no display to open a window on. Add --screenshot FILE.png, connect with "
            "`ssh -X`, or open the file in ParaView on your own machine"
        )
    if subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True).returncode != 0:
        raise PolydsError(
            "VTK found no OpenGL to draw with. Install a software one (Debian and Ubuntu: "
            "`apt install libosmesa6`), or open the file in ParaView on another machine. The "
            "pictures in results/report.html need no OpenGL"
        )


def _last_entry(path: str) -> str:
    if Path(path).suffix.lower() != ".pvd":
        return path
    try:
        last = ElementTree.fromstring(read_bytes(path, MeshError)).findall(".//DataSet")[-1]
    except (ElementTree.ParseError, IndexError):
        raise MeshError(f"{path}: is not a ParaView collection with a dataset") from None
    return str(Path(path).parent / last.get("file", ""))


def _stored_beside(path: str) -> Result | None:
    """A VTU holds only samples of the flux, but a run stores the solution under the same name."""
    stored = Path(_last_entry(path)).with_suffix(".npz")
    if not stored.exists() or "solution" not in (content := load_archive(stored)):
        return None
    try:
        return result_from(content, str(stored))
    except PolydsError:  # Its problem had Python functions, or is in a file that has gone.
        return None


def load_dataset(path: str) -> pyvista.UnstructuredGrid:
    """A solution's VTU or archive, the last entry of a collection, or any mesh file."""
    path = _last_entry(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".npz" and "solution" in load_archive(path):
        return load_solution(path).to_pyvista()
    if suffix != ".vtu":
        return read_mesh(path).to_pyvista()
    data = read_bytes(path, MeshError)
    try:
        grid = load_xml(data)
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None
    return grid if "sigma" in grid.cell_data else read_mesh(path).to_pyvista()


def scene(
    grid: pyvista.UnstructuredGrid, look: Look, result: Result | None = None
) -> list[tuple[Any, dict[str, Any]]]:
    """What to draw, and how: the field, the true polygon edges, and the flux."""
    is_solution = "p" in grid.point_data
    field = look.field or ("p" if is_solution else "sigma")
    names = [*grid.point_data, *grid.cell_data]
    if field not in names:
        raise PolydsError(f"--field: there is no field '{field}'. {suggest(field, names)}")
    if (look.arrows or look.streamlines) and not is_solution:
        raise PolydsError("--arrows and --streamlines need a solution, and this is a mesh")
    # OpenGL works in single precision, which cannot hold map coordinates.
    flat = grid.translate(-np.array(grid.center), inplace=False)
    flat.point_data[_HEIGHT] = _heights(flat, field, look.warp)
    surface = flat.warp_by_scalar(_HEIGHT)
    bar = {"position_x": 0.2, "position_y": 0.02, "height": 0.06, "width": 0.6, "n_labels": 4}
    colors = {
        "scalars": field,
        "cmap": "viridis",
        "log_scale": look.log,
        "lighting": bool(look.warp),
    }
    layers = [
        (_convex_pieces(surface), {**colors, "scalar_bar_args": bar}),
        (_polygon_edges(surface, is_solution), {"color": "black", "line_width": 1}),
    ]
    lines = _streamlines if result is None else partial(_paths, result, np.array(grid.center[:2]))
    for wanted, draw, color in [(look.arrows, _arrows, "white"), (look.streamlines, lines, "red")]:
        if wanted and flat["u"].any() and (marks := draw(flat)).n_points:
            layers.append((marks, {"color": color, "line_width": 1.5, "lighting": False}))
    return layers


def _convex_pieces(grid: Any) -> Any:
    """OpenGL fills a polygon as if it were convex, which one with a traced curve need not be."""
    return grid.triangulate() if grid.GetMaxCellSize() > BULGE_MODES else grid


def _heights(grid: Any, field: str, warp: float) -> Any:
    if not warp:
        return np.zeros(grid.n_points)
    at_points = grid if field in grid.point_data else grid.cell_data_to_point_data()
    if field not in at_points.point_data:
        raise PolydsError(f"--warp: the field '{field}' holds text, not numbers")
    values = at_points.point_data[field]
    values = np.nan_to_num(np.linalg.norm(values, axis=1) if values.ndim == 2 else values)
    return warp * grid.length * (values - values.min()) / (np.ptp(values) or 1)


def _polygon_edges(grid: Any, is_solution: bool) -> Any:
    if not is_solution:
        return grid.extract_all_edges()
    # Cells share no points, so a polygon's edges are those of only one triangle.
    sides = grid.cells.reshape(-1, 4)[:, [1, 2, 2, 3, 3, 1]].reshape(-1, 2)
    _, first, uses = np.unique(
        np.sort(sides) @ [grid.n_points, 1], return_index=True, return_counts=True
    )
    return pyvista.PolyData(grid.points, lines=np.insert(sides[first[uses == 1]], 0, 2, axis=1))


def _lattice(grid: Any, count: int) -> tuple[Any, float]:
    """About this many points over the domain, with its fields, and their spacing."""
    x0, x1, y0, y1 = grid.bounds[:4]
    step = min(np.sqrt((x1 - x0) * (y1 - y0) / count), x1 - x0, y1 - y0)
    x, y = np.meshgrid(np.arange(x0 + step / 2, x1, step), np.arange(y0 + step / 2, y1, step))
    lattice = pyvista.PolyData(np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]))
    points = lattice.sample(grid)
    return points.extract_points(points["vtkValidPointMask"] > 0), step


def _arrows(grid: Any) -> Any:
    points, step = _lattice(grid, _ARROWS)
    speeds = np.linalg.norm(points["u"], axis=1)
    points[_SIZE] = step * np.minimum(speeds / (np.quantile(speeds, 0.9) or 1), 1)
    points.points[:, 2] = points[_HEIGHT]
    return points.glyph(
        orient="u",
        scale=_SIZE,
        geom=pyvista.Arrow(tip_length=0.4, tip_radius=0.18, shaft_radius=0.04),
    )


def _paths(result: Result, origin: Array, grid: Any) -> Any:
    """Through points all over the domain, both ways."""
    starts = _lattice(grid, _STREAMLINES)[0].points[:, :2] + origin
    starts = starts[result.mesh.locator(starts) >= 0]
    paths = [path.points for way in (False, True) for path in trace(result, starts, 1, way, None)]
    points = np.pad(np.concatenate([np.empty((0, 2)), *paths]) - origin, [(0, 0), (0, 1)])
    offsets = offsets_of(np.array([len(path) for path in paths], dtype=int))
    lines = pyvista.PolyData(
        points, lines=np.insert(np.arange(len(points)), offsets[:-1], np.diff(offsets))
    )
    if lines.n_points:
        lines.points[:, 2] = lines.sample(grid)[_HEIGHT] + 1e-3 * grid.length
    return lines


def _streamlines(grid: Any) -> Any:
    """VTK's own, for a VTU with no stored solution."""
    # VTK stops at a fixed speed, and fluxes come in any unit.
    grid[_DIRECTION] = grid["u"] / np.abs(grid["u"]).max()
    lines = grid.streamlines_from_source(
        _lattice(grid, _STREAMLINES)[0], _DIRECTION, interpolator_type="cell", max_steps=20_000
    )
    if lines.n_points:
        lines.points[:, 2] = lines[_HEIGHT] + 1e-3 * grid.length
    return lines
