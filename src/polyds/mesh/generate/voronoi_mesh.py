"""The arguments of a Voronoi mesh, checked. Cheap to import."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from polyds.common.arrays import Array
from polyds.common.limits import check_count, check_range
from polyds.errors import MeshError
from polyds.geometry.domain import Description, Domain
from polyds.geometry.points import seed_points
from polyds.mesh.mesh import Mesh


def voronoi_mesh(
    domain: Any = None,
    cells: int | None = None,
    *,
    iterations: int | None = None,
    tolerance: float = 1e-4,
    seed: int = 1,
    short_edge_ratio: float = 0.15,
    density: str | float | Callable[[Array, Array], Array] | None = None,
    seeds: Any = None,
    regions: Mapping[str, Any] | None = None,
    wells: Mapping[str, Any] | None = None,
    inner_lines: Mapping[str, Any] | None = None,
    barriers: Mapping[str, Any] | None = None,
    simplify: float | str | None = None,
    curved: bool = True,
    crs: Any = None,
    threads: int = 1,
) -> Mesh:
    """A Voronoi mesh with Lloyd smoothing and short-edge removal.

    Args:
        domain: a Shapely polygon, WKT, a vertex list, a GIS or WKT file, or shapes as in the
            config. The unit square by default.
        cells: how many. A non-convex domain may get a few more; `mesh.notes` says so.
        iterations: the most Lloyd steps: 200 by default, or 0 with `seeds`.
        tolerance: smoothing stops when seeds move less than this share of a cell's size (RMS).
        seed: the same seed gives the same mesh.
        short_edge_ratio: edges under this share of a cell's diameter go; 0 keeps every edge.
        density: relative number of cells per unit area, as a formula or a function of x and y.
        seeds: your own points instead of random ones, as (n, 2) or a table file.
        regions: shapes by name; the mesh follows their outlines.
        wells: round holes by name, as `{"at": [x, y], "radius": r}`; cells grade towards them.
        inner_lines: lines by name, which edges follow; p is continuous across them.
        barriers: lines by name, which become slits with no flow through them.
        simplify: "auto", or how far outlines and lines may move; by default they are kept exactly.
        curved: whether edges follow circles and ellipses, or are their chords.
        crs: the coordinate system to which GIS files are projected, such as "EPSG:32632".
        threads: for the smoothing; the mesh does not depend on it.
    """
    from polyds.mesh.generate.voronoi import VoronoiOptions, generate

    points = None if seeds is None else seed_points(seeds)
    if points is not None and cells not in (None, len(points)):
        raise MeshError(f"cells: {cells} does not match the {len(points)} seeds; leave it out")
    count = cells if points is None else len(points)
    if count is None:
        raise MeshError("give `cells` or `seeds`")
    if iterations is None:
        iterations = 200 if points is None else 0
    check_count("cells", count)
    check_count("threads", threads)
    check_count("iterations", iterations, least=0)
    check_count("seed", seed, least=0, most=2**63)
    check_range("tolerance", tolerance, 0, 1)
    check_range("short_edge_ratio", short_edge_ratio, 0, 0.3)
    if density is not None and not callable(density):
        from polyds.problem.formulas.formula import Formula

        density = Formula.parse(density, "density")
    if (
        simplify is not None
        and simplify != "auto"
        and not (isinstance(simplify, Real) and simplify >= 0)
    ):
        raise MeshError(f"simplify: expected auto or a distance, not {simplify!r}")
    options = VoronoiOptions(
        count,
        iterations,
        tolerance,
        seed,
        short_edge_ratio,
        density,
        points,
        simplify,
        curved,
        threads,
    )
    return generate(
        Domain(Description(domain, regions, wells, inner_lines, barriers, crs)), options
    )
