"""What the commands of `polyds` do. Each imports what it needs, so that `--help` is quick."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polyds.errors import ConfigError, MeshError, printable

if TYPE_CHECKING:
    from polyds.mesh.mesh import Mesh


def init(args: Namespace) -> None:
    from polyds.pipeline.starter import create_project

    for path in create_project(Path(args.folder)):
        _say(f"wrote {path}")
    _say(f"Now run `snakemake --cores 2` in {args.folder}, and open results/report.html.")


def schema(args: Namespace) -> None:
    from polyds.pipeline.config.models import json_schema

    text = json_schema()
    if (sys.stdout.encoding or "utf-8").lower() != "utf-8":
        # JSON is UTF-8, and with its own escapes it reads the same in any encoding.
        text = json.dumps(json.loads(text), indent=1) + "\n"
    print(text, end="")


def mesh(args: Namespace) -> None:
    from polyds.io.writers import check_mesh_suffix, write_mesh
    from polyds.pipeline.config.loading import load_family
    from polyds.pipeline.steps.meshing import make_mesh

    check_mesh_suffix(args.output)
    keys = _given(args, "output")
    if "files" in keys:
        _check_distinct(args.files, args.output)
    keys.setdefault(
        "generator", "file" if "files" in keys else "staggered" if "n" in keys else "voronoi"
    )
    (level,) = load_family(keys).levels().values()
    result = make_mesh(**level)
    write_mesh(args.output, result)
    _say(f"wrote {args.output}")
    _print_regularity(result)


def check(args: Namespace) -> None:
    from polyds.common.limits import check_order
    from polyds.discrete.bad_cells import polynomial_defect
    from polyds.io.readers import read_mesh

    check_order("ds", args.order)
    result = read_mesh(args.mesh)
    _say(f"{args.mesh}: {'usable after the repairs above' if result.notes else 'needs no repair'}")
    _print_regularity(result)
    defects = polynomial_defect(result, args.order)
    print(f"defect at order {args.order}: {defects.max():.0e}, in cell {defects.argmax()}")
    for kind in ("regions", "boundaries", "cell_data"):
        _say(f"{kind}: {', '.join(getattr(result, kind)) or 'none'}")


def solve(args: Namespace) -> None:
    import polyds
    from polyds.pipeline.config.chains import read_problem
    from polyds.pipeline.studies.measuring import boundary_fluxes
    from polyds.solution.measures import overview
    from polyds.solution.solution import result_of

    if args.output:
        _check_distinct(args.mesh, args.output)
        if Path(args.output).suffix.lower() not in (".vtu", ".npz"):
            raise ConfigError(f"--output: '{args.output}' must end in .vtu or .npz")
    keys = read_problem(Path(args.problem)) if args.problem else {}
    problem = polyds.Problem(**keys | _given(args, "mesh", "problem", "method", "order", "output"))
    if not problem.arguments.keys() & {"exact", "source", "boundary", "point_sources"}:
        raise ConfigError("give --exact, --source or --problem; otherwise the solution is zero")
    solution = polyds.solve(polyds.read_mesh(args.mesh), problem, args.method, args.order)
    result = result_of(solution)
    figures = {"unknowns": solution.dofs, **overview(result)}
    figures |= {f"flux through {name}": flux for name, flux in boundary_fluxes(result).items()}
    if result.equation.has_exact:
        figures |= {
            f"relative error {name}": error for name, error in solution.errors(True).items()
        }
    for name, value in figures.items():
        _say(f"{name}: {value:.9g}")
    if args.output:
        write = polyds.write_vtu if args.output.lower().endswith(".vtu") else polyds.save_solution
        write(args.output, solution)
        _say(f"wrote {args.output}")


def view(args: Namespace) -> None:
    from polyds.io import viewer

    viewer.view(args.file, viewer.Look(**_given(args, "file", "screenshot")), args.screenshot)


def _say(line: str) -> None:
    print(printable(line))


def _given(args: Namespace, *others: str) -> dict[str, Any]:
    """The options that the user gave, but for `others`."""
    items = vars(args).items()
    return {key: value for key, value in items if value is not None and key not in ("run", *others)}


def _check_distinct(source: str, target: str) -> None:
    if Path(source).exists() and Path(target).exists() and Path(source).samefile(target):
        raise MeshError(f"{target}: this is the input file, which is never changed; choose another")


def _print_regularity(result: "Mesh") -> None:
    from polyds.common.arrays import format_point
    from polyds.mesh.regularity import sides_in, summarize

    row = summarize(result, result.sigma)
    worst = f"cell {row['worst_cell']} at {format_point(result.centroids[row['worst_cell']])}"
    print(
        "cells: {cells}, by sides {sides}\n"
        "area: {area:.9g}, boundary length: {boundary_length:.9g}\n"
        "sigma: min {sigma_min:.3g}, mean {sigma_mean:.3g}, max {sigma_max:.3g}; worst is {worst}\n"
        "least edge ratio: {edge_ratio_min:.3g}, angles: {angle_min:.1f} to {angle_max:.1f}".format(
            **row, sides=sides_in(row), worst=worst
        )
    )
